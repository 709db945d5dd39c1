"""MED files of Gmsh's, which uses the MED library, and of meshio's."""

import sys

import meshio
import numpy as np
import pytest
from continua import block_mesh
from mesh_files import BY_GMSH, opened, picks, volume

from meshless import Domain, InputError

h5py = pytest.importorskip("h5py")


@pytest.mark.parametrize("name", [name for name in BY_GMSH if name.endswith(".med")])
def test_the_body_and_its_groups(tmp_path, name):
    domain, warnings = opened(tmp_path, BY_GMSH[name], name)
    assert volume(domain) == pytest.approx(2) and len(warnings) == ("order2" in name)
    assert picks(domain, "left", "xmin") and domain.select("Körper").all()
    assert picks(domain, f"G_{domain.dimension - 1}D_7", "xmin", "xmax")


def test_groups_of_nodes_that_overlap_and_a_field(tmp_path):
    points, cells = block_mesh("quad", 2)
    families = (points[:, 0] == 0) + 2 * (points[:, 1] == 0)
    mesh = meshio.Mesh(points, [("quad", cells)], point_data={"point_tags": families, "heat": np.ones(9)})
    mesh.point_tags = {1: ["wall"], 2: ["floor"], 3: ["wall", "floor"]}
    meshio.write(tmp_path / "a.med", mesh)
    domain, (warning,) = opened(tmp_path, (tmp_path / "a.med").read_bytes(), "a.med")
    assert picks(domain, "wall", "xmin") and picks(domain, "floor", "ymin")
    assert "Left out: heat" in warning


def test_several_meshes_are_not_chosen_among(tmp_path):
    (tmp_path / "a.med").write_bytes(BY_GMSH["plate.med"])
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file.copy(next(iter(file["ENS_MAA"].values())), "ENS_MAA/second")
    with pytest.raises(InputError, match=r"holds 2 meshes: .*second"):
        Domain.from_mesh(tmp_path / "a.med")


def test_without_h5py_the_cure_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"a\.med: reading MED files needs h5py\. Run `pip install h5py`"):
        opened(tmp_path, BY_GMSH["plate.med"], "a.med")
