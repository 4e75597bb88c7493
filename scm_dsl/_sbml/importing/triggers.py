"""SBML events as `at` and `when`."""

import math
from itertools import chain, combinations, product
from typing import Any

from scm_dsl._expr.nodes import ONE, TIME, ZERO, Call, Expr, Symbol, call, total
from scm_dsl._expr.operators import TESTS
from scm_dsl._expr.scalar import value_of
from scm_dsl._sbml.importing.draft import ImportedEvent
from scm_dsl._sbml.importing.quantities import Quantities, Quantity
from scm_dsl._sbml.importing.remainders import mod_arguments, remainder_arguments
from scm_dsl._sbml.importing.remarks import Unsupported

_COMPARED = 200  # events; past this the search for pairs that interfere is not made


def read_events(quantities: Quantities) -> list[ImportedEvent]:
    lines: list[ImportedEvent] = []
    for event in quantities.model.getListOfEvents():
        with quantities.remarks.reading(event):
            if line := _read(event, quantities):
                lines.append(line)
    lines = _merged(_by_priority(lines, quantities))
    _note_interference(lines, quantities)
    for line in filter(_is_strict, lines):
        line.test, line.time = call(">", TIME, line.time or ZERO), None
    return _with_start(lines, quantities)


def _is_strict(line: ImportedEvent) -> bool:
    """`time > T` is still false at `T`, so an output there shows what `at T` would have changed."""
    timed = line.time is not None and not line.delayed
    return timed and isinstance(line.test, Call) and line.test.op in (">", "<")


def _read(event: Any, quantities: Quantities) -> ImportedEvent | None:
    """None if the event can have no effect."""
    delay, trigger, priority = event.getDelay(), event.getTrigger(), event.getPriority()
    assignments = _assignments(event, quantities)
    if trigger is None or not trigger.isSetMath() or not assignments:
        return None
    test = quantities.convert(trigger.getMath())
    if not (isinstance(test, Call) and test.op in TESTS):
        test = call("!=", test, ZERO)
    line = ImportedEvent(test, None, assignments, [event.getName() or event.getId()])
    # Level 2 has none of these attributes, and libSBML gives the meanings that it fixes.
    line.fires_at_start, line.persistent = not trigger.getInitialValue(), trigger.getPersistent()
    line.uses_trigger_values = event.getUseValuesFromTriggerTime()
    line.time = _time(line, quantities)
    _read_period(line, quantities)
    if delay is not None and delay.isSetMath():
        _postpone(line, quantities.convert(delay.getMath()), quantities)
    if priority is not None and priority.isSetMath():
        line.priority = quantities.constant(quantities.convert(priority.getMath()))
        if line.priority is None:
            raise Unsupported("has a priority that changes, which is not supported")
    return line


def _assignments(event: Any, quantities: Quantities) -> dict[str, Expr]:
    assignments: dict[str, Expr] = {}
    for each in (each for each in event.getListOfEventAssignments() if each.isSetMath()):
        id_ = each.getVariable()
        name = quantities.name(id_)
        if quantities.all[name].kind == "let" or name in assignments:
            raise Unsupported(f"sets `{id_}` twice, or as well as a rule does")
        # A concentration becomes an amount by the size before the event, even if it sets the size.
        assignments[name] = quantities.stored(id_, quantities.convert(each.getMath()))
    return assignments


def _time(line: ImportedEvent, quantities: Quantities) -> Expr | None:
    """The time of a trigger that only waits for the clock, such as `time >= 25`."""
    match line.test:
        case Call(">=" | ">" | "==" as op, (Symbol("t"), time)):
            strict = op == ">"
        case Call("<=" | "<" | "==" as op, (time, Symbol("t"))):
            strict = op == "<"
        case _:
            return None
    value = quantities.constant(time)
    if value is None or not (value > 0 or (value == 0 and (strict or line.fires_at_start))):
        return None
    return quantities.at_start(time)


def _read_period(line: ImportedEvent, quantities: Quantities) -> None:
    """`rem(time, 12) == 3` holds only for instants, and is `every 12 from 3`."""
    match line.test:
        case Call("==", (clock, phase)):
            found = remainder_arguments(clock) or mod_arguments(clock)
        case _:
            return
    if not found or found[0] != TIME:
        return
    period, first = quantities.constant(found[1]), quantities.constant(phase)
    if period is not None and first is not None and 0 <= first < period:
        line.period = quantities.at_start(found[1])
        line.time = quantities.at_start(phase) if first or line.fires_at_start else line.period


def _postpone(line: ImportedEvent, delay: Expr, quantities: Quantities) -> None:
    """A fixed delay after a fixed time is a later time, if the wait can change nothing."""
    if delay == ZERO:
        return
    wait, values = quantities.constant(delay), map(quantities.constant, line.assignments.values())
    stays_true = isinstance(line.test, Call) and line.test.op != "=="
    if (
        line.time is None
        or wait is None
        or not wait >= 0
        or not (line.persistent or stays_true)
        or (line.uses_trigger_values and None in values)
    ):
        raise Unsupported("has a delay, which is not supported")
    line.time, line.delayed = total([line.time, quantities.at_start(delay)]), True


def _by_priority(lines: list[ImportedEvent], quantities: Quantities) -> list[ImportedEvent]:
    """Ours fire in file order, but every `at` before any `when`."""
    ranked = sorted((e for e in lines if e.priority is not None), key=lambda e: -(e.priority or 0))
    behind_a_when = False
    for line in ranked:
        behind_a_when |= line.time is None
        if behind_a_when and line.period:
            name = line.comments[0] or "one with no id"
            quantities.remarks.caveat(f"event {name} fires before any `when`, despite its priority")
        elif behind_a_when and line.time:
            line.test = call(">=", TIME, line.time) if line.delayed else line.test
            line.time = None
    return ranked + [line for line in lines if line.priority is None]


def _merged(lines: list[ImportedEvent]) -> list[ImportedEvent]:
    """Events with one trigger that all read the values from before any of them, as one event."""
    kept: list[ImportedEvent] = []
    first_with: dict[tuple[Expr, bool], ImportedEvent] = {}
    for line in lines:
        mergeable = line.uses_trigger_values and line.persistent and not line.delayed
        first = first_with.setdefault((line.test, line.fires_at_start), line) if mergeable else line
        if first is line:
            kept.append(line)
        else:
            first.assignments |= line.assignments
            first.comments += line.comments
    return kept


def _note_interference(lines: list[ImportedEvent], quantities: Quantities) -> None:
    """Say where two events of one instant could act otherwise than SBML has them."""
    groups: dict[float | None, list[tuple[ImportedEvent, set[str]]]] = {}
    for line in lines:
        exposed = (
            quantities.reads(*line.assignments.values()) if line.uses_trigger_values else set()
        )
        exposed |= quantities.reads(line.test) if line.persistent else set()
        instant = quantities.constant(line.time) if line.time and not line.period else None
        groups.setdefault(instant, []).append((line, exposed))
    # A test that reads the clock may turn at the very time of an `at`, and fires after it.
    clocked = [x for x in groups.get(None, ()) if TIME.name in quantities.reads(x[0].test)]
    for instant, group in groups.items():
        pairs = combinations(group[:_COMPARED], 2)
        later = [] if instant is None else [x for x in clocked if _holds(x[0], instant, quantities)]
        for (first, _), (second, exposed) in chain(pairs, product(group, later[:_COMPARED])):
            tied = first.priority is not None and first.priority == second.priority
            if (exposed | (set(second.assignments) if tied else set())) & set(first.assignments):
                a, b = (line.comments[0] or "one with no id" for line in (first, second))
                quantities.remarks.caveat(
                    f"if events {a} and {b} are triggered at one instant, they fire in that order, "
                    "and the test and values of the second are read after the first has fired"
                )
                break


def _holds(line: ImportedEvent, time: float, quantities: Quantities) -> bool:
    """Whether its test may be true at that time, or just after."""
    known = {name: quantities.defaults[name] for name in quantities.constants}
    times = time, math.nextafter(time, math.inf)
    return any(value_of(line.test, known | {TIME.name: each}) != 0 for each in times)


def _with_start(lines: list[ImportedEvent], quantities: Quantities) -> list[ImportedEvent]:
    """A `when` that is true at the start does not fire, so hold back those that SBML fires then."""
    early = [
        line
        for line in lines
        if line.fires_at_start
        and line.time is None
        and value_of(line.test, quantities.defaults) == 1
    ]
    if not early:
        return lines
    name = quantities.namer.fresh("started")
    comment = "lets an event fire whose test is true from the start"
    quantities.all[name] = Quantity(name, "param", ZERO, [comment])
    for line in early:
        line.test = call("and", call("==", Symbol(name), ONE), line.test)
    return [ImportedEvent(ONE, ZERO, {name: ONE}), *lines]
