"""Every operator and function of the language, one row each. This imports no library.

A stage keeps no list of operators. It reads a row or one of the sets at the foot of this file:

    node.op in ROUNDINGS                      # also TESTS, TABLES, WAVES, SIGNED, KEEP_ZERO, ...
    FUNCTIONS[name]                           # the arity of a function that a model may call
    OPERATORS[node.op].spelling("typeset")    # ≤ for <=; `.fence` is ⌊⌋ for floor
    differentiate.partial(op, args, value, at, build)    # with the caller's own simplifier
    products.signed_factors(expr)             # the sign, and the factors above and below the line

To add a function, add its row, and a line to docs/language.md. Give it a `definition`, or else a
kernel of its name in the runtime's SIMD maths. tests/expr checks each row.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

from scm_dsl._expr import special
from scm_dsl._expr.nodes import ONE, ZERO, Expr, Number, Op, call

Kind = Literal[
    "arithmetic", "function", "rounding", "choice", "comparison", "logic", "table", "mean",
    "matrix",
]  # fmt: skip
Shape = Literal[
    "rising", "falling",  # in every argument
    "rising from zero",  # and undefined below it
    "rising inside", "falling inside",  # its domain, and undefined outside
    "product", "quotient", "power", "absolute", "sine", "cosine", "tangent", "if", "comparison",
    "table", "matvec",
]  # fmt: skip
Form = Literal["numpy", "lanes", "sbml", "typeset"]
Build = Callable[..., Expr]
"""Makes a call from an operator and its arguments, and may simplify it."""
Partial = Callable[[Build, Expr, Sequence[Expr], int], Expr]
"""From `(f, y, args, at)`, the derivative of `y = op(*args)` by `args[at]`, built with `f`."""


class Operator(NamedTuple):
    name: Op
    """As in `.scm` text, but for `neg`."""
    kind: Kind
    arity: int | None
    """None for two or more arguments, taken from the left, and for a table."""
    scalar: Callable[..., float] | None
    """Its value on Python's floats. None for a table."""
    array: str | Callable[..., Any]
    """Its value on arrays: a function of NumPy's by name, or a function of `(numpy, *args)`.
    This judges the generated code, so it must use nothing of the runtime's."""
    shape: Shape
    """How it follows its arguments, which chooses its rule of interval arithmetic."""
    derivative: Partial | None = None
    """None if it is piecewise constant in the counts."""
    image: tuple[float, float] = (-math.inf, math.inf)
    """Bounds on its value, whatever the arguments."""
    domain: tuple[float, float] = (-math.inf, math.inf)
    """Where it is defined, for the shapes that ask."""
    keeps_sign: bool = False
    """Whether it is never negative if no argument is."""
    keeps_zero: bool = False
    """Whether it is zero when its first argument is."""
    spelt: Mapping[Form, str] = {}
    """What it is called in each printed form where that is not `name` (`np.name` for NumPy)."""
    fence: str = ""
    """The pair of brackets that stands for it in LaTeX and MathML."""
    definition: Callable[..., Expr] | None = None
    """The same in other operators. It is printed in each form of code that `spelt` leaves out."""

    def spelling(self, form: Form) -> str:
        return self.spelt.get(form, f"np.{self.name}" if form == "numpy" else self.name)

    def definition_in(self, form: Form) -> Callable[..., Expr] | None:
        return None if form in self.spelt else self.definition


_HALF, _MINUS_ONE = Number(0.5), Number(-1.0)
_NOT_NEGATIVE, _TRUTH, _WAVE = (0.0, math.inf), (0.0, 1.0), (-1.0, 1.0)
_HALF_TURN = (-math.pi / 2, math.pi / 2)


def _unary(derivative: Callable[[Build, Expr, Expr], Expr]) -> Partial:
    """From dy/dx as a function of `(f, x, y)`."""
    return lambda f, y, args, _: derivative(f, args[0], y)


def _d_quotient(f: Build, y: Expr, args: Sequence[Expr], at: int) -> Expr:
    return f("/", f("neg", y) if at else ONE, args[1])


def _d_power(f: Build, y: Expr, args: Sequence[Expr], at: int) -> Expr:
    x, p = args
    return f("*", y, f("log", x)) if at else f("*", p, f("^", x, f("+", p, _MINUS_ONE)))


def _one_less(f: Build, x: Expr) -> Expr:
    return f("+", ONE, f("neg", x))


def _d_arcsine(f: Build, x: Expr) -> Expr:
    return f("/", ONE, f("sqrt", _one_less(f, f("*", x, x))))


def _d_if(f: Build, _y: Expr, args: Sequence[Expr], at: int) -> Expr:
    return f("if", args[0], Number(float(at == 1)), Number(float(at == 2)))


def _d_extreme(op: Op) -> Partial:
    """1 for the argument that is chosen. A tie goes to the earliest."""

    def derivative(f: Build, y: Expr, args: Sequence[Expr], at: int) -> Expr:
        chosen = f("==", args[at], y)
        if at:
            chosen = f("and", chosen, f("!=", f(op, *args[:at]) if at > 1 else args[0], y))
        return f("if", chosen, ONE, ZERO)

    return derivative


def _round_array(np: Any, x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.where(np.abs(x - whole) >= 0.5, np.sign(x), 0.0)


def _round_definition(x: Expr) -> Expr:
    down, up = call("ceil", call("+", x, call("neg", _HALF))), call("floor", call("+", x, _HALF))
    return call("if", call("<", x, ZERO), down, up)


def _rounded_mean_array(np: Any, mean: Any, sd: Any) -> Any:
    return np.vectorize(special.rounded_mean, otypes=[float])(mean, sd)


def _needs_matrices(*_: Any) -> Any:
    raise TypeError("a product needs its matrix, and not only its arguments")


def _comparison(
    name: Op, scalar: Callable[..., float], array: str, sbml: str, sign: str
) -> Operator:
    spelt: dict[Form, str] = {"sbml": sbml, "typeset": sign}
    return Operator(name, "comparison", 2, scalar, array, "comparison", image=_TRUTH, spelt=spelt)


_ROWS = (
    # `a - b` is `a + neg(b)`.
    Operator("+", "arithmetic", None, lambda *args: reduce(operator.add, args), "add", "rising",
             lambda *_: ONE, keeps_sign=True, spelt={"sbml": "plus"}),
    Operator("*", "arithmetic", None, lambda *args: math.prod(args), "multiply", "product",
             lambda f, _, args, at: f("*", *args[:at], *args[at + 1 :]),
             keeps_sign=True, keeps_zero=True, spelt={"sbml": "times"}),
    Operator("neg", "arithmetic", 1, operator.neg, "negative", "falling",
             lambda *_: _MINUS_ONE, keeps_zero=True, spelt={"sbml": "minus"}),
    Operator("/", "arithmetic", 2, operator.truediv, "divide", "quotient",
             _d_quotient, keeps_sign=True, keeps_zero=True, spelt={"sbml": "divide"}),
    Operator("^", "arithmetic", 2, math.pow, "power", "power",
             _d_power, keeps_sign=True, keeps_zero=True,
             spelt={"numpy": "np.power", "lanes": "power", "sbml": "power"}),

    Operator("exp", "function", 1, math.exp, "exp", "rising",
             _unary(lambda _f, _x, y: y), image=_NOT_NEGATIVE),
    Operator("log", "function", 1, math.log, "log", "rising from zero",
             _unary(lambda f, x, _: f("/", ONE, x)), spelt={"sbml": "ln"}),
    Operator("sqrt", "function", 1, math.sqrt, "sqrt", "rising from zero",
             _unary(lambda f, _, y: f("/", _HALF, y)),
             image=_NOT_NEGATIVE, keeps_zero=True, spelt={"sbml": "root"}),
    Operator("sin", "function", 1, math.sin, "sin", "sine",
             _unary(lambda f, x, _: f("cos", x)), image=_WAVE, keeps_zero=True),
    Operator("cos", "function", 1, math.cos, "cos", "cosine",
             _unary(lambda f, x, _: f("neg", f("sin", x))), image=_WAVE),
    Operator("tan", "function", 1, math.tan, "tan", "tangent",
             _unary(lambda f, _, y: f("+", ONE, f("*", y, y))), keeps_zero=True),
    Operator("asin", "function", 1, math.asin, "arcsin", "rising inside",
             _unary(lambda f, x, _: _d_arcsine(f, x)),
             image=_HALF_TURN, domain=_WAVE, keeps_sign=True, keeps_zero=True,
             spelt={"numpy": "np.arcsin", "sbml": "arcsin"}),
    Operator("acos", "function", 1, math.acos, "arccos", "falling inside",
             _unary(lambda f, x, _: f("neg", _d_arcsine(f, x))),
             image=(0.0, math.pi), domain=_WAVE, spelt={"numpy": "np.arccos", "sbml": "arccos"}),
    Operator("atan", "function", 1, math.atan, "arctan", "rising",
             _unary(lambda f, x, _: f("/", ONE, f("+", ONE, f("*", x, x)))),
             image=_HALF_TURN, keeps_sign=True, keeps_zero=True,
             spelt={"numpy": "np.arctan", "sbml": "arctan"}),
    Operator("tanh", "function", 1, math.tanh, "tanh", "rising",
             _unary(lambda f, _, y: _one_less(f, f("*", y, y))),
             image=_WAVE, keeps_sign=True, keeps_zero=True),
    Operator("expit", "function", 1, special.expit, lambda np, x: 1 / (1 + np.exp(-x)), "rising",
             _unary(lambda f, x, y: f("*", y, f("expit", f("neg", x)))), image=_TRUTH,
             definition=lambda x: call("/", ONE, call("+", ONE, call("exp", call("neg", x))))),
    Operator("logit", "function", 1, special.logit, lambda np, p: np.log(p / (1 - p)),
             "rising inside", _unary(lambda f, p, _: f("/", ONE, f("*", p, _one_less(f, p)))),
             domain=_TRUTH, spelt={"lanes": "logit"},
             definition=lambda p: call("log", call("/", p, _one_less(call, p)))),
    Operator("abs", "function", 1, abs, "abs", "absolute",
             _unary(lambda f, x, _: f("if", f("<", x, ZERO), _MINUS_ONE, ONE)),
             image=_NOT_NEGATIVE, keeps_zero=True, fence="||"),

    Operator("floor", "rounding", 1, math.floor, "floor", "rising",
             keeps_sign=True, keeps_zero=True, fence="⌊⌋"),
    Operator("ceil", "rounding", 1, math.ceil, "ceil", "rising",
             keeps_sign=True, keeps_zero=True, fence="⌈⌉", spelt={"sbml": "ceiling"}),
    # Halves go away from zero.
    Operator("round", "rounding", 1, special.round_half_away, _round_array, "rising",
             keeps_sign=True, keeps_zero=True, definition=_round_definition,
             spelt={"numpy": "round_half_away", "lanes": "nearest"}),

    Operator("if", "choice", 3, lambda test, yes, no: yes if test else no, "where", "if",
             _d_if, keeps_sign=True, spelt={"numpy": "np.where", "lanes": "where"}),
    Operator("min", "choice", None, min, "minimum", "rising",
             _d_extreme("min"), keeps_sign=True,
             spelt={"numpy": "least_of", "lanes": "minimum"}),
    Operator("max", "choice", None, max, "maximum", "rising",
             _d_extreme("max"), keeps_sign=True,
             spelt={"numpy": "greatest_of", "lanes": "maximum"}),

    _comparison("<", operator.lt, "less", "lt", "<"),
    _comparison("<=", operator.le, "less_equal", "leq", "≤"),
    _comparison(">", operator.gt, "greater", "gt", ">"),
    _comparison(">=", operator.ge, "greater_equal", "geq", "≥"),
    _comparison("==", operator.eq, "equal", "eq", "="),
    _comparison("!=", operator.ne, "not_equal", "neq", "≠"),
    Operator("and", "logic", None, lambda *args: all(args), "logical_and", "rising", image=_TRUTH),
    Operator("or", "logic", None, lambda *args: any(args), "logical_or", "rising", image=_TRUTH),
    Operator("not", "logic", 1, operator.not_, "logical_not", "falling",
             image=_TRUTH, spelt={"numpy": "np.logical_not"}),

    # Tables over time, with arguments (t, time, value, time, value, ...). The times increase, and
    # entries use only numbers and parameters. The first and last values hold outside the table.
    # At one of its times, `steps` already has the new value.
    Operator("steps", "table", None, None, special.steps, "table",
             keeps_sign=True, spelt={"numpy": "v.steps", "lanes": "v.steps"}),
    Operator("linear", "table", None, None, special.linear, "table",
             keeps_sign=True, spelt={"numpy": "v.linear", "lanes": "v.linear"}),

    # The mean of a `RoundedNormal` draw. A model cannot call it, and it stands only where a draw
    # can. So it is never in a rate, and is never differentiated, bounded or run in lanes.
    Operator("rounded_mean", "mean", 2, special.rounded_mean, _rounded_mean_array, "rising",
             image=_NOT_NEGATIVE, spelt={"numpy": "rounded_mean"}),

    # For the code generator alone: see `_model.dense`. `matvec(n, terms...)` is a vector, and
    # `entry(vector, row)` a number. `split_matvec` has twice the terms: the first half meets the
    # matrix's positive entries, and the second its negative ones.
    Operator("matvec", "matrix", None, None, _needs_matrices, "matvec",
             spelt={"numpy": "v.matvec"}),
    Operator("split_matvec", "matrix", None, None, _needs_matrices, "matvec",
             spelt={"numpy": "v.split_matvec"}),
    Operator("entry", "matrix", 2, None, lambda _, vector, row: vector[..., int(row)], "rising",
             spelt={"numpy": "v.entry"}),
)  # fmt: skip

OPERATORS: Mapping[Op, Operator] = {row.name: row for row in _ROWS}


def _those(wanted: Callable[[Operator], bool]) -> frozenset[Op]:
    return frozenset(row.name for row in _ROWS if wanted(row))


COMPARISONS = _those(lambda row: row.kind == "comparison")
LOGIC = _those(lambda row: row.kind == "logic")
TESTS = COMPARISONS | LOGIC
TABLES = _those(lambda row: row.kind == "table")
MATRIX_OPERATORS = _those(lambda row: row.kind == "matrix")
ROUNDINGS = _those(lambda row: row.kind == "rounding")
WAVES = _those(lambda row: row.shape in ("sine", "cosine", "tangent"))
COMMUTING = _those(lambda row: row.arity is None) - TABLES - MATRIX_OPERATORS
KINKED = _those(lambda row: row.shape == "absolute" or (row.kind, row.arity) == ("choice", None))
"""Those that are continuous, but whose derivative jumps."""
SMOOTH = _those(lambda row: row.kind == "function") - KINKED
"""The functions that have a derivative throughout the inside of their domain."""
KEEP_ZERO = _those(lambda row: row.keeps_zero)
SIGNED = _those(lambda row: row.image[0] < 0 and not row.keeps_sign)
"""Those that can be negative although no argument is."""
FUNCTIONS: Mapping[Op, int] = {
    row.name: row.arity for row in _ROWS if row.kind in ("function", "rounding") and row.arity
}
"""The plain functions, written `name(x)`, each with its number of arguments."""
