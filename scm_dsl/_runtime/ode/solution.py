"""Solving the ODE from one discontinuity to the next, with its events."""

import math
from collections.abc import Callable

import numpy as np

from scm_dsl._base.diagnostics import Code, Diagnostic
from scm_dsl._runtime.failures import Moment
from scm_dsl._runtime.grids import LEAST_FLOATS, SHORTEST_SPAN, Floats, too_fine
from scm_dsl._runtime.ode.discontinuities import discontinuities
from scm_dsl._runtime.ode.equations import ERROR_MARGIN, Equations
from scm_dsl._runtime.ode.jumps import OdeEvents
from scm_dsl._runtime.ode.solver import Solver
from scm_dsl._runtime.ode.troughs import LEAST_TOLERANCE, Troughs, Vigilance
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.starts import Start

_STALLED_AFTER, _LEAST_HEADWAY = 20_000, 1e-4  # so many steps must cover this of the time left
_MOST_IN_A_FLOAT = 1e-4  # the share by which a count may move in the float where a trigger turns
_FROM_ZERO_MARGIN = 1e12  # tolerances: by default, a hundredth of an individual


class OdeSolution:
    """`outputs` has the counts, the counted firings and the changing parameters at each time."""

    def __init__(self, start: Start, spec: RunSpec, troughs: Vigilance) -> None:
        v, span = start.now, float(spec.times[-1]) - spec.start
        self._model = model = v.model
        self._t, self._n = spec.start, len(model.compartments)
        self._equations = Equations(v, spec, span)
        self._troughs = Troughs(self._equations, self._t, span, troughs)
        self._times, self._recorded = spec.times, 0
        self._steps, self._max_steps, self._checkpoint = 0, spec.max_events, self._t
        self._y = np.append([v[name] for name in model.compartments], np.zeros(len(spec.counted)))
        self._rows = np.empty((spec.times.size, len(model.variables) + len(spec.counted)))
        self.outputs = np.split(self._rows, [self._n, self._y.size], axis=1)
        self.diagnostics: list[Diagnostic] = []
        if model.has.events:
            self._events = OdeEvents(start, spec, self._equations, self._troughs)
        if model.has.triggers and model.has.cut_offs and spec.resume:
            self._fit_layers(self._t)
            self._events.pass_over_emptied(self._t, self._y)
        self._solve()
        if self._troughs.lost:
            name, time = self._troughs.lost
            message = (
                f"{name} falls under {LEAST_TOLERANCE:.0e}, where the ODE cannot follow it, and can"
                f" grow again by t = {time:.6g}, so later waves may be wrong or missing: give it a"
                " small inflow, or use a stochastic method, in which it dies out"
            )
            self.warn("lost-count", message)

    def warn(self, code: Code, message: str, line: int = 0) -> None:
        self.diagnostics.append(Diagnostic(code, message, "", "", line, severity="warning"))

    @property
    def stop_time(self) -> float:
        return self._events.stop_time

    def _solve(self) -> None:
        end, model = float(self._times[-1]), self._model
        ahead, changed = list[float](), self._t
        while True:
            if model.has.events and self._fire_events():
                ahead, changed = [], self._t  # a parameter may have moved a discontinuity
            if model.has.stop_rules and not math.isnan(self.stop_time):
                self._record(end, self._standing)
                return
            self._equations.check_rates(self._t, self._y)
            self._record(self._t, self._standing)
            if self._t >= end:
                return
            due = self._events.next_time if model.has.events else end
            # A change of parameter wastes the search, so it reaches as far on as the last is back.
            reach = max(due, 2.0 * self._t - changed) if model.changing_parameters else end
            ahead = ahead or self._stops_until(min(reach, end))
            self._advance(min(ahead[-1], due))
            while ahead and ahead[-1] <= self._t:
                ahead.pop()

    def _fire_events(self) -> bool:
        """Returns whether a parameter has changed."""
        if not math.isnan(self.stop_time):
            return False
        before = self._parameters
        self._events.fire(self._t, self._y)
        return self._parameters != before

    @property
    def _parameters(self) -> list[float]:
        return [self._equations.v[name] for name in self._model.changing_parameters]

    def _stops_until(self, end: float) -> list[float]:
        """Latest first."""
        stops = {end}
        if self._model.has.discontinuities:
            stops.update(discontinuities(self._equations.v, self._t, end).tolist())
        if self._model.has.triggers and self._t < 0.0 < end:
            stops.add(0.0)  # floats are so close there that bisection would stop short of it
        return sorted(stops, reverse=True)

    def _advance(self, stop: float) -> None:
        """Go to `stop`, or to where a trigger's test turns or another solver must take over."""
        inside = math.nextafter(stop, -math.inf)  # a jump at `stop` belongs to the next stretch
        equations = self._equations
        if self._is_too_short(stop):
            self._count_step()
            self._record(inside, self._standing)
            self._t = stop
            return
        if self._model.has.cut_offs:
            self._fit_layers(self._t)
            self._y = equations.layers.without_residues(self._y, equations.tolerances)
        self._troughs.fit_tolerances(self._t, self._y)
        stiff = equations.is_large or (
            self._model.has.layers and equations.is_held(self._t, self._y)
        )
        solver = Solver(equations, self._t, self._y, stop, stiff=stiff)
        while solver.running:
            self._count_step()
            failure = solver.step()
            if failure and solver.has_moved:
                return  # a new solver has no history, and often passes the jump that stopped this
            if failure:
                raise self._now.error(f"the ODE solver failed ({failure}): does a count explode?")
            if not self._take_step(solver, inside, stiff=stiff):
                return

    def _take_step(self, solver: Solver, inside: float, *, stiff: bool) -> bool:
        """Move to the end of the solver's step, or to a turn in it. Returns whether to go on."""
        began, turn, refit = self._t, None, False
        if self._model.has.triggers:
            turn = self._events.first_turn(solver.curve, began, min(solver.t, inside))
        self._t, self._y = (solver.t, solver.y) if turn is None else (turn, solver.curve(turn))
        time = min(self._t, inside)
        self._equations.check_rates(time, self._y)
        self._record(math.nextafter(self._t, -math.inf), solver.curve)
        if self._model.has.cut_offs:
            if refit := self._equations.layers.lack_one(time, self._y):
                self._fit_layers(time)
            if stiff or refit:
                self._note_cut_offs(began, time)
        self._troughs.watch(time, self._y, last=turn is not None or not solver.running)
        if self._model.has.triggers and turn is not None:
            self._check_placed(solver.curve(math.nextafter(turn, -math.inf)), solver.first)
            return False
        if self._model.has.layers and not stiff and self._equations.is_held(self._t, self._y):
            return False
        return not (refit or self._troughs.outgrown(self._y))

    def _is_too_short(self, stop: float) -> bool:
        """Whether a stretch is a few floats in which nothing moves, and so not worth a solver."""
        length = stop - self._t
        if length <= SHORTEST_SPAN or length > LEAST_FLOATS * math.ulp(stop):
            return length <= SHORTEST_SPAN
        moves = length * abs(self._equations.derivative(self._t, self._y))
        return bool(
            (moves <= self._equations.rtol * abs(self._y) + self._equations.tolerances).all()
        )

    def _fit_layers(self, time: float) -> None:
        equations = self._equations
        equations.layers.fit(time, self._y, equations.tolerances, equations.usual_tolerance)

    def _note_cut_offs(self, began: float, time: float) -> None:
        for index, count, since in self._equations.layers.cut_offs(began, time, self._y):
            name, line, equation, *_ = self._model.reactions[index]
            message = (
                f"{list(self._model.compartments)[count]} has run out at t = {since:.7g}, so the"
                f" ODE cuts off {name} (line {line}: {equation}), whose rate is not zero: to let"
                " the flow go on, write it with `<->` and `net:`"
            )
            self.warn("cut-off", message, line)

    def _check_placed(self, before: Floats, first: Floats) -> None:
        """A trigger fires at a float, which is too late if the counts move much in each."""
        # A count that has just left 0 moves by all of itself, however fine the clock.
        margin = np.where(first == 0, _FROM_ZERO_MARGIN, ERROR_MARGIN) * self._equations.tolerances
        sizes = np.maximum(abs(first), abs(self._y)) + margin
        moves = abs(self._y - before) > _MOST_IN_A_FLOAT * sizes
        if moves.any() and not any(each.code == "coarse-clock" for each in self.diagnostics):
            what = "a trigger may fire late, since the time in which the counts move"
            self.warn("coarse-clock", too_fine(what, self._t))

    def _count_step(self) -> None:
        self._steps += 1
        if self._steps > self._max_steps:
            raise self._now.error(f"the ODE solver passed max_events, {self._max_steps:,} steps")
        if self._steps % _STALLED_AFTER == 0:
            if self._t - self._checkpoint < _LEAST_HEADWAY * (self._times[-1] - self._t):
                raise self._now.error(
                    "the ODE solver has stalled: a count explodes, or a rate or an event"
                    " switches back and forth without end. Two `when` lines with different"
                    " thresholds make a switch that cannot"
                )
            self._checkpoint = self._t

    @property
    def _now(self) -> Moment:
        return self._equations.moment(self._t, self._y)

    def _standing(self, times: Floats) -> Floats:
        return np.tile(self._y[:, None], len(times))

    def _record(self, until: float, curve: Callable[[Floats], Floats]) -> None:
        end = int(np.searchsorted(self._times, until, side="right"))
        if end > self._recorded:
            rows = self._rows[self._recorded : end]
            rows[:, : self._y.size] = curve(self._times[self._recorded : end]).T
            rows[:, : self._n] = np.maximum(rows[:, : self._n], self._equations.floor)
            if self._model.has.events:
                rows[:, self._y.size :] = self._parameters
            self._recorded = end
