"""Where the atoms are, where the continuum is, and how they share the overlap."""

from collections.abc import Sequence

import numpy as np

from _groundwork.arrays import Bools, Floats
from _groundwork.errors import InputError, place
from _groundwork.regions import Block, Region, Shape
from atomistic import Box
from coupling.geometry.blending import Blend
from coupling.geometry.cells import Blob
from coupling.geometry.outline import MeshOutline, Outline
from coupling.geometry.surface import Patches, patches_of
from meshless import Domain

DEFAULT_OVERLAP = 8
"""In node spacings."""


class Layout:
    """The atoms' region and the continuum's. Across their overlap

        s = d_a / (d_a + d_c)

    runs from 0 to 1, with d_a and d_c the distances to the purely atomistic and the purely continuum zone.
    The first is where the continuum's region is not. Atoms that lie wholly within that region, or all
    atoms if `overlap` is given, are purely atomistic from `overlap` inside their edge.

    Beside a continuum that is one block, the body is the union of both regions. Any other continuum, a mesh
    among them, is the whole body. A hole in the atoms' region is a void, and goes on in the continuum. So is
    a hole in the continuum, unless atoms fill it and reach past its rim. `slits` part the continuum and
    remove no atom.
    """

    def __init__(
        self,
        atoms: Region,
        continuum: Region | Domain,
        *,
        box: Box | None,
        overlap: float | None,
        blend: Blend,
        atom_spacing: float,
        node_spacing: float,
        slits: Sequence[Block] = (),
        usual_overlap: float | None = None,
    ) -> None:
        if overlap is not None and not 0 < overlap < np.inf:
            raise InputError(f"coupling.overlap: must be a positive number, not {overlap}.")
        self.mesh = continuum if isinstance(continuum, Domain) else None
        if isinstance(continuum, Domain):
            continuum = Region(Block(continuum.lo, continuum.hi))
        self.slack = 0.999 * atom_spacing
        """Faces closer than this are one face of the body."""
        self.box = box
        self.blend = blend
        self.periodic = np.zeros(len(atoms.lo), dtype=bool) if box is None else box.periodic
        if box is not None:
            atoms, continuum = (each.in_slab(box.lo, box.hi, box.periodic) for each in (atoms, continuum))
        self.continuum = continuum
        self._is_block = self.mesh is None and [type(shape) for shape in continuum.shapes] == [Block]
        self.tolerance = min(max(atoms.tolerance, continuum.tolerance), 1e-5 * atom_spacing)
        self._far = 1e3 * float(
            np.max(np.maximum(atoms.hi, continuum.hi) - np.minimum(atoms.lo, continuum.lo))
        )

        self.atoms = self._flush_region(atoms)
        voids = [hole for hole in continuum.holes if not self._is_filled(hole)]
        self.continuum = Region(
            *continuum.shapes, holes=[each for each in continuum.holes if each not in voids]
        )
        self.atoms = Region(
            *self.atoms.shapes, holes=[*self.atoms.holes, *voids], periodic=self.atoms.periodic
        )
        shapes = [*continuum.shapes, *(shape for shape in self.atoms.shapes if not self._is_clipped(shape))]
        if self.mesh is None:
            self.outline = Outline(shapes, self.atoms.holes, slits, self.periodic, self.tolerance)
        else:
            self.outline = MeshOutline(self.mesh, self.atoms.holes, self.tolerance)
        self.lo = self.outline.lo
        self.hi = self.outline.hi
        self._check_box()
        self._check_cover()
        usual_overlap = usual_overlap or DEFAULT_OVERLAP * node_spacing
        self.widths = [
            shape.width if isinstance(shape, Blob) else overlap or self._default_width(shape, usual_overlap)
            for shape in self.atoms.shapes
        ]
        self.cuts = [*filter(self._reaches_continuum, self.atoms.holes), *slits]
        """The voids and the slits that the continuum has too."""
        if self.cuts and self.mesh is not None:
            raise InputError(
                f"A void or a crack reaches the mesh at {place(_centre(self.cuts[0])[0])}. "
                "Mesh it too, or keep it among the free atoms."
            )
        if overlap is not None:
            self._check_overlap(overlap)

    def distances(self, points: Floats) -> tuple[Floats, Floats]:
        """Return s (n,) and the overlap's width d_a + d_c (n,) at the points (n, d)."""
        least, widths = np.ones(len(points)), np.full(len(points), np.inf)
        for shape, most in zip(self.atoms.shapes, self.widths, strict=True):
            to_continuum = self._to_continuum(shape, points)
            to_atoms = np.minimum(self._to_atoms(shape, points), most - to_continuum)
            width = np.maximum(to_atoms + to_continuum, self.tolerance)
            s = np.where(to_atoms > self.tolerance, np.minimum(to_atoms / width, 1.0), 0.0)
            nearer = (to_continuum >= -self.tolerance) & (s <= least)
            least[nearer], widths[nearer] = s[nearer], width[nearer]
        return least, widths

    def weight(self, points: Floats) -> Floats:
        """Return α (n,), the continuum's share."""
        return self.share_at(self.distances(points)[0])

    def share_at(self, s: Floats) -> Floats:
        """Return α (n,) at the positions s (n,) in the overlap."""
        return np.where(s <= 0, 0.0, np.where(s >= 1, 1.0, np.clip(self.blend(s), 0, 1)))

    def near_overlap(self, points: Floats, distance: float) -> Bools:
        """Return which points (n,) may have continuum within this distance."""
        depths = [
            np.maximum(-self._to_atoms(shape, points), self._to_continuum(shape, points) - most)
            for shape, most in zip(self.atoms.shapes, self.widths, strict=True)
        ]
        inside = [self._to_continuum(shape, points) > distance for shape in self.atoms.shapes]
        return ~np.any((np.array(depths) > distance) & inside, axis=0)

    def distance_from_atoms(self, points: Floats) -> Floats:
        """Return how far (n,) the points lie outside the atoms' region."""
        return np.maximum(-Region(*self.atoms.shapes).depth(points), 0)

    def wrap(self, points: Floats) -> Floats:
        return points if self.box is None else self.box.wrap(points)

    def needs_cells(self, lo: Floats, hi: Floats) -> Bools:
        """Return which of the cells with these corners (c, d) hold any continuum."""
        d = lo.shape[1]
        probes = [*np.indices((2,) * d).reshape(d, -1).T, np.full(d, 0.5)]
        return np.any([self.distances(lo + probe * (hi - lo))[0] > 0 for probe in probes], axis=0)

    def in_body(self, points: Floats) -> Bools:
        """Return which points (n,) lie in the body: in either region, and in no void."""
        return self.outline.contains(points)

    def is_buried(self, points: Floats, depth: float) -> Bools:
        """Return which points (n,) have the body so far round them, along each axis."""
        steps = depth * np.eye(points.shape[1])
        return np.all([self.in_body(self.wrap(points + step)) for step in (*steps, *-steps)], axis=0)

    def has_atom(self, points: Floats) -> Bools:
        """Return which points (n,) of the body lie in the atoms' region."""
        inside = self.atoms.contains(points)
        if any(map(self._is_clipped, self.atoms.shapes)):
            inside[inside] = self.in_body(points[inside])
        return inside

    def surface(self, size: float, window: Block | None = None) -> Patches:
        """Return the body's surface, the walls of its voids included, or the part of it in a `window`."""
        return self.outline.surface(size, window)

    def interface_axes(self) -> list[int]:
        """Return the axes along which waves leave the first region of atoms."""
        return np.flatnonzero(np.any(self._sticks_out(self.continuum, self.atoms.shapes[0]), axis=0)).tolist()

    def _flush_region(self, atoms: Region) -> Region:
        """Return the region with its blocks made flush. A notch in a side that moves stays open."""
        shapes = [self._made_flush(shape) for shape in atoms.shapes]
        holes = list(atoms.holes)
        margin = atoms.tolerance
        for before, after in zip(atoms.shapes, shapes, strict=True):
            for k, hole in enumerate(holes):
                if type(hole) is Block and np.all((hole.lo < before.hi) & (hole.hi > before.lo)):
                    lo = np.where(hole.lo <= before.lo + margin, np.minimum(hole.lo, after.lo), hole.lo)
                    hi = np.where(hole.hi >= before.hi - margin, np.maximum(hole.hi, after.hi), hole.hi)
                    holes[k] = Block(lo, hi)
        spans = ~np.any(self._sticks_out(self.continuum, atoms), axis=0)
        return Region(*shapes, holes=holes, periodic=self.periodic & spans)

    def _made_flush(self, shape: Shape) -> Shape:
        """Extend a block over a sliver of continuum that is thinner than an atom."""
        if not isinstance(shape, Block):
            return shape
        (lo, hi), (low, high) = (
            (self.continuum.lo, self.continuum.hi),
            self._sticks_out(self.continuum, shape),
        )
        return Block(
            np.where(low, shape.lo, np.minimum(shape.lo, lo)),
            np.where(high, shape.hi, np.maximum(shape.hi, hi)),
        )

    def _sticks_out(self, one: Shape | Region, other: Shape | Region) -> tuple[Bools, Bools]:
        """Return along which axes `one` reaches past the low faces of `other`, and past the high ones."""
        return one.lo < other.lo - self.slack, one.hi > other.hi + self.slack

    def _depth_from_faces(self, points: Floats, block: Shape | Region, beyond: Shape | Region) -> Floats:
        """Return the depth in `block`, from those faces only that `beyond` reaches past."""
        low, high = self._sticks_out(beyond, block)
        depths = np.full(len(points), self._far)
        for axis in np.flatnonzero(low):
            np.minimum(depths, points[:, axis] - block.lo[axis], out=depths)
        for axis in np.flatnonzero(high):
            np.minimum(depths, block.hi[axis] - points[:, axis], out=depths)
        return depths

    def _to_continuum(self, shape: Shape, points: Floats) -> Floats:
        if not isinstance(shape, Block):
            return shape.depth(points)
        return self._depth_from_faces(points, shape, self.continuum)

    def _to_atoms(self, shape: Shape, points: Floats) -> Floats:
        to_holes = (-hole.depth(points) for hole in self._holes_under(shape))
        faces = (
            self.continuum if self._is_clipped(shape) else shape
        )  # the continuum never reaches past itself
        return np.min([self._depth_from_faces(points, self.continuum, faces), *to_holes], axis=0)

    def _holes_under(self, shape: Shape) -> list[Shape]:
        holes = () if isinstance(shape, Blob) else self.continuum.holes
        return [hole for hole in holes if self._to_continuum(shape, _centre(hole))[0] > 0]

    def _default_width(self, shape: Shape, usual: float) -> float:
        if self._adds_to_the_body(shape):
            return np.inf
        corners = np.array([shape.lo, shape.hi])
        probes = np.stack(np.meshgrid(*np.vstack([corners, _centre(shape)]).T), axis=-1).reshape(
            -1, len(shape.lo)
        )
        return min(usual, float(self._to_continuum(shape, probes).max()) * 2 / 3)

    def _check_cover(self) -> None:
        continuum = self.continuum
        for shape in self.atoms.shapes:
            if isinstance(shape, Block) and not np.any(self._sticks_out(continuum, shape)):
                raise InputError(
                    "continuum.region: lies wholly among the atoms. Extend it past atoms.region."
                )
        common = [np.minimum(s.hi, continuum.hi) - np.maximum(s.lo, continuum.lo) for s in self.atoms.shapes]
        if not any(np.all(sides > self.tolerance) for sides in common):
            raise InputError(
                "There is no overlap: "
                f"atoms.region runs from {place(self.atoms.lo)} to {place(self.atoms.hi)} "
                f"and continuum.region from {place(continuum.lo)} to {place(continuum.hi)}. "
                f"Extend one into the other, by about {DEFAULT_OVERLAP} node spacings."
            )

    @property
    def _plain_shapes(self) -> list[Shape]:
        return [shape for shape in self.atoms.shapes if not isinstance(shape, Blob)]

    @property
    def needed_shapes(self) -> list[Shape]:
        """The shapes of atoms that reach past the continuum. Without them the body would be another."""
        return [shape for shape in self._plain_shapes if self._adds_to_the_body(shape)]

    def _adds_to_the_body(self, shape: Shape) -> bool:
        sticks_out = np.any(self._sticks_out(shape, self.continuum)) and not self._is_clipped(shape)
        return bool(self._holes_under(shape) or sticks_out)

    def _is_clipped(self, shape: Shape) -> bool:
        """Whether a shape of atoms ends where the continuum's region does, rather than adding to the body."""
        return not self._is_block or isinstance(shape, Blob)

    def _is_filled(self, hole: Shape) -> bool:
        """Whether atoms fill a hole in the continuum and reach past its rim. Any other hole is a void."""
        rim = patches_of(hole, float(np.max(hole.hi - hole.lo)) / 50).points
        rim = rim[Region(*self.continuum.shapes).depth(rim) > self.tolerance]
        return any(np.all(self._to_continuum(shape, rim) > self.slack) for shape in self._plain_shapes)

    def _check_overlap(self, overlap: float) -> None:
        """Where the regions' own shapes bound the overlap, a wider one cannot be had."""
        widest = 0.0
        for shape in self._plain_shapes:
            rim = patches_of(shape, float(np.max(shape.hi - shape.lo)) / 50).points
            rim = rim[np.abs(self._to_continuum(shape, rim)) <= self.tolerance]
            widest = max(widest, self._to_atoms(shape, rim).max(initial=0.0))
        if self._plain_shapes and overlap > widest + self.slack:
            raise InputError(
                f"coupling.overlap: is {overlap:g}, and the regions share only {widest:.6g}. "
                "Lower it, or extend one region into the other."
            )

    def _reaches_continuum(self, hole: Shape) -> bool:
        rim = patches_of(hole, max(self.slack / 2, float(np.max(hole.hi - hole.lo)) / 500)).points
        return bool((self.distances(rim[self.continuum.contains(rim)])[0] > 0).any())

    def _check_box(self) -> None:
        if self.box is None:
            return
        for axis in np.flatnonzero(self.periodic):
            ends = np.array([self.box.lo[axis], self.box.hi[axis]])
            spans = np.allclose(
                [self.continuum.lo[axis], self.continuum.hi[axis]], ends, rtol=0, atol=self.tolerance
            )
            for shape in self._plain_shapes:
                gaps = np.array([shape.lo[axis] - ends[0], ends[1] - shape.hi[axis]])
                flush = gaps < self.slack
                if not spans or flush[0] != flush[1] or gaps.min() < -self.tolerance:
                    raise InputError(
                        f"box.periodic: along {'xyz'[axis]}, continuum.region must span the box, {ends[0]:g} "
                        f"to {ends[1]:g}, and atoms.region must span it too or keep clear of both ends. "
                        "Change the regions, or leave that axis open."
                    )


def _centre(shape: Shape) -> Floats:
    return ((shape.lo + shape.hi) / 2)[None]
