"""A model without the parts that its parameter values switch off.

With `eps = 0`, `beta*I/N + eps` imports no cases, and `R -> I @ eps` is no relapse.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from scm_dsl._analysis.algebra.jacobian import simplified
from scm_dsl._expr.nodes import ZERO, Call, Expr, Number, Symbol, fold
from scm_dsl._expr.operators import TABLES, TESTS
from scm_dsl._expr.scalar import apply
from scm_dsl._model.flat import Event, FlatNetwork

_Part = tuple[Expr, float]
"""An expression, and its value if that is constant. Otherwise NaN."""


def specialised(network: FlatNetwork, start: Mapping[str, float]) -> FlatNetwork:
    """The same ODE at these values. It is `network` itself if nothing is switched off."""
    constants = {
        p.name: start[p.name] for p in network.parameters if p.name not in network.assigned
    }
    done: dict[Expr, _Part] = {}

    def visit(node: Expr, args: list[_Part]) -> _Part:
        if isinstance(node, Call):
            node, value = _call(node, args)
        else:
            value = node.value if isinstance(node, Number) else constants.get(node.name, math.nan)
        return ZERO if value == 0 else node, value

    def prune(expr: Expr) -> Expr:
        return fold(expr, visit, done)[0]

    def pruned_event(event: Event) -> Event:
        pairs = ((name, prune(value)) for name, value in event.assignments)
        return replace(event, assignments=tuple((n, v) for n, v in pairs if v != Symbol(n)))

    lets = []
    for let in network.lets:
        expr, constants[let.name] = fold(let.value, visit, done)
        lets.append(replace(let, value=expr))
    reactions = (replace(r, rate=prune(r.rate)) for r in network.reactions)
    result = replace(
        network,
        lets=tuple(lets),
        reactions=tuple(r for r in reactions if r.rate != ZERO),
        events=tuple(e for e in map(pruned_event, network.events) if e.assignments or e.stops),
    )
    return network if result == network else result


def _call(node: Call, args: list[_Part]) -> _Part:
    exprs, values = tuple(expr for expr, _ in args), [value for _, value in args]
    if node.op == "if" and not math.isnan(values[0]):
        return args[1] if values[0] else args[2]
    if node.op in TABLES:
        return Call(node.op, exprs), 0.0 if not any(values[2::2]) else math.nan
    value = apply(node.op, values)
    if node.op in TESTS and not math.isnan(value):
        return Number(value), value
    if exprs == node.args:
        return node, value
    expr = simplified(node.op, *exprs)
    return expr, expr.value if isinstance(expr, Number) else value
