"""The rows that a run starts from."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.layout import (
    CLOCK,
    CONSTANT,
    EVENT_TIME,
    LEAP_LIMIT,
    N_STOPS,
    NEXT_STOP,
    NOW,
    SETUP,
    SETUP_END,
    STATE,
    STOPS,
    TABLE_ENTRIES,
    TABLE_STARTS,
    TARGET,
    TICK,
    TRIGGERED,
    VARIABLES,
    WAS_TRUE,
    WINDOW_END,
    WINDOW_LAST,
    WINDOW_SPAN,
)
from scm_dsl._runtime.model import BREAKPOINTS, CONSTANTS, EVENTS, START, TABLES
from scm_dsl._runtime.records import OptionError
from scm_dsl._runtime.values import Values


def event_times(v: Values) -> list[Any]:
    """When each timed event fires, from the starting values."""
    times = []
    for event in EVENTS:
        if event.at is not None:
            times.append(v.of(event.at))
            if not np.all(times[-1] >= START):
                raise OptionError(
                    f"the event on line {event.line} is set for t = {np.min(times[-1]):.15g},"
                    f" but runs start at {START:.15g}"
                )
    return times


def setup_rows(
    first: Values, v: Values, sets: int, *, tick: Any = 0.0, passed: Any = -math.inf
) -> Floats:
    """`(sets, rows)` for runs that start from `v`. `first` holds the model's starting values.

    The timed events up to `passed` are behind them.
    """
    start, timed = v["t"], event_times(first)
    entries = [v.of(entry) for _, table in TABLES for entry in table]
    starts = accumulate((len(table) for _, table in TABLES), initial=TABLE_ENTRIES)
    blocks: dict[int, list[Any]] = {
        **{row: [start] for row in (CLOCK, NOW, WINDOW_END, WINDOW_LAST)},
        **{row: [math.inf] for row in (TARGET, LEAP_LIMIT, NEXT_STOP)},
        TICK: [tick],
        WINDOW_SPAN: [1.0],
    }
    rows = np.zeros((SETUP_END - SETUP, sets))
    for row, values in (
        *blocks.items(),
        (STATE, [v[name] for name in VARIABLES]),
        (CONSTANT, [v.of(formula) for formula in CONSTANTS.values()]),
        (TABLE_STARTS, list(starts) if TABLES else []),
        (TABLE_ENTRIES, entries),
        (EVENT_TIME, timed),
        (WAS_TRUE, [v.of(EVENTS[index].when or 0.0) for index in TRIGGERED]),
        (STOPS, [*timed, *map(v.of, BREAKPOINTS), *entries[::2], math.inf] if N_STOPS else []),
    ):
        for at, value in enumerate(values, row - SETUP):
            rows[at] = value
    if N_STOPS:
        stops = rows[STOPS - SETUP :][: N_STOPS + 1]
        stops[np.isnan(stops)] = math.inf
        stops.sort(axis=0)
        rows[NEXT_STOP - SETUP] = np.where(stops > passed, stops, math.inf).min(axis=0)
    return np.ascontiguousarray(rows.T)
