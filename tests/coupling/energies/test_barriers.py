"""Elastic bands, against ASE's under LAMMPS's forces, and the calculator that ASE's own band uses."""

from copy import copy
from functools import cache

import numpy as np
import pytest
from defect_cells import (
    Cell,
    ase_barrier,
    cube,
    held_cylinder,
    host,
    periodic_jump,
    round_body,
    slab_body,
    without_end,
)

import atomistic as md
from coupling import (
    Ball,
    Block,
    CoupledBody,
    Crack,
    Crystal,
    DefectField,
    Dislocation,
    ElasticBand,
    InputError,
    InputWarning,
    QuasiStatic,
)

LJ = md.LennardJones(cutoff=2.5, shift="force")
two_humps = pytest.mark.filterwarnings("ignore:The path has a minimum")


@cache
def sheet():
    return Crystal.stress_free("triangular", LJ)


def disc(*defects, radius=19.0, loads=()):
    regions = Ball([0, 0], radius), Block([-30, -30], [30, 30])
    conditions = list(loads) or [md.Prescribed("outer")]
    return QuasiStatic(
        CoupledBody(sheet(), *regions, 2.8, overlap=8, origin=[0, 0], conditions=conditions, defects=defects)
    )


def hop(to=(1.1, 0), **options):
    return [disc(md.Vacancy(at), **options) for at in ([0, 0], to)]


def in_a_cube(name, defect, cells=4):
    crystal = host(name)
    sites, box = cube(crystal.lattice, cells)
    atoms = crystal.atoms_at(sites, crystal.lattice.sublattices(sites, [0] * 3), box)
    return md.QuasiStatic(md.with_point_defects(atoms, [defect], crystal.terms), crystal.terms)


def converged(*states, **options):
    band = ElasticBand(*states, **options)
    band.run()
    assert band.is_converged
    return band


@pytest.mark.parametrize("images", [1, 4])
def test_atoms_alone_have_the_barrier_of_ases_band(images):
    sites = [0, 0, 0], host("Cu").lattice.bonds[0][0]
    band = converged(*(in_a_cube("Cu", md.Vacancy(at)) for at in sites), images=images)
    assert band.barrier == pytest.approx(copper_jump(), abs=1e-4)


@cache
def copper_jump():
    return periodic_jump("Cu", 4)[1]


def test_an_image_in_a_hollow_by_symmetry_climbs_out_and_the_minimum_is_told():
    states = [in_a_cube("W", md.Vacancy(at), 5) for at in ([0, 0, 0], [1.58] * 3)]
    with pytest.warns(InputWarning, match="minimum in between"):
        fine = converged(*states)
    assert converged(*states, images=1).barrier == pytest.approx(fine.barrier, abs=1e-4)


def test_the_atoms_order_and_periodic_images_do_not_matter():
    first, last = (in_a_cube("Cu", md.Vacancy(at)) for at in ([0, 0, 0], host("Cu").lattice.bonds[0][0]))
    last.start()
    atoms = last.atoms
    shuffled = np.random.default_rng(0).permutation(atoms.positions) + atoms.box.lengths
    state = md.Atoms(shuffled, box=atoms.box, type_names=atoms.type_names, units="metal")
    assert converged(first, state, images=3).barrier == pytest.approx(copper_jump(), abs=1e-4)


def test_a_far_jump_is_a_chain_of_hops():
    two = ElasticBand(*hop((2.2, 0)), images=1)
    moves = np.linalg.norm(two.to_atoms(-1).positions - two.to_atoms(0).positions, axis=1)
    assert np.sum(moves > 1) == 2 and moves.max() < 1.2


def test_under_tractions_a_coupled_path_is_that_of_all_atoms_and_of_its_reverse():
    pulled = [md.Prescribed("xmin"), md.Traction("xmax", [0.5, 0.0])]
    states = [disc(md.Vacancy(at), loads=pulled) for at in ([0, 0], [0.56, 0.97])]
    forth, back = converged(*states, images=3), converged(*states[::-1], images=3)
    assert forth.barrier == pytest.approx(back.reverse_barrier, abs=2e-4)
    strain = np.linalg.lstsq(states[0].sites, states[0].displacements - states[0].displacements.mean(axis=0))[
        0
    ]
    sites = sheet().lattice.sites([-30, -30], [30, 30], origin=[0, 0])
    rim = md.Prescribed(lambda x: np.abs(x).max(axis=1) > 27, lambda x, t: x @ strain)
    alone = [md.with_point_defects(md.Atoms(sites), [md.Vacancy(at)]) for at in ([0, 0], [0.56, 0.97])]
    whole = converged(*(md.QuasiStatic(each, LJ, conditions=rim) for each in alone), images=3)
    assert forth.barrier == pytest.approx(whole.barrier, rel=4e-3)
    assert abs(forth.barrier / converged(*hop(), images=3).barrier - 1) > 0.02


@pytest.mark.long
def test_a_band_that_is_carried_to_a_load_is_one_that_began_there():
    squeezed = [md.Prescribed("outer", lambda x, t: -0.005 * t * x)]
    carried, states = converged(*hop(loads=squeezed), images=3), hop(loads=squeezed)
    unloaded = carried.barrier
    carried.load_to(1.0)
    carried.run()
    for state in states:
        state.run(1)
    assert carried.barrier == pytest.approx(converged(*states, images=3).barrier, abs=1e-4)
    assert carried.barrier > 1.05 * unloaded


def test_what_casts_doubt_on_a_path_is_told():
    with pytest.warns(InputWarning, match="has not converged in 2 sweeps"):
        ElasticBand(*hop()).run(2)
    with pytest.warns(InputWarning, match="disturbs the overlap"):
        converged(*hop(radius=10.6), images=1)
    with pytest.raises(InputError, match="falls into the first"):
        ElasticBand(*hop((0.1, 0)))
    with pytest.raises(InputError, match="different atoms"):
        ElasticBand(disc(md.Vacancy([0, 0])), disc())


def test_ases_forces_are_the_slope_of_its_energy_with_the_continuum_relaxed():
    run = disc(md.Vacancy([0, 0]), radius=13)
    atoms = run.to_ase()
    assert len(atoms) == np.sum(run.body.position == 0) and abs(atoms.get_potential_energy()) < 1e-8
    start = atoms.positions.copy()
    # Only the continuum resists a move of all the atoms alike.
    for way in (np.array([1.0, 0, 0]), 0.1 * start):
        found = []
        for step in (0.009, 0.01, 0.011):
            atoms.positions = start + step * way
            found.append((atoms.get_potential_energy(), np.sum(atoms.get_forces() * way)))
        assert (found[0][0] - found[2][0]) / 0.002 == pytest.approx(found[1][1], rel=2e-3)
    atoms.positions = start + np.array([0.01, 0, 0])
    sites = sheet().lattice.sites([-30, -30], [30, 30], origin=[0, 0])
    inner = md.Prescribed(lambda x: np.linalg.norm(x, axis=1) <= 5, [0.01, 0])
    whole = md.QuasiStatic(
        md.Atoms(sites), LJ, conditions=[inner, md.Prescribed(lambda x: np.abs(x).max(axis=1) > 29)]
    )
    assert -atoms.get_forces().sum(axis=0)[0] == pytest.approx(next(iter(whole.loads().values()))[0], rel=0.1)
    fewer = atoms[1:]
    fewer.calc = copy(atoms.calc)
    with pytest.raises(InputError, match="give the body that defect"):
        fewer.get_forces()


@pytest.mark.long
def test_ases_vibrations_are_those_of_all_atoms(tmp_path):
    from ase.vibrations import Vibrations

    def frequencies(atoms, name):
        nearest = np.argsort(np.linalg.norm(atoms.positions - [1.6, 1.6, 1.6], axis=1))[:1]
        modes = Vibrations(atoms, nearest, name=str(tmp_path / name))
        modes.run()
        return modes.get_frequencies().real

    coupled = QuasiStatic(round_body(host("W"), 11.0, [md.Vacancy([0, 0, 0])])).to_ase()
    whole = in_a_cube("W", md.Vacancy([0, 0, 0]), 8).to_ase()
    assert frequencies(coupled, "coupled") == pytest.approx(frequencies(whole, "whole"), rel=2e-3)


@pytest.mark.long
@two_humps
@pytest.mark.parametrize(("name", "sizes"), [("W", (6, 9)), ("Cu", (5, 7))])
def test_a_vacancys_barrier_is_that_of_an_endless_crystal(name, sizes):
    crystal = host(name)
    sites = [0, 0, 0], crystal.lattice.bonds[0][0]
    states = [QuasiStatic(round_body(crystal, 14.0, [md.Vacancy(at)])) for at in sites]
    forth, back = converged(*states), converged(*states[::-1])
    theirs = without_end(*np.transpose([periodic_jump(name, cells) for cells in sizes]))
    print(
        f"\n{name}: {forth.barrier:.5f}, and {back.reverse_barrier:.5f} from the other end, for {theirs:.5f}"
    )
    assert forth.barrier == pytest.approx(theirs, rel=2e-3)
    assert forth.barrier == pytest.approx(back.reverse_barrier, abs=1e-4)


@pytest.mark.long
@two_humps
def test_the_peierls_barrier_is_that_of_a_wide_held_cylinder():
    crystal = host("Fe_mm", ((1, 1, -2), (-1, 1, 0), (1, 1, 1)))
    lines = [Dislocation("1/2[111]", [x, 0.673]) for x in (1.166, 3.497)]
    states = [QuasiStatic(slab_body(crystal, (36, 36), 2.5, line)) for line in lines]
    forth, back = converged(*states), converged(*states[::-1])
    fields = [DefectField(crystal, line) for line in lines]
    sites, box, held = held_cylinder(crystal, fields[0], 70, 2.5)
    starts = [field(sites) for field in fields]
    rim = np.mean(starts, axis=0)  # it favours neither state
    cells = [Cell("Fe_mm", sites + np.where(held[:, None], rim, start), 1, box, held) for start in starts]
    for cell in cells:
        cell.relaxed()
    theirs = ase_barrier(cells[0], cells[0].positions, cells[1].positions, force=5e-4)
    print(f"\n{forth.barrier:.6f}, and {back.reverse_barrier:.6f} from the other end, for {theirs:.6f}")
    assert forth.barrier == pytest.approx(theirs, rel=0.02)
    assert forth.barrier == pytest.approx(back.reverse_barrier, abs=1e-5)


@pytest.mark.long
def test_a_cracks_barrier_is_the_most_that_it_costs_to_pull_its_bond_apart():
    """Any path must pass each length of that bond. LAMMPS holds it by a stiff spring."""
    from scipy.optimize import minimize_scalar

    crystal = host("Si", ((1, 1, -2), (1, 1, 1), (1, -1, 0)))
    cracks = [Crack([x, 1.176], 0.44) for x in (-1.66, 1.666)]
    ours = converged(*(QuasiStatic(slab_body(crystal, (36, 36), 3.8, crack)) for crack in cracks)).barrier
    field = DefectField(crystal, cracks[0])
    sites, box, held = held_cylinder(crystal, field, 150, 3.8)
    cell = Cell("Si", sites + field(sites), 1, box, held)
    first = cell.relaxed(1e-4)[0]
    for name, row in zip("ab", np.argsort(np.hypot(sites[:, 0], sites[:, 1] - 1.176)), strict=False):
        cell.lmp.command(f"group {name} id {row + 1}")

    def gain(length):
        cell.lmp.commands_list(
            [f"fix pull a spring couple b 60 0 0 0 {length}", "fix_modify pull energy yes"]
        )
        cell.relaxed(1e-4)
        cell.lmp.commands_list(["unfix pull", "run 0"])
        return first - cell.lmp.get_thermo("pe")

    theirs = -minimize_scalar(gain, bounds=(3.1, 3.6), options={"xatol": 0.01}).fun
    print(f"\n{ours:.4f} for {theirs:.4f}")
    assert ours == pytest.approx(theirs, rel=0.02)
