"""Which trial each seed makes."""

import numpy as np
from mixtures import Alloy, Bicrystal
from trials import crack, glide, indentation, pulse, strip, vacancies

MIXED_FROM = 10_000
"""From this seed on, the bodies are bicrystals and alloys."""

# Each seed takes the next of these in turn, so any twenty in a row hold them all.
_KINDS = (
    *[(strip, how) for how in ("pulled", "pulled", "bent", "void", "wire")],
    *[(indentation, how) for how in ("slow", "slow", "slow", "ball", "fast", "warm")],
    *[(glide, how) for how in ("slow", "slow", "fast")],
    *[(crack,)] * 2,
    (vacancies,),
    *[(pulse, how) for how in ("plane", "plane", "round")],
)
_MIXED = [
    (make, how, sketch)
    for make, how in ((strip, "pulled"), (strip, "bent"), (indentation, "slow"), (indentation, "slow"))
    for sketch in (Bicrystal, Alloy)
]


def trial(seed):
    kinds = _MIXED if seed >= MIXED_FROM else _KINDS
    make, *how = kinds[seed % len(kinds)]
    return make(np.random.default_rng(seed), *how)
