"""From a user's options and source to a case that the checks can read."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import count_text
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._io.trajectories.observed import Observed, Request
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.methods import METHOD_NAMES, Method, method_named
from scm_dsl._runtime.options import run_spec, whole_option
from scm_dsl._verification.data.alignment import (
    aligned,
    require_no_earlier_rows,
    step_between_rows,
    with_stops_on_grid,
    without_unsure_totals,
)
from scm_dsl._verification.data.case import EXACT, Case
from scm_dsl._verification.data.options import (
    Record,
    meanings,
    taken_from_data,
    values_by_run,
    with_whole_counts,
)
from scm_dsl._verification.data.planning import default_dt, plan
from scm_dsl._verification.data.sources import Shown, read, shown_by, wanted
from scm_dsl._verification.data.starts import from_first_rows, starting_at
from scm_dsl._verification.reference.model import ReferenceModel

_DEFAULT_RTOL = 1e-3  # validity: the loosest default of a common solver, SciPy's and MATLAB's
_GENERATED_RTOL = 1e-6  # validity: looser than what a generated module asks of its solver
_MOST_NUMBERS = 10**8  # cost: judging so many times and counts takes minutes, and a few GB
_WHOLE = 1e-9  # rounding: an initial count within this share of a whole number is whole
_RANDOM_SOLUTIONS = 100  # power: runs of an ODE with a random start, to test how it is drawn
_LONGEST_GUESS = 1.5  # validity: in steps of the model; rows further apart were thinned or summed
_OURS = Simulator, GeneratedModule


@dataclass(frozen=True)
class Claim:
    """How the data is made, or is said to be: the options of `scm_dsl.verify`."""

    method: str | None = None
    dt: float | None = None
    runs: int | None = None
    seed: int | None = None
    times: Any = None
    params: Mapping[str, Any] | None = None
    init: Mapping[str, Any] | None = None
    events: bool = False
    rtol: float | None = None
    columns: Any = None
    scale: float | None = None
    mean_of: int | None = None
    from_data: Any = None
    order: int | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if self.method not in (None, *METHOD_NAMES):
            names = ", ".join(METHOD_NAMES)
            raise InputError(f"method must be one of {names}, not {self.method!r}")
        for name, least in (("runs", 1), ("seed", 0), ("mean_of", 1), ("order", 1)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_option(name, value, least))
        if self.dt is not None:
            require_between("dt", self.dt, math.inf)
        if self.rtol is not None:
            require_between("rtol", self.rtol, 1)
        if self.scale is not None:
            require_between("scale", self.scale, math.inf)
        if self.mean_of and (self.events or self.from_data):
            raise InputError("mean_of is for means on a grid: leave out events and from_data")

    def require_no_meanings(self) -> None:
        """For one of our own simulators."""
        if self.columns or self.scale or self.mean_of or self.from_data:
            raise InputError(
                "columns, scale, mean_of and from_data say what your own output means: give data"
                " or a simulator"
            )


def require_between(name: str, value: object, most: float) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < most):
        limits = "positive" if math.isinf(most) else f"between 0 and {most:g}"
        raise InputError(f"{name} must be a number, and {limits}, not {value!r}")


@dataclass(frozen=True)
class Experiment:
    """A source of runs, and what it is asked for."""

    model: ReferenceModel
    engine: Simulator
    source: Any
    claim: Claim
    request: Request

    @classmethod
    def design(cls, network: FlatNetwork, source: Any, claim: Claim) -> "Experiment":
        """With no source, the model's own engine is judged."""
        if not network.reactions:
            raise InputError("the model has no reactions, so there is nothing to verify")
        if claim.start is not None:
            source = Simulator.of(network) if source is None else source
            network = starting_at(network, claim.start)
        engine = Simulator.of(network)
        times, values = engine.resolve(times=claim.times, params=claim.params, init=claim.init)
        given = run_spec(engine.model, params=claim.params, init=claim.init).overrides(0).keys()
        model, source = ReferenceModel(network, values, given), engine if source is None else source
        generated, runs = isinstance(source, _OURS), claim.runs or 1
        if generated:
            claim.require_no_meanings()
        if generated or callable(source):
            method = method_named(claim.method or EXACT.name)
            if generated and method.dt == "needs" and claim.dt is None:
                claim = replace(claim, dt=default_dt(model, times))
            require_fit(model, method, claim, final=False)
            if claim.runs is None and method.stochastic:
                runs, cut = plan(model, engine, times, method, log=claim.events, ours=generated)
                runs = max(runs // (claim.mean_of or 1), 1)
                times = cut if claim.times is None else times
            elif claim.runs is None and model.randomness.uses:
                runs = _RANDOM_SOLUTIONS
            if model.random_at_start(stochastic=method.stochastic):
                times = np.union1d([network.time.start], times)
            if (numbers := runs * len(times) * (len(network.compartments) + 1)) > _MOST_NUMBERS:
                raise InputError(
                    f"the runs would hold {numbers:,} numbers, and verify asks a simulator for at"
                    f" most {_MOST_NUMBERS:,}: give fewer runs or output times"
                )
        # A fresh seed fits a signed 32-bit integer, which is all that many simulators take.
        seed = secrets.randbits(31) if claim.seed is None else claim.seed
        params, init = (_by_array(network, each) for each in model.overrides.values())
        taken = taken_from_data(network, claim.from_data, given)
        shown = [*wanted(model), *(x for x in taken if x not in model.kinetics.column)]
        meaning = meanings(claim.columns), float(claim.scale or 1), tuple(shown), taken
        request = Request(times, runs, seed, params, init, values, claim.events, *meaning)
        return cls(model, engine, source, claim, request)

    def observe(self) -> tuple[Observed, Shown]:
        source, claim, request = self.source, self.claim, self.request
        if not isinstance(source, _OURS):
            return read(self.model, source, request)
        # Only what the user overrode is passed on, so the module's own defaults are tested too.
        shared: dict[str, Any] = {"params": claim.params, "init": claim.init}
        shared |= {"runs": request.runs, "seed": request.seed}
        shared |= {} if claim.start is None else {"start": claim.start}
        if claim.events:
            log = source.event_log(until=float(request.times[-1]), **shared)
            ends = np.full(request.runs, request.times[-1])  # a stopped run's state is held
            paths = Observed(log.offsets, log.times, log.states.astype(float), True, ends)
            return paths, shown_by(self.model, log)
        method = claim.method or EXACT.name
        made = source.simulate(method=method, dt=claim.dt, times=request.times, **shared)
        return Observed.on_grid(made.times, made.states), shown_by(self.model, made)

    def case(self, observed: Observed, shown: Shown) -> Case:
        """Where the claim is silent on the method or its step, the data may speak."""
        claim, generated = self.claim, isinstance(self.source, _OURS)
        stated = method_named(observed.method) if observed.method in METHOD_NAMES else None
        method = method_named(claim.method) if claim.method else stated or EXACT
        dt = float(claim.dt) if claim.dt is not None else observed.dt if method is stated else None
        require_fit(self.model, method, replace(claim, dt=dt, events=observed.events), final=True)
        record = self._record(observed, method)
        paths = replace(record.paths, series={})
        if not record.is_partial:
            paths, shown, dt = aligned(self.model, paths, shown, method, dt, generated=generated)
        elif method.discrete_time and dt is None:
            dt, note = step_between_rows(paths)
            if dt > _LONGEST_GUESS * self.model.network.time.step:
                raise InputError(
                    f"the rows are {dt:g} apart, which is more than the model's step, so they do"
                    " not tell the simulator's: give it with --dt (dt=)"
                )
            paths = replace(paths, notes=(*paths.notes, note))
        is_ours = generated or (stated is not None and not stated.stochastic)
        rtol = claim.rtol or (_GENERATED_RTOL if is_ours else _DEFAULT_RTOL)
        settings = method, dt, self.request.seed, rtol, generated
        model, engine = self.model, self.engine
        if (network := from_first_rows(model, record.by_run)) is not model.network:
            model, engine = (
                ReferenceModel(network, model.values, model.given),
                Simulator.of(network),
            )
        case = Case(model, engine, paths, *settings, shown, record)
        return with_stops_on_grid(case) if method.stochastic and not case.is_partial else case

    def _record(self, paths: Observed, method: Method) -> Record:
        network, request, mean_of = self.model.network, self.request, self.claim.mean_of or 1
        require_no_earlier_rows(paths, network.time.start)
        paths = without_unsure_totals(self.model, paths, method)
        if request.scale != 1 and method.stochastic and mean_of == 1:
            paths = with_whole_counts(network, paths, request.scale)
        by_run, notes = values_by_run(
            network, paths, request.from_data, stochastic=method.stochastic
        )
        paths = replace(paths, notes=(*paths.notes, *notes))
        return Record(paths, request.scale, mean_of, self.claim.order, by_run)


def require_fit(model: ReferenceModel, method: Method, claim: Claim, *, final: bool) -> None:
    """Refuse a claim that contradicts itself. Unless `final`, the data may yet name its method."""
    if method.exact and claim.dt is not None and (final or claim.method):
        raise InputError("the exact method has no dt: leave it out, or name the method that has it")
    if claim.events and not method.event_log:
        raise InputError(f"only the exact method has an event log, not {method.name}")
    if claim.rtol is not None and final and (method.stochastic or claim.dt is not None):
        raise InputError("rtol is for an adaptive solver: give it with the method ode, and no dt")
    if claim.order is not None and final and (method.stochastic or claim.dt is None):
        raise InputError("order is for a solver with fixed steps: give the method ode, and its dt")
    if claim.mean_of and final and not method.stochastic:
        raise InputError("mean_of is for random runs: name the stochastic method that made them")
    if method.discrete_time and model.kinetics.sources is None:
        name = next(r.name for r in model.network.reactions if sum(k for _, k in r.uses_up) > 1)
        raise InputError(
            f"a chain binomial cannot run {name}, which uses up more than one individual:"
            " use the method gillespie or tau"
        )
    for name, count in model.overrides["init"].items() if method.stochastic else ():
        if abs(count - round(count)) > _WHOLE * max(count, 1):
            raise InputError(
                f"{name} starts at {count_text(count)}, and a stochastic method needs whole"
                " counts: use round(...), or the method ode"
            )


def _by_array(network: FlatNetwork, values: Mapping[str, float]) -> dict[str, Any]:
    """As a simulator takes them: whole counts as integers, and strata as arrays."""
    counts = set(network.compartment_names)
    result: dict[str, Any] = {
        name: round(value) if name in counts and math.isclose(value, round(value)) else value
        for name, value in values.items()
    }
    sizes = {each.name: len(each.labels) for each in network.dimensions}
    for array in network.arrays:
        if array.elements and all(name in result for name in array.elements):
            elements = [result.pop(name) for name in array.elements]
            result[array.name] = np.reshape(elements, [sizes[name] for name in array.dimensions])
    return result
