"""Where a fit's work is done: on threads here, or on a cluster.

A task is a pure function of plain data, so neither the place nor the size of the tasks changes any
result. They are kept short, so that Ctrl-C is answered soon and loses little.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from scm_dsl._ensemble.cluster import Cluster, connected
from scm_dsl._ensemble.job import Job
from scm_dsl._fitting.cases import CaseSeries
from scm_dsl._fitting.mcmc.chain import Point, Target
from scm_dsl._fitting.problem import Problem
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.options import chosen_threads

T = TypeVar("T")
U = TypeVar("U")

_TASK_SECONDS, _CLUSTER_TASK_SECONDS = 0.5, 2.0


class Workers:
    def __init__(self, problem: Problem, threads: int, cluster: Cluster | None) -> None:
        self.problem, self._threads, self._cluster = problem, threads, cluster
        self.particles = 1
        self._pace = 0.0  # passes of one particle that a task can make in its time

    @property
    def passes_in_a_task(self) -> int:
        return max(1, int(self._pace / self.particles))

    def map(self, task: Callable[[Target, T], U], items: Sequence[T], passes: int) -> list[U]:
        """Each item takes so many `passes` of the filter."""
        problem, began = self.problem, time.perf_counter()
        slots = min(len(items), self._cluster.slots() if self._cluster else self._threads)
        threads = self._threads if self._cluster else self._threads // slots
        work = partial(
            _work, task, items, problem.cases, problem.estimated, self.particles, threads
        )
        turns = [range(at, at + 1) for at in range(len(items))]
        if self._cluster:
            results = [result for _, result in self._cluster.map(work, problem.job, turns)]
        elif slots == 1:
            results = [work(problem.job, turn) for turn in turns]
        else:
            results = _on_threads(partial(work, problem.job), turns, slots)
        each = (time.perf_counter() - began) / -(-len(items) // slots)
        wanted = _CLUSTER_TASK_SECONDS if self._cluster else _TASK_SECONDS
        self._pace = passes * self.particles * min(wanted / each, 8.0)
        return results

    def evaluate(self, positions: Sequence[Floats], seeds: Sequence[int]) -> list[Point]:
        """A pass at each position, which goes on past rows that it cannot explain."""
        waiting, found = list(zip(positions, seeds, strict=True)), list[Point]()
        slots = self._cluster.slots() if self._cluster else self._threads
        while waiting:
            size = min(self.passes_in_a_task, -(-len(waiting) // slots))
            now, waiting = waiting[: size * slots], waiting[size * slots :]
            shares = [now[at : at + size] for at in range(0, len(now), size)]
            found += chain.from_iterable(self.map(_evaluate, shares, size))
        return found


def _evaluate(target: Target, share: Sequence[tuple[Floats, int]]) -> list[Point]:
    return [target.at(position, seed, give_up=False) for position, seed in share]


def _work(
    task: Callable[[Target, T], U],
    items: Sequence[T],
    cases: CaseSeries,
    estimated: tuple[str, ...],
    particles: int,
    threads: int,
    job: Job,
    turn: range,
) -> U:
    return task(Target(Problem(job, cases, estimated), particles, threads), items[turn.start])


def _on_threads(work: Callable[[T], U], items: Sequence[T], threads: int) -> list[U]:
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(work, item) for item in items]
        while wait(futures, 0.2).not_done:  # on Windows only a timed wait can be interrupted
            pass
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def working_on(problem: Problem, threads: int | None, client: Any) -> Iterator[Workers]:
    threads = chosen_threads(1 if client is not None and threads is None else threads)
    with nullcontext() if client is None else connected(client) as cluster:
        yield Workers(problem, threads, cluster)
