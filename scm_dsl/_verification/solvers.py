"""The model's ODE, solved in several standard ways that share no code with a generated module.

Each solves a few copies at once, with the rates multiplied: from `(copies, reactions)` to
`(copies, times, compartments)`, with NaN from wherever it could not go on.
"""

import math
import warnings
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate

from scm_dsl._verification.case import Subject
from scm_dsl._verification.fluxes import Fluxes
from scm_dsl._verification.paths import Floats

Slope = Callable[[float, Floats], Floats]

_STALLED_AFTER = 3000
# Each stage starts from the one before: where it is taken, and its weight.
SCHEMES = {
    "Euler's method": ((0, 1),),
    "Heun's method": ((0, 1 / 2), (1, 1 / 2)),
    "the midpoint method": ((0, 0), (1 / 2, 1)),
    "the classic Runge-Kutta method": ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)),
}
EULER = "Euler's method"
EXPONENTIAL = "the mean of the chain binomial"
SPLITTINGS = {"one reaction after another": 1, "one reaction before another": -1}


class Solvers:
    def __init__(self, subject: Subject, times: Floats) -> None:
        self._kinetics, self._schedule, self.times = subject.kinetics, subject.schedule, times
        self._fluxes = Fluxes(subject)
        self.horizon = float(times[-1])
        """Where the adaptive methods stop."""
        self._knots = self._schedule.breakpoints(float(times[-1]))

    def _begin(self, copies: int) -> tuple[Floats, Floats, Floats]:
        states, changing = (np.repeat(each, copies, axis=0) for each in self._schedule.start)
        result = np.full((copies, len(self.times), states.shape[1]), np.nan)
        result[:, 0] = states
        return states, changing, result

    def fixed(self, scheme: str, dt: float, multipliers: Floats) -> Floats:
        """With steps of `dt`, or just under where an output needs it. Events act at their ends."""
        states, changing, result = self._begin(len(multipliers))
        schedule, each = self._schedule, np.ones(len(states))
        with np.errstate(all="ignore"):
            for index, (start, stop) in enumerate(zip(self.times, self.times[1:], strict=False), 1):
                steps = max(math.ceil((stop - start) / dt - 1e-3), 1)
                span = (stop - start) / steps
                for time in start + span * np.arange(steps):
                    before = states
                    states = states + self._step(scheme, states, changing, time, span, multipliers)
                    if schedule.timed or schedule.triggers:
                        were = schedule.tests(before, changing, time * each)
                        schedule.apply(states, changing, were, time * each, (time + span) * each)
                result[:, index] = states
        return result

    def _step(
        self,
        scheme: str,
        states: Floats,
        changing: Floats,
        time: float,
        span: float,
        multipliers: Floats,
    ) -> Floats:
        kinetics = self._kinetics
        if scheme == EXPONENTIAL:
            exposure = span * self._fluxes(states, changing, time) * multipliers
            if (sources := kinetics.sources) is not None:
                hazards = exposure @ -kinetics.sparse_changes.minimum(0) / states
                shares = np.nan_to_num(-np.expm1(-hazards) / hazards, nan=1.0)
                exposure *= np.where(sources >= 0, shares[:, sources], 1)
            return kinetics.drift(exposure)
        if scheme in SPLITTINGS:
            moved = states
            for only in np.eye(len(kinetics.names))[:: SPLITTINGS[scheme]]:
                rates = self._fluxes(moved, changing, time) * multipliers
                moved = moved + span * kinetics.drift(rates * only)
            return moved - states
        slope = total = np.zeros_like(states)
        for at, weight in SCHEMES[scheme]:
            rates = self._fluxes(states + at * span * slope, changing, time + at * span)
            slope = kinetics.drift(rates * multipliers)
            total = total + weight * slope
        return span * total

    def adaptive(
        self, method: str, rtol: float, atol: float, most_steps: int, multipliers: Floats
    ) -> Floats:
        """With one of SciPy's methods, stopping at each breakpoint and each event."""
        states, changing, result = self._begin(len(multipliers))
        schedule, each, time = self._schedule, np.ones(len(states)), float(self.times[0])
        options: dict[str, Any] = {"rtol": rtol, "atol": atol}
        if method == "LSODA" and len(states) > 1:
            options |= {"lband": states.shape[1] - 1, "uband": states.shape[1] - 1}
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            while time < self.horizon and most_steps > 0:
                stop = min([*self._knots[self._knots > time][:1], self.horizon])
                slope = partial(self._slope, changing, multipliers, time, stop)
                solver = getattr(integrate, method)(slope, time, states.ravel(), stop, **options)
                were = schedule.tests(states, changing, time * each)
                turned = partial(self._has_turned, changing, were)
                reached, states, most_steps = self._follow(solver, turned, result, most_steps)
                schedule.apply(states, changing, were, time * each, reached * each)
                time = reached
                result[:, self.times == time] = states[:, None]
        return result

    def _slope(
        self,
        changing: Floats,
        multipliers: Floats,
        start: float,
        stop: float,
        time: float,
        flat: Floats,
    ) -> Floats:
        margin = 1e-10 * (stop - start)  # stay on this side of a jump at either end
        inside = min(max(time, start + margin), stop - margin)
        rates = self._fluxes(flat.reshape(len(changing), -1), changing, inside)
        return self._kinetics.drift(rates * multipliers).ravel()

    def _has_turned(self, changing: Floats, were: np.ndarray, time: float, flat: Floats) -> bool:
        states, times = flat.reshape(len(changing), -1), np.full(len(changing), time)
        return bool(were.size and (self._schedule.tests(states, changing, times) != were).any())

    def _follow(
        self, solver: Any, turned: Callable[[float, Floats], bool], result: Floats, most_steps: int
    ) -> tuple[float, Floats, int]:
        """Step until a trigger's test changes or the solver stops, and record the outputs."""
        time, flat, interrupted = solver.t, solver.y, False
        recent = deque([-math.inf], maxlen=_STALLED_AFTER)
        while solver.status == "running" and most_steps > 0 and not interrupted:
            solver.step()
            most_steps -= 1
            recent.append(solver.t)
            # A switch that holds a count at its threshold makes every solver chatter.
            stalled = solver.t - recent[0] < 1e-5 * (self.times[-1] - self.times[0])
            if stalled or solver.status == "failed" or not np.isfinite(solver.y).all():
                return time, np.full(result[:, 0].shape, np.nan), 0
            before, time, flat = time, solver.t, solver.y
            if interrupted := turned(time, flat):
                curve, low = solver.dense_output(), before
                for _ in range(50):
                    middle = (low + time) / 2
                    low, time = (low, middle) if turned(middle, curve(middle)) else (middle, time)
                flat, most_steps = curve(time), most_steps - 20
            first, last = np.searchsorted(self.times, [before, time], "right")
            if last > first:
                outputs = solver.dense_output()(self.times[first:last])
                result[:, first:last] = outputs.reshape(len(result), -1, last - first).mT
        return time, flat.reshape(len(result), -1).copy(), most_steps
