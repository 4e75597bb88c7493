"""A model's equations as programs for the ODE kernel."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.compiled.elimination import Sparsity, sparsity_of
from scm_dsl._runtime.ode.compiled.space import Block, Row, first_row_of
from scm_dsl._runtime.ode.compiled.tape import Tape, TapeRow
from scm_dsl._runtime.ode.equations import TINY_BESIDE_PEAK, floors_of
from scm_dsl._runtime.spec import Formula, ModelSpec
from scm_dsl._runtime.values import Values

_WORK_IN_A_CALL = 2**19  # steps times the operations in a stage: some tens of milliseconds


class _TapeValues(dict[str, Any]):
    """The `v` of a formula that is being recorded. It notes what the workspace must be given."""

    def __init__(self, model: ModelSpec, tape: Tape) -> None:
        super().__init__(t=TapeRow(tape, Row.TIME))
        self._model, self._tape = model, tape
        self.inputs: dict[str, int] = {}  # the row of each parameter
        self.table_rows: dict[int, int] = {}  # the first of each table's entries
        self.products: list[tuple[int, int, int]] = []  # the first weight, matrix, terms

    def __missing__(self, name: str) -> Any:
        if name in self._model.lets:
            self[name] = self.of(self._model.lets[name])
        else:
            self.inputs[name] = self._tape.reserve()
            self[name] = TapeRow(self._tape, self.inputs[name])
        return self[name]

    def of(self, formula: Formula) -> Any:
        return formula(self) if callable(formula) else formula

    def matvec(self, matrix: float, *terms: Any) -> list[TapeRow]:
        model, rows = self._model, tuple(map(self._tape.row_of, terms))
        self.products.append((self._tape.n_weights, int(matrix), len(rows)))
        size = math.prod(model.shape_of(list(model.matrices)[int(matrix)]))
        return [self._tape.product(rows) for _ in range(size // len(rows))]

    def entry(self, vector: list[TapeRow], row: float) -> TapeRow:
        return vector[int(row)]

    def steps(self, time: TapeRow, table: float) -> Any:
        return self._entry_at(self._row(time, int(table), spare=0) + 1.0)

    def linear(self, time: TapeRow, table: float) -> Any:
        row = self._row(time, int(table), spare=1)
        t0, v0, t1, v1 = (self._entry_at(row + offset) for offset in range(4))
        return np.where(time >= t1, v1, v0 + (v1 - v0) * np.maximum((time - t0) / (t1 - t0), 0.0))

    def _entry_at(self, row: TapeRow) -> Any:
        return self._tape.apply("read row", row)

    def _row(self, time: TapeRow, table: int, spare: int) -> Any:
        size = len(self._model.tables[table][1])
        if table not in self.table_rows:
            self.table_rows[table] = self._tape.reserve(size)
        return self._tape.apply("row reached", time, self.table_rows[table], size // 2 - spare)


class Programs:
    """The same equations as `Equations`, away from boundary layers."""

    def __init__(self, model: ModelSpec, counted: tuple[int, ...]) -> None:
        self.model, self.n = model, len(model.compartments) + len(counted)
        self.floor = np.append(floors_of(model), np.full(len(counted), -math.inf))
        self._tape = tape = Tape(first_row_of(Block.END, self.n))
        self._v = v = _TapeValues(model, tape)
        self._y = {
            name: TapeRow(tape, self.rows(Block.TRIAL).start + at)
            for at, name in enumerate(model.compartments)
        }
        for (name, count), floor in zip(self._y.items(), self.floor, strict=False):
            v[name] = tape.apply("if positive", count, count, 0.0) if floor == 0 else count
        self._changes = [
            {model.variables[name]: k for name, k in each.changes.items()}
            for each in model.reactions
        ]
        for at, index in enumerate(counted, len(model.compartments)):
            self._changes[index][at] = 1
        self.was_true = tape.reserve(len(model.triggered))
        with np.errstate(all="ignore"):
            self._write_programs()
        self._weights = np.zeros(tape.n_weights)
        for first, weights in tape.weights:
            self._weights[first : first + len(weights)] = weights
        self.size, self._numbers = tape.size, np.array(list(tape.numbers))[:, None]
        self._number_rows = np.array(list(tape.numbers.values()), int)

    def rows(self, block: int) -> slice:
        return slice(first := first_row_of(block, self.n), first + self.n)

    def _write_programs(self) -> None:
        tape, wanted = self._tape, self.model.fluxes(self._v)
        fluxes = self._gated(wanted)
        for_slopes = tape.needed_for(self._slopes(fluxes))
        negative, (turned, in_layer) = self._negative(fluxes), self._alarms(wanted)
        sparsity, entries, jacobian = self._jacobian()
        factors = tape.reserve(len(sparsity.columns))
        # Every step evaluates the slopes first, so the signs and the Jacobian share their parts.
        starts = (
            tape.program(set(range(tape.size)) - tape.varying),
            tape.program(for_slopes),
            tape.program(tape.needed_for([negative]) - for_slopes),
            tape.program(tape.needed_for(jacobian) - for_slopes) if sparsity.order else -1,
            tape.program(tape.needed_for([turned, in_layer]))
            if self.model.has.triggers or self.model.has.layers
            else -1,
        )
        budget = 1 + _WORK_IN_A_CALL // (tape.size + tape.n_weights + sparsity.products // 8)
        self.arguments = (
            *(np.array(each, np.int64) for each in (tape.code, tape.terms, *sparsity[:3])),
            *(self.n, len(self._y), budget, *starts, int(Row.TIME in for_slopes)),
            *(negative.row, turned.row, in_layer.row, entries, factors),
        )

    def _gated(self, fluxes: Sequence[Any]) -> list[Any]:
        """A reaction stops when a reactant runs out."""
        gated = list(fluxes)
        for at, reaction in enumerate(self.model.reactions):
            for name in () if reaction.net else reaction.needs:
                gated[at] = self._tape.apply("if positive", self._y[name], gated[at], 0.0)
        return gated

    def _slopes(self, fluxes: list[Any]) -> list[TapeRow]:
        sums: list[list[tuple[float, Any]]] = [[] for _ in range(self.n)]
        for changes, flux in zip(self._changes, fluxes, strict=True):
            for at, change in changes.items():
                sums[at].append((change, flux))
        first = self.rows(Block.SLOPE).start
        return [self._tape.weighted_sum(pairs, row) for row, pairs in enumerate(sums, first)]

    def _any(self, tests: Sequence[Any]) -> TapeRow:
        return self._tape.weighted_sum([(1.0, test) for test in tests])

    def _negative(self, fluxes: list[Any]) -> TapeRow:
        """Whether a rate is undefined, or negative beyond doubt. It also keeps each rate's peak."""
        tape, tests = self._tape, []
        for reaction, flux in zip(self.model.reactions, fluxes, strict=True):
            if not reaction.net:
                tape.varying.add(row := tape.reserve())
                peak = tape.apply("maximum", TapeRow(tape, row), flux, into=row)
                tests.append(np.logical_not(flux >= -TINY_BESIDE_PEAK * peak))
        return self._any(tests)

    def _alarms(self, fluxes: Sequence[Any]) -> tuple[TapeRow, TapeRow]:
        """Whether a trigger's test has turned, and whether a count is in a layer."""
        model, tape = self.model, self._tape
        turns, layers = [], []
        if model.has.triggers:
            for row, index in enumerate(model.triggered, self.was_true):
                turns.append(TapeRow(tape, row) != self._v.of(model.events[index].condition))
        if model.has.cut_offs:
            for reaction, flux in zip(model.reactions, fluxes, strict=True):
                for name in () if reaction.net else reaction.cut_off_by:
                    taken = TapeRow(tape, Row.INSTANT) * abs(flux)
                    layers.append(np.maximum(self._v[name], 0.0) < taken)
        if model.has.layers and model.switches:  # the Jacobian there hides the error of a long step
            layers += [TapeRow(tape, Row.STIFF) * each for each in model.switches(self._v)]
        return self._any(turns), self._any(layers)

    def _jacobian(self) -> tuple[Sparsity, int, list[TapeRow]]:
        """Where the factors have entries, the row of the first, and the Jacobian's own."""
        model, tape = self.model, self._tape
        sums: dict[tuple[int, int], list[tuple[float, Any]]] = defaultdict(list)
        derivatives = model.jacobian(self._v) if model.jacobian else []
        for (index, column), derivative in zip(model.jacobian_places, derivatives, strict=True):
            term: Any = tape.apply("if finite", derivative, 0.0)
            if model.has.net_flows and not model.reactions[index].net:
                for name in model.reactions[index].needs:
                    if self.floor[model.variables[name]] < 0:
                        term = term * (self._y[name] >= 0.0)
            for row, change in self._changes[index].items():
                sums[row, column].append((change, term))
        if not (sparsity := model.jacobian and sparsity_of(self.n, sums)):
            return Sparsity([], [], [], 0), 0, []
        first, entries = tape.reserve(len(sparsity.columns)), []
        for row in range(self.n):
            for at in range(sparsity.spans[3 * row], sparsity.spans[3 * row + 2]):
                if pairs := sums.get((row, sparsity.columns[at])):
                    entries.append(tape.weighted_sum(pairs, first + at))
        return sparsity, first, entries

    def fill(self, rows: Floats, v: Values) -> None:
        """Give a workspace, which has a column for each set, the values that the programs read."""
        rows[self._number_rows] = self._numbers
        self.fill_parameters(rows, v)
        if self.model.has.tables:
            for table, first in self._v.table_rows.items():
                for row, entry in enumerate(v.all_of(self.model.tables[table][1]), first):
                    rows[row] = entry

    def fill_parameters(self, rows: Floats, v: Values) -> None:
        for name, row in self._v.inputs.items():
            rows[row] = v[name]

    def weights_for(self, v: Values) -> Floats:
        weights = self._weights
        if self.model.has.matrices:
            weights = weights.copy()
            for first, matrix, terms in self._v.products:
                values = v.matrices.weights(matrix, terms).reshape(-1)
                weights[first : first + values.size] = values
        return weights


programs_of = lru_cache(maxsize=64)(Programs)
