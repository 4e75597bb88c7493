"""An analysis laid out as sections of prose and equations, and drawn as plain text.

The LaTeX and HTML views draw the same sections.
"""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from scm_dsl._analysis.formulas import (
    SpecialFormula,
    exact_formula,
    integrated_formula,
    lambert_formula,
)
from scm_dsl._analysis.names import read_by
from scm_dsl._analysis.records import Analysis, Invariant
from scm_dsl._analysis.roots import Root
from scm_dsl._analysis.steps import Derivative, Integral, Side
from scm_dsl._base.wording import listed
from scm_dsl._expr.nodes import TIME, ZERO, Call, Expr, Number, Symbol, call, fold
from scm_dsl._expr.operators import TABLES
from scm_dsl._expr.printing import to_text
from scm_dsl._model.flat import FlatNetwork

ELLIPSIS = Symbol("...")
_MOST_TERMS, _MOST_NAMES, _SHORT_TEST = 24, 12, 40
"""Terms in a sum, names in a list and characters in a test that can be read at a glance."""

Math = Side | SpecialFormula


@dataclass(frozen=True)
class Paragraph:
    """Words, then mathematics: one expression, or the sides of an equation."""

    text: str = ""
    math: tuple[Math, ...] = ()
    aside: bool = False
    """It explains the line above."""


@dataclass(frozen=True)
class Section:
    title: str
    lines: list[Paragraph]


def pi_is_free(network: FlatNetwork) -> bool:
    """Whether `pi` means π in this model."""
    return all(d.name != "pi" for d in (*network.parameters, *network.compartments, *network.lets))


def rounded(value: float, digits: int = 6) -> Number:
    """Without the last digits, which differ between linear algebra libraries."""
    return Number(float(f"{value:.{digits}g}"))


def sections(network: FlatNetwork, analysis: Analysis, most: int) -> list[Section]:
    """With at most `most` entries in each."""
    read = read_by(network, *(rate for _, rate in analysis.propensities))
    timed = analysis.time_invariants
    parts: list[tuple[str, str, Sequence[list[Paragraph]]]] = [
        ("Notes", "", [[Paragraph(note)] for note in analysis.notes]),
        ("Propensities", "", [[Paragraph(f"{n}:", (rate,))] for n, rate in analysis.propensities]),
        (
            "Definitions",
            "",
            [_equation(Symbol(d.name), d.value) for d in network.lets if d.name in read],
        ),
        ("ODEs", "", [_equation(Derivative(Symbol(n), TIME), ode) for n, ode in analysis.odes]),
        (
            "Conservation laws",
            "These hold exactly on every path.",
            [[Paragraph(math=(law.expression,))] for law in analysis.conservation_laws]
            or [[Paragraph("None.")]],
        ),
        (
            "Invariants",
            "These are constant in the ODE, and each is proved by differentiation. Stochastic "
            "paths keep them only roughly.",
            list(map(_invariant, analysis.invariants))
            or [[Paragraph("None found that is free of t." if timed else "None found.")]],
        ),
        (
            "Invariants that contain t",
            "These are constant in the ODE too, and are proved in the same way. Their estimators "
            "see the time scale.",
            list(map(_invariant, timed)),
        ),
        ("Estimators", "", list(_estimators(network, analysis))),
        (
            "Estimators from integrated rates",
            "Each integral is over time, from the start. On a grid of step h, the trapezoid rule "
            "adds a bias of order h squared (h where a rate jumps).",
            [_equation(e.target, integrated_formula(e)) for e in analysis.integrated_estimators],
        ),
        (
            "Exact stochastic invariants",
            "These keep their mean under the exact stochastic process.",
            list(_exact(analysis)),
        ),
        ("R0", "", [list(_reproduction(analysis))] if analysis.r0 or analysis.why_no_r0 else []),
        ("Final size", "", [list(_final_size(analysis))] if analysis.r0 else []),
        ("Skipped", "", [[Paragraph(note)] for note in analysis.skipped]),
    ]
    return [_section(title, intro, entries, most) for title, intro, entries in parts if entries]


def _section(title: str, intro: str, entries: Sequence[list[Paragraph]], most: int) -> Section:
    lines = [line for entry in entries[:most] for line in entry]
    if intro and lines[0].math:
        lines.insert(0, Paragraph(intro))
    if len(entries) > most:
        lines.append(
            Paragraph(f"There are {len(entries) - most:,} more, which the JSON form lists.")
        )
    return Section(title, [replace(line, math=tuple(map(_cut, line.math))) for line in lines])


def _cut(math: Math) -> Math:
    """With the middle of each very long sum or table left out."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if isinstance(node, Call) and node.op == "+" and len(args) > _MOST_TERMS:
            args = [*args[:3], ELLIPSIS, args[-1]]
        elif isinstance(node, Call) and node.op in TABLES and len(args) > 2 * _MOST_TERMS:
            args = [*args[:5], ELLIPSIS, ELLIPSIS, *args[-2:]]
        return Call(node.op, tuple(args)) if isinstance(node, Call) else node

    if isinstance(math, SpecialFormula):
        calls = tuple((name, kind, fold(arg, visit)) for name, kind, arg in math.calls)
        return SpecialFormula(fold(math.expr, visit), calls)
    return math if isinstance(math, Derivative | Integral) else fold(math, visit)


def _equation(*sides: Math) -> list[Paragraph]:
    return [Paragraph(math=sides)]


def _invariant(invariant: Invariant) -> list[Paragraph]:
    ends = tuple(call("==", count, ZERO) for count in invariant.until)
    return [
        Paragraph(math=(invariant.expression,)),
        *([Paragraph("It holds until", (Call("or", ends),), aside=True)] if ends else []),
        Paragraph(f"Found by {invariant.strategy}.", aside=True),
        *(Paragraph(f"{s.text}:", (s.left, s.right), aside=True) for s in invariant.steps),
    ]


def _root(root: Root, tests: tuple[Expr, ...], previous: Expr | None) -> list[Paragraph]:
    found = f"{to_text(root.unknown)} is found numerically from"
    low, high = (to_text(Number(end)) for end in root.between)
    words = f"Undefined unless there is exactly one root from {low} to {high}"
    return [
        Paragraph(f"{found} the same equation.")
        if root.residual == previous
        else Paragraph(found, (root.residual, ZERO)),
        Paragraph(f"{words}, and where", (Call("or", tests),), aside=True)
        if tests
        else Paragraph(f"{words}.", aside=True),
    ]


def _estimators(network: FlatNetwork, analysis: Analysis) -> Iterator[list[Paragraph]]:
    timed = read_by(network, *(each.expression for each in analysis.time_invariants))
    if unreached := [name for name in analysis.unreached if name not in timed]:
        yield [Paragraph(f"No invariant reaches {listed(unreached, _MOST_NAMES)}.")]
    previous = None
    for estimator in analysis.estimators:
        if isinstance(estimator.expression, Root):
            yield _root(estimator.expression, estimator.undefined, previous)
            previous = estimator.expression.residual
            continue
        previous = None
        divisor, *tests = estimator.undefined
        words = "Undefined where the denominator is 0"
        if len(to_text(divisor)) <= _SHORT_TEST:
            words, tests = "Undefined where", [divisor, *tests]
        elif tests:
            words += ", or"
        yield [
            Paragraph(math=(estimator.target, estimator.expression)),
            Paragraph(words, (Call("or", tuple(tests)),) if tests else (), aside=True),
        ]


def _exact(analysis: Analysis) -> Iterator[list[Paragraph]]:
    for invariant in analysis.exact_invariants:
        lines = _equation(exact_formula(invariant))
        if invariant.boundary:
            lines.append(Paragraph(f"Until {' or '.join(invariant.boundary)} is 0.", aside=True))
        yield lines


def _state(counts: Sequence[tuple[str, float]]) -> str:
    return listed([f"{name} = {to_text(rounded(x))}" for name, x in counts], _MOST_NAMES)


def _reproduction(analysis: Analysis) -> Iterator[Paragraph]:
    if (r0 := analysis.r0) is None:
        yield Paragraph(f"None. {analysis.why_no_r0}")
        if analysis.r0_at_start is not None:
            words = "At the start, with all held as it is then and imported cases left out:"
            yield Paragraph(words, (rounded(analysis.r0_at_start),))
        return
    formula = [] if r0.expression is None or isinstance(r0.expression, Number) else [r0.expression]
    yield Paragraph(math=(*formula, rounded(r0.value)))
    yield Paragraph(
        f"By the next-generation matrix of {listed(r0.infected, _MOST_NAMES)}.", aside=True
    )
    if r0.disease_free:
        yield Paragraph(f"At the disease-free state {_state(r0.disease_free)}.", aside=True)
    if analysis.r0_at_start is not None:
        words = "With the susceptibles that there are at the start:"
        yield Paragraph(words, (rounded(analysis.r0_at_start),), aside=True)


def _final_size(analysis: Analysis) -> Iterator[Paragraph]:
    if (size := analysis.final_size) is None:
        yield Paragraph(f"None. {analysis.why_no_final_size}")
        return
    yield Paragraph("Ever infected in the ODE, with the first cases:", (rounded(size.value),))
    yield Paragraph(f"It ends at {_state(size.state)}.", aside=True)
    if size.lambert:
        sides = (Symbol(size.lambert.compartment), lambert_formula(size.lambert))
        yield Paragraph("With Lambert's W:", sides, aside=True)


def math_text(math: Math, pi: bool) -> str:
    match math:
        case SpecialFormula():
            return math.text(pi=pi)
        case Derivative(top, bottom):
            inner = top.name if isinstance(top, Symbol) else f"({to_text(top, pi=pi)})"
            return f"d{inner}/d{to_text(bottom)}"
        case Integral(integrand, variable):
            return f"∫ ({to_text(integrand, pi=pi)}) d{to_text(variable)}"
    return to_text(math, pi=pi)


def derivation_text(
    network: FlatNetwork, analysis: Analysis, width: int = 100, heading: Callable[[str], str] = str
) -> str:
    pi = pi_is_free(network)
    blocks = []
    for section in sections(network, analysis, most=40):
        rows = [heading(section.title)]
        for line in section.lines:
            indent = " " * (6 if line.aside else 2)
            words = f"{line.text} {' = '.join(math_text(side, pi) for side in line.math)}".strip()
            rows += textwrap.wrap(
                words,
                width,
                initial_indent=indent,
                subsequent_indent=indent + "  " * bool(line.math),
                break_long_words=False,
                break_on_hyphens=False,
            )
        blocks.append("\n".join(rows))
    return "\n\n".join(blocks)
