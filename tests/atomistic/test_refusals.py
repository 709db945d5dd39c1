"""Bad input and failed runs name their cause."""

import math

import numpy as np
import pytest
from disordered import fluid, polymers
from lammps_oracle import potential_file

import atomistic as md

VALID = {
    md.LennardJones: {"epsilon": 1.0, "sigma": 1.0, "cutoff": 2.5},
    md.Morse: {"depth": 1.0, "alpha": 1.0, "length": 1.0, "cutoff": 2.5},
    md.Springs: {"stiffness": 1.0, "length": 1.0},
    md.FENE: {"stiffness": 30.0, "max_length": 1.5},
    md.Walls: {"epsilon": 1.0, "sigma": 1.0, "cutoff": 2.5},
    md.Chamber: {"alpha": 1.0, "beta": 1.0, "radius": 1.0},
    md.VelocityVerlet: {"dt": 0.1},
}


@pytest.mark.parametrize("kind", VALID)
def test_parameters_out_of_range_are_refused_by_name(kind):
    for key in VALID[kind]:
        zero = [] if key in ("epsilon", "depth") else [0]  # it switches such a term off, as in LAMMPS
        for value in (*zero, -1.0, np.nan, np.inf, "1", [], [1.0, -1.0], True):
            with pytest.raises(md.InputError, match=key):
                kind(**VALID[kind] | {key: value})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: md.LennardJones(epsilon=None), "epsilon must be a number"),
        (lambda: md.LennardJones(shift="forces"), "Did you mean 'force'"),
        (lambda: md.LennardJones(shift="energy", tail=True), "either tail or shift"),
        (lambda: md.LennardJones(bonded_scale=[0, 1]), "three factors"),
        (lambda: md.LennardJones(pairs={(1, 2): {"sigm": 1.0}}), "Did you mean 'sigma'"),
        (lambda: md.LennardJones(pairs={(1, 2): {}, (2, 1): {}}), "given twice"),
        (lambda: md.LennardJones(tail=True).site_energy(np.ones((1, 1))), "not of a crystal"),
        (lambda: md.FENE(30.0, 1.5, sigma=-1.0), "sigma must be finite and zero or more"),
        (lambda: md.Box([0, 0], [1, 1], tilt=[1, 0, 0]), "in 2D, xy alone"),
        (lambda: md.Box.from_edges([[1, 2], [2, 4]]), "is empty"),
        (lambda: md.Box([0, 0], [1, 1], tilt=0.5).periods, "is tilted"),
        (lambda: md.Observer(1, None), "action must be a function"),
        (lambda: md.History(2)["Temp"], "no column 'Temp'.*temperature"),
        (lambda: list(md.History(2)), "no column 0"),
        (lambda: md.Atoms([[0.0]], box=[0, 1]), "box must be like Box"),
        (lambda: md.Simulation(pair(1.0), [], 0.005), "integrator must be like VelocityVerlet"),
        (lambda: md.Simulation([[0.0]], [], md.VelocityVerlet(1)), "atoms must be like Atoms"),
        (lambda: md.ForceField(pair(1.0), md.LennardJones), "not a term"),
        (lambda: md.Simulation(pair(1.0), [], md.VelocityVerlet(1)).run(1, print), "observer must be like"),
        (lambda: md.Simulation(pair(1.0), [], md.VelocityVerlet(1)).run(1, [print]), "observer must be like"),
        (lambda: md.Dihedral(1.0, sign=0), "sign must be 1 or -1"),
        (lambda: md.Dihedral(1.0, multiplicity=1.5), "multiplicity must be whole"),
        (lambda: md.Langevin(0.1, -1.0), "temperature"),
        (lambda: md.Langevin(0.1, 1.0, seed=0.5), "seed"),
        (lambda: md.lj_cutoff(0.001), "alpha must be in"),
        (lambda: md.EAM(potential_file("CuNi.eam.alloy"), ["Fe"]), "no element 'Fe'.*Ni, Cu"),
        (lambda: md.PairFunction(lambda r: math.exp(-r), 2.0).curve(1.0), "NumPy's functions"),
        (lambda: md.PairFunction(lambda r: np.sqrt(1 - r), 2.0).curve(1.0), "not finite at r = 2"),
        (lambda: md.Atoms([[0.0], [1.0]], ids=[4, 4]), "id 4"),
        (lambda: md.Atoms([[0.0], [1.0]], types=[1, 1.5]), "types must be whole"),
        (lambda: md.Atoms([[0.0], [1.0]], bonds=[[1, 1]]), "twice"),
    ],
)
def test_descriptions_that_make_no_sense(make, message):
    with pytest.raises(md.InputError, match=message):
        make()


def pair(distance, **options):
    return md.Atoms([[5.0, 5.0], [1.0, 1.0], [1.0, 1.0 + distance]], ids=[3, 20, 11], **options)


@pytest.mark.parametrize(
    ("atoms", "term", "message"),
    [
        (pair(0.0), md.LennardJones(), "atoms 11 and 20 overlap"),
        (pair(0.0), md.Springs(1.0, 1.0), "atoms 20 and 11 .* overlap"),
        (pair(0.0, bonds=[[1, 2]]), md.HarmonicBond(1.0, 1.0), "atoms 20 and 11 .* overlap"),
        (pair(7.0, box=md.Box([0, 1], [9, 8])), md.LennardJones(), "11 and 20 overlap.*Opposite faces"),
        (pair(2.0, bonds=[[1, 2]]), md.FENE(30.0, 1.5), "atoms 20 and 11 is stretched to 2"),
        (pair(9.0, box=md.Box([0, 0], [9, 9], False)), md.Walls(), r"atom 11 at \(1, 10\) .* wall yhi"),
        (pair(90.0), md.Chamber(1.0, 4.0, 10.0), "atom 11 .* outside the wall"),
        (pair(1.0), md.Walls(), "Give a box"),
        (fluid(), md.Walls(), "not periodic"),
        (fluid(2, periodic=False), md.Walls(faces=["zlo"]), "no open face zlo"),
        (fluid(types=3), md.LennardJones([1.0, 1.0]), "atom type 3 has no epsilon"),
        (polymers(), md.FENE([30.0], 1.5), "bond type 2 has no stiffness"),
        (fluid(), md.Angle(1.0, 90.0), "no angles"),
        (fluid(periodic=None), md.LennardJones(tail=True), "periodic along every axis"),
        (pair(2.0), md.Springs(1.0, 1.0), "no two atoms are a rest length apart"),
        (fluid(spacing=3e-10), md.LennardJones(), "memory.*units"),
    ],
)
def test_atoms_that_do_not_suit_a_term(atoms, term, message):
    with pytest.raises(md.InputError, match=message):
        md.ForceField(atoms, term)


def test_a_lone_observer_needs_no_list():
    history = md.History(every=2)
    md.Simulation(pair(1.2), md.LennardJones(), md.VelocityVerlet(0.002)).run(4, history)
    assert history["step"].tolist() == [0, 2, 4]
    with pytest.raises(md.InputError, match="Did you mean 'lj'"):
        history["LJ"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "size"), [("bond", 2), ("angle", 3), ("dihedral", 4)])
def test_a_link_listed_twice_is_named(name, size):
    rows, x = list(range(size)), np.eye(5, 3)
    with pytest.warns(md.InputWarning, match=f"{name} of atoms {size}-.*1 is listed again.*1 in all"):
        md.Atoms(x, **{f"{name}s": [rows, np.add(rows, 1), rows[::-1]]})
    md.Atoms(x, dihedrals=md.Links([[0, 1, 2, 3]] * 2, [1, 2]))  # a cosine series


def test_eam_needs_metal_units_and_an_element_for_each_type():
    term = md.EAM(potential_file("Cu_u3.eam"))
    with pytest.raises(md.InputError, match="metal"):
        md.ForceField(fluid(), term)
    with pytest.raises(md.InputError, match="atom type 2 has no element"):
        md.ForceField(fluid(types=2, units="metal"), term)


def test_eam_follows_the_names_of_the_types():
    atoms, file = fluid(types=2, spacing=2.4, units="metal"), potential_file("CuNi.eam.alloy")

    def energy(elements=None):
        return md.ForceField(atoms, md.EAM(file, elements)).evaluate(atoms.positions).energy

    assert energy() == energy(["Ni", "Cu"]) != energy(["Cu", "Ni"])
    atoms.type_names = {1: "Cu", 2: "Ni"}
    assert energy() == energy(["Cu", "Ni"])
    atoms.type_names = {1: "Cu", 2: "Fe"}
    with pytest.raises(md.InputError, match="no element 'Fe'"):
        energy()


def test_a_box_that_loses_a_period_under_a_simulation_is_refused():
    simulation = md.Simulation(fluid(), md.LennardJones(), md.VelocityVerlet(0.005))
    simulation.atoms.box = md.Box(simulation.box.lo, simulation.box.hi, [True, False, True])
    with pytest.raises(md.InputError, match="Make a new Simulation"):
        simulation.run(1)


def test_a_spring_that_is_nearly_made_is_warned_of():
    with pytest.warns(md.InputWarning, match="atoms 2 and 3 .* no spring"):
        md.ForceField(md.Atoms([[0.0], [1.0], [2.09]]), md.Springs(1.0, 1.0))


def test_bonded_atoms_that_overlap_under_a_scaled_pair_term():
    atoms = pair(0.0, bonds=[[1, 2]])
    with pytest.raises(md.InputError, match="atoms 11 and 20 overlap"):
        md.ForceField(atoms, md.LennardJones(bonded_scale=[0.5, 1, 1]))


def test_close_atoms_are_refused_before_the_first_step():
    simulation = md.Simulation(pair(0.4), md.LennardJones(), md.VelocityVerlet(0.005))
    with pytest.raises(md.InputError, match=r"atoms 11 and 20 overlap: they are 0\.4 apart"):
        simulation.run(10)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_lost_position_is_a_run_error_and_leaves_the_force_field_sound(value):
    atoms = fluid()
    force_field, x = md.ForceField(atoms, md.LennardJones()), atoms.positions.copy()
    before = force_field.forces(x)
    x[4, 1] = value
    for call in (force_field.forces, force_field.evaluate):
        with pytest.raises(md.RunError, match=f"tom {atoms.ids[4]} "):
            call(x)
    assert np.array_equal(force_field.forces(atoms.positions), before)


def test_arrays_of_another_shape_never_reach_a_kernel():
    atoms = fluid()
    force_field, x = md.ForceField(atoms, md.LennardJones()), atoms.positions
    for arguments in ((x[1:],), (x, np.empty((3, 3))), (x, np.empty(x.shape, np.float32))):
        with pytest.raises(md.InputError, match="shape"):
            force_field.forces(*arguments)
    with pytest.raises(md.InputError, match="other atoms"):
        md.ForceField(fluid(side=3), md.LennardJones()).restore(force_field.snapshot())


@pytest.mark.parametrize("periodic", [True, None])
def test_a_run_that_blows_up_stops_and_names_the_step(periodic):
    simulation = md.Simulation(
        fluid(periodic=periodic, speed=3.0), md.LennardJones(), md.VelocityVerlet(0.04)
    )
    with pytest.raises(md.RunError, match=r"at step \d+\..*tom \d+.*shorter time step") as caught:
        simulation.run(10_000)
    assert f"step {simulation.step}." in str(caught.value)
    assert simulation.step < 50


def test_a_broken_fene_bond_names_its_atoms_and_the_step():
    atoms = md.Atoms([[0.0], [1.0]], velocities=[[0.0], [200.0]], ids=[8, 5], bonds=[[0, 1]])
    with pytest.raises(md.RunError, match=r"step 3\..*atoms 8 and 5 is stretched to 1\.59"):
        md.Simulation(atoms, md.FENE(30.0, 1.5), md.VelocityVerlet(0.001)).run(10)


def test_an_atom_shot_through_a_wall_is_named():
    atoms = md.Atoms([[2.5]], velocities=[[-90.0]], ids=[6], box=md.Box([0], [9], False))
    with pytest.raises(md.RunError, match=r"step 3\..*atom 6 .* wall xlo"):
        md.Simulation(atoms, md.Walls(sigma=0.5), md.VelocityVerlet(0.01)).run(10)
