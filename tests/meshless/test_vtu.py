"""VTU files, as meshio and VTK read them."""

import meshio
import numpy as np
import pytest
from continua import block_mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from mesh_files import damaged

from meshless import Ball, Block, Domain, InputError, Region, read_vtu, write_vtu

KINDS = ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"]
# In VTK's order, the corners whose edges from the first span a positive volume.
_AXES = {"line": [1], "triangle": [1, 2], "quad": [1, 3], "tetra": [1, 2, 3], "hexahedron": [1, 3, 4]}


def body(name):
    """Return a body of mixed orientations, and its volume."""
    if name == "cube with a hole":
        region = Region(Block([0, 0, 0], [1, 1, 1]), holes=[Ball([0.5, 0.5, 0.5], 0.2)])
        return Domain.from_region(region, 0.25, rim_spacing=0.1), pytest.approx(0.970, abs=1e-3)
    if name == "slit":
        region = Region(Block([0, 0], [2, 1]), holes=[Block([1, 0], [1, 0.5])])
        return Domain.from_region(region, 0.25), pytest.approx(2, abs=1e-3)
    points, cells = block_mesh(name, 2)
    mirror = np.array([-1, 1, 1])[: points.shape[1]]
    both = np.vstack([points, (points + 2) * mirror]), [(name, np.vstack([cells, cells + len(points)]))]
    return Domain.from_cells(*both), pytest.approx(2)


@pytest.mark.parametrize("name", [*KINDS, "slit", "cube with a hole"])
def test_no_cell_is_inside_out(tmp_path, name):
    domain, _ = body(name)
    write_vtu(tmp_path / "a.vtu", domain, {})
    mesh = meshio.read(tmp_path / "a.vtu")
    for kind, cells in mesh.cells_dict.items():
        corners = mesh.points[cells, : domain.dimension]
        edges = corners[:, _AXES[kind]] - corners[:, :1]
        if kind == "hexahedron":  # one that stands for a wedge or a pyramid has edges of no length
            sides = [[1, 2, 5, 6], [2, 3, 6, 7], [4, 5, 6, 7]]
            edges = corners[:, sides].mean(axis=2) - corners.mean(axis=1, keepdims=True)
        assert (np.linalg.det(edges) > 0).all()


@pytest.mark.long
@pytest.mark.parametrize("name", [*KINDS, "slit", "cube with a hole"])
def test_vtk_finds_the_volume_and_the_fields(tmp_path, name):
    readers = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    domain, volume = body(name)
    write_vtu(tmp_path / "a.vtu", domain, {"déplacement": domain.nodes})
    reader = readers.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    volumes = vtk_to_numpy(grid.GetCellData().GetArray(("Length", "Area", "Volume")[domain.dimension - 1]))
    assert (volumes > 0).all() and volumes.sum() == volume
    field = vtk_to_numpy(grid.GetPointData().GetArray("déplacement"))
    assert np.array_equal(field, vtk_to_numpy(grid.GetPoints().GetData()))


@given(st.text(st.characters(exclude_categories=["C"]), min_size=1), arrays(float, (9, 3)))
def test_any_field_reads_back_to_the_bit(tmp_path_factory, name, values):
    path = tmp_path_factory.getbasetemp() / "a.vtu"
    write_vtu(path, Domain.grid([0, 0], [1, 1], 0.5), {name: values})
    assert read_vtu(path).fields[name].tobytes() == values.tobytes()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("vtu") / "a.vtu"
    domain = Domain.grid([0, 0], [1, 1], 0.5)
    write_vtu(path, domain, {"u": domain.nodes / 3})
    return path, path.read_bytes(), read_vtu(path)


@settings(max_examples=100)
@given(st.data())
def test_a_damaged_file_gives_the_same_data_or_a_refusal(written, data):
    path, content, whole = written
    path.write_bytes(data.draw(damaged(content)))
    try:
        frame = read_vtu(path)
    except InputError as error:
        assert "a.vtu" in str(error)
    else:
        np.testing.assert_equal(tuple(frame), tuple(whole))
