"""The shares of a random alloy's types, and which type each of its sites gets."""

from collections.abc import Mapping, Sequence

import numpy as np

from _groundwork.arrays import Ints
from _groundwork.errors import InputError

Composition = Mapping[str, float] | Mapping[int, float] | Sequence[float]

_TYPED = 0.0101  # thirds are typed as 0.33
_MOST_TYPES = 100


def shares_of(composition: Composition, names: tuple[str, ...]) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Return each type's share, and the types' names. Those that the composition names replace `names`."""
    if isinstance(composition, Mapping):
        keys = [str(key).strip() for key in composition]
        numbered = [int(key) for key in keys if key.isdecimal()]
        given = list(composition.values())
        if len(numbered) == len(keys) > 0 and min(numbered) > 0 and max(numbered) <= _MOST_TYPES:
            by_type = dict(zip(numbered, given, strict=True))
            given = [by_type.get(kind, 0.0) for kind in range(1, max(numbered) + 1)]
        elif numbered or not all(keys):
            raise InputError(
                f"composition: needs elements, or else types counted from 1, and has {', '.join(keys)}. "
                "Write it as { Ni = 0.5, Cu = 0.5 }, or { 1 = 0.8, 2 = 0.2 }."
            )
        else:
            names = tuple(keys)
    else:
        given = list(composition)
    shares = np.array(given, dtype=float)
    if not (shares >= 0).all() or not abs(shares.sum() - 1) < _TYPED:
        raise InputError(
            f"composition: its shares are {', '.join(f'{share:g}' for share in shares if share) or 'none'}. "
            "They are fractions of the atoms, so none may be negative, and they must add up to 1."
        )
    return tuple((shares / shares.sum() if abs(shares.sum() - 1) > 1e-12 else shares).tolist()), names


def drawn_types(shares: Sequence[float], addresses: Ints, seed: int) -> Ints:
    """Return a random type (n,) for each site. It follows from the site's whole numbers (n, k) and the seed.

    The hash is SplitMix64's (Steele, Lea and Flood, 2014).
    """
    state = np.full(len(addresses), seed % 2**64, dtype=np.uint64)
    for column in addresses.astype(np.int64).view(np.uint64).T:
        state = _mixed(_mixed(state + np.uint64(0x9E3779B97F4A7C15)) ^ column)
    uniform = (state >> np.uint64(11)) * 2.0**-53
    present = np.flatnonzero(shares)
    return present[np.searchsorted(np.cumsum(np.take(shares, present))[:-1], uniform, side="right")] + 1


def shuffled_types(shares: Sequence[float], count: int) -> Ints:
    """Return types (count,) in these very shares, in a random order that never changes."""
    kinds = np.searchsorted(np.cumsum(shares)[:-1], (np.arange(count) + 0.5) / count, side="right") + 1
    return kinds[np.argsort(_mixed(np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)))]


def _mixed(z: np.ndarray) -> np.ndarray:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
