"""ASE calculators as they are, and the cache of a crystal's samples."""

import ase.build
import numpy as np
import pytest
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.neighborlist import neighbor_list

import atomistic as md
from _groundwork import cache
from atomistic.io.ase import from_ase
from coupling import Crystal, InputError, InputWarning
from coupling.material import fitting


class Changed(Calculator):
    """EMT, with its results passed through `change(results, atoms)`."""

    def __init__(self, properties, change):
        super().__init__()
        self.implemented_properties, self.change = properties, change

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        plain = self.atoms.copy()
        plain.calc = EMT()
        results = {"energy": plain.get_potential_energy(), "energies": plain.get_potential_energies()}
        results |= {"forces": plain.get_forces(), "stress": plain.get_stress()}
        self.results = {name: self.change(results, self.atoms)[name] for name in self.implemented_properties}


def copper(calculator):
    return Crystal.stress_free("fcc", md.AseCalculator(calculator, "Cu"))


def rattled():
    cell = ase.build.bulk("Cu", a=3.7, cubic=True)
    cell.rattle(0.05, seed=1)
    return from_ase(cell)


@pytest.mark.parametrize(
    ("properties", "offset"),
    [
        (["energy", "forces", "stress"], -4.0),
        *(
            pytest.param(["energy", "forces"], offset, marks=pytest.mark.long)
            for offset in (0.0, -4.0, -60.0)
        ),
    ],
    ids=str,
)
def test_single_precision_gives_the_elastic_constants(properties, offset):
    def single(results, atoms):
        shifted = results | {"energy": results["energy"] + offset * len(atoms)}
        return {name: np.float32(values) for name, values in shifted.items()}

    found, exact = copper(Changed(properties, single)), copper(EMT())
    assert found.lattice.constant == pytest.approx(exact.lattice.constant, rel=1e-4)
    assert found.elastic_constants == pytest.approx(exact.elastic_constants, abs=0.02)


def test_a_stress_is_found_from_energies_in_single_precision():
    atoms = from_ase(ase.build.bulk("Cu", a=3.7))
    rounded = Changed(
        ["energy", "forces"], lambda results, _: results | {"energy": np.float32(results["energy"] - 4)}
    )
    found, exact = (md.ForceField(atoms, each).evaluate(atoms.positions).virial for each in (rounded, EMT()))
    assert found == pytest.approx(exact, abs=1e-4)


def test_the_free_energy_is_the_one_that_the_forces_belong_to():
    def smeared(results, atoms):
        return results | {"free_energy": results["energy"], "energy": 1.5 * results["energy"] + 1}

    atoms = rattled()
    found, exact = (
        md.ForceField(atoms, each).evaluate(atoms.positions)
        for each in (Changed(["energy", "free_energy", "forces"], smeared), EMT())
    )
    assert found.energy == pytest.approx(exact.energy) and found.virial == pytest.approx(
        exact.virial, abs=1e-5
    )


def with_stresses(layout):
    def change(results, atoms):
        tensor = ase.stress.voigt_6_to_full_3x3_stress(results["stress"])
        parts = np.arange(1, len(atoms) + 1)[:, None, None] / sum(range(len(atoms) + 1)) * tensor
        return results | {"stresses": layout(parts, atoms.get_volume())}

    return Changed(["energy", "forces", "stress", "stresses"], change)


@pytest.mark.parametrize(
    "layout",
    [
        lambda parts, volume: parts,
        lambda parts, volume: -parts.reshape(-1, 9),
        lambda parts, volume: ase.stress.full_3x3_to_voigt_6_stress(parts) * volume,
    ],
    ids=["tensors", "nine with the other sign", "six times the volume"],
)
def test_the_atoms_stresses_add_up_to_the_total(layout):
    atoms = rattled()
    field = md.ForceField(atoms, with_stresses(layout))
    virial = field.evaluate(atoms.positions).virial
    assert field.site_virials(atoms.positions) == pytest.approx(np.arange(1, 5)[:, None, None] / 10 * virial)


def test_values_of_the_atoms_that_do_not_add_up_are_left_out():
    atoms = rattled()
    with pytest.warns(InputWarning, match="stresses of the atoms"):
        assert (
            md.ForceField(atoms, with_stresses(lambda parts, _: 3 * parts)).site_virials(atoms.positions)
            is None
        )
    halved = Changed(
        ["energy", "energies", "forces"], lambda results, _: results | {"energies": results["energies"] / 2}
    )
    with pytest.warns(InputWarning, match="energies of the atoms"):
        assert not md.ForceField(atoms, halved).has_site_energies


def test_magnetic_moments_and_info_reach_the_calculator():
    def magnetic(results, atoms):
        moments = atoms.get_initial_magnetic_moments()
        return results | {"energy": results["energy"] + atoms.info["field"] * np.sum(moments + moments**2)}

    cell = ase.build.bulk("Cu", cubic=True)
    cell.set_initial_magnetic_moments([2, 2, -1, -1])
    cell.info["field"] = 0.1
    atoms, calculator = from_ase(cell), Changed(["energy", "forces", "stress"], magnetic)
    gained = (
        [md.ForceField(atoms, each).evaluate(atoms.positions).energy / 4 for each in (calculator, EMT())],
        [
            Crystal(md.Lattice.from_atoms(atoms), each, None, "metal").rest_energy
            for each in (calculator, EMT())
        ],
    )
    assert -np.diff(gained).ravel() == pytest.approx([0.3, 0.3])


class Layers(Calculator):
    """An energy from two rounds of messages, each of which goes as far as the `cutoff`."""

    implemented_properties = ("energy", "forces")

    def __init__(self, cutoff):
        super().__init__()
        self.cutoff = cutoff

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        n = len(atoms)
        i, j, r, arms = neighbor_list("ijdD", atoms, self.cutoff)
        weight, slope = (1 - r / self.cutoff) ** 2, -2 * (1 - r / self.cutoff) / self.cutoff
        first = np.bincount(i, weight, n)
        second = np.bincount(i, weight * first[j], n)
        pulls = slope * (second[i] * first[j] + np.bincount(i, weight * second[j], n)[i])
        forces = np.zeros((n, 3))
        np.add.at(forces, i, (pulls / r)[:, None] * arms)
        np.add.at(forces, j, -(pulls / r)[:, None] * arms)
        self.results = {"energy": second @ second / 2, "forces": forces}


@pytest.mark.long
def test_two_layers_of_6_angstroms_are_short_ranged_in_diamond():
    from coupling.material.matter import Matter
    from coupling.material.reach import measured_reach

    lattice = md.Lattice.from_constant("diamond", 3.567, elements="C")
    matter = Matter(lattice, Layers(6.0), None, "metal")
    assert 18 < measured_reach(lattice, matter.terms, matter.atoms_at) < 28  # forces reach up to 4 × 6 Å


class Stiffening:
    """A law that counts its samples. Under much compression it gains a `wall`."""

    noise = 0.0

    def __init__(self, wall):
        self.wall, self.samples = wall, 0

    def with_shifts(self, metric):
        self.samples += metric.shape[2]
        squeeze = np.maximum(0.85 - np.linalg.eigvalsh(metric.T)[:, 0], 0)
        return None, metric * (1 + self.wall * squeeze), np.zeros((1, 3, metric.shape[2]))


@pytest.fixture
def samples(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(fitting, "_WORTH_KEEPING", -1.0)
    strains = np.random.default_rng(0).uniform(-0.09, 0.09, (60, 6))
    return lambda law: fitting._kept_samples(law, strains, 3)[0]


def test_kept_samples_serve_only_their_own_potential(samples):
    plain, again, walled = Stiffening(0.0), Stiffening(0.0), Stiffening(1e-4)
    assert np.array_equal(samples(plain), samples(again)) and again.samples < 10 < plain.samples
    assert not np.array_equal(samples(walled), samples(plain))


@pytest.mark.parametrize("damage", ["cut", "flipped", "other arrays"])
def test_a_damaged_entry_is_made_again(samples, tmp_path, damage):
    expected = samples(Stiffening(0.0))
    (path,) = tmp_path.rglob("*.npz")
    content = path.read_bytes()
    path.write_bytes(content[:900] + (b"" if damage == "cut" else b"\x01" * 8 + content[908:]))
    if damage == "other arrays":
        np.savez(path, samples=np.zeros(3))
    assert np.array_equal(samples(Stiffening(0.0)), expected)
    samples(law := Stiffening(0.0))
    assert law.samples < 10


def test_a_relative_cache_home_is_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", "here")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    cache.save_arrays("key", {"a": np.zeros(1)})
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.npz")] == [
        "home/.cache/bridging/key.npz"
    ]


def test_an_overlay_is_another_potential():
    files = "* * {}Ta06A.snapcoeff Ta06A.snapparam Ta"
    plain = md.Lammps("snap", files.format(""))
    overlaid = md.Lammps("hybrid/overlay zbl 4 4.8 snap", ["1 1 zbl 73 73", files.format("snap ")])
    assert plain.identity != overlaid.identity == md.Lammps(overlaid.style, overlaid.coeff).identity


def test_a_crystal_whose_atoms_are_out_of_reach_is_refused():
    with pytest.raises(InputError, match="do not feel each other"):
        Crystal.stress_free("bcc", md.Lammps("meam", "* * library.meam K NULL K"))
