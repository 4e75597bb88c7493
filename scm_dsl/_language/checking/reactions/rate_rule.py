"""What a rate means: which reactants' counts multiply it.

A count that is a factor of the rate does not multiply it again. For a family of reactions, the
rate's shape nearly always shows that no reactant is one. Otherwise `Zeros` decides for each member.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from scm_dsl._expr.arrays import (
    Element,
    Formula,
    Index,
    ModelVariable,
    Operation,
    Reduction,
    TableByLabel,
    names_used,
)
from scm_dsl._expr.nodes import TIME, Call, Expr, Number, Op, Symbol, product
from scm_dsl._expr.operators import OPERATORS
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.products import gathered
from scm_dsl._expr.zeros import Zeros
from scm_dsl._language.checking.definitions import Definitions, Elements
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake
from scm_dsl._model.families import Direction, Packed
from scm_dsl._model.flat import Reaction, stem


class RateRule:
    def __init__(self, checker: Expressions, definitions: Definitions) -> None:
        self._auditor, self._source, self._definitions = (
            checker.auditor,
            checker.source,
            definitions,
        )
        self._negative = definitions.negative_parameters()
        self._signed = set(map(stem, self._negative))
        self._shapes: dict[str, _DependenceOn] = {}

    def has_no_factor(self, way: Direction) -> bool:
        """Whether the shape shows that, at every member, all reactants multiply with no warning."""
        made = {element.variable.name for element, _ in way.products}
        for name in {element.variable.name for element, _ in way.reactants}:
            if name not in self._shapes:
                self._shapes[name] = _DependenceOn(name, self._definitions.lets, self._signed)
            shape = self._shapes[name].of(way.rate)
            if shape.reads if name in made else shape.may_be_factor:
                return False
        return True

    def factors(self, reaction: Reaction, node: syntax.RateClause) -> list[str]:
        """The reactants that do not multiply a rate that has no `total:` or `each:`."""
        before = self._zeros.work
        factors = [name for name, _ in reaction.reactants if self._is_factor(reaction.rate, name)]
        made = dict(reaction.products)
        catalysts = [name for name, k in reaction.reactants if k == 1 and name in made]
        if factors and (len(factors) == len(reaction.reactants) or set(factors) - set(catalysts)):
            raise self._ambiguous(reaction, factors, node)
        for name in catalysts:
            if name not in factors and self._nearly_factor(reaction.rate, name):
                self._source.warn(self._counted_twice(reaction, name, node))
        self._auditor.spend((self._zeros.work - before) // 2, node)
        return factors

    @cached_property
    def _zeros(self) -> Zeros:
        return Zeros(self._definitions.lets, {TIME.name, *self._negative})

    @cached_property
    def _order(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self._definitions.compartments)}

    def _is_factor(self, rate: Expr, name: str) -> bool:
        return self._zeros.vanishes(rate, name) and not self._zeros.is_zero(rate)

    def _nearly_factor(self, rate: Expr, name: str) -> bool:
        """Whether the rate is `beta*(I + A)/N` or the like, which reads as a force of infection."""
        rate = self._zeros.opened(rate)
        if not isinstance(rate, Call):
            return False
        if rate.op == "+":
            return self._zeros.unsigned(rate) and any(self._is_factor(a, name) for a in rate.args)
        if rate.op == "^":
            base, power = rate.args
            return self._is_factor(base, name) and isinstance(power, Call) and power.op == "+"
        inner = rate.args if rate.op == "*" else rate.args[:1] if rate.op == "/" else ()
        return any(self._nearly_factor(arg, name) for arg in inner)

    def _ambiguous(
        self, reaction: Reaction, factors: list[str], node: syntax.RateClause
    ) -> Mistake:
        rate = self._source.quote(node)
        each = self._short(replace(reaction, multipliers=reaction.reactants).propensity)
        names = " and ".join(f"`{name}`" for name in factors)
        message = f"this rate has {names} as a factor, so it could be the total or per individual"
        fix = (
            "say which:\n"
            f"`@ total: {rate}` fires at {self._short(reaction.rate)}\n"
            f"`@ each: {rate}` fires at {each}"
        )
        return Mistake("ambiguous-rate", node, message, fix)

    def _counted_twice(self, reaction: Reaction, name: str, node: syntax.RateClause) -> Mistake:
        others = [Symbol(other) for other, _ in reaction.reactants if other != name]
        message = f"this rate grows with `{name}`, and is multiplied by `{name}` as well"
        fix = (
            f"if that is meant, write `@ each:` before it; to fire at "
            f"{self._short(product([reaction.rate, *others]))}, take one `{name}` off each side"
        )
        return Mistake("catalyst-twice", node, message, fix)

    def _short(self, expr: Expr) -> str:
        text = to_text(gathered(expr, self._order))
        return text if len(text) <= 80 else f"{text[:45]} ... {text[-30:]}"


class _Dependence(NamedTuple):
    """What holds for every element of a formula, about the elements of one compartment."""

    reads: bool = False
    may_be_factor: bool = False
    """If not, it is zero with such a count at zero only if it is always zero."""
    may_have_pole: bool = False
    """Whether such a count stands in a denominator."""
    nonzero: bool = False
    """Whether it is surely not always zero."""
    unsigned: bool = False


class _DependenceOn:
    def __init__(self, compartment: str, lets: Elements, signed: Collection[str]) -> None:
        self._compartment, self._lets, self._signed = compartment, lets, {TIME.name, *signed}
        self._order = lets.by_array()
        self._found = dict.fromkeys(lets.recurrent, _Dependence(True, True, True))

    def of(self, formula: Formula) -> _Dependence:
        for name in self._order.place(names_used(formula)):
            let = self._lets.arrays[name]
            numbers = set(let.value.numbers) if isinstance(let.value, Packed) else ()
            self._found[name] = _all_of([*map(self._visit, (*let.formulas, *map(Number, numbers)))])
        return self._visit(formula)

    def _visit(self, formula: Formula) -> _Dependence:
        match formula:
            case Number(value):
                return _Dependence(nonzero=value != 0, unsigned=value >= 0)
            case Index(_, dimension):
                return _Dependence(unsigned=min(dimension.values) >= 0)
            case Symbol(name) | Element(variable=ModelVariable(name)):
                ours = name == self._compartment
                return self._found.get(
                    name, _Dependence(ours, ours, False, True, name not in self._signed)
                )
            case Reduction(op, over, body):
                shape = _combined(op, [self._visit(body)])
                return shape if over.condition is None else shape._replace(nonzero=False)
            case Operation("if", (Operation(">" | "!=", (total, Number(0))), value, _)) if (
                shape := self._visit(total)
            ) == _Dependence(reads=True, nonzero=True, unsigned=True):
                # As in `if(N > 0, I/N, 0)`: the test holds although one count is zero.
                return self._visit(value)._replace(reads=shape.reads)
            case TableByLabel():
                return _Dependence()
            case _:
                return _combined(formula.op, [*map(self._visit, formula.args)])


def _all_of(shapes: Sequence[_Dependence]) -> _Dependence:
    """That of a product, and of a choice among them."""
    reads, factor, pole, nonzero, unsigned = zip(*shapes, strict=True)
    return _Dependence(any(reads), any(factor), any(pole), all(nonzero), all(unsigned))


def _combined(op: Op, args: list[_Dependence]) -> _Dependence:
    whole = _all_of(args)
    if op == "*":
        return whole
    if op == "/":
        above, below = args
        factor, pole = (
            above.may_be_factor or below.may_have_pole,
            above.may_have_pole or below.reads,
        )
        return _Dependence(whole.reads, factor, pole, above.nonzero, whole.unsigned)
    if op == "+" and whole.unsigned:  # nothing cancels, so one term that stays keeps the sum
        stays = any(arg.nonzero and not arg.may_be_factor for arg in args)
        nonzero = any(arg.nonzero for arg in args)
        return whole._replace(may_be_factor=whole.may_be_factor and not stays, nonzero=nonzero)
    if op == "if" and not args[0].reads:
        return _all_of(args[1:])
    row = OPERATORS[op]
    unsigned = row.image[0] >= 0 or (row.keeps_sign and whole.unsigned)
    return _Dependence(whole.reads, whole.reads, whole.reads, False, unsigned)
