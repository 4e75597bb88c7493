"""`scm-dsl verify`."""

import re
from pathlib import Path

import click

from scm_dsl._cli import options

_STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}
_FILE = click.Path(path_type=Path)
_COUNT = click.IntRange(min=1)


@click.command()
@options.model
@click.option(
    "--data",
    type=_FILE,
    metavar="FILE",
    help="Trajectories to judge: CSV or Parquet, or - for standard input.",
)
@click.option("--simulator", metavar="MODULE:FUNCTION", help="A Python function to judge.")
@click.option("--events", is_flag=True, help="The rows are every event, not samples on a grid.")
@click.option(
    "--method",
    type=options.METHOD,
    help="What the simulator claims to be. [default: gillespie]",
)
@click.option("--dt", type=float, help="The simulator's step, if it is fixed.")
@click.option("--rtol", type=float, help="An adaptive ODE solver's tolerance. [default: 0.001]")
@click.option("--order", type=_COUNT, help="The order that a fixed-step ODE solver claims.")
@click.option(
    "--column",
    "--columns",
    "columns",
    multiple=True,
    metavar="NAME=MEANING",
    help="What a column holds, as in Infected=I or 'new=incidence(infection)'.",
)
@click.option("--scale", type=float, help="The values are proportions of this many.")
@click.option("--mean-of", type=_COUNT, help="Each path is the mean of this many runs.")
@click.option(
    "--from-data",
    multiple=True,
    metavar="NAME",
    help="Take a parameter from each run's data; or with init, its start.",
)
@click.option("--runs", type=_COUNT, help="[default: enough to see about 1%]")
@options.seed
@options.start
@options.until
@options.step
@options.settings
@click.option(
    "--alpha",
    type=float,
    default=0.001,
    show_default=True,
    help="The most that the chance may be that a correct simulator fails.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@click.option("--report", "page", type=_FILE, metavar="FILE", help="Also write an HTML page.")
def verify(
    path: Path,
    data: Path | None,
    simulator: str | None,
    events: bool,
    method: str | None,
    dt: float | None,
    rtol: float | None,
    order: int | None,
    columns: tuple[str, ...],
    scale: float | None,
    mean_of: int | None,
    from_data: tuple[str, ...],
    runs: int | None,
    seed: int | None,
    start: float | str | None,
    until: float | None,
    step: float | None,
    settings: tuple[str, ...],
    alpha: float,
    as_json: bool,
    page: Path | None,
) -> None:
    """Test a simulator against the model: the generated one, a function, or saved output.

    Exit status: 0 passed, 1 failed, 2 bad input, 3 inconclusive.
    """
    if data and simulator:
        raise click.UsageError("give --data or --simulator, not both")
    if data and (runs, until, step) != (None, None, None):
        raise click.UsageError(
            "--runs, --until and --step do not apply to --data, which is judged whole"
        )
    if page and page.resolve() in {each.resolve() for each in (path, data) if each}:
        raise click.UsageError(f"--report would overwrite {page}")

    import json
    import sys
    from contextlib import redirect_stdout

    from scm_dsl._api.verify import verify as judge
    from scm_dsl._io.files import require_place, write_text
    from scm_dsl._io.trajectories import find_simulator

    if page:
        require_place(page)
    model = options.load_model(path)
    params, init = options.overrides(model, settings)
    saved = sys.stdin.buffer if data == Path("-") else data
    with redirect_stdout(sys.stderr):  # what a user's simulator prints is no part of the result
        report = judge(
            model,
            find_simulator(simulator) if simulator else saved,
            method=method,
            dt=dt,
            runs=runs,
            seed=seed,
            times=options.output_times(model, until, step, start),
            params=params,
            init=init,
            alpha=alpha,
            events=events,
            rtol=rtol,
            columns=options.by_name("--column", "MEANING", _each(columns)),
            scale=scale,
            mean_of=mean_of,
            from_data=_each(from_data),
            order=order,
            start=start,
        )
    click.echo(json.dumps(report.to_dict(), indent=2, ensure_ascii=False) if as_json else report)
    if page:
        from scm_dsl._views.report.page import report_html

        write_text(page, report_html(report))
        click.echo(f"wrote {page}", err=True)
    click.get_current_context().exit(_STATUS[report.verdict])


def _each(uses: tuple[str, ...]) -> list[str]:
    """A flag may be repeated, or hold a list. A comma between brackets is part of a name."""
    return [part for use in uses for part in re.split(r",(?![^\[]*\])", use)]
