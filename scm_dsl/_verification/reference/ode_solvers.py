"""The model's ODE, solved in several standard ways that share no code with a generated module.

Each solves a few copies at once, with the rates multiplied: from `(copies, reactions)`, by default
one row of ones, to `(copies, times, compartments)`, with NaN from wherever it could not go on.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.reference.adaptive_ode import Integration, ReferenceSolution, Settings
from scm_dsl._verification.reference.chain_binomial import mean_firings
from scm_dsl._verification.reference.draws import realise
from scm_dsl._verification.reference.fluxes import Fluxes
from scm_dsl._verification.reference.model import ReferenceModel

# Runge-Kutta tableaux in which each stage starts from the one before: its node, and its weight.
SCHEMES = {
    "Euler's method": ((0, 1),),
    "Heun's method": ((0, 1 / 2), (1, 1 / 2)),
    "the midpoint method": ((0, 0), (1 / 2, 1)),
    "the classic Runge-Kutta method": ((0, 1 / 6), (1 / 2, 1 / 3), (1 / 2, 1 / 3), (1, 1 / 6)),
}
EULER, _THIRD = "Euler's method", "Heun's third-order method"
_TABLEAUX = SCHEMES | {_THIRD: ((0, 1 / 4), (1 / 3, 0), (2 / 3, 3 / 4))}
BY_ORDER = {
    1: (EULER,),
    2: ("Heun's method", "the midpoint method"),
    3: (_THIRD,),
    4: ("the classic Runge-Kutta method",),
}
BACKWARD = "the backward Euler method"
EXPONENTIAL = "the mean of the chain binomial"
SPLITTINGS = {"one reaction after another": 1, "one reaction before another": -1}
_SPARE = 1e-3  # rounding: a gap that is this share of dt too long takes no further step
_ROOT_TOLERANCE = 1e-12  # rounding: an implicit step is solved well beyond any data's digits
_Flux = Callable[[Floats, float], Floats]


def _without_idle_events(model: ReferenceModel) -> ReferenceModel:
    """In the ODE a draw is its mean, so noise that is drawn daily may change no parameter at all.

    A solver need not then start again each day.
    """
    network, values = model.network, model.values
    parameters = {each.name for each in network.parameters}
    setters = [each for each in network.events if not parameters.isdisjoint(each.targets)]
    for event in setters:
        formulas = tuple(map(network.expand, event.values))
        if not (event.timed and parameters.issuperset([*event.targets, *names_in(*formulas)])):
            return model
        results = zip(event.assignments, realise(formulas, values, 1, None), strict=False)
        if any(found != values[name] for (name, _), found in results):
            return model
    others = tuple(each for each in network.events if each not in setters)
    return (
        ReferenceModel(replace(network, events=others), values, model.given) if setters else model
    )


class Solvers:
    def __init__(self, model: ReferenceModel, times: Floats) -> None:
        model = _without_idle_events(model)
        self._model, self._fluxes, self.times = model, Fluxes(model), times
        self._ones = np.ones((1, len(model.kinetics.names)))
        self.horizon = float(times[-1])
        """Where the adaptive methods stop."""

    def adaptive(self, settings: Settings, multipliers: Floats | None = None) -> ReferenceSolution:
        factors = self._ones if multipliers is None else multipliers
        integration = Integration(self._model, self._fluxes, self.times, settings, factors)
        return integration.until(self.horizon)

    def fixed(self, scheme: str, dt: float, multipliers: Floats | None = None) -> Floats:
        """With steps of `dt`, or just under where an output needs it. Events act at their ends."""
        factors = self._ones if multipliers is None else multipliers
        states, changing = (np.repeat(x, len(factors), axis=0) for x in self._model.schedule.start)
        result = np.repeat(states[:, None], len(self.times), axis=1)
        schedule, each = self._model.schedule, np.ones(len(states))

        live = ~schedule.stops(states, changing, self.times[:1])

        def flux(states: Floats, time: float) -> Floats:
            return self._fluxes(states, changing, time) * factors * live[:, None]

        with np.errstate(all="ignore"):
            for index, (start, stop) in enumerate(zip(self.times, self.times[1:], strict=False), 1):
                steps = max(math.ceil((stop - start) / dt - _SPARE), 1)
                span = (stop - start) / steps
                for time in start + span * np.arange(steps):
                    before = states
                    states = states + self._step(scheme, flux, states, time, span)
                    if self._model.network.events and live.any():
                        parts, ends = (
                            (states[live], changing[live]),
                            np.outer([time, time + span], each[live]),
                        )
                        were = schedule.tests(before[live], parts[1], ends[0])
                        ended = schedule.apply(*parts, were, *ends)
                        states[live], changing[live] = parts
                        live[live.copy()] = ~ended
                result[:, index] = states
        return result

    def _step(self, scheme: str, flux: _Flux, states: Floats, time: float, span: float) -> Floats:
        kinetics = self._model.kinetics
        if scheme == EXPONENTIAL:
            return kinetics.drift(mean_firings(kinetics, states, span * flux(states, time)))
        if scheme == BACKWARD:

            def residual(flat: Floats) -> Floats:
                ahead = states + flat.reshape(states.shape)
                return flat - span * kinetics.drift(flux(ahead, time + span)).ravel()

            found = optimize.root(residual, -residual(np.zeros(states.size)), tol=_ROOT_TOLERANCE)
            return np.asarray(found.x.reshape(states.shape))
        if scheme in SPLITTINGS:
            moved = states
            for only in np.eye(len(kinetics.names))[:: SPLITTINGS[scheme]]:
                moved = moved + span * kinetics.drift(flux(moved, time) * only)
            return moved - states
        slope = total = np.zeros_like(states)
        for at, weight in _TABLEAUX[scheme]:
            slope = kinetics.drift(flux(states + at * span * slope, time + at * span))
            total = total + weight * slope
        return span * total
