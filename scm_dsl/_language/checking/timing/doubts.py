"""Warnings of events that are valid, but may not act as their author expects."""

import math
from collections.abc import Iterator, Mapping, Sequence

from scm_dsl._expr.arrays import holds_draw, names_used
from scm_dsl._expr.nodes import Expr
from scm_dsl._expr.printing import number_text
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.source import Mistake, Source, Span
from scm_dsl._model.families import EventFamily
from scm_dsl._model.flat import stem
from scm_dsl._model.flatten import name_of
from scm_dsl._model.indexing import Indices, Known, members, value_at


class Doubts:
    def __init__(
        self, source: Source, definitions: Definitions, assigned: Mapping[str, int]
    ) -> None:
        """`assigned` gathers the line of an event that sets each parameter."""
        self._source, self._definitions, self._assigned = source, definitions, assigned
        self.times: dict[Expr, tuple[Span, bool]] = {}
        """Each time or period of an event, with its place and whether it is in an `every`."""
        self.triggers: list[tuple[EventFamily, Indices, Span]] = []

    def warn(self, families: Sequence[EventFamily], start: float) -> None:
        if self._assigned:
            self._warn_of_stale_values()
        if self.triggers and math.isfinite(start):
            self._warn_of_early_tests(families, start)

    def _warn_of_early_tests(self, families: Sequence[EventFamily], start: float) -> None:
        """Only where firing would change something that no timed event sets at the start."""
        known = self._definitions.at_start(start)
        seen_to = {
            name
            for family in families
            if family.timed and not (family.repeat and family.repeat.first)
            for member in members(family.over, {})
            if not abs(value_at(family.condition, member, known) - start) > 0
            for name, _ in _changes(family, member, known)
        }
        for family, member, at in self.triggers:
            if value_at(family.condition, member, known) != 1:
                continue
            if family.stops and not seen_to:
                message = "this test is true at the start, so every run ends at once"
                fix = "start in another state, or add a test of the time, as in `t > 10 and ...`"
                self._source.warn(Mistake("true-at-start", at, message, fix))
            elif any(n not in seen_to and sure for n, sure in _changes(family, member, known)):
                message = (
                    "this test is true at the start, so the event waits for it to turn false first"
                )
                fix = f"to act at once, add the same assignments under `at {number_text(start)}:`"
                self._source.warn(Mistake("true-at-start", at, message, fix))

    def _warn_of_stale_values(self) -> None:
        parameters, arrays = self._definitions.parameters, set(map(stem, self._assigned))
        readers = {
            name
            for name, each in parameters.arrays.items()
            if not arrays.isdisjoint(names_used(*each.formulas))
        }
        elements = (n for each in readers for n in parameters.arrays[each].target.variable.offsets)
        for name in parameters.by_element().place(sorted(elements)):
            if (used := self._assigned_in(parameters[name])) and name not in self._assigned:
                fix = f"to have it follow `{used}`, declare `{stem(name)}` with `let`"
                if holds_draw(parameters[name]):
                    fix = f"to have it follow `{used}`, draw `{stem(name)}` again in an event"
                self._stale(f"`{name}`", used, self._definitions.declared(name).node.target, fix)
        for time, (at, repeats) in self.times.items():
            if used := self._assigned_in(time):
                fix = f"to have it follow `{used}`, write `when t >= {self._source.quote(at)}:`"
                if repeats:
                    fix = "write one `every` for each stretch of time, with `from` and `until`"
                self._stale("this time", used, at, fix)

    def _assigned_in(self, expr: Expr) -> str | None:
        return next((name for name in names_used(expr) if name in self._assigned), None)

    def _stale(self, what: str, used: str, at: Span, fix: str) -> None:
        message = f"{what} keeps its starting value when line {self._assigned[used]} sets `{used}`"
        self._source.warn(Mistake("stale-parameter", at, message, fix))


def _changes(family: EventFamily, member: Indices, known: Known) -> Iterator[tuple[str, bool]]:
    """Each name that the event may change if it fires at the start, and whether it is likely to."""
    for each in family.assignments:
        for formula, at in each.each(member):
            change = value_at(formula, at, known) - value_at(each.target, at, known)
            yield name_of(each.target, at), abs(change) > 0 or holds_draw(formula)
    for transfer in family.transfers:
        for at in members(transfer.over, member):
            moves = value_at(transfer.count, at, known) > 0 or holds_draw(transfer.count)
            present = all(value_at(element, at, known) > 0 for element, _ in transfer.reactants)
            for element, _ in transfer.reactants + transfer.products:
                yield name_of(element, at), moves and present
