"""The `time` line, and the times in tables."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from scm_dsl._expr.arrays import names_used
from scm_dsl._expr.printing import number_text
from scm_dsl._language import limits
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import require_finite
from scm_dsl._language.checking.strata import Context
from scm_dsl._language.data.calendars import calendar_of
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, Span, TooLarge
from scm_dsl._model.flat import TimeGrid
from scm_dsl._model.indexing import value_at


def time_grid(checker: Expressions, node: syntax.TimeLine) -> TimeGrid:
    parts = [node.first, node.last, *([node.step] if node.step else [])]
    formulas = checker.each(parts, Context(role="the `time` line", parameters=False))
    start, stop, step = [*(value_at(each.formula, {}, {}) for each in formulas), 1.0][:3]
    if not stop > start:
        message = f"the last time, {number_text(stop)}, is not after the first"
        raise Mistake("bad-time", node.last, message, "write `time FIRST to LAST step GAP`")
    if not step > 0:
        raise Mistake("bad-time", parts[-1], "the step is not above zero", "write `step 1`, say")
    if (stop - start) / step > limits.OUTPUT_TIMES:
        raise TooLarge(node, "too many output times", limits.OUTPUT_TIMES, "take a longer step")
    return TimeGrid(start, stop, step)


def check_tables(
    checker: Expressions, definitions: Definitions, assigned: Mapping[str, int], run: TimeGrid
) -> None:
    """`assigned` has the line of an event that sets each parameter."""
    for times, at in checker.auditor.tables.items():
        with checker.source.independently():
            if name := next((name for name in names_used(*times) if name in assigned), None):
                message = f"a table's times are fixed, but line {assigned[name]} sets `{name}`"
                raise Mistake("bad-table", at, message, f"write `if(t < {name}, before, after)`")
            values = [value for value in map(definitions.constant, times) if value is not None]
            _require_increasing(values, at)
            if len(values) == len(times) and _misses(values, run):
                checker.source.warn(_outside_run(values, run.start, run.stop, at))


def _require_increasing(times: Sequence[float], at: Span) -> None:
    for time in times:
        require_finite(time, at, "a time in this table")
    for earlier, later in pairwise(times):
        if later <= earlier:
            message = f"time {number_text(later)} does not come after {number_text(earlier)}"
            raise Mistake("bad-table", at, message, "list each time once, in increasing order")


def _misses(times: Sequence[float], run: TimeGrid) -> bool:
    touches = times[0] <= run.stop and times[-1] >= run.start
    overlaps = times[0] < run.stop and times[-1] > run.start
    return math.isfinite(run.start) and not (overlaps if times[1:] else touches)


def _outside_run(times: Sequence[float], start: float, stop: float, at: Span) -> Mistake:
    first, last, begin, end = map(number_text, (times[0], times[-1], start, stop))
    message = (
        f"this table covers {first} to {last} and the run {begin} to {end}, "
        f"so its {'first' if times[0] >= stop else 'last'} value holds throughout"
    )
    fix = "give the table and the `time` line the same origin and unit"
    ours, theirs = calendar_of([start, stop]), calendar_of(times)
    if theirs and theirs != ours:
        fix = (
            f"its times look like dates ({theirs}): count them from the start, in the model's unit"
        )
    elif ours and not theirs:
        fix = f"the run's times look like dates ({ours}): {fix}"
    return Mistake("table-outside-run", at, message, fix)
