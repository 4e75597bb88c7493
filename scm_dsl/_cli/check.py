"""`scm-dsl check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from scm_dsl._cli import options

if TYPE_CHECKING:
    from scm_dsl._core.network import Network


@click.command()
@options.model
def check(path: Path) -> None:
    """Report every mistake in a model, or print what each reaction fires at."""
    click.echo("\n".join(_summary(options.load_model(path)._network)))


def _summary(network: "Network") -> Iterator[str]:
    from scm_dsl._core.expr import Expr
    from scm_dsl._core.printing import to_text
    from scm_dsl._core.products import gathered
    from scm_dsl._core.wording import counted

    free_pi = all(
        each.name != "pi" for each in (*network.parameters, *network.compartments, *network.lets)
    )

    def text(expr: Expr) -> str:
        return to_text(expr, pi=free_pi)

    sizes = {
        "compartment": network.compartments,
        "parameter": network.parameters,
        "reaction": network.reactions,
        "event": network.events,
    }
    yield f"{network.name}: " + ", ".join(counted(len(v), k) for k, v in sizes.items() if v)
    order = {name: at for at, name in enumerate(network.compartment_names)}
    rows = [
        (each.name, each.equation.replace("->", "<->"), f"flows at {text(each.flux)}, net")
        if each.net
        else (each.name, each.equation, f"fires at {text(gathered(each.propensity, order))}")
        for each in network.reactions
    ]
    widths = [min(40, max((len(row[at]) for row in rows), default=0)) for at in (0, 1)]
    reactions = [f"{name:{widths[0]}}  {sides:{widths[1]}}  {rate}" for name, sides, rate in rows]
    lets = [f"let {let.name} = {text(let.value)}" for let in network.lets]
    events = [
        f"{'at' if event.timed else 'when'} {text(event.condition)}: "
        + ", ".join(f"{name} = {text(value)}" for name, value in event.assignments)
        for event in network.events
    ]
    for block in filter(None, (reactions, lets, events)):
        yield ""
        yield from (f"  {line}" for line in block)
