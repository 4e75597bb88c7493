"""Evenly spaced times that do not drift."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import OptionError

Floats = NDArray[np.float64]

MOST_TIMES = 10**8
STEP_SLACK = 1e-9  # of a step: an event that rounding puts so little after a step is at that step
_MOST_GAPS, _MOST_SHORTER = 100, 1000  # past these, no step that fits is worth naming
SHORTEST_SPAN = 1e-290  # bisection stops here, well above the subnormal floats
LEAST_FLOATS = 16
"""In a step. With fewer, rounding makes steps unequal and a time cannot be matched to its step."""


def too_fine(what: str, time: float) -> str:
    return (
        f"{what} is too short for the clock, which near t = {time:.9g} moves in steps of"
        f" {math.ulp(time):.2g}: count the time from a nearer origin, so that t is small"
    )


def require_resolution(what: str, step: float, *times: float) -> None:
    farthest = max(times, key=abs)
    if step < LEAST_FLOATS * math.ulp(farthest):
        raise OptionError(f"{too_fine(f'{what} of {step:.6g}', farthest)}, or take a longer step")


class Ticks(NamedTuple):
    """Tick `k` is at `(origin + k*stride) / scale`.

    All three are whole where possible, so that three steps of 0.1 end at 0.3 as it is written.
    """

    origin: float
    stride: float
    scale: float

    @classmethod
    @lru_cache(64)  # a fit asks for the same at each pass
    def every(cls, step: float, start: float) -> "Ticks":
        origin, stride = (Fraction(value).limit_denominator(10**9) for value in (start, step))
        scale = math.lcm(origin.denominator, stride.denominator)
        exact = (float(origin), float(stride)) == (start, step)
        if not exact or max(abs(start), step, 1.0) * scale > 2**50:
            return cls(start, step, 1.0)
        return cls(float(origin * scale), float(stride * scale), float(scale))

    def time(self, k: Any) -> Any:
        return (self.origin + k * self.stride) / self.scale

    def nearest(self, times: Floats) -> Floats:
        """The number of the tick at each time, which must be within rounding error of one."""
        k = np.round((times * self.scale - self.origin) / self.stride)
        step = self.stride / self.scale
        require_resolution("a dt", step, self.time(0), float(times.max(initial=self.time(0))))
        off = np.abs(self.time(k) - times) > 1e-6 * step + 4 * np.spacing(np.abs(times))
        if off.any():
            raise OptionError(
                f"the output time {times[off][0]:.15g} does not fall on a step of dt = {step:.15g}"
                f" from {self.time(0):.15g}: {_fitting_step(times - self.time(0), step)}",
                "dt",
            )
        return k


def _fitting_step(elapsed: Floats, wanted: float) -> str:
    """Advice: the longest step, up to the one wanted, that divides all the times."""
    gaps = np.unique(np.diff(elapsed, prepend=0.0).round(12))[:_MOST_GAPS]
    parts = [Fraction(gap).limit_denominator(10**6) for gap in gaps.tolist()]
    scale = math.lcm(*(each.denominator for each in parts))
    common = Fraction(math.gcd(*(int(each * scale) for each in parts)), scale)
    if common * _MOST_SHORTER < wanted:
        return "choose a dt that divides the gaps between outputs, or outputs that fall on steps"
    return f"dt = {float(common / math.ceil(common / Fraction(wanted))):.15g} would fit"


def output_times(start: float, stop: float, step: float) -> Floats:
    """From `start` in gaps of `step`. The last time is exactly `stop`, even if its gap is short."""
    gaps = np.arange(count_gaps(start, stop, step), dtype=float)
    return np.append(Ticks.every(step, start).time(gaps), stop)


def count_gaps(start: float, stop: float, step: float) -> int:
    if not (math.isfinite(step) and step > 0):
        raise OptionError(f"the gap between outputs must be a positive number, not {step}")
    if not (math.isfinite(stop) and stop >= start):
        raise OptionError(f"the last output time must be {start:.15g} or later, not {stop}")
    gaps = (stop - start) / step
    if gaps > MOST_TIMES:
        raise OptionError(f"that is {gaps:.3g} output times, and the limit is {MOST_TIMES:,}")
    require_resolution("a gap between outputs", step, start, stop)
    rounding = 1e-9 + 1e-14 * gaps + 2 * math.ulp(max(abs(start), abs(stop))) / step
    return max(math.ceil(gaps - rounding), int(stop > start))
