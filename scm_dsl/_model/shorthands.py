"""`volume` and `alias`: parameters that act on a model without standing in its formulas.

A volume `V` is the system size of van Kampen's expansion. The text gives concentrations `x = X/V`
and rates per volume, so a reaction that is written with the rate `a(x)` fires at `V*a(X/V)`.
An alias is a copy of a parameter, through which the model reads it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from scm_dsl._expr.nodes import ONE, Call, Expr, Number, Symbol, call, fold, product, substitute
from scm_dsl._model.flat import Definition, Event, FlatNetwork, Reaction, stem
from scm_dsl._model.flatten import in_order


def rate_powers(
    names: Iterable[str], multipliers: Iterable[tuple[str, int]], volumes: Mapping[str, str]
) -> Counter[str]:
    """The power of each size by which the written rate of a reaction among `names` is multiplied.

    A reaction takes place in the first of its compartments' volumes, in the order of `volumes`.
    """
    own = {volumes[stem(name)] for name in names if stem(name) in volumes}
    powers = Counter([next(size for size in volumes.values() if size in own)] if own else [])
    for name, k in multipliers:
        if stem(name) in volumes:
            powers[volumes[stem(name)]] -= k
    return powers


def spelt_out(
    network: FlatNetwork, volumes: Mapping[str, str], aliases: Mapping[str, str]
) -> FlatNetwork:
    """`volumes` has the size of each name that is in one, and `aliases` each alias's original."""
    if aliases:
        copies = {original: Symbol(alias) for alias, original in aliases.items()}
        kept = {each.name: each for each in network.parameters if each.name in aliases}
        network = _rewritten(network, lambda expr: substitute(expr, copies))
        network = replace(
            network, parameters=tuple(kept.get(p.name, p) for p in network.parameters)
        )
    if volumes:
        network = _in_amounts(network, volumes)
    names = tuple(dict.fromkeys([*volumes.values(), *aliases]))
    return replace(network, parameters=in_order(network.parameters), shorthands=names)


def as_written(network: FlatNetwork, values: Mapping[str, float] | None = None) -> FlatNetwork:
    """For formulas that people read: without each volume that is 1, or alias that is its original.

    It is the same model only at these `values`, which are overrides of the defaults.
    """
    given, idle = values or {}, dict[str, Expr]()
    for each in (p for p in network.parameters if p.name in network.shorthands):
        match each.value:
            case Number(default) if given.get(each.name, default) == 1:
                idle[each.name] = ONE
            case Symbol(original) if given.get(each.name) in (None, given.get(original)):
                idle[each.name] = each.value

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return idle.get(node.name, node) if isinstance(node, Symbol) else node
        if node.op == "/" and args[1] == ONE:
            return args[0]
        return product(args) if node.op == "*" else Call(node.op, tuple(args))

    return _rewritten(network, lambda expr: fold(expr, visit)) if idle else network


def _in_amounts(network: FlatNetwork, volumes: Mapping[str, str]) -> FlatNetwork:
    declared = (*network.compartments, *network.parameters, *network.lets)
    sizes = {x.name: Symbol(volumes[stem(x.name)]) for x in declared if stem(x.name) in volumes}
    levels = {name: call("/", Symbol(name), size) for name, size in sizes.items()}
    network = _rewritten(network, lambda expr: substitute(expr, levels))

    def amount(name: str, value: Expr) -> Expr:
        return product([value, sizes.get(name, ONE)])

    def defined(group: tuple[Definition, ...]) -> tuple[Definition, ...]:
        return tuple(replace(each, value=amount(each.name, each.value)) for each in group)

    def reaction(each: Reaction) -> Reaction:
        powers = rate_powers(dict(each.reactants + each.products), each.multipliers, volumes)
        return replace(each, rate=_scaled(each.rate, powers))

    def event(each: Event) -> Event:
        moves = (
            replace(x, count=_scaled(x.count, rate_powers(dict(x.changes), (), volumes)))
            for x in each.transfers
        )
        assignments = tuple((name, amount(name, value)) for name, value in each.assignments)
        return replace(each, assignments=assignments, transfers=tuple(moves))

    return replace(
        network,
        compartments=defined(network.compartments),
        parameters=defined(network.parameters),
        lets=defined(network.lets),
        reactions=tuple(map(reaction, network.reactions)),
        events=tuple(map(event, network.events)),
    )


def _scaled(expr: Expr, powers: Counter[str]) -> Expr:
    above, below = (list(map(Symbol, part.elements())) for part in (+powers, -powers))
    return call("/", product([expr, *above]), product(below)) if below else product([expr, *above])


def _rewritten(network: FlatNetwork, change: Callable[[Expr], Expr]) -> FlatNetwork:
    def defined(group: tuple[Definition, ...]) -> tuple[Definition, ...]:
        return tuple(replace(each, value=change(each.value)) for each in group)

    def event(each: Event) -> Event:
        if repeat := each.repeat:
            until = repeat.until and change(repeat.until)
            repeat = replace(repeat, period=change(repeat.period), until=until)
        return replace(each.with_values(change), condition=change(each.condition), repeat=repeat)

    return replace(
        network,
        compartments=defined(network.compartments),
        parameters=defined(network.parameters),
        lets=defined(network.lets),
        reactions=tuple(replace(each, rate=change(each.rate)) for each in network.reactions),
        observations=defined(network.observations),
        events=tuple(map(event, network.events)),
    )
