"""Print what comes back in the built-in cases: by each kind of tie, and by a free edge.

    python benchmarks/reflections.py [CASE ...]

Each figure is `reflected_fraction` at the case's end, and in brackets its largest value along the way.
In 3D the paper's oscillators have Q = 0, since any other needs a very large factorisation.
"""

import sys

import numpy as np

import atomistic as md
import coupling
from bridging.conditions import field_of
from bridging.coupled.setup import body_of, crystal_of
from bridging.schema.load import load_case

SAMPLES = 10


def row(name: str) -> str:
    case = load_case(name)
    body, fields = (
        body_of(*crystal_of(case)),
        (field_of(case.initial.displacement), field_of(case.initial.velocity)),
    )
    steps = {"dt": case.run.dt, "substeps": case.run.substeps}
    papers = coupling.Oscillator() if case.dimension < 3 else coupling.penalty()
    ties = [coupling.CoupledDynamics(body, tie, **steps) for tie in (coupling.Absorbing(), papers)]
    ties.insert(0, coupling.CoupledDynamics(body, coupling.ForceBased(), **steps | {"dt": ties[0].dt}))
    twin = coupling.AtomisticTwin(body, ties[1].dt)
    for motion in (*ties, twin):
        motion.start(*fields)
    given, count = ties[0].energies().total, len(body.sites)

    # The atoms alone. A constant force cancels their surface's stress, which is no reflection.
    force_field = md.ForceField(body.atoms_with(body.sites[:0]), body.crystal.terms)
    surface = force_field.forces(body.sites)
    u, v = twin.displacements[:count].copy(), twin.velocities[:count].copy()
    mobility, forces = np.full(count, 1 / body.crystal.inertia), force_field.forces(body.sites + u) - surface

    history, stride = [], case.run.filled(dt=twin.dt).step_count() // SAMPLES
    for _ in range(SAMPLES):
        for motion in (*ties, twin):
            motion.run(stride)
        for _ in range(stride):
            md.kick(v, forces, mobility, twin.dt / 2)
            md.drift(u, v, twin.dt)
            forces = force_field.forces(body.sites + u) - surface
            md.kick(v, forces, mobility, twin.dt / 2)
        states = [*((motion.displacements, motion.velocities) for motion in ties), (u, v)]
        history.append([twin.energy_of_difference(*state) / given for state in states])
    return (
        f"| `{name}` | "
        + " | ".join(f"{parts[-1]:.2g} ({parts.max():.2g})" for parts in np.transpose(history))
        + " |"
    )


if __name__ == "__main__":
    print("| Case | Force-based | Absorbing | The paper's oscillator | Free edge |\n|---|---|---|---|---|")
    for case_name in sys.argv[1:] or ["ripple-1d", "radial-2d", "pulse-3d"]:
        print(row(case_name), flush=True)
