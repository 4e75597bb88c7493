"""When the timed events of some runs fire."""

import math
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.grids import STEP_SLACK, Ticks, require_resolution
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.spec import EventSpec, RepeatSpec
from scm_dsl._runtime.starts import Start
from scm_dsl._runtime.values import Values


class EventTicks(NamedTuple):
    """One event's firings are the ticks from `following` to `last`. An `at` has only tick 0."""

    origin: Any
    stride: Any = 0.0
    scale: Any = 1.0
    following: Any = 0.0
    last: Any = 0.0

    @property
    def next_time(self) -> Any:
        time = Ticks(self.origin, self.stride, self.scale).time(self.following)
        return np.where(self.following <= self.last, time, math.inf)


def timetables(start: Start, spec: RunSpec) -> list[EventTicks]:
    """For each timed event, the firings that are still to come."""
    v, found = start.first, []
    earliest = min(v.model.start, spec.start)
    for event in (event for event in v.model.events if event.timed):
        time = v.of(event.condition)
        if v.model.has.repeats and event.repeat:
            table = _repeating(v, event, event.repeat, start.passed)
            _require_pace(table, event, spec)
        elif np.all(time >= earliest):
            table = EventTicks(time, following=1.0 * (time <= start.passed))
        else:
            raise OptionError(
                f"the event on line {event.line} is set for t = {np.min(time):.15g},"
                f" but runs start at {earliest:.15g}",
                line=event.line,
            )
        found.append(table)
    return found


def _repeating(v: Values, event: EventSpec, repeat: RepeatSpec, passed: Any) -> EventTicks:
    origin, period, until = map(v.of, (event.condition, repeat.period, repeat.until))
    if not np.all((period > 0) & np.isfinite(origin + period) & ~np.isnan(until)):
        raise OptionError(
            f"the `every` on line {event.line} needs a period above zero and finite times, but has"
            f" a period of {np.min(period):.15g}, from {np.min(origin):.15g}"
            f" until {np.min(until):.15g}",
            line=event.line,
        )
    pairs = np.stack(np.broadcast_arrays(period, origin), axis=-1)
    distinct, which = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
    rows = np.array([Ticks.every(*each) for each in distinct.tolist()])
    ticks = Ticks(*rows[which.reshape(pairs.shape[:-1])].T)
    # The division may be out by one either way, so the ticks' own times decide.
    following = np.maximum(np.floor((passed - origin) / period) - 1, repeat.first)
    for _ in range(3):
        following = following + (ticks.time(following) <= passed)
    return EventTicks(*ticks, following, np.floor((until - origin) / period + STEP_SLACK))


def _require_pace(table: EventTicks, event: EventSpec, spec: RunSpec) -> None:
    """An event log may have no end, and is then stopped by its number of steps."""
    end = spec.start if math.isinf(2 * float(spec.times[-1])) else float(spec.times[-1])
    period = table.stride / table.scale
    require_resolution(f"on line {event.line}, a period", float(np.min(period)), spec.start, end)
    firings = np.max(np.minimum((end - table.next_time) / period, table.last - table.following))
    if firings > spec.max_events:
        raise OptionError(
            f"the `every` on line {event.line} would fire {firings:.3g} times, which is more than"
            f" max_events, {spec.max_events:,}: give it a longer period",
            line=event.line,
        )
