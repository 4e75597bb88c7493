"""The work of `scm-dsl run`, kept apart so that `--help` does not import it.

Each function names only the flags that it acts on. The others are options of `Model.simulate`.
"""

import math
import os
import shutil
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from scm_dsl._api.resuming import earlier_runs
from scm_dsl._base.errors import InputError
from scm_dsl._base.progress import progress
from scm_dsl._cli import options
from scm_dsl._cli.lists import read_grid, read_numbers
from scm_dsl._ensemble.advice import advise
from scm_dsl._ensemble.dates import one_time
from scm_dsl._ensemble.event_logs import event_table, logged
from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.outcomes import outcomes_cube, streamed_outcomes
from scm_dsl._ensemble.paths import by_default, paths_cube
from scm_dsl._ensemble.planning import even_times, plan, start_time
from scm_dsl._ensemble.runner import gathered, running
from scm_dsl._ensemble.series import Series
from scm_dsl._ensemble.summaries import QUANTILES, chosen_quantiles, streamed_summary
from scm_dsl._io.files import reason_for
from scm_dsl._io.writers.csv_file import write_csv
from scm_dsl._io.writers.layouts import Cube, OutputTable
from scm_dsl._io.writers.output import RECORDING, kind_of, write
from scm_dsl._runtime.options import require_memory
from scm_dsl._views.overview import overview_of_runs, overview_text
from scm_dsl._views.picture import picture_of_runs, require_room_to_draw, thinned
from scm_dsl._views.plot import require_picture_file, save_picture

_KEPT_FOR_A_PLOT = 2**24  # numbers; a larger ensemble is made a second time, from the same seed
_NUMBERS_FOR_A_STORED_TIME = 12  # as a Python float, and as text
_GAPS_FOR_A_LOG = 100  # it needs output times only for its overview and its picture


def carry_out(
    *,
    output: Path | None,
    plot: Path | None,
    summary: bool,
    quantiles: str | None,
    pooled: bool,
    per_run: bool,
    threads: int | None,
    scheduler: str | None,
    **flags: Any,
) -> None:
    """All that can be refused is refused first, so that no work is lost to a slip in a name."""
    file, events = None if output == Path("-") else output, flags["events"]
    kind = kind_of(file) if file else "csv"
    if kind == "netcdf" and events:
        raise InputError(f"cannot write {file}: an event log goes to .csv or .parquet")
    if plot:
        require_picture_file(plot)
    job, series = _planned(**flags)
    data = (flags["path"].parent / name for name, _ in job.network.data_files)
    options.spare_inputs([flags["path"], flags["sweep"], flags["resume"], *data], [file, plot])
    if per_run and kind in RECORDING:
        numbers = _NUMBERS_FOR_A_STORED_TIME * len(job.time_axis)
        require_memory(numbers, "storing the times", "ask for fewer, or write CSV")
    if plot:
        require_room_to_draw(thinned(job, series), series)
    wanted = QUANTILES if quantiles is None else read_numbers("--quantiles", quantiles)
    chosen = chosen_quantiles(wanted)
    if flags["seed"] is None and job.is_random:
        click.echo(f"seed: {job.spec.seed}", err=True)
    advise(job, threads, on_a_grid=not events)

    if plot and job.total * job.width * len(job.time_axis) <= _KEPT_FOR_A_PLOT:
        job = replace(job, held=gathered(job, threads, scheduler))
    bar = file is not None or _is_file(sys.stdout)  # a pager would share the terminal
    if output is None and sys.stdout.isatty():
        with running(job, threads, scheduler) as runner:
            overview = overview_of_runs(runner, series)
        click.echo(overview_text(overview, shutil.get_terminal_size().columns))
        click.echo("For the numbers, add -o FILE or send the output to a pipe.", err=True)
    elif events:
        with progress("simulating", None, shown=bar):
            log, metadata = logged(job, flags["until"], None, threads)
            _deliver(event_table(log, metadata, job.network.calendar), file)
    else:
        with running(job, threads, scheduler, bar=bar) as runner:
            if summary:
                _deliver(streamed_summary(runner, series, chosen, pooled=pooled), file)
            elif per_run:
                _deliver(outcomes_cube(job, series, streamed_outcomes(runner, series)), file)
            else:
                held = series if flags["keep"] else by_default(job, series, kind)
                _deliver(paths_cube(runner, held), file)
    if plot:
        with running(thinned(job, series), threads, scheduler) as runner:
            picture = picture_of_runs(runner, series, named=bool(flags["keep"]))
        save_picture(picture, plot)


def _planned(
    *,
    path: Path,
    settings: Sequence[str],
    grid: Sequence[str],
    resume: Path | None,
    until: Any,
    step: float | None,
    incidence: Sequence[str],
    cumulative: Sequence[str],
    events: bool,
    **given: Any,
) -> tuple[Job, list[Series]]:
    model = options.load_model(path)
    network = model._network.compact
    given["params"], given["init"] = options.overrides(model, settings)
    given["resume"] = None if resume is None else earlier_runs(network, resume)
    start = start_time(network, given["start"], given["resume"])
    until = None if until is None else one_time(network, until, "--until")
    if events and until == math.inf:
        until = None
    if events and until is not None and until > start:
        step = (until - start) / _GAPS_FOR_A_LOG
    given["times"] = even_times(network, until, step, start)
    given["grid"] = read_grid(network, grid) or None
    counts = [f"incidence({label})" for label in incidence]
    counts += [f"cumulative({label})" for label in cumulative]
    return plan(network, also=counts, **given)


def _deliver(result: Cube | OutputTable, file: Path | None) -> None:
    if file:
        write(result, file)
        return
    table = result.table() if isinstance(result, Cube) else result
    try:
        for _ in write_csv(table, sys.stdout.buffer):
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write the output: {reason_for(error)}") from error


def _is_file(stream: Any) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    return False
