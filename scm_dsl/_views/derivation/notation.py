"""Expressions set as mathematics. What to draw is decided here, and a `Notation` spells it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Protocol

from scm_dsl._analysis.formulas import Special, SpecialFormula
from scm_dsl._analysis.steps import Derivative, Integral
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, fold, product
from scm_dsl._expr.operators import COMPARISONS, OPERATORS, TABLES, TESTS
from scm_dsl._expr.printing import number_text
from scm_dsl._expr.products import signed_factors, unsigned
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._views.derivation.sections import ELLIPSIS, Math, pi_is_free

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {
    name: unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")
    for case, names in (("SMALL", _LOWER), ("CAPITAL", _UPPER))
    for name in names.split()
}
"""The letters that have a command in LaTeX, by name."""

_WIDE = 56
"""Characters beyond which a fraction or bracket must be able to break across lines."""


class Notation(Protocol):
    def letters(self, text: str, *, upright: bool = False) -> str: ...
    def sign(self, sign: str) -> str: ...
    def words(self, text: str) -> str: ...
    def row(self, *parts: str) -> str: ...
    def fence(self, inner: str, pair: str, *, wide: bool) -> str: ...
    def fraction(self, top: str, bottom: str) -> str: ...
    def script(self, base: str, script: str, *, raised: bool) -> str: ...
    def root(self, inner: str) -> str: ...


class Typesetter:
    def __init__(self, network: FlatNetwork, notation: Notation) -> None:
        self._n = notation
        self._pi = pi_is_free(network)
        declared = [d.name for d in (*network.parameters, *network.compartments, *network.lets)]
        self._looks = Counter(map(_dressed, declared))
        self._calls: dict[Expr, tuple[Special, Expr]] = {}
        self._widths: dict[Expr, int] = {}

    def equation(self, sides: Sequence[Math]) -> str:
        return self._joined([self._side(side) for side in sides], self._n.sign("="))

    def _side(self, side: Math) -> str:
        n = self._n
        match side:
            case SpecialFormula(expr, calls):
                self._calls = {name: (function, arg) for name, function, arg in calls}
                self._widths = {}  # each formula uses the same stand-ins
                return self._set(expr)
            case Derivative(Symbol() as top, bottom):
                return n.fraction(self._d(top), self._d(bottom))
            case Derivative(top, bottom):
                by = n.fraction(n.letters("d", upright=True), self._d(bottom))
                return n.row(by, self._fenced(top))
            case Integral(integrand, variable):
                return self._integral(integrand, variable)
        return self._set(side)

    def _d(self, expr: Expr) -> str:
        return self._n.row(self._n.letters("d", upright=True), self._tight(expr))

    def _integral(self, integrand: Expr, variable: Expr) -> str:
        n = self._n
        return n.row(n.sign("∫"), self._operand(integrand), n.sign(" "), self._d(variable))

    def _joined(self, parts: Sequence[str], between: str) -> str:
        return self._n.row(*[each for part in parts for each in (between, part)][1:])

    def _width(self, *exprs: Expr) -> int:
        def visit(node: Expr, args: list[int]) -> int:
            if node in self._calls:
                return 5 + self._width(self._calls[node][1])
            if isinstance(node, Call):
                return 2 + (max(args) if node.op == "/" else sum(args) + len(args) // 2)
            return 3 if isinstance(node, Number) else len("".join(_dressed(node.name))) * 3 // 4 + 1

        return sum(fold(expr, visit, self._widths) for expr in exprs)

    def _fenced(self, expr: Expr, pair: str = "()") -> str:
        return self._n.fence(self._set(expr), pair, wide=self._width(expr) > _WIDE)

    def _operand(self, expr: Expr) -> str:
        """In brackets if it is a sum or a test, or has a sign."""
        loose = unsigned(expr)[0] or (isinstance(expr, Call) and expr.op in TESTS | {"+"})
        return self._fenced(expr) if loose else self._set(expr)

    def _tight(self, expr: Expr) -> str:
        plain = isinstance(expr, Symbol) or (
            isinstance(expr, Number) and re.fullmatch(r"[\d.]+", number_text(expr.value))
        )
        return self._set(expr) if plain else self._fenced(expr)

    def _set(self, expr: Expr) -> str:
        n = self._n
        negative, rest = unsigned(expr)
        match rest:
            case _ if negative:
                return n.row(n.sign("−"), self._operand(rest))
            case Number(value):
                return self._number(value)
            case Symbol(name):
                return (
                    self._special(*self._calls[rest]) if rest in self._calls else self._name(name)
                )
            case Call("+", (first, *others)):
                signed = [unsigned(term) for term in others]
                tail = [(n.sign("−" if minus else "+"), self._operand(t)) for minus, t in signed]
                return n.row(self._set(first), *chain.from_iterable(tail))
            case Call("*" | "/"):
                return self._product(rest)
            case Call():
                return self._call(rest)

    def _number(self, value: float) -> str:
        n = self._n
        if value == math.pi and self._pi:
            return n.letters("π")
        digits, _, exponent = number_text(value).partition("e")
        if not exponent:
            return n.letters(digits)
        power = n.script(n.letters("10"), self._set(Number(float(exponent))), raised=True)
        return n.row(n.letters(digits), n.sign("×"), power)

    def _name(self, name: str) -> str:
        n = self._n
        if name == ELLIPSIS.name:
            return n.sign("⋯")
        if name.endswith(")") and not name.endswith("(0)"):  # a large sum, in the model's syntax
            return n.words(name)
        if name.endswith("(0)"):
            return n.row(self._name(name[:-3]), n.fence(n.letters("0"), "()", wide=True))
        base, below = look = _dressed(name)
        if self._looks[look] > 1:  # such as `k1` beside `k_1`, or `beta` beside `β`
            base, below = name, ""
        if not below:
            return n.letters(base)
        return n.script(n.letters(base), n.letters(below, upright=len(below) > 1), raised=False)

    def _special(self, function: Special, arg: Expr) -> str:
        n = self._n
        if function == "integral":
            return self._integral(arg, Symbol("t"))
        return n.row(
            n.letters(function if function == "digamma" else "W", upright=True), self._fenced(arg)
        )

    def _product(self, expr: Expr) -> str:
        n = self._n
        negative, above, below = signed_factors(expr)
        if not below:
            result = self._factors(above, bare=False)
        elif max(self._width(*above), self._width(*below)) > _WIDE:
            bottom = self._tight(product(below))
            result = n.row(self._factors(above, bare=False), n.sign("/"), bottom)
        else:
            result = n.fraction(self._factors(above, bare=True), self._factors(below, bare=True))
        return n.row(n.sign("−"), result) if negative else result

    def _factors(self, parts: list[Expr], *, bare: bool) -> str:
        if not parts or (bare and len(parts) == 1):
            return self._set(parts[0] if parts else Number(1.0))
        row = [self._operand(parts[0])]
        for part in parts[1:]:
            lead = part.args[0] if isinstance(part, Call) and part.op == "^" else part
            digit = isinstance(lead, Number) and not (self._pi and lead.value == math.pi)
            row += [self._n.sign("·" if digit else " "), self._operand(part)]
        return self._n.row(*row)

    def _call(self, node: Call) -> str:
        n, args, row = self._n, node.args, OPERATORS.get(node.op)
        if node.op == "^":
            return n.script(self._tight(args[0]), self._set(args[1]), raised=True)
        if node.op == "sqrt" and self._width(node) <= _WIDE:
            return n.root(self._set(args[0]))
        if row and row.fence:
            return self._fenced(args[0], row.fence)
        if row and node.op in COMPARISONS:
            return self._joined([self._set(a) for a in args], n.sign(row.spelling("typeset")))
        if node.op in ("and", "or"):
            nested = [isinstance(a, Call) and a.op in ("and", "or") for a in args]
            parts = [
                self._fenced(a) if x else self._set(a) for a, x in zip(args, nested, strict=True)
            ]
            return self._joined(parts, n.words(f" {node.op} "))
        parts = [self._set(arg) for arg in args]
        if node.op in TABLES:
            pairs = zip(parts[1::2], parts[2::2], strict=True)
            parts = [n.row(time, n.sign(":"), value) for time, value in pairs]
        inner = n.fence(self._joined(parts, n.sign(",")), "()", wide=self._width(node) > _WIDE)
        return n.row(n.letters(row.spelling("typeset") if row else node.op, upright=True), inner)


def _dressed(name: str) -> tuple[str, str]:
    """A name's letter and subscript: `beta_c[child]` is β with `c,child`."""
    stem, _, labels = name.partition("[")
    parts = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))", stem)
    split = parts and (parts[1] in GREEK or len(parts[1]) == 1)
    base, below = (parts[1], parts[2] or parts[3]) if parts and split else (stem, "")
    return GREEK.get(base, base), ",".join(filter(None, [below, labels[:-1]]))
