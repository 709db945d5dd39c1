"""The force-based tie as a heat bath, against a fully atomistic crystal under a Langevin thermostat."""

import numpy as np
import pytest
from bodies import block

import atomistic as md
from coupling import CoupledBody, CoupledDynamics, Crystal, ForceBased, InputWarning, stress_free_spacing
from coupling.material.phonons import thermal_pressure
from coupling.methods.force_based import bath
from meshless import Prescribed

LAW = md.LennardJones(cutoff=2.5, shift="force")


def warm(kind, temperature):
    return Crystal(
        md.Lattice(kind, stress_free_spacing(kind, LAW, temperature)), LAW, temperature=temperature
    )


def periodic_pressure(crystal, steps, cells):
    lattice = crystal.lattice
    box = md.Box(0 * lattice.cell, cells * lattice.cell)
    atoms = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    simulation = md.Simulation(atoms, LAW, md.Langevin(0.01, crystal.temperature))
    simulation.run(1000)
    simulation.run(steps, history := md.History(20))
    return history["pressure"].mean()


def free_zone_means(crystal, steps, cells, half=36.0, held=False, linear=False):
    """Return the mean temperature and pressure of the free atoms in a slab amid continuum."""
    d = crystal.dimension
    across = cells * crystal.lattice.cell[1:]
    atoms, whole = (block([-size, *(0 * across)], [size, *across]) for size in (half, half + 20))
    box = md.Box(whole.lo, whole.hi, [False] + [True] * (d - 1))
    ends = [Prescribed("xmin"), Prescribed("xmax")] * held
    body = CoupledBody(crystal, atoms, whole, 2.8, box=box, linear=linear, conditions=ends)
    motion = CoupledDynamics(body, ForceBased(), dt=0.01, seed=1)
    motion.start(temperature=2 * crystal.temperature)
    free = body.position == 0
    zone = md.ForceField(md.Atoms(body.sites, box=box), LAW, weights=1.0 * free)
    rows = []

    def sample(run):
        virial = np.trace(zone.evaluate(body.sites + run.displacements).virial) / (d * free.sum())
        rows.append([run.temperature(), (virial + run.temperature()) / crystal.lattice.volume_per_atom])
        run.audit()

    motion.run(steps // 10)
    motion.run(steps, md.Observer(20, sample))
    assert motion.balance_error < 0.02
    return np.mean(rows, axis=0)


def settled_temperature(body, monkeypatch):
    """Return the temperature at which a chain's small motions settle, with no sampling.

    A cycle maps the state x and the noise ξ to A x + B ξ, so the covariance ends as Σ_n Aⁿ B Bᵀ Aⁿᵀ.
    """
    motion = CoupledDynamics(body, ForceBased(), dt=0.01)
    motion.start(temperature=0.0)
    stepper = motion._stepper
    fields = [(stepper.atoms, "velocities"), (stepper.atoms, "displacements")]
    fields += [(stepper.nodes, name) for name in ("coefficients", "momenta", "forces")]
    fields += [(stepper.tie, "anchor_rates"), (stepper._bath.state, "slow_noise")]
    sizes = [getattr(*field).size for field in fields]
    draws = [len(stepper.equations.rows), stepper.equations.roughness.matrix.shape[0]]

    def after_a_cycle(x):
        *parts, on_atoms, on_nodes = np.split(x[:, None], np.cumsum(sizes + draws)[:-1])
        monkeypatch.setattr(bath, "noise", lambda shape, seed, step: on_nodes if step % 2 else on_atoms)
        for field, part in zip(fields, parts, strict=True):
            getattr(*field)[:] = part
        stepper.equations.place_pads(stepper.nodes.coefficients)
        stepper._engine.find_forces(0.0)
        stepper.advance(motion.substeps, motion.substeps)
        return np.concatenate([getattr(*field)[:, 0] for field in fields])

    nudges = 1e-5 * np.eye(sum(sizes + draws))
    slopes = np.column_stack([after_a_cycle(x) - after_a_cycle(-x) for x in nudges]) / 2e-5
    carried, stirred = np.split(slopes, [sum(sizes)], axis=1)
    covariance = stirred @ stirred.T
    for _ in range(24):  # each pass doubles the number of cycles
        covariance += carried @ covariance @ carried.T
        carried = carried @ carried
    free = np.flatnonzero(body.position == 0)
    of_velocities = covariance[np.ix_(free, free)]
    return (np.trace(of_velocities) - of_velocities.sum() / len(free)) / (len(free) - 1)


def bulk_modulus(crystal):
    return np.einsum("iijj", crystal.tangent) / crystal.dimension**2


def test_the_phonons_thermal_pressure_is_that_of_molecular_dynamics():
    crystal = warm("triangular", 0.02)
    static = crystal.rest_stress[0, 0] + crystal.thermal_pressure
    assert thermal_pressure(crystal) == pytest.approx(periodic_pressure(crystal, 4000, 10) + static, rel=0.02)


def narrow_slab(temperature, **options):
    crystal = warm("triangular", temperature)
    across = 6 * crystal.lattice.cell[1]
    box = md.Box([-42, 0], [42, across], [False, True])
    regions = block([-28, 0], [28, across]), block(box.lo, box.hi)
    return CoupledBody(crystal, *regions, 2.8, box=box, **options)


def test_a_cold_start_warms_to_the_bath():
    motion = CoupledDynamics(narrow_slab(0.03, linear=False), ForceBased(), dt=0.01)
    motion.run(5000)
    readings = []
    motion.run(5000, md.Observer(25, lambda run: readings.append(run.temperature())))
    assert np.mean(readings) == pytest.approx(0.03, rel=0.08)


def test_a_warm_run_whose_steps_are_too_long_is_still_warned_of():
    motion = CoupledDynamics(narrow_slab(0.1), ForceBased(), dt=0.04, substeps=2)
    motion.start(temperature=0.2)
    with pytest.warns(InputWarning, match="strayed by"):
        motion.run(3000, md.Observer(100, CoupledDynamics.audit))
        motion.review()


def held_chain(nodes, half):
    ends = [Prescribed("xmin"), Prescribed("xmax")]
    regions = block([-half], [half]), block([-half - 20], [half + 20])
    return CoupledBody(warm("chain", 0.001), *regions, 2.8, overlap=2.8 * nodes, linear=True, conditions=ends)


def test_energy_from_nowhere_counts_in_full_however_late_in_a_warm_run():
    motion = CoupledDynamics(held_chain(7, 25.0), ForceBased(), dt=0.01)
    motion.start(temperature=0.002)
    totals = []
    motion.run(40_000, md.Observer(500, lambda run: totals.append(run.audit().total)))
    gain = 0.2 * max(totals)
    free = motion.body.position == 0
    kinetic = np.sum(motion.velocities[free] ** 2) / 2
    motion.velocities[free] *= np.sqrt(1 + gain / kinetic)
    totals.append(motion.audit().total)
    assert motion.balance_error == pytest.approx(gain / max(totals), rel=0.1)


@pytest.mark.parametrize(("nodes", "half"), [(7, 60.0), (8, 60.0), (8, 60.5), (11, 70.0), (13, 80.0)])
def test_a_chain_whose_waves_never_scatter_does_not_heat_in_the_end(nodes, half, monkeypatch):
    error = settled_temperature(held_chain(nodes, half), monkeypatch) / 0.001 - 1
    print(f"\n{nodes} nodes: T ends off by {error:.1%}")
    assert abs(error) < 0.025


@pytest.mark.parametrize("nodes", [4, 16])
def test_a_warm_chain_with_an_untuned_overlap_is_warned_of(nodes):
    with pytest.warns(InputWarning, match="off the bath's temperature. Make it 19"):
        CoupledDynamics(held_chain(nodes, 60.0), ForceBased())


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "temperature", "cells", "steps", "half", "linear"),
    [
        ("chain", 0.005, 0, 2_000_000, 120.0, False),
        ("triangular", 0.03, 16, 100_000, 36.0, False),
        ("triangular", 0.1, 16, 100_000, 36.0, True),
        ("triangular", 0.1, 16, 150_000, 60.0, True),  # so wide that the waves scatter on their way across
        ("fcc", 0.15, 4, 36_000, 30.0, True),
    ],
)
def test_the_free_atoms_have_the_baths_temperature_and_the_crystals_pressure(
    kind, temperature, cells, steps, half, linear
):
    crystal = warm(kind, temperature)
    found, pressure = free_zone_means(crystal, steps, cells, half, held=True, linear=linear)
    wanted = periodic_pressure(crystal, 20_000, (200, 12, 5)[crystal.dimension - 1])
    misfit = (pressure - wanted) / bulk_modulus(crystal)
    print(f"\n{kind} at {temperature}: T is off by {found / temperature - 1:.2%}, P by {misfit:.3%} of K")
    assert found == pytest.approx(temperature, rel=0.02)
    assert abs(misfit) < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("temperature", [0.03, 0.1])
def test_with_free_ends_the_pressure_relaxes_as_the_crystals_does(temperature):
    crystal = warm("triangular", temperature)
    pressure = free_zone_means(crystal, 30_000, 8)[1]
    # Free along x alone, the crystal keeps (1 − C₁₂ / C₁₁) / 2 of the pressure that it has when held.
    kept = (1 - crystal.tangent[0, 0, 1, 1] / crystal.tangent[0, 0, 0, 0]) / 2
    misfit = (pressure - kept * periodic_pressure(crystal, 20_000, 12)) / bulk_modulus(crystal)
    print(f"\nfree ends at {temperature}: P is off by {misfit:.3%} of the modulus")
    assert abs(misfit) < 1e-3
