"""Names for the array types in signatures. Shapes stand in the docstrings."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]

Field = Callable[[Floats], ArrayLike]
"""Maps points (n, d) to one value, or one vector, for each."""

TimeField = Callable[[Floats, float], ArrayLike]
"""Maps points (n, d) and the time to one value, or one vector, for each."""

Snapshot = dict[str, np.ndarray]
"""All that an object needs to go on, bit for bit, from where it was. Plain arrays only."""
