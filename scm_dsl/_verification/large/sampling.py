"""The runs to ask for, from counted work: from the model's start, and from scattered counts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.results import Paths
from scm_dsl._verification.data.own_paths import values_along
from scm_dsl._verification.data.preparation import Claim
from scm_dsl._verification.large.model import LargeModel
from scm_dsl._verification.reference.schedule import step_times

_RUNS = 16  # cost: in all, as each run's rates are worked out in a pass of their own
_MOST_CELLS, _MOST_ASKED = 10**7, 10**8  # cost: rows times reactions in all: by default, and ever
_FEWEST_STEPS = 10  # power: what a run keeps, however wide the model
_WINDOW_STEPS, _CHANGE = 100, 0.002  # power: the rates' change in a step is allowed as a bias
_MOST_WORK = 1e11  # cost: in entries of a matrix, all of which each exact firing multiplies again
_PER_REACTION = 50  # cost: in such entries, that of working out one rate again
_MOST_FIRINGS = 6e5  # power: enough to catch 2% in each of a few labels
_OWN_START_SHARE = 0.1  # cost: of those firings, as the runs from there are made three times
_MOST_PANELS = 400  # cost: each has three rows
_INSIDE = 1e-6  # rounding: the share of a panel by which its ends stay clear of an event
_NUDGE = 1e-6  # rounding: the most relative change in a count, for a finite difference


@dataclass(frozen=True)
class CountedRuns:
    """Runs from one start, with every reaction counted."""

    origin: str
    start: Floats
    is_given: bool
    """Whether `start` overrides every count, even those that the model draws."""
    options: Mapping[str, Any]
    """Those of `simulate`, but for `count`."""
    paths: Paths

    def runs(self, model: LargeModel, method: Method) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each run's counts, firings so far and rates, by row. A stopped run has no rates."""
        paths, stops = self.paths, any(event.stops for event in model.network.events)
        for run in range(len(paths.states)):
            values = values_along(model.network, model.given, paths, run)
            rates = model.rates(values, len(paths.times), stochastic=method.stochastic)
            if stops:
                rates[paths.times >= paths.stop_time[run]] = 0
            yield paths.states[run], paths.firings[run], rates


def batches(
    model: LargeModel,
    source: Simulator | GeneratedModule,
    method: Method,
    claim: Claim,
    stop: float,
) -> list[CountedRuns]:
    """The first is from the model's start. The claim has a seed."""
    assert claim.seed is not None
    own = model.start.round() if method.stochastic else model.start
    starts = [("the model's start", own, _OWN_START_SHARE)]
    scattered = model.scattered_start(stochastic=method.stochastic)
    if scattered is not None and claim.runs != 1:
        starts.append(("scattered counts", scattered, 1 - _OWN_START_SHARE))
    total = claim.runs or (_RUNS if method.stochastic else len(starts))
    if total * _FEWEST_STEPS * len(model.names) > _MOST_ASKED:
        raise InputError(f"{total:,} runs of so large a model are too many to judge: give fewer")
    rows = max(_MOST_CELLS // (total * len(model.names)), _FEWEST_STEPS)
    found = []
    for at, (origin, counts, share) in enumerate(starts):
        runs = len(range(at, total, len(starts)))
        if not method.stochastic:
            times, dt = _panels(model, stop, rows), claim.dt
        elif method.discrete_time:
            dt = claim.dt or model.network.time.step
            times = _steps(model, dt, stop, rows)
        else:
            firings = _affordable_firings(model) * share / runs if method.exact else np.inf
            step = claim.dt or _short_step(model, counts, stop, firings)
            end = float(model.knots(stop).min(initial=stop))
            times = _steps(model, step, end, min(rows, _WINDOW_STEPS))
            dt = claim.dt if method.exact else step
        init = dict(zip(model.column, counts.tolist(), strict=True)) if at else claim.init
        options: dict[str, Any] = {"method": method.name, "dt": dt, "times": times, "runs": runs}
        options |= {"seed": 2 * claim.seed + at, "params": claim.params, "init": init}
        paths = source.simulate(count=model.names, **options)
        found.append(CountedRuns(origin, counts, bool(at), options, paths))
    return found


def _affordable_firings(model: LargeModel) -> float:
    entries = max(each.variable.size for each in model.network.matrices)
    return min(_MOST_WORK / (entries + _PER_REACTION * len(model.names)), _MOST_FIRINGS)


def _steps(model: LargeModel, dt: float, stop: float, most: int) -> Floats:
    start = model.network.time.start
    return step_times(start, dt, np.arange(np.clip((stop - start) // dt, 1, most) + 1.0))


def _short_step(model: LargeModel, counts: Floats, stop: float, firings: float) -> float:
    """One in which the rates hardly change, for a window with at most about so many firings."""
    (rates,) = model.rates_at_start(counts[None], stochastic=True)
    longest = (stop - model.network.time.start) / _WINDOW_STEPS
    if (traffic := rates @ abs(model.changes)).any():
        moment = _NUDGE / (traffic / counts.clip(1)).max()
        (moved,) = model.rates_at_start((counts + moment * traffic)[None], stochastic=True)
        pace = np.abs(moved - rates).sum() / rates.sum() / moment
        longest = min(longest, _CHANGE / (pace + 1e-300), firings / _WINDOW_STEPS / rates.sum())
    return float(f"{longest:.2g}")


def _panels(model: LargeModel, stop: float, rows: int) -> Floats:
    """The start; then both ends and the middle of each panel. No panel holds a knot."""
    start, most = model.network.time.start, min(rows // 3, _MOST_PANELS)
    knots = model.knots(stop)
    even = np.linspace(start, stop, max(most - len(knots), most // 2) + 1)
    edges = np.union1d(even, knots)
    edges = edges[np.diff(edges, prepend=-np.inf) > _INSIDE * (stop - start)][: most + 1]
    nodes = edges[:-1, None] + np.diff(edges)[:, None] * [_INSIDE, 0.5, 1 - _INSIDE]
    return np.append(start, nodes)
