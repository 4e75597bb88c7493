"""Taking out of a kernel's loop all that no run changes."""

from collections import defaultdict

from scm_dsl._expr.nodes import (
    ONE,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    fold,
    product,
    substitute,
)
from scm_dsl._expr.operators import TESTS
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.products import quotient
from scm_dsl._model.flat import FlatNetwork, stem

_MOST_FACTORS = 32  # a longer product is left as it is, since shared parts can make it huge
_LONGEST_NAME = 60  # characters of a constant's text that still read well as its name


class Constants:
    """Parameters that no event sets are constant, and so are totals that nothing changes."""

    def __init__(self, network: FlatNetwork, lets: dict[str, Expr]) -> None:
        self._counts = set(network.compartment_names)
        self._assigned = {name for event in network.events for name, _ in event.assignments}
        self._fixed = {p.name for p in network.parameters} - network.assigned
        self._matrices = {each.name for each in network.matrices}
        self._changes: dict[str, list[tuple[int, int]]] = defaultdict(list)
        transfers = (each for event in network.events for each in event.transfers)
        for index, reaction in enumerate((*network.reactions, *transfers)):
            for name, change in reaction.changes:
                self._changes[name].append((index, change))
        self._verdicts: dict[Expr, bool] = {}
        self._regrouped: dict[Expr, Expr] = {}
        self._hoisted: dict[Expr, Expr] = {}
        self._names: dict[Expr, str] = {}
        self.found: dict[str, Expr] = {}
        """Each constant that a kernel reads, by a name that is its own text where that is short."""
        self.varying_lets: dict[str, Expr] = {}
        for name, value in lets.items():
            if self.holds(value := self.expand(value)):
                self._fixed.add(name)
            else:
                self.varying_lets[name] = value

    def expand(self, expr: Expr) -> Expr:
        """Write out the lets that vary."""
        return substitute(expr, self.varying_lets)

    def holds(self, expr: Expr) -> bool:
        """Whether the expression is constant along every stochastic path."""

        def visit(node: Expr, args: list[bool]) -> bool:
            if isinstance(node, Symbol):
                fixed = node.name in self._fixed or stem(node.name) in self._matrices
                return fixed or self._is_conserved(node)
            return all(args) or (
                isinstance(node, Call) and node.op == "+" and self._is_conserved(node)
            )

        return fold(expr, visit, self._verdicts)

    def _is_conserved(self, total: Expr) -> bool:
        net: dict[int, float] = defaultdict(float)
        terms = [(1.0, total)]
        for _ in range(4 * len(self._counts) + 8):
            if not terms:
                return not any(net.values())
            match terms.pop():
                case weight, Symbol(name) if name in self._counts and name not in self._assigned:
                    for reaction, change in self._changes[name]:
                        net[reaction] += weight * change
                case weight, Call("+", args):
                    terms += [(weight, arg) for arg in args]
                case weight, Call("neg", (arg,)):
                    terms.append((-weight, arg))
                case weight, Call("*", (Number(factor), arg) | (arg, Number(factor))):
                    terms.append((weight * factor, arg))
                case _:
                    return False
        return False

    def regroup(self, rate: Expr) -> Expr:
        """Gather each product's constant factors: `beta*I/N*S` becomes `(beta/N)*I*S`.

        That changes the rounding, so it stops at anything that could make a last digit matter:
        a difference, a test, or a function.
        """
        if not isinstance(rate, Call) or self.holds(rate):
            return rate
        if rate not in self._regrouped:
            result: Expr = rate
            if rate.op in ("*", "/"):
                result = self._regroup_product(rate)
            elif rate.op == "+" and not any(self._may_cancel(term) for term in rate.args):
                result = Call("+", tuple(map(self.regroup, rate.args)))
            self._regrouped[rate] = result
        return self._regrouped[rate]

    def _may_cancel(self, term: Expr) -> bool:
        return self.holds(term) or (isinstance(term, Call) and term.op == "neg")

    def _regroup_product(self, rate: Call) -> Expr:
        above: list[Expr] = []
        below: list[Expr] = []
        pending: list[Expr] = [rate]
        while pending:
            node = pending.pop()
            if not isinstance(node, Call) or node.op not in ("*", "/"):
                above.append(node)
            elif len(above) + len(pending) > _MOST_FACTORS:
                return rate
            elif node.op == "*":
                pending += reversed(node.args)
            else:
                pending.append(node.args[0])
                below.append(node.args[1])
        fixed = quotient([f for f in above if self.holds(f)], [f for f in below if self.holds(f)])
        above = [self.regroup(factor) for factor in above if not self.holds(factor)]
        below = [factor for factor in below if not self.holds(factor)]
        # A quotient such as I/N is kept whole, since other rates are likely to share it.
        return product([fixed, quotient(above, below)] if below else [fixed, *above])

    def hoist(self, expr: Expr) -> Expr:
        """Replace each largest constant part by its name."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            if not isinstance(node, Call) or self.holds(node):
                return node
            return Call(node.op, tuple(map(self._named, node.args, args)))

        return self._named(expr, fold(expr, visit, self._hoisted))

    def hoisted(self, expr: Expr) -> Expr:
        """What `hoist` made of a part of some expression, if it met that part."""
        return self._hoisted.get(self._regrouped.get(expr, expr), expr)

    def _named(self, original: Expr, hoisted: Expr) -> Expr:
        match original:
            case Number() | Call("neg", (Number(),)):
                return original
            case Symbol(name) if name in self._counts:
                return original
            case _ if not self.holds(original):
                return hoisted
            case Call(op) if op in TESTS:
                return call("!=", self.symbol_for(call("if", original, ONE, ZERO)), ZERO)
        return self.symbol_for(original)

    def symbol_for(self, constant: Expr) -> Symbol:
        if constant not in self._names:
            name = constant.name if isinstance(constant, Symbol) else to_text(constant)
            # A number that prints as a word, such as inf, might meet one of the model's names.
            unfit = len(name) > _LONGEST_NAME or name in self.found or name.isidentifier()
            if unfit and not isinstance(constant, Symbol):
                name = f"constant {len(self.found)}"
            self._names[constant], self.found[name] = name, constant
        return Symbol(self._names[constant])
