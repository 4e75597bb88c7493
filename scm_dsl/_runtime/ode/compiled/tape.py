"""Recording a model's NumPy formulas as code for the ODE kernel's interpreter.

A formula is called once, with a `TapeRow` for each name. Each operation on those gets a row of
the workspace, which a repeat of it shares. What reads neither the state nor the time is set apart,
to be worked out once.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from scm_dsl._runtime.ode.compiled.interpreter import OPERATIONS, WEIGHTED_SUM

_OPERATION_NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "negative": lambda a: -1.0 * a,
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: 1.0 - (a == b),
    "logical_not": lambda a: 1.0 - a,
    "bitwise_and": np.minimum,
    "bitwise_or": np.maximum,
    "sign": lambda a: (a > 0.0) - (a < 0.0),
    "tan": lambda a: np.sin(a) / np.cos(a),
    "arcsin": lambda a: np.arctan(a / np.sqrt((1.0 - a) * (1.0 + a))),
    "arccos": lambda a: 2.0 * np.arctan(np.sqrt((1.0 - a) / (1.0 + a))),
}


class TapeRow(NDArrayOperatorsMixin):
    """A row of the workspace, which NumPy's functions take as they would an array."""

    def __init__(self, tape: "Tape", row: int) -> None:
        self.tape, self.row = tape, row

    def __array_ufunc__(self, function: Any, _method: str, *args: Any) -> Any:
        name = function.__name__
        if name == "power" and isinstance(args[1], float) and args[1] in (1, 2, 3, 4):
            return reduce(operator.mul, [self] * int(args[1]))
        return _REWRITTEN[name](*args) if name in _REWRITTEN else self.tape.apply(name, *args)

    def __array_function__(self, function: Any, _types: Any, args: Any, _named: Any) -> Any:
        return self.tape.apply("if positive", *args) if function is np.where else NotImplemented


class _Record(NamedTuple):
    depth: int  # it reads only records of less depth
    operation: int
    words: tuple[int, ...]
    reads: Sequence[int]


class Tape:
    def __init__(self, rows_taken: int) -> None:
        self.size = rows_taken
        self.numbers: dict[float, int] = {}  # the row of each
        self.varying = set(range(rows_taken))
        self.code: list[int] = []
        self.terms: list[int] = []
        self.n_weights = 0
        self.weights: list[tuple[int, Sequence[float]]] = []  # and where they start
        self._records: dict[int, _Record] = {}
        self._depths: dict[int, int] = {}
        self._known: dict[tuple[int, ...], int] = {}
        self._listed: dict[tuple[int, ...], int] = {}

    def reserve(self, rows: int = 1) -> int:
        self.size += rows
        return self.size - rows

    def row_of(self, value: Any) -> int:
        if isinstance(value, TapeRow):
            return value.row
        if (number := float(value)) not in self.numbers:
            self.numbers[number] = self.reserve()
        return self.numbers[number]

    def apply(self, name: str, *args: Any, into: int | None = None) -> TapeRow:
        operation, rows = _OPERATION_NUMBERS[name], tuple(map(self.row_of, args))
        term = self._records.get(rows[1]) if name == "add" and rows[1] in self.varying else None
        if term and term.operation == _OPERATION_NUMBERS["multiply"]:
            operation, rows = _OPERATION_NUMBERS["add product"], (rows[0], *term.reads)
        if (key := (operation, *rows)) not in self._known:
            self._known[key] = self._record(operation, (*rows, 0, 0)[:3], rows, into)
        return TapeRow(self, self._known[key])

    def weighted_sum(self, pairs: Sequence[tuple[float, Any]], into: int | None = None) -> TapeRow:
        self.weights.append((self.n_weights, [weight for weight, _ in pairs]))
        return self.product(tuple(self.row_of(term) for _, term in pairs), into)

    def product(self, rows: tuple[int, ...], into: int | None = None) -> TapeRow:
        """Of some rows and the next weights."""
        if rows not in self._listed:
            self._listed[rows] = len(self.terms)
            self.terms += rows
        words = (self.n_weights, self._listed[rows], len(rows))
        self.n_weights += len(rows)
        return TapeRow(self, self._record(WEIGHTED_SUM, words, rows, into))

    def _record(
        self, operation: int, words: tuple[int, ...], reads: Sequence[int], into: int | None
    ) -> int:
        row = self.reserve() if into is None else into
        self._depths[row] = depth = 1 + max(
            (self._depths.get(each, 0) for each in reads), default=0
        )
        self._records[row] = _Record(depth, operation, words, reads)
        if not self.varying.isdisjoint(reads):
            self.varying.add(row)
        return row

    def needed_for(self, results: Iterable[TapeRow]) -> set[int]:
        """The rows that must be worked out afresh, and the given ones that those read."""
        needed = {each.row for each in results}
        for row, record in reversed(self._records.items()):
            if row in needed:
                needed.update(record.reads)
        return needed & self.varying

    def program(self, rows: set[int]) -> int:
        """Write the code for some rows, and return where it starts."""
        start = len(self.code) // 4
        records = sorted((*self._records[row][:3], row) for row in rows & self._records.keys())
        for operation, group in groupby(records, lambda record: record[1]):
            words = [word for _, _, arguments, row in group for word in (row, *arguments)]
            self.code += [operation, (len(self.code) + len(words)) // 4 + 1, 0, 0, *words]
        self.code += [-1, 0, 0, 0]
        return start
