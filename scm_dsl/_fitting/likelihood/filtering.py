"""Running the filter's kernel, and tracing the particles' paths back through their ancestors."""

import math
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._fitting.likelihood.kernel import carried_rows, store_height
from scm_dsl._fitting.likelihood.launch import FilterThread
from scm_dsl._fitting.problem import FilterPass, Problem
from scm_dsl._runtime.grids import Floats, Ticks
from scm_dsl._runtime.kernel.launch import Batch, Prepared
from scm_dsl._runtime.options import require_memory
from scm_dsl._runtime.results import Trajectories
from scm_dsl._runtime.starts import matrices_vary, start_of

_WORTH_THREADS = 1e-3  # seconds for a row of data; to hand out less work costs more than it saves
_SPARE_SLOTS = 72  # a whole pack, and a cache line so that rows do not share their sets


class ParticleFilter:
    """It keeps its arrays from one pass to the next, so each caller's thread needs its own."""

    def __init__(self, problem: Problem, particles: int, threads: int = 1) -> None:
        self._problem, self.particles, self._most_threads = problem, particles, threads
        self._model = model = problem.job.model
        spec = problem.spec({}, 0, particles)
        if model.has.matrices and matrices_vary(model, spec):
            raise OptionError("a filter cannot have a large matrix that differs between particles")
        self._carried, height = carried_rows(model, spec.method), store_height(model, spec.method)
        slots, self._rows = particles + _SPARE_SLOTS, len(spec.times)
        require_memory((2 * height + 2) * slots, "the filter", "ask for fewer particles")
        self._stores = np.zeros((2, height, slots))
        self._own: dict[str, Any] = {
            "data": np.ascontiguousarray(problem.cases.values).reshape(-1),
            "stores": self._stores.reshape(-1),
            "slots": slots,
            "ancestors": np.zeros(particles, np.int64),
            "weights": np.zeros(slots),
            "logliks": np.zeros(self._rows),
            "ess": np.zeros(self._rows),
            "row": np.zeros(1, np.int64),
            "end_run": particles,
        }
        ticks = None if spec.dt is None else Ticks.every(spec.dt, spec.start)
        due = ticks.time(ticks.nearest(spec.times)) if ticks else spec.times
        self._times = np.append(spec.start, due)

    def run(self, values: Mapping[str, float], seed: int, *, give_up: bool = False) -> FilterPass:
        """With `give_up`, it ends at the first row that no particle can explain."""
        self._begin(values, seed, give_up=give_up)
        self._go_to(self._rows)
        return FilterPass(self._own["logliks"].copy(), self._own["ess"].copy())

    def _begin(self, values: Mapping[str, float], seed: int, *, give_up: bool) -> None:
        model, own, count = self._model, self._own, self.particles
        spec = self._problem.spec(values, seed, count)
        runs = range(count if model.has.random_start else 1)
        start = start_of(model, spec, np.arange(len(runs)))
        self._drawn = np.empty((count, len(model.drawn_parameters)))
        for at, name in enumerate(model.drawn_parameters):
            self._drawn[:, at] = start.first[name]
        self._batch = batch = Batch(model, spec, range(count), self._most_threads, outputs=False)
        self._shared = batch.arguments(runs, 1, Prepared(start, self._times)) | own
        self._shared["giving_up"] = int(give_up)
        setups = self._shared["setups"].reshape(len(runs), -1).T
        carried = setups[np.array(self._carried, int) - batch.layout.setup.start]
        self._stores[:, : len(carried), :count] = carried
        self._stores[:, : len(carried), count:] = carried[:, :1]
        self._stores[0, -1, :count] = own["ancestors"][:] = np.arange(count)
        own["row"][0], own["logliks"][:], own["ess"][:] = 0, -math.inf, 0.0
        self._threads = [FilterThread(batch, spec.method, self._shared)]

    def _go_to(self, end: int) -> None:
        """Threads change no result, so the time that a row takes may decide whether to use them."""
        row, first, alone = self._own["row"], self._threads[0], self._most_threads == 1
        while row[0] < end:
            began = time.perf_counter()
            first.work(end if alone else row[0] + 1, weighing=True)
            if not alone and time.perf_counter() - began > _WORTH_THREADS:
                self._go_on_threads(end)

    def _go_on_threads(self, end: int) -> None:
        method = self._problem.job.spec.method
        while len(self._threads) < self._most_threads:
            self._threads.append(FilterThread(self._batch, method, self._shared))
        first, *others = self._threads
        with ThreadPoolExecutor(len(others)) as pool:
            try:
                while (following := self._own["row"][0] + 1) <= end:
                    moving = [pool.submit(each.work, following, weighing=False) for each in others]
                    first.work(following, weighing=False)
                    for each in moving:
                        each.result()
                    first.work(following, weighing=True)
            except BaseException:
                for thread in others:
                    thread.cancelled = True
                raise

    def last_state(self, slot: int) -> Floats:
        """Of one particle, after a pass: its variables, its drawn parameters and its stop time."""
        store = self._stores[self._rows % 2][:, self._own["ancestors"][slot]]
        variables = store[: len(self._model.variables)]
        return np.concatenate([variables, self._drawn[int(store[-1])], [self._stop_time(store)]])

    def _stop_time(self, store: Floats) -> Any:
        if not self._model.has.stop_rules:
            return np.full(store.shape[1:], np.nan)
        ended = store[self._carried.index(self._batch.layout["ended_at"].start)]
        return np.where(ended < math.inf, ended, np.nan)

    def paths(self, values: Mapping[str, float], seed: int, slots: Any) -> Trajectories:
        """Of some of the particles that are left at the end, at each row."""
        model, rows, count = self._model, self._rows, self.particles
        width, counts = len(model.variables), len(model.compartments)
        kept = [*range(width), *range(len(self._carried), len(self._stores[0]) - 1)]
        numbers = rows * (len(kept) + 1) * (count + 2 * len(slots))
        require_memory(numbers, "tracing the paths", "ask for fewer particles")
        history, ancestors = np.zeros((rows, len(kept), count)), np.empty((rows, count), np.int64)
        self._begin(values, seed, give_up=False)
        for row in range(rows):
            self._go_to(row + 1)
            history[row] = self._stores[(row + 1) % 2][kept, :count]
            ancestors[row] = self._own["ancestors"]
        stop_time = self._stop_time(self._stores[rows % 2][:, ancestors[-1][slots]])
        traced = np.empty((len(slots), rows, len(kept)))
        for row in reversed(range(rows)):
            slots = ancestors[row][slots]
            traced[:, row] = history[row][:, slots].T
        states, changing, firings = np.split(traced, [counts, width], axis=2)
        whole = states.astype(np.int64), firings.cumsum(axis=1).astype(np.int64)
        return Trajectories(range(len(slots)), *whole, changing, self._drawn[slots], stop_time)
