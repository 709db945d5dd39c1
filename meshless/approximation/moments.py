"""The compiled loops of moving least squares. Each works on runs of (point, node) pairs.

Each is compiled for its dimension d, so that the short loops unroll.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.jit import kernel


@cache
def weighing(d: int) -> Callable[..., None]:
    @kernel
    def weigh(
        points: Floats,
        starts: Ints,
        members: Ints,
        nodes: Floats,
        metrics: Floats,
        quartic: bool,
        table: Floats,
        scaled: Floats,
    ) -> None:
        """Keep the pairs with r = |metric (x − node)| < 1, and write w(r), ∇w into `table` (1 + d, pairs).

        `starts` and `members` shrink in place. `scaled` (d,) is scratch.
        """
        kept = 0
        first = 0
        for i in range(points.shape[0]):
            last = starts[i + 1]
            for pair in range(first, last):
                node = np.uintp(members[np.uintp(pair)])
                squared = 0.0
                for a in range(d):
                    total = 0.0
                    for b in range(d):
                        total += metrics[node, a, b] * (points[i, b] - nodes[node, b])
                    scaled[a] = total
                    squared += total * total
                if squared > 1.0 - 1e-9:
                    continue
                r = math.sqrt(squared)
                s = 1.0 - r
                if quartic:
                    w, slope = s * s * s * (1.0 + 3.0 * r), -12.0 * s * s  # slope is w′(r) / r
                elif r < 0.5:
                    w, slope = 2.0 / 3.0 - 4.0 * squared * s, 12.0 * r - 8.0
                else:
                    w, slope = 4.0 / 3.0 * s * s * s, -4.0 * s * s / r
                members[kept] = node
                table[0, kept] = w
                for b in range(d):
                    total = 0.0
                    for a in range(d):
                        total += scaled[a] * metrics[node, a, b]
                    table[1 + b, kept] = slope * total
                kept += 1
            first = last
            starts[i + 1] = kept

    return weigh


@cache
def solving(d: int, terms: int) -> Callable[..., None]:
    @kernel
    def solve(
        points: Floats,
        starts: Ints,
        members: Ints,
        nodes: Floats,
        extents: Floats,
        factors: Ints,
        rows: int,
        table: Floats,
        health: Floats,
        p: Floats,
        moment: Floats,
        gamma: Floats,
        along: Floats,
    ) -> None:
        """Turn the first `rows` rows of `table` from w, ∇w into N, ∇N.

        With the basis p centred on the point, A = Σ w p pᵀ:

            N = w p·γ,   A γ = p(0);      ∂N = ∂w p·γ + w p·∂γ,   A ∂γ = ∂p(0) − Σ ∂w (p·γ) p

        Term k > d of the basis is the product of the terms `factors[k]`. `health` is A's smallest Cholesky
        pivot over its first. `p` (terms, most pairs), `moment`, `gamma` and `along` are scratch.
        """
        for i in range(points.shape[0]):
            first = starts[i]
            count = starts[i + 1] - first
            health[i] = 0.0
            if count < terms:
                continue
            weights, own = table[0, first:], members[first:]
            heaviest = 0
            for n in range(count):
                if weights[n] > weights[heaviest]:
                    heaviest = n
            central = own[heaviest]
            for n in range(count):
                p[0, n] = 1.0
                for a in range(d):
                    p[1 + a, n] = (nodes[np.uintp(own[n]), a] - points[i, a]) / extents[central, a]
                for k in range(1 + d, terms):
                    p[k, n] = p[factors[k, 0], n] * p[factors[k, 1], n]

            smallest = math.inf
            for k in range(terms):
                for j in range(k + 1):
                    total = 0.0
                    for n in range(count):
                        total += weights[n] * p[k, n] * p[j, n]
                    for n in range(j):
                        total -= moment[k, n] * moment[j, n]
                    if j < k:
                        moment[k, j] = total * moment[j, j]
                    else:
                        if total < smallest:
                            smallest = total
                        moment[k, k] = 1.0 / math.sqrt(total)
            if not smallest > 0.0:
                continue
            health[i] = smallest * moment[0, 0] * moment[0, 0]

            for row in range(rows):
                slopes = table[row, first:]
                for k in range(terms):
                    total = 0.0
                    if row > 0:
                        for n in range(count):
                            total -= slopes[n] * along[n] * p[k, n]
                    if k == row:
                        total += 1.0 / extents[central, row - 1] if row > 0 else 1.0
                    for j in range(k):
                        total -= moment[k, j] * gamma[j]
                    gamma[k] = total * moment[k, k]
                for k in range(terms - 1, -1, -1):
                    total = gamma[k]
                    for j in range(k + 1, terms):
                        total -= moment[j, k] * gamma[j]
                    gamma[k] = total * moment[k, k]
                for n in range(count):
                    total = 0.0
                    for k in range(terms):
                        total += p[k, n] * gamma[k]
                    if row == 0:
                        along[n] = total
                    else:
                        slopes[n] = slopes[n] * along[n] + weights[n] * total
            for n in range(count):
                weights[n] *= along[n]

    return solve
