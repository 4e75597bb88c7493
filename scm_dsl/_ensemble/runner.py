"""Making a job's runs in chunks, in order, so that memory does not grow with their number."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from scm_dsl._base.progress import progress
from scm_dsl._ensemble.cluster import Cluster, connected
from scm_dsl._ensemble.job import Job
from scm_dsl._runtime.machine import usable_memory
from scm_dsl._runtime.options import chosen_threads, require_memory
from scm_dsl._runtime.results import Trajectories
from scm_dsl._runtime.starts import runs_alike

T = TypeVar("T")

NUMBERS_IN_A_CHUNK = 2**21  # 16 MB, which is enough to hide the cost of a call
_MOST_NUMBERS = 2**24  # in a chunk that is made larger to keep every lane busy
_NUMBERS_FOR_A_TIME = 16  # at least: the engine copies its times, and the ODE takes their powers
COPIES = 4  # of a chunk that are alive at once: the last, the next, and what is made from them
_FULL_LANES = 256  # with fewer runs for a thread, its lanes stand idle for much of a chunk
_STEPS = 50  # of a progress bar
_TASKS_FOR_A_SLOT = 8  # enough to even out the speeds of a cluster's workers
_LEAST_IN_A_TASK = 8  # runs for each thread: one vector of lanes


def runs_that_fit(numbers_in_a_run: int, threads: int = 1) -> int:
    """How many runs to hold at once: a few megabytes, or more if lanes or threads would idle."""
    wanted = max(NUMBERS_IN_A_CHUNK // numbers_in_a_run, 2 * _FULL_LANES * threads)
    return max(threads, min(wanted, _MOST_NUMBERS // numbers_in_a_run))


def cut(whole: range, size: int) -> Iterator[range]:
    return (range(at, min(at + size, whole.stop)) for at in whole[::size])


@dataclass(frozen=True)
class Runner:
    """A job, and where its runs are made: on threads here, or on a cluster."""

    job: Job
    threads: int
    cluster: Cluster | None = None
    advance: Callable[[int], None] = lambda _: None
    """Is told how many rows (runs by times) are done."""

    def map(self, task: Callable[["Runner", range], T], ranges: Iterable[range]) -> Iterator[T]:
        """Call `task` for each range of runs, with a runner that is local to where it is called."""
        here = partial(_locally, task, self.threads)
        if self.cluster:
            results = self.cluster.map(here, self.job, ranges)
        else:
            results = ((runs, here(self.job, runs)) for runs in ranges)
        for runs, result in results:
            yield result
            self.advance(len(runs) * len(self.job.time_axis))

    def chunk(self, runs: range) -> Trajectories:
        """Made in this process."""
        return self.job.chunk(runs, self.threads)

    def chunks(self, ranges: Iterable[range]) -> Iterator[Trajectories]:
        if self.cluster and self.job.spec.method.stochastic:
            return (_as_type(chunk, np.int64) for chunk in self.map(_narrow_chunk, ranges))
        return self.map(Runner.chunk, ranges)

    def within(self, span: range) -> tuple["Runner", slice]:
        """A runner for `job.within(span)`, and the span's place among its times."""
        job, rows = self.job.within(span)
        return replace(self, job=job), rows

    def share(self) -> int:
        """The runs for one task, if memory were no object. The ODE takes at least a start."""
        job = self.job
        if self.cluster:
            least = _LEAST_IN_A_TASK * self.threads
            even = -(-job.total // (_TASKS_FOR_A_SLOT * self.cluster.slots()))
        else:
            least, even = _FULL_LANES * self.threads, job.total // _STEPS
        return max(even, least if job.spec.method.stochastic else runs_alike(job.model, job.spec))

    def ranges(self, columns: int = 0) -> Iterator[range]:
        """Cut the runs into tasks that fit in memory, as do so many columns made from them."""
        numbers = max(columns, self.job.width) * len(self.job.time_axis)
        size = min(self.share(), runs_that_fit(numbers, self.threads))
        if size * numbers > NUMBERS_IN_A_CHUNK:  # a small allowance may not feed every thread
            size = max(1, int(min(size, usable_memory() / (8 * COPIES * numbers))))
        return cut(range(self.job.total), size)

    def spans(self, columns: int) -> list[range]:
        """Cut the times, if even one run is too long to hold."""
        job, times = self.job, len(self.job.time_axis)
        length = _MOST_NUMBERS // max(columns, job.width, _NUMBERS_FOR_A_TIME)
        if length < times and job.depends_on_times and job.held is None:
            require_memory(
                (job.width + COPIES) * times,
                "one run",
                "adaptive tau makes a run whole, so give it a fixed step (dt, --dt) or ask for"
                " fewer times",
            )
        return list(cut(range(times), max(1, length)))


def _locally(task: Callable[[Runner, range], T], threads: int, job: Job, runs: range) -> T:
    return task(Runner(job, threads), runs)


def _narrow_chunk(runner: Runner, runs: range) -> Trajectories:
    """Counts cross the network in the fewest bytes that hold them."""
    chunk = runner.chunk(runs)
    most = max(chunk.states.max(initial=0), chunk.firings.max(initial=0))
    return _as_type(chunk, np.min_scalar_type(most))


def _as_type(chunk: Trajectories, kind: Any) -> Trajectories:
    return replace(chunk, states=chunk.states.astype(kind), firings=chunk.firings.astype(kind))


@contextmanager
def running(
    job: Job, threads: int | None = None, client: Any = None, *, bar: bool = True
) -> Iterator[Runner]:
    """A runner on threads, or on the cluster of a Dask client or scheduler address."""
    local = client is None or job.held is not None
    threads = chosen_threads(threads if local or threads is not None else 1)
    label = "simulating" if job.held is None else "working"
    with (
        progress(label, job.total * len(job.time_axis), shown=bar) as advance,
        nullcontext() if local else connected(client) as cluster,
    ):
        yield Runner(job, threads, cluster, advance)


def gathered(job: Job, threads: int | None, client: Any) -> Trajectories:
    """All the job's runs, in memory."""
    require_memory(
        (job.total * job.width + COPIES) * len(job.time_axis),
        "the result",
        "ask for fewer runs or times, keep only statistics (model.summarise), or write the runs"
        " to a file in chunks (model.simulate_to, or scm-dsl run -o FILE)",
    )
    if client is None:  # one call of the engine, with no copy and no steps to count
        with progress("simulating", None):
            return job.chunk(range(job.total), threads)
    with running(job, threads, client) as runner:
        return _joined(range(job.total), runner.chunks(runner.ranges()))


def _joined(runs: range, parts: Iterable[Trajectories]) -> Trajectories:
    """Each part is copied as it comes, so they need not all be held."""
    whole: list[Any] = []
    for part in parts:
        arrays = part.arrays
        whole = whole or [np.empty((len(runs), *each.shape[1:]), each.dtype) for each in arrays]
        for target, array in zip(whole, arrays, strict=True):
            target[part.runs.start - runs.start : part.runs.stop - runs.start] = array
    return Trajectories(runs, *whole)


def regrouped(chunks: Iterable[Trajectories], ranges: Iterable[range]) -> Iterator[Trajectories]:
    """The same runs, cut in other places."""
    source, current = iter(chunks), None
    for runs in ranges:
        parts: list[Trajectories] = []
        while (at := parts[-1].runs.stop if parts else runs.start) < runs.stop:
            if current is None or at == current.runs.stop:
                current = next(source)
            parts.append(current.part(range(at, min(runs.stop, current.runs.stop))))
        yield parts[0] if len(parts) == 1 else _joined(runs, parts)
    next(source, None)  # so that the source sees its last chunk taken
