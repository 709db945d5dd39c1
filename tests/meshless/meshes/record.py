"""Write gmsh.zip: small meshes in every form, as Gmsh itself saves them. Needs `pip install gmsh`.

The plate is 2 × 1 and the others 2 × 1 × 1. In all, the group "left" (1) is x = 0, the unnamed group 3 is
x = 2, and the unnamed group 7 is both of those.
"""

import itertools
import tempfile
import zipfile
from pathlib import Path

import gmsh

_DEFAULTS = {"MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0, "SaveParametric": 0, "SaveGroupsOfNodes": 0}
_FORMS = [(1, 0), (2.2, 0), (2.2, 1), (3, 0), (3, 1), (4.0, 0), (4.1, 0), (4.1, 1)]


def set_options(**options):
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def save(path, **options):
    set_options(**_DEFAULTS | options)
    gmsh.write(str(path))


def make(body, order=1):
    """The plate has quadrilaterals and triangles, and extruded it is the brick. The block has pyramids."""
    gmsh.clear()
    model, shapes = gmsh.model, gmsh.model.occ
    dimension = 2 if body == "plate" else 3
    if body == "block":
        shapes.addBox(0, 0, 0, 2, 1, 1)
    else:
        shapes.addRectangle(0, 0, 0, 1, 1)
        shapes.addRectangle(1, 0, 0, 1, 1)
        shapes.removeAllDuplicates()
    if body == "brick":
        shapes.extrude([(2, 1), (2, 2)], 0, 0, 1, numElements=[2], recombine=True)
    shapes.synchronize()
    model.mesh.setRecombine(2, 1)
    left, right = (
        [tag for _, tag in model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dimension - 1)]
        for x in (0, 2)
    )
    model.addPhysicalGroup(dimension - 1, left, 1, "left")
    model.addPhysicalGroup(dimension - 1, left + right, 7)
    model.addPhysicalGroup(dimension - 1, [-tag for tag in right], 3)
    model.addPhysicalGroup(dimension, [tag for _, tag in model.getEntities(dimension)], 3, "Körper")
    set_options(MeshSizeMin=0.7, MeshSizeMax=0.7, ElementOrder=order)
    model.mesh.generate(dimension)


def record(folder):
    for body, order in (("plate", 2), ("plate", 5), ("brick", 1), ("brick", 2), ("block", 1), ("block", 3)):
        set_options(SecondOrderIncomplete=order == 2)
        make(body, order)
        stem = f"{body}-order{order}"
        save(folder / f"{stem}.msh", Binary=order != 2)
        if order <= 2:
            save(folder / f"{stem}.med")
            save(folder / f"{stem}.inp", SaveGroupsOfNodes=1)

    make("plate")
    for (version, binary), whole in itertools.product(_FORMS, (0, 1)):
        name = f"plate-{version}{'-binary' * binary}{'-all' * whole}.msh"
        save(folder / name, MshFileVersion=version, Binary=binary, SaveAll=whole, SaveParametric=1 - whole)
    save(folder / "plate-2.2-plain.msh", MshFileVersion=2.2)
    for suffix in ("inp", "med", "mesh", "su2", "bdf", "vtk"):
        save(folder / f"plate.{suffix}", SaveGroupsOfNodes=suffix == "inp")
    gmsh.model.mesh.partition(2)
    for version, binary in _FORMS[1:]:
        name = f"plate-{version}{'-binary' * binary}-partitioned.msh"
        save(folder / name, MshFileVersion=version, Binary=binary, SaveAll=version >= 4)
    save(folder / "piece.msh", PartitionSplitMeshFiles=1)


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    set_options(PartitionCreateGhostCells=1)
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        with zipfile.ZipFile(Path(__file__).with_name("gmsh.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path(scratch).iterdir()):
                # An Abaqus deck's heading names the file's folder.
                archive.writestr(path.name, path.read_bytes().replace(scratch.encode() + b"/", b""))
