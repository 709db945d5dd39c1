"""The vector type against NumPy, and on a processor with no wide registers."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from _groundwork.lanes import (
    WIDTH,
    bits,
    columns,
    count_bits,
    exp,
    lane,
    load,
    put,
    store,
    take,
    where,
)


def test_exp_is_right_to_the_last_digits():
    @numba.njit
    def in_place(x):
        for at in range(0, len(x), WIDTH):
            store(x, at, exp(load(x, at)))

    x = np.concatenate([np.linspace(-700, 700, 8000), np.linspace(-1, 1, 8000)])
    values, extremes = x.copy(), np.array([np.nan, -np.inf, np.inf, -1e4, 1e4, 0, 0, 0])
    in_place(values)
    in_place(extremes)
    assert np.abs(values / np.exp(x) - 1).max() < 5e-16
    assert extremes == pytest.approx(np.exp([np.nan, -700, 700, -700, 700, 0, 0, 0]), nan_ok=True)


def test_moves_between_lanes_and_memory():
    @numba.njit
    def shuffle(table, rows, out):
        at = load(rows, 0)
        a, b, c, d = columns(table, at)
        put(out, at, where(a < b, c / d, 1.0 - take(table, at)))
        return lane(a, 5), bits(a < b), count_bits(bits(a < b))

    random = np.random.default_rng(0)
    table, rows, out = random.random((20, 4)), random.permutation(20).astype(np.int32)[:WIDTH], np.zeros(20)
    a, b, c, d = table[rows].T
    assert shuffle(table, rows, out) == pytest.approx((a[5], (a < b) @ 2 ** np.arange(WIDTH), sum(a < b)))
    assert np.array_equal(out[rows], np.where(a < b, c / d, 1 - table.flat[rows]))


@pytest.mark.long
def test_the_kernels_equal_lammps_when_built_for_the_plainest_processor(tmp_path):
    tests = [str(Path(__file__).with_name(f"test_{name}.py")) for name in ("against_lammps", "neighbours")]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests], env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode()
