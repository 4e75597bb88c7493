"""Runs of the engine that are observed as the data is, under the model or one that is moved."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from scm_dsl._base.diagnostics import ModelWarning
from scm_dsl._base.errors import SimulationError
from scm_dsl._engine import Simulator
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import TIME, Call, Number, Symbol, call, names_in, product
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._io.trajectories.quantities import Observable
from scm_dsl._model.flat import Definition, FlatNetwork, incidence_of, stem
from scm_dsl._verification.data.case import BLOCK, Case
from scm_dsl._verification.inference.allowances.leap_bias import LEAP_CONDITION
from scm_dsl._verification.inference.step_draws import fresh_seed
from scm_dsl._verification.partial.panel import Panel
from scm_dsl._verification.reference.draws import realise

FINER = 4  # validity: leaps are set against leaps that are so many times shorter
_MOST_RATES, _MOST_PARAMETERS = 12, 12  # cost: each needs runs of its own
_PILOT_RUNS = 8  # cost: only the order of magnitude is wanted
_PER_NUMBER, _PER_DRAW = 4, 5  # cost: in firings, of an output's count and of a step's draw
_BUDGET = 2e8  # cost: in firings, for one sample that only adds power; about a second
_WITH_EVENTS = 5e5  # cost: in firings, of a solution of the ODE that stops for events
_MOST_LEAPS = 1000  # cost: about as many as an adaptive run takes
_RUNAWAY = 1000  # cost: a moved model is given up at so many times the pilot's firings
_ODE_RTOL = 1e-9  # rounding: tight enough to take differences of solutions


@dataclass(frozen=True)
class Perturbation:
    """A way to move the model: a parameter, or a factor on the rate of some reactions."""

    name: str
    key: str
    """The parameter that the engine is given."""
    value: float
    is_rate: bool


class ReferenceRuns:
    def __init__(self, case: Case, panel: Panel) -> None:
        assert case.record is not None
        self.case, self.panel, self._by_run = case, panel, case.record.by_run
        self._random = case.random("part of the state")
        network, rates = _with_factors(case.network)
        self._engine = Simulator.of(network)
        self.directions = (*rates, *self._parameters()[:_MOST_PARAMETERS])
        self.values = np.array([each.value for each in self.directions])
        counted = (each.terms for each in panel.quantities.values() if each.is_firings)
        self._counted = [name for terms in counted for name in terms]
        if any(each.kind == "observation" for each in panel.quantities.values()):
            self._counted += [network.reactions[at].name for at in network.observed_reactions]

    @property
    def differ(self) -> bool:
        """Whether each observed run has values of its own, which its reference runs share."""
        return bool(self._by_run)

    def _parameters(self) -> list[Perturbation]:
        """Those that one number stands for, and that something reads. Single ones come first."""
        network, model = self.case.network, self.case.model
        exprs = [each.rate for each in network.reactions]
        exprs += [x for each in network.events for x in (each.condition, *each.values)]
        definitions = (*network.lets, *network.parameters, *network.observations)
        read = names_in(*exprs, *(each.value for each in definitions))
        free = (x for x in model.overrides["params"] if x in read and x not in self._by_run)
        found = [Perturbation(x, x, model.values[x], False) for x in free if not self._follows(x)]
        return sorted(found, key=lambda each: "[" in each.name)

    def _follows(self, name: str) -> bool:
        """Whether a parameter is worked out from others, and so moves with them."""
        formula = next(each.value for each in self.case.network.parameters if each.name == name)
        return name not in self.case.model.given and bool(names_in(formula))

    def some(self, count: int) -> Ints:
        """So many of the observed runs, each as often as any other."""
        return np.resize(self._random.permutation(len(self.panel.given)), count)

    def draw(
        self,
        runs: Ints,
        describe: Callable[[Floats], Floats],
        at: Floats | None = None,
        how: Mapping[str, Any] | None = None,
    ) -> Floats:
        """What `describe` makes of a reference run for each of `runs`.

        `at` has a value for each direction, and `how` replaces the method and its step.
        """
        numbers = len(runs) * len(self.panel.times) * self._width
        batches = np.array_split(runs, min(-(-numbers // (2 * BLOCK)), len(runs)))
        return np.concatenate([describe(self._columns(each, at, how)) for each in batches])

    @property
    def _width(self) -> int:
        return len(self.case.network.compartments) + len(self._counted) + len(self.panel.names)

    @cached_property
    def method(self) -> dict[str, Any]:
        """The law that the data claims, or for an approximate method a more accurate one."""
        case, name = self.case, self.case.method.name
        if not case.method.stochastic:
            return {"method": name, "rtol": _ODE_RTOL}
        if not case.is_leaping:
            return {"method": name, "dt": case.dt}
        if case.dt:
            return {"method": name, "dt": case.dt / FINER}
        return {"method": name, "rtol": LEAP_CONDITION / FINER}

    @cached_property
    def _firings(self) -> float:
        names = self.case.kinetics.names
        made = self._simulate(self.some(_PILOT_RUNS), {}, {**self.method, "count": names})
        return float(np.abs(made.firings[:, -1]).sum(axis=1).max())

    @cached_property
    def cost(self) -> float:
        """Of one run, in firings."""
        case, work = self.case, self._firings
        if not case.method.exact:
            span, dt = self.panel.times[-1] - case.network.time.start, self.method.get("dt")
            work = _PER_DRAW * len(case.kinetics.names) * (span / dt if dt else _MOST_LEAPS)
        if case.network.events and not case.method.stochastic:
            work = _WITH_EVENTS
        return float(work + _PER_NUMBER * len(self.panel.times) * self._width)

    def affordable(self, runs: int) -> int:
        return min(runs, int(_BUDGET / self.cost))

    def _columns(self, runs: Ints, at: Floats | None, how: Mapping[str, Any] | None) -> Floats:
        values = self.values if at is None else at
        moved = {x.key: v for x, v in zip(self.directions, values, strict=True) if v != x.value}
        options = {**(how or self.method), "count": self._counted}
        if moved and self.case.method.exact:
            options["max_events"] = int(_RUNAWAY * (self._firings + _RUNAWAY))
        made = self._simulate(runs, moved, options)
        return np.stack(
            [self._column(made, each) for each in self.panel.quantities.values()], axis=-1
        )

    def _column(self, made: Any, quantity: Observable) -> Floats:
        if quantity.kind == "observation":
            return np.asarray(sum(self._observation(made, name) for name in quantity.terms))
        read = getattr(made, quantity.kind) if quantity.is_firings else made.__getitem__
        return np.asarray(sum(read(name) for name in quantity.terms), float)

    def _observation(self, made: Any, name: str) -> Floats:
        """By NumPy's samplers. In an ODE, a number of trials is rounded."""
        network, shape = self.case.network, made.states.shape[:2]
        law = next(each.value for each in network.observations if each.name == name)
        if isinstance(law, Call) and DISTRIBUTIONS[law.op].arguments[0] == "n":
            law = Call(law.op, (call("round", law.args[0]), *law.args[1:]))
        known = {incidence_of(x).name: made.incidence(x).clip(0) for x in self._counted}
        known[TIME.name] = np.broadcast_to(made.times, shape)
        scope = {x: (known[x] if x in known else made[x]).ravel() * 1.0 for x in names_in(law)}
        (values,) = realise((law,), scope, shape[0] * shape[1], self._random)
        if np.isnan(values).any():
            raise SimulationError(f"{name} cannot be drawn: an argument leaves its range in a run")
        return values.reshape(shape)

    def _simulate(self, runs: Ints, moved: Mapping[str, float], options: Mapping[str, Any]) -> Any:
        model = self.case.model
        given = {
            kind: {name: value for name, value in values.items() if name in model.given}
            for kind, values in model.overrides.items()
        }
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            return self._engine.simulate(
                runs=1 if self.differ else len(runs),
                sweep={name: values[runs] for name, values in self._by_run.items()},
                seed=fresh_seed(self._random),
                times=self.panel.times,
                params={**given["params"], **moved},
                init=given["init"],
                **options,
            )


def _with_factors(network: FlatNetwork) -> tuple[FlatNetwork, list[Perturbation]]:
    """The model with a factor of 1 on each reaction's rate; or with many, on each label's."""
    names = [each.name for each in network.reactions]
    groups = names if len(names) <= _MOST_RATES else [*map(stem, names)]
    kept = list(dict.fromkeys(groups))[:_MOST_RATES]
    keys = {name: f"scm_dsl_factor_{at}" for at, name in enumerate(kept)}
    reactions = tuple(
        replace(each, rate=product([Symbol(keys[group]), each.rate])) if group in keys else each
        for each, group in zip(network.reactions, groups, strict=True)
    )
    parameters = (*network.parameters, *(Definition(key, Number(1.0)) for key in keys.values()))
    directions = [Perturbation(name, key, 1.0, True) for name, key in keys.items()]
    return replace(network, parameters=parameters, reactions=reactions), directions
