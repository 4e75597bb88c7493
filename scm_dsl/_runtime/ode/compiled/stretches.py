"""A solution with events: the kernel makes the steps, and returns wherever an event may fire."""

import math
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.compiled.packs import OdePacks
from scm_dsl._runtime.ode.compiled.space import DENSE_TERMS, Block, Progress, Row
from scm_dsl._runtime.ode.compiled.tableaux import nested
from scm_dsl._runtime.ode.solution import OdeSolution
from scm_dsl._runtime.ode.troughs import TroughError, Vigilance
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.starts import Start


class GaveUpError(Exception):
    """The kernel leaves this solution to SciPy."""


class StalledError(GaveUpError):
    """Its steps became too short to reach the end."""


class CompiledSolution(OdeSolution):
    def __init__(self, start: Start, spec: RunSpec, troughs: Vigilance) -> None:
        self._packs = OdePacks(start.now, spec, [[spec.start]], troughs)
        self._lane, self._programs = self._packs.rows[:, 0], self._packs.programs
        super().__init__(start, spec, troughs)

    def _advance(self, stop: float) -> None:
        self._count_step()
        self._hand_over(stop)
        self._packs.advance()
        lane, first, turn = self._lane, self._y, None
        if lane[Row.STATUS] == Progress.STALLED:
            raise self._packs.explosion(0) or StalledError()
        if lane[Row.STATUS] == Progress.GAVE_UP:
            raise GaveUpError
        if lane[Row.STATUS] == Progress.REGROWS:
            raise TroughError
        self._t, self._y = float(lane[Row.CLOCK]), lane[self._programs.rows(Block.STATE)].copy()
        self._troughs.note_present(lane[self._programs.rows(Block.PRESENT)])
        if self._model.has.triggers and lane[Row.STATUS] == Progress.TURNED:
            turn = self._first_turn(min(self._t, math.nextafter(stop, -math.inf)))
        if self._model.has.triggers and turn is not None:
            self._t, self._y = turn, self._curve(turn)
            self._check_placed(self._curve(math.nextafter(turn, -math.inf)), first)
        self._record(math.nextafter(self._t, -math.inf), self._written)

    def _hand_over(self, stop: float) -> None:
        """Give the kernel what events have changed."""
        lane, programs = self._lane, self._programs
        state, present = (lane[programs.rows(block)] for block in (Block.STATE, Block.PRESENT))
        present[:] = np.where(state != self._y, self._y != 0, present)
        state[:], lane[Row.CLOCK] = self._y, self._t
        self._troughs.note_present(present)
        if self._model.changing_parameters:
            programs.fill_parameters(self._packs.rows, self._equations.v)
        if self._model.has.triggers:
            lane[programs.was_true :][: len(self._model.triggered)] = self._events.was_true
        self._packs.aim([[stop]])
        self._packs.skip_to(self._recorded)

    def _first_turn(self, end: float) -> float | None:
        """None if only the solver's error or rounding turned the test."""
        began, seen = float(self._lane[Row.BEGAN]), float(self._lane[Row.TURN])
        turn = self._events.first_turn(self._curve, began, seen)
        return self._events.first_turn(self._curve, seen, end) if turn is None else turn

    def _curve(self, times: Any) -> Floats:
        """The solution within the last step."""
        lane, rows = self._lane, self._programs.rows
        share = np.expand_dims((times - lane[Row.BEGAN]) / lane[Row.TAKEN], -1)
        terms = [lane[rows(Block.DENSE + term)] for term in range(DENSE_TERMS)]
        found: Floats = (lane[rows(Block.BEFORE)] + nested(terms, share)).T
        return found

    def _written(self, times: Floats) -> Floats:
        return self._packs.outputs[0, self._recorded : self._recorded + len(times)].T
