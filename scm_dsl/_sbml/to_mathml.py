"""Expressions as MathML elements."""

import math
from collections.abc import Mapping
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement

from scm_dsl._expr.nodes import TIME, ZERO, Call, Expr, Number, Symbol, call, total
from scm_dsl._expr.operators import OPERATORS, TABLES
from scm_dsl._expr.printing import number_text
from scm_dsl._sbml import draws


class MathWriter:
    def __init__(self, ids: Mapping[str, str], start: float) -> None:
        """SBML's clock starts at 0, so `t` is written as that clock plus `start`."""
        self._ids, self._start = ids, start

    def add(self, parent: Element, expr: Expr) -> None:
        element = SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML")
        element.append(self._element(expr))

    def _element(self, expr: Expr) -> Element:
        if isinstance(expr, Number):
            return _number(expr.value)
        if isinstance(expr, Symbol):
            return self._time() if expr == TIME else _leaf("ci", self._ids[expr.name])
        if expr.op.startswith(draws.SYMBOLS):
            element, name = Element("apply"), expr.op.removeprefix(draws.SYMBOLS)
            element.append(_leaf("csymbol", name, encoding="text", definitionURL=expr.op))
            element.extend(list(map(self._element, expr.args)))
            return element
        row = OPERATORS[expr.op]
        if definition := row.definition_in("sbml"):
            return self._element(definition(*expr.args))
        match expr:
            case Call("if", (test, yes, no)):
                return self._piecewise([(test, yes)], no)
            case Call(op) if op in TABLES:
                return self._piecewise(_pieces(expr), expr.args[-1])
            case Call("+", (head, Call("neg", (taken,)))):
                return _apply("minus", self._element(head), self._element(taken))
        return _apply(row.spelling("sbml"), *map(self._element, expr.args))

    def _time(self) -> Element:
        url = "http://www.sbml.org/sbml/symbols/time"
        clock = _leaf("csymbol", "time", encoding="text", definitionURL=url)
        return _apply("plus", clock, _number(self._start)) if self._start else clock

    def _piecewise(self, pieces: list[tuple[Expr, Expr]], otherwise: Expr) -> Element:
        element = Element("piecewise")
        for test, value in pieces:
            SubElement(element, "piece").extend([self._element(value), self._element(test)])
        SubElement(element, "otherwise").append(self._element(otherwise))
        return element


def _pieces(expr: Call) -> list[tuple[Expr, Expr]]:
    """A table up to its last time, as tests with their values."""
    entries = list(zip(expr.args[1::2], expr.args[2::2], strict=True))
    pieces: list[tuple[Expr, Expr]] = []
    if expr.op == "linear" or len(entries) == 1:
        pieces.append((call("<", TIME, entries[0][0]), entries[0][1]))
    for (t0, v0), (t1, v1) in pairwise(entries):
        rise = call("/", call("*", _less(v1, v0), _less(TIME, t0)), _less(t1, t0))
        pieces.append((call("<", TIME, t1), total([v0, rise]) if expr.op == "linear" else v0))
    return pieces


def _less(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number):
        return Number(a.value - b.value)
    return a if b == ZERO else call("+", a, call("neg", b))


def _apply(operator: str, *args: Element) -> Element:
    element = Element("apply")
    element.extend([Element(operator), *args])
    return element


def _leaf(tag: str, text: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    return element


def _number(value: float) -> Element:
    if math.isnan(value):
        return Element("notanumber")
    mantissa, _, exponent = number_text(value).partition("e")
    if not exponent:
        return _leaf("cn", mantissa)
    element = _leaf("cn", mantissa, type="e-notation")
    SubElement(element, "sep").tail = exponent
    return element
