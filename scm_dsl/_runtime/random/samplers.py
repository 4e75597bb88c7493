"""Exact binomial and Poisson draws, at every size.

Small means use inversion. Large ones use transformed rejection: BTRS (Hörmann, "The generation of
binomial random variates", 1993) and PTRS (Hörmann, "The transformed rejection method for
generating Poisson random variables", 1993).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell, when, while_any
from scm_dsl._runtime.simd.lanes import Lanes, Operand, greater, lesser, where
from scm_dsl._runtime.simd.maths import (
    exp_in_range,
    floor,
    fma,
    log1p,
    log_of_normal,
    polynomial,
    sqrt,
)
from scm_dsl._runtime.simd.memory import Rows

INVERSION_LIMIT = 40.0
"""The mean at which rejection becomes the quicker. It is valid from 10."""


def binomial(x: Rows, n: Lanes, p: Lanes, log_q: Lanes, only: Lanes | None = None) -> Lanes:
    """Successes in `n` trials. `log_q` is `log(1 - p)`, which a caller knows more precisely."""
    flipped = p > 0.5  # count the rarer outcome
    rare, log_common = Cell(p), Cell(log_q)
    with when(flipped, rare=True):
        q = where(log_q > -700.0, exp_in_range(log_q), 0.0)
        rare.set(where(flipped, q, p))
        log_common.set(where(flipped, log1p(-q), log_q))
    p = rare.value
    large = n * p >= INVERSION_LIMIT
    odds = p / (1.0 - p)
    nothing = where(large, 1.0, exp_in_range(n * log_common.value))
    count = Cell(lesser(_invert(uniform(x, only), nothing, n * odds, odds), n))
    with when(large):
        count.set(where(large, _reject(x, large, _binomial_hat(n, p)), count.value))
    return where(flipped, n - count.value, count.value)


def poisson(x: Rows, mean: Lanes) -> Lanes:
    """A lane whose mean is 0 draws nothing, so a caller may skip the call when all are 0."""
    large = mean >= INVERSION_LIMIT
    nothing = where(large, 1.0, exp_in_range(-mean))
    count = Cell(_invert(uniform(x, mean > 0.0), nothing, mean, 0.0))
    with when(large):
        count.set(where(large, _reject(x, large, _poisson_hat(mean)), count.value))
    return count.value


def _invert(u: Lanes, nothing: Lanes, top: Lanes, slope: Operand) -> Lanes:
    """Invert the distribution with P(0) = nothing and P(k + 1) = P(k) (top - k slope)/(k + 1)."""
    left, mass, count, k = Cell(u - nothing), Cell(nothing), Cell(u * 0.0), Cell(0.0)
    reach = top + slope
    # Rounding can leave u above the whole sum. Such a lane stops where the terms have died out.
    for _ in while_any(lambda: (left.value > 0.0) & (mass.value > 2.0**-100)):
        alive = mass.value > 2.0**-100
        for _ in range(4):  # a test for each term would cost more than the spare terms do
            count.set(where(alive & (left.value > 0.0), count.value + 1.0, count.value))
            k.set(k.value + 1.0)
            mass.set(mass.value * fma(reach, 1.0 / k.value, -slope))
            left.set(left.value - mass.value)
    return count.value


class _Hat(NamedTuple):
    """A curve above a distribution, with Hörmann's names for its constants."""

    a: Lanes
    b: Lanes
    whole: Lanes
    """The centre's integer part, kept apart so that huge counts lose no precision."""
    fraction: Lanes
    v_r: Lanes
    """Below this height a candidate near the centre is accepted at once."""
    alpha: Lanes
    most: Operand
    log_mass: Callable[[Lanes], Lanes]
    """On the scale that `alpha` assumes."""


def _reject(x: Rows, wanted: Lanes, hat: _Hat) -> Lanes:
    waiting, count = Cell(wanted), Cell(hat.whole)
    for _ in while_any(lambda: waiting.value):
        u, v = uniform(x, waiting.value) - 0.5, uniform(x, waiting.value)
        edge = 0.5 - abs(u)
        bend = hat.a / edge
        k = hat.whole + floor(fma(fma(2.0, bend, hat.b), u, hat.fraction))
        count.set(where(waiting.value, k, count.value))
        waiting.set(waiting.value & ~((edge >= 0.07) & (v <= hat.v_r)))
        possible = waiting.value & (k >= 0.0) & (k <= hat.most)
        with when(possible):
            height = log_of_normal(v * hat.alpha / (bend / edge + hat.b))
            waiting.set(waiting.value & ~(possible & (height <= hat.log_mass(k))))
    return count.value


def _binomial_hat(n: Lanes, p: Lanes) -> _Hat:
    mean = n * p
    deviation = sqrt(mean * (1.0 - p))
    b = fma(2.53, deviation, 1.15)
    mode, whole, inverse = floor(mean + p), floor(mean), 1.0 / b

    def log_weight(k: Lanes) -> Lanes:
        # Two Poisson counts, given their sum, are binomial.
        return log_poisson_mass(k, mean, k - mean) + log_poisson_mass(n - k, n - mean, mean - k)

    at_mode = log_weight(mode)
    return _Hat(
        a=-0.0873 + 0.0248 * b + 0.01 * p,
        b=b,
        whole=whole,
        fraction=mean - whole + 0.5,
        v_r=0.92 - 4.2 * inverse,
        alpha=(2.83 + 5.1 * inverse) * deviation,
        most=n,
        log_mass=lambda k: log_weight(k) - at_mode,
    )


def _poisson_hat(mean: Lanes) -> _Hat:
    b = fma(2.53, sqrt(mean), 0.931)
    whole = floor(mean)
    return _Hat(
        a=-0.059 + 0.02483 * b,
        b=b,
        whole=whole,
        fraction=mean - whole + 0.43,
        # With the published 3.6224 and 1.1328, the squeeze and the hat cut the distribution by up
        # to 0.4% at means under 1,500.
        v_r=0.9277 - 3.78 / (b - 2.0),
        alpha=1.1239 + 1.22 / (b - 3.4),
        most=math.inf,
        log_mass=lambda k: log_poisson_mass(k, mean, k - mean),
    )


def log_poisson_mass(k: Lanes, mean: Lanes, excess: Lanes) -> Lanes:
    """`k log(mean) - mean - log(k!)`, given `excess = k - mean`.

    Written that way, its terms would cancel to noise at large means. Stirling's series, taken at
    k + 1, lets them cancel on paper.
    """
    z = k + 1.0
    shift = (excess + 1.0) / mean
    v = shift / (2.0 + shift)
    # z log(z/mean) - (z - mean), by a series where z is near the mean (Loader, 2000).
    near = v * (excess + 1.0 + 2.0 * z * v * v * polynomial(v * v, [1 / n for n in (3, 5, 7, 9)]))
    log_ratio = log_of_normal(z / mean)
    deviance = where(abs(v) < 0.02, near, z * log_ratio - (excess + 1.0))
    result = log_ratio - deviance - 0.5 * log_of_normal(2.0 * math.pi * greater(z, 1.0))
    return result - _stirling_error(z)


def _stirling_error(z: Lanes) -> Lanes:
    """`log(gamma(z))` less Stirling's formula, for a whole z >= 1."""
    inverse = 1.0 / z
    series = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
    error = Cell(inverse * polynomial(inverse * inverse, series))
    with when(z < 12.0, rare=True):
        for n in range(1, 12):
            exact = math.lgamma(n) - (n - 0.5) * math.log(n) + n - 0.5 * math.log(2.0 * math.pi)
            error.set(where(z == float(n), exact, error.value))
    return error.value
