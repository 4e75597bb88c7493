"""The formulas that the stochastic kernels evaluate."""

from collections.abc import Mapping
from dataclasses import dataclass

from scm_dsl._codegen.constants import Constants
from scm_dsl._codegen.draws import NamedDraw
from scm_dsl._codegen.shapes import Node, tabulate
from scm_dsl._expr import python
from scm_dsl._expr.intervals import WINDOW_END, IntervalArithmetic
from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    fold,
    names_in,
    substitute,
    total,
    walk,
)
from scm_dsl._expr.operators import COMPARISONS
from scm_dsl._model.flat import FlatNetwork, Reaction

# Past either size, updating a few rates of one run beats computing every rate of eight.
_MOST_UNROLLED_REACTIONS = 160
_MOST_UNROLLED_OPERATIONS = 6000
_UNKNOWN_POWER = 4.0  # the degree that a variable exponent is taken to give: a steep Hill function
_HIGHEST_ORDER = 50.0  # past this, a leap's trial is the better guard


@dataclass(frozen=True)
class KernelFormulas:
    constants: dict[str, str]
    breakpoints: list[str]
    reads_time: bool
    clocked: list[int]
    orders: dict[str, float]
    unrolled: dict[str, python.Function]
    shapes: list[str]
    nodes: dict[str, Node]


def kernel_formulas(
    network: FlatNetwork, draws: Mapping[str, NamedDraw], observations: Mapping[str, NamedDraw]
) -> KernelFormulas:
    constants = Constants(network, {let.name: let.value for let in network.lets})
    bare = [constants.regroup(constants.expand(r.propensity)) for r in network.reactions]
    rates = list(map(_if_present, network.reactions, bare))
    tests = [constants.expand(event.condition) for event in network.events if not event.timed]
    reads_time = TIME in set(walk(*rates, *tests))
    in_events = [draw for draw in draws.values() if draw.event is not None]
    groups: dict[str, list[Expr]] = {
        "rate": rates,
        "test": [call("if", test, ONE, ZERO) for test in tests],
        "effect": [constants.expand(value) for e in network.events for value in e.values],
        "argument": [constants.expand(value) for each in in_events for value in each.arguments],
        **(_window_groups(rates, tests) if reads_time else {}),
    }
    groups = {name: list(map(constants.hoist, exprs)) for name, exprs in groups.items() if exprs}

    parts = walk(*(expr for exprs in groups.values() for expr in exprs))
    size = sum(len(node.args) - 1 or 1 for node in parts if isinstance(node, Call))
    large = len(rates) > _MOST_UNROLLED_REACTIONS or size > _MOST_UNROLLED_OPERATIONS
    large |= bool(network.matrices)  # only a table of nodes can hold a product

    clocked, midstep = _midstep_groups(tests, network) if reads_time else ([], {})
    groups |= {name: list(map(constants.hoist, exprs)) for name, exprs in midstep.items()}
    if observations:
        parts_read = (
            part
            for each in observations.values()
            for part in (call("if", each.allowed, ONE, ZERO), *each.arguments)
        )
        groups["observed"] = [constants.hoist(constants.expand(part)) for part in parts_read]
    results = {f"{g} {at}": expr for g, exprs in groups.items() for at, expr in enumerate(exprs)}
    shapes, nodes = tabulate(results, constants.symbol_for) if large else ([], {})
    labels: dict[Expr, str] = {
        **{constants.hoist(rate): r.name for r, rate in zip(network.reactions, bare, strict=True)},
        **{Symbol(name): name for name in (*network.compartment_names, TIME.name)},
    }
    labels |= {constants.hoisted(value): name for name, value in constants.varying_lets.items()}
    return KernelFormulas(
        constants={name: python.formula(value) for name, value in constants.found.items()},
        breakpoints=[python.formula(time) for time in _breakpoints([*rates, *tests], constants)],
        reads_time=reads_time,
        clocked=clocked,
        orders=_orders([*groups.get("rate", []), *groups.get("test", [])], network),
        unrolled={
            name: python.function(exprs, labels, "lanes")
            for name, exprs in ({} if large else groups).items()
        },
        shapes=[python.shape(*shape) for shape in shapes],
        nodes=nodes,
    )


def _if_present(reaction: Reaction, rate: Expr) -> Expr:
    tests = [call(">=", Symbol(name), Number(float(k))) for name, k in reaction.reactants]
    if not tests:
        return rate
    return call("if", call("and", *tests) if len(tests) > 1 else tests[0], rate, ZERO)


def _window_groups(rates: list[Expr], tests: list[Expr]) -> dict[str, list[Expr]]:
    intervals = IntervalArithmetic()
    bounds = list(map(intervals.of, rates))
    # A low bound under zero makes the kernel look closer, so that is how doubt is passed on.
    lows = [call("if", b.doubt, Number(-1e-300), b.low) if b.doubt else b.low for b in bounds]
    highs = [b.high if b.still else call("max", b.high, ZERO) for b in bounds]
    return {"bound": [*lows, *highs], "unsettled": [_unsettled(tests, intervals)] if tests else []}


def _unsettled(tests: list[Expr], intervals: IntervalArithmetic) -> Expr:
    """How many of the tests may turn within the window."""
    moving = (b for b in map(intervals.of, tests) if not b.still)
    return total([call("if", call("and", b.high, call("not", b.low)), ONE, ZERO) for b in moving])


def _midstep_groups(
    tests: list[Expr], network: FlatNetwork
) -> tuple[list[int], dict[str, list[Expr]]]:
    """Which tests hold a comparison on time, and the formulas that read them within a fixed step.

    Such a comparison reads the time and no count that flows, so it is known between steps too.
    """
    flowing = {name for reaction in network.reactions for name, _ in reaction.changes}
    on_time: list[Expr] = []

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        names = names_in(node) if node.op in COMPARISONS else ()
        if TIME.name in names and flowing.isdisjoint(names):
            on_time.append(node)
            return substitute(node, {TIME.name: WINDOW_END})
        return Call(node.op, tuple(args))

    done: dict[Expr, Expr] = {}
    within = [fold(test, visit, done) for test in tests]
    clocked = [at for at, test in enumerate(within) if WINDOW_END in set(walk(test))]
    groups: dict[str, list[Expr]] = {
        "midstep": [call("if", within[at], ONE, ZERO) for at in clocked],
        "turning": [_unsettled(on_time, IntervalArithmetic())],
    }
    return clocked, groups if clocked else {}


def _breakpoints(exprs: list[Expr], constants: Constants) -> list[Expr]:
    """The constants that `t` is compared with. Any other jump is found by bisection."""
    compared = (n.args for n in walk(*exprs) if isinstance(n, Call) and n.op in COMPARISONS)
    sides = (side for pair in compared if TIME in pair for side in pair)
    return list(dict.fromkeys(side for side in sides if constants.holds(side)))


def _orders(exprs: list[Expr], network: FlatNetwork) -> dict[str, float]:
    """For each count that is read, the highest degree of an expression that reads it."""
    counts = set(network.compartment_names)

    def degree(node: Expr, args: list[float]) -> float:
        match node:
            case Symbol(name):
                return float(name in counts)
            case Call("*" | "/"):
                return sum(args)
            case Call("^", (_, power)):
                return max(args) * (
                    abs(power.value) if isinstance(power, Number) else _UNKNOWN_POWER
                )
        return max(args, default=0.0)

    degrees: dict[Expr, float] = {}
    highest = {expr: fold(expr, degree, degrees) for expr in exprs}
    for node in reversed(list(walk(*exprs))):
        for arg in node.args if isinstance(node, Call) else ():
            highest[arg] = max(highest.get(arg, 0.0), highest[node])
    read = [name for name in network.compartment_names if Symbol(name) in highest]
    return {name: min(max(highest[Symbol(name)], 1.0), _HIGHEST_ORDER) for name in read}
