"""Functions of floats that Python's `math` lacks, and tables over arrays."""

import math
from typing import Any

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


def steps(np: Any, t: Any, *entries: Any) -> Any:
    """The entries are times and values in turn. Like `t`, each may be an array."""
    return _rows_in_force(np, t, entries, 1)[1]


def linear(np: Any, t: Any, *entries: Any) -> Any:
    if len(entries) == 2:
        return steps(np, t, *entries)
    t0, v0, t1, v1 = _rows_in_force(np, t, entries, 2)
    return np.where(t >= t1, v1, np.where(t >= t0, v0 + (v1 - v0) * (t - t0) / (t1 - t0), v0))


def _rows_in_force(np: Any, t: Any, entries: tuple[Any, ...], rows: int) -> Any:
    """The entries of so many rows, from the last that has begun and has enough after it."""
    shapes = {getattr(each, "shape", ()) for each in entries}
    table = np.array(entries if len(shapes) == 1 else np.broadcast_arrays(*entries), float)
    later = table[2 : len(table) - 2 * rows + 2 : 2]
    if table.ndim == 1:
        first = 2 * np.searchsorted(later, t, side="right")
    else:
        first = 2 * (np.expand_dims(t, -1) >= np.moveaxis(later, 0, -1)).sum(axis=-1)
    places = np.indices(table.shape[1:], sparse=True)
    return [table[(first + at, *places)] for at in range(2 * rows)]
