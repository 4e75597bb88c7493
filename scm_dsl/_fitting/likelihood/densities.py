"""The logarithm of each distribution's mass or density, in lanes.

The arguments are ones that the distribution allows, and a count is whole and not negative. Where a
continuous distribution has no spread, all its mass is at one point, whose logarithm is 0.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.random.sampling import sample
from scm_dsl._runtime.random.streams import stream_key
from scm_dsl._runtime.simd.lanes import Lanes, Operand, greater, lesser, where
from scm_dsl._runtime.simd.maths import exp, expm1, log, log1p, nearest, polynomial
from scm_dsl._runtime.spec import DrawSpec
from scm_dsl._runtime.values import rounding_slack

Density = Callable[..., Lanes]

_STIRLING_FROM = 8.0  # the series below is then within 1e-14
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
_TAIL_DEGREE = 22  # of the fit to the normal tail, which is then within 1e-13


def _stirling_rest(z: Lanes) -> Lanes:
    return polynomial(1.0 / (z * z), _STIRLING) / z


def _log_gamma(z: Lanes) -> Lanes:
    """For z > 0. A small one is raised by the recurrence gamma(z + 1) = z gamma(z)."""
    small = z < _STIRLING_FROM
    raised = where(small, z + _STIRLING_FROM, z)
    factors = reduce(Lanes.__mul__, (z + float(k) for k in range(int(_STIRLING_FROM))))
    series = (raised - 0.5) * log(raised) - raised + _LOG_ROOT_TWO_PI + _stirling_rest(raised)
    return series - log(where(small, factors, 1.0))


def _log_rising(a: Lanes, y: Lanes) -> Lanes:
    """Of a (a + 1) ... (a + y - 1). For a large `a`, two log-gammas would cancel to noise."""
    near = (a - 0.5) * log1p(y / a) + y * log(a + y) - y + _stirling_rest(a + y) - _stirling_rest(a)
    found = where(a < _STIRLING_FROM, _log_gamma(a + y) - _log_gamma(a), near)
    return where(y == 0.0, 0.0, where(a > 0.0, found, -math.inf))


def _times_log(y: Lanes, x: Lanes) -> Lanes:
    return where(y == 0.0, 0.0, y * log(x))


def _within_trials(y: Lanes, n: Lanes, rest: Callable[[Lanes], Lanes]) -> Lanes:
    """log C(n, y), and `rest` of the failures. NaN if `n` is not whole."""
    failures = nearest(n) - y
    found = _log_rising(failures + 1.0, y) - _log_gamma(y + 1.0) + rest(failures)
    found = where(failures < 0.0, -math.inf, found)
    return where(abs(n - nearest(n)) <= rounding_slack(n), found, math.nan)


def _unless_point(is_point: Lanes, y: Lanes, point: Operand, density: Lanes) -> Lanes:
    return where(is_point, where(y == point, 0.0, -math.inf), density)


def _poisson(y: Lanes, mean: Lanes) -> Lanes:
    return _times_log(y, mean) - mean - _log_gamma(y + 1.0)


def _binomial(y: Lanes, n: Lanes, p: Lanes) -> Lanes:
    log_q = where(p < 1.0, log1p(-p), -math.inf)
    return _within_trials(y, n, lambda k: _times_log(y, p) + where(k == 0.0, 0.0, k * log_q))


def _negative_binomial(y: Lanes, mean: Lanes, size: Lanes) -> Lanes:
    chances = _times_log(y, mean / (mean + size)) - size * log1p(mean / size)
    return _log_rising(size, y) - _log_gamma(y + 1.0) + chances


def _beta_binomial(y: Lanes, n: Lanes, mean: Lanes, size: Lanes) -> Lanes:
    a, b = mean * size, (1.0 - mean) * size
    return _within_trials(
        y, n, lambda k: _log_rising(a, y) + _log_rising(b, k) - _log_rising(size, y + k)
    )


def _uniform(y: Lanes, low: Lanes, high: Lanes) -> Lanes:
    inside = where((low <= y) & (y <= high), -log(high - low), -math.inf)
    return _unless_point(low == high, y, low, inside)


def _normal(y: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    z = (y - mean) / sd
    return _unless_point(sd == 0.0, y, mean, -0.5 * z * z - log(sd) - _LOG_ROOT_TWO_PI)


def _log_normal(y: Lanes, meanlog: Lanes, sdlog: Lanes) -> Lanes:
    density = where(y > 0.0, _normal(log(y), meanlog, sdlog) - log(y), -math.inf)
    return _unless_point(sdlog == 0.0, y, exp(meanlog), density)


def _beta(y: Lanes, a: Lanes, b: Lanes) -> Lanes:
    powers = (a - 1.0) * log(y) + (b - 1.0) * log1p(-y)
    density = powers + _log_rising(greater(a, b), lesser(a, b)) - _log_gamma(lesser(a, b))
    return where((y > 0.0) & (y < 1.0), density, -math.inf)


def _gamma(y: Lanes, shape: Lanes, mean: Lanes) -> Lanes:
    rate = shape / mean
    density = _times_log(shape - 1.0, y * rate) - y * rate + log(rate) - _log_gamma(shape)
    density = where((y > 0.0) | ((y == 0.0) & (shape == 1.0)), density, -math.inf)
    return _unless_point(~((mean > 0.0) & (shape < math.inf)), y, mean, density)


@cache
def _tail_series() -> list[float]:
    """Of log(erfcx(x)/t), in powers of 2 t - 1, where t = 2/(2 + x). It is smooth up to x = inf."""
    from scipy.special import erfcx

    def smooth(u: Any) -> Any:
        t = 0.5 * (u + 1.0)
        return np.log(erfcx(2.0 / t - 2.0) / t)

    chebyshev = np.polynomial.chebyshev
    return [*map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(smooth, _TAIL_DEGREE)))]


def _log_tail(z: Lanes) -> Lanes:
    """log P(Z > |z|) for a standard normal, however far out."""
    x = abs(z) * math.sqrt(0.5)
    t = 2.0 / (2.0 + x)
    return log(0.5 * t) - x * x + polynomial(2.0 * t - 1.0, _tail_series())


def _rounded_normal(y: Lanes, mean: Lanes, sd: Lanes) -> Lanes:
    """By symmetry the interval is put to the right of the mean. That of 0 has no far end."""
    gap = where(y == 0.0, mean, abs(y - mean))
    near, far = (gap - 0.5) / sd, (gap + 0.5) / sd
    beyond_near, beyond_far = _log_tail(near), where(y == 0.0, -math.inf, _log_tail(far))
    aside = beyond_near + log(-expm1(greater(beyond_far - beyond_near, -700.0)))
    across = log(1.0 - exp(beyond_near) - exp(beyond_far))
    return _unless_point(
        sd == 0.0, y, greater(nearest(mean), 0.0), where(near > 0.0, aside, across)
    )


DENSITIES: Mapping[str, Density] = {
    "Poisson(mean)": _poisson,
    "Binomial(n, p)": _binomial,
    "Uniform(low, high)": _uniform,
    "Normal(mean, sd)": _normal,
    "Beta(a, b)": _beta,
    "NegativeBinomial(mean, size)": _negative_binomial,
    "BetaBinomial(n, mean, size)": _beta_binomial,
    "Gamma(shape, scale)": lambda y, shape, scale: _gamma(y, shape, shape * scale),
    "Gamma(shape, rate)": lambda y, shape, rate: _gamma(y, shape, shape / rate),
    "Gamma(mean, sd)": lambda y, mean, sd: _gamma(y, (mean / sd) * (mean / sd), mean),
    "Exponential(rate)": lambda y, rate: where(y >= 0.0, log(rate) - rate * y, -math.inf),
    "Exponential(mean)": lambda y, mean: _gamma(y, 0.0 * mean + 1.0, mean),
    "LogNormal(meanlog, sdlog)": _log_normal,
    "RoundedNormal(mean, sd)": _rounded_normal,
}
"""By the operators of `_expr.distributions`. Each takes the value, and then the arguments."""


def operator_of(law: DrawSpec) -> str:
    return f"{law.distribution}({', '.join(law.arguments)})"


def log_densities(
    op: str, values: ArrayLike, *arguments: ArrayLike, folder: Path | None = None
) -> Floats:
    """The same over NumPy's arrays, which are broadcast together."""
    return sample(_as_a_draw(op), stream_key(0), 0, values, *arguments, folder=folder)


@cache
def _as_a_draw(op: str) -> Density:
    return lambda _rows, _only, *arguments: DENSITIES[op](*arguments)
