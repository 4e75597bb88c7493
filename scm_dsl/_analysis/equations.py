"""The propensities and the ODEs, including the stop that a reaction makes at an empty reactant."""

from collections.abc import Collection, Sequence

from scm_dsl._analysis.algebra.tidy import add, fraction, number, scaled
from scm_dsl._analysis.records import ConservationLaw
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Symbol, call, fold, names_in, walk
from scm_dsl._expr.operators import KEEP_ZERO, SMOOTH
from scm_dsl._expr.products import signed_factors
from scm_dsl._expr.zeros import Zeros
from scm_dsl._model.flat import FlatNetwork, Reaction


class RateEquations:
    def __init__(self, network: FlatNetwork) -> None:
        self._network = network
        self._zeros = Zeros({let.name: let.value for let in network.lets})
        self._place = {name: at for at, name in enumerate(network.compartment_names)}

    def propensities(self) -> tuple[tuple[str, Expr], ...]:
        return tuple((r.name, self.tidy(r.propensity)) for r in self._network.reactions)

    def odes(self) -> tuple[tuple[str, Expr], ...]:
        terms: dict[str, list[Expr]] = {name: [] for name in self._place}
        for reaction in self._network.reactions:
            flux = self.tidy(reaction.flux)
            flux = flux if self._network.signed else self.gated(reaction, flux)
            for name, change in reaction.changes:
                terms[name].append(scaled(change, flux))
        return tuple((name, add(each)) for name, each in terms.items())

    def gated(self, reaction: Reaction, formula: Expr) -> Expr:
        """Its formula, with the test that stops it in the ODE if it would not stop by itself."""
        return only_if([call(">", Symbol(n), ZERO) for n in self.unheeded(reaction)], formula)

    def unheeded(self, reaction: Reaction) -> list[str]:
        """The reactants without which its formula would still be positive."""
        counted = dict(reaction.multipliers)
        return [
            name
            for name, _ in (() if reaction.net else reaction.reactants)
            if name not in counted and not self._zeros.vanishes(reaction.flux, name)
        ]

    def tidy(self, expr: Expr) -> Expr:
        """A product in the usual order: constants, and then counts as they were declared."""
        negative, above, below = signed_factors(expr)
        above.sort(key=lambda f: min((self._place.get(n, -1) for n in names_in(f)), default=-1))
        return fraction([number(-1) if negative else ONE, *above], below)


def only_if(tests: Sequence[Expr], value: Expr) -> Expr:
    if not tests:
        return value
    return call("if", tests[0] if len(tests) == 1 else call("and", *tests), value, ZERO)


def cancelled(
    network: FlatNetwork, reaction: Reaction, laws: Sequence[ConservationLaw]
) -> list[str]:
    """The reactants that a denominator offsets: `X/(X + Y)` does not fade as both run out."""
    flux = network.expand(reaction.flux)
    totals = [{n for n, _ in law.coefficients} for law in laws if law.is_sum]
    bottoms = [node.args[1] for node in walk(flux) if isinstance(node, Call) and node.op == "/"]
    bottoms += [
        node.args[0]
        for node in walk(flux)
        if isinstance(node, Call) and node.op == "^" and _constant(node.args[1]) < 0
    ]
    found: set[str] = set()
    for bottom in bottoms:
        scarce = names_in(bottom).intersection(network.compartment_names)
        can_empty = _order(bottom, scarce) > 0 and not any(total <= scarce for total in totals)
        if can_empty and _order(flux, scarce) <= 0:
            found |= scarce
    return [name for name, _ in reaction.reactants if name in found and not reaction.net]


def _constant(exponent: Expr) -> float:
    """An exponent's value if it is a number, and otherwise 1 with its sign."""
    negative, above, below = signed_factors(exponent)
    size = above[0].value if len(above) == 1 and isinstance(above[0], Number) and not below else 1
    return -size if negative else size


def _order(expr: Expr, scarce: Collection[str]) -> float:
    """The power of ε with which the expression shrinks if the scarce counts are scaled by ε."""

    def visit(node: Expr, args: list[float]) -> float:
        match node:
            case Symbol(name):
                return float(name in scarce)
            case Call("+" | "neg" | "max" | "abs"):
                return min(args)
            case Call("*"):
                return sum(args)
            case Call("/"):
                return args[0] - args[1]
            case Call("^", (_, exponent)):
                return args[0] * _constant(exponent)
            case Call("sqrt"):
                return args[0] / 2
            case Call(op) if op in SMOOTH & KEEP_ZERO:  # near 0, tanh(x) is x
                return max(args[0], 0.0)
        return 0.0

    return fold(expr, visit)
