"""The samplers against SciPy. Each comparison has level 1e-5, so the file's is under 1e-3."""

import numpy as np
import pytest
from scipy import stats

from scm_dsl._runtime.random import samplers, streams
from tests.runtime.harness import over_arrays

LEVEL = 1e-5
DRAWS = 1_000_000
# Bins that close in on both tails, down to an expected 20 draws.
QUANTILES = np.concatenate([np.geomspace(2e-5, 0.02, 10), np.linspace(0.04, 0.5, 24)])

binomial = over_arrays(samplers.binomial)
poisson = over_arrays(samplers.poisson)


def draw_binomial(n, p, seed, size=DRAWS, sampler=binomial):
    with np.errstate(divide="ignore"):
        return sampler(np.full(size, n), p, np.log1p(-p), seed=seed)


def fit(draws, law):
    """The p-value of Pearson's test."""
    levels = np.concatenate([QUANTILES, 1 - QUANTILES])
    if law.std() > 1000:  # SciPy's quantiles fail at huge means, and any fixed edges will do
        edges = np.unique(np.floor(law.mean() + law.std() * stats.norm.ppf(levels)))
    else:
        edges = np.unique(law.ppf(levels))
    edges = edges[law.sf(edges) * draws.size > 5]
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * draws.size
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3), (2, 0.5), (5, 0.999), (30, 0.5), (19, 0.5), (20, 0.5), (100, 0.61), (1000, 0.001),
        (1000, 0.0099), (1000, 0.01), (1000, 0.96), (10**4, 0.3), (6 * 10**7, 1e-9),
        (6 * 10**7, 1e-6), (6 * 10**7, 0.2), (10**12, 0.5), (10**15, 1e-15), (10**15, 1e-13),
        (10**15, 0.3), (10**9, 1 - 1e-8),
    ],
)  # fmt: skip
def test_binomial(n, p):
    draws = draw_binomial(n, p, seed=n)
    assert np.all((draws >= 0) & (draws <= n) & (draws == np.floor(draws)))
    assert fit(draws, stats.binom(n, p)) > LEVEL


@pytest.mark.parametrize("mean", [1e-4, 0.3, 5, 9.99, 10, 57.3, 1000, 1e6, 1e10, 1e14])
def test_poisson(mean):
    draws = poisson(np.full(DRAWS, mean), seed=int(mean))
    # The skewness at 1e10 is 1e-5, far below what this many draws can see.
    law = stats.poisson(mean) if mean < 1e10 else stats.norm(mean - 0.5, mean**0.5)
    assert fit(draws, law) > LEVEL


def test_a_normal_approximation_is_rejected():
    law = stats.binom(10_000, 0.1)
    rounded = np.round(np.random.default_rng(1).normal(law.mean(), law.std(), DRAWS))
    assert fit(rounded, law) < LEVEL


def test_certain_outcomes():
    assert draw_binomial(10**12, 0.0, seed=1, size=100).tolist() == [0] * 100
    assert draw_binomial(10**12, 1.0, seed=1, size=100).tolist() == [10**12] * 100
    assert draw_binomial(0, 0.7, seed=1, size=100).tolist() == [0] * 100
    assert poisson(np.zeros(100)).tolist() == [0] * 100


def test_a_lane_is_blind_to_its_neighbours():
    def twice(x, n, p, log_q):
        return samplers.binomial(x, n, p, log_q) + samplers.poisson(x, n * p)

    rng = np.random.default_rng(2)
    n, p = np.floor(10 ** rng.uniform(0, 6, 5000)), rng.random(5000)
    alone, together = (over_arrays(twice, width)(n, p, np.log1p(-p)) for width in (1, 16))
    np.testing.assert_array_equal(alone, together)


def test_waits_are_exponential():
    draws = over_arrays(lambda x, _: streams.exponential(x))(np.zeros(DRAWS), seed=5)
    assert fit(draws, stats.expon()) > LEVEL


def test_neighbouring_runs_and_seeds_are_independent():
    first = over_arrays(lambda x, _: streams.uniform(x))
    a, b = first(np.zeros(DRAWS), seed=1), first(np.zeros(DRAWS), seed=2)
    for u, v in ((a[::2], a[1::2]), (a, b), (a[1:], b[:-1])):
        cells = np.histogram2d(u, v, bins=32, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > LEVEL
