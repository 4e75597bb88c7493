"""The events of one solution of the ODE: when each fires, and what it does."""

import heapq
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.failures import most_at_once
from scm_dsl._runtime.grids import SHORTEST_SPAN, Floats
from scm_dsl._runtime.ode.equations import Equations
from scm_dsl._runtime.ode.troughs import Troughs
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.spec import EventSpec, TransferSpec
from scm_dsl._runtime.starts import Start
from scm_dsl._runtime.timetable import timetables
from scm_dsl._runtime.values import COUNT_SLACK, Values

_LOOKS = np.linspace(0.0, 1.0, 17)[1:]  # where in each step the triggers are read


class OdeEvents:
    """`y` is always the unknowns of the equations. Firing changes it in place."""

    def __init__(self, start: Start, spec: RunSpec, equations: Equations, troughs: Troughs) -> None:
        self._model, self._equations, self._troughs = equations.model, equations, troughs
        self._timetables = timetables(start, spec)
        self._ahead = sorted(
            (float(each.next_time), at) for at, each in enumerate(self._timetables)
        )
        triggers = [self._model.events[index] for index in self._model.triggered]
        held = [not each.ends_run and start.before.of(each.condition) for each in triggers]
        self.was_true = np.array(held, bool)
        self._acting = np.array([not each.ends_run for each in triggers], bool)
        self.stop_time = float(start.stop_time)

    @property
    def next_time(self) -> float:
        return self._ahead[0][0] if self._ahead else math.inf

    def pass_over_emptied(self, time: float, y: Floats) -> None:
        """For resumed runs: a count that lies within its layer had run out before."""
        self.was_true |= self._acting & self._tests(time, y) & ~self._read(time, y)

    def _named(self, time: Any, y: Floats) -> Values:
        counts = np.maximum(y[: self._equations.n_counts].T, self._equations.floor).T
        return self._equations.v.at(time, zip(self._model.compartments, counts, strict=True))

    def _read(self, time: Any, y: Floats) -> Any:
        v = self._named(time, y)
        tests = [v.of(self._model.events[index].condition) for index in self._model.triggered]
        return np.array([np.broadcast_to(test, np.shape(time)) for test in tests], bool).T

    def _tests(self, time: Any, y: Floats) -> Any:
        """(triggers,), or (times, triggers)."""
        if self._model.has.cut_offs:
            y = self._equations.layers.emptied(y)
        return self._read(time, self._troughs.lifted(time, y))

    def first_turn(self, curve: Callable[[Any], Floats], left: float, right: float) -> float | None:
        """The first time in a step at which a test differs from what it was."""
        turn = None
        while right > left:
            looks = np.minimum(left + (right - left) * _LOOKS, right)
            looks[-1] = right
            differs = (self._tests(looks, curve(looks)) != self.was_true).any(axis=1)
            differs &= looks > left
            if not differs.any():
                break
            at = int(differs.argmax())
            span = (float(looks[at - 1]) if at else left, float(looks[at]))
            turn = span[1]
            if span == (left, right) or right - left < SHORTEST_SPAN:
                break
            left, right = span
        return turn

    def fire(self, time: float, y: Floats) -> None:
        """All that is due."""
        while self.next_time <= time:
            _, at = heapq.heappop(self._ahead)
            self._apply(self._model.events[self._model.timed[at]], time, y)
            table = self._timetables[at]
            self._timetables[at] = table = table._replace(following=table.following + 1)
            heapq.heappush(self._ahead, (float(table.next_time), at))
        if self._model.has.triggers:
            self._fire_triggers(time, y)

    def _fire_triggers(self, time: float, y: Floats) -> None:
        for _ in range(most_at_once(self._model) + 1):
            tests = self._tests(time, y)
            turned = np.flatnonzero(tests & ~self.was_true)
            self.was_true &= tests
            if not turned.size:
                return
            event = self._model.events[self._model.triggered[turned[0]]]
            if self._model.has.stop_rules and event.ends_run:
                self.stop_time = time
                return
            self.was_true[turned[0]] = True
            self._apply(event, time, y)
        raise self._equations.moment(time, y).endless_cascade(event)

    def _apply(self, event: EventSpec, time: float, y: Floats) -> None:
        equations, model = self._equations, self._model
        values = self._values(event, time, y)
        self._troughs.check_effects(values, lambda blurred: self._values(event, time, blurred), y)
        held = np.maximum(y, 0.0)
        for effect, value in zip(event.effects, values, strict=True):
            if isinstance(effect, str):
                at = model.variables[effect]
                least = equations.floor[at] if at < equations.n_counts else -math.inf
            else:
                least = 0.0
            if not (math.isfinite(value) and value >= least - COUNT_SLACK):
                raise equations.moment(time, y).bad_effect(event.line, effect, value, whole=False)
            if model.has.transfers and isinstance(effect, TransferSpec):
                self._transfer(effect, max(value, 0.0), held, y)
            elif at < equations.n_counts:
                y[at] = value
                self._troughs.assigned(at)
            else:
                equations.v[str(effect)] = value

    def _values(self, event: EventSpec, time: float, y: Floats) -> list[float]:
        """The right-hand sides, then the transfers' counts. A draw is its mean."""
        v = self._named(np.float64(time), y)
        formulas = [*event.assignments.values(), *(each.number for each in event.transfers)]
        try:
            return [v.of(formula) for formula in formulas]
        except OptionError as error:  # a draw with arguments that it does not allow
            raise self._equations.moment(time, y).error(str(error), line=error.line) from None

    def _transfer(self, transfer: TransferSpec, wanted: float, held: Floats, y: Floats) -> None:
        place = self._model.variables
        firings = min([wanted, *(held[place[name]] / k for name, k in transfer.needs.items())])
        for name, k in transfer.needs.items():
            held[place[name]] = max(held[place[name]] - k * firings, 0.0)
        for name, change in transfer.changes.items():
            y[place[name]] += change * firings
            if firings and y[place[name]] <= 0:
                self._troughs.assigned(place[name])
