"""Running a kernel on several threads, in slices short enough for Ctrl-C."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.grids import Floats, Ticks
from scm_dsl._runtime.kernel.driver import drive
from scm_dsl._runtime.kernel.faults import explain
from scm_dsl._runtime.kernel.products import matrix_uses, packed_matrices
from scm_dsl._runtime.kernel.setups import setup_rows
from scm_dsl._runtime.kernel.workspace import Fault, KernelArguments, Layout, layout_of
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.random.streams import stream_key
from scm_dsl._runtime.results import Trajectories
from scm_dsl._runtime.simd.jit import Kernel, compile_kernel
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import Start, matrices_vary

Integers = NDArray[np.int64]

_KERNELS: dict[str, Kernel] = {}
_ARGUMENTS = [each.name for each in fields(KernelArguments) if each.type is not bool]
_SLICE_SECONDS = 0.02  # in a kernel, between looks at Ctrl-C
_FIRST_SLICE, _LONGEST_SLICE = 2**18, 2**27  # in steps times rows, for which time is spent
_SETUPS_AT_ONCE = 2**22  # numbers, so that a long sweep's setups take little memory


@dataclass
class LogSpace:
    """Where an event log goes. With no rows, the cursors just count."""

    cursors: Integers
    first: float
    reals: Floats = field(default_factory=lambda: np.empty((0, 1)))
    words: Integers = field(default_factory=lambda: np.empty((0, 1), np.int64))


class Prepared(NamedTuple):
    """For some groups of runs."""

    start: Start
    times: Floats  # of the outputs, for all the groups or for each
    ticks: Any = 0.0  # the fixed steps that are behind each


class Batch:
    """Stochastic runs to make, and the trajectories that receive them."""

    def __init__(
        self, model: ModelSpec, spec: RunSpec, runs: range, threads: int, *, outputs: bool = True
    ) -> None:
        if model.has.two_way:
            name, line, *_ = model.reactions[model.two_way[0]]
            message = (
                f"{name} (line {line}) has a net rate, which does not say how often whole"
                " individuals move each way: write the two directions, or use the method ode"
            )
            raise OptionError(message, "method", line)
        self._model, self._spec, self._threads = model, spec, threads
        self.stepper = spec.method.prepare(model, len(runs))
        self.layout = layout_of(model, self.stepper.pack)
        self.made = Trajectories.empty(model, spec, runs if outputs else runs[:0])
        self.ticks = None if spec.dt is None else Ticks.every(spec.dt, spec.start)
        self.log: LogSpace | None = None

    def run(self, prepare: Callable[[slice], Prepared], size: int) -> Trajectories:
        """Runs share a setup in groups of `size`, and `prepare` is given some of the groups."""
        wanted = self.made.runs
        first, end = wanted.start // size, (wanted.stop - 1) // size + 1
        at_once = max(64, _SETUPS_AT_ONCE // self.layout.setup.stop)
        if self._model.has.matrices and matrices_vary(self._model, self._spec):
            at_once = 1
        for begin in range(first, end, at_once):
            groups = slice(begin, min(begin + at_once, end))
            runs = range(max(wanted.start, begin * size), min(wanted.stop, groups.stop * size))
            self._launch(self.arguments(runs, size, prepare(groups)), len(runs))
        return self.made

    def arguments(self, runs: range, size: int, prepared: Prepared) -> dict[str, Any]:
        start, times, ticks = prepared
        count, matrices = (runs.stop - 1) // size + 1 - runs.start // size, np.empty(0)
        if self._model.has.matrices:
            uses = matrix_uses(self._model)
            matrices = packed_matrices(start.first.matrices, uses, self.stepper.lanes)
        log = self.log or LogSpace(np.empty(0, np.int64), math.inf)
        spec, made, skip = self._spec, self.made, runs.start - self.made.runs.start
        arrays = {
            "key": stream_key(spec.seed, spec.stream_label(self._model)),
            "setups": setup_rows(start, spec, count, ticks),
            "matrices": matrices,
            "times": np.concatenate([times, np.full((*times.shape[:-1], 1), math.inf)], axis=-1),
            "queue": np.array([runs.start], np.int64),
            "states": made.states[skip:],
            "changing": made.changing[skip:],
            "counted": np.array(spec.counted, np.int64),
            "firings": made.firings[skip:],
            "stop_times": made.stop_time[skip:],
            "cursors": log.cursors[skip:],
            "log_reals": log.reals,
            "log_words": log.words,
        }
        return {
            **{name: array.reshape(-1) for name, array in arrays.items()},
            **(self.ticks or Ticks(spec.start, 1.0, 1.0))._asdict(),
            "log_rows": len(log.reals),
            "log_first": log.first,
            "first_run": runs.start,
            "end_run": runs.stop,
            "first_setup": runs.start // size,
            "runs_alike": size,
            "streams": spec.runs if spec.paired else runs.stop,
            "threads": self._threads,
            "outputs": spec.times.size,
            "times_stride": spec.times.size + 1 if times.ndim == 2 else 0,
            "n_counted": len(spec.counted),
            "max_events": float(min(spec.max_events, 2**62)),
            "rtol": spec.rtol or 0.0,
        }

    @property
    def flags(self) -> tuple[bool, bool, bool, bool]:
        """The first of the `KernelArguments`."""
        spec = self._spec
        return bool(spec.counted), self.log is not None, self.ticks is not None, spec.start < 0

    @property
    def variant(self) -> str:
        return f"{self._model.identity} {self._spec.method.name} {self.stepper[1:3]} {self.flags}"

    def _launch(self, shared: dict[str, Any], runs: int) -> None:
        stepper, layout = self.stepper, self.layout
        threads = min(self._threads, math.ceil(runs / stepper.width))
        lanes = min(stepper.lanes, math.ceil(runs / threads / stepper.width) * stepper.width)
        workers = [_KernelThread(shared, layout, stepper.lanes, lanes) for _ in range(threads)]
        kernel = kernel_for(
            self.variant,
            lambda *arguments: drive(stepper, layout, KernelArguments(*self.flags, *arguments)),
            workers[0].arguments(0, 0),
            self._model,
        )
        cancelled = threading.Event()
        if threads == 1:
            workers[0].work(kernel, cancelled)
            return
        with ThreadPoolExecutor(threads) as pool:
            try:
                waiting = {pool.submit(each.work, kernel, cancelled) for each in workers}
                while waiting:  # on Windows only a timed wait can be interrupted
                    done, waiting = wait(waiting, 0.2, FIRST_EXCEPTION)
                    for future in done:
                        future.result()
            finally:
                cancelled.set()


def kernel_for(
    variant: str, body: Callable[..., int], example: tuple[Any, ...], model: ModelSpec
) -> Kernel:
    if variant not in _KERNELS:
        with LOCKS.preparing:
            folder = model.kernel_folder
            _KERNELS[variant] = compile_kernel(body, example, identity=variant, folder=folder)
    return _KERNELS[variant]


def idle_workspace(layout: Layout, lanes: int) -> tuple[Floats, Integers]:
    """And a thread's claim. Rows that straddle cache lines would double the cost of every load."""
    space = np.zeros(layout.size * lanes + 24)
    flat = space[-space.ctypes.data % 64 // 8 :]
    rows = flat[8 : 8 + layout.size * lanes].reshape(layout.size, lanes)
    rows[layout["due"]] = math.inf
    return rows, flat[:2].view(np.int64)


class _KernelThread:
    """One thread's workspace."""

    def __init__(self, shared: dict[str, Any], layout: Layout, lanes: int, used: int) -> None:
        self._rows, claim = idle_workspace(layout, lanes)
        self._due, self._tries = (self._rows[layout[name].start] for name in ("due", "tries"))
        self._layout, self._all_lanes = layout, (1 << used) - 1
        self._values = {**shared, "work": self._rows.reshape(-1), "claim": claim}

    def arguments(self, lanes: int, budget: int) -> tuple[Any, ...]:
        signed = lanes - (lanes >> 63 << 64)
        values = {**self._values, "lanes": signed, "budget": budget}
        return tuple(values[name] for name in _ARGUMENTS)

    def work(self, kernel: Kernel, cancelled: threading.Event) -> None:
        limit, lanes = self._values["max_events"], self._all_lanes
        budget = max(1, _FIRST_SLICE // self._layout.size)
        while not cancelled.is_set():
            began = time.perf_counter()
            lane, fault = divmod(kernel(self.arguments(lanes, budget)), 256)
            took = time.perf_counter() - began
            if fault:
                raise explain(Fault(fault), self._rows[:, lane], self._layout, limit)
            self._close_ranks()
            tries = np.where(self._due < math.inf, self._tries, -1.0)
            lane = int(tries.argmax())
            if tries[lane] > limit + 1:
                raise explain(Fault.EVENT_LIMIT, self._rows[:, lane], self._layout, limit)
            if tries[lane] < 0 and self._queue_is_empty():
                return
            # A run that may be exploding goes ahead with its pack alone, to reach the limit sooner.
            lanes = self._all_lanes & (255 << lane // 8 * 8 if tries[lane] > limit / 16 else -1)
            growth = min(4.0, _SLICE_SECONDS / max(took, 1e-6))
            budget = max(1, min(int(budget * growth), _LONGEST_SLICE // self._layout.size + 1))

    def _close_ranks(self) -> None:
        """Gather the last runs into few packs, since a pack with one busy lane costs in full."""
        idle = self._due == math.inf
        if (idle[:-1] > idle[1:]).any() and not idle.all():
            words = self._rows.view(np.int64)
            words[:] = words[:, np.argsort(idle, kind="stable")]

    def _queue_is_empty(self) -> bool:
        (following, end), values = self._values["claim"], self._values
        return bool(following >= end and values["queue"][0] >= values["end_run"])
