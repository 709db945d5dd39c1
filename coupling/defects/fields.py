"""The elastic field of a body's dislocations, loops and cracks."""

from collections.abc import Callable, Iterable
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import as_points, number, one_or_more
from _groundwork.errors import InputError, place, prefixed, warn
from _groundwork.regions import Block, Region, Shape
from atomistic import Atoms, Box
from coupling.defects.kinds import Crack, Dislocation, Loop, in_the_plane
from coupling.defects.lines import Line, Lines
from coupling.defects.loops import LoopField
from coupling.defects.placing import crystals_at, placed_line
from coupling.defects.rows import Layers, require_rows, rows_of
from coupling.defects.stroh import Stroh
from coupling.defects.wakes import Wakes
from coupling.material.crystal import Crystal
from coupling.structure.sites import Structure

_MIRRORED = 1e-2  # of a crack's opening: the most by which its two sides' fields may part ahead of it

Placed = Dislocation | Loop | Crack


class DefectField:
    """The displacement that dislocations, loops and cracks give a crystal, by anisotropic linear elasticity.

    `field(points, t)` returns it. A dislocation's field is that at the place where the atom ends up,
    x = X + u(x), since only then does the lattice close across the cut.

    In a `Polycrystal`, a defect has the field of the grain that it lies in. A crack along a boundary has each
    grain's own on its side, which is exact if the two mirror each other.

    box: the field repeats as this does. Dislocations then glide along x, and bring their own `atoms`.
    origin: a site of a lone crystal's lattice.

    >>> import atomistic as md
    >>> crystal = Crystal(md.Lattice("triangular", 1.0), md.Springs(1.0, 1.0))
    >>> field = DefectField(crystal, Dislocation(burgers=[1, 0], at=[0.0, 0.4]))
    >>> above, below = field([[-500.0, 0.401], [-499.0, 0.399]])
    >>> print((above - below).round(3) + 0.0)
    [1. 0.]
    """

    def __init__(
        self,
        crystal: Crystal | Structure,
        defects: Placed | Iterable[Placed],
        *,
        box: Box | None = None,
        origin: ArrayLike | None = None,
    ) -> None:
        if isinstance(crystal, Crystal):
            crystal = Structure(
                crystal, np.zeros(crystal.dimension) if origin is None else np.array(origin, float)
            )
        self._structure: Structure = crystal
        self.crystal, self._box = crystal.crystal, box
        given = one_or_more(defects, Placed, "A defect", "Dislocation(burgers, at)")  # type: ignore[arg-type]
        if given and self.crystal.dimension == 1:
            raise InputError(f"{_label(given[0])}: a chain has no dislocations and no cracks. Use 2D or 3D.")
        self.defects = [each for each in given if not isinstance(each, Loop)]
        """The straight ones."""
        self.labels = list(map(_label, self.defects))
        self.cracks = [each for each in self.defects if isinstance(each, Crack)]
        self.varies = any(callable(crack.intensity) for crack in self.cracks)
        self.places = np.zeros((len(self.defects), 2))
        """Where each line or tip meets the plane xy."""
        self._sides: list[tuple[Stroh, Stroh, Floats]] = []  # below each crack and above it, and its traction
        self._widths: list[float] = []
        self._loops: dict[str, LoopField] = {}
        lines = {}
        for number_, (label, defect) in enumerate(zip(self.labels, self.defects, strict=True)):
            with prefixed(label):
                self.places[number_] = at = in_the_plane(
                    defect.tip if isinstance(defect, Crack) else defect.at
                )
                if isinstance(defect, Dislocation):
                    lines[number_] = placed_line(defect, at, self._structure)
                else:
                    self._add_crack(defect, at, label)
        for loop in (each for each in given if isinstance(each, Loop)):
            with prefixed(label := loop.name or f"Loop {len(self._loops) + 1}"):
                self._loops[label] = LoopField(loop, self._structure, box)
        self.tips = self.places[[isinstance(each, Crack) for each in self.defects]]
        self.burgers: list[Floats] = [each.burgers for part in (lines, self._loops) for each in part.values()]
        """Each dislocation's Burgers vector, in the body's axes. The loops' come last."""
        self._placed = self._field_of(list(lines.values()), [self.labels[k] for k in lines])
        self._lines = self._placed
        self._wakes = self._first_wakes = Wakes.of(
            list(lines.values()), self.tips[np.equal(self._widths, 0)], self.crystal.dimension
        )

    def __repr__(self) -> str:
        return f"<DefectField of {len(self.burgers)} dislocation(s) and {len(self.cracks)} crack(s)>"

    def __bool__(self) -> bool:
        return bool(self.defects or self._loops)

    def __call__(self, points: ArrayLike, time: float = 0.0) -> Floats:
        """Return the displacements (n, d) of the sites (n, d)."""
        return self.on(as_points("points", points, self.crystal.dimension))(time)

    def on(self, points: Floats) -> Callable[[float], Floats]:
        """Return the sites' displacements as a function of the time, which is then quick to call."""
        slip = self._slip_of(self._placed, points)
        opening = self.opening.on(points)
        return lambda time: slip + opening(time)

    def atoms(self, region: Region | Shape) -> Atoms:
        """Return the atoms in a region, at their sites. The defects add some, or take some out."""
        region, box = region if isinstance(region, Region) else Region(region), self._box
        region = region.in_slab(box.lo, box.hi, box.periodic) if box else region
        spans = (
            box.periodic & (region.hi - region.lo > box.lengths * (1 - 1e-9)) if box else region.lo > np.inf
        )
        sites = self._structure.between(region.lo, region.hi, spans)
        region = Region(*region.shapes, holes=[*region.holes, *self._slots(region)], periodic=spans)
        return self._with_loops(self._structure.atoms_at(sites[region.contains(sites)], box))

    @property
    def changes_atoms(self) -> bool:
        """Whether its `atoms` are other than the crystal's."""
        return isinstance(self._structure, Layers) or bool(self._loops) or any(self._widths)

    @property
    def opening(self) -> "_Remainder":
        """The cracks' part alone."""
        return _Remainder(self, is_whole=False)

    def slip(self, points: Floats) -> Floats:
        """Return the dislocations' part (n, d) alone. It follows the wakes of a moving region."""
        return self._slip_of(self._lines, points) @ self._wakes.stretch.T

    def slip_gradient(self, points: Floats) -> Floats:
        """Return the elastic ∂u/∂X (n, d, d) of `slip`, away from the cores."""
        parts = (each.gradient(points) for each in (self._lines, *self._loops.values()) if each)
        return self._wakes.stretch @ sum(parts, np.zeros((*points.shape, points.shape[1])))

    def unit_openings(self, points: Floats) -> list[Floats]:
        """Return each crack's displacements (n, d) for K = 1."""
        openings = []
        for tip, (below, above, traction) in zip(self.tips, self._sides, strict=True):
            arms = points[:, :2] - tip
            upper = _opened(above, traction, arms)
            lower = upper if below is above else _opened(below, traction, arms)
            openings.append(np.where(arms[:, 1:] > 0, upper, lower))
        return openings

    def are_parted(self, first: Floats, second: Floats) -> Bools:
        """Return which pairs of sites (n, d) have a crack between them."""
        return self._wakes.are_parted(first, second)

    def require_room(self, sites: Floats, box: Box | None) -> None:
        """Refuse a defect that the atoms at these sites (n, d), in this box, cannot hold."""
        from scipy.spatial import KDTree

        spacing = self.crystal.lattice.spacing
        repeats = isinstance(self._structure, Layers)
        for label, defect, at in zip(self.labels, self.defects, self.places, strict=True):
            if box is not None and box.periodic[:2].any() and (isinstance(defect, Crack) or not repeats):
                raise InputError(
                    f"{label}: its field does not repeat along x or y, and the box is periodic along "
                    f"{'xy'[box.periodic.argmax()]}. Open that axis, and hold the boundary."
                )
            if np.linalg.norm(sites[:, :2] - at, axis=1).min() > 1.5 * spacing:
                raise InputError(f"{label}: {place(at)} lies outside the atoms. Move it among them.")
        heights = np.unique(sites[:, 1].round(9)) if self.cracks and self.crystal.has_lattice else np.zeros(0)
        for crack, (_, y), width in zip(self.cracks, self.tips, self._widths, strict=True):
            if not width and np.any(np.abs(heights - y) < 0.05 * spacing):
                above = heights[heights > y + 0.05 * spacing][:1]
                hint = f", as at y = {(y + above[0]) / 2:.4g}" if len(above) else ""
                raise InputError(
                    f"{_label(crack)}: its plane passes through atoms. Put the tip between two planes{hint}."
                )
        for label, loop in self._loops.items():
            if KDTree(sites).query(box.wrap(loop.rim) if box else loop.rim)[0].max() > 2.5 * spacing:
                raise InputError(f"{label}: its line leaves the atoms. Move it, or make it smaller.")

    # What a coupled body asks

    @property
    def _slips(self) -> bool:
        """Whether `slip` is anything but 0."""
        return bool(self._lines or self._loops)

    @property
    def _has_moved(self) -> bool:
        """Whether `slip` is no longer that of the dislocations as they were placed."""
        return self._lines is not self._placed

    @property
    def _slits(self) -> Floats:
        """The faces (m, 3) of the sharp cracks. Each runs from one x to another, at a height y."""
        return self._wakes.slits

    @property
    def _remainder(self) -> "_Remainder | None":
        """What the continuum's supports count from: the field as it was placed, less `slip`."""
        return _Remainder(self, is_whole=True) if self.cracks or self._has_moved else None

    def _after(self, wakes: Wakes) -> "DefectField":
        """Return the field whose `slip` and slits are those of these wakes."""
        field = copy(self)
        field._wakes = wakes
        if not wakes.slips_like(self._first_wakes):
            places, burgers = wakes.ends
            crystals = self._crystals_at(places)
            strohs = {id(each): Stroh(each.tangent) for each in self._structure.crystals}
            lines = [
                Line(at, vector, np.eye(2)[0], strohs[id(own)])
                for at, vector, own in zip(places, burgers, crystals, strict=True)
            ]
            field._lines = Lines(lines, wakes.shifts, dimension=self.crystal.dimension)
        return field

    def _slots(self, body: Region | Shape) -> list[Block]:
        """Return the voids that the cracks cut from a body."""
        margin = self.crystal.lattice.spacing
        return [
            Block([body.lo[0] - margin, y - width / 2, *body.lo[2:]], [x, y + width / 2, *body.hi[2:]])
            for (x, y), width in zip(self.tips, self._widths, strict=True)
            if width
        ]

    def _with_loops(self, atoms: Atoms) -> Atoms:
        for loop in self._loops.values():
            atoms = loop.changed(atoms, self._structure)
        return atoms

    def _driving(self, sites: Floats, moved: Floats, time: float) -> dict[str, float]:
        """Return the first crack's intensity, or else the shear stress that drives the first dislocation.

        That is of the uniform strain which best fits what the displacements (n, d) add to the field.
        """
        if self.cracks:
            return {"intensity": self.cracks[0].at_time(time)}
        gradient = np.zeros((sites.shape[1],) * 2)
        arms = sites[:, :2] - sites[:, :2].mean(axis=0)
        gradient[:, :2] = np.linalg.lstsq(arms, moved - self(sites, time))[0].T
        burgers = self.burgers[0]
        pull = (burgers @ np.tensordot(self.crystal.tangent, gradient, 2))[:2] / np.linalg.norm(burgers)
        across = np.array([-burgers[1], burgers[0]])  # the glide plane's normal, unless it is a screw
        return {
            "stress": float(
                abs(pull @ across) / np.linalg.norm(across) if across.any() else np.linalg.norm(pull)
            )
        }

    def _crystals_at(self, places: Floats) -> list[Crystal]:
        """Return those at the places (k, 2) in the plane xy."""
        return crystals_at(self._structure, places)

    def _slip_of(self, lines: Lines | None, points: Floats) -> Floats:
        return sum((each(points) for each in (lines, *self._loops.values()) if each), np.zeros(points.shape))

    def _field_of(self, lines: list[Line], labels: list[str]) -> Lines | None:
        box, structure = self._box, self._structure
        if not (lines and box and box.periodic[:2].any()):
            return Lines(lines) if lines else None
        require_rows(lines, labels, box)
        if len(structure.crystals) > 1 or structure.has_given_atoms:
            raise InputError(
                f"{labels[0]}: in a box that repeats along x, a dislocation needs one crystal that is built "
                "from its lattice. Open that axis, or give the atoms with the dislocation in them."
            )
        self._structure = layers = Layers(self.crystal, structure.origin, box, lines)
        return rows_of(lines, layers)

    def _add_crack(self, crack: Crack, tip: Floats, label: str) -> None:
        traction = crack._traction(self.crystal.dimension)
        self._sides.append((*self._beside(tip, traction, label), traction))
        usual = 0.0 if traction[1] else self.crystal.reach
        self._widths.append(usual if crack.width is None else crack.width and number(crack.width, "width"))

    def _beside(self, tip: Floats, traction: Floats, label: str) -> tuple[Stroh, Stroh]:
        aside = np.outer([-2, 0, 2], [0, self.crystal.lattice.spacing])
        lower, own, upper = self._crystals_at(tip + aside)
        if lower is not upper:
            below, above = Stroh(lower.tangent), Stroh(upper.tangent)
            ahead, behind = np.array([[1.0, 0.0]]), np.array([[-1.0, 1e-9]])
            jump = _opened(above, traction, ahead) - _opened(below, traction, ahead)
            if np.abs(jump).max() < _MIRRORED * np.abs(_opened(above, traction, behind)).max():
                return below, above
        if len(self._structure.crystals) > 1:
            warn(
                f"{label}: the field of its intensity is that of the crystal at its tip, and the body has "
                "others. So the intensity only measures the load, and is not the one at the tip."
            )
        return (Stroh(own.tangent),) * 2


class _Remainder:
    """The cracks' field. If it `is_whole`, it has what the dislocations' has lost by their moves too."""

    def __init__(self, field: DefectField, is_whole: bool) -> None:
        self._field = field
        self._has_moved = is_whole and field._has_moved
        self.varies = field.varies

    def on(self, points: Floats) -> Callable[[float], Floats]:
        field = self._field
        pairs = list(zip(field.cracks, field.unit_openings(points), strict=True))
        steady = field._slip_of(field._placed, points) - field.slip(points) if self._has_moved else 0 * points
        return lambda time: sum((crack.at_time(time) * unit for crack, unit in pairs), steady)


def _label(defect: Placed) -> str:
    return defect.name or type(defect).__name__


def _opened(stroh: Stroh, traction: Floats, arms: Floats) -> Floats:
    """Return the displacements (n, d) at these `arms` (n, 2) from a tip with K = 1."""
    return stroh.field(stroh.crack(traction) * np.sqrt(stroh.variables(arms)))
