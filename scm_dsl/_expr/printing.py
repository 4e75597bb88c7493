"""Expressions as `.scm` text, which parses back to the same value."""

import math
import re

from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, fold
from scm_dsl._expr.operators import COMPARISONS, TABLES

# How tightly each kind of expression binds.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(9)

_Printed = tuple[str, int]


def to_text(expr: Expr, *, pi: bool = False) -> str:
    """The expression with no more brackets than it needs: `beta*S*I/N - gamma*I`.

    π is written in digits, unless `pi` says that the model leaves that name free.
    """
    return fold(expr, _print, {Number(math.pi): ("pi", _ATOM)} if pi else None)[0]


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    if float(value).is_integer() and abs(value) < 1e15:
        return str(int(value))
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)))


def _print(node: Expr, args: list[_Printed]) -> _Printed:
    if isinstance(node, Number):
        return number_text(node.value), _SIGNED if node.value < 0 else _ATOM
    if isinstance(node, Symbol):
        return _name(node.name), _ATOM
    return _operator(node, args) or (_function(node, [text for text, _ in args]), _ATOM)


def _name(name: str) -> str:
    """A name, with quotes round any label such as `0-4` that would read as arithmetic."""
    if "[" not in name or " " in name:  # or a sum that is spelt out already
        return name
    return re.sub(
        r"(?<=[\[,])[^\[\],]+(?=[\],])",
        lambda label: label[0] if _is_plain(label[0]) else f'"{label[0]}"',
        name,
    )


def _is_plain(label: str) -> bool:
    return label.isidentifier() or re.fullmatch(r"0|-?[1-9][0-9]*", label) is not None


def _operator(node: Call, args: list[_Printed]) -> _Printed | None:
    match node.op:
        case "+":
            return _sum(args), _SUM
        case "*":
            rest = (_factor(arg, _PRODUCT) for arg in args[1:])
            return "*".join([_within(args[0], _PRODUCT), *rest]), _PRODUCT
        case "/":
            return f"{_within(args[0], _PRODUCT)}/{_factor(args[1], _POWER)}", _PRODUCT
        case "neg":
            return f"-{_factor(args[0], _PRODUCT)}", _PRODUCT if args[0][1] == _PRODUCT else _SIGNED
        case "^":
            return f"{_within(args[0], _ATOM)}^{_within(args[1], _ATOM)}", _POWER
        case "not":
            return f"not {_within(args[0], _SUM)}", _NOT
        case "and" | "or":
            level = _AND if node.op == "and" else _OR
            return f" {node.op} ".join(_within(arg, _NOT) for arg in args), level
        case op if op in COMPARISONS:
            return f" {op} ".join(_within(arg, _SUM) for arg in args), _COMPARISON
    return None


def _sum(args: list[_Printed]) -> str:
    parts = [_within(args[0], _SUM)]
    for arg in args[1:]:
        text = _within(arg, _PRODUCT)
        parts.append(f"- {text[1:]}" if text.startswith("-") else f"+ {text}")
    return " ".join(parts)


def _function(node: Call, args: list[str]) -> str:
    if row := DISTRIBUTIONS.get(node.op):
        named = zip(row.arguments, args, strict=False)
        listed = (text if row.by_position else f"{name} = {text}" for name, text in named)
        return f"{row.name}({', '.join(listed)})"
    if node.op in TABLES:
        args = [f"{time}: {value}" for time, value in zip(args[1::2], args[2::2], strict=True)]
    return f"{node.op}({', '.join(args)})"


def _within(arg: _Printed, level: int) -> str:
    text, binding = arg
    return text if binding >= level else f"({text})"


def _factor(arg: _Printed, level: int) -> str:
    """An operand that follows an operator, where a leading minus would be hard to see."""
    return f"({arg[0]})" if arg[0].startswith("-") else _within(arg, level)
