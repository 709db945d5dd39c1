"""Formation and binding energies, against LAMMPS with all atoms, and against differences in a strain."""

import warnings
from functools import cache

import numpy as np
import pytest
from defect_cells import (
    HOSTS,
    Cell,
    cube,
    held_cylinder,
    host,
    periodic_formation,
    round_body,
    slab_body,
    without_end,
)
from scipy.spatial import KDTree

import atomistic as md
from coupling import (
    Ball,
    Block,
    CoupledBody,
    Crystal,
    DefectField,
    Dislocation,
    InputError,
    InputWarning,
    QuasiStatic,
    QuasiStaticTwin,
    binding_energies,
    formation,
)

LJ = md.LennardJones(epsilon=[1.0, 1.2], sigma=[1.0, 1.06], cutoff=2.5, shift="force")
GAPS = {"fcc": [0.45, 0.02, 0.01], "bcc": [0.3, 0.28, 0.01], "diamond": [0.625, 0.625, 0.6]}
EDGE = Dislocation([0.5, -0.5, 0], [0.3, 1.016])
ALONG_AN_EDGE = ((1, -1, 0), (1, 1, 1), (-1, -1, 2))


@cache
def sheet():
    return Crystal.stress_free("triangular", LJ)


def disc(*defects, radius=22.0, strain=0.0, **options):
    held = [md.Prescribed("outer", lambda x, t: x @ (strain * np.ones((2, 2))).T)]
    regions = Ball([0, 0], radius), Block([-45, -45], [45, 45])
    return CoupledBody(
        sheet(), *regions, 2.8, overlap=9, origin=[0, 0], conditions=held, defects=defects, **options
    )


def defect_in(name, kind):
    lattice = host(name).lattice
    return {
        "vacancy": lambda: md.Vacancy([0, 0, 0]),
        "interstitial": lambda: md.Interstitial(lattice.constant * np.array(GAPS[lattice.kind])),
        "solute": lambda: md.Substitution([0, 0, 0], element=HOSTS[name][3][1]),
    }[kind]()


@pytest.mark.filterwarnings("ignore:The interstitial .* is only metastable")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        pytest.param(name, kind, marks=[] if (name, kind) == ("Fe", "solute") else pytest.mark.long)
        for name in ("Ni", "Cu", "Fe", "W", "Si", "SiC")
        for kind in ("vacancy", "interstitial", "solute")[: 1 + len(HOSTS[name][3])]
    ],
)
def test_energy_and_volume_are_those_of_endless_periodic_cells(name, kind):
    crystal = host(name)
    run = QuasiStatic(round_body(crystal, 15.0, [defect_in(name, kind)]))
    found = formation(run)
    sizes = (7, 10) if crystal.lattice.kind == "bcc" else (6, 8)
    counts, energies, traces = np.transpose([periodic_formation(name, run, cells) for cells in sizes])
    energy = without_end(counts, energies)
    volume = 3 * without_end(counts, traces) / np.einsum("iijj", crystal.tangent)
    print(
        f"\n{name} {kind}: {found.energy:.4f} for {energy:.4f}; {found.relaxation_volume:.3f} for "
        f"{volume:.3f}"
    )
    assert found.energy == pytest.approx(energy, abs=1e-3)
    assert found.relaxation_volume == pytest.approx(volume, rel=0.015, abs=1e-3)


def test_an_interstitials_energies_do_not_depend_on_its_first_place():
    runs = [QuasiStatic(disc(md.Interstitial(at))) for at in ([0.558, 0.322], [0.42, 0.1])]
    one, other = map(formation, runs)
    assert one.energy == pytest.approx(other.energy, rel=1e-3)
    assert one.relaxation_volume == pytest.approx(other.relaxation_volume, rel=0.01)
    twin = QuasiStaticTwin(runs[1].body)
    twin.start()
    stored = [run.energies().potential for run in (*runs, twin)]
    assert stored == pytest.approx([one.energy] * 3, rel=3e-3)


def test_a_defect_that_is_added_has_the_energy_of_one_that_was_built_in():
    perfect = QuasiStatic(disc())
    perfect.start()
    before = perfect.displacements.copy()
    for defect in (md.Vacancy([0, 0]), md.Substitution([1, 0], type=2)):
        added, built = formation(perfect, defect), formation(QuasiStatic(disc(defect)))
        assert added.energy == pytest.approx(built.energy, abs=1e-5)
        assert added.dipole_tensor == pytest.approx(built.dipole_tensor, abs=1e-2)
        assert len(added.atoms) == len(built.atoms)
    assert np.array_equal(perfect.displacements, before)


def test_the_dipole_is_the_energys_slope_in_a_strain():
    pair = [md.Substitution(at, type=2) for at in ([0, 0], [0.56, 0.97])]
    dipole = formation(QuasiStatic(disc()), pair).dipole_tensor
    for way in (np.diag([1.0, 0]), np.diag([0, 1.0]), 1 - np.eye(2)):
        ahead, behind = (
            formation(QuasiStatic(disc(strain=step * way)), pair).energy for step in (2e-4, -2e-4)
        )
        assert (behind - ahead) / 4e-4 == pytest.approx(np.sum(dipole * way), abs=0.01 * np.abs(dipole).max())


def periodic(name, cells=4):
    crystal = host(name)
    sites, box = cube(crystal.lattice, cells)
    return md.QuasiStatic(
        crystal.atoms_at(sites, crystal.lattice.sublattices(sites, [0] * 3), box), crystal.terms
    )


def test_atoms_alone_give_lammpss_value_in_their_cell():
    crystal, run = host("Cu"), periodic("Cu")
    sites, box = cube(crystal.lattice, 4)
    whole, (energy, trace) = Cell("Cu", sites, 1, box).relaxed()[0], Cell("Cu", sites[1:], 1, box).relaxed()
    found = formation(run, md.Vacancy([0, 0, 0]), crystal=crystal)
    assert found.energy == pytest.approx(energy - whole * (1 - 1 / len(sites)), abs=1e-6)
    assert np.trace(found.dipole_tensor) == pytest.approx(trace, rel=1e-3)
    given = formation(run, md.Vacancy([0, 0, 0]), crystal=crystal, chemical_potentials={"Cu": -3.0})
    assert given.energy == pytest.approx(energy - whole - 3.0, abs=1e-6)


def test_a_free_clusters_surface_is_no_part_of_the_dipole():
    sites = sheet().lattice.sites([-22, -22], [22, 22], origin=[0, 0])
    cluster = md.QuasiStatic(md.Atoms(sites[np.linalg.norm(sites, axis=1) < 22]), LJ)
    solute = md.Substitution([0, 0], type=2)
    found, buried = formation(cluster, solute, crystal=sheet()), formation(QuasiStatic(disc()), solute)
    assert found.relaxation_volume == pytest.approx(buried.relaxation_volume, rel=0.02)
    assert formation(cluster, md.Vacancy([20, 0]), crystal=sheet()).dipole_tensor is None


def test_a_metastable_interstitial_is_warned_of():
    crystal = host("Fe_mm")
    octahedral = md.Interstitial([crystal.lattice.constant / 2, 0, 0])
    with pytest.warns(InputWarning, match="only metastable.* another form nearby is 3.5"):
        formation(periodic("Fe_mm", 5), octahedral, crystal=crystal)


def test_a_defect_beside_the_overlap_is_warned_of():
    with pytest.warns(InputWarning, match="disturbs the overlap"):
        formation(QuasiStatic(disc(radius=13)), md.Interstitial([0.558, 0.322]))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: formation(QuasiStatic(disc())), "has no point defects"),
        (lambda: formation(disc(), md.Vacancy([0, 0])), "must be a QuasiStatic"),
        (lambda: formation(periodic("Cu"), md.Vacancy([0, 0, 0])), "do not know their crystal"),
        (lambda: formation(QuasiStatic(disc()), md.Vacancy([15, 0])), "not among the free atoms"),
        (
            lambda: formation(QuasiStatic(disc()), md.Vacancy([0, 0]), chemical_potentials={"Zn": 1}),
            "no 'Zn'",
        ),
        (lambda: binding_energies(periodic("Cu"), [md.Vacancy([0, 0, 0])], crystal=host("Cu")), "wide along"),
    ],
)
def test_what_has_no_answer_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_far_from_a_dislocation_a_solute_is_bound_by_its_dipole_in_the_strain():
    line = Dislocation([1, 0], [0.2, 0.48])
    run = QuasiStatic(disc(line, radius=34))
    sites = run.sites[KDTree(run.sites).query([[0, 14.5], [0, -13.5]])[1]]
    dipole = formation(QuasiStatic(disc()), md.Substitution([0, 0], type=2)).dipole_tensor
    strains = DefectField(sheet(), line).slip_gradient(sites)
    for reach in (None, 8.0):
        with warnings.catch_warnings(action="ignore"):
            found = binding_energies(run, [md.Substitution(site, type=2) for site in sites], reach=reach)
        # The two sides' difference is free of the strain's square.
        assert np.diff(found) == pytest.approx(np.diff(-np.einsum("ij,qij->q", dipole, strains)), rel=0.1)


def test_a_dislocation_that_glides_to_the_vacancy_is_warned_of():
    run = QuasiStatic(disc(Dislocation([1, 0], [0.2, 0.48]), radius=30))
    beside = [md.Vacancy([7.2, 0.97])]
    with pytest.warns(InputWarning, match="makes a dislocation or a crack move"):
        dragged = binding_energies(run, beside)
    assert dragged < binding_energies(run, beside, reach=3.0) - 0.3


@pytest.mark.long
def test_a_vacancy_in_nickel_is_bound_to_an_edge_as_in_a_wide_cylinder():
    crystal = host("Ni_jea", ALONG_AN_EDGE)
    field = DefectField(crystal, EDGE)
    run = QuasiStatic(slab_body(crystal, (45, 25), 8.6, EDGE))
    site = run.sites[KDTree(run.sites).query([12.4, 2.03, 4])[1]]
    (ours,) = binding_energies(run, [md.Vacancy(site)])
    print(f"\ncoupled, {len(run.sites)} atoms: {ours:.4f}")
    for radius in (20, 30, 50, 100):
        sites, box, held = held_cylinder(crystal, field, radius, 8.6)
        gone = KDTree(sites).query(site)[1]
        costs = []
        for start in (sites + field(sites), sites):
            whole = Cell("Ni_jea", start, 1, box, held)
            energy = whole.relaxed(1e-4)[0]
            costs.append(
                Cell("Ni_jea", np.delete(whole.positions, gone, 0), 1, box, np.delete(held, gone)).relaxed(
                    1e-4
                )[0]
                - energy
            )
        print(f"LAMMPS, {len(sites)} atoms in a held cylinder: {costs[0] - costs[1]:.4f}")
    assert ours == pytest.approx(costs[0] - costs[1], abs=3e-3)
