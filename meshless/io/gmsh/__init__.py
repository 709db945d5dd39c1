"""Gmsh's MSH files: versions 1 to 4.1, as text or binary."""

from meshless.io.gmsh.reader import read_gmsh
from meshless.io.gmsh.sections import is_gmsh

__all__ = ["is_gmsh", "read_gmsh"]
