"""Expressions printed as Python, for NumPy or for lanes."""

import builtins
import json
import keyword
import math
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple, get_args

from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, fold, walk
from scm_dsl._expr.operators import COMPARISONS, OPERATORS

Dialect = Literal["numpy", "lanes"]

_TEST, _SUM, _PRODUCT, _SIGN, _ATOM = range(5)
_CALLED = {
    (op, dialect): row.spelling(dialect)
    for op, row in OPERATORS.items()
    for dialect in get_args(Dialect)
    if dialect in row.spelt or row.kind not in ("arithmetic", "comparison", "logic")
}
"""The function for each operator that is not printed as one of Python's."""
_RESERVED = {
    *("v", "np", "math", "operator", "reduce", "add_up", "LABELS", "each", "key"),
    *keyword.kwlist,
    *dir(builtins),
}
_LONG_PART, _SHORT_TEST = 90, 24
"""In characters: a longer part is given a name, and a shorter test reads best in place."""
_LONGEST_CHAIN = 16
"""Python's compiler recurses along `a + b + c ...`, so longer ones are printed as calls."""
_MOST_NAMED = 100
"""Results. A longer function numbers its parts, so that its statements can be rolled into loops."""
_CHAINED = {"*": "operator.mul", "and": "operator.and_", "or": "operator.or_"}


class _Code(NamedTuple):
    text: str
    level: int = _ATOM
    literal: bool = False
    """Python itself would do the arithmetic, and raise where NumPy gives infinity."""

    def at_least(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def literal(value: object) -> str:
    """Python source for strings, numbers, and tuples, lists and dicts of them."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if value.isprintable() else ascii(value)
    if isinstance(value, float) and math.isinf(value):
        return "math.inf" if value > 0 else "-math.inf"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))}{',' * (len(value) == 1)})"
    if isinstance(value, list):
        return f"[{', '.join(map(literal, value))}]"
    return repr(value)


def _print(node: Expr, args: list[_Code], dialect: Dialect) -> _Code:
    if isinstance(node, Number):
        text = literal(float(node.value))
        return _Code(text, _SIGN if text.startswith("-") else _ATOM, literal=True)
    if isinstance(node, Symbol):
        return _Code(f"v[{literal(node.name)}]")
    if definition := OPERATORS[node.op].definition_in(dialect):
        known = dict(zip(node.args, args, strict=True))
        return fold(definition(*node.args), partial(_print, dialect=dialect), known)
    name = _CALLED.get((node.op, dialect))
    if not name and len(args) <= _LONGEST_CHAIN:
        return _operator(node, args)
    listed = ", ".join(arg.text for arg in args)
    if node.op in _CHAINED:
        return _Code(f"reduce({_CHAINED[node.op]}, [{listed}])")
    return _Code(f"{name or 'add_up'}({listed})")


def _operator(node: Call, args: list[_Code]) -> _Code:
    first, plain = args[0], all(arg.literal for arg in args)
    if node.op in ("neg", "not"):
        return _Code(("-" if node.op == "neg" else "~") + first.at_least(_ATOM), _SIGN, plain)
    if node.op in COMPARISONS:
        return _Code(f"{first.at_least(_SUM)} {node.op} {args[1].at_least(_SUM)}", _TEST)
    if node.op in ("and", "or"):
        sign = " & " if node.op == "and" else " | "
        return _Code(sign.join(arg.at_least(_SIGN) for arg in args), _TEST)
    if node.op == "+":
        terms = [
            f"- {arg.text[1:]}" if arg.level == _SIGN else f"+ {arg.at_least(_PRODUCT)}"
            for arg in args[1:]
        ]
        return _Code(" ".join([first.at_least(_SUM), *terms]), _SUM, plain)
    if node.op == "/" and plain:
        return _Code(f"np.divide({first.text}, {args[1].text})")
    factors = [first.at_least(_PRODUCT), *(arg.at_least(_SIGN) for arg in args[1:])]
    return _Code(f" {node.op} ".join(factors), _PRODUCT, plain)


def formula(expr: Expr) -> str:
    """A number, or a NumPy `lambda v`."""
    if isinstance(expr, Number):
        return literal(float(expr.value))
    return f"lambda v: {fold(expr, partial(_print, dialect='numpy')).text}"


def shape(expr: Expr, arguments: Sequence[Symbol]) -> str:
    """A `lambda` of lanes, whose arguments are symbols that are already safe as names."""
    known: dict[Expr, _Code] = {symbol: _Code(symbol.name) for symbol in arguments}
    text = fold(expr, partial(_print, dialect="lanes"), known).text
    return f"lambda v, {', '.join(symbol.name for symbol in arguments)}: {text}"


class Function(NamedTuple):
    """The body of a function of `v` that returns a list."""

    statements: list[str]
    results: list[str]


def function(results: Sequence[Expr], labels: Mapping[Expr, str], dialect: Dialect) -> Function:
    """What is labelled, shared or long gets a local name, so nothing is computed twice."""
    uses = Counter(arg for node in walk(*results) if isinstance(node, Call) for arg in node.args)
    uses.update(results)
    is_long = len(results) > _MOST_NAMED
    statements, labels = (["part = {}"], {}) if is_long else ([], labels)
    names = _LocalNames()

    def visit(node: Expr, args: list[_Code]) -> _Code:
        printed = _print(node, args, dialect)
        worth_a_name = isinstance(node, Call) and (
            (uses[node] > 1 or len(printed.text) > _LONG_PART)
            and not (node.op in COMPARISONS and len(printed.text) < _SHORT_TEST)
        )
        if printed.literal or not (node in labels or worth_a_name):
            return printed
        name = f"part[{len(statements)}]" if is_long else names.fresh(labels.get(node, "part"))
        statements.append(f"{name} = {printed.text}")
        return _Code(name)

    done: dict[Expr, _Code] = {}
    return Function(statements, [fold(result, visit, done).text for result in results])


class _LocalNames:
    """Local names that look like the modeller's, and cannot meet ours or each other."""

    def __init__(self) -> None:
        self._taken = {*_RESERVED, *_CALLED.values()}
        self._tries: Counter[str] = Counter()

    def fresh(self, wanted: str) -> str:
        # Python treats names that normalise alike as one.
        letters = unicodedata.normalize("NFKC", wanted)
        stem = "".join(c if f"x{c}".isidentifier() else "_" for c in letters).strip("_")
        name = stem = stem if stem.isidentifier() else f"x{stem}"
        while name in self._taken:
            self._tries[stem] += 1
            name = f"{stem}_{self._tries[stem]}"
        self._taken.add(name)
        return name
