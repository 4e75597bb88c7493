"""A compact network's sums in the model's own syntax, for people to read."""

from dataclasses import replace

from scm_dsl._expr.arrays import (
    Dimension,
    Element,
    Formula,
    Index,
    Operation,
    Reduction,
    TableByLabel,
    element_name,
)
from scm_dsl._expr.nodes import Call, Expr, Number, Symbol, substitute
from scm_dsl._expr.printing import to_text
from scm_dsl._model.flat import FlatNetwork, stem
from scm_dsl._model.flatten import name_of
from scm_dsl._model.indexing import Indices, label

_REDUCTIONS = {"+": "sum", "*": "prod"}


def with_sums_spelt(network: FlatNetwork) -> FlatNetwork:
    """For show: a sum is one symbol, named like `sum(C[1,b]*I[b]/N[b] for b in age)`.

    The lets that make up the products are left out.
    """
    if not network.dense_sums:
        return network
    texts = {
        name_of(each.target, at): _spelt(formula, at)
        for each in network.dense_sums
        for formula, at in each.each({})
    }
    return replace(
        network,
        lets=tuple(
            replace(each, value=substitute(each.value, texts))
            for each in network.lets
            if " " not in stem(each.name)
        ),
        reactions=tuple(replace(r, rate=substitute(r.rate, texts)) for r in network.reactions),
    )


def _spelt(node: Formula, at: Indices) -> Expr:
    match node:
        case Index(name, dimension):
            known = name in at and dimension.numeric
            return Number(at[name]) if known else Symbol(_slot(node, dimension, at))
        case Element(variable, subscripts):
            slots = map(_slot, subscripts, variable.dimensions, [at] * len(subscripts))
            return Symbol(element_name(variable.name, slots))
        case Operation(op, args):
            return Call(op, tuple(_spelt(arg, at) for arg in args))
        case Reduction(op, _, Element(variable, (Index(name), *_))) if name.startswith("#"):
            return Symbol(f"{_REDUCTIONS.get(op, op)}({variable.name})")
        case Reduction(op, over, body):
            loop = ", ".join(f"{each.name} in {each.dimension.name}" for each in over.indices)
            test = "" if over.condition is None else f" if {to_text(_spelt(over.condition, at))}"
            return Symbol(
                f"{_REDUCTIONS.get(op, op)}({to_text(_spelt(body, at))} for {loop}{test})"
            )
        case TableByLabel(op, index):
            return Symbol(f"{op}(csv(..., {_slot(index, index.dimension, at)}))")
    return node


def _slot(node: Formula, axis: Dimension, at: Indices) -> str:
    if isinstance(node, Index):
        return label(node, at) if node.name in at else node.name
    return axis.label(node.value) if isinstance(node, Number) else to_text(_spelt(node, at))
