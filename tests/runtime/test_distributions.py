"""Each distribution against SciPy. A comparison has level 1e-5, so the file's is under 1e-3."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._runtime.random import distributions
from scm_dsl._runtime.random.sampling import sample
from scm_dsl._runtime.random.streams import stream_key, uniform
from scm_dsl._runtime.simd.lanes import where
from tests.runtime.harness import over_arrays

LEVEL = 1e-5
DRAWS = 200_000
# Bins that close in on both tails, down to an expected 20 draws.
_LOWER = np.concatenate([np.geomspace(1e-4, 0.02, 8), np.linspace(0.04, 0.48, 12)])
QUANTILES = np.concatenate([_LOWER, 1 - _LOWER[::-1]])
ROWS = {"_".join([row.name.lower(), *row.arguments]): row for row in DISTRIBUTIONS.values()}

first_uniform = over_arrays(lambda x, _: uniform(x))


def draw(name, *arguments, size=DRAWS, seed=1):
    function = getattr(distributions, f"draw_{name}")
    key = stream_key(seed, f"{name} {arguments}")
    return sample(function, key, np.arange(size), *arguments, folder=None)


def fit(draws, cdf, edges):
    """The p-value of Pearson's test."""
    edges = np.unique(edges)
    edges = edges[(cdf(edges) * draws.size > 5) & ((1 - cdf(edges)) * draws.size > 5)]
    expected = np.diff(cdf(edges), prepend=0, append=1) * draws.size
    observed = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    assert edges.size
    assert np.isfinite(draws).all()
    return stats.chisquare(observed, expected).pvalue


def fit_to(draws, law):
    if hasattr(law.dist, "pmf") and law.support()[1] <= 1000:
        edges = np.searchsorted(law.cdf(np.arange(law.support()[1] + 1)), QUANTILES)
    else:
        edges = law.ppf(QUANTILES)
    return fit(draws, law.cdf, edges[(edges == 0) | (abs(edges) > 1e-300)])


def negative_binomial(mean, size):
    return stats.nbinom(size, size / (size + mean))


CASES = [
    ("poisson_mean", (3.5,), stats.poisson(3.5)),
    ("poisson_mean", (2000,), stats.poisson(2000)),
    ("binomial_n_p", (12, 0.3), stats.binom(12, 0.3)),
    ("binomial_n_p", (0.1 * 3 * 1000, 0.8), stats.binom(300, 0.8)),
    ("binomial_n_p", (10**9, 1 - 2.0**-28), stats.binom(10**9, 1 - 2.0**-28)),
    ("uniform_low_high", (-2, 5), stats.uniform(-2, 7)),
    ("normal_mean_sd", (-3, 0.2), stats.norm(-3, 0.2)),
    *[("beta_a_b", ab, stats.beta(*ab))
      for ab in [(2, 5), (0.5, 0.5), (1, 1), (0.999, 1.001), (0.01, 30), (3, 1e9), (1e6, 2e6)]],
    *[("negativebinomial_mean_size", each, negative_binomial(*each))
      for each in [(4, 2), (300, 0.3), (5, 1e-3), (1e6, 50)]],
    ("negativebinomial_mean_size", (30, 1e12), stats.poisson(30)),
    ("negativebinomial_mean_size", (3, 1e308), stats.poisson(3)),
    *[("betabinomial_n_mean_size", (n, p, k), stats.betabinom(n, p * k, (1 - p) * k))
      for n, p, k in [(10, 0.3, 2), (200, 0.9, 40), (50, 0.4, 0.01)]],
    ("betabinomial_n_mean_size", (100, 0.3, 1e12), stats.binom(100, 0.3)),
    ("betabinomial_n_mean_size", (1, 0.3, 5e-324), stats.binom(1, 0.3)),
    *[("gamma_shape_scale", (k, 3), stats.gamma(k, scale=3))
      for k in [1e-3, 0.2, 1 - 1e-12, 1, 2.5, 40, 1e4]],
    # The skewness of these is 2e-6 or less, far below what this many draws can see.
    *[("gamma_shape_scale", (k, 1), stats.norm(k, k**0.5)) for k in [1e12, 1e24]],
    ("gamma_shape_rate", (2, 8), stats.gamma(2, scale=1 / 8)),
    ("gamma_mean_sd", (6, 2), stats.gamma(9, scale=2 / 3)),
    ("gamma_mean_sd", (1, 10), stats.gamma(0.01, scale=100)),
    ("exponential_rate", (4,), stats.expon(scale=0.25)),
    ("exponential_mean", (4,), stats.expon(scale=4)),
    ("lognormal_meanlog_sdlog", (1, 2), stats.lognorm(2, scale=math.e)),
]  # fmt: skip


@pytest.mark.parametrize(("name", "arguments", "law"), CASES, ids=[f"{n}{a}" for n, a, _ in CASES])
def test_draws_follow_their_law(name, arguments, law):
    assert fit_to(draw(name, *arguments), law) > LEVEL


@pytest.mark.parametrize(("mean", "sd"), [(1.2, 3), (-2, 1.5), (400.5, 0.3)])
def test_a_rounded_normal_counts_all_below_zero_as_zero(mean, sd):
    draws = draw("roundednormal_mean_sd", mean, sd)
    assert np.all((draws == np.floor(draws)) & ~np.signbit(draws))
    assert fit(draws, stats.norm(mean - 0.5, sd).cdf, np.arange(500)) > LEVEL


@pytest.mark.parametrize(("a", "b"), [(1e-3, 1e-3), (1e-3, 4e-3), (1e-320, 3e-320)])
def test_a_beta_of_tiny_shapes_is_nearly_always_at_an_end(a, b):
    edges = [1e-300, 1e-200, 1e-100, 1e-10, 0.5, 1 - 1e-10] if a > 1e-9 else [0.5]
    cdf = stats.beta(a, b).cdf if a > 1e-9 else lambda x: np.full(len(x), 0.75)
    assert fit(draw("beta_a_b", a, b), cdf, edges) > LEVEL


def test_slightly_wrong_samplers_are_rejected():
    z = draw("normal_mean_sd", 0, 1)
    never_rejecting = np.maximum(1 + z / math.sqrt(9 * (2 - 1 / 3)), 0) ** 3 * (2 - 1 / 3)
    assert fit_to(never_rejecting, stats.gamma(2)) < LEVEL
    assert fit_to(np.clip(z, -3.6, 3.6), stats.norm()) < LEVEL
    assert fit_to(draw("gamma_shape_scale", 2.53, 1), stats.gamma(2.5)) < LEVEL
    assert fit_to(draw("negativebinomial_mean_size", 4, 2.1), negative_binomial(4, 2)) < LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments", "law"),
    [
        ("normal_mean_sd", (0, 1), stats.norm()),
        ("gamma_shape_scale", (1, 1), stats.gamma(1)),
        ("gamma_shape_scale", (0.3, 1), stats.gamma(0.3)),
        ("beta_a_b", (2, 7), stats.beta(2, 7)),
    ],
)
def test_tails_out_to_one_in_a_million(name, arguments, law):
    tails = special.expit(np.linspace(-13.8, 13.8, 41))
    assert fit(draw(name, *arguments, size=10**7), law.cdf, law.ppf(tails)) > LEVEL


@pytest.mark.parametrize(
    ("name", "arguments", "limit"),
    [
        ("poisson_mean", (0,), 0), ("binomial_n_p", (0, 0.3), 0), ("binomial_n_p", (9e14, 0), 0),
        ("binomial_n_p", (9e14, 1), 9e14), ("uniform_low_high", (0.1, 0.1), 0.1),
        ("normal_mean_sd", (0.1, 0), 0.1), ("negativebinomial_mean_size", (0, 2), 0),
        ("betabinomial_n_mean_size", (7, 0, 2), 0), ("betabinomial_n_mean_size", (7, 1, 1e-9), 7),
        ("betabinomial_n_mean_size", (0, 0.5, 2), 0), ("gamma_shape_scale", (0, 2), 0),
        ("gamma_shape_scale", (2, 0), 0), ("gamma_shape_rate", (0, 2), 0),
        ("gamma_mean_sd", (0.1, 0), 0.1), ("gamma_mean_sd", (0, 2), 0),
        ("gamma_mean_sd", (0, 0), 0), ("exponential_mean", (0,), 0),
        ("lognormal_meanlog_sdlog", (0, 0), 1), ("roundednormal_mean_sd", (2.5, 0), 3),
        ("roundednormal_mean_sd", (-4, 0), 0), ("beta_a_b", (1.7e308, 1.7e308), 0.5),
    ],
)  # fmt: skip
def test_a_limit_with_no_spread_is_drawn(name, arguments, limit):
    assert draw(name, *arguments, size=500).tolist() == [limit] * 500


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("poisson_mean", (-1e-9,)), ("poisson_mean", (2.0**50,)), ("binomial_n_p", (2.5, 0.5)),
        ("binomial_n_p", (-1, 0.5)), ("binomial_n_p", (2.0**50, 0.5)), ("binomial_n_p", (3, 1.01)),
        ("binomial_n_p", (3, -0.01)), ("uniform_low_high", (2, 1)), ("normal_mean_sd", (0, -1)),
        ("beta_a_b", (0, 1)), ("beta_a_b", (1, 0)), ("negativebinomial_mean_size", (-1, 1)),
        ("negativebinomial_mean_size", (1, 0)), ("negativebinomial_mean_size", (1e18, 100)),
        ("betabinomial_n_mean_size", (2.5, 0.5, 1)), ("betabinomial_n_mean_size", (2, 1.5, 1)),
        ("betabinomial_n_mean_size", (2, 0.5, 0)), ("gamma_shape_scale", (-1, 1)),
        ("gamma_shape_scale", (1, -1)), ("gamma_shape_rate", (1, 0)), ("gamma_mean_sd", (-1, 1)),
        ("gamma_mean_sd", (1, -1)), ("exponential_rate", (0,)), ("exponential_mean", (-1,)),
        ("lognormal_meanlog_sdlog", (0, -1)), ("roundednormal_mean_sd", (0, -1)),
    ],
)  # fmt: skip
def test_arguments_that_are_not_allowed_give_nan(name, arguments):
    assert np.isnan(draw(name, *arguments, size=20)).all()


@pytest.mark.parametrize("name", ROWS)
def test_any_floats_give_nan_or_a_value_of_the_right_kind(name):
    row = ROWS[name]
    sizes = [0, 5e-324, 1e-300, 1e-17, 0.5, 1, 20, 1e15, 1e300, 1.7e308, math.inf, math.nan]
    grid = np.meshgrid(*[[*sizes, *np.negative(sizes)]] * len(row.arguments))
    arguments = [each.ravel() for each in grid]
    draws = draw(name, *arguments, size=arguments[0].size)
    assert np.isnan(draws[~np.isfinite(arguments).all(axis=0)]).all()
    draws = draws[~np.isnan(draws)]
    assert draws.size
    assert row.signed or np.all(draws >= 0)
    assert not row.whole or np.all(draws == np.floor(draws))


@cache
def with_next_uniform(name, width):
    """The draw where `part` is 0, and elsewhere the number that the stream gives after it."""

    def function(x, part, wanted, *arguments):
        drawn = getattr(distributions, f"draw_{name}")(x, wanted > 0.0, *arguments)
        return where(part == 0.0, drawn, uniform(x))

    return over_arrays(function, width)


@pytest.mark.slow
@pytest.mark.parametrize("name", ROWS)
def test_a_lane_is_blind_to_its_neighbours_and_rests_outside_the_mask(name):
    row = ROWS[name]
    rng = np.random.default_rng(3)
    wanted = rng.random(4000) < 0.6
    arguments = 10 ** rng.uniform(-2, 3, (len(row.arguments), wanted.size))
    if row.arguments[0] == "n":
        arguments[:2] = np.floor(arguments[0]), rng.random(wanted.size)
    garbage = np.where(wanted, arguments, rng.choice([np.nan, np.inf, -1, 1e300, 3], wanted.size))
    alone, together = with_next_uniform(name, 1), with_next_uniform(name, 16)
    for part in (0, 1):
        found = together(part, wanted, *garbage)
        np.testing.assert_array_equal(found[wanted], alone(part, 1, *arguments)[wanted])
    np.testing.assert_array_equal(found[~wanted], first_uniform(wanted)[~wanted])
    assert np.isnan(together(0, wanted, *garbage)[~wanted]).all()


def test_an_element_depends_on_its_stream_and_its_arguments_alone():
    def normal(streams, mean):
        return sample(
            distributions.draw_normal_mean_sd, stream_key(1), streams, mean, 1, folder=None
        )

    every = normal(np.arange(40_000), 0)
    streams = np.array([[39_999, 3, 3], [0, 16_384, 16_383]])
    np.testing.assert_array_equal(normal(streams, [0, 10, 20]), every[streams] + [0, 10, 20])
    assert normal(7, 0) == every[7]
    assert normal(np.arange(0), 0).shape == (0,)
    assert np.unique(normal([2**62, 2**62 + 1], 0)).size == 2


def test_labels_give_unrelated_streams():
    keys = [stream_key(1), stream_key(1, "a"), stream_key(1, "b"), stream_key(2, "a")]
    draws = [
        sample(distributions.draw_uniform_low_high, key, np.arange(DRAWS), 0, 1, folder=None)
        for key in keys
    ]
    for other in (0, 2, 3):
        cells = np.histogram2d(draws[1], draws[other], bins=16, range=[(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > LEVEL


def test_a_stored_kernel_is_used_again_only_by_the_same_code(tmp_path):
    def adding(amount):
        return lambda _x, _only, value: value + amount

    for amount in (1.0, 1.0, 2.0):
        assert sample(adding(amount), stream_key(1), 0, 5, folder=tmp_path) == 5 + amount
    assert len(list(tmp_path.iterdir())) == 2
