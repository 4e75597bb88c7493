"""Runs that do not begin as the model's do: at a later time, or from their own first rows."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import ONE, Expr, names_in
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._model.transitions import Repeat
from scm_dsl._verification.reference.model import ReferenceModel


def starting_at(network: FlatNetwork, start: float, values: Mapping[str, float]) -> FlatNetwork:
    """Events keep their times, so the earlier ones never fire."""

    def is_past(event: Event) -> bool:
        return event.timed and _number(network, event.condition, values) < start

    time = network.time
    events = tuple(replace(x, repeat=_repeat_of(x)) if is_past(x) else x for x in network.events)
    stop = time.stop if start < time.stop else start + time.stop - time.start
    return replace(network, events=events, time=replace(time, start=start, stop=stop))


def from_first_rows(model: ReferenceModel, taken: Collection[str]) -> FlatNetwork:
    """The network for runs that begin with the `taken` values of their first rows.

    A first row is written after the events at the start, so these must not act on it again.
    """
    network, table = model.network, model.schedule.timetable
    due = [table.events[at] for at in table.until(network.time.start)[1]]
    changed = _changed_by(due, model)
    if changed.isdisjoint(taken):
        return network
    starts = (*network.parameters, *network.initial_counts)
    readers = [x.name for x in starts if x.name in changed or names_in(x.value) & changed]
    if lacking := [name for name in readers if name not in taken]:
        raise InputError(
            f"the event on line {due[0].line} fires at the start, so the first rows show what it"
            f" leaves: from_data then needs {joined(lacking)} too, with a column for each"
        )
    events = (_after_the_start(each, model) if each in due else each for each in network.events)
    return replace(network, events=tuple(events))


def _changed_by(due: list[Event], model: ReferenceModel) -> set[str]:
    """Directly, or through a trigger that they may turn."""
    changed = {name for event in due for name in event.targets}
    for _ in model.schedule.triggers:
        for trigger in model.schedule.triggers:
            if names_in(model.network.expand(trigger.condition)) & changed:
                changed.update(trigger.targets)
    return changed


def _after_the_start(event: Event, model: ReferenceModel) -> Event:
    network, repeat = model.network, _repeat_of(event)
    origin, period = (_number(network, x, model.values) for x in (event.condition, repeat.period))
    passed = round((network.time.start - origin) / period)
    return replace(event, repeat=replace(repeat, first=passed + 1))


def _repeat_of(event: Event) -> Repeat:
    """An `at` is an `every` that ends where it begins. Only an `every` may lie in the past."""
    return event.repeat or Repeat(ONE, 0, event.condition)


def _number(network: FlatNetwork, expr: Expr, values: Mapping[str, float]) -> float:
    return float(evaluate([network.expand(expr)], values)[0])
