"""From libSBML's syntax trees to expressions. Function definitions are written out in place.

Numbers and tests may stand for each other here, as in SBML: the result is printed as `.scm` text,
and the language converts between them.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import Any

from scm_dsl._expr.nodes import ONE, TIME, ZERO, Call, Expr, Number, call, product, total
from scm_dsl._expr.operators import COMPARISONS, OPERATORS
from scm_dsl._sbml.importing.document import libsbml
from scm_dsl._sbml.importing.remainders import as_remainder, less, odd_number_hold, remainder
from scm_dsl._sbml.importing.remarks import Remarks, Unsupported

TERMS = 1_000_000
"""In all of a model's maths, with its functions written out."""
LARGEST_FACTORIAL = 170  # that a float holds

_Sized = tuple[Expr, int]
"""An expression, and how many terms it has when written out."""
_FLAT_PIECES = 8  # more are halved, since the language limits nesting
# By convention, these annotations give a function a meaning that its body does not have.
_DRAW, _RATE_OF = "sbml.org/annotations/distribution", "wiki/Derivative"
_OPPOSITE = {"<": ">=", ">=": "<", ">": "<=", "<=": ">", "==": "!=", "!=": "=="}
_CONSTANTS: dict[str, Expr] = {
    "true": ONE,
    "false": ZERO,
    "pi": Number(math.pi),
    "e": call("exp", ONE),
    "avogadro": Number(6.02214179e23),  # the value that SBML Level 3 fixes
    "time": TIME,
}
_OURS = {row.spelling("sbml"): row for row in OPERATORS.values()}
# MathML's other operators in libSBML's infix, by name and number of arguments: `x`, then `y`.
_DEFINED = {
    ("log", 1): "ln(x)/ln(10)",
    ("log", 2): "ln(y)/ln(x)",
    ("root", 2): "y^(1/x)",
    ("sec", 1): "1/cos(x)",
    ("csc", 1): "1/sin(x)",
    ("cot", 1): "cos(x)/sin(x)",
    ("sinh", 1): "(exp(x) - exp(-x))/2",
    ("cosh", 1): "(exp(x) + exp(-x))/2",
    ("sech", 1): "1/cosh(x)",
    ("csch", 1): "1/sinh(x)",
    ("coth", 1): "1/tanh(x)",
    ("arcsinh", 1): "ln(x + sqrt(x^2 + 1))",
    ("arccosh", 1): "ln(x + sqrt(x^2 - 1))",
    ("arctanh", 1): "ln((1 + x)/(1 - x))/2",
    ("arcsec", 1): "arccos(1/x)",
    ("arccsc", 1): "arcsin(1/x)",
    ("arccot", 1): "piecewise(pi/2, x == 0, arctan(1/x))",
    ("arcsech", 1): "arccosh(1/x)",
    ("arccsch", 1): "arcsinh(1/x)",
    ("arccoth", 1): "ln((x + 1)/(x - 1))/2",
    ("quotient", 2): "piecewise(ceil(x/y), x/y < 0, floor(x/y))",
    ("implies", 2): "!x || y",
}


@cache
def _kinds() -> dict[int, str]:
    """The names of libSBML's node types, such as `FUNCTION_SINH`."""
    names = (name for name in dir(libsbml()) if name.startswith("AST_"))
    return {getattr(libsbml(), name): name.removeprefix("AST_") for name in names}


class MathReader:
    """Converts the maths of one model."""

    def __init__(self, model: Any, remarks: Remarks, rate_of: Callable[[Expr], Expr]) -> None:
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._remarks, self._rate_of = remarks, rate_of
        self._terms = 0

    def convert(self, node: Any, resolve: Callable[[str], Expr]) -> Expr:
        if node is None:
            raise Unsupported("has no maths")
        return self._convert(node, lambda name: (resolve(name), 1), ())[0]

    def _convert(
        self, node: Any, resolve: Callable[[str], _Sized], within: tuple[str, ...]
    ) -> _Sized:
        """`within` names the functions being written out."""
        kind = _kinds().get(node.getType(), "UNKNOWN")
        if kind == "NAME":
            expr, size = resolve(node.getName())
        elif node.isNumber():
            expr, size = _number(node, kind), 1
        else:
            parts = [self._convert(child, resolve, within) for child in _operands(node, kind)]
            if kind == "FUNCTION":
                return self._apply(node.getName(), parts, within)
            name, args = (kind.partition("_")[2] or kind).lower(), [part for part, _ in parts]
            found = self._operation(name, args)
            if found is None:
                bound = dict(zip("xy", parts, strict=False))
                return self._convert(_definition(name, len(args)), bound.__getitem__, within)
            expr, size = found, _size(found, {id(part): size for part, size in parts})
        self._terms += 1
        if max(size, self._terms) > TERMS:
            raise Unsupported(
                f"is too large with its functions written out: the limit is {TERMS:,}"
            )
        return expr, size

    def _apply(self, name: str, args: list[_Sized], within: tuple[str, ...]) -> _Sized:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise Unsupported(f"calls `{name}`, which is not defined")
        if name in within:
            raise Unsupported(f"calls `{name}`, which calls itself")
        if function.getNumArguments() != len(args):
            raise Unsupported(f"gives `{name}` the wrong number of arguments")
        annotation = function.getAnnotationString()
        if _DRAW in annotation:
            raise Unsupported(f"calls `{name}`, a random draw, which is not supported")
        if _RATE_OF in annotation and len(args) == 1:
            return self._rate_of(args[0][0]), args[0][1]
        bound = {function.getArgument(at).getName(): arg for at, arg in enumerate(args)}
        return self._convert(function.getBody(), lambda n: _argument(bound, n), (*within, name))

    def _operation(self, name: str, args: list[Expr]) -> Expr | None:
        if name == "rate_of" and len(args) == 1:
            return self._rate_of(args[0])
        if name == "piecewise" and args:
            return as_remainder(self._piecewise(args))
        return _operation(name, args)

    def _piecewise(self, args: list[Expr]) -> Expr:
        pieces = list(zip(args[1::2], args[::2], strict=False))
        if len(args) % 2:
            return _choose(pieces, args[-1])
        tests = [test for test, _ in pieces]
        if not (len(tests) == 2 and _are_opposites(*tests)):
            self._remarks.caveat("a piecewise with no `otherwise` is 0 where no piece applies")
            return _choose(pieces, ZERO)
        return _choose(pieces[:1], pieces[1][1])


def _operation(name: str, args: list[Expr]) -> Expr | None:
    """A MathML operator in terms of ours. None if it takes a definition, or is unknown."""
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    row = _OURS.get(name)
    match name, args:
        case "plus" | "times", _:
            return total(args) if name == "plus" else product(args)
        case ("and" | "or", _) | ("min" | "max", [_, *_]):
            return _joined(name, args)
        case "xor", _:
            return odd_number_hold(args)
        case "minus", [a, b]:
            return less(a, b)
        case "rem", [a, b]:
            return remainder(a, b)
        case "root", [Number(2), x]:
            return call("sqrt", x)
        case "factorial", [Number(n)] if n in range(LARGEST_FACTORIAL + 1):
            return Number(float(math.factorial(int(n))))
        case "factorial", [_]:
            raise Unsupported("uses `factorial` of something other than a small whole number")
        case _ if row and row.name in COMPARISONS:
            return _joined("and", [call(row.name, a, b) for a, b in pairwise(args)])
        case _ if row and row.arity == len(args):
            return call(row.name, *args)
    return None


def _definition(name: str, arity: int) -> Any:
    if (name, arity) in _DEFINED:
        return libsbml().parseL3Formula(_DEFINED[name, arity])
    if name in (
        *_OURS,
        "factorial",
        "piecewise",
        "rem",
        "rate_of",
        *(known for known, _ in _DEFINED),
    ):
        raise Unsupported(f"gives `{name}` the wrong number of arguments")
    raise Unsupported(f"uses `{name}`, which is not supported")


def _joined(op: str, args: list[Expr]) -> Expr:
    nested = (arg.args if isinstance(arg, Call) and arg.op == op else [arg] for arg in args)
    args = [part for parts in nested for part in parts]
    return call(op, *args) if len(args) > 1 else args[0] if args else Number(float(op == "and"))


def _argument(bound: Mapping[str, _Sized], name: str) -> _Sized:
    if name not in bound:
        raise Unsupported(f"calls a function that uses `{name}`, which is not one of its arguments")
    return bound[name]


def _size(expr: Expr, known: dict[int, int]) -> int:
    if id(expr) in known or not isinstance(expr, Call):
        return known.get(id(expr), 1)
    return 1 + sum(_size(arg, known) for arg in expr.args)


def _number(node: Any, kind: str) -> Number:
    # libSBML multiplies out an exponent, which can be one bit off.
    value = float(node.getValue())
    if kind == "REAL_E" and math.isfinite(value) and "e" not in repr(node.getMantissa()):
        value = float(f"{node.getMantissa()!r}e{node.getExponent()}")
    if not math.isfinite(value):
        raise Unsupported(f"uses the number {value}, which is not finite")
    return Number(value)


def _operands(node: Any, kind: str) -> list[Any]:
    """A node's children. libSBML reads a long sum or product as nested pairs: this undoes that."""
    found: list[Any] = []
    while True:
        children = [node.getChild(at) for at in range(node.getNumChildren())]
        if not (kind in ("PLUS", "TIMES") and children and children[0].getType() == node.getType()):
            return children + found[::-1]
        found += children[:0:-1]
        node = children[0]


def _are_opposites(a: Expr, b: Expr) -> bool:
    if not (isinstance(a, Call) and isinstance(b, Call)):
        return False
    return (_OPPOSITE.get(a.op) == b.op and a.args == b.args) or b == call("not", a)


def _choose(pieces: list[tuple[Expr, Expr]], otherwise: Expr) -> Expr:
    """The value of the first piece whose test holds."""
    if len(pieces) > _FLAT_PIECES:
        first, second = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        early = _choose(first[:-1], first[-1][1])
        return call("if", _any_of([test for test, _ in first]), early, _choose(second, otherwise))
    for test, value in reversed(pieces):
        otherwise = call("if", test, value, otherwise)
    return otherwise


def _any_of(tests: list[Expr]) -> Expr:
    """Of `t < 1`, `t < 2`, ... only the loosest is needed."""
    ends = [
        test.args[1].value
        for test in tests
        if isinstance(test, Call)
        and (test.op, test.args[0]) == ("<", TIME)
        and isinstance(test.args[1], Number)
    ]
    return call("<", TIME, Number(max(ends))) if len(ends) == len(tests) else call("or", *tests)
