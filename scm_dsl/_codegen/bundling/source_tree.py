"""The model's source as a tree: brackets with items, in which labels and numbers are slots.

It reads only what our own templates write. Printing a tree gives its text back, with any `Loop`
in it as a comprehension or a `for` statement.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

_TOKEN = re.compile(
    r"""(?P<fixed>"{3}.*?"{3}|\#[^\n]*|'(?:[^'\\]|\\.)*'|lambda[^:]*:|[^\W\d]\w*)
      | "(?P<string>(?:[^"\\]|\\.)*)"
      | (?P<real>\d+(?:\.\d+)?e[-+]\d+|\d+\.\d+)
      | (?P<whole>\d+)
      | (?P<mark>[][(){},])
      | (?P<other>\s+|.)""",
    re.VERBOSE | re.DOTALL,
)
_IN_STRING = re.compile(
    r"""((?<=[\[,"])[\w+.-]+(?=[\],\\]))|((?<![\w.\\])(?:0|[1-9]\d*)(?![\w.]))"""
)
_STATEMENTS = re.compile(r"((?:^    part\[\d+\] = .*\n)+)", re.MULTILINE)
_CLOSING = {"(": ")", "[": "]", "{": "}", "": ""}


class Slot(NamedTuple):
    """Its value is `first`, plus each step times the index of its loop."""

    kind: Literal["label", "whole", "real"]
    first: Any
    """With `picked_by`, nested tuples. With a `dimension`, a place among its labels."""
    steps: tuple[tuple[str, int], ...] = ()
    picked_by: tuple[str, ...] = ()
    dimension: str = ""


@dataclass(frozen=True, slots=True)
class Quoted:
    parts: tuple["str | Slot", ...]


@dataclass(frozen=True, slots=True)
class Brackets:
    """With no `opening`, its items are statements."""

    opening: str
    items: tuple["Item", ...]
    tail: str = ""
    """What follows the last item: perhaps a comma, and spaces."""


@dataclass(frozen=True, slots=True)
class Loop:
    index: str
    turns: Slot
    body: tuple["Item", ...]


Part = str | Slot | Quoted | Brackets | Loop


class Item(NamedTuple):
    indent: str
    parts: tuple[Part, ...]


def tree_of(source: str) -> tuple[Part, ...]:
    parts: list[Part] = []
    for at, text in enumerate(_STATEMENTS.split(source)):
        if at % 2:
            lines = (Item("    ", tree_of(line.strip())) for line in text.splitlines())
            parts.append(Brackets("", tuple(lines)))
        else:
            tokens = _TOKEN.finditer(text)
            for piece in (found := _pieces(tokens))[:-1]:  # the commas of a statement
                parts += [*piece, ","]
            parts += found[-1]
    return tuple(parts)


def _pieces(tokens: Iterator[re.Match[str]]) -> list[list[Part]]:
    """What stands between the commas, up to the closing bracket."""
    pieces: list[list[Part]] = [[]]
    for token in tokens:
        kind, text = token.lastgroup, token[0]
        if kind == "string":
            pieces[-1].append(_quoted(token[kind]))
        elif kind in ("real", "whole"):
            pieces[-1].append(
                Slot("real", float(text)) if kind == "real" else Slot("whole", int(text))
            )
        elif kind != "mark":
            pieces[-1].append(text)
        elif text == ",":
            pieces.append([])
        elif text in _CLOSING:
            pieces[-1].append(_brackets(text, _pieces(tokens)))
        else:
            break
    return pieces


def _brackets(opening: str, pieces: list[list[Part]]) -> Brackets:
    tail = ""
    if all(map(_is_space, pieces[-1])):
        spaces = "".join(map(str, pieces.pop()))
        tail = "," * bool(pieces) + spaces
    items = (
        Item(str(each[0]), tuple(each[1:])) if _is_space(each[0]) else Item("", tuple(each))
        for each in pieces
    )
    return Brackets(opening, tuple(items), tail)


def _is_space(part: Part) -> bool:
    return isinstance(part, str) and part.isspace()


def _quoted(text: str) -> Quoted:
    pieces = _IN_STRING.split(text)
    parts: list[str | Slot] = [pieces[0]]
    for label, whole, following in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        parts += [Slot("label", label) if label else Slot("whole", int(whole)), following]
    return Quoted(tuple(parts))


def text_of(parts: tuple[Part, ...], indices: tuple[str, ...] = ()) -> str:
    """`indices` are those of the loops around it, which a lambda must keep for itself."""
    return "".join(_part_text(part, indices) for part in parts)


def _part_text(part: Part, indices: tuple[str, ...]) -> str:
    match part:
        case "lambda v:":
            return f"lambda {', '.join(['v', *(f'{each}={each}' for each in indices)])}:"
        case Slot():
            text = _slot_text(part)
            return f"({text})" if part.steps else text
        case Quoted(pieces):
            return _quoted_text(pieces)
        case Brackets("", items):
            return _statements_text(items, "    ")
        case Brackets(opening, items, tail):
            is_lone = opening == "(" and len(items) == 1 and isinstance(items[0].parts[0], Loop)
            listed = ",".join(item.indent + _item_text(item, opening, indices) for item in items)
            return f"{opening}{listed}{tail or ',' * is_lone}{_CLOSING[opening]}"
    return str(part)


def _slot_text(slot: Slot) -> str:
    first = str(slot.first) + "".join(f"[{index}]" for index in slot.picked_by)
    terms = [index if step == 1 else f"{step} * {index}" for index, step in slot.steps]
    text = " + ".join([*terms, first] if first != "0" or not terms else terms).replace("+ -", "- ")
    return f"LABELS['{slot.dimension}'][{text}]" if slot.dimension else text


def _quoted_text(parts: tuple[str | Slot, ...]) -> str:
    if not any(isinstance(part, Slot) and part.steps for part in parts):
        return '"' + "".join(p if isinstance(p, str) else str(p.first) for p in parts) + '"'

    def piece(part: str | Slot) -> str:
        if isinstance(part, str):
            return part.replace("{", "{{").replace("}", "}}")
        return f"{{{_slot_text(part)}}}" if part.steps else str(part.first)

    return 'f"' + "".join(map(piece, parts)) + '"'


def _item_text(item: Item, opening: str, indices: tuple[str, ...]) -> str:
    clauses, body = "", tuple[Item, ...]([item])
    while len(body) == 1 and isinstance(loop := body[0].parts[0], Loop):
        clauses += f" for {loop.index} in range({_slot_text(loop.turns)})"
        indices, body = (*indices, loop.index), loop.body
    if not clauses:
        return text_of(item.parts, indices)
    listed = ", ".join(_item_text(each, opening, indices) for each in body)
    if opening != "{":
        return f"*(each{clauses} for each in ({listed}))" if body[1:] else f"*({listed}{clauses})"
    if body[1:]:
        return f"**{{key: each{clauses} for key, each in {{{listed}}}.items()}}"
    return f"**{{{listed}{clauses}}}"


def _statements_text(items: tuple[Item, ...], indent: str) -> str:
    lines = []
    for item in items:
        if isinstance(loop := item.parts[0], Loop):
            lines.append(f"{indent}for {loop.index} in range({_slot_text(loop.turns)}):\n")
            lines.append(_statements_text(loop.body, f"{indent}    "))
        else:
            lines.append(f"{indent}{text_of(item.parts)}\n")
    return "".join(lines)
