"""The path of least energy between two stable states, by a climbing-image nudged elastic band."""

import contextlib
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from _groundwork.arrays import Bools, Floats, Snapshot
from _groundwork.checks import number, whole_number
from _groundwork.errors import InputError, RunError, warn
from _groundwork.progress import progress_bar
from _groundwork.solvers.lbfgs import LBFGS
from atomistic.statics.across import Across
from atomistic.statics.landscape import Landscape, landscape_of
from atomistic.statics.matching import matched
from atomistic.statics.systems import Level
from atomistic.structure.atoms import Atoms

if TYPE_CHECKING:
    from scipy.interpolate import CubicHermiteSpline

IMAGES, MOST_SWEEPS = 7, 200
_TOLERANCE = 3e-5  # of the force that stretches a bond by its length
_OFF_THE_PATH = 0.01  # of the gap between images: what may be left to go for one that does not climb
_BOW = 20  # times the usual nudge, for an atom that moves by a spacing
_STEPS = (5, 12)  # downhill in a sweep, for an image that does not climb and for one that does
_REACH = 0.15  # of the gap: an image that went further in a sweep could pass the next, and fold the path
_ROUGHLY = 10  # tolerances, within which the images must be before any climbs
_MOST_WAITING = 30  # sweeps, after which they climb anyway
_RIVAL = 0.25  # of the path's height: a hump that is lower by more does not climb
_CORNER = 1.35  # the way through an image, over the straight one between its neighbours
_CLIMB = (0.05, 0.4)  # of the gap to the next image: the least first move, and the longest move
_UNEVEN = 0.25  # of the mean gap
_SAME = 0.02  # of the spacing: states that differ by less are one
_NOTABLE = 0.01  # of the path's height


class ElasticBand:
    """A chain of `images` between the present equilibria of two `QuasiStatic` runs, which finds the saddle.

    The runs may be of atoms alone or coupled. The whole path lies under the `first` one's supports and
    loads. The `last` only says where the atoms go, and may be `Atoms`: it is relaxed again.

    Each image x goes downhill across the path, to where its force is f = μ L t. Here t is the tangent
    towards its higher neighbour, and L the bonds' Laplacian. So lengths along the path count the changes
    of bonds, and long waves do not slow it. An image that is higher than its neighbours climbs until μ = 0.

    match: pair the two states' atoms so that they move least. If False, they are taken in their order.
    tolerance: the largest force that may be left at a saddle.

    >>> import atomistic as md
    >>> lattice = md.Lattice("triangular", 1.12)
    >>> box = lattice.fit(md.Box([0, 0], [9, 8]))
    >>> crystal = md.Atoms(lattice.sites(box.lo, box.hi, periodic=True), box=box)
    >>> states = [md.with_point_defects(crystal, [md.Vacancy([x, 0])]) for x in (2.24, 3.36)]
    >>> band = ElasticBand(*(md.QuasiStatic(each, md.LennardJones(shift="force")) for each in states))
    >>> band.run()
    >>> band.is_converged, round(band.barrier - band.reverse_barrier, 4) + 0
    (True, 0.0)
    """

    sweeps: int
    """How often each image has been moved, at this load."""
    _is_climbing: bool
    _left: float

    def __init__(
        self,
        first: Any,
        last: Any,
        images: int = IMAGES,
        *,
        match: bool = True,
        tolerance: float | None = None,
    ) -> None:
        self._begin(landscape_of(first, "The first state"), images, tolerance)
        land = self._land
        if not isinstance(last, Atoms):
            other = landscape_of(last, "The last state")
            last = other.to_atoms(other.x)
        start = land.to_atoms(land.x)
        is_linked = len(start.bonds) or any(
            getattr(term, "fixed_neighbours", False) for term in land.system.atoms.force_field.terms
        )
        ends = matched(start, last, land.system.length, in_order=bool(is_linked) or not match)
        end = land.settled(land.around(ends[land.system.free], land.x))
        if self._length(end - land.x) < _SAME * land.system.length:
            raise InputError(
                "The last state falls into the first, so there is no path between them. Move the defect by "
                "a whole site, or lower the load under which the last state must be stable."
            )
        shares = np.linspace(0, 1, len(self._x))[:, None, None]
        self._x[:] = (1 - shares) * land.x + shares * end
        # Symmetry could hold the path on a ridge. So it is bowed at random, where the atoms move.
        sizes = np.linalg.norm(end - land.x, axis=1, keepdims=True)
        bow = _BOW * (land.system.perturbed(land.x, 1) - land.x) * sizes / land.system.length
        self._x += np.sin(np.pi * shares).round(9) * bow
        self._restart()

    def _begin(self, land: Landscape, images: int, tolerance: float | None) -> None:
        system = land.system
        self._land = land
        self._said = np.zeros(2, dtype=bool)  # of a minimum, and of the overlap: once for all loads
        wanted = number(tolerance, "The tolerance") if tolerance else 0.0
        self._tolerance = max(wanted or _TOLERANCE * system.stiffness * system.length, 30 * system.noise)
        self._x = np.repeat(land.x[None], whole_number(images, "The number of images", 1) + 2, axis=0)

    @classmethod
    def _resumed(cls, first: Any, snapshot: Snapshot, tolerance: float | None) -> "ElasticBand":
        band = cls.__new__(cls)
        band._begin(landscape_of(first), len(snapshot["images"]) - 2, tolerance)
        band.restore(snapshot)
        return band

    def __repr__(self) -> str:
        state = "converged" if self.is_converged else "not converged"
        return (
            f"<ElasticBand of {len(self._x) - 2} images with a barrier of {self.barrier:.6g}, {state} after "
            f"{self.sweeps} sweeps>"
        )

    # Results

    @property
    def energies(self) -> Floats:
        """Of the first state, each image and the last state (images + 2,), over the first's."""
        return np.cumsum([0.0, *(after.over(before) for before, after in pairwise(self._levels))])

    @property
    def distances(self) -> Floats:
        """Their places along the path. One atom that moves alone by a length adds that length."""
        return np.cumsum([0.0, *(self._length(after - before) for before, after in pairwise(self._x))])

    @property
    def slopes(self) -> Floats:
        """The energy's slope along the path, at each."""
        return self._slopes.copy()

    @property
    def barrier(self) -> float:
        """The energy of the highest saddle, over the first state's."""
        return float(self.energies.max())

    @property
    def reverse_barrier(self) -> float:
        """The same over the last state's."""
        return float(self.barrier - self.energies[-1])

    @property
    def saddle(self) -> int:
        """The highest one's number."""
        return int(self.energies.argmax())

    @property
    def time(self) -> float:
        """The time that measures the load."""
        return self._land.time

    @property
    def error_estimate(self) -> float:
        """About how much a coupled body's overlap adds to the barrier, as a share of it."""
        return min(self._land.error(self._levels[0], self._levels[self.saddle]) / (self.barrier or 1.0), 1.0)

    @property
    def is_converged(self) -> bool:
        return self._is_climbing and self._left <= 1

    def to_atoms(self, image: int) -> Atoms:
        """Return the atoms of one image. The first state is 0, and the last −1."""
        return self._land.to_atoms(self._x[image])

    # Finding the path

    def run(self, max_sweeps: int = MOST_SWEEPS, *, progress: bool = False) -> None:
        """Sweep until the path has converged, and `review` it. With `progress`, a bar shows."""
        most = self.sweeps + whole_number(max_sweeps, "max_sweeps")
        with progress_bar("band") if progress else contextlib.nullcontext(lambda _done, _all: None) as report:
            while not self.is_converged and self.sweeps < most:
                self.sweep()
                report(self.sweeps, self._expected_sweeps(most))
        self.review()

    def sweep(self) -> None:
        """Take each image a few steps, from the highest down."""
        energies = self.energies
        self._is_climbing |= self._left < _ROUGHLY or self.sweeps >= _MOST_WAITING
        climbs = self._climbers(energies) & self._is_climbing
        self._moves[~climbs] = 0.0
        if (spaced := self._space_evenly(climbs)) is not None:
            climbs, energies = spaced, self.energies
        order = 1 + np.argsort(-energies[1:-1], kind="stable")
        is_topless = not climbs[1 + energies[1:-1].argmax()]
        self._left = max(
            2.0 * is_topless,
            2.0 * (spaced is not None),
            *(self._relax(k, energies, climbs[k]) for k in order),
        )
        self.sweeps += 1

    def load_to(self, time: float) -> None:
        """Carry the path to the first run's load at another time. It must then `run` again."""
        land = replace(self._land, time=number(time, "The time", "finite"))
        system = land.system
        moved = self._x + (system.guess(time) - system.guess(self.time))
        ends = [land.settled(moved[k]) for k in (0, -1)]
        for name, end, start in zip(("first", "last"), ends, moved[[0, -1]], strict=True):
            if self._length(end - start) > 0.5 * self._length(moved[-1] - moved[0]):
                raise StateLost(
                    f"At t = {time:g} the {name} state is no longer stable, so it has no barrier."
                )
        shares = (self.distances / self.distances[-1])[:, None, None]
        self._x[:] = moved + (1 - shares) * (ends[0] - moved[0]) + shares * (ends[1] - moved[-1])
        self._land = land
        self._restart()

    def review(self) -> None:
        """Warn if the path has not converged, has a minimum in between, or disturbs the overlap."""
        path = "The path" + f" at t = {self.time:g}" * (self.time != 0)
        if not self.is_converged:
            warn(
                f"{path} has not converged in {self.sweeps} sweeps: its forces are {self._left:.3g} times "
                f"the tolerance, so the barrier of {self.barrier:.4g} is rough. Allow more sweeps, or more "
                "images."
            )
        else:
            self._review_the_shape(path)
        ends = self._levels[0], self._levels[self.saddle]
        self._said[1] = self._said[1] or self._land.doubt(path, self.barrier, *ends)

    def snapshot(self) -> Snapshot:
        """Return copies of all that `restore` needs to go on bit for bit."""
        lists = self._land.system.atoms.force_field.snapshot()
        own: dict[str, Any] = {
            "images": self._x,
            "slopes": self._slopes,
            "moves": self._moves,
            "bends": self._bends,
        }
        own |= {f"levels/{name}": [getattr(each, name) for each in self._levels] for name in Level._fields}
        own |= {
            "time": self.time,
            "sweeps": self.sweeps,
            "left": self._left,
            "climbing": self._is_climbing,
            "said": self._said,
        }
        return {name: np.array(value) for name, value in own.items()} | {
            f"lists/{name}": value for name, value in lists.items()
        }

    def restore(self, snapshot: Snapshot) -> None:
        if np.shape(snapshot.get("images", ())) != self._x.shape:
            raise InputError("The snapshot is of another band: its images do not fit.")
        self._x[:] = snapshot["images"]
        self._land = replace(self._land, time=float(snapshot["time"]))
        self._land.system.prepare(self._x[0], self.time)
        parts = (snapshot[f"levels/{name}"] for name in Level._fields)
        self._levels = [Level(float(energy), *rest) for energy, *rest in zip(*parts, strict=True)]
        self._slopes, self._moves, self._bends, self._said = (
            snapshot[name].copy() for name in ("slopes", "moves", "bends", "said")
        )
        self.sweeps, self._left = int(snapshot["sweeps"]), float(snapshot["left"])
        self._is_climbing = bool(snapshot["climbing"])
        self._land.system.atoms.force_field.restore(
            {
                name.removeprefix("lists/"): each
                for name, each in snapshot.items()
                if name.startswith("lists/")
            }
        )

    def _restart(self) -> None:
        self._land.system.prepare(self._x[0], self.time)
        self._levels = [self._land.level(x) for x in self._x]
        # Each climber's last move, and the energy's curvature along it.
        self._slopes, self._moves, self._bends = np.zeros((3, len(self._x)))
        self.sweeps, self._is_climbing = 0, False
        self._left = np.inf  # the largest force, in tolerances

    def _expected_sweeps(self, most: int) -> int:
        """Each sweep about halves the forces."""
        more = 0 if self.is_converged else max(np.ceil(np.log2(min(max(self._left, 2), 1e4))), 1)
        return min(self.sweeps + int(more), most)

    def _climbers(self, energies: Floats) -> Bools:
        """Return which images are the tops of humps that could be the highest.

        One at a sharp corner has no true tangent, and would climb for ever.
        """
        x, inner = self._x, np.concatenate([[-np.inf], energies[1:-1], [-np.inf]])
        climbs = np.zeros(len(x), dtype=bool)
        for k in np.argsort(-inner, kind="stable")[:-2]:
            is_top = inner[k] >= max(inner[k - 1], inner[k + 1], inner.max() - _RIVAL * np.ptp(energies))
            if is_top and not climbs[k - 1 : k + 2].any():
                round_about = self._length(x[k] - x[k - 1]) + self._length(x[k + 1] - x[k])
                climbs[k] = round_about < _CORNER * self._length(x[k + 1] - x[k - 1])
        return climbs

    def _relax(self, k: int, energies: Floats, climbs: bool) -> float:
        """Move one image, and return the force that it had, in tolerances."""
        x = self._x
        tangent, gap = self._tangent(k, energies, climbs)
        normal = self._land.metric(tangent)
        # Moving an image turns its tangent, and so its force. That stiffness is taken in, or it would swing.
        stiffening = 0.0 if climbs else abs(self._slopes[k]) / gap
        plane = Across(self._land, normal, x[k].copy(), stiffening, _REACH * gap)
        descent = LBFGS(plane, x[k].copy(), self.time)

        def across() -> float:
            force = plane.left(descent) / self._tolerance
            return force if climbs else min(force, self._length(descent.relief) / (_OFF_THE_PATH * gap))

        along = abs(plane.slope) * np.abs(normal).max() * climbs / self._tolerance
        left = max(across(), along)
        is_on_top = not climbs or self._bends[k] < 0
        if left <= 1 and is_on_top:
            self._slopes[k] = plane.slope
            return left
        before, move = plane.slope, 0.0
        if climbs and (along > across() or not is_on_top):
            move = self._moves[k] = self._climb(k, before)
            descent = LBFGS(plane, x[k] + move * tangent, self.time)
        for _ in range(_STEPS[bool(climbs)]):
            if across() < 0.3 or self._length(descent.x - x[k]) > plane.reach or not descent.step():
                break
        x[k], self._slopes[k], self._levels[k] = descent.x, plane.slope, self._land.level(descent.x)
        if move:
            self._bends[k] = (plane.slope - before) / move
        return max(left, 2.0)

    def _climb(self, k: int, slope: float) -> float:
        """Return the move along the path to the top, by Newton's method on the last move's curvature."""
        way = 1 if slope >= 0 else -1
        gap = self._length(self._x[k + way] - self._x[k])
        if self._moves[k] and self._bends[k] < 0:
            length = abs(slope / self._bends[k])
        elif self._moves[k]:  # it is in a hollow
            length = 2 * abs(self._moves[k])
        else:  # by symmetry, it could be at the very bottom of one
            bend = (self._slopes[k + 1] - self._slopes[k - 1]) / (2 * gap)
            length = max(abs(slope / bend) if bend < 0 else 0.0, _CLIMB[0] * gap)
        return way * min(length, _CLIMB[1] * gap)

    def _tangent(self, k: int, energies: Floats, climbs: bool) -> tuple[Floats, float]:
        """Return the unit tangent of Henkelman and Jónsson (2000), and the gap that it spans."""
        behind, ahead = np.diff(self._x[k - 1 : k + 2], axis=0)
        rises = np.diff(energies[k - 1 : k + 2])
        if climbs or not rises.any():
            weights = 1 / np.array([self._length(behind), self._length(ahead)])
        elif rises.prod() > 0:
            weights = np.array([rises[0] < 0, rises[0] > 0], dtype=float)
        else:
            weights = np.abs(rises)
        tangent = (weights[0] * behind + weights[1] * ahead) / weights.sum()
        return tangent / self._length(tangent), self._length(tangent)

    def _space_evenly(self, climbs: Bools) -> Bools | None:
        """Slide the images along the path, if their gaps are uneven. Return which then climb, or else None.

        One that climbs stays where it is, but may pass its number on.
        """
        distances, count = self.distances, len(self._x)
        old = np.array([0, *np.flatnonzero(climbs), count - 1])
        lengths, gaps = np.diff(distances[old]), np.diff(old)
        while (gaps > 1).any():  # the most crowded stretch gives an image to the sparsest
            poor, rich = (
                np.argmax(lengths / gaps),
                np.argmin(np.where(gaps > 2, lengths / (gaps - 1 + 1e-9), np.inf)),
            )
            if (
                gaps[rich] <= 2
                or (1 + _UNEVEN) * lengths[rich] / (gaps[rich] - 1) > lengths[poor] / gaps[poor]
            ):
                break
            gaps[[poor, rich]] += [1, -1]
        new = np.append(0, np.cumsum(gaps))
        wanted = np.interp(np.arange(count), new, distances[old])
        if np.array_equal(old, new) and np.abs(np.diff(distances) / np.diff(wanted) - 1).max() < _UNEVEN:
            return None
        at = np.interp(wanted, distances, np.arange(count))
        at[new] = old
        below = np.minimum(at.astype(int), count - 2)
        shares = (at - below)[:, None, None]
        self._x = (1 - shares) * self._x[below] + shares * self._x[below + 1]
        self._levels = [self._land.level(x) for x in self._x]
        self._slopes = np.interp(at, np.arange(count), self._slopes)
        climbs = np.isin(np.arange(count), new[1:-1])
        self._moves, self._bends = (
            each[np.rint(at).astype(int)] * climbs for each in (self._moves, self._bends)
        )
        return climbs

    def _length(self, move: Floats) -> float:
        return self._land.length(move)

    def _review_the_shape(self, path: str) -> None:
        distances = self.distances
        places = np.linspace(0, distances[-1], 50 * len(distances))
        curve = profile(distances, self.energies, self._slopes)(places)
        notable = _NOTABLE * np.ptp(self.energies)
        if curve.max() > self.barrier + notable:
            warn(f"{path} seems to rise to {curve.max():.4g} between two images. Give it more images.")
        depths = np.minimum(np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1]) - curve
        if depths.max() > notable and not self._said[0]:
            self._said[0] = True
            image = np.abs(distances - places[depths.argmax()]).argmin()
            warn(
                f"{path} has a minimum in between, about {depths.max():.2g} deep, near image {image}. So it "
                "is more than one step, and the barrier is that of its highest saddle over the first state."
            )


class StateLost(RunError):
    """The load has made an end of a path unstable."""


def profile(distances: Floats, energies: Floats, slopes: Floats) -> "CubicHermiteSpline":
    """Return the energy between a path's images."""
    from scipy.interpolate import CubicHermiteSpline

    return CubicHermiteSpline(distances, energies, slopes)
