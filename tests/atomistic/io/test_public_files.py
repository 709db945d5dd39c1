"""Other people's files give the atoms that LAMMPS or ASE reads, or are refused for their true cause."""

import re

import numpy as np
import pytest
from lammps_oracle import potential_file, start_lammps

from atomistic import InputError
from atomistic.io import read, read_eam, read_frames

pytestmark = pytest.mark.filterwarnings("ignore::atomistic.InputWarning")

DATA_FILES = {
    "chemfiles/whitespaces.lmp": "full",
    "mdanalysis/albite_triclinic.data": "atomic",
    "lammpstutorials/improved.min.data": "atomic",
    "mdanalysis/chain_initial.data": "full",
    "mdanalysis/deletedatoms.data": "full",
    "moltemplate/input_data_w_coeffs.data": "full",
    "ovito/labelmap.data": "full",
    "ovito/multi_sequence.data": "bond",
}


@pytest.mark.parametrize(("name", "style"), DATA_FILES.items())
def test_data_files_as_lammps_reads_them(shared, tmp_path, name, style):
    path = shared / "data" / "files" / name
    ours = read(path)
    # Moltemplate's file lacks some lines of coefficients, and LAMMPS refuses it unless they all go.
    (tmp_path / "copy").write_text(re.sub(r"\w+ Coeffs.*\n\n(.+\n)+", "", path.read_text()))
    with start_lammps() as lmp:
        lmp.commands_list([f"atom_style {style}", f'read_data "{tmp_path / "copy"}"'])
        count = lmp.get_natoms()
        theirs = {
            key: lmp.numpy.extract_atom(key)[:count].copy() for key in ("id", "type", "x", "v", "image")
        }
        order, (lo, hi) = np.argsort(theirs["id"]), np.array(lmp.extract_box()[:2])
        images = np.array([lmp.decode_image_flags(int(flags)) for flags in theirs["image"]])
        assert np.array_equal([ours.box.lo, ours.box.hi], [lo, hi])
        assert np.array_equal([ours.ids, ours.types], [theirs["id"][order], theirs["type"][order]])
        xy, yz, xz = lmp.extract_box()[2:5]
        edges = np.diag(hi - lo) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
        assert ours.positions == pytest.approx((theirs["x"] + images @ edges)[order], abs=1e-13)
        assert np.array_equal(ours.velocities, theirs["v"][order])
        if "Masses" in path.read_text():
            assert np.array_equal(ours.masses, lmp.numpy.extract_atom("mass")[ours.types])
        for kind in ("bonds", "angles", "dihedrals"):
            links = getattr(ours, kind)
            assert len(links) == lmp.extract_global(f"n{kind}")
            if len(links):
                found = np.column_stack([links.types, ours.ids[links.members]])
                assert sorted(found.tolist()) == sorted(getattr(lmp.numpy, f"gather_{kind}")().tolist())


@pytest.mark.parametrize(
    "name",
    [
        "ovito/animation.windows_encoding.dump",
        "mdanalysis/chain_dump_1.lammpstrj",
        "mdanalysis/image_vf.lammpstrj",
        "mdanalysis/albite_triclinic.dump",
        "ovito/SiH.extended.xyz",
    ],
)
def test_trajectories_as_ase_reads_them(shared, name):
    path = shared / "data" / "files" / name
    format_ = "extxyz" if name.endswith("xyz") else "lammps-dump-text"
    frames = pytest.importorskip("ase.io").read(path, ":", format=format_)
    for ours, theirs in zip(read_frames(path, units="reduced"), frames, strict=True):
        atoms = ours.atoms
        assert atoms.box.edges == pytest.approx(theirs.cell.array)
        origin = theirs.get_celldisp().ravel() * ("albite" in name)  # ASE leaves it out of scaled positions
        assert atoms.box.nearest(atoms.positions - theirs.positions - origin) == pytest.approx(0, abs=1e-12)
        if format_ == "extxyz":
            assert [atoms.type_names[kind] for kind in atoms.types] == theirs.get_chemical_symbols()
            assert np.array_equal(ours.columns["log"], theirs.arrays["log"])
        else:
            assert np.array_equal(atoms.types, theirs.numbers)


def test_frames_with_tilted_and_orthogonal_cells(shared):
    path = shared / "data/files/chemfiles/extended.xyz"
    for ours, theirs in zip(read_frames(path), pytest.importorskip("ase.io").read(path, ":"), strict=True):
        assert np.array_equal(ours.atoms.positions, theirs.positions)
        assert (ours.atoms.box.edges if ours.atoms.box else np.zeros((3, 3))) == pytest.approx(
            theirs.cell.array
        )


def test_what_is_not_modelled_is_refused(shared):
    with pytest.raises(InputError, match="atom style 'hybrid angle dipole sphere'"):
        read(shared / "data/files/ovito/system.hybrid_style.data")


def test_lumols_header_gives_the_box(shared):
    atoms = read(shared / "data/nist-lj/lj-4.xyz")
    assert (len(atoms), atoms.box.lengths.tolist()) == (30, [8, 8, 8])


@pytest.mark.parametrize(("name", "form"), [("CuNi.eam.alloy", "alloy"), ("NiAlH_jea.eam.fs", "fs")])
def test_tables_as_ase_reads_them(name, form):
    theirs = pytest.importorskip("ase.calculators.eam").EAM(potential=str(potential_file(name)), form=form)
    ours = read_eam(potential_file(name))
    assert (list(ours.elements), ours.dr, ours.cutoff) == (theirs.elements, theirs.dr, theirs.cutoff)
    assert np.array_equal(ours.embedding, theirs.embedded_data)
    assert np.array_equal(ours.density if form == "fs" else ours.density[:, 1], theirs.density_data)
    for a, b in zip(*np.tril_indices(len(ours.elements)), strict=True):
        assert np.array_equal(ours.r_phi[a, b], theirs.rphi_data[b, a])


@pytest.mark.parametrize(
    ("names", "style", "cause"),
    [
        (["Ni.adp"], None, "adp"),
        (["PdHHe.eam.he"], None, "eam/he"),
        (["CuNi.eam.alloy"], "eam/fs", "laid out as eam/alloy"),
        (["Cu_u3.eam", "CuNi.eam.alloy"], None, "cannot be mixed"),
    ],
)
def test_other_tables_are_refused(names, style, cause):
    with pytest.raises(InputError, match=cause):
        read_eam([potential_file(name) for name in names], style)
