"""The model's names and their values, in NumPy."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.matrices import Matrices, multiplied
from scm_dsl._runtime.spec import DrawSpec, Formula, ModelSpec

MOST_COUNT = 2.0**50
"""Counts are held in floats, which count exactly up to 2^53."""
COUNT_SLACK = 1e-9  # by which arithmetic may miss a count of ordinary size
_WIDE_NORMAL = 200.0  # an sd from which a sum over its whole numbers is taken as an integral
_NOT_WHOLE = (
    "but stochastic methods need whole numbers: write round(...) around it, or if the model holds"
    " fractions of a population, scale them to counts or use the method ode"
)


class Values(dict[str, Any]):
    """Numbers or arrays by name. A let is worked out when it is read, and so is a draw."""

    sample: Callable[["Values", str], Any] | None = None
    """Makes the draw of that name. Without it, a draw is its mean."""
    given: Mapping[str, Any]
    matrices: Matrices

    def __init__(self, model: ModelSpec, known: Iterable[tuple[str, Any]]) -> None:
        super().__init__(known)
        self.model = model

    def __missing__(self, name: str) -> Any:
        if (self.model.has.random_start or self.model.has.event_draws) and name in self.model.draws:
            self[name] = value = self._drawn(name)
        elif self.model.has.matrices and name not in self.model.lets:
            self[name] = value = self._early_or_large(name)
        else:
            self[name] = value = self.of(self.model.lets[name])
        return value

    def _early_or_large(self, name: str) -> Any:
        """A parameter that a product needs before its turn, or one element of a matrix."""
        if name in self.model.parameters:
            return self.given[name] if name in self.given else self.of(self.model.parameters[name])
        return self.matrices.array(name.partition("[")[0])[self.model.place_in_array(name)]

    def matvec(self, matrix: float, *terms: Any) -> Any:
        return multiplied(self.matrices.weights(int(matrix), len(terms)), terms)

    def split_matvec(self, matrix: float, *terms: Any) -> Any:
        return multiplied(self.matrices.split_weights(int(matrix), len(terms)), terms)

    def entry(self, vector: Any, row: float) -> Any:
        return vector[..., int(row)][()]

    def _drawn(self, name: str) -> Any:
        draw = self.model.draws[name]
        value = self.sample(self, name) if self.sample else self.of(draw.mean)
        if np.isnan(value).any():
            nan, *columns = np.broadcast_arrays(
                np.isnan(value), *map(self.of, draw.arguments.values())
            )
            raise OptionError(
                draw_problem(draw, [each[nan][0] for each in columns]), line=draw.line
            )
        return value

    def of(self, formula: Formula) -> Any:
        if not callable(formula):
            return np.float64(formula)
        with np.errstate(all="ignore"):
            return np.asarray(formula(self), float)[()]

    def all_of(self, formulas: Iterable[Formula]) -> list[Any]:
        with np.errstate(all="ignore"):
            return [formula(self) if callable(formula) else formula for formula in formulas]

    def at(self, time: Any, variables: Iterable[tuple[str, Any]] = ()) -> "Values":
        """The same parameters, at another time and state."""
        lets, draws = self.model.lets, self.model.draws
        kept = (item for item in self.items() if item[0] not in lets and item[0] not in draws)
        moved = Values(self.model, kept)
        moved.update(variables, t=time)
        if self.model.has.matrices:
            moved.matrices = self.matrices
        return moved

    def steps(self, time: Any, table: float) -> Any:
        times, values = self._table(table)
        return _pick(values, _row_in_force(times, time))

    def linear(self, time: Any, table: float) -> Any:
        times, values = self._table(table)
        row = np.minimum(_row_in_force(times, time), len(times) - 2)
        t0, t1, v0, v1 = (_pick(column, row + k) for column in (times, values) for k in (0, 1))
        return np.where(time >= t1, v1, v0 + (v1 - v0) * np.maximum((time - t0) / (t1 - t0), 0.0))

    def _table(self, table: float) -> tuple[Any, Any]:
        key = f"table {table}"
        if key not in self:
            _, entries = self.model.tables[int(table)]
            self[key] = np.stack(np.broadcast_arrays(*map(self.of, entries)))
        return self[key][::2], self[key][1::2]


def _row_in_force(times: Any, time: Any) -> Any:
    if times.ndim == 1:
        return np.searchsorted(times[1:], time, side="right")
    return sum(time >= later for later in times[1:])


def _pick(column: Any, row: Any) -> Any:
    """A table's column has further axes if it holds a parameter that is swept."""
    return column[(row, *np.indices(column.shape[1:], sparse=True))]


def add_up(*terms: Any) -> Any:
    """A sum too long for Python to parse with plus signs."""
    return reduce(operator.add, terms)


def least_of(*values: Any) -> Any:
    return reduce(np.minimum, values)


def greatest_of(*values: Any) -> Any:
    return reduce(np.maximum, values)


def round_half_away(x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.where(np.abs(x - whole) >= 0.5, np.sign(x), 0.0)


def rounded_mean(mean: Any, sd: Any) -> Any:
    """Of a RoundedNormal: the sum over k >= 1 of P(X >= k - 1/2)."""
    from scipy.special import ndtr

    def one(m: float, s: float) -> float:
        if not (math.isfinite(m) and 0 < s < math.inf):
            return float(np.maximum(round_half_away(m), 0.0)) if s == 0 else math.nan
        if s > _WIDE_NORMAL:  # the midpoint rule's error, by Euler and Maclaurin, is under 1e-10
            density = math.exp(-0.5 * (m / s) ** 2) / math.sqrt(2 * math.pi)
            return float(m * ndtr(m / s) + (s - 1 / (24 * s)) * density)
        sure = max(math.floor(m - 9 * s), 0)  # so many terms are 1
        return float(sure + ndtr((m - sure - 0.5 - np.arange(18 * s + 2)) / s).sum())

    return np.vectorize(one, [float])(mean, sd)


def parameter_values(
    model: ModelSpec,
    given: Mapping[str, Any],
    time: float,
    sample: Callable[[Values, str], Any] | None = None,
) -> Values:
    """Every parameter, as a run starts."""
    v = Values(model, [("t", np.float64(time))])
    if model.has.random_start:
        v.sample = sample
    if model.has.matrices:
        v.given, v.matrices = given, Matrices(model, given, v.__getitem__)
    for name, default in model.parameters.items():
        v[name] = given[name] if name in given else v.of(default)
        if callable(default) and not np.isfinite(v[name]).all():
            message = f"the parameter {name} is not a finite number with these settings"
            raise OptionError(message, "params")
    if model.has.tables:
        for line, entries in model.tables:
            times = np.stack(np.broadcast_arrays(*map(v.of, entries[::2])))
            if not (times[1:] > times[:-1]).all():
                raise OptionError(f"the times of the table on line {line} must increase", line=line)
    return v


def with_counts(v: Values, given: Mapping[str, Any], *, whole: bool) -> Values:
    """Add the initial counts to the parameters. With `whole`, they must be whole numbers."""
    for name in v.model.initial_order or v.model.compartments:
        count = given.get(name, v.model.compartments[name])
        if isinstance(count, float) and 0 <= count < MOST_COUNT and count.is_integer():
            v[name] = np.float64(count)  # the usual case, at a fraction of the cost
            continue
        count = count if name in given else v.of(count)
        v[name] = np.rint(count) if whole else count
        if problem := count_problem(count, whole=whole, signed=v.model.has.signed):
            raise OptionError(f"the initial count of {name} is {problem}", "init")
    return v


def draw_problem(draw: DrawSpec, arguments: Iterable[float]) -> str:
    given = ", ".join(f"{k} = {x:.15g}" for k, x in zip(draw.arguments, arguments, strict=False))
    return (
        f"line {draw.line} draws from {draw.distribution}({given}), which needs {draw.requirement}"
    )


def rounding_slack(count: Any) -> Any:
    """How far arithmetic may leave a count from the whole number that was meant."""
    return COUNT_SLACK + 4e-16 * abs(count)


def count_problem(counts: Any, *, whole: bool, signed: bool = False) -> str:
    """The first value that cannot be a count and why, or nothing.

    With `signed`, one that need not be whole may be negative.
    """
    if isinstance(counts, float) and 0 <= counts < MOST_COUNT and not (whole and counts % 1):
        return ""
    counts = np.ravel(counts)
    finite = np.where(np.isfinite(counts), counts, 0.0)
    for wrong, why in (
        (counts != finite, "which is not a finite number"),
        ((whole or not signed) & (finite < -COUNT_SLACK), "but a count cannot be negative"),
        (whole & (finite >= MOST_COUNT), f"past the limit of {MOST_COUNT:.3g}"),
        (whole & (abs(finite - np.rint(finite)) > rounding_slack(finite)), _NOT_WHOLE),
    ):
        if wrong.any():
            return f"{counts[wrong][0]:.15g}, {why}"
    return ""
