"""Arithmetic on single numbers, for the stages that must not wait for NumPy to load."""

import math
from collections.abc import Mapping, Sequence

from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import Expr, Number, Op, Symbol
from scm_dsl._expr.operators import OPERATORS, TABLES


def apply(op: Op, args: Sequence[float]) -> float:
    """One operation. A test gives 1 or 0; a table, a draw or what is not finite gives NaN."""
    if op in DISTRIBUTIONS:
        return math.nan
    if op == "if":
        return math.nan if math.isnan(args[0]) else args[1] if args[0] else args[2]
    for arg in args:
        # `n > 0 and x/n > 1` is decided before its undefined part is read.
        if (op == "and" and arg == 0) or (op == "or" and arg == 1):
            return arg
        if math.isnan(arg):
            return math.nan
    function = OPERATORS[op].scalar
    try:
        result = float(function(*args)) if function else math.nan
    except (ArithmeticError, ValueError):
        return math.nan
    return result if math.isfinite(result) else math.nan


def value_of(expr: Expr, values: Mapping[str, float]) -> float:
    """The value of an expression. NaN if it needs a table, or a name that `values` lacks."""
    if isinstance(expr, Number):
        return expr.value
    if isinstance(expr, Symbol):
        return values.get(expr.name, math.nan)
    if expr.op in TABLES:
        return math.nan
    return apply(expr.op, [value_of(arg, values) for arg in expr.args])
