"""Checked formulas, and how they combine. Each is checked once, however many elements it has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from scm_dsl._expr.arrays import Formula, Operation
from scm_dsl._expr.nodes import Call, Expr, Number, Op
from scm_dsl._expr.operators import LOGIC, TESTS
from scm_dsl._expr.scalar import apply
from scm_dsl._language import limits
from scm_dsl._language.checking.obligations import Guarded, Obligation, StopIf
from scm_dsl._language.source import Mistake, Span, TooLarge

ROUNDING = 1e-9  # `1 - 0.9 - 0.1` is not a negative count, and `0.07*100` is a whole one


@dataclass(frozen=True, slots=True)
class Checked:
    formula: Formula
    is_test: bool = False
    size: int = 1
    """Its terms when written out, other than those that its obligations count."""
    depth: int = 1
    constant: float | None = None
    """Its value, if it is made of numbers alone."""
    by_indices: bool = False
    """Whether the indices alone may settle its value."""
    obligations: tuple[Obligation, ...] = ()


def literal(value: float) -> Checked:
    return Checked(Number(value), constant=value, by_indices=True)


def as_number(part: Checked, at: Span) -> Checked:
    return combine("if", [part, literal(1.0), literal(0.0)], at) if part.is_test else part


def as_test(part: Checked, at: Span) -> Checked:
    return part if part.is_test else combine("!=", [part, literal(0.0)], at)


def combine(op: Op, operands: Sequence[Checked], at: Span) -> Checked:
    """An operation, with each operand made the test or number that it must be."""
    tests = len(operands) if op in LOGIC else op == "if"
    args = [(as_test if n < tests else as_number)(arg, at) for n, arg in enumerate(operands)]
    values = [arg.constant for arg in args if arg.constant is not None]
    constant = apply(op, values) if len(values) == len(args) else None
    if constant is not None:
        require_finite(constant, at)
    if op == "/" and args[1].constant == 0:
        raise Mistake("not-finite", at, "this divides by zero", "check the denominator")
    size, depth = 1 + sum(arg.size for arg in args), 1 + max(arg.depth for arg in args)
    settled = [arg.by_indices for arg in args]
    if op == "if":
        by_indices = settled[0] and any(settled[1:])
    else:
        by_indices = any(settled) if op in ("and", "or") else all(settled)
    formula = applied(op, tuple([arg.formula for arg in args]))
    whole = Checked(formula, op in TESTS, size, depth, constant, by_indices, _obligations(op, args))
    return bounded(whole, at)


def applied(op: Op, args: tuple[Formula, ...]) -> Formula:
    if op not in TESTS and all(isinstance(arg, Expr) for arg in args):
        return Call(op, cast(tuple[Expr, ...], args))
    return Operation(op, args)


def _obligations(op: Op, args: list[Checked]) -> tuple[Obligation, ...]:
    """Those of a part that the indices rule out are passed over."""
    if op == "if":
        test, *branches = args
        guarded = (
            Guarded((StopIf(test.formula, outcome), *branch.obligations))
            for outcome, branch in zip((False, True), branches, strict=True)
            if branch.obligations
        )
        return (*test.obligations, *guarded)
    if op in LOGIC and any(arg.obligations for arg in args):
        steps = ((*arg.obligations, StopIf(arg.formula, op == "or")) for arg in args)
        return (Guarded(tuple(each for step in steps for each in step)[:-1]),)
    return tuple([each for arg in args for each in arg.obligations])


def bounded(part: Checked, at: Span) -> Checked:
    if part.depth > limits.DEPTH:
        raise too_deep(at)
    return part


def too_deep(at: Span) -> TooLarge:
    what = "too many operations within operations, counting those in lets"
    return TooLarge(at, what, limits.DEPTH, "write it flatter; a long sum or product counts as one")


def require_finite(value: float, at: Span, what: str = "this") -> None:
    if not math.isfinite(value):
        fix = "look for a division by zero, a log or root out of range, or a size past 1e308"
        raise Mistake("not-finite", at, f"{what} is not a finite number", fix)


def modulo(left: Checked, right: Checked, at: Span) -> Checked:
    """`a - b*floor(a/b)`, so the result has the sign of `b`, and `mod(-1, 5)` is 4."""
    if left.size + right.size > limits.TERMS:  # each is written twice, so nested ones soon are
        fix = "use fewer strata, or give its parts a `let` each"
        raise TooLarge(at, "too many terms in this expression", limits.TERMS, fix)
    whole = combine("*", [right, combine("floor", [combine("/", [left, right], at)], at)], at)
    return combine("+", [left, combine("neg", [whole], at)], at)
