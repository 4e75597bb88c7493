"""Events and random starts in the model's own syntax, for the views that show them."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from itertools import groupby

from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import Expr, Number, Symbol, names_in, substitute
from scm_dsl._expr.printing import to_text
from scm_dsl._model.flat import Definition, Event, FlatNetwork, Transfer, stem
from scm_dsl._model.flatten import in_order

Printer = Callable[[Expr], str]
_MOST_ALIKE = 2  # effects on one array that are all shown, since a count of the rest is no shorter


def timing(event: Event, calendar: date | None, text: Printer = to_text) -> str:
    """`at 2020-03-23`, `every 7 from 3 until 50`, `when I > 200` or `stop when I == 0`"""
    if not event.timed:
        return f"{'stop ' * event.stops}when {text(event.condition)}"
    moment = partial(_moment, calendar, text)
    if not (repeat := event.repeat):
        return f"at {moment(event.condition)}"
    start = "" if repeat.first else f" from {moment(event.condition)}"
    end = "" if repeat.until is None else f" until {moment(repeat.until)}"
    return f"every {text(repeat.period)}{start}{end}"


def _moment(calendar: date | None, text: Printer, time: Expr) -> str:
    if calendar and isinstance(time, Number) and float(time.value).is_integer():
        with suppress(OverflowError):
            return (calendar + timedelta(time.value)).isoformat()
    return text(time)


def effects(event: Event, text: Printer = to_text, *, full: bool = False) -> list[str]:
    """Unless `full`, the first of many on the same arrays stands for them all."""

    def spelt(effect: tuple[str, Expr] | Transfer) -> str:
        if isinstance(effect, Transfer):
            return f"{effect.equation} by {text(effect.count)}"
        return f"{effect[0]} = {text(effect[1])}"

    every: list[tuple[str, Expr] | Transfer] = [*event.assignments, *event.transfers]
    shown: list[str] = []
    for _, group in groupby(every, _arrays):
        first, *rest = group
        if full or len(rest) < _MOST_ALIKE:
            shown += map(spelt, [first, *rest])
        else:
            shown.append(f"{spelt(first)} (and {len(rest):,} more)")
    return shown


def _arrays(effect: tuple[str, Expr] | Transfer) -> object:
    if isinstance(effect, Transfer):
        return [[stem(name) for name, _ in side] for side in (effect.reactants, effect.products)]
    return stem(effect[0])


def event_rows(network: FlatNetwork) -> list[tuple[str, str, int]]:
    """For each statement: when its first event fires, what that does, and how many more it has."""
    statements = (list(group) for _, group in groupby(network.events, lambda each: each.line))
    return [
        (timing(first, network.calendar), ", ".join(effects(first)) or "ends the run", len(rest))
        for first, *rest in statements
    ]


def as_at_start(value: Expr, compartments: Collection[str]) -> Expr:
    """A starting value as it is written, with `I(0)` for `I`."""
    counts = (name for name in names_in(value) if name in compartments)
    return substitute(value, {name: Symbol(f"{name}(0)") for name in counts})


def random_starts(network: FlatNetwork) -> dict[str, str]:
    """The formula of each parameter and initial count that differs between runs."""
    if not network.starts_at_random:
        return {}
    declared, counts = (*network.parameters, *network.compartments), {*network.compartment_names}
    varying = _varying([*declared, *network.lets])
    return {
        each.name: to_text(as_at_start(each.value, counts))
        for each in declared
        if each.name in varying
    }


def _varying(definitions: Iterable[Definition]) -> set[str]:
    found: set[str] = set()
    for each in in_order(definitions):
        if draws_in(each.value) or not found.isdisjoint(names_in(each.value)):
            found.add(each.name)
    return found
