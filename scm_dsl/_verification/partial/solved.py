"""Some columns of an ODE solver's output, against the same columns of an accurate solution.

The bound is that of `solver_error`, on a model with a compartment that tallies each reaction whose
firings are shown. An incidence is added up first, so that a small steady error shows.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import optimize

from scm_dsl._base.errors import Error
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import ZERO, Symbol, names_in
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._io.trajectories.quantities import Observable
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import Definition
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.inference.allowances.solver_error import bound_at_times
from scm_dsl._verification.partial.estimates import Interval
from scm_dsl._verification.partial.panel import Panel
from scm_dsl._verification.partial.reference_runs import ReferenceRuns
from scm_dsl._verification.reference.model import ReferenceModel

_NUDGE = 1e-4  # rounding: the share of a value over which a slope is taken
_MOST_EVALUATIONS = 40  # cost: of one search
_EXPLODED = 1e6  # rounding: what stands for the misses of a model that does not run


def is_solvable(case: Case, quantity: Observable) -> bool:
    """Whether it follows from the counts. An observation is drawn, and events set parameters."""
    if quantity.kind != "let":
        return quantity.kind != "observation"
    reads = names_in(*(case.network.expand(Symbol(name)) for name in quantity.terms))
    return reads.isdisjoint(case.network.changing_parameters)


class SolvedRun:
    """Arrays are `(times, columns)`, and 0 where the data has no value."""

    def __init__(self, case: Case, panel: Panel, run: int) -> None:
        self.case, self.panel, self.run = case, panel, run
        self._model = _with_tallies(case, panel, run)
        times = np.union1d([case.network.time.start], panel.times)
        self._rows = np.searchsorted(times, panel.times)
        rows = Observed.on_grid(times, np.zeros((1, len(times), len(self._model.kinetics.column))))
        self.bound = bound_at_times(replace(case, model=self._model, paths=rows), 0.0)
        self.exact = self.columns(self.bound.exact)
        by_interval = np.array([each.kind == "incidence" for each in panel.quantities.values()])
        self._is_summed = by_interval & panel.seen[1:].all(axis=0)

    def compared(self, columns: Floats) -> Floats:
        given = np.where(self.panel.seen, columns, 0.0)
        return np.where(self._is_summed, np.cumsum(given, axis=-2), given)

    def misses(self, columns: Floats) -> Floats:
        return self.compared(columns - self.exact)

    def columns(self, states: Floats) -> Floats:
        """From a solution's states."""
        found = [self._column(states[self._rows], each) for each in self.panel.quantities.values()]
        return np.column_stack(found)

    def _column(self, states: Floats, quantity: Observable) -> Floats:
        model = self._model
        names = [_tally(x) if quantity.is_firings else x for x in quantity.terms]
        scope = model.kinetics.scope(states, {**model.values, "t": self.panel.times})
        terms = evaluate([model.network.expand(Symbol(name)) for name in names], scope)
        total = np.broadcast_to(sum(terms), len(states))
        return np.diff(total, prepend=total[0]) if quantity.kind == "incidence" else total

    def reach(self, errors: Floats) -> Floats:
        """The most by which `misses` may be off, if each count is by so much."""
        exact, errors = self.bound.exact[self._rows], errors[self._rows]
        found = []
        for quantity, is_summed in zip(
            self.panel.quantities.values(), self._is_summed, strict=True
        ):
            if quantity.kind == "let":
                moves = (exact + errors * unit for unit in np.eye(exact.shape[1]))
                centre = self._column(exact, quantity)
                found.append(sum(np.abs(self._column(x, quantity) - centre) for x in moves))
            elif quantity.kind == "incidence":
                total = self._column(errors, replace(quantity, kind="cumulative"))
                found.append(total + (total[0] if is_summed else np.roll(total, 1)))
            else:
                found.append(self._column(errors, quantity))
        return np.asarray(np.column_stack(found) + self._written + 1e-300)

    @cached_property
    def _written(self) -> Floats:
        """What rounding may have taken from the data."""
        given = np.nan_to_num(self.panel.given[self.run])
        scales = [
            self.case.scale if x.counts_individuals else 1 for x in self.panel.quantities.values()
        ]
        units = [rounding(x / scale) * scale for x, scale in zip(given.T, scales, strict=True)]
        return self.compared(np.column_stack(units))

    @cached_property
    def allowed(self) -> Floats:
        return self.reach(self.bound.allowed)

    @cached_property
    def noise(self) -> Floats:
        return self.reach(self.bound.noise)


def _tally(reaction: str) -> str:
    return f"firings of {reaction}"


def _with_tallies(case: Case, panel: Panel, run: int) -> ReferenceModel:
    """The model at the run's own values."""
    assert case.record is not None
    network, counted = case.network, (x.terms for x in panel.quantities.values() if x.is_firings)
    tallies = {name: _tally(name) for terms in counted for name in terms}
    reactions = tuple(
        replace(x, products=(*x.products, (tallies[x.name], 1))) if x.name in tallies else x
        for x in network.reactions
    )
    compartments = (*network.compartments, *(Definition(x, ZERO) for x in tallies.values()))
    network = replace(network, compartments=compartments, reactions=reactions)
    given = {name: case.model.values[name] for name in case.model.given}
    given |= {name: float(values[run]) for name, values in case.record.by_run.items()}
    values = starting_values(network.at_means, given)
    return ReferenceModel(network, values, values.keys())


class SolutionFitter:
    """Least squares in units of a correct solver's error, on the engine's solutions."""

    def __init__(self, solved: SolvedRun) -> None:
        self._solved, self._reference = solved, ReferenceRuns(solved.case, solved.panel)
        self.directions, self._values = self._reference.directions, self._reference.values
        self._scales = np.where(self._values == 0, 1, np.abs(self._values))

    def _left(self, at: Floats) -> Floats:
        solved = self._solved
        with suppress(Error):
            (columns,) = self._reference.draw(np.array([solved.run]), lambda x: x, at)
            misses = solved.compared(solved.panel.given[solved.run] - columns) / solved.allowed
            return np.nan_to_num(misses, nan=_EXPLODED).ravel()
        return np.full(solved.allowed.size, _EXPLODED)

    @cached_property
    def slopes(self) -> Floats:
        """`(directions, times, columns)`, of `misses`, at the model's values."""
        moves, centre = np.diag(_NUDGE * self._scales), self._left(self._values)
        found = [(centre - self._left(self._values + each)) / each.sum() for each in moves]
        shaped = np.reshape(found, (len(moves), *self._solved.allowed.shape))
        return np.asarray(np.where(np.abs(shaped) < _EXPLODED, shaped, 0) * self._solved.allowed)

    def fit(self, free: Sequence[int]) -> tuple[dict[int, Interval], float]:
        """Intervals, and the largest miss that is left. There are none if that is over 1."""
        units = np.eye(len(self._values))[list(free)] * self._scales

        def left(moves: Floats) -> Floats:
            return self._left(self._values + (moves - 1) @ units)

        best = optimize.least_squares(
            left, np.ones(len(free)), diff_step=_NUDGE, max_nfev=_MOST_EVALUATIONS
        )
        at, worst = self._values + (best.x - 1) @ units, float(np.abs(best.fun).max())
        reaches = np.abs(np.linalg.pinv(best.jac)).sum(axis=1) * self._scales[list(free)]
        is_told = np.linalg.matrix_rank(best.jac, rtol=_NUDGE * 10) == len(free) and worst <= 1
        found = {k: (at[k], at[k] - x, at[k] + x) for k, x in zip(free, reaches, strict=True)}
        return {
            k: (float(a), float(b), float(c)) for k, (a, b, c) in found.items() if is_told
        }, worst
