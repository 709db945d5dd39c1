"""Mesh files for the tests: those that Gmsh saved, and decks as Abaqus/CAE writes them."""

import warnings
import zipfile
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from meshless import Domain

with zipfile.ZipFile(Path(__file__).parents[1] / "meshless" / "meshes" / "gmsh.zip") as archive:
    BY_GMSH = {name: archive.read(name) for name in archive.namelist()}
    """See record.py beside the archive for what they hold."""


def opened(folder, content, name):
    """Return the body in a file with this content, and the warnings that reading it gave."""
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return Domain.from_mesh(folder / name), [str(each.message) for each in caught]


def volume(domain):
    return domain.mesh.cell_points(2)[1].sum()


def picks(domain, group, *sides):
    """Whether a group holds the facets of these sides of the bounding box, and no others."""
    wanted = np.any([domain.groups[side] for side in sides], axis=0)
    return np.array_equal(domain.select(group), wanted)


def part(name="P", element="CPS4", start=0.0, length=2.0, more=""):
    """A plate of 4 × 2 elements, whose 15 nodes count along x first. It is 1 high."""
    nodes = [f"{k + 1:7}, {start + length * (k % 5) / 4:12}, {k // 5 / 2:12}" for k in range(15)]
    firsts = [1, 2, 3, 4, 6, 7, 8, 9]
    elements = [f"{k}, {n}, {n + 1}, {n + 6}, {n + 5}" for k, n in enumerate(firsts, start=1)]
    lines = [f"*Part, name={name}", "*Node", *nodes, f"*Element, type={element}", *elements, more]
    return "\n".join([*lines, "*End Part", "**", ""])


def instance(name="P-1", of="P", *placing):
    return "\n".join([f"*Instance, name={name}, part={of}", *placing, "*End Instance", ""])


def deck(parts, assembly, model=""):
    heading = "*Heading\n** Job name: Job-1\n*Preprint, echo=NO, model=NO\n"
    return f"{heading}{parts}*Assembly, name=Assembly\n{assembly}\n*End Assembly\n{model}"


ENDS = """*Nset, nset=left, instance=P-1, generate
 1, 11, 5
*Nset, nset=right, instance=P-1
 5, 10, 15,
"""


@st.composite
def damaged(draw, content):
    """The content cut short, or with a few bytes replaced."""
    at = draw(st.integers(0, len(content) - 1))
    if draw(st.booleans()):
        return content[:at]
    patch = st.sampled_from([b"", b"9", b"-", b",", b"\n", b"*", b"e99", b"nan"]) | st.binary(max_size=3)
    return content[:at] + draw(patch) + content[at + draw(st.integers(0, 8)) :]
