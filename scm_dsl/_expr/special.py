"""Functions of floats that Python's `math` lacks."""

import math

_WIDE = 10.0  # from this sd on, the series is right to 1e-12, and quicker than the sum
_REACH = 9.0  # so many sd from the mean, a normal's tail is below 1e-18


def round_half_away(x: float) -> float:
    whole = math.trunc(x)
    return whole + (math.copysign(1, x) if abs(x - whole) >= 0.5 else 0)


def expit(x: float) -> float:
    return 1 / (1 + math.exp(-x)) if x >= 0 else math.exp(x) / (1 + math.exp(x))


def logit(p: float) -> float:
    return math.log(p / (1 - p))


def rounded_mean(mean: float, sd: float) -> float:
    """The mean of a normal X that is rounded, with all below 0 counted as 0.

    It is the sum over k >= 1 of P(X >= k - 1/2). For a wide normal, that is the midpoint rule for
    the integral E max(X, 0), and the Euler-Maclaurin formula gives the difference.
    """
    if not (math.isfinite(mean) and 0 <= sd < math.inf):
        return math.nan
    if sd == 0:
        return max(0.0, round_half_away(mean))
    if sd < _WIDE:
        sure = max(0, math.floor(mean - _REACH * sd) - 1)
        steps = range(1, math.ceil(2 * _REACH * sd) + 4)
        return sure + math.fsum(_below((mean - sure - k + 0.5) / sd) for k in steps)
    z = mean / sd
    if (density := math.exp(-z * z / 2) / math.sqrt(math.tau)) == 0:
        return max(0.0, mean)
    h = 1 / sd
    series = -h / 24 + 7 * (z**2 - 1) * h**3 / 5760 - 31 * (z**4 - 6 * z**2 + 3) * h**5 / 967680
    return max(0.0, mean * _below(z) + density * (sd + series))


def _below(z: float) -> float:
    """The standard normal's distribution function."""
    return math.erfc(-z / math.sqrt(2)) / 2
