"""Rough figures for a job, from its model's rates at the starts of a few of its runs."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from scm_dsl._ensemble.job import Job
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.methods import method_named
from scm_dsl._runtime.simulation import run
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.starts import matrices_vary, runs_alike, start_of
from scm_dsl._runtime.values import parameter_values, with_counts

_MOST_STARTS = 32  # they are worked out side by side
_PILOT_STEPS = 120  # of half a stay: most epidemics have then peaked
_ROUGH: dict[str, Any] = {"rtol": 1e-3, "atol": 1e-3, "max_events": 20_000}  # for the ODE


class Stay(NamedTuple):
    """The mean time in a compartment, and the reaction that most often ends it."""

    length: float
    compartment: str
    reaction: int


@lru_cache(maxsize=8)
def _largest_default(model: ModelSpec) -> float:
    """Of the parameters and initial counts, and of the arrivals that their rates would bring."""
    v = with_counts(parameter_values(model, {}, model.start), {}, whole=False)
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(np.array(model.fluxes(v), float))
    return float(max(*(v[name] for name in (*model.parameters, *model.compartments)), *rates, 1))


def largest_number(job: Job) -> float:
    """In the model or the options: a guess at the population that needs no formula worked out."""
    spec = job.spec
    columns = [
        *spec.sweep.values(),
        *(spec.resume.checkpoint.state.values() if spec.resume else ()),
    ]
    given = [*spec.params.values(), *spec.init.values(), *(each.max() for each in columns)]
    return max([_largest_default(job.model), *given])


_OWN_STAYS: WeakKeyDictionary[ModelSpec, Stay | None] = WeakKeyDictionary()


def shortest_stay(job: Job) -> Stay | None:
    """That of a model's own start is kept, since finding it takes a large model milliseconds."""
    model, spec = job.model, job.spec
    changed = spec.params or spec.init or spec.sweep or spec.resume or spec.start != model.start
    if changed or model.has.random_start:
        return Pace(job).shortest_stay()
    if model not in _OWN_STAYS:
        _OWN_STAYS[model] = Pace(job).shortest_stay()
    return _OWN_STAYS[model]


class Pace:
    """Counts are `(compartments, starts)`, and rates `(reactions, starts)`."""

    def __init__(self, job: Job) -> None:
        self._job, model, spec = job, job.model, job.spec
        alike = runs_alike(model, spec)
        starts = 1 if matrices_vary(model, spec) else min(job.total // alike, _MOST_STARTS)
        self._runs = [(job.total - 1) * at // max(starts - 1, 1) for at in range(starts)]
        self._values = start_of(model, spec, np.array(self._runs) if starts > 1 else 0).now
        self._counts = self._stacked([self._values[name] for name in model.compartments])
        self.duration = float(job.time_axis[-1:][0]) - spec.start

    def _stacked(self, rows: list[Floats]) -> Floats:
        table = np.empty((len(rows), len(self._runs)))
        for at, row in enumerate(rows):
            table[at] = row
        return table

    @cached_property
    def _changes(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The reaction, the compartment and the size of each change."""
        model = self._job.model
        rows = [
            (index, model.variables[name], change)
            for index, reaction in enumerate(model.reactions)
            for name, change in reaction.changes.items()
        ]
        reactions, compartments, sizes = np.array(rows, int).reshape(-1, 3).T
        return reactions, compartments, sizes[:, None].astype(float)

    @np.errstate(all="ignore")
    def _rates(self, counts: Floats, elapsed: float | Floats = 0.0) -> Floats:
        model = self._job.model
        state = zip(
            model.compartments, counts if counts.shape[1] > 1 else counts[:, 0], strict=True
        )
        rates = self._stacked([*model.fluxes(self._values.at(self._values["t"] + elapsed, state))])
        return np.where(np.isfinite(rates), np.abs(rates), 0.0)

    def _summed(self, rates: Floats, sizes: Floats) -> Floats:
        reactions, compartments, _ = self._changes
        np.add.at(total := np.zeros_like(self._counts), compartments, rates[reactions] * sizes)
        return total

    def _hazards(self, rates: Floats, counts: Floats) -> Floats:
        return self._summed(rates, np.maximum(-self._changes[2], 0.0)) / counts

    def shortest_stay(self) -> Stay | None:
        """At the start, for one individual in any compartment that is empty.

        A flow that does not grow with its source, as a ration of vaccine, sets no stay.
        """
        counts = np.maximum(self._counts, 1.0)
        rates = self._rates(counts)
        rates[self._rationed] = 0.0
        hazards = self._hazards(rates, counts)
        at, start = np.unravel_index(hazards.argmax(), hazards.shape)
        if not hazards[at, start] > 0:
            return None
        reactions, compartments, sizes = self._changes
        exits = reactions[(compartments == at) & (sizes[:, 0] < 0)]
        name = self._job.network.compartment_names[at]
        return Stay(1 / hazards[at, start], name, int(exits[rates[exits, start].argmax()]))

    @property
    def _rationed(self) -> list[int]:
        return [at for at, each in enumerate(self._job.model.reactions) if each.cut_off_by]

    def crowded_firings(self) -> float:
        """In a run, if every count were as large as any is likely to get. It errs on the high side.

        A population that can grow may reach a parameter, such as a carrying capacity.
        """
        model, largest = self._job.model, self._counts.max(initial=1.0)
        if any(sum(each.changes.values()) > 0 for each in model.reactions):
            largest = max([largest, *(self._values[name].max() for name in model.parameters)])
        rates = self._rates(np.full_like(self._counts, largest))
        return float(rates.sum()) / len(self._runs) * self.duration

    @np.errstate(all="ignore")
    def pilot_firings(self) -> float:
        """In a run without events, by Euler's method. The last rate holds for any time left."""
        counts, elapsed, firings = self._counts, np.zeros(len(self._runs)), 0.0
        for _ in range(_PILOT_STEPS):
            counts = np.maximum(counts, 1.0)  # an event or an arrival may seed any compartment
            rates = self._rates(counts, elapsed if len(elapsed) > 1 else elapsed[0])
            step = 0.5 / self._hazards(rates, counts).max(axis=0)
            step = np.minimum(step, self.duration / _PILOT_STEPS)
            counts = counts + step * self._summed(rates, self._changes[2])
            elapsed, firings = elapsed + step, firings + step * rates.sum(axis=0)
        return float(np.mean(firings + (self.duration - elapsed) * rates.sum(axis=0)))

    def solved_firings(self) -> float:
        """In the middle run, by the ODE, which knows the events."""
        job, number = self._job, self._runs[len(self._runs) // 2]
        ends = np.unique([job.spec.start, job.spec.start + self.duration])
        every = tuple(range(len(job.model.reactions)))
        spec = replace(job.spec, method=method_named("ode"), times=ends, counted=every, **_ROUGH)
        firings = run(job.model, spec, range(number, number + 1), 1).firings[0]
        return float((firings[-1] - firings[0]).sum())
