"""The sum behind every mass matrix, against the dense product."""

import numpy as np
import pytest
from scipy import sparse

from meshless.approximation.mass import gram


@pytest.mark.parametrize("shape", [(200, 30), (4, 60)], ids=["many points", "outgrows its room"])
def test_the_sum_is_the_dense_product(shape):
    random = np.random.default_rng(0)
    values = random.normal(size=shape) * (random.random(shape) < 0.4)
    weights = random.random(shape[0]) * (np.arange(shape[0]) != 1)
    matrix = gram(sparse.csr_array(values), weights)
    assert matrix.toarray() == pytest.approx(values.T @ (weights[:, None] * values), abs=1e-12)
    assert matrix.has_canonical_format
