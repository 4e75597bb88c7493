"""The binomial and Poisson samplers, fed chosen uniforms: each must give the exact quantile."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from scm_dsl._runtime.random import samplers
from scm_dsl._runtime.simd.lanes import where
from tests.runtime.harness import over_arrays

LIMIT = samplers.SUMMING_LIMIT
LEAST = 2.0**-53  # of the uniforms that a stream gives, and of their distances from 1
MEANS = [1e-9, 0.01, 1, 4.5, LIMIT - 1e-9, LIMIT, 10.7, 13, 25, 40, 99.5, 333.3, 1e3, 3e4, 1e5]
CHANCES = [0.003, 0.1, 0.31, 0.499, 0.5]

_binomial = over_arrays(lambda _, *lanes: samplers.binomial_quantile(*lanes))
poisson = over_arrays(lambda _, *lanes: samplers.poisson_quantile(*lanes))
expansion = over_arrays(
    lambda _, part, *lanes: where(part == 0.0, *samplers.quantile_expansion(*lanes))
)


def binomial(u, n, p):
    return _binomial(u, n, p, np.log1p(-p))


def steps_of(law, most=400):
    """Counts `k` whose steps a uniform can reach, with P(X <= k) and P(X > k)."""
    mean, sd = law.mean(), law.std()
    k = np.unique(np.floor(np.linspace(max(mean - 9 * sd - 40, 0), mean + 9 * sd + 40, most)))
    k = k[np.minimum(law.pmf(k), law.pmf(k + 1)) > 1e-14]
    return k, law.cdf(k), law.sf(k)


def assert_steps(quantile, k, below, above, rounding=LEAST):
    """Just short of each step the quantile is `k`, and just past it `k + 1`."""
    level = np.where(below < 0.5, below, 1 - above)
    gap = rounding + 1e-11 * np.minimum(below, above)
    np.testing.assert_array_equal(quantile(level - gap), k)
    np.testing.assert_array_equal(quantile(level + gap), k + 1)


def rounding_at(mean):
    """A sum of terms is good to some units of 1e-16. The integral is better in the tails."""
    return 4e-15 if mean < LIMIT else LEAST


@pytest.mark.parametrize("mean", MEANS)
def test_poisson_steps_where_scipy_does(mean):
    assert_steps(lambda u: poisson(u, mean), *steps_of(stats.poisson(mean)), rounding_at(mean))


@pytest.mark.parametrize("mean", MEANS)
def test_binomial_steps_where_scipy_does(mean):
    for chance in CHANCES:
        n = np.ceil(mean / chance)
        for p in {mean / n, 1 - mean / n} if chance > 0.01 else {mean / n}:
            slack = rounding_at(n * min(p, 1 - p)) + LEAST * (p > 0.5)
            assert_steps(lambda u: binomial(u, n, p), *steps_of(stats.binom(n, p)), slack)  # noqa: B023


@pytest.mark.parametrize(
    ("n", "mean"), [(6 * 10**7, 3), (6 * 10**7, 25), (10**15, 9), (10**15, 11)]
)
def test_binomial_steps_with_more_trials_than_scipy_is_precise_for(n, mean):
    k = np.arange(2 * mean + 15)
    with mpmath.workdps(50):
        p = mpmath.mpf(mean / n)
        below = np.cumsum([mpmath.binomial(n, j) * p**j * (1 - p) ** (n - j) for j in k.tolist()])
        tails = below.astype(float), (1 - below).astype(float)
    assert_steps(lambda u: binomial(u, n, mean / n), k, *tails, rounding_at(mean))


def test_a_mean_that_is_wrong_in_the_tenth_place_is_caught():
    with pytest.raises(AssertionError):
        assert_steps(lambda u: poisson(u, 40 + 4e-9), *steps_of(stats.poisson(40)))


def saddlepoint_tails(k, n, p):
    """Lugannani and Rice's formula, with Daniels's second continuity correction.

    Its relative error falls as the variance to the power 3/2, so it is exact where SciPy is not.
    """
    with mpmath.workdps(150):
        x, n, p = mpmath.mpf(k) + 0.5, mpmath.mpf(n), mpmath.mpf(p)
        up, down = mpmath.log(x / (n * p)), mpmath.log((n - x) / (n - n * p))
        w = mpmath.sign(up) * mpmath.sqrt(2 * (x * up + (n - x) * down))
        v = 2 * mpmath.sinh((up - down) / 2) * mpmath.sqrt(x * (1 - x / n))
        below = mpmath.ncdf(w) + mpmath.npdf(w) * (1 / w - 1 / v)
        return float(below), float(1 - below)


@pytest.mark.parametrize(
    ("n", "p"),
    [(2.0**36, 0.25), (2.0**50 - 2, 0.5), (2.0**49, 2.0**-12)]
    + [(2.0**200, 2.0**power) for power in (-168, -160, -150, -149)],
)
def test_steps_are_in_place_at_huge_means(n, p):
    k = np.floor(n * p + np.sqrt(n * p * (1 - p)) * np.linspace(-5, 5, 23))
    below, above = np.transpose([saddlepoint_tails(each, n, p) for each in k])
    quantile = (lambda u: poisson(u, n * p)) if n > 2.0**50 else (lambda u: binomial(u, n, p))
    assert_steps(quantile, k, below, above)


def test_the_last_uniforms_give_the_last_counts():
    for mean in MEANS[5:]:
        n = np.ceil(mean / 0.4)
        for law, found in (
            (stats.poisson(mean), poisson([LEAST, 1 - LEAST], mean)),
            (stats.binom(n, 0.41), binomial([LEAST, 1 - LEAST], n, 0.41)),
        ):
            assert law.cdf(found[0] - 1) < LEAST <= law.cdf(found[0])
            assert law.sf(found[1]) <= LEAST < law.sf(found[1] - 1)


def test_all_uniforms_beyond_the_outermost_steps_give_none_or_all():
    """The expansion knows of no ends, and runs past them."""
    shares = np.geomspace(1e-11, 0.99, 400)[:, None]
    means = np.linspace(LIMIT, 36, 100)
    assert not poisson(np.maximum(shares * np.exp(-means), LEAST), means).any()
    n = np.arange(2 * LIMIT, 46)
    for p in (0.5, 0.46, 0.54):
        assert not binomial(np.maximum(shares * (1 - p) ** n, LEAST), n, p).any()
        found = binomial(1 - np.maximum(shares * p**n / 2, LEAST), n, p).reshape(-1, n.size)
        assert np.all(found == n)


def test_a_sum_that_rounding_leaves_short_ends_in_the_far_tail():
    means = np.geomspace(1e-17, LIMIT, 3000)
    found = poisson(1 - LEAST, means)
    assert np.all(stats.poisson.sf(found, means) < 4e-15)
    assert np.all(found <= stats.poisson.isf(1e-15, means) + 12)


def test_the_expansion_keeps_within_its_bound():
    """The number that it approximates is `k + 1` at the step from `k`."""
    worst = 0
    for mean in np.concatenate([np.linspace(LIMIT, 30, 25), np.geomspace(30, 1e7, 20)]):
        for chance in [1e-6, *CHANCES, 0.2, 0.4]:
            n = np.ceil(mean / chance)
            k, below, above = steps_of(stats.binom(n, mean / n), most=200)
            # Near 1 a float cannot hold the step, so the nearest float's own place is found.
            u = np.where(below < 0.5, below, 1 - above)
            moved = np.where(below < 0.5, 0, special.ndtri(above) - special.ndtri(1 - u))
            centre, error = (expansion(part, u, mean, mean / n) for part in (0, 1))
            worst = max(worst, np.max((abs(centre - k - 1) / error)[abs(moved) < 1e-9]))
    assert 0.5 < worst < 0.85


def test_draws_are_quantiles_between_the_steps_too():
    rng = np.random.default_rng(1)
    tail = np.concatenate([rng.random(30_000) / 2, 10 ** rng.uniform(-13, -1, 30_000)])
    u = np.where(rng.random(tail.size) < 0.5, tail, 1 - tail)
    mean, p = 10 ** rng.uniform(0, 3, u.size), rng.uniform(0, 1, u.size)
    n = np.ceil(mean / p)
    for law, k in ((stats.poisson(mean), poisson(u, mean)), (stats.binom(n, p), binomial(u, n, p))):
        low = (law.cdf(k - 1) < u) & (u <= law.cdf(k))
        high = (law.sf(k) <= 1 - u + 4e-15) & (1 - u - 4e-15 < law.sf(k - 1))
        assert np.all(np.where(u < 0.5, low, high))


def test_a_draw_rises_with_its_uniform_and_its_chance():
    rising = np.linspace(1e-6, 1 - 1e-6, 20_001)
    for n in (7, 25, 1000, 10**14):
        for fixed in (0.001, 0.3, 0.5, 0.9):
            assert np.all(np.diff(binomial(rising, n, fixed)) >= 0)
            assert np.all(np.diff(binomial(fixed, n, rising)) >= 0)
