"""Checking what a caller asks for, before any work is done."""

import math
import numbers
import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import MemoryLimitError, OptionError
from scm_dsl._base.wording import suggestion
from scm_dsl._runtime.grids import Floats, output_times
from scm_dsl._runtime.machine import usable_cores, usable_memory
from scm_dsl._runtime.methods import DEFAULT_METHOD, METHOD_NAMES, Method, method_named
from scm_dsl._runtime.settings.checkpoint import (
    Checkpoint,
    Resumption,
    require_whole_counts,
    resumed_sweep,
    resumption,
)
from scm_dsl._runtime.settings.dates import time_text
from scm_dsl._runtime.settings.overrides import (
    chosen_overrides,
    model_numbers,
    real_array,
    swept_columns,
)
from scm_dsl._runtime.spec import ModelSpec

MAX_EVENTS = 10**9
_LEAST_RTOL = 1e-13  # a few hundred roundings; SciPy's solvers take no less
_MOST_THREADS = 1024  # each has a workspace, and no machine gains from more
_SURELY_FITS = 2**27  # bytes; finding the machine's limit takes longer than a short run
_LESS_OUTPUT = (
    "ask for fewer runs or output times, keep only summaries, or write the runs to a file in"
    " chunks (scm-dsl run -o FILE)"
)


@dataclass(frozen=True, eq=False, repr=False)
class RunSpec:
    """What to simulate, checked, as plain data. Run `r` of set `s` has the number `s*runs + r`."""

    method: Method
    dt: float | None
    runs: int
    seed: int
    times: Floats
    params: Mapping[str, Any]  # a number for each element that is overridden
    init: Mapping[str, Any]
    sweep: Mapping[str, Floats]  # a column for each swept element, with a row for each set
    counted: tuple[int, ...]  # the reactions whose firings are recorded
    max_events: int
    start: float
    paired: bool = False  # run `r` of every set has the random numbers of run `r` of the first
    rtol: float | None = None  # or else the method's own
    atol: float | None = None
    resume: Resumption | None = None
    full_first_interval: bool = False  # the first incidence is since the start, as in data

    @property
    def total(self) -> int:
        return self.runs * max(map(len, self.sweep.values()), default=1)

    def overrides(self, sets: Any) -> dict[str, Any]:
        """For an index into the sets. A sweep can be long, so its rows are checked when read."""
        rows = ((name, column[sets]) for name, column in self.sweep.items())
        swept = {n: real_array(f"the swept values of {n}", row, "sweep")[()] for n, row in rows}
        return {**self.params, **self.init, **swept}

    def per_interval(self, totals: NDArray[Any]) -> NDArray[Any]:
        """Incidence, from firings with the times on their second axis."""
        return np.diff(totals, axis=1, prepend=totals[:, :1] * (not self.full_first_interval))

    def stream_label(self, model: ModelSpec) -> str:
        """Runs that go on from others must not draw those runs' numbers again, under one seed."""
        return f"from {self.start.hex()}" if self.resume or self.start != model.start else ""


def run_spec(
    model: ModelSpec,
    *,
    method: str = DEFAULT_METHOD,
    runs: int = 1,
    seed: int | None = None,
    times: Iterable[float] | None = None,
    params: Mapping[str, Any] | None = None,
    init: Mapping[str, Any] | None = None,
    dt: float | None = None,
    count: Iterable[str] | str = (),
    sweep: Mapping[str, Any] | None = None,
    max_events: float = MAX_EVENTS,
    start: Any = None,
    resume: Checkpoint | None = None,
    paired: bool = False,
    rtol: float | None = None,
    atol: float | None = None,
) -> RunSpec:
    """The one place where these options are checked."""
    if resume and method is DEFAULT_METHOD:
        method, dt = resume.method, resume.dt if dt is None else dt
        if dt is None:
            rtol, atol = (
                resume.rtol if rtol is None else rtol,
                resume.atol if atol is None else atol,
            )
    dt, seed, start = chosen_step(method, dt), chosen_seed(seed), chosen_start(model, start, resume)
    runs, limit = whole_option("runs", runs, 1), whole_option("max_events", max_events, 1)
    params, init = chosen_overrides(model, "params", params), chosen_overrides(model, "init", init)
    columns, going_on = swept_columns(model, sweep, {*params, *init}), None
    if resume:
        going_on = resumption(model, resume, runs, {*params, *init, *columns})
        if method_named(method).stochastic:
            require_whole_counts(model, going_on)
        runs = going_on.copies * len(resume.stop_time) // resume.sets
        columns = resumed_sweep(resume, params | init, columns)
        params = {n: value for n, value in resume.params.items() if model.is_parameter(n)} | params
        params = {name: value for name, value in params.items() if name not in columns}
        still_counted = (each.name for each in model.reactions if each.name in resume.firings)
        count = [*([count] if isinstance(count, str) else count), *still_counted]
    if paired not in (True, False):
        raise OptionError(f"paired must be True or False, not {paired!r:.60}", "paired")
    record, grid = method_named(method), chosen_times(model, times, start)
    rtol, atol = (_tolerance(record, dt, *each) for each in (("rtol", rtol), ("atol", atol)))
    spec = RunSpec(
        *(record, dt, runs, seed, grid, params, init, columns, _counted(model, count), limit),
        *(start, bool(paired), rtol, atol, going_on),
    )
    chosen_runs(None, spec.total)
    return spec


def whole_option(name: str, value: Any, least: int) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= least and value % 1 == 0):
        raise OptionError(f"{name} must be a whole number, {least} or more, not {value!r}", name)
    return int(value)


def chosen_seed(seed: int | None) -> int:
    # 52 bits survive JSON, R and spreadsheets that read numbers as floats.
    return secrets.randbits(52) if seed is None else whole_option("seed", seed, 0)


def chosen_threads(threads: int | None) -> int:
    if threads is not None:
        return min(whole_option("threads", threads, 1), _MOST_THREADS)
    return usable_cores()


def chosen_step(method: str, dt: float | None) -> float | None:
    if method not in METHOD_NAMES:
        names = ", ".join(METHOD_NAMES)
        raise OptionError(f"there is no method {method!r}: choose from {names}", "method")
    if dt is None:
        if method_named(method).dt == "needs":
            raise OptionError(f"the method {method} needs a step: give dt", "dt")
        return None
    if method_named(method).dt == "refuses":
        names = " and ".join(each for each in METHOD_NAMES if method_named(each).dt != "refuses")
        raise OptionError(f"the method {method} has no fixed step: dt is for {names}", "dt")
    if not (isinstance(dt, numbers.Real) and 0 < dt < math.inf):
        raise OptionError(f"dt must be a positive number, not {dt!r}", "dt")
    return float(dt)


def _tolerance(method: Method, dt: float | None, name: str, value: Any) -> float | None:
    if value is None:
        return None
    if name not in method.tolerances or dt is not None:
        takers = " and ".join(
            each for each in METHOD_NAMES if name in method_named(each).tolerances
        )
        raise OptionError(f"{name} is for {takers}, with no fixed step", name)
    least, most = (_LEAST_RTOL, 1.0) if name == "rtol" else (1e-300, math.inf)
    if not (isinstance(value, numbers.Real) and least <= float(value) < most):
        raise OptionError(f"{name} must be from {least:g} to under {most:g}, not {value!r}", name)
    return float(value)


def chosen_start(model: ModelSpec, start: Any, resume: Checkpoint | None) -> float:
    if start is None:
        return resume.time if resume else model.start
    if resume:
        raise OptionError("resumed runs start at their last output, so leave out start", "start")
    if (time := model_numbers(model, "start", start, "start")).ndim:
        raise OptionError(f"start must be one time, not {start!r:.60}", "start")
    return float(time)


def chosen_times(model: ModelSpec, times: Iterable[float] | None, start: float) -> Floats:
    if times is None and start >= model.stop:
        raise no_times_left(model, start)
    if times is None:
        return output_times(start, model.stop, model.step)
    listed = list(times) if isinstance(times, Iterator) else times
    array = model_numbers(model, "times", listed, "times")
    if array.ndim != 1 or array.size == 0:
        raise OptionError("times must be a list of one or more output times", "times")
    if array[0] < start:
        raise too_early(model, array[0], start)
    if (backwards := np.flatnonzero(array[1:] <= array[:-1])).size:
        before, after = array[backwards[0] : backwards[0] + 2]
        raise OptionError(f"times must increase, but {after:.15g} follows {before:.15g}", "times")
    return array


def no_times_left(model: ModelSpec, start: float) -> OptionError:
    first, last = time_text(model, start), time_text(model, model.stop)
    message = f"runs start at {first}, and the model's times end at {last}"
    return OptionError(f"{message}: give later times (times, --until)", "times")


def too_early(model: ModelSpec, time: float, start: float) -> OptionError:
    output, first = time_text(model, time), time_text(model, start)
    return OptionError(f"the output time {output} is before the start, {first}", "times")


def chosen_runs(select: range | None, total: int) -> range:
    if total >= 2**62:
        raise OptionError(f"{total:,} runs are past the limit of 2^62", "runs")
    if select is None:
        return range(total)
    if not (isinstance(select, range) and select.step == 1 and 0 <= select.start < select.stop):
        raise OptionError(f"select must be a range of one or more runs, not {select!r}", "select")
    if select.stop > total:
        message = f"select reaches run {select.stop - 1}, but there are {total} runs"
        raise OptionError(message, "select")
    return select


def reactions_named(label: str, names: Iterable[str]) -> list[int]:
    """Where one reaction, or every element of a label with strata, stands in `names`."""
    wanted = str(label).replace(" ", "")
    return [at for at, name in enumerate(names) if wanted in (name, name.partition("[")[0])]


def _counted(model: ModelSpec, count: Iterable[str] | str) -> tuple[int, ...]:
    names, chosen = [reaction.name for reaction in model.reactions], []
    places = {name: [at] for at, name in enumerate(names)} if count else {}
    for label in [count] if isinstance(count, str) else count:
        if not (found := places.get(str(label)) or reactions_named(label, names)):
            hint = suggestion(str(label), names)
            raise OptionError(f"there is no reaction {label}{hint}", "count")
        chosen += found
    if model.has.observations:
        chosen += model.observed_reactions
    return tuple(dict.fromkeys(chosen))


def require_memory(numbers_held: int, what: str = "the result", advice: str = _LESS_OUTPUT) -> None:
    """Refuse what cannot fit, which the system would otherwise kill midway."""
    needed = 8 * numbers_held
    if needed > _SURELY_FITS and needed > 0.9 * (usable := usable_memory()):
        raise MemoryLimitError(what, needed, usable, advice)
