"""The elastic fields of straight dislocations and cracks along z."""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Bools, Floats
from _groundwork.checks import as_points, one_or_more
from _groundwork.errors import InputError, place, prefixed, warn
from atomistic import Box
from atomistic.structure.miller import indices_of
from coupling.defects.stroh import Complexes, Stroh
from coupling.material.crystal import Crystal
from coupling.structure.sites import Structure

_ASIDE = 1e-6  # of the spacing: a cut that is given on a plane of atoms passes just beside it

_MOST_ROUNDS = 30
_MIRRORED = 1e-2  # of a crack's opening: the most by which its two sides' fields may part ahead of it


@dataclass(frozen=True, eq=False)
class Dislocation:
    """A straight dislocation along z, through the point `at` = (x, y).

    Once round it, anticlockwise, the displacement gains `burgers`, which is given in the edges of the
    lattice's conventional cell; see `Lattice.translation`. The displacement jumps on a cut that runs towards
    −x. If the Burgers vector has a part along y, the cut lies in its glide plane instead, so that no atom
    need be added or removed.
    """

    burgers: ArrayLike | str
    at: ArrayLike
    _: KW_ONLY
    name: str = ""


@dataclass(frozen=True, eq=False)
class Crack:
    """A crack along z, open towards −x from its `tip` = (x, y).

    `intensity` is the mode I stress intensity K: a number, or a function of the time. Its unit is that of a
    stress times the root of a length. In `metal` units, 1 eV/Å^2.5 is 1.602 MPa √m.
    """

    tip: ArrayLike
    intensity: float | Callable[[float], float]
    _: KW_ONLY
    name: str = ""

    def at_time(self, time: float) -> float:
        """Return K."""
        value = float(self.intensity(time) if callable(self.intensity) else self.intensity)
        if not 0 <= value < np.inf:
            raise InputError(
                f"{self.name or 'Crack'}: the intensity is {value:g} at t = {time:g}. It must be 0 or more, "
                "since the faces cannot pass through each other."
            )
        return value


class _Line(NamedTuple):
    """A dislocation's place (2,), its q (c,), and z (c,) one Burgers vector away, opposite its cut."""

    at: Floats
    strengths: Complexes
    ahead: Complexes
    length: float
    stroh: Stroh


class DefectField:
    """The displacement that dislocations and cracks give a crystal, by anisotropic linear elasticity.

    `field(points, t)` returns it. A dislocation's field is that at the place where the atom ends up,
    x = X + u(x), since only then does the lattice close across the cut.

    In a `Polycrystal`, a defect has the field of the grain that it lies in. A crack along a boundary has each
    grain's own on its side, which is exact if the two mirror each other.

    >>> import atomistic as md
    >>> crystal = Crystal(md.Lattice("triangular", 1.0), md.Springs(1.0, 1.0))
    >>> field = DefectField(crystal, Dislocation(burgers=[1, 0], at=[0.0, 0.4]))
    >>> above, below = field([[-500.0, 0.401], [-499.0, 0.399]])
    >>> print((above - below).round(3) + 0.0)
    [1. 0.]
    """

    def __init__(
        self, crystal: Crystal | Structure, defects: Dislocation | Crack | Iterable[Dislocation | Crack]
    ) -> None:
        self._structure = (
            crystal if isinstance(crystal, Structure) else Structure(crystal, np.zeros(crystal.dimension))
        )
        self.crystal = crystal = self._structure.crystal
        self.defects = one_or_more(defects, Dislocation | Crack, "A defect", "Dislocation(burgers, at)")  # type: ignore[arg-type]
        self.labels = [each.name or type(each).__name__ for each in self.defects]
        self.cracks = [each for each in self.defects if isinstance(each, Crack)]
        self.varies = any(callable(crack.intensity) for crack in self.cracks)
        self.places = np.zeros((len(self.defects), 2))
        """Where each line or tip meets the plane xy."""
        self.burgers: list[Floats] = []
        """Each dislocation's Burgers vector, in the body's axes."""
        self._lines: list[_Line] = []
        if self.defects and crystal.dimension == 1:
            raise InputError(f"{self.labels[0]}: a chain has no dislocations and no cracks. Use 2D or 3D.")
        self._sides: list[tuple[Stroh, Stroh]] = []  # below each crack and above it
        for label, defect, at in zip(self.labels, self.defects, self.places, strict=True):
            with prefixed(label):
                at[:] = _in_the_plane(defect.tip if isinstance(defect, Crack) else defect.at)
                if isinstance(defect, Dislocation):
                    self._lines.append(self._line(defect, at))
                else:
                    self._sides.append(self._beside(at, label))
        self.tips = self.places[[isinstance(each, Crack) for each in self.defects]]
        # Each line is carried along by the fields of the others.
        self._carried = [
            sum(
                (self._plain(other, line.at[None])[0, :2] for other in self._lines if other is not line),
                np.zeros(2),
            )
            for line in self._lines
        ]

    def __repr__(self) -> str:
        return f"<DefectField of {len(self._lines)} dislocation(s) and {len(self.cracks)} crack(s)>"

    def __bool__(self) -> bool:
        return bool(self.defects)

    def __call__(self, points: ArrayLike, time: float = 0.0) -> Floats:
        """Return the displacements (n, d) of the sites (n, d)."""
        return self.on(as_points("points", points, self.crystal.dimension))(time)

    def on(self, points: Floats) -> Callable[[float], Floats]:
        """Return the sites' displacements as a function of the time, which is then quick to call."""
        slip = self.slip(points)
        opening = self.opening.on(points)
        return lambda time: slip + opening(time)

    @property
    def opening(self) -> "_Opening":
        """The cracks' part alone."""
        return _Opening(self)

    def slip(self, points: Floats) -> Floats:
        """Return the dislocations' part (n, d) alone."""
        u = np.zeros(points.shape)
        offsets = [self._offsets(line, points) for line in self._lines]
        starts = [np.log(z / line.ahead) for z, line in zip(offsets, self._lines, strict=True)]
        for _ in range(_MOST_ROUNDS if self._lines else 0):
            before, u = u, np.zeros(points.shape)
            for line, z, moved, start in zip(
                self._lines, offsets, self._moved(points, before), starts, strict=True
            ):
                # The logarithm goes on from its value at the site, so the cut keeps its atoms.
                u += line.stroh.field(line.strengths * (start + np.log(moved / z)))
            if np.abs(u - before).max(initial=0.0) < 1e-7 * self.crystal.lattice.spacing:
                break
        return u

    def slip_gradient(self, points: Floats) -> Floats:
        """Return ∂u/∂X (n, d, d) of `slip`, away from the cores: (I − G)⁻¹ G, with G = ∂u/∂x."""
        d = points.shape[1]
        spatial = np.zeros((len(points), d, d))
        for line, moved in zip(self._lines, self._moved(points, self.slip(points)), strict=True):
            spatial[:, :, :2] += line.stroh.gradient(line.strengths / moved)
        sizes = np.linalg.norm(spatial, axis=(1, 2), keepdims=True)
        spatial /= np.maximum(sizes / 0.2, 1.0)  # in a core, where no continuum is
        return np.asarray(np.linalg.solve(np.eye(d) - spatial, spatial), dtype=float)

    def unit_openings(self, points: Floats) -> list[Floats]:
        """Return each crack's displacements (n, d) for K = 1."""
        openings = []
        for tip, (below, above) in zip(self.tips, self._sides, strict=True):
            arms = points[:, :2] - tip
            upper = _opened(above, arms)
            openings.append(
                upper if below is above else np.where(arms[:, 1:] > 0, upper, _opened(below, arms))
            )
        return openings

    def are_parted(self, first: Floats, second: Floats) -> Bools:
        """Return which pairs of sites (n, d) have a crack between them."""
        parted = np.zeros(len(first), dtype=bool)
        for x, y in self.tips:
            parted |= ((first[:, 1] > y) != (second[:, 1] > y)) & (first[:, 0] + second[:, 0] < 2 * x)
        return parted

    def require_room(self, sites: Floats, box: Box | None) -> None:
        """Refuse a defect that the atoms at these sites (n, d), in this box, cannot hold."""
        spacing = self.crystal.lattice.spacing
        for label, defect, at in zip(self.labels, self.defects, self.places, strict=True):
            if box is not None and box.periodic[:2].any():
                raise InputError(
                    f"{label}: its field does not repeat along x or y, and the box is periodic along "
                    f"{'xy'[box.periodic.argmax()]}. Open that axis, and hold the boundary."
                )
            if np.linalg.norm(sites[:, :2] - at, axis=1).min() > 1.5 * spacing:
                raise InputError(f"{label}: {place(at)} lies outside the atoms. Move it among them.")
            heights = np.unique(sites[:, 1].round(9))
            is_through_atoms = np.abs(heights - at[1]).min() < 0.05 * spacing and self.crystal.has_lattice
            if isinstance(defect, Crack) and is_through_atoms:
                above = heights[heights > at[1] + 0.05 * spacing][:1]
                hint = f", as at y = {(at[1] + above[0]) / 2:.4g}" if len(above) else ""
                raise InputError(
                    f"{label}: its plane passes through atoms. Put the tip between two planes{hint}."
                )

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
        points = np.tile(self._structure.origin, (len(places), 1))
        points[:, :2] = places
        return [self._structure.crystals[k] for k in self._structure.grains(points)]

    def _beside(self, tip: Floats, label: str) -> tuple[Stroh, Stroh]:
        aside = np.outer([-2, 0, 2], [0, self.crystal.lattice.spacing])
        lower, own, upper = self._crystals_at(tip + aside)
        if lower is not upper:
            below, above = Stroh(lower.tangent), Stroh(upper.tangent)
            jump = _opened(above, np.array([[1.0, 0.0]])) - _opened(below, np.array([[1.0, 0.0]]))
            if np.abs(jump).max() < _MIRRORED * np.abs(_opened(above, np.array([[-1.0, 1e-9]]))).max():
                return below, above
        if len(self._structure.crystals) > 1:
            warn(
                f"{label}: the field of its intensity is that of the crystal at its tip, and the body has "
                "others. So the intensity only measures the load, and is not the one at the tip."
            )
        return (Stroh(own.tangent),) * 2

    def _way_ahead(self, at: Floats, edge: Floats) -> Floats:
        """Return the way (2,) opposite a cut that stays in its own grain, where it leaves no fault."""
        ways = [edge * np.sign(edge[edge != 0][0]) / np.linalg.norm(edge)] if edge.any() else list(np.eye(2))
        distances = self.crystal.lattice.spacing * np.append(0, np.geomspace(1, 1e5, 2000))
        for way in (*ways, *np.negative(ways)):
            if len(set(map(id, self._crystals_at(at - np.outer(distances, way))))) == 1:
                return way
        raise InputError(
            "its glide plane meets another grain both ways, and its cut would leave a fault there. Move "
            "it, or give the atoms with the dislocation in them, by atoms.file."
        )

    def _line(self, dislocation: Dislocation, at: Floats) -> _Line:
        crystal = self._crystals_at(at[None])[0]
        if not crystal.has_lattice:
            raise InputError("a dislocation needs a lattice, and a [material] has none. Remove it.")
        lattice, stroh = crystal.lattice, Stroh(crystal.tangent)
        burgers = lattice.translation(dislocation.burgers, "burgers")
        if burgers is None:
            raise InputError(
                f"the Burgers vector {indices_of(dislocation.burgers, 'burgers').shown} is no lattice vector "
                "of this crystal, so it would leave a fault along its cut. Give a whole one, such as "
                '"1/2[110]" in fcc, "1/2[111]" in bcc or "1/3[11-20]" in hcp; it splits into partials by '
                "itself."
            )
        self.burgers.append(burgers)
        length = float(np.linalg.norm(burgers))
        glide = self._way_ahead(at, burgers[:2])
        beside = _ASIDE * lattice.spacing * np.array([glide[1], -glide[0]])
        return _Line(
            at + beside, stroh.dislocation(burgers), stroh.variables(length * glide[None])[0], length, stroh
        )

    def _offsets(self, line: _Line, points: Floats) -> Complexes:
        z = line.stroh.variables(points[:, :2] - line.at)
        return np.where(np.abs(z) < 0.05 * line.length, 0.05 * line.ahead, z)

    def _plain(self, line: _Line, points: Floats) -> Floats:
        return line.stroh.field(line.strengths * np.log(self._offsets(line, points) / line.ahead))

    def _moved(self, points: Floats, u: Floats) -> list[Complexes]:
        """Return z (n, c) of the displaced points from each displaced line. In its core they stay put."""
        found = []
        for line, carried in zip(self._lines, self._carried, strict=True):
            squares = np.sum((points[:, :2] - line.at) ** 2, axis=1, keepdims=True)
            found.append(
                self._offsets(
                    line, points[:, :2] - np.expm1(-squares / line.length**2) * (u[:, :2] - carried)
                )
            )
        return found


class _Opening:
    def __init__(self, field: DefectField) -> None:
        self._field = field
        self.varies = field.varies

    def on(self, points: Floats) -> Callable[[float], Floats]:
        pairs = list(zip(self._field.cracks, self._field.unit_openings(points), strict=True))
        none = np.zeros(points.shape)
        return lambda time: sum((crack.at_time(time) * unit for crack, unit in pairs), none)


def _opened(stroh: Stroh, arms: Floats) -> Floats:
    """Return the displacements (n, d) at these `arms` (n, 2) from a tip with K = 1."""
    return stroh.field(stroh.crack() * np.sqrt(stroh.variables(arms)))


def _in_the_plane(point: ArrayLike) -> Floats:
    given = np.array(point, dtype=float, ndmin=1)
    if given.shape not in ((2,), (3,)) or not np.isfinite(given).all():
        raise InputError(f"needs its place as [x, y], not {given.tolist()}.")
    return given[:2]
