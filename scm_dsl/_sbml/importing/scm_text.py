"""An imported model as `.scm` text, laid out for a person to keep."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from scm_dsl._expr.nodes import ZERO, Expr, names_in
from scm_dsl._expr.printing import number_text, to_text
from scm_dsl._sbml import annotations
from scm_dsl._sbml.identifiers import Namer
from scm_dsl._sbml.importing.kinetic_laws import ImportedReaction
from scm_dsl._sbml.importing.quantities import Quantities, Quantity
from scm_dsl._sbml.importing.remarks import one_line
from scm_dsl._sbml.importing.triggers import ImportedEvent

_Printer = Callable[[Expr], str]
_Row = tuple[str, Sequence[str]]
"""A statement and its comments."""
_WIDTH, _LONGEST_COMMENT = 100, 600
_ALIGNED_CODE, _ALIGNED_PART = 60, 30  # anything longer does not push its column to the right
_ROUNDING = 1e-9  # how far from whole a concentration times a size may be, and still be a count
_FRACTIONS = (
    "Some initial amounts are not whole numbers, so this runs with `--method ode`. For a "
    "stochastic method, make them counts of individuals (a fraction times the population's size "
    "N), and divide the constant of each reaction between two individuals by N."
)


def model_text(
    quantities: Quantities, reactions: Sequence[ImportedReaction], events: Sequence[ImportedEvent]
) -> str:
    used = names_in(
        *(rate for line in reactions for _, rate in line.rates),
        *(line.time or line.test for line in events),
        *(value for line in events for value in line.assignments.values()),
    )
    kept = quantities.needed(used.union(*(line.assignments for line in events)))
    text = partial(to_text, pi=all(each.name != "pi" for each in kept))
    groups: list[list[_Row]] = [
        [(f"{kind} {q.name} = {text(q.value or ZERO)}", q.comments) for q in kept if q.kind == kind]
        for kind in ("param", "init", "let")
    ]
    groups += [list(_reactions(reactions, text)), [_event(line, text) for line in events]]
    blocks = [list(_header(quantities, kept)), *map(_commented, groups)]
    if day := annotations.calendar(quantities.model):
        blocks.append([f"calendar {day.isoformat()}"])
    if grid := annotations.time_grid(quantities.model):
        blocks.append([f"time 0 to {number_text(grid.stop)} step {number_text(grid.step)}"])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _header(quantities: Quantities, kept: list[Quantity]) -> Iterator[str]:
    model, remarks = quantities.model, quantities.remarks
    if model.getName() not in ("", model.getId()):
        yield from _comment(model.getName())
    level = f"SBML Level {model.getLevel()} Version {model.getVersion()}"
    yield from _comment(f"Imported from {remarks.path.name} ({level}).")
    counts = [quantities.defaults[each.name] for each in kept if each.kind == "init"]
    if any(_ROUNDING < count % 1 < 1 - _ROUNDING for count in counts):
        yield from _comment(_FRACTIONS)
    for caveat in remarks.caveats:
        yield from _comment(f"Note: {caveat}.")
    if model.getId() not in ("", "not"):
        yield f"model {model.getId()}"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(one_line(text, _LONGEST_COMMENT), _WIDTH - 2)]


def _commented(rows: Sequence[_Row]) -> list[str]:
    """Statements with their comments: beside them in a column where there is room, else above."""
    short = [len(code) for code, comments in rows if any(comments) and len(code) < _ALIGNED_CODE]
    column, lines = max(short, default=0), []
    for code, comments in rows:
        text = one_line("; ".join(filter(None, comments)), _LONGEST_COMMENT)
        beside = f"{code:{column}}  # {text}" if text else code
        lines += [beside] if code and len(beside) <= _WIDTH else [*_comment(text), code]
    return [line for line in lines if line]


def _reactions(lines: Sequence[ImportedReaction], text: _Printer) -> Iterator[_Row]:
    labels, equations = [f"{label}:" for label in _labels(lines)], list(map(_equation, lines))
    wide = [min(_ALIGNED_PART, max(map(len, part), default=0)) for part in (labels, equations)]
    for line, label, equation in zip(lines, labels, equations, strict=True):
        rates = ", ".join(f"{mode}: " * bool(mode) + text(rate) for mode, rate in line.rates)
        if rates:
            yield f"{label:{wide[0]}} {equation:{wide[1]}} @ {rates}", line.comments
        else:
            yield "", [f"Reaction {line.label} changes no amount, so it is left out."]


def _event(line: ImportedEvent, text: _Printer) -> _Row:
    start = f"at {text(line.time)}" if line.time else f"when {text(line.test)}"
    changes = (f"{name} = {text(value)}" for name, value in line.assignments.items())
    return f"{start}: {', '.join(changes)}", line.comments


def _labels(lines: Sequence[ImportedReaction]) -> Iterator[str]:
    """Each line's own label, unless the name of one of its halves is another line's."""
    labels = {line.label for line in lines}
    namer = Namer(labels)
    for line in lines:
        label = line.label
        while len(line.rates) == 2 and labels & {f"{label}_forward", f"{label}_back"}:
            label = namer.fresh(line.label)
        yield label


def _equation(line: ImportedReaction) -> str:
    left, right = (
        " + ".join(name if count == 1 else f"{count} {name}" for name, count in side.items())
        for side in (line.left, line.right)
    )
    two_way = len(line.rates) == 2 or any(mode == "net" for mode, _ in line.rates)
    return f"{left} {'<->' if two_way else '->'} {right}".strip()
