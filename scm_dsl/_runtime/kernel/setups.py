"""The rows that a run starts from."""

import math
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.kernel.workspace import Pack, layout_of
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.starts import Start
from scm_dsl._runtime.timetable import timetables


def setup_rows(start: Start, spec: RunSpec, count: int, tick: Any = 0.0) -> Floats:
    """`(count, rows)`, for so many starts. `tick` is the number of fixed steps behind each."""
    v, model = start.now, start.now.model
    layout = layout_of(model, Pack)
    rows = np.zeros((layout.setup.stop, count))

    def fill(block: str, values: Iterable[Any]) -> None:
        listed, first = list(values), layout[block].start
        if all(isinstance(value, float) for value in listed):  # much the quicker, for a large model
            rows[first : first + len(listed)] = np.array(listed)[:, None]
        else:
            for at, value in enumerate(listed, first):
                rows[at] = value

    first_values = {"clock": v["t"], "now": v["t"], "tick": tick}
    first_values |= {"target": math.inf, "leap_limit": math.inf}
    if model.has.time:
        first_values |= {"window_end": v["t"], "window_last": v["t"]}
        first_values |= {"window_span": 1.0, "next_stop": math.inf}
    if model.has.stop_rules:
        first_values["ended_at"] = np.fmin(start.stop_time, math.inf)
    for name, value in first_values.items():
        fill(name, [value])
    fill("state", map(v.__getitem__, model.variables))
    fill("constant", v.all_of(model.constants.values()))
    if model.has.triggers:
        triggers = (model.events[index] for index in model.triggered)
        fill("was_true", (0.0 if e.ends_run else start.before.of(e.condition) for e in triggers))
    if model.has.tables:
        fill("table_start", accumulate((len(each) for _, each in model.tables), initial=0))
        fill("table_entry", v.all_of(entry for _, table in model.tables for entry in table))
    if model.has.stops:
        ahead = timetables(start, spec)
        timed = [each.next_time for each in ahead]
        knots = (v.of(entry) for _, table in model.acting_tables for entry in table[::2])
        fill("event_time", timed)
        if model.has.repeats:
            fill("timetable", (part for each in ahead for part in each))
        fill("stop_time", [*timed, *map(v.of, model.breakpoints), *knots, math.inf])
        stops = rows[layout["stop_time"]]
        stops[np.isnan(stops)] = math.inf
        stops.sort(axis=0)
        following = np.where(stops > start.passed, stops, math.inf).min(axis=0)
        rows[layout["next_stop"]] = rows[layout["listed_stop"]] = following
    return np.ascontiguousarray(rows[layout.setup].T)
