"""Print what comes back when bursts of waves leave a square or a disc of 2D Lennard-Jones atoms.

    python benchmarks/bursts.py [WAVELENGTH ...]

A burst is a plane wave of that many atomic spacings under a round Gaussian, aimed at a slant to x. Each
figure is `reflected_fraction` against the fully atomistic run, the largest while the burst leaves.
The tie is the force-based one, and the overlap is 8 node spacings of 2.5 atoms.
"""

import sys

import numpy as np

import atomistic as md
import coupling
from coupling.material.phonons import Phonons

LAW = md.LennardJones(cutoff=2.5, shift="force")
CRYSTAL = coupling.Crystal(md.Lattice("triangular", coupling.stress_free_spacing("triangular", LAW)), LAW)
SPACING = CRYSTAL.lattice.spacing
FREE, OVERLAP, OUTER, ENVELOPE = SPACING * np.array([30, 20, 130, 9])
SLANTS = (0, 30, 60, 90)
DT = 0.01


def bodies():
    size = FREE + OVERLAP
    shapes = {"square": coupling.Block([-size] * 2, [size] * 2), "disc": coupling.Ball([0, 0], size)}
    outside = coupling.Block([-OUTER] * 2, [OUTER] * 2)
    return {
        name: coupling.CoupledBody(CRYSTAL, shape, outside, 2.5 * SPACING, overlap=OVERLAP, origin=[0, 0])
        for name, shape in shapes.items()
    }


def burst(branch, wavelength, slant):
    """Return the displacement, the velocity and the time to leave. Branch 0 is shear, and 1 pressure."""
    wavevector = (
        2 * np.pi / (wavelength * SPACING) * np.array([np.cos(np.radians(slant)), np.sin(np.radians(slant))])
    )
    (omegas, ahead), (polarisations, _) = Phonons(CRYSTAL).modes(np.outer([1, 1.001], wavevector))
    speeds = (ahead - omegas) / (0.001 * np.linalg.norm(wavevector))
    omega, polarisation = omegas[branch], polarisations[:, branch]

    def field(amplitude, wave):
        return lambda x: np.outer(
            amplitude * np.exp(-np.sum(x**2, axis=1) / ENVELOPE**2) * wave(x @ wavevector), polarisation
        )

    # A shear burst has some pressure in it. Not even that may return from the reference's outer edge in time.
    echo = (2 * OUTER - FREE - 3 * ENVELOPE) / (1.1 * speeds.max())
    time = min(2.6 * (FREE + OVERLAP) / speeds[branch], echo)
    return field(1e-4, np.cos), field(1e-4 * omega, np.sin), time


def reflected(runs, twin, *wave):
    """Return each coupled run's largest `reflected_fraction`."""
    *fields, time = burst(*wave)
    for run in (*runs, twin):
        run.start(*fields)
    history = []
    for _ in range(8):
        for run in (*runs, twin):
            run.run(round(time / DT / 80) * 10)
        differences = (twin.energy_of_difference(run.displacements, run.velocities, run.body) for run in runs)
        history.append(
            [difference / run.energy_given for difference, run in zip(differences, runs, strict=True)]
        )
    return np.max(history, axis=0)


if __name__ == "__main__":
    print("Each cell has the square's figure, and then the disc's.\n")
    print("| Wave | Wavelength | " + " | ".join(f"{slant}°" for slant in SLANTS) + " |")
    print("|---" * (2 + len(SLANTS)) + "|")
    motions = [coupling.CoupledDynamics(body, coupling.ForceBased(), dt=DT) for body in bodies().values()]
    reference = coupling.AtomisticTwin(motions[0].body, DT)
    for length in map(float, sys.argv[1:] or (4, 9, 20)):
        for number, kind in enumerate(("shear", "pressure")):
            cells = (
                "{:.1e}, {:.1e}".format(*reflected(motions, reference, number, length, slant))
                for slant in SLANTS
            )
            print(f"| {kind} | {length:g} | " + " | ".join(cells) + " |", flush=True)
