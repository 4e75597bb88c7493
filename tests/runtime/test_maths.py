"""The inline elementary functions against NumPy, across their whole range."""

import numpy as np
import pytest
from scipy import special

from scm_dsl._runtime.simd import maths
from tests.runtime.harness import over_arrays

RNG = np.random.default_rng(1)
SPECIAL = np.array([0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1.79e308])
POSITIVE = np.concatenate(
    [np.exp(RNG.uniform(-708, 709, 50_000)), RNG.random(50_000), 1 + RNG.normal(0, 1e-9, 1000)]
)
SMALL = RNG.choice([-1, 1], 20_000) * np.exp(RNG.uniform(-700, 0, 20_000))
ANGLES = np.concatenate([RNG.uniform(-10, 10, 50_000), RNG.uniform(-1e9, 1e9, 50_000), SMALL])
WITHIN_ONE = np.concatenate([np.linspace(-1, 1, 100_001), 1 - np.logspace(-16, 0, 1000)])
HALVES = [0.5, 1.5, 2.5, -0.5, -2.5, 0.49999999999999994, 2.0**52 + 1]

CASES = {
    "log_of_normal": (np.log, [POSITIVE, [2.0**-53, 1 - 2.0**-53, 1.0]]),
    "log": (np.log, [POSITIVE, SPECIAL]),
    "log1p": (np.log1p, [SMALL, POSITIVE, [-1 + 2.0**-53, 0.0]]),
    "exp": (np.exp, [RNG.uniform(-760, 720, 100_000), SMALL, SPECIAL]),
    "exp_in_range": (np.exp, [RNG.uniform(-708, 709, 100_000), SMALL]),
    "expm1": (np.expm1, [RNG.uniform(-50, 50, 100_000), SMALL, [-1e300, -np.inf, 0.0]]),
    "sin": (np.sin, [ANGLES, np.pi * np.arange(100), [np.inf, np.nan]]),
    "cos": (np.cos, [ANGLES, np.pi / 2 * np.arange(100), [np.inf, np.nan]]),
    "tan": (np.tan, [ANGLES]),
    "asin": (np.arcsin, [WITHIN_ONE, SMALL, SPECIAL]),
    "acos": (np.arccos, [WITHIN_ONE, SMALL, SPECIAL]),
    "atan": (np.arctan, [ANGLES, WITHIN_ONE, POSITIVE, SPECIAL]),
    "tanh": (np.tanh, [ANGLES, WITHIN_ONE, POSITIVE, SPECIAL]),
    "logit": (special.logit, [WITHIN_ONE, SMALL, 0.5 + SMALL, SPECIAL]),
}


@pytest.mark.parametrize("name", CASES)
def test_within_four_units_in_the_last_place(name):
    reference, samples = CASES[name]
    x = np.concatenate(samples)
    found = over_arrays(lambda _, lanes: getattr(maths, name)(lanes))(x)
    with np.errstate(all="ignore"):
        expected = reference(x)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(found[finite], expected[finite], maxulp=4)


def test_the_short_logarithm_is_positive_and_right_in_both_tails():
    ends = (2 * np.arange(10_000) + 1) * 2.0**-53
    u = np.concatenate([ends, 1 - ends, RNG.random(100_000), np.exp(RNG.uniform(-36, 0, 100_000))])
    found = over_arrays(lambda _, lanes: maths.minus_log_of_uniform(lanes))(u)
    assert found.min() > 0
    np.testing.assert_allclose(found, -np.log(u), rtol=4e-16, atol=2e-16)


def test_powers_are_close_and_short_ones_are_exact():
    power = over_arrays(lambda _, *pair: maths.power(*pair))
    base, exponent = RNG.uniform(0, 50, 100_000), RNG.uniform(-8, 8, 100_000)
    np.testing.assert_allclose(power(base, exponent), base**exponent, rtol=2e-14)
    bases = [*SPECIAL, *np.arange(-4, 30) / 4, 1e6]
    base, exponent = (grid.ravel() for grid in np.meshgrid(bases, [0, 1, 2, 3, 5]))
    with np.errstate(over="ignore"):
        np.testing.assert_array_equal(power(base, exponent), base**exponent)
    np.testing.assert_array_equal(
        power([9, 0.25, -4, 0, 2], [1.5, -0.5, 0.5, -1, 40]), [27, 2, np.nan, np.inf, 2**40]
    )


def test_halves_round_away_from_zero():
    found = over_arrays(lambda _, x: maths.nearest(x))(HALVES)
    assert found.tolist() == [1, 2, 3, -1, -3, 0, 2**52 + 1]


def test_the_float_before_is_adjacent():
    x = np.concatenate([ANGLES[:100_000], 2.0 ** np.arange(-50, 50), -(2.0 ** np.arange(-50, 50))])
    found = over_arrays(lambda _, lanes: maths.float_before(lanes))(x)
    np.testing.assert_array_equal(found, np.nextafter(x, -np.inf))


@pytest.mark.parametrize("name", ["minimum", "maximum"])
def test_extremes_pass_nan_on(name):
    a, b = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))
    found = over_arrays(lambda _, *pair: getattr(maths, name)(*pair))(a, b)
    np.testing.assert_array_equal(found, getattr(np, name)(a, b))
