"""Loop rerolling: a list over strata becomes a comprehension, so a module does not grow with them.

The earlier passes see each element by itself, so one set of rules serves every model. Here, items
that differ only in their slots are gathered, for as long as each label and index moves in equal
steps. Numbers that follow no rule go into a tuple. The pass knows nothing of what the items mean,
and what it cannot roll it leaves as it is.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from scm_dsl._codegen.bundling.source_tree import (
    Brackets,
    Item,
    Loop,
    Part,
    Quoted,
    Slot,
    text_of,
    tree_of,
)
from scm_dsl._expr.arrays import INTEGER, Dimension

_LEAST_TURNS = 6  # a shorter list reads better as it is
_LEAST_REPEATS = 12  # of one item; fewer may be so by chance, as in a row of zeros
_LONGEST_BODY = 24  # items
_LOCAL = re.compile(r"^ +(\w+) = ", re.MULTILINE)


def rolled(source: str, dimensions: Sequence[Dimension]) -> str:
    """The source may read labels from `LABELS`, by their dimensions' names."""
    taken = set(_LOCAL.findall(source))
    indices = [
        name for name in (*"ijk", *(f"i{n}" for n in range(len(taken) + 99))) if name not in taken
    ]
    roller = _Roller({each.name: each.position_of_label for each in dimensions}, indices)
    return text_of(roller.parts(tree_of(source)))


class _Entry(NamedTuple):
    item: Item
    form: int  # the same for items that differ only in their slots' first values
    slots: list[Slot]


class _Roller:
    def __init__(self, places: Mapping[str, Mapping[str, int]], indices: Sequence[str]) -> None:
        """`indices` are the names for the loops, from the innermost out."""
        self._places, self._indices = places, indices
        self._forms: dict[Hashable, int] = {}

    def parts(self, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        return tuple(
            replace(part, items=self._items(part.items)) if isinstance(part, Brackets) else part
            for part in parts
        )

    def _items(self, given: tuple[Item, ...]) -> tuple[Item, ...]:
        """From the inside out. Each pass over a list adds a level of loops."""
        items = [Item(indent, self.parts(parts)) for indent, parts in given]
        while len(items) >= _LEAST_TURNS and len(fewer := list(self._pass(items))) < len(items):
            items = fewer
        return tuple(items)

    def _pass(self, items: list[Item]) -> Iterator[Item]:
        entries, at = list(map(self._entry, items)), 0
        while at < len(items):
            found = (self._loop(entries, at, size) for size in range(1, _LONGEST_BODY + 1))
            loop = next(filter(None, found), None)
            yield Item(items[at].indent, (loop,)) if loop else items[at]
            at += len(loop.body) * loop.turns.first if loop else 1

    def _entry(self, item: Item) -> _Entry:
        slots: list[Slot] = []
        form = _form(item.parts, slots)
        return _Entry(item, self._forms.setdefault(form, len(self._forms)), slots)

    def _loop(self, entries: list[_Entry], first: int, size: int) -> Loop | None:
        """The longest that starts at `first`, with so many items in its body."""
        heads = entries[first : first + _LEAST_TURNS * size : size]
        if len(heads) < _LEAST_TURNS or any(each.form != heads[0].form for each in heads):
            return None  # as most tries do, so it is kept quick
        body = entries[first : first + size]

        def turn(number: int) -> list[Slot] | None:
            later = entries[first + number * size : first + (number + 1) * size]
            if [each.form for each in later] != [each.form for each in body]:
                return None
            return [slot for each in later for slot in each.slots]

        turns = [found for number in range(_LEAST_TURNS) if (found := turn(number)) is not None]
        if len(turns) < _LEAST_TURNS:
            return None
        rules = [self._rule(column) for column in zip(*turns, strict=True)]
        if size == 1 and (repeats := _repeats(entries, first)) >= _LEAST_REPEATS:
            index = self._indices[_depth(body[0].item.parts)]
            return Loop(index, Slot("whole", repeats), (body[0].item,))
        if None in rules or not any(rule and rule.step for rule in rules):
            return None
        while (slots := turn(len(turns))) is not None and all(
            rule and self._follows(slot, rule, len(turns))
            for slot, rule in zip(slots, rules, strict=True)
        ):
            turns.append(slots)
        index = self._indices[max(_depth(each.item.parts) for each in body)]
        columns = zip(zip(*turns, strict=True), filter(None, rules), strict=True)
        merged = (_merged(column, rule, index) for column, rule in columns)
        items = tuple(Item(each.item.indent, _refilled(each.item.parts, merged)) for each in body)
        return Loop(index, Slot("whole", len(turns)), items)

    def _rule(self, column: Sequence[Slot]) -> "_Rule | None":
        """How a slot moves in the first turns, if it does so evenly. A real number always may."""
        head = column[0]
        if head.kind == "real" or all(slot.first == head.first for slot in column):
            return _Rule(head.first, 0, None)
        for dimension in ["", *self._places]:
            first, second = (self._number(slot, dimension) for slot in column[:2])
            if first is not None and second is not None:
                rule = _Rule(first, second - first, dimension)
                if all(self._follows(slot, rule, at) for at, slot in enumerate(column)):
                    return rule
        return None

    def _follows(self, slot: Slot, rule: "_Rule", turn: int) -> bool:
        if rule.dimension is None:
            return bool(slot.kind == "real" or slot.first == rule.first)
        return bool(self._number(slot, rule.dimension) == rule.first + turn * rule.step)

    def _number(self, slot: Slot, dimension: str) -> int | None:
        """Its place in the dimension; or, for "", the number that it spells."""
        if isinstance(slot.first, int):
            return slot.first if dimension == slot.dimension else None
        if dimension:
            return self._places[dimension].get(slot.first)
        return int(slot.first) if INTEGER.fullmatch(slot.first) else None


class _Rule(NamedTuple):
    first: Any
    step: int
    dimension: str | None  # None if it does not move, or is a real number


def _repeats(entries: list[_Entry], first: int) -> int:
    """How many items in a row are the same."""
    later = (at for at in range(first, len(entries)) if entries[at][1:] != entries[first][1:])
    return next(later, len(entries)) - first


def _merged(column: Sequence[Slot], rule: _Rule, index: str) -> Slot:
    head, values = column[0], tuple(slot.first for slot in column)
    if rule.dimension is not None:
        steps = (*head.steps, (index, rule.step))
        return head._replace(first=rule.first, steps=steps, dimension=rule.dimension)
    if len(set(values)) == 1:
        return head
    if not head.picked_by and all(each.is_integer() and each < 2**52 for each in values):
        step = int(values[1] - values[0])
        if all(each == values[0] + at * step for at, each in enumerate(values)):
            return head._replace(steps=(*head.steps, (index, step)))
    return head._replace(first=values, picked_by=(index, *head.picked_by))


def _form(parts: tuple[Part, ...], slots: list[Slot]) -> Hashable:
    """All but the slots' first values. The slots are added to the list, in order."""

    def form(part: Part) -> Hashable:
        match part:
            case Slot():
                slots.append(part)
                return part.kind, *part[2:]
            case Quoted(pieces):
                return '"', _form(pieces, slots)
            case Brackets(opening, items):
                return opening, *(_form(item.parts, slots) for item in items)
            case Loop(index, turns, body):
                return index, form(turns), *(_form(item.parts, slots) for item in body)
        return part

    return tuple(map(form, parts))


def _refilled(parts: tuple[Any, ...], slots: Iterator[Slot]) -> tuple[Any, ...]:
    """With new slots, taken in the order of `_form`."""

    def within(items: tuple[Item, ...]) -> tuple[Item, ...]:
        return tuple(Item(indent, _refilled(inner, slots)) for indent, inner in items)

    def refilled(part: Part) -> Part:
        match part:
            case Slot():
                return next(slots)
            case Quoted(pieces):
                return Quoted(_refilled(pieces, slots))
            case Brackets(items=items):
                return replace(part, items=within(items))
            case Loop(index, _, body):
                return Loop(index, next(slots), within(body))
        return part

    return tuple(map(refilled, parts))


def _depth(parts: tuple[Part, ...]) -> int:
    """Of the loops within."""
    depths = [0]
    for part in parts:
        if isinstance(part, Brackets | Loop):
            items = part.items if isinstance(part, Brackets) else part.body
            depths += [isinstance(part, Loop) + _depth(item.parts) for item in items]
    return max(depths)
