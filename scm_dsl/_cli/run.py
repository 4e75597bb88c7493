"""`scm-dsl run`."""

from typing import Any

import click
from click.core import ParameterSource

from scm_dsl._cli import options
from scm_dsl._cli.options import PATH
from scm_dsl._runtime.methods import DEFAULT_METHOD, LOGGING_METHOD, method_named

_GRID_ONLY = ("step", "sweep", "grid", "keep", "incidence", "cumulative", "scheduler")


@click.command()
@options.model
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="A .csv, .csv.gz, .parquet or .nc file."
)
@options.method
@click.option(
    "--runs", type=click.IntRange(min=1), default=1, show_default=True, help="For each set."
)
@options.seed
@options.dt
@click.option("--rtol", type=float, help="The relative tolerance, for ode and adaptive tau.")
@click.option("--atol", type=float, help="The absolute tolerance, for ode.")
@options.start
@click.option(
    "--resume",
    type=PATH,
    metavar="FILE",
    help="Go on from the last output of the runs in a .parquet or .nc file.",
)
@options.until
@options.step
@options.settings
@click.option(
    "--sweep", type=PATH, metavar="FILE", help="A table with a row for each parameter set."
)
@click.option(
    "--grid",
    multiple=True,
    metavar="NAME=VALUES",
    help='Values to sweep in every combination: 0.2,0.3,0.5 or "0.2 to 0.5 step 0.1".',
)
@click.option("--paired", is_flag=True, help="Give run i of every set the same random numbers.")
@click.option(
    "--keep",
    multiple=True,
    metavar="NAME",
    help="A compartment, let or sum(ARRAY) to give. [default: every compartment]",
)
@click.option(
    "--incidence",
    multiple=True,
    metavar="REACTION",
    help="Add its firings since the output before.",
)
@click.option(
    "--cumulative", multiple=True, metavar="REACTION", help="Add its firings since the start."
)
@click.option("--summary", is_flag=True, help="Give the mean, sd and quantiles, not the paths.")
@click.option(
    "--quantiles", metavar="LIST", help="For --summary. [default: 0.05,0.25,0.5,0.75,0.95]"
)
@click.option("--pooled", is_flag=True, help="For --summary: take all sets together.")
@click.option(
    "--per-run", is_flag=True, help="Give each run's final state and peak, not the paths."
)
@click.option(
    "--events", is_flag=True, help="Give a row for every event, not for each output time."
)
@click.option("--plot", type=PATH, metavar="FILE", help="Also draw a .png, .svg or .pdf picture.")
@options.threads
@click.option("--scheduler", metavar="ADDRESS", help="Make the runs on this Dask cluster.")
@click.option(
    "--max-events",
    type=float,
    metavar="N",
    default=1e9,
    help="Stop if a run needs more events or steps. [default: 1e9]",
)
def run(**given: Any) -> None:
    """Simulate a model.

    With no -o, a terminal gets a short summary, and a pipe gets CSV. With -o -, both get CSV.
    """
    _refuse_clashes(given)
    source = click.get_current_context().get_parameter_source("method")
    if source is ParameterSource.DEFAULT:
        # The default is this very object, which leaves resumed runs their own method.
        given["method"] = LOGGING_METHOD if given["events"] else DEFAULT_METHOD
    from scm_dsl._cli.running import carry_out

    options.quieten_dask(given["scheduler"])
    carry_out(**given)


def _refuse_clashes(given: dict[str, Any]) -> None:
    """An option that would do nothing is refused, since its user expects something of it."""
    used = {name for name, value in given.items() if value is not False and value not in (None, ())}
    if len(used & {"summary", "per_run", "events"}) > 1:
        raise click.UsageError("give only one of --summary, --per-run and --events")
    for name in ("quantiles", "pooled"):
        if name in used and "summary" not in used:
            raise click.UsageError(f"--{name} goes with --summary")
    if "paired" in used and not used & {"sweep", "grid", "resume"}:
        raise click.UsageError("--paired pairs the sets of a sweep: give --sweep or --grid")
    if "events" in used and not method_named(given["method"]).event_log:
        raise click.UsageError("--events needs the method gillespie: the others have no events")
    for name in _GRID_ONLY:
        if name in used and "events" in used:
            raise click.UsageError(f"--{name} does not go with --events")
