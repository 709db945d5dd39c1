"""The continuum that follows from a real potential, against LAMMPS on the periodic crystal."""

import warnings

import numpy as np
import pytest
from materials import GPA, material, strained_in_lammps

import atomistic as md
from atomistic.io.ase import Calculator
from coupling import (
    AtomisticTwin,
    Block,
    CoupledBody,
    CoupledDynamics,
    Crystal,
    ForceBased,
    InputError,
    InputWarning,
    Oscillator,
    equilibrium,
)
from coupling.material import fitting
from meshless import Prescribed

pytest.importorskip("lammps")
SLIP = ((1, 1, -2), (1, 1, 1), (1, -1, 0))
long = pytest.mark.long


def column(crystal, atoms=45.0, whole=90.0, spacing=6.0, overlap=24.0, **options):
    """Atoms amid a bar along x that is one repeat across, and periodic."""
    ends = [np.array([[-size, 0, 0], [size, *crystal.lattice.cell[1:]]]) for size in (atoms, whole)]
    box = md.Box(*ends[1], [False, True, True])
    return CoupledBody(
        crystal,
        *(Block(*end) for end in ends),
        spacing,
        overlap=overlap,
        box=box,
        origin=[0, 0, 0],
        **options,
    )


@pytest.mark.parametrize(
    ("name", "constant", "cohesion", "moduli"),
    [  # measured with LAMMPS 22 Jul 2025: C11, C12, C44, C13, C33
        ("Cu", 3.6149, 3.5402, (169.9, 122.6, 76.2)),
        ("Al", 4.0453, 3.4107, (110.7, 61.7, 32.8)),
        ("Fe", 2.8553, 4.1224, (243.3, 145.0, 116.0)),
        ("Si", 5.4309, 4.3366, (151.4, 76.4, 56.4)),
        ("Mg", 3.1842, 1.5287, (68.8, 26.1, 12.7, 16.0, 69.5)),
    ],
)
def test_the_constants_are_those_that_lammps_measures(name, constant, cohesion, moduli):
    crystal = material(name)
    found = GPA * crystal.elastic_constants[[0, 0, 3, 0, 2], [0, 1, 3, 2, 2]]
    assert crystal.lattice.constant == pytest.approx(constant, rel=1e-4)
    assert crystal.rest_energy == pytest.approx(-cohesion, rel=1e-4)
    assert found[: len(moduli)] == pytest.approx(moduli, rel=0.005)
    assert name != "Mg" or crystal.lattice.c_over_a == pytest.approx(1.6282, abs=1e-4)


def test_an_alloy_from_its_cell_has_the_constants_of_lammps():
    assert np.abs(strained_in_lammps("Ni3Al", np.eye(3))[0]).max() < 1e-8
    step = 1e-3 * np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]])
    change = (
        strained_in_lammps("Ni3Al", np.eye(3) + step)[0] - strained_in_lammps("Ni3Al", np.eye(3) - step)[0]
    ) / 2e-3
    assert material("Ni3Al").elastic_constants[[0, 1, 3], [0, 0, 3]] == pytest.approx(
        change[[0, 1, 1], [0, 1, 2]], rel=0.005
    )


@pytest.mark.parametrize("name", ["Fe", "Si"])
def test_the_constants_turn_with_the_crystal(name):
    plain = material(name).elastic_constants
    c11, c12, c44 = plain[0, 0], plain[0, 1], plain[3, 3]
    turned = material(name, SLIP).elastic_constants
    wanted = [
        (c11 + 2 * c12 + 4 * c44) / 3,
        (c11 + c12 + 2 * c44) / 2,
        (c11 - c12 + c44) / 3,
        (c11 - c12 + 4 * c44) / 6,
    ]
    assert turned[[1, 2, 5, 4], [1, 2, 5, 4]] == pytest.approx(wanted, rel=1e-6)
    assert abs(turned[0, 5]) == pytest.approx(abs(2 * c44 - c11 + c12) / 18**0.5, rel=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "Al",
        "Si",
        "Ni3Al",
        *(pytest.param(each, marks=long) for each in ("Cu", "Fe", "Mg", "Ni-meam", "Cu-snap")),
    ],
)
def test_the_fitted_stress_is_within_a_per_cent_up_to_three_per_cent_of_strain(name):
    crystal = material(name)
    random = np.random.default_rng(4)
    stretches = [
        [1, 1, 1],
        [-1, -1, -1],
        [1, -1, 0],
        [1, 0, 0],
        [-1, 0, 0],
        [0.1, 0, 0],
        *random.uniform(-1, 1, (4, 3)),
    ]
    for stretch in stretches:
        axes = np.linalg.qr(random.normal(size=(3, 3)))[0]
        deformation = np.linalg.cholesky(axes * (1 + 0.03 * np.array(stretch)) ** 2 @ axes.T).T
        wanted = strained_in_lammps(name, deformation)[0]
        found = (
            crystal.fitted.response(deformation[None] - np.eye(3))[1][0]
            @ deformation.T
            / np.linalg.det(deformation)
        )
        assert np.linalg.norm(found - wanted) < 0.01 * np.linalg.norm(wanted)


@pytest.mark.parametrize("name", ["Al", "Si"])
def test_the_fitted_stress_is_the_slope_of_the_fitted_energy(name):
    fitted = material(name, SLIP).fitted
    gradients, change = np.random.default_rng(2).uniform(-0.015, 0.015, (2, 21, 3, 3))
    ahead, behind = (fitted.response(gradients + sign * 1e-5 * change)[0] for sign in (1, -1))
    assert (ahead - behind) / 2e-5 == pytest.approx(
        np.einsum("qij,qij->q", fitted.stress(gradients), change), rel=1e-5
    )


@pytest.mark.parametrize("name", ["Si", pytest.param("Mg", marks=long), "Ni3Al"])
def test_a_uniform_strain_leaves_the_free_atoms_as_in_the_relaxed_periodic_crystal(name):
    crystal = material(name)
    gradient = 0.01 * np.array([[1, 0, 0], [1, 0, 0], [-1, 0, 0]])
    held = [Prescribed(side, lambda x, t: x @ gradient.T, steady=True) for side in ("xmin", "xmax")]
    body = column(crystal, conditions=held)
    turn, upright = np.linalg.qr(np.eye(3) + gradient)
    turn, upright = turn * np.sign(upright.diagonal()), upright * np.sign(upright.diagonal())[:, None]
    lattice = crystal.lattice
    cell = lattice.sites([0, 0, 0], lattice.cell, periodic=True)
    shifts = np.zeros((len(lattice.primitive), 3))
    shifts[lattice.sublattices(cell, body.origin)] = strained_in_lammps(name, upright)[1] @ turn.T
    wanted = body.sites @ gradient.T + shifts[lattice.sublattices(body.sites, body.origin)]
    assert name == "Ni3Al" or np.abs(shifts).max() > 1e-3
    assert np.abs(equilibrium(body)[0] - wanted).max() < 3e-4


@long
@pytest.mark.parametrize("name", ["Si", "Mg", "Ni3Al"])
def test_any_uniform_strain_does_so_in_a_solid_body(name):
    crystal = material(name)
    gradient = 0.01 * np.array([[1, 0.8, -0.6], [0, -1, 0.7], [0, 0, 0.5]])
    held = [Prescribed("outer", lambda x, t: x @ gradient.T, steady=True)]
    regions = (Block([-size] * 3, [size] * 3) for size in (22, 45))
    body = CoupledBody(crystal, *regions, 5.0, overlap=15.0, origin=[0, 0, 0], conditions=held)
    lattice = crystal.lattice
    shifts = np.zeros((len(lattice.primitive), 3))
    cell = lattice.sites([0, 0, 0], lattice.cell, periodic=True)
    shifts[lattice.sublattices(cell, body.origin)] = strained_in_lammps(name, np.eye(3) + gradient)[1]
    wanted = body.sites @ gradient.T + shifts[lattice.sublattices(body.sites, body.origin)]
    assert np.abs(equilibrium(body)[0] - wanted).max() < 3e-4


def pulse(crystal, steps=300, **options):
    motion = CoupledDynamics(column(crystal, **options), ForceBased(), dt=0.004, substeps=5)
    motion.start(velocity=lambda x: np.outer(np.exp(-((x[:, 0] / 18) ** 2)), [0.5, 0.3, 0]))
    motion.run(steps)
    return motion


@pytest.mark.long
def test_one_table_gives_one_run_natively_through_lammps_and_through_ase():
    native = material("Cu")
    calculator = md.AseCalculator(Calculator(native.terms), "Cu")
    crystals = [material("Cu", native=False), Crystal.stress_free("fcc", calculator, mass=native.mass)]
    wanted = pulse(native)
    assert wanted.energies().continuum > 0.5 * wanted.initial_energy
    for run in map(pulse, crystals):
        assert (
            np.abs(run.displacements - wanted.displacements).max() < 1e-6 * np.abs(wanted.displacements).max()
        )
        assert np.abs(run.coefficients - wanted.coefficients).max() < 1e-6 * np.abs(wanted.coefficients).max()
        assert run.energies().atomistic == pytest.approx(wanted.energies().atomistic, rel=1e-4)


class Rough(Calculator):
    """As many machine-learned potentials are: in single precision, and with no energy for each atom."""

    implemented_properties = ("energy", "forces", "stress")

    def calculate(self, atoms, *arguments):
        atoms = atoms.copy()
        atoms.positions = atoms.positions.astype(np.float32)
        super().calculate(atoms, *arguments)


@long
def test_a_calculator_in_single_precision_with_no_atomic_energies_serves_too():
    crystal = Crystal.stress_free("fcc", md.AseCalculator(Rough(material("Cu").terms), "Cu"), mass=63.55)
    assert crystal.elastic_constants == pytest.approx(material("Cu").elastic_constants, abs=0.01)
    with warnings.catch_warnings(action="error", category=InputWarning):
        rough, exact = pulse(crystal), pulse(material("Cu", native=False))
    assert np.abs(rough.displacements - exact.displacements).max() < 0.01 * np.abs(exact.displacements).max()
    assert rough.energies().atomistic == pytest.approx(
        exact.energies().atomistic, abs=0.05 * exact.initial_energy
    )


def test_optical_vibrations_are_absorbed_and_not_sent_back():
    crystal = material("Si")
    body = column(crystal, atoms=110.0, whole=150.0, overlap=48.0)
    signs = 1 - 2 * crystal.lattice.sublattices(body.sites, body.origin)
    x = body.sites[:, 0]
    motion = CoupledDynamics(body, dt=0.002)
    motion.start(np.outer(0.003 * signs * np.cos(0.7 * x) * np.exp(-((x / 15) ** 2)), [1, 0, 0]))
    motion.run(time=7.0)
    assert motion.energies().total < 1e-4 * motion.initial_energy


def test_the_pads_are_as_deep_as_the_forces_reach():
    """Stillinger-Weber joins neighbours of neighbours, and second neighbours come within its cutoff if
    squeezed.
    """
    assert material("Si").pad_depth == pytest.approx(2 * 5.431 / 2**0.5, rel=0.02)
    assert material("Cu", native=False).pad_depth == pytest.approx(2 * 3.615 * 2**0.5, rel=0.06)


def test_a_thin_slab_has_one_layer_of_nodes_and_the_waves_of_the_atoms():
    crystal = material("Al", SLIP)
    ends = [np.array([[-size, -size, 0], [size, size, crystal.lattice.cell[2]]]) for size in (42, 70)]
    box = md.Box(*ends[1], [False, False, True])
    body = CoupledBody(crystal, *(Block(*end) for end in ends), 7.0, overlap=28.0, box=box, origin=[0, 0, 0])
    assert np.ptp(body.continuum.domain.nodes[:, 2]) == 0 and body.continuum.shape[1] == 3
    motion = CoupledDynamics(body, ForceBased(), dt=0.01)
    twin = AtomisticTwin(body, 0.01)
    for run in (motion, twin):
        run.start(lambda x: np.outer(np.exp(-np.sum(x[:, :2] ** 2, axis=1) / 25**2), [0.03, 0.0, 0.05]))
        run.run(time=0.8)
    assert motion.energies().continuum > 0.3 * motion.initial_energy
    assert twin.compare(motion).displacement_error < 0.03


def test_a_strain_past_the_fit_is_warned_of():
    motion = CoupledDynamics(column(material("Si")))
    with pytest.warns(InputWarning, match="strained past the 5.5% that it is fitted to"):
        motion.start(lambda x: 0.07 * x * [1, 0, 0])


def test_costly_samples_are_kept_and_told_apart(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(fitting, "_WORTH_KEEPING", 0.0)
    counts = []
    sampled = fitting._sampled
    monkeypatch.setattr(fitting, "_sampled", lambda law, e, d: counts.append(len(e)) or sampled(law, e, d))

    def stress(epsilon):
        counts.clear()
        crystal = Crystal.stress_free("triangular", md.LennardJones(epsilon, cutoff=1.6, shift="force"))
        return crystal.fitted.stress(np.full((1, 2, 2), 0.01)), sum(counts)

    (first, costly), (again, cheap), (other, _) = stress(1.0), stress(1.0), stress(2.0)
    assert np.array_equal(first, again) and cheap < costly / 4 and other == pytest.approx(2 * first)


@pytest.mark.parametrize(
    ("kind", "term", "message"),
    [
        ("sc", lambda: md.Lammps("eam/alloy", "* * Cu_mishin1.eam.alloy Cu"), "unstable"),
        ("diamond", lambda: md.EAM("Cu_mishin1.eam.alloy"), "unstable"),
        ("diamond", lambda: md.Springs(1.0, 1.0), "Springs make a continuum only on a Bravais lattice"),
    ],
)
def test_an_unstable_crystal_is_refused(kind, term, message):
    with pytest.raises(InputError, match=message):
        column(Crystal.stress_free(kind, term()))


def test_a_tie_that_weights_the_energy_is_refused_by_name():
    with pytest.raises(InputError, match='Choose "force-based"'):
        CoupledDynamics(column(material("Si")), Oscillator())


def test_the_ends_of_a_periodic_column_do_not_strain_it():
    """Their tension acts along the periods, which are fixed."""
    assert column(material("Cu")).strain_left_out < 1e-9
