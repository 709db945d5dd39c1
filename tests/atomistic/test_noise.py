import numpy as np
from scipy import stats

import atomistic as md


def noise(seed=1, step=1, count=400_000, first=0):
    out = np.empty((count, 3))
    md.gaussian_noise(seed, step, first + np.arange(count), out)
    return out


def test_the_numbers_are_normal_far_into_the_tails():
    values = noise(count=3_000_000).ravel()
    edges = np.concatenate([[-np.inf], np.linspace(-4.4, 4.4, 221), [np.inf]])
    counts = np.histogram(values, edges)[0]
    assert stats.chisquare(counts, len(values) * np.diff(stats.norm.cdf(edges))).pvalue > 0.001


def test_components_ids_steps_and_seeds_are_independent():
    streams = np.hstack([noise(), noise(first=1), noise(step=2), noise(seed=2), noise(2, 0), noise(0, 2)])
    for values in (streams, streams**2):
        correlations = np.corrcoef(values.T) - np.eye(values.shape[1])
        assert np.abs(correlations).max() < 4.5 / np.sqrt(len(values))
    assert len(np.unique(streams[:, 3:])) == streams[:, 3:].size
