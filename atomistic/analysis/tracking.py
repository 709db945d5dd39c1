"""Which dislocation is which, from one look to the next."""

import numpy as np

from _groundwork.arrays import Floats, Ints, Snapshot
from atomistic.analysis.dislocations import Cores, in_the_plane
from atomistic.structure.box import Box

_MEMORY = 5  # looks for which a core may go unseen, as when heat joins two partials
_OFF_ITS_PLANE = (3.0, 0.2)  # how far a core may seem to climb: in Burgers vectors, and of its glide
_KIN = 25.0  # Burgers vectors
_NEVER = 1e12


class DislocationTracker:
    """Gives cores ids that last, and places that go on across the sides of a periodic box.

    A core is one that was seen before if it has that Burgers vector and lies on that glide plane. Among such
    matches, those are taken whose ways have the least sum of squares.

    >>> tracker = DislocationTracker()
    >>> edge = np.array([[1.0, 0.0], [1.0, 0.0]])
    >>> tracker.follow(Cores(np.array([[0.0, 0.0], [0.0, 9.0]]), edge))[0].tolist()
    [1, 2]
    >>> tracker.follow(Cores(np.array([[-5.0, 9.0], [30.0, 0.0]]), edge))[0].tolist()
    [2, 1]
    """

    def __init__(self) -> None:
        self._known: Snapshot = {
            "ids": np.zeros(0, dtype=int),
            "unseen": np.zeros(0, dtype=int),
            "places": np.zeros((0, 2)),
            "moves": np.zeros((0, 2)),
            "burgers": np.zeros((0, 3)),
        }
        self._count = 0

    def __repr__(self) -> str:
        return f"<DislocationTracker that has seen {self._count} cores>"

    def follow(self, cores: Cores, box: Box | None = None) -> tuple[Ints, Floats]:
        """Return the ids (k,) of the cores of the next look, and their unwrapped places (k, 2)."""
        from scipy.optimize import linear_sum_assignment

        known, count = self._known, len(cores.places)
        burgers = np.pad(cores.burgers, ((0, 0), (0, 3 - cores.burgers.shape[1])))
        ways = cores.places[:, None] - known["places"]
        if plane := in_the_plane(box):  # the image is that nearest to where it was heading
            ways = known["moves"] + plane.nearest((ways - known["moves"]).reshape(-1, 2)).reshape(ways.shape)
        costs = _costs(ways, burgers, known["burgers"]) * (1 + known["unseen"])
        new, old = linear_sum_assignment(costs)
        new, old = np.array([new, old])[:, costs[new, old] < _NEVER]

        now = {"ids": np.zeros(count, dtype=int), "unseen": np.zeros(count, dtype=int), "burgers": burgers}
        now |= {"places": cores.places.copy(), "moves": np.zeros((count, 2))}
        now["ids"][new] = known["ids"][old]
        now["places"][new] = known["places"][old] + ways[new, old]
        now["moves"][new] = ways[new, old] / (1 + known["unseen"][old, None])
        born = np.flatnonzero(now["ids"] == 0)
        now["ids"][born] = self._count + 1 + np.arange(len(born))
        self._count += len(born)
        if len(known["ids"]):  # a core that splits, or joins another, stays in its lap of the box
            misses = np.linalg.norm(ways[born] - known["moves"], axis=2)
            nearest = misses.argmin(axis=1)
            is_near = misses.min(axis=1) < _KIN * np.linalg.norm(burgers[born], axis=1)
            now["places"][born[is_near]] = (known["places"][nearest] + ways[born, nearest])[is_near]
        known["unseen"] = known["unseen"] + 1
        lost = np.setdiff1d(np.flatnonzero(known["unseen"] <= _MEMORY), old)
        self._known = {name: np.concatenate([now[name], known[name][lost]]) for name in known}
        return now["ids"], now["places"]

    def snapshot(self) -> Snapshot:
        return {name: each.copy() for name, each in self._known.items()} | {"count": np.array(self._count)}

    def restore(self, snapshot: Snapshot) -> None:
        self._known = {name: np.array(snapshot[name]) for name in self._known}
        self._count = int(snapshot["count"])


def _costs(ways: Floats, burgers: Floats, before: Floats) -> Floats:
    """Return the squares (k, m) of the ways (k, m, 2) in Burgers vectors, where a core could have gone so."""
    lengths = np.linalg.norm(burgers, axis=1)[:, None]
    is_alike = np.linalg.norm(burgers[:, None] - before, axis=2) < 0.2 * lengths
    distances = np.linalg.norm(ways, axis=2) / lengths
    edges = np.linalg.norm(burgers[:, :2], axis=1)[:, None]
    climbs = np.abs(ways[..., 0] * burgers[:, 1:2] - ways[..., 1] * burgers[:, :1])
    climbs /= np.maximum(edges, 0.1 * lengths) * lengths  # a screw has no plane
    may = is_alike & (climbs < _OFF_ITS_PLANE[0] + _OFF_ITS_PLANE[1] * distances)
    return np.where(may, distances**2 + (5 * climbs) ** 2, _NEVER)
