"""An imported model as `.scm` text, laid out for a person to keep."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from scm_dsl._expr.nodes import ZERO, Expr
from scm_dsl._expr.printing import number_text, to_text
from scm_dsl._sbml import annotations
from scm_dsl._sbml.identifiers import Namer
from scm_dsl._sbml.importing.draft import Draft, ImportedEvent, ImportedReaction
from scm_dsl._sbml.importing.quantities import Quantities, Quantity
from scm_dsl._sbml.importing.remarks import one_line

_Printer = Callable[[Expr], str]
_Row = tuple[str, Sequence[str]]
"""A statement and its comments."""
_WIDTH, _LONGEST_COMMENT = 100, 600
_ALIGNED_CODE, _ALIGNED_PART = 60, 30  # anything longer does not push its column to the right
_ROUNDING = 1e-9  # how far from whole a concentration times a size may be, and still be a count
_NET = (
    "This has `net:` rates, so it runs with `--method ode`. A stochastic method needs whole "
    "individuals, and each direction's own rate: `@ total: forward, total: back`."
)
_FRACTIONS = (
    "Some initial amounts are not whole numbers, so this runs with `--method ode`. For a "
    "stochastic method, make them counts of individuals"
)
_BY_HAND = (
    " (a fraction times the population's size N), and divide the constant of each reaction between "
    "two individuals by N."
)


def model_text(draft: Draft, quantities: Quantities) -> str:
    text = partial(to_text, pi=all(each.name != "pi" for each in draft.definitions))
    groups = [
        [_definition(each, draft, text) for each in draft.definitions if each.kind == kind]
        for kind in ("param", "init", "let")
    ]
    groups += [list(_reactions(draft.reactions, text)), [_event(e, text) for e in draft.events]]
    groups.append(list(_directives(draft)))
    blocks = [list(_header(draft, quantities)), *map(_commented, groups)]
    if day := annotations.calendar(quantities.model):
        blocks.append([f"calendar {day.isoformat()}"])
    if grid := annotations.time_grid(quantities.model):
        blocks.append([f"time 0 to {number_text(grid.stop)} step {number_text(grid.step)}"])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _header(draft: Draft, quantities: Quantities) -> Iterator[str]:
    """It has no `model` line, so that the model is named after its file."""
    model, remarks = quantities.model, quantities.remarks
    yield from _comment(model.getName() or model.getId())
    level = f"SBML Level {model.getLevel()} Version {model.getVersion()}"
    yield from _comment(f"Imported from {remarks.path.name} ({level}).")
    counts = [quantities.defaults.get(x.name, 0) for x in draft.definitions if x.kind == "init"]
    if any(mode == "net" for line in draft.reactions for mode, _ in line.rates):
        yield from _comment(_NET)
    elif any(_ROUNDING < count % 1 < 1 - _ROUNDING for count in counts):
        size = _only_volume(draft)
        how = (
            f": set {size}, which multiplies them, to the population's size." if size else _BY_HAND
        )
        yield from _comment(_FRACTIONS + how)
    for caveat in remarks.caveats:
        yield from _comment(f"Note: {caveat}.")


def _definition(each: Quantity, draft: Draft, text: _Printer) -> _Row:
    comments = each.comments
    if each.size and each.name not in draft.volumes:
        comments = [*comments, f"an amount in {each.size}"]
    return f"{each.kind} {each.name} = {text(each.value or ZERO)}", comments


def _only_volume(draft: Draft) -> str:
    """The size that all the compartments are in, if there is one."""
    sizes = {draft.volumes.get(x.name, "") for x in draft.definitions if x.kind == "init"}
    return sizes.pop() if len(sizes) == 1 else ""


def _directives(draft: Draft) -> Iterator[_Row]:
    counts = {each.name for each in draft.definitions if each.kind == "init"}
    for size in dict.fromkeys(draft.volumes.values()):
        names = [name for name, its in draft.volumes.items() if its == size]
        listed = "" if set(names) == counts else f": {', '.join(names)}"
        lines = textwrap.wrap(
            f"volume {size}{listed}", _WIDTH, subsequent_indent="    ", break_long_words=False
        )
        # A line may end only after a comma.
        code = "\n".join(lines) if all(x.endswith(",") for x in lines[:-1]) else " ".join(lines)
        yield code, ["setting it scales the amounts, and keeps the concentrations"]
    for alias, name in draft.aliases.items():
        yield f"alias {alias} = {name}", []
    if draft.why_negative:
        yield "allow negative", [f"in the ODE, as SBML does: {draft.why_negative}"]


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
    if line.period and line.time:
        start = f"every {text(line.period)}" + f" from {text(line.time)}" * (
            line.time != line.period
        )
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
