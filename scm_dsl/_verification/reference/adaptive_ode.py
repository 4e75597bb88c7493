"""The model's ODE by one of SciPy's methods, stopping at each event, jump and peak in time."""

import math
import warnings
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.integrate

from scm_dsl._io.trajectories.observed import Floats, Mask
from scm_dsl._verification.reference.fluxes import Fluxes
from scm_dsl._verification.reference.forcing import FINEST, TOO_FINE
from scm_dsl._verification.reference.model import ReferenceModel

_STALL_STEPS, _STALL_SHARE = 3000, 1e-5  # cost: at so many steps for this share, it would need 3e8
_RESTART_COST = 20  # cost: in steps, to find a trigger's moment and to start again
_PER_FIRING = 100  # cost: further steps that are allowed for each timed event, which is a restart
_LOOKS = np.linspace(0, 1, 33)[1:]  # validity: a trigger's test may hold only briefly in a step
_SEARCHES = 11  # rounding: each narrows a trigger's moment 32 times, down to the spacing of floats
_FEWEST_FLOATS = 16  # rounding: a solver cannot step across fewer
_TROUGH = 1e6  # validity: a falling count under this many times atol is losing its digits
_LEAST = 1e-290  # validity: atol in a trough; floats end at 1e-308
_RUNNING_OUT = 1e-7  # cost: a count that would reach 0 in this share of the time is not decaying
_EXPLOSION = 1e6  # wording: growth by this factor is what stopped the solver


@dataclass(frozen=True)
class Settings:
    method: str
    rtol: float
    atol: float
    most_steps: int
    follows_troughs: bool = False
    """Whether small counts keep their relative accuracy. An epidemic can return from 1e-40."""


@dataclass(frozen=True)
class ReferenceSolution:
    states: Floats
    """`(copies, times, compartments)`, with NaN from wherever the solver could not go on."""
    why_short: str
    """Why it could not, or nothing."""


class _StoppedError(Exception):
    """The solver cannot go on. The message completes "the reference solver ..."."""


class Integration:
    """One copy of the model for each row of `factors`, which scale the rates."""

    def __init__(
        self,
        model: ReferenceModel,
        fluxes: Fluxes,
        times: Floats,
        settings: Settings,
        factors: Floats,
    ) -> None:
        self._kinetics, self._schedule, self._fluxes = model.kinetics, model.schedule, fluxes
        self._times, self._settings, self._factors = times, settings, factors
        self._time = float(times[0])
        self._states, self._changing = (
            np.repeat(each, len(factors), axis=0) for each in model.schedule.start
        )
        net = np.array([each.net for each in model.network.reactions], bool)
        free = self._kinetics.changes[net].any(axis=0) | model.network.signed
        self._floor = np.where(free, -np.inf, 0)
        self._atol = np.full(self._states.size, settings.atol)
        self._can_run_out = np.tile(fluxes.can_run_out, len(factors))
        self._runs_out = np.zeros(self._states.size, bool)
        self._live = ~model.schedule.stops(self._states, self._changing, times[:1])
        self._steps, self._recent = 0, deque([-math.inf], maxlen=_STALL_STEPS)
        self.outputs = np.full((len(factors), len(times), self._states.shape[1]), np.nan)
        self.outputs[:, 0] = self._states

    def until(self, end: float) -> ReferenceSolution:
        self._end, self._span = end, end - self._time
        firings = len(self._schedule.timetable.until(end)[0])
        self._most_steps = self._settings.most_steps + _PER_FIRING * firings
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                self._run()
        except _StoppedError as error:
            return ReferenceSolution(self.outputs, str(error))
        return ReferenceSolution(self.outputs, "")

    def _run(self) -> None:
        reads, each = self._schedule.forcing.reads, np.ones(len(self._states))
        stops = self._stops()
        while (start := self._time) < self._end and self._live.any():
            held, live = self._changing[:, reads], self._live.copy()
            were = self._schedule.tests(self._states, self._changing, start * each)
            self._advance(float(stops[np.searchsorted(stops, start, "right")]), were)
            parts, span = (
                (self._states[live], self._changing[live]),
                np.outer([start, self._time], each[live]),
            )
            self._live[live] = ~self._schedule.apply(*parts, were[live], *span)
            self._states[live], self._changing[live] = parts
            self.outputs[:, self._times == self._time] = self._states[:, None]
            if (held != self._changing[:, reads]).any():
                stops = self._stops()
        if not self._live.any():
            self.outputs[:, self._times >= self._time] = self._states[:, None]

    def _stops(self) -> Floats:
        schedule, end = self._schedule, self._end
        mesh = schedule.mesh(end)
        if schedule.forcing.reads:
            changing = np.unique(self._changing, axis=0)
            mesh = schedule.forcing.mesh(
                changing, *np.outer([self._time, end], np.ones(len(changing)))
            )
        if not mesh.complete:
            raise _StoppedError(f"finds that {TOO_FINE}")
        stops = np.concatenate([schedule.timetable.until(end)[0], mesh.jumps.imag, mesh.peaks.imag])
        return np.union1d(stops[stops < end], end)

    def _advance(self, stop: float, were: Mask) -> None:
        """Step towards `stop`, until a trigger's test changes or the tolerances must."""
        start, inside = self._time, math.nextafter(stop, -math.inf)
        if stop - start <= _FEWEST_FLOATS * max(math.ulp(stop), FINEST * self._span):
            self.outputs[:, (self._times > start) & (self._times < stop)] = self._states[:, None]
            self._time = stop
            return
        solver = self._solver(start, stop)
        while solver.status == "running":
            before, flat = self._time, self._states.ravel()
            self._step(solver, start)
            now = stop if solver.status == "finished" else min(start + solver.t, stop)
            curve = partial(_curve, solver, start, self._states.shape)
            # A test on the time that turns at `stop` is read there, and not searched for.
            turn = self._first_turn(curve, were, before, min(now, inside))
            self._time = now if turn is None else turn
            self._states = np.maximum(
                solver.y.reshape(self._states.shape)
                if turn is None
                else curve(np.array([turn]))[0],
                self._floor,
            )
            first, last = np.searchsorted(self._times, [before, self._time], "right")
            if last > first:
                self.outputs[:, first:last] = curve(self._times[first:last]).swapaxes(0, 1)
            # A multistep method does not recover from the kink where a count runs out.
            emptied = ((flat > 0) & (self._states.ravel() == 0) & self._can_run_out).any()
            if self._retune(flat, self._time - before) or emptied or turn is not None:
                self._steps += _RESTART_COST
                return

    def _solver(self, start: float, stop: float) -> Any:
        """Its clock starts at 0, which leaves room for short steps however late `start` is."""
        settings, (copies, width) = self._settings, self._states.shape
        flat, inside = self._states.ravel(), math.nextafter(stop, -math.inf)
        self._atol[flat <= 0] = settings.atol
        options: dict[str, Any] = {"rtol": settings.rtol, "atol": self._atol.copy()}
        if settings.method == "LSODA" and copies > 1:
            options |= {"lband": width - 1, "uband": width - 1}

        def slope(elapsed: float, flat: Floats) -> Floats:
            return self._slope(min(start + elapsed, inside), flat.reshape(copies, width))

        method = getattr(scipy.integrate, settings.method)
        return method(slope, 0.0, flat.copy(), stop - start, **options)

    def _slope(self, time: float, states: Floats) -> Floats:
        """A trial step may take a count a little below 0, where a root or a power has no value."""
        limited = partial(self._fluxes.limited, self._factors, self._changing, time)
        rates = limited(np.maximum(states, self._floor))
        if math.isnan(rates.max()):
            rates = np.nan_to_num(limited(states.clip(0)), False)
        return self._kinetics.drift(rates * self._live[:, None]).ravel()

    def _step(self, solver: Any, start: float) -> None:
        self._steps += 1
        if self._steps > self._most_steps:
            raise _StoppedError(f"would need more than {self._most_steps:,} steps")
        try:
            solver.step()
        except ValueError:  # BDF's linear algebra refuses what is not finite
            solver.status = "failed"
        self._recent.append(start + solver.t)
        stalled = self._recent[-1] - self._recent[0] < _STALL_SHARE * self._span
        if stalled or solver.status == "failed" or not np.isfinite(solver.y).all():
            raise _StoppedError(self._trouble())

    def _trouble(self) -> str:
        sizes, start = np.abs(self._states).max(axis=0), np.abs(self._schedule.start[0]).max()
        if sizes.max() > _EXPLOSION * max(start, 1):
            return f"finds that {self._kinetics.network.compartment_names[sizes.argmax()]} explodes"
        return "makes no headway, as where a rate switches back and forth at a count's threshold"

    def _first_turn(self, curve: Any, were: Mask, left: float, right: float) -> float | None:
        """The first time in a step at which some trigger's test is not what it was."""
        turn, copies = None, len(self._states)
        for _ in range(_SEARCHES if were.size and right > left else 0):
            looks = np.minimum(left + (right - left) * _LOOKS, right)
            looks[-1] = right
            tests = self._schedule.tests(
                np.maximum(curve(looks), self._floor).reshape(len(looks) * copies, -1),
                np.tile(self._changing, (len(looks), 1)),
                looks.repeat(copies),
            )
            differs = (tests.reshape(len(looks), *were.shape) != were)[:, self._live].any(
                axis=(1, 2)
            )
            differs &= looks > left
            if not differs.any():
                break
            at = int(differs.argmax())
            left, turn = float(looks[at - 1]) if at else left, float(looks[at])
            right = turn
        return turn

    def _retune(self, before: Floats, elapsed: float) -> bool:
        """Whether the absolute tolerances were changed, for counts in a trough or running out."""
        settings, now = self._settings, self._states.ravel()
        low = (now < before) & (np.abs(now) < _TROUGH * settings.atol) & ~self._runs_out
        if not low.any():
            return False
        # Relative accuracy would never let a count reach 0, as it must under a constant outflow.
        ending = low & (now * elapsed < _RUNNING_OUT * self._span * (before - now))
        self._runs_out |= ending
        was = self._atol.copy()
        self._atol[low & settings.follows_troughs] = _LEAST
        self._atol[self._runs_out] = settings.atol
        return bool((self._atol != was).any())


def _curve(solver: Any, start: float, shape: tuple[int, ...], times: Floats) -> Floats:
    """`(times, copies, compartments)`, within the solver's last step."""
    elapsed = np.clip(times - start, solver.t_old, solver.t)
    return np.asarray(solver.dense_output()(elapsed).T.reshape(len(times), *shape))
