"""An exact draw from each distribution of the language.

Each `draw_` function takes rows that start with the streams, a mask `only` of the lanes that draw,
and the distribution's arguments. It gives NaN, and leaves the stream alone, in a lane that is
outside the mask or whose arguments are not allowed. A model's source names the functions that it
needs, so a table of them here would put them all into every bundle.
"""

import math
from collections.abc import Callable
from functools import wraps

from scm_dsl._runtime.random.samplers import binomial, poisson
from scm_dsl._runtime.random.streams import uniform
from scm_dsl._runtime.simd.control import Cell, set_bits, while_any
from scm_dsl._runtime.simd.lanes import REAL, Lanes, Operand, greater, lesser, spread, where
from scm_dsl._runtime.simd.maths import (
    exp,
    log,
    log1p,
    log1p_remainder,
    minus_log_of_uniform,
    nearest,
    polynomial,
    sqrt,
)
from scm_dsl._runtime.simd.memory import Rows
from scm_dsl._runtime.values import MOST_COUNT, rounding_slack

Draw = Callable[..., Lanes]

_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))  # within 2e-18
_LEAST_SHAPE, _MOST_SHAPE = 1e-200, 1e200
"""Past these, no float can tell a gamma draw from its limit."""


def _allowing(test: Callable[..., Lanes]) -> Callable[[Draw], Draw]:
    """Draw only where the arguments are finite and pass the test. Elsewhere they are all 1."""

    def guard(draw: Draw) -> Draw:
        @wraps(draw)
        def guarded(x: Rows, only: Lanes, *arguments: Operand) -> Lanes:
            values = [spread(each, REAL, x.width) for each in arguments]
            only = only & test(*values)
            for value in values:
                only = only & (abs(value) < math.inf)
            result = draw(x, only, *(where(only, value, 1.0) for value in values))
            return where(only, result, math.nan)

        return guarded

    return guard


def _are_trials(n: Lanes, p: Lanes) -> Lanes:
    whole, slack = nearest(n), rounding_slack(n)
    is_count: Lanes = (whole >= 0.0) & (whole < MOST_COUNT) & (abs(n - whole) <= slack)
    return is_count & (p >= 0.0) & (p <= 1.0)


@_allowing(lambda mean: (mean >= 0.0) & (mean < MOST_COUNT))
def draw_poisson_mean(x: Rows, only: Lanes, mean: Lanes) -> Lanes:
    return poisson(x, where(only, mean, 0.0))


@_allowing(_are_trials)
def draw_binomial_n_p(x: Rows, only: Lanes, n: Lanes, p: Lanes) -> Lanes:
    return _successes(x, only, n, p, 1.0 - p)


@_allowing(lambda low, high: low <= high)
def draw_uniform_low_high(x: Rows, only: Lanes, low: Lanes, high: Lanes) -> Lanes:
    u = uniform(x, only)
    return lesser(greater((1.0 - u) * low + u * high, low), high)  # high - low could overflow


@_allowing(lambda _, sd: sd >= 0.0)
def draw_normal_mean_sd(x: Rows, only: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    return mean + sd * _standard_normal(x, only)


@_allowing(lambda a, b: (a > 0.0) & (b > 0.0))
def draw_beta_a_b(x: Rows, only: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return _beta_shares(x, only, a, b)[0]


@_allowing(lambda mean, size: (mean >= 0.0) & (size > 0.0))
def draw_negativebinomial_mean_size(x: Rows, only: Lanes, mean: Lanes, size: Lanes) -> Lanes:
    return draw_poisson_mean(x, only, mean * _gamma_of_mean_one(x, only, size))


@_allowing(lambda n, mean, size: _are_trials(n, mean) & (size > 0.0))
def draw_betabinomial_n_mean_size(
    x: Rows, only: Lanes, n: Lanes, mean: Lanes, size: Lanes
) -> Lanes:
    size = greater(size, _LEAST_SHAPE)
    a, b = mean * size, (1.0 - mean) * size
    p, q = _beta_shares(x, only, a, b)
    varies = (a > 0.0) & (b > 0.0)
    return _successes(x, only, n, where(varies, p, mean), where(varies, q, 1.0 - mean))


@_allowing(lambda shape, scale: (shape >= 0.0) & (scale >= 0.0))
def draw_gamma_shape_scale(x: Rows, only: Lanes, shape: Lanes, scale: Lanes) -> Lanes:
    return _gamma_of_mean_one(x, only, shape) * shape * scale


@_allowing(lambda shape, rate: (shape >= 0.0) & (rate > 0.0))
def draw_gamma_shape_rate(x: Rows, only: Lanes, shape: Lanes, rate: Lanes) -> Lanes:
    return _gamma_of_mean_one(x, only, shape) * shape / rate


@_allowing(lambda mean, sd: (mean >= 0.0) & (sd >= 0.0))
def draw_gamma_mean_sd(x: Rows, only: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    return mean * _gamma_of_mean_one(x, only, (mean / sd) * (mean / sd))


@_allowing(lambda rate: rate > 0.0)
def draw_exponential_rate(x: Rows, only: Lanes, rate: Lanes) -> Lanes:
    return _standard_exponential(x, only) / rate


@_allowing(lambda mean: mean >= 0.0)
def draw_exponential_mean(x: Rows, only: Lanes, mean: Lanes) -> Lanes:
    return _standard_exponential(x, only) * mean


@_allowing(lambda _, sdlog: sdlog >= 0.0)
def draw_lognormal_meanlog_sdlog(x: Rows, only: Lanes, meanlog: Lanes, sdlog: Lanes) -> Lanes:
    return exp(meanlog + sdlog * _standard_normal(x, only))


@_allowing(lambda _, sd: sd >= 0.0)
def draw_roundednormal_mean_sd(x: Rows, only: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    return greater(nearest(mean + sd * _standard_normal(x, only)), 0.0)


def _successes(x: Rows, only: Lanes, n: Lanes, p: Lanes, q: Lanes) -> Lanes:
    """`q` is `1 - p`. The smaller of the two is the more precise."""
    return binomial(x, abs(nearest(n)), p, where(p > 0.5, log(q), log1p(-p)), only)


def _standard_exponential(x: Rows, only: Lanes) -> Lanes:
    return minus_log_of_uniform(uniform(x, only))


def _standard_normal(x: Rows, only: Lanes) -> Lanes:
    """`sqrt(-2 log u) sin(angle)` (Box and Muller, 1958). Half a turn gives every sine."""
    radius, angle = sqrt(2.0 * _standard_exponential(x, only)), math.pi * (uniform(x, only) - 0.5)
    return radius * angle * polynomial(angle * angle, _SINE_SERIES)


def _gamma_of_mean_one(x: Rows, only: Lanes, shape: Lanes) -> Lanes:
    shape = greater(lesser(shape, _MOST_SHAPE), _LEAST_SHAPE)
    body, decay = _gamma_factors(x, only, shape)
    return body / shape * exp(-decay / shape)


def _beta_shares(x: Rows, only: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """Each of two gamma draws over their sum. At tiny shapes only their ratio is a float."""
    first, first_decay = _gamma_factors(x, only, a)
    second, second_decay = _gamma_factors(x, only, b)
    least = lesser(a, b)
    lead = (second_decay * (least / b) - first_decay * (least / a)) / least
    behind = exp(-abs(lead))
    # Halves, since their sum cannot overflow.
    first = 0.5 * first * where(lead < 0.0, behind, 1.0)
    second = 0.5 * second * where(lead < 0.0, 1.0, behind)
    return first / (first + second), second / (first + second)


def _gamma_factors(x: Rows, only: Lanes, shape: Lanes) -> tuple[Lanes, Lanes]:
    """`body` and `decay`, such that `body exp(-decay/shape)` is a gamma draw of scale 1.

    After Marsaglia and Tsang (ACM TOMS 26, 363, 2000). With `d = shape - 1/3` and a normal
    `t sqrt(9 d)`, the candidate `d (1 + t)^3` is kept with chance `exp(3 d r)`, where `r` is
    `log(1 + t)` less the first three terms of its series. A shape under 1 is raised by 1, and the
    draw is then multiplied by `u^(1/shape)`.
    """
    raised = shape < 1.0
    d = where(raised, shape + 1.0, shape) - 1.0 / 3.0
    body, spare = map(Cell, _gamma_candidate(x, only, d))
    for lane in set_bits((only & (spare.value <= 0.0)).bits()):  # so few that each goes on alone
        for _ in while_any(lambda: spare.value.lane(lane) <= 0.0):  # noqa: B023
            again = _gamma_candidate(x.one_lane(lane), only.lane(lane), d.lane(lane))
            for cell, value in zip((body, spare), again, strict=True):
                cell.set(cell.value.with_lane(lane, value))
    return where(only, body.value, d), where(only & raised, spare.value, 0.0)


def _gamma_candidate(x: Rows, only: Lanes, d: Lanes) -> tuple[Lanes, Lanes]:
    """And by how much an exponential draw passes `-3 d r`. If it does, that is exponential too."""
    t = _standard_normal(x, only) / (3.0 * sqrt(d))
    spare = _standard_exponential(x, only) + 3.0 * log1p_remainder(t, 3) * d
    return d * (1.0 + t) * (1.0 + t) * (1.0 + t), where(t > -1.0, spare, -1.0)
