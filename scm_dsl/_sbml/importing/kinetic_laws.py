"""SBML's reactions and rate rules as our reactions: directions split, rates per individual.

A kinetic law is a net rate in total. `_directions` splits it into forward and back, and `_rate`
divides each by its reactants. Either is done only where the law's form leaves no doubt.
"""

from collections import Counter
from math import factorial
from typing import Any

from scm_dsl._expr.nodes import ZERO, Call, Expr, Number, Symbol, call, product, substitute, total
from scm_dsl._expr.products import cancelled, factors, quotient
from scm_dsl._expr.scalar import value_of
from scm_dsl._language.limits import ORDER
from scm_dsl._sbml import annotations
from scm_dsl._sbml.importing.draft import ImportedReaction, Rate, Side
from scm_dsl._sbml.importing.from_mathml import LARGEST_FACTORIAL
from scm_dsl._sbml.importing.quantities import Quantities
from scm_dsl._sbml.importing.remarks import names_in_the_file
from scm_dsl._sbml.importing.signs import Signs
from scm_dsl._sbml.importing.stoichiometry import ImportedSides, read_sides


def read_reactions(quantities: Quantities, signs: Signs) -> list[ImportedReaction]:
    reader, lines = _ReactionReader(quantities, signs), []
    for reaction in quantities.model.getListOfReactions():
        with quantities.remarks.reading(reaction):
            lines += reader.read(reaction)
    for name, rate in quantities.ruled_rates():
        flow: list[Rate] = [("net", rate.value or ZERO)]
        lines.append(ImportedReaction(rate.name, Counter(), Counter([name]), flow))
    return lines


class _ReactionReader:
    def __init__(self, quantities: Quantities, signs: Signs) -> None:
        self._quantities, self._zeros, self._signs = quantities, signs.zeros, signs.at_defaults
        self._is_export = annotations.find(quantities.model, annotations.TIMES) is not None

    def read(self, reaction: Any) -> list[ImportedReaction]:
        label, sides = (
            self._quantities.name(reaction.getId()),
            read_sides(reaction, self._quantities),
        )
        comments = [*names_in_the_file(reaction, label), *sides.comments]
        line = ImportedReaction(label, sides.left, sides.right, [], comments)
        if (law := self._quantities.laws.get(reaction.getId())) is None:
            return [line]  # refused already
        if sides.apart or sides.firings > 1:
            return self._flows(line, sides, law)
        for name in line.left & line.right:
            spare = Counter({name: self._spare(law, name, line)})
            line.left, line.right = line.left - spare, line.right - spare
        if line.left or line.right:
            line.rates = self._rates(reaction, law, line)
        return [line]

    def _rates(self, reaction: Any, law: Expr, line: ImportedReaction) -> list[Rate]:
        backwards = value_of(law, self._quantities.defaults) < 0
        if not backwards and (not reaction.getReversible() or self._is_forward(law, line.left)):
            paired = annotations.find(reaction, annotations.COMBINATIONS) is not None
            return [self._rate(law, line.left, line.right, paired=paired)]
        if reaction.getReversible() and (halves := self._directions(law, line)):
            forward, back = halves
            return [
                self._rate(forward, line.left, line.right),
                self._rate(back, line.right, line.left),
            ]
        line.comments.append("a net rate, with no plain forward and backward parts")
        return [("net", law)]

    def _flows(
        self, line: ImportedReaction, sides: ImportedSides, law: Expr
    ) -> list[ImportedReaction]:
        """The lines for a reaction whose stoichiometry is not whole."""
        lines, rate = [], Symbol(line.label) if sides.apart else law
        if sides.firings > 1:
            line.comments.append(f"{sides.firings} of SBML's firings as one, for whole numbers")
        if line.left or line.right:
            divisor: list[Expr] = [Number(float(sides.firings))] * (sides.firings > 1)
            above, below = factors(rate)
            line.rates = [("net", quotient(above, below + divisor))]
            lines.append(line)
        for name, sign, number in sides.apart:
            label, one = self._quantities.namer.fresh(f"{line.label}_{name}"), Counter([name])
            left, right = (Counter[str](), one) if sign > 0 else (one, Counter[str]())
            comment = f"what {line.label} does to {name}, which is not a fixed whole number"
            flow = product([number, rate])
            lines.append(ImportedReaction(label, left, right, [("net", flow)], [comment]))
        return lines

    def _spare(self, law: Expr, name: str, line: ImportedReaction) -> int:
        """How many to take off both sides, since the law goes on without them.

        Ours needs all its reactants present. SBML's needs those that it gives back only if its law
        says so.
        """
        needed, returned = line.left[name], line.right[name]
        if not self._zeros.vanishes(law, name):
            return min(needed, returned)
        one_short = substitute(law, {name: Number(needed - 1.0)})
        if self._is_export or self._zeros.is_zero(one_short):
            return 0
        return min(needed - 1, returned)

    def _is_forward(self, law: Expr, reactants: Side) -> bool:
        """Whether the law is never negative, given that counts are whole: `P*(P - 1)` is not."""
        above, below = factors(law)
        for name, count in reactants.items():
            for taken in range(1, min(count, ORDER)):
                opposite = call("+", Number(float(taken)), call("neg", Symbol(name)))
                above = [f for f in above if not self._signs.is_zero(call("+", f, opposite))]
        return self._signs.never_negative(quotient(above, below))

    def _directions(self, law: Expr, line: ImportedReaction) -> tuple[Expr, Expr] | None:
        """The forward and backward rates, if the law is plainly one less the other."""
        lost, gained = line.left - line.right, line.right - line.left
        above, below = factors(self._zeros.opened(law))
        signed = [each for each in (*above, *below) if not self._signs.never_negative(each)]
        if len(signed) != 1 or signed[0] not in above:
            return None
        at = above.index(signed[0])
        # `r*X*(1 - X/K)` could be births less deaths, or births that slow down.
        shared = quotient(above[:at] + above[at + 1 :], [])
        if any(self._zeros.vanishes(shared, name) for name in (*lost, *gained)):
            return None
        terms = self._terms(signed[0])
        if not all(terms) or not all(map(self._signs.never_negative, terms[0] + terms[1])):
            return None
        forward, back = (
            cancelled(
                quotient([*above[:at], total(part), *above[at + 1 :]], below),
                self._quantities.sizes,
            )
            for part in terms
        )
        plain = all(self._zeros.vanishes(forward, name) for name in line.left)
        plain &= all(self._zeros.vanishes(back, name) for name in line.right)
        plain &= not any(
            self._zeros.vanishes(back, name) for name in lost if name not in line.right
        )
        return (forward, back) if plain else None

    def _terms(self, expr: Expr) -> tuple[list[Expr], list[Expr]]:
        """What a sum adds, and what it takes away."""
        inner = self._zeros.opened(expr)
        if not isinstance(inner, Call) or self._signs.never_negative(expr):
            return [expr], []
        if inner.op == "neg":
            taken, added = self._terms(inner.args[0])
            return added, taken
        if inner.op == "+":
            parts = [self._terms(arg) for arg in inner.args]
            return [t for p in parts for t in p[0]], [t for p in parts for t in p[1]]
        above, below = factors(inner)
        match above[0]:  # `-k*B` and `-3*B`
            case Call("neg", (first,)):
                return [], [quotient([first, *above[1:]], below)]
            case Number(value) if value < 0:
                return [], [quotient([Number(-value), *above[1:]], below)]
        return [expr], []

    def _rate(self, law: Expr, left: Side, right: Side, *, paired: bool = False) -> Rate:
        """The rate per individual, if the law is plainly that times its reactants.

        `paired` says that `A^2/2` in the law stands for the number of pairs.
        """
        rate: Expr | None = law
        for name, count in left.items():
            rate = rate and _per_individual(rate, name, count, paired=paired)
        if rate is None:
            return "total", _counting_pairs(law, left) if paired else law
        doubtful = any(
            self._zeros.vanishes(rate, name)
            or (name in right and name in self._quantities.reads(rate))
            for name in left
        )
        return "each" if doubtful else "", rate


def _per_individual(law: Expr, name: str, count: int, *, paired: bool) -> Expr | None:
    if count == 1:
        return _divided(law, Symbol(name))
    above, below = factors(law)
    power, orderings = _power(name, count), Number(float(factorial(min(count, LARGEST_FACTORIAL))))
    if not (paired and power in above and orderings in below):
        return None
    above.remove(power)
    below.remove(orderings)
    return quotient(above, below)


def _divided(expr: Expr, count: Symbol) -> Expr | None:
    """Without one factor of the count, if it has one. In a sum or an `if`, each term must."""
    above, below = factors(expr)
    if count in above:
        del above[len(above) - 1 - above[::-1].index(count)]
        return quotient(above, below)
    for at, factor in enumerate(above):
        if isinstance(factor, Call) and factor.op in ("+", "neg", "if"):
            test, terms = factor.args[: factor.op == "if"], factor.args[factor.op == "if" :]
            parts = [part for x in terms if (part := x if x == ZERO else _divided(x, count))]
            if len(parts) == len(terms):
                inner = call(factor.op, *test, *parts)
                return quotient([*above[:at], inner, *above[at + 1 :]], below)
    return None


def _power(name: str, count: int) -> Expr:
    return Symbol(name) if count == 1 else call("^", Symbol(name), Number(float(count)))


def _counting_pairs(law: Expr, reactants: Side) -> Expr:
    above, below = factors(law)
    for name, count in reactants.items():
        if 1 < count <= ORDER and _power(name, count) in above:
            above.remove(_power(name, count))
            above += (total([Symbol(name), Number(0.0 - taken)]) for taken in range(count))
    return quotient(above, below)
