"""Everything that the template says about one model, printed and ready."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from scm_dsl._codegen.deterministic import Deterministic, describe_deterministic
from scm_dsl._codegen.python import formula
from scm_dsl._codegen.stochastic import Stochastic, describe_stochastic
from scm_dsl._codegen.tables import Tables
from scm_dsl._core.network import Definition, Event, Network
from scm_dsl._core.zeros import Zeros


class PrintedEvent(NamedTuple):
    line: int
    assignments: dict[str, str]
    keyword: str
    condition: str


@dataclass(frozen=True)
class Sections:
    network: Network
    parameters: dict[str, str]
    compartments: dict[str, str]
    lets: dict[str, str]
    unbraked: list[tuple[str, ...]]
    events: list[PrintedEvent]
    tables: list[tuple[int, list[str]]]
    stochastic: Stochastic
    deterministic: Deterministic


def describe(written: Network) -> Sections:
    tables = Tables(written)
    network = _with_tables_lowered(written, tables)
    zeros = Zeros({let.name: let.value for let in written.lets})
    return Sections(
        network=network,
        parameters=_printed(network.parameters),
        compartments=_printed(network.compartments),
        lets=_printed(network.lets),
        unbraked=[
            tuple(name for name, _ in r.reactants if not zeros.vanishes(r.flux, name))
            for r in written.reactions
        ],
        events=list(map(_printed_event, network.events)),
        tables=[(line, list(map(formula, entries))) for line, entries in tables.found],
        stochastic=describe_stochastic(network),
        deterministic=describe_deterministic(network),
    )


def _with_tables_lowered(network: Network, tables: Tables) -> Network:
    def lowered(event: Event) -> Event:
        values = tuple((name, tables.lower(value, event.line)) for name, value in event.assignments)
        condition = tables.lower(event.condition, event.line)
        return replace(event, condition=condition, assignments=values)

    return replace(
        network,
        lets=tuple(replace(let, value=tables.lower(let.value, let.line)) for let in network.lets),
        reactions=tuple(replace(r, rate=tables.lower(r.rate, r.line)) for r in network.reactions),
        events=tuple(map(lowered, network.events)),
    )


def _printed(definitions: tuple[Definition, ...]) -> dict[str, str]:
    return {definition.name: formula(definition.value) for definition in definitions}


def _printed_event(event: Event) -> PrintedEvent:
    assignments = {name: formula(value) for name, value in event.assignments}
    keyword = "at" if event.timed else "when"
    return PrintedEvent(event.line, assignments, keyword, formula(event.condition))
