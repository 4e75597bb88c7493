"""An order of names and reactions that owes nothing to their spelling or their place in the file.

Wherever the search has a free choice it takes the first in this order, so renaming and reordering
do not change what it finds. The order comes from colour refinement: each node of the model's graph
is told apart by its neighbours, and then by default values. Spelling settles only what is left,
which is where the model is symmetric.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from scm_dsl._expr.nodes import TIME, Call, Expr, Number, Symbol, walk
from scm_dsl._expr.operators import COMMUTING
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import FlatNetwork, Reaction

_ROUNDS = 12
"""Nodes that look alike this far out are left to their values and spelling."""
_MAX_EDGES = 20_000
"""A larger graph is not refined: the search would stop at its own bounds."""

_Edge = tuple[Hashable, str, Hashable]


@dataclass(frozen=True)
class Order:
    rank: dict[str, int]
    """Of each compartment, parameter and let."""
    compartments: tuple[str, ...]
    reactions: tuple[Reaction, ...]


@lru_cache(maxsize=8)
def canonical_order(network: FlatNetwork) -> Order:
    kinds: dict[Hashable, str] = {TIME: "time"}
    for kind in ("compartments", "parameters", "lets"):
        kinds.update((Symbol(each.name), kind) for each in getattr(network, kind))
    names = [node.name for node in kinds if isinstance(node, Symbol)]
    edges = list(_edges(network))
    nodes = list(dict.fromkeys([*kinds, *(end for edge in edges for end in edge[::2])]))
    colours = _ranks([kinds.get(node) or _kind(node) for node in nodes])
    if len(edges) <= _MAX_EDGES:
        colours = _refine(nodes, edges, colours)
        values: dict[Hashable, str] = {
            Symbol(name): repr(value)
            for name, value in starting_values(network.at_mean_start).items()
        }
        marked = [(c, values.get(node, "")) for c, node in zip(colours, nodes, strict=True)]
        colours = _refine(nodes, edges, _ranks(marked))
    colour = dict(zip(nodes, colours, strict=True))
    names.sort(key=lambda name: (colour[Symbol(name)], name))
    rank = {name: at for at, name in enumerate(names)}
    reactions = sorted(
        network.reactions,
        key=lambda r: (colour[r], sorted((rank[name], k) for name, k in r.changes), r.name),
    )
    compartments = sorted(network.compartment_names, key=rank.__getitem__)
    return Order(rank, tuple(compartments), tuple(reactions))


def _kind(node: Hashable) -> str:
    if isinstance(node, Number):
        return repr(node.value)
    return node.op if isinstance(node, Call) else type(node).__name__


def _edges(network: FlatNetwork) -> Iterator[_Edge]:
    roots: list[Expr] = []
    for reaction in network.reactions:
        yield from ((reaction, f"from {k}", Symbol(name)) for name, k in reaction.reactants)
        yield from ((reaction, f"to {k}", Symbol(name)) for name, k in reaction.products)
        yield reaction, "flux", reaction.flux
        roots.append(reaction.flux)
    for let in network.lets:
        yield Symbol(let.name), "is", let.value
        roots.append(let.value)
    for event in network.events:
        yield from ((event, "sets", Symbol(name)) for name in event.targets)
    for node in walk(*roots):
        if isinstance(node, Call):
            for at, arg in enumerate(node.args):
                yield node, "" if node.op in COMMUTING else str(at), arg


def _refine(nodes: list[Hashable], edges: list[_Edge], colours: list[int]) -> list[int]:
    place = {node: at for at, node in enumerate(nodes)}
    links: list[list[tuple[int, int]]] = [[] for _ in nodes]
    for (source, _, target), label in zip(edges, _ranks([e[1] for e in edges]), strict=True):
        links[place[source]].append((2 * label, place[target]))
        links[place[target]].append((2 * label + 1, place[source]))
    for _ in range(_ROUNDS):
        around = [tuple(sorted((label, colours[at]) for label, at in each)) for each in links]
        refined = _ranks(list(zip(colours, around, strict=True)))
        if refined == colours:
            break
        colours = refined
    return colours


def _ranks(keys: Sequence[Any]) -> list[int]:
    rank = {key: at for at, key in enumerate(sorted(set(keys)))}
    return [rank[key] for key in keys]
