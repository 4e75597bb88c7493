"""Models and results as HTML. Everything goes through `tag`, so a name cannot become markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

from markupsafe import Markup
from numpy.typing import NDArray

from scm_dsl._expr.printing import to_text
from scm_dsl._model.flat import Definition, FlatNetwork, Matrix, stem
from scm_dsl._views.overview import MOST_ROWS, Overview
from scm_dsl._views.report.flow import flow_svg
from scm_dsl._views.report.svg import shorten, tag
from scm_dsl._views.statements import event_rows, random_starts

_LEFT = "text-align:left;padding:0.2em 0.7em"
_NO_TEX = "tex2jax_ignore mathjax_ignore"  # or a notebook would read `$` as the start of TeX
_FORMULA = re.compile(r"<math\b.*?</math>", re.DOTALL)
_LONGEST_FORMULA = 8000  # characters of MathML, which fill about three widths of a screen


def overview_html(overview: Overview) -> str:
    rows = [[*row, _spark(means)] for row, means in zip(overview.rows, overview.means, strict=True)]
    table = _table([*overview.header, "mean"], rows)
    notes = tag("p", tag("small", " ".join(overview.notes)))
    return str(tag("div", tag("p", tag("b", overview.title)), table, notes, class_=_NO_TEX))


def model_html(network: FlatNetwork, values: Mapping[str, float], derivation: str) -> str:
    """`derivation` is HTML that is already safe."""
    drawn = random_starts(network)
    groups = (("parameter", network.parameters), ("initial count", network.compartments))
    tables = [
        _table([title, "value"], _value_rows([each.name for each in group], values, drawn))
        for title, group in groups
        if group
    ]
    if matrices := [each for each in network.matrices if each.kind == "param"]:
        tables.append(_table(["matrix", "size"], _matrix_rows(matrices)))
    if network.events:
        tables.append(_table(["event", "effect"], _event_rows(network)))
    for title, laws in (("observation", network.observations), ("prior", network.priors)):
        if laws:
            tables.append(_table([title, "distribution"], _law_rows(laws)))
    parts = (
        tag("h3", network.name),
        tag("p", f"Time is in days from {network.calendar}.") if network.calendar else "",
        tag("div", flow_svg(network), style="overflow-x:auto"),
        tag("div", *tables, style="display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start"),
        Markup(_FORMULA.sub(_unless_long, derivation)),
    )
    return str(tag("div", *parts, class_=_NO_TEX))


def _unless_long(formula: re.Match[str]) -> str:
    if len(formula[0]) <= _LONGEST_FORMULA:
        return formula[0]
    return str(tag("i", "A formula is too long to show: derive().to_dict() has it."))


def _value_rows(
    names: Iterable[str], values: Mapping[str, float], drawn: Mapping[str, str]
) -> list[list[str]]:
    """One row for each array. What differs between runs is shown as its formula."""
    rows = [
        [array, shorten(", ".join(drawn.get(x) or f"{values[x]:.10g}" for x in elements), 60)]
        for array, elements in groupby(names, stem)
    ]
    return _first_rows(rows)


def _matrix_rows(matrices: Iterable[Matrix]) -> list[list[str]]:
    rows = [
        [each.name, " × ".join(f"{len(index.dimension.labels):,}" for index in each.indices)]
        for each in matrices
    ]
    return _first_rows(rows)


def _event_rows(network: FlatNetwork) -> list[list[str]]:
    rows = [
        [shorten(when, 60) + _more(others), shorten(what, 160)]
        for when, what, others in event_rows(network)
    ]
    return _first_rows(rows)


def _law_rows(laws: Iterable[Definition]) -> list[list[str]]:
    """The first of each statement's."""
    groups = (list(group) for _, group in groupby(laws, lambda each: (each.line, stem(each.name))))
    rows = [
        [first.name + _more(len(rest)), shorten(to_text(first.value), 160)]
        for first, *rest in groups
    ]
    return _first_rows(rows)


def _more(others: int) -> str:
    return f" (and {others:,} more)" * bool(others)


def _first_rows(rows: list[list[str]]) -> list[list[str]]:
    if len(rows) > MOST_ROWS:
        rows[MOST_ROWS:] = [[f"{len(rows) - MOST_ROWS:,} more", ""]]
    return rows


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("tr", *(tag("th", cell, style=_LEFT) for cell in header))
    body = (tag("tr", *(tag("td", cell, style=_LEFT) for cell in row)) for row in rows)
    return tag(
        "table", tag("thead", head), tag("tbody", *body), style="margin-left:0;margin-right:0"
    )


def _spark(shares: NDArray[Any]) -> Markup:
    points = " ".join(f"{at + 1},{21 - 20 * share:.1f}" for at, share in enumerate(shares))
    line = tag("polyline", points=points, fill="none", stroke="#3b7dd8", stroke_width=1.5)
    return tag(
        "svg", line, width=len(shares) + 2, height=22, role="img", aria_label="The mean over time"
    )
