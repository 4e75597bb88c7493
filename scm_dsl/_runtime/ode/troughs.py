"""Counts that fall under the ODE solver's absolute tolerance, and then grow again.

Such a count is lost in the solver's error, and a wave that grows from it comes at the wrong time or
never. Following every count to a relative tolerance would slow each model in which one just dies
away. So a first solution is only watched. Faint counts obey the linearised equations, so errors in
them grow at the largest real part of an eigenvalue of their block of the Jacobian. If that growth
adds up, the ODE is solved again with tolerances that follow each count down.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.equations import ERROR_MARGIN, Equations

FAINT_UNDER = 1e8
"""In absolute tolerances. A smaller count has fewer than eight good digits."""
_MOST_GROWTH = math.log(100.0)
"""Of the error in a faint count, which leaves it six."""
HEADROOM = 1e-24
"""A tolerance as a share of its count, which can then fall by 1e16 before it needs another."""
LEAST_TOLERANCE = 1e-300
_SUDDEN, _LEAST_FALL = 1e-12, 1e-3
"""Shares of the whole time, and of a count: an inflow or a fall within them needs no refit."""
_STEPS_APART, _LEAST_LOOKS = 32, 32
"""A look costs several steps. One is taken after so many steps, and so often in the whole time."""
_MOST_EIGENVALUES = 100
"""For a larger block, the logarithmic norm is a quicker bound on the growth."""
_TRACE, _MOST_HAZARD = 1e-200, 1e15
"""If so small a count is drained no faster than this for each individual, it never reaches 0."""

Vigilance = Literal["watch", "follow", "ignore"]


class TroughError(Exception):
    """Errors in a faint count have grown, and tolerances must follow the counts."""


class Troughs:
    """With `follow`, `lost` names a count that grew from an underflow, and the time."""

    def __init__(self, equations: Equations, start: float, span: float, how: Vigilance) -> None:
        self._equations, self._span = equations, span
        self._follow, self._ignore = how == "follow", how == "ignore"
        self._model, self._n = equations.model, equations.n_counts
        self._usual = equations.tolerances[: self._n].copy()
        self._present = np.zeros(self._n, bool)  # one that has always been 0 has no error
        self._refit_under = np.zeros(self._n)
        self._looked, self._steps, self._rate, self._growth = start, 0, 0.0, 0.0
        self.lost: tuple[str, float] | None = None

    @property
    def _free(self) -> NDArray[np.bool_]:
        """A count with a boundary layer has a tolerance that fits the layer."""
        return (
            ~self._equations.layers.layered if self._model.has.cut_offs else np.ones(self._n, bool)
        )

    def _blurred(self, y: Floats) -> Floats:
        """The unknowns, with each faint count moved by the error that it may have."""
        y, tolerances = y.copy(), self._equations.tolerances[: self._n]
        faint = (abs(y[: self._n]) < FAINT_UNDER * tolerances) & self._present & self._free
        y[: self._n] = np.maximum(y[: self._n], self._equations.floor) + faint * tolerances
        return y

    def check_effects(
        self, values: list[float], values_at: Callable[[Floats], list[float]], y: Floats
    ) -> None:
        """An event can multiply a faint count, and its error, in one go."""
        if self._follow or self._ignore or ((blurred := self._blurred(y)) == y).all():
            return
        allowed = math.exp(_MOST_GROWTH) * (np.abs(values) / FAINT_UNDER + self._usual.max())
        if (np.abs(np.subtract(values_at(blurred), values)) > allowed).any():
            raise TroughError

    def lifted(self, time: Any, y: Floats) -> Floats:
        """As a trigger reads the unknowns: the solver's error does not empty a count that decays.

        `y` may have a column for each of several times.
        """
        columns = y.reshape(len(y), -1).copy()
        counts, free = columns[: self._n], self._equations.floor[:, None] < 0
        # A count that may be negative is taken at its word beyond the solver's error.
        low = (counts <= 0) & ~(free & (counts < -ERROR_MARGIN * self._usual[:, None]))
        gone = np.flatnonzero(low.any(axis=1) & self._present & self._free)
        first = columns[:, 0].copy()
        first[gone] = np.maximum(first[gone], 0.0)
        for at in gone:
            trace = np.where(np.arange(len(y)) == at, _TRACE, first)
            if -self._equations.derivative(np.ravel(time)[0], trace)[at] < _MOST_HAZARD * _TRACE:
                counts[at, low[at]] = _TRACE
        return columns.reshape(y.shape)

    def note_present(self, present: Floats) -> None:
        """From another solver: which unknowns have been other than 0."""
        self._present |= present[: self._n] > 0

    def assigned(self, count: int) -> None:
        """An event has set a count, which may have made it exactly 0."""
        self._present[count] = False

    def fit_tolerances(self, time: float, y: Floats) -> None:
        """For a solver that is about to start."""
        sizes = abs(y[: self._n])
        self._present |= sizes > 0
        if not self._follow:
            return
        # A sudden inflow must not be measured against what the count was before it.
        gains = _SUDDEN * self._span * abs(self._equations.derivative(time, y)[: self._n])
        fitted = np.clip(HEADROOM * np.maximum(sizes, gains), LEAST_TOLERANCE, self._usual)
        fitted = np.where(self._present, fitted, self._usual)
        self._equations.tolerances[: self._n][self._free] = fitted[self._free]
        under = np.where(
            sizes > 0, np.minimum(FAINT_UNDER * fitted, _LEAST_FALL * sizes), FAINT_UNDER * fitted
        )
        self._refit_under = np.where(self._free & (fitted > LEAST_TOLERANCE), under, 0.0)

    def outgrown(self, y: Floats) -> bool:
        """Whether a count has come so near its tolerance that a new solver must take over."""
        if not self._follow:
            return False
        sizes = abs(y[: self._n])
        return bool(((sizes < self._refit_under) & (sizes > 0)).any())

    def watch(self, time: float, y: Floats, *, last: bool) -> None:
        """After each step. `last` is for the one that ends a stretch."""
        self._steps += 1
        elapsed = time - self._looked
        if not (last or self._steps >= _STEPS_APART or elapsed * _LEAST_LOOKS > self._span):
            return
        sizes, tolerances = abs(y[: self._n]), self._equations.tolerances[: self._n]
        self._present |= sizes > 0
        if self._ignore:
            self._looked, self._steps = time, 0
            return
        limits = FAINT_UNDER * (LEAST_TOLERANCE if self._follow else tolerances)
        faint = np.flatnonzero((sizes < limits) & self._present & self._free)
        rate, fastest = self._growth_rate(time, y, faint) if faint.size else (0.0, 0)
        # The rate is known only at the two ends, so the worse one is taken.
        self._growth = max(self._growth + max(rate, self._rate) * elapsed, 0.0)
        self._looked, self._steps, self._rate = time, 0, rate
        if self._growth > _MOST_GROWTH and not self._follow:
            raise TroughError
        if self._growth > _MOST_GROWTH and faint.size and not self.lost:
            self.lost = (list(self._model.compartments)[fastest], time)
        if not faint.size:
            self._growth = 0.0

    def _growth_rate(self, time: float, y: Floats, faint: NDArray[np.intp]) -> tuple[float, int]:
        """Of errors in the faint counts, and the count that has most part in it."""
        if not self._model.has.jacobian:
            return (0.0 if self._follow else math.inf), int(faint[0])
        y = y.copy()
        below = (y[faint] < 0) & (self._equations.floor[faint] < 0)
        y[faint] = np.where(
            below, y[faint], np.maximum(y[faint], self._equations.tolerances[faint])
        )
        block = self._equations.jacobian(time, y)[faint][:, faint]
        if faint.size > _MOST_EIGENVALUES:
            diagonal = block.diagonal()
            sums = abs(block).sum(axis=0) - abs(diagonal) + diagonal
            return float(sums.max()), int(faint[sums.argmax()])
        block = block if isinstance(block, np.ndarray) else block.toarray()
        values, vectors = np.linalg.eig(np.nan_to_num(block))
        top = values.real.argmax()
        return float(values.real[top]), int(faint[abs(vectors[:, top]).argmax()])
