"""Exact binomial and Poisson draws, at every size: each is the quantile of one uniform.

So a draw never falls when its uniform or its mean rises, which keeps paired runs close. A small
mean sums the terms of the distribution. A large one has an expansion about the normal quantile,
with a bound on its error (Giles, ACM TOMS 42, 2016; Giles and Beentjes, 2024). That nearly always
leaves one possible count. If not, the distribution function decides.

A Poisson count is treated as a binomial one with a vast number of trials.
"""

from functools import reduce

import numpy as np

from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell, loop, set_bits, when, while_any
from scm_dsl._runtime.simd.lanes import (
    Lanes,
    Operand,
    greater,
    lane_constants,
    lesser,
    matched,
    where,
)
from scm_dsl._runtime.simd.maths import (
    exp,
    exp_in_range,
    floor,
    fma,
    log1p,
    log1p_remainder,
    minus_log_of_uniform,
    polynomial,
    sqrt,
)
from scm_dsl._runtime.simd.memory import Rows

SUMMING_LIMIT = 10.0
"""The mean at which the expansion becomes the quicker. Its bound is checked from here up."""
_POISSON_TRIALS = 1e100
_GAUSS_POINTS = 32  # enough for a distribution function within about 1e-15
# A minimax fit to the size of the normal quantile, in powers of sqrt(-log(tail)): within 9e-8.
_QUANTILE_ABOVE = (-3.1697347767, -10.058138359, 6.7192991468, 10.543274822, 1.669005382)
_QUANTILE_BELOW = (1.0, 7.2332999564, 7.4882166029, 1.1796059023)


def binomial(x: Rows, n: Lanes, p: Lanes, log_q: Lanes, only: Lanes | None = None) -> Lanes:
    """Successes in `n` trials. `log_q` is `log(1 - p)`, which a caller knows more precisely."""
    return binomial_quantile(uniform(x, only), n, p, log_q)


def poisson(x: Rows, mean: Lanes) -> Lanes:
    """A lane whose mean is 0 draws nothing, so a caller may skip the call when all are 0."""
    return poisson_quantile(uniform(x, mean > 0.0), mean)


def binomial_quantile(u: Lanes, n: Lanes, p: Lanes, log_q: Lanes) -> Lanes:
    level, rare, log_common = Cell(u), Cell(p), Cell(log_q)
    with when(p > 0.5, rare=True):  # count the failures
        q = exp(log_q)
        level.set(where(p > 0.5, 1.0 - u, u))
        rare.set(where(p > 0.5, q, p))
        log_common.set(where(p > 0.5, log1p(-q), log_q))
    u, chance, mean = level.value, rare.value, n * rare.value
    count = _quantile(u, mean, chance, n, n * log_common.value)
    return where(p > 0.5, n - count, count)


def poisson_quantile(u: Lanes, mean: Lanes) -> Lanes:
    return _quantile(u, mean, 0.0, _POISSON_TRIALS, -mean)


def _quantile(u: Lanes, mean: Lanes, p: Operand, n: Operand, log_none: Lanes) -> Lanes:
    """For p <= 1/2. `log_none` is the logarithm of P(0), and P(0) is at least `1 - mean`."""
    count = Cell(u * 0.0)
    # A number, since a mask that outlives a branch is slow without AVX-512.
    past_none = where(mean < SUMMING_LIMIT, u + mean - 1.0, -1.0)
    with when(past_none >= 0.0):
        none = exp_in_range(where(past_none >= 0.0, log_none, 0.0))
        count.set(lesser(_sum_terms(u, none, mean, p), n))
    with when(mean >= SUMMING_LIMIT):
        centre, error = quantile_expansion(u, mean, p)
        centre = lesser(greater(centre, 0.5), n + 0.5)  # it runs on past the first and last steps
        low = where(mean >= SUMMING_LIMIT, floor(centre - error), count.value)
        high = where(mean >= SUMMING_LIMIT, floor(centre + error), count.value)
        count.set(low)
        for lane in set_bits((low < high).bits()):
            alone = (each.lane(lane) for each in matched(u, low, high, mean, n))
            count.set(count.value.with_lane(lane, _bisect_counts(*alone)))
    return count.value


def _sum_terms(u: Lanes, none: Lanes, mean: Lanes, p: Operand) -> Lanes:
    """Take terms from `u`, by P(k) = P(k - 1) ((mean + p)/k - p)/(1 - p), until nothing is left."""
    left, mass, count, k = Cell(u - none), Cell(none), Cell(u * 0.0), Cell(0.0)
    inverse = 1.0 / (1.0 - p)
    for _ in while_any(lambda: left.value > 0.0):
        for _ in range(4):  # a test for each term would cost more than the spare terms do
            count.set(count.value + where(left.value > 0.0, 1.0, 0.0))
            k.set(k.value + 1.0)
            mass.set(mass.value * fma((mean + p) * inverse, 1.0 / k.value, -p * inverse))
            left.set(left.value - mass.value)
        # Rounding can leave u above the whole sum. Such a lane stops where the terms have died out.
        left.set(where(mass.value > 2.0**-60, left.value, -1.0))
    return count.value


def quantile_expansion(u: Lanes, mean: Lanes, p: Operand) -> tuple[Lanes, Lanes]:
    """A number whose floor is about the quantile, and a bound on its error.

    With `w` the normal quantile of `u`, `q = 1 - p` and `s^2 = mean q`, the number is

        mean + s w + (2 + 2 p + (q - p) w^2)/6 + ((14 p q - 2) w - (1 + 2 p q) w^3)/(72 s)
             + (q - p) (2 + p q) (3 w^4 + 7 w^2 - 16)/(1620 s^2).

    The bound is measured, with a fifth to spare: `(0.025 + 0.001 w^6)/s^3` for the terms that are
    left out, and `1.2e-7 s` for the error in `w` and for rounding.
    """
    t = sqrt(minus_log_of_uniform(lesser(u, 1.0 - u)))
    size = polynomial(t, _QUANTILE_ABOVE) / polynomial(t, _QUANTILE_BELOW)
    w, square = where(u < 0.5, -size, size), size * size
    s, pq, skew = sqrt(mean * (1.0 - p)), p * (1.0 - p), 1.0 - 2.0 * p
    first, r = fma(skew * (1 / 6), square, fma(p, 1 / 3, 1 / 3)), 1.0 / s
    second = w * fma(fma(pq, -2 / 72, -1 / 72), square, fma(pq, 14 / 72, -2 / 72))
    third = skew * (2.0 + pq) * polynomial(square, (-16 / 1620, 7 / 1620, 3 / 1620))
    centre = mean + fma(s, w, fma(fma(third, r, second), r, first))
    return centre, fma(fma(0.001 * square, square * square, 0.025), r * r * r, 1.2e-7 * s)


def _bisect_counts(u: Lanes, least: Lanes, most: Lanes, mean: Lanes, n: Lanes) -> Lanes:
    """The quantile in one lane, which is known to lie from `least` to `most`."""
    low, high = Cell(greater(least, 0.0)), Cell(lesser(most, n))
    for _ in while_any(lambda: (low.value < high.value) & (high.value < 2.0**52)):
        k = floor(0.5 * (low.value + high.value))
        reached = _distribution_reaches(u, k, mean, n)
        low.set(where(reached, low.value, k + 1.0))
        high.set(where(reached, k, high.value))
    return low.value


def _distribution_reaches(u: Lanes, k: Lanes, mean: Lanes, n: Lanes) -> Lanes:
    """Whether P(X <= k) >= u, at the same cost for every size.

    P(X <= k) is the share above `d = 0` of the incomplete beta function's integrand,
    `(1 + d/mean)^k (1 - d/(n - mean))^(n - k - 1)`. Gauss-Legendre quadrature takes each side,
    with a point in each lane. The logarithms' first terms are cancelled on paper.
    """
    points, weights = map(lane_constants, np.polynomial.legendre.leggauss(_GAUSS_POINTS))
    peak, rest, balance = k - mean, n - mean, Cell(0.0 * weights)
    reach = 9.0 * sqrt(k * (1.0 - k / n)) + 30.0  # from the peak to where the integrand has died
    top, bottom = lesser(greater(peak, 0.0) + reach, rest), lesser(reach - lesser(peak, 0.0), mean)
    for side in loop(0, 2):
        end, share = where(side == 0, top, -bottom), where(side == 0, 1.0 - u, u)
        d = 0.5 * end * (1.0 + points)
        curve = k * log1p_remainder(d / mean, 1) + (n - k - 1.0) * log1p_remainder(-d / rest, 1)
        heights = exp(curve + d * (peak / mean + (peak + 1.0) / rest))
        balance.set(balance.value + share * end * weights * heights)
    return reduce(Lanes.__add__, map(balance.value.lane, range(_GAUSS_POINTS))) >= 0.0
