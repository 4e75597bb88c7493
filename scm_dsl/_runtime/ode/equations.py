"""The right-hand side of the ODE, and its Jacobian."""

import math
from typing import Any

import numpy as np

from scm_dsl._runtime.failures import Moment
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.boundaries import BoundaryLayers
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import Values

RELATIVE_TOLERANCE = 1e-10
ABSOLUTE_TOLERANCE = 1e-14  # times the smallest initial count, if that is under 1
_MOST_DENSE_UNKNOWNS = 300  # with more, sparse linear algebra is the quicker
_MOST_DENSE_ENTRIES = 5000  # building a sparse matrix takes longer than multiplying so many
ERROR_MARGIN = 1e3  # a count may be off by a thousand of the tolerances
# A negative rate is noise within these shares of its own peak, and of the largest count.
TINY_BESIDE_PEAK, _STILL_SHARE, _STILL_PACE = 1e-6, 1e-9, 1e-12
# What rounding can leave of a difference of ordinary terms; less for counts under a millionth.
_ROUNDED_RATE, _SMALL_SCALE = 1e-11, 1e6


def floors_of(model: ModelSpec) -> Floats:
    """The least that each count can be: 0, unless a net flow changes it."""
    floor = np.full(len(model.compartments), -np.inf if model.has.signed else 0.0)
    if model.has.net_flows:
        floor[[model.variables[n] for r in model.reactions if r.net for n in r.changes]] = -np.inf
    return floor


class Equations:
    """The unknowns are the counts, and then the firings of the counted reactions."""

    def __init__(self, v: Values, spec: RunSpec, duration: float) -> None:
        from scipy import sparse

        self.v, self.model = v.at(v["t"]), (model := v.model)
        counted, self.rtol = spec.counted, spec.rtol or RELATIVE_TOLERANCE
        self.n_counts, column = len(model.compartments), model.variables
        changes, needs = sparse.lil_array((self.n_counts + len(counted), len(model.reactions))), []
        for index, reaction in enumerate(model.reactions):
            for name, change in reaction.changes.items():
                changes[column[name], index] = change
            needs += [(index, column[name]) for name in reaction.needs if not reaction.net]
        for at, index in enumerate(counted):
            changes[self.n_counts + at, index] = 1
        self.is_large = changes.shape[0] > _MOST_DENSE_UNKNOWNS
        self._changes = changes.tocsr() if self.is_large else changes.toarray()
        self._needs = np.array(needs, int).reshape(-1, 2).T
        self._places = np.array(model.jacobian_places, int).reshape(-1, 2).T
        self._signed = np.array([reaction.net for reaction in model.reactions], bool)
        self.floor = floors_of(model)
        self._peaks, self._dipped = np.zeros(len(model.reactions)), True
        self._sound = np.array([v[name] for name in model.compartments], float)

        present = self._sound[self._sound > 0].tolist()
        self.usual_tolerance = spec.atol or ABSOLUTE_TOLERANCE * min([1.0, *present])
        self.tolerances = np.full(changes.shape[0], self.usual_tolerance)
        self._duration, self._sizes = duration, (min(present, default=1), max(present, default=1))
        if model.has.cut_offs:
            self.layers = BoundaryLayers(self.v, self.floor, duration, self._sizes)

    def move_to(self, time: float, y: Floats) -> Values:
        counts = np.maximum(y[: self.n_counts], self.floor)
        self.v.update(zip(self.model.compartments, counts, strict=True), t=np.float64(time))
        return self.v

    def moment(self, time: float, y: Floats) -> Moment:
        v = self.move_to(time, y)
        return Moment(self.model, time, np.array([v[name] for name in self.model.variables]))

    def is_held(self, time: float, y: Floats) -> bool:
        """Whether a count is in a boundary layer or a switch, where the ODE is very stiff."""
        in_layer = self.model.has.cut_offs and self.layers.hold(y)
        switches = self.model.switches
        return in_layer or bool(switches and any(switches(self.move_to(time, y))))

    def fluxes(self, time: float, y: Floats) -> Floats:
        fluxes = np.array(self.model.fluxes(self.move_to(time, y)), float)
        fluxes[self._needs[0][y[self._needs[1]] <= 0]] = 0.0
        if self.model.has.cut_offs and self.layers.places.size:
            fluxes *= self.layers.gates(y)
        return fluxes

    def derivative(self, time: float, y: Floats) -> Floats:
        fluxes = self.fluxes(time, y)
        if self.model.has.net_flows and np.isnan(fluxes).any():
            fluxes = self.fluxes(time, np.maximum(y, 0.0))  # a trial step may have dipped below 0
        self._dipped |= not fluxes.min(initial=0.0) >= 0
        if not np.isfinite(fluxes.sum()):
            fluxes[np.isnan(fluxes)] = 0.0  # only a trial, so far: `check_rates` judges the step
            if not (finite := np.isfinite(fluxes)).all():
                raise self.moment(time, y).bad_rate(int(finite.argmin()), fluxes[~finite][0])
        self._peaks = np.maximum(self._peaks, fluxes)
        result: Floats = self._changes @ fluxes
        return result

    def check_rates(self, time: float, y: Floats) -> None:
        """For accepted steps. The solver's own error can carry a count a little past its bound."""
        y = y[: self.n_counts]
        if not self._dipped:
            self._sound = y.copy()
            return
        fluxes, self._dipped = self.fluxes(time, y), False
        error = ERROR_MARGIN * (self.rtol * np.abs(y) + self.tolerances[: self.n_counts])
        if np.isnan(fluxes).any():  # such as the root of K - X
            nearby = np.maximum(np.clip(self._sound, y - error, y + error), 0.0)
            fluxes = np.where(np.isnan(fluxes), self.fluxes(time, nearby), fluxes)
        else:
            self._sound = y.copy()
        # A rate is noise if it is tiny beside its own peak, or could move no count in the whole
        # time, or is no more than the error in the counts makes it.
        size = max(np.abs(y).max(), self._sizes[1])
        noise = TINY_BESIDE_PEAK * self._peaks
        noise += max(_STILL_PACE, _STILL_SHARE / (self._duration or 1.0)) * size
        noise += _ROUNDED_RATE * min(1.0, size * _SMALL_SCALE)
        if self.model.jacobian and ((fluxes < -noise) & ~self._signed).any():
            derivatives = abs(self._flux_derivatives(time, y))
            np.add.at(noise, self._places[0], derivatives * error[self._places[1]])
        if (wrong := np.isnan(fluxes) | ((fluxes < -noise) & ~self._signed)).any():
            raise self.moment(time, y).bad_rate(index := int(wrong.argmax()), fluxes[index])

    def _flux_derivatives(self, time: float, y: Floats) -> Floats:
        formulas = self.model.jacobian
        found = np.array(formulas(self.move_to(time, y)) if formulas else [], float)
        return np.where(np.isfinite(found), found, 0.0)

    def jacobian(self, time: float, y: Floats) -> Any:
        from scipy import sparse

        entries, places = self._flux_derivatives(time, y), self._places
        if self.model.has.net_flows:
            reactions, needed = self._needs
            entries *= ~np.isin(places[0], reactions[(y[needed] < 0) & (self.floor[needed] < 0)])
        if self.model.has.cut_offs:
            entries *= self.layers.gates(y)[places[0]]
            entries = np.append(entries, self.layers.derivatives(y, self.fluxes(time, y)))
            places = np.concatenate([places, self.layers.places], axis=1)
        shape = (len(self.model.reactions), y.size)
        if math.prod(shape) > _MOST_DENSE_ENTRIES or self.is_large:
            return self._changes @ sparse.csr_array((entries, tuple(places)), shape)
        np.add.at(matrix := np.zeros(shape), tuple(places), entries)
        return self._changes @ matrix
