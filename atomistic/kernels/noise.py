"""Gaussian noise that depends on (seed, step, id) alone: not on the atoms' order, nor on threads.

The three numbers are hashed into the state of a SplitMix64 stream (Steele, Lea and Flood, 2014), from which
Marsaglia and Tsang's ziggurat (2000) draws the atom's components.
"""

import math

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import compiled, inlined

_LAYERS = 256
_TAIL = 3.654152885361009  # where the base layer ends, for 256 layers of equal area
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST_SPARE_ID = 16  # below 0: those above it are for the thermostats and the pistons


def _layer_widths() -> Floats:
    """Return the half-widths of the layers of equal area that cover exp(−x²/2), from the base up."""
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < _LAYERS:
        height += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(height)))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-0.5 * _WIDTHS**2)


@compiled
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniform(bits: np.uint64) -> float:
    """Return a number in (0, 1) from the upper 52 bits."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@compiled
def _beyond_the_core(bits: np.uint64) -> float:
    """Finish the one draw in seventy that falls where a layer overhangs the curve, or in the tail."""
    state = bits
    while True:
        layer = np.int64(bits & np.uint64(_LAYERS - 1))
        x = (2.0 * _uniform(bits) - 1.0) * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + 1]:
            return x
        while layer == 0:
            state += _GOLDEN + _GOLDEN
            excess = -math.log(_uniform(_mix(state - _GOLDEN))) / _TAIL
            if -2.0 * math.log(_uniform(_mix(state))) > excess * excess:
                return math.copysign(_TAIL + excess, x)
        state += _GOLDEN + _GOLDEN
        height = _HEIGHTS[layer] + _uniform(_mix(state - _GOLDEN)) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-0.5 * x * x):
            return x
        bits = _mix(state)


@compiled
def gaussian_noise(seed: int, step: int, ids: Ints, out: Floats) -> None:
    """Fill `out` (n, k) with independent standard normal numbers, row i from (seed, step, ids[i])."""
    if len(ids) != len(out):
        raise ValueError("gaussian_noise needs one id for each row")
    key = _mix(_mix(np.uint64(seed) + _GOLDEN) + np.uint64(step) * _GOLDEN)
    for i in range(len(ids)):
        state = _mix(key + np.uint64(ids[i]) * _GOLDEN)
        for k in range(out.shape[1]):
            state += _GOLDEN
            bits = _mix(state)
            layer = bits & np.uint64(_LAYERS - 1)
            x = (2.0 * _uniform(bits) - 1.0) * _WIDTHS[layer]
            out[i, k] = x if abs(x) < _WIDTHS[layer + np.uint64(1)] else _beyond_the_core(bits)


@compiled
def chi_squared(seed: int, step: int, count: int) -> float:
    """Return the sum of `count` squared normal numbers, by Marsaglia and Tsang's gamma variates (2000)."""
    ids, drawn = np.array([-_FIRST_SPARE_ID]), np.empty((1, 3))
    gaussian_noise(seed, step, ids, drawn)
    if count < 2:
        return count * drawn[0, 0] ** 2
    shape = count / 2 - 1 / 3
    while True:
        normal, exponential = drawn[0, 0], (drawn[0, 1] ** 2 + drawn[0, 2] ** 2) / 2
        cube = (1 + normal / math.sqrt(9 * shape)) ** 3
        if cube > 0 and -exponential < normal**2 / 2 + shape * (1 - cube + math.log(cube)):
            return 2 * shape * cube
        ids[0] -= 1
        gaussian_noise(seed, step, ids, drawn)
