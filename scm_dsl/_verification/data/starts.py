"""Runs that do not begin as the model's do: at a later time, or from their own first rows."""

from collections.abc import Collection
from dataclasses import replace

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import ONE, Number, names_in
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._model.transitions import Repeat
from scm_dsl._verification.reference.model import ReferenceModel


def starting_at(network: FlatNetwork, start: float) -> FlatNetwork:
    """Events keep their times, so the earlier ones never fire."""

    def may_be_past(event: Event) -> bool:
        is_ahead = isinstance(event.condition, Number) and event.condition.value >= start
        return event.timed and not is_ahead

    time = network.time
    events = tuple(
        replace(x, repeat=_repeat_of(x)) if may_be_past(x) else x for x in network.events
    )
    stop = time.stop if start < time.stop else start + time.stop - time.start
    return replace(network, events=events, time=replace(time, start=start, stop=stop))


def from_first_rows(model: ReferenceModel, taken: Collection[str]) -> FlatNetwork:
    """The network for runs that begin with the `taken` values of their first rows.

    A first row is written after the events at the start, so these must not act on it again.
    """
    network, due = model.network, model.due_at_start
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
    parts = map(network.expand, (event.condition, repeat.period))
    origin, period = map(float, evaluate(parts, model.values))
    passed = round((network.time.start - origin) / period)
    return replace(event, repeat=replace(repeat, first=passed + 1))


def _repeat_of(event: Event) -> Repeat:
    """An `at` is an `every` that ends where it begins. Only an `every` may lie in the past."""
    return event.repeat or Repeat(ONE, 0, event.condition)
