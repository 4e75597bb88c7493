"""Every run's path, as a cube whose blocks are made as they are read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from scm_dsl._ensemble.job import Job
from scm_dsl._ensemble.runner import Runner, cut
from scm_dsl._ensemble.series import Series, columns_needed
from scm_dsl._ensemble.state import stop_series, with_whole_state
from scm_dsl._io.writers.layouts import Block, Cube
from scm_dsl._io.writers.output import RECORDING, Kind


def paths_cube(runner: Runner, series: Sequence[Series]) -> Cube:
    job, columns = runner.job, columns_needed(series)
    if len(spans := runner.spans(columns)) == 1:
        chunks = runner.chunks(runner.ranges(columns))
        blocks: Iterator[Block] = ([each.values(job, chunk) for each in series] for chunk in chunks)
    else:
        runs = cut(range(job.total), 1)
        blocks = (block for run in runs for block in in_spans(runner, series, run, spans))
    variables = [each.variable for each in series]
    # A swept parameter may be among the series too.
    kept = {column for variable in variables for column in variable.columns}
    sweep = {name + "(0)" * (name in kept): column for name, column in job.headed_sweep.items()}
    metadata = job.metadata("paths")
    return Cube(variables, sweep, job.spec.runs, job.time_axis, blocks, metadata, job.dating)


def by_default(job: Job, series: Sequence[Series], kind: Kind | None = None) -> list[Series]:
    """What paths hold when no names are given: in a file that can be resumed, the whole state."""
    if kind in RECORDING:
        return with_whole_state(job, series)
    return [*series, *stop_series(job)]


def in_spans(
    runner: Runner, series: Sequence[Series], run: range, spans: list[range]
) -> Iterator[Block]:
    """One run that is too long to hold, or to hold beside its series."""
    if runner.job.depends_on_times and runner.job.held is None:
        [whole] = runner.chunks([run])
        runner = Runner(replace(runner.job, held=whole), runner.threads)
    for span in spans:
        part, rows = runner.within(span)
        [chunk] = part.chunks([run])
        values = (each.values(part.job, chunk)[:, rows] for each in series)
        # A view of a whole run would keep it alive while the next is made.
        yield [each.copy() for each in values] if runner.job.held else list(values)
