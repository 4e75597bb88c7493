"""The formulas that the ODE solver evaluates."""

from collections.abc import Collection
from dataclasses import dataclass

from scm_dsl._codegen.switches import softened
from scm_dsl._expr import python
from scm_dsl._expr.differentiate import gradients
from scm_dsl._expr.intervals import IntervalArithmetic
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
    walk,
)
from scm_dsl._expr.operators import COMPARISONS, ROUNDINGS, TESTS
from scm_dsl._model.flat import FlatNetwork

_LONG_SUM = 6  # terms; in a shorter one, sharing saves too little to matter


@dataclass(frozen=True)
class OdeFormulas:
    functions: dict[str, python.Function]  # by their fields in a `ModelSpec`
    jacobian_places: list[tuple[int, int]]
    equalities: list[int]


def ode_formulas(network: FlatNetwork) -> OdeFormulas:
    flowing = {name for reaction in network.reactions for name, _ in reaction.changes}
    done: dict[Expr, Expr] = {}
    sharp = [_sharing_quotients(network.expand(each.flux), done) for each in network.reactions]
    fluxes, switches = softened(sharp, flowing)
    triggers = [(e.line, network.expand(e.condition)) for e in network.events if not e.timed]
    column = {name: at for at, name in enumerate(network.compartment_names)}
    labels: dict[Expr, str] = {network.expand(Symbol(let.name)): let.name for let in network.lets}
    labels |= {Symbol(name): name for name in column}
    named = {flux: r.name for flux, r in zip(fluxes, network.reactions, strict=True)} | labels

    found = gradients(fluxes, column)
    jacobian = {
        (reaction, column[name]): derivative
        for reaction, gradient in enumerate(found or [])
        for name, derivative in gradient.items()
    }
    jumps, forcings = _functions_of_time([*sharp, *(test for _, test in triggers)], column)
    functions = {"fluxes": python.function(fluxes, named, "numpy")}
    if found is not None:
        functions["jacobian"] = python.function(list(jacobian.values()), labels, "numpy")
    if switches:
        functions["switches"] = python.function(switches, labels, "numpy")
    functions |= {
        k: _bounds(exprs) for k, exprs in (("jumps", jumps), ("forcings", forcings)) if exprs
    }
    equalities = [line for line, test in triggers if _tests_equality(test, flowing)]
    return OdeFormulas(functions, list(jacobian), equalities)


def _sharing_quotients(flux: Expr, done: dict[Expr, Expr]) -> Expr:
    """In a long sum, `C[a, b]*I[b]/N[b]` becomes `C[a, b]*(I[b]/N[b])`, which other sums share.

    That changes the rounding, so it looks only through products, and never into a test or a floor.
    """

    def regrouped(term: Expr) -> Expr:
        match term:
            case Call("/", (Call("*", (Symbol() | Number() as weight, count)), size)):
                return call("*", weight, call("/", count, size))
        return term

    if not isinstance(flux, Call) or flux in done:
        return done.get(flux, flux)
    done[flux] = flux
    if flux.op == "*":
        done[flux] = Call("*", tuple(_sharing_quotients(each, done) for each in flux.args))
    elif flux.op == "+" and len(flux.args) >= _LONG_SUM:
        done[flux] = Call("+", tuple(map(regrouped, flux.args)))
    return done[flux]


def _functions_of_time(exprs: list[Expr], counts: Collection[str]) -> tuple[list[Expr], list[Expr]]:
    """Of the parts that read the time and no count: those that jump, and the largest ones."""
    jumps: list[Expr] = []
    largest: list[Expr] = []

    def visit(node: Expr, args: list[set[str]]) -> set[str]:
        if not isinstance(node, Call):
            name = node.name if isinstance(node, Symbol) else ""
            return {"time"} if node == TIME else {"count"} if name in counts else set()
        reads = set[str]().union(*args)
        if reads == {"time"} and node.op in COMPARISONS | ROUNDINGS:
            jumps.append(call("if", node, ONE, ZERO) if node.op in TESTS else node)
        timed = [arg for arg, kinds in zip(node.args, args, strict=True) if kinds == {"time"}]
        if "count" in reads:
            together = node.op in ("+", "*") and len(timed) > 1
            largest.extend([Call(node.op, tuple(timed))] if together else timed)
        return reads

    done: dict[Expr, set[str]] = {}
    largest += [expr for expr in exprs if fold(expr, visit, done) == {"time"}]
    numbers = [part for part in largest if isinstance(part, Call) and part.op not in TESTS]
    return jumps, list(dict.fromkeys(numbers))


def _bounds(exprs: list[Expr]) -> python.Function:
    bounds = map(IntervalArithmetic().of, exprs)
    return python.function([end for each in bounds for end in (each.low, each.high)], {}, "numpy")


def _tests_equality(test: Expr, flowing: set[str]) -> bool:
    return any(
        isinstance(node, Call) and node.op == "==" and not flowing.isdisjoint(names_in(node))
        for node in walk(test)
    )
