"""The model's own part: source whose `describe_model()` gives its `ModelSpec`."""

from dataclasses import replace

from scm_dsl._codegen.deterministic import ode_formulas
from scm_dsl._codegen.draws import DrawLowering, observed
from scm_dsl._codegen.matrices import lowered_matrix
from scm_dsl._codegen.rendering import render
from scm_dsl._codegen.stochastic import kernel_formulas
from scm_dsl._codegen.tables import TableLowering
from scm_dsl._expr.nodes import ZERO, Call, Expr, Symbol, call, fold, walk
from scm_dsl._expr.zeros import Zeros
from scm_dsl._model.flat import Definition, Event, FlatNetwork, Reaction


def model_source(written: FlatNetwork) -> str:
    tables, draws = TableLowering(written), DrawLowering()
    network = _lowered(written, tables, draws)
    # Tables that only observations read come last, and runs do not stop at their times.
    acting_tables = len(tables.found)
    observations = {
        each.name: observed(tables.lower(each.value, each.line), each.line)
        for each in network.observations
    }
    order = tuple(each.name for each in written.initial_counts)
    return render(
        "model.py.j2",
        network=network,
        dimensions={each.name: each.labels for each in network.dimensions},
        shapes_of_arrays={each.name: each.dimensions for each in network.arrays},
        lets=_without_chains(network.lets),
        cut_off_by=_cut_off_by(written),
        two_way=[at for at, each in enumerate(written.reactions) if each.net],
        tables=tables.found,
        matrices=list(map(lowered_matrix, network.matrices)),
        draws=draws.found,
        drawn_parameters=written.drawn_parameters,
        initial_order=order if order != written.compartment_names else (),
        kernel=kernel_formulas(network, draws.found, observations),
        observations=observations,
        observed_tables=len(tables.found) - acting_tables,
        ode=ode_formulas(network),
    )


def _cut_off_by(network: FlatNetwork) -> list[tuple[str, ...]]:
    """For each reaction, the reactants that can run out without its rate falling away first."""
    lets = {let.name: let.value for let in network.lets if not _is_entry(let.value)}
    zeros, parts = Zeros(lets), set(walk(*lets.values(), *(r.rate for r in network.reactions)))

    def stops_dead(reaction: Reaction, name: str) -> bool:
        drained = name in dict(reaction.uses_up) and name not in dict(reaction.multipliers)
        guarded = drained and call(">", Symbol(name), ZERO) in parts
        return guarded or not zeros.vanishes(reaction.flux, name)

    return [
        tuple(name for name, _ in r.reactants if stops_dead(r, name)) for r in network.reactions
    ]


def _is_entry(value: Expr) -> bool:
    return isinstance(value, Call) and value.op == "entry"


def _lowered(network: FlatNetwork, tables: TableLowering, draws: DrawLowering) -> FlatNetwork:
    def defined(each: Definition) -> Definition:
        if not isinstance(each.value, Call):
            return each
        value = draws.lower(tables.lower(each.value, each.line), each.name, each.line)
        return replace(each, value=value)

    def lowered(at: int, event: Event) -> Event:
        line, condition = event.line, tables.lower(event.condition, event.line)
        if event.stops:
            condition = _running_out(condition, network)
        return replace(event, condition=condition).with_values(
            lambda value: draws.lower(tables.lower(value, line), f"event {at + 1}", line, at)
        )

    return replace(
        network,
        parameters=tuple(map(defined, network.parameters)),
        compartments=tuple(map(defined, network.compartments)),
        lets=tuple(map(defined, network.lets)),
        reactions=tuple(replace(r, rate=tables.lower(r.rate, r.line)) for r in network.reactions),
        events=tuple(lowered(at, event) for at, event in enumerate(network.events)),
    )


def _running_out(test: Expr, network: FlatNetwork) -> Expr:
    """`I == 0` as `I <= 0`, which is the same of counts, and which the ODE cannot step over."""
    counts = set(network.compartment_names)

    def adds_counts(node: Expr, args: list[bool]) -> bool:
        if isinstance(node, Call):
            return node.op == "+" and all(args)
        return isinstance(node, Symbol) and node.name in counts

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        if node.op == "==" and ZERO in args:
            other = args[args[0] == ZERO]
            if fold(network.expand(other), adds_counts):
                return call("<=", other, ZERO)
        return Call(node.op, tuple(args))

    return fold(test, visit)


def _without_chains(lets: tuple[Definition, ...]) -> tuple[Definition, ...]:
    """Lets are read by recursion, and the limit on depth does not count one that only renames."""
    renamed: dict[Expr, Expr] = {}
    for let in lets:
        if isinstance(let.value, Symbol):
            renamed[Symbol(let.name)] = renamed.get(let.value, let.value)
    return tuple(replace(let, value=renamed.get(Symbol(let.name), let.value)) for let in lets)
