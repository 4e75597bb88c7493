"""The model's names and their values, in NumPy."""

import difflib
import operator
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from scm_dsl._runtime.model import ARRAYS, COMPARTMENTS, DIMENSIONS, LETS, PARAMETERS, START, TABLES
from scm_dsl._runtime.records import Formula, OptionError

MOST_COUNT = 2.0**50
"""Counts are held in floats, which count exactly up to 2^53."""
_NOT_WHOLE = (
    "but stochastic methods need whole numbers: write round(...) around it, or if the model holds"
    " fractions of a population, scale them to counts or use the method ode"
)


class Values(dict[str, Any]):
    """Numbers or arrays by name. A let is worked out when it is read."""

    def __missing__(self, name: str) -> Any:
        self[name] = value = self.of(LETS[name])
        return value

    def of(self, formula: Formula) -> Any:
        if not callable(formula):
            return np.float64(formula)
        with np.errstate(all="ignore"):
            return np.asarray(formula(self), float)[()]

    def at(self, time: Any, variables: Iterable[tuple[str, Any]] = ()) -> "Values":
        """The same parameters, at another time and state."""
        moved = Values(item for item in self.items() if item[0] not in LETS)
        moved.update(variables, t=time)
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
            self[key] = np.stack(np.broadcast_arrays(*map(self.of, TABLES[int(table)][1])))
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


def starting_values(given: Mapping[str, Any], *, whole: bool) -> Values:
    """Every parameter and initial count. With `whole`, counts must be whole numbers."""
    v = Values(t=np.float64(START))
    for name, default in PARAMETERS.items():
        v[name] = given[name] if name in given else v.of(default)
        if callable(default) and not np.isfinite(v[name]).all():
            raise OptionError(f"the parameter {name} is not a finite number with these settings")
    for name, default in COMPARTMENTS.items():
        count = given[name] if name in given else v.of(default)
        v[name] = np.rint(count) if whole else count
        if problem := count_problem(count, whole=whole):
            raise OptionError(f"the initial count of {name} is {problem}")
    for line, entries in TABLES:
        times = np.stack(np.broadcast_arrays(*map(v.of, entries[::2])))
        if not (times[1:] > times[:-1]).all():
            raise OptionError(f"the times of the table on line {line} must increase")
    return v


def rounding_slack(count: Any) -> Any:
    """How far arithmetic may leave a count from the whole number that was meant."""
    return 1e-9 + 4e-16 * abs(count)


def count_problem(counts: Any, *, whole: bool) -> str:
    """The first value that cannot be a count and why, or nothing."""
    if isinstance(counts, float) and 0 <= counts < MOST_COUNT and not (whole and counts % 1):
        return ""
    counts = np.ravel(counts)
    finite = np.where(np.isfinite(counts), counts, 0.0)
    for wrong, why in (
        (counts != finite, "which is not a finite number"),
        (finite < -1e-9, "but a count cannot be negative"),
        (whole & (finite >= MOST_COUNT), f"past the limit of {MOST_COUNT:.3g}"),
        (
            whole & (abs(finite - np.rint(finite)) > rounding_slack(finite)),
            _NOT_WHOLE,
        ),
    ):
        if wrong.any():
            return f"{counts[wrong][0]:.15g}, {why}"
    return ""


def array_shape(name: str) -> tuple[int, ...]:
    return tuple(len(DIMENSIONS[dimension]) for dimension in ARRAYS[name])


def array_elements(name: str) -> list[str]:
    labels = product(*(DIMENSIONS[dimension] for dimension in ARRAYS[name]))
    return [f"{name}[{','.join(label)}]" for label in labels]


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    stems = list(dict.fromkeys(each.partition("[")[0] for each in known))
    stem = name.partition("[")[0]
    if stem in stems and stem in ARRAYS:
        return f": the elements are named like {array_elements(stem)[0]}"
    lowered = {each.lower(): each for each in stems}
    if close := difflib.get_close_matches(stem.lower(), lowered, n=1):
        return f": did you mean {lowered[close[0]]}?"
    return f": the model has {', '.join(stems[:12]) or 'none'}{', ...' * (len(stems) > 12)}"
