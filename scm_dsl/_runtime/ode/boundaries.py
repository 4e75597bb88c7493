"""Boundary regularisation: a flow that would empty a compartment fades out over a last layer of it.

Within a layer of width `w`, the flow is multiplied by `x/w`. Cutting it off at zero would make the
solver chatter wherever there is also an inflow. The width follows the flow, since other
compartments may be counted on quite another scale. A flow that fades by itself, as `k*X + c` does
while `c` is 0, is left to do so.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.values import Values

LAYER_SHARE = 1e-9  # of a flow's take in the whole time, kept within the initial counts' range
_LAYER_TOLERANCE = 1e-3  # of a width, so that the solver sees the layer
_MOST_TRIED = 300  # counts that are each tried at zero; with more, every layer is simply put on
_NEARLY_EMPTY, _NO_FLOW = 1e-300, 1e-100  # a flow under the second, at the first, fades by itself
_MOST_WITHHELD = 1e3  # widths; more is a millionth of what the flow would take in the whole time


class BoundaryLayers:
    """A layer belongs to a reaction and a reactant. `layered` marks the counts that have one on."""

    def __init__(self, v: Values, floor: Floats, duration: float, sizes: tuple[float, float]):
        self._v, self._floor, self._duration, self._sizes = v, floor, duration, sizes
        reactions = [(index, each) for index, each in enumerate(v.model.reactions) if not each.net]
        pairs = [(at, v.model.variables[name]) for at, r in reactions for name in r.cut_off_by]
        self._possible = np.array(pairs, int).reshape(-1, 2).T
        self._all_widths = np.full(len(pairs), LAYER_SHARE * sizes[0])
        self._withheld: dict[tuple[int, int], tuple[float, float]] = {}
        self._put_on(np.zeros(len(pairs), bool))

    def _put_on(self, on: Any) -> None:
        self._on, self.places, self._widths = on, self._possible[:, on], self._all_widths[on]
        self._reactions, self._counts = self.places
        self.layered = np.isin(np.arange(self._floor.size), self._counts)

    def _counts_in(self, y: Floats) -> Floats:
        return np.maximum(y[: self._floor.size], self._floor)

    def _fluxes(self, time: float, counts: Floats) -> Any:
        named = zip(self._v.model.compartments, counts, strict=True)
        return self._v.model.fluxes(self._v.at(np.float64(time), named))

    def _pulling(self, time: float, y: Floats) -> Any:
        """Whether each reaction that might need a layer would take the last of its reactant."""
        reactions, counts = self._possible
        tried, column = np.unique(counts, return_inverse=True)
        if tried.size > _MOST_TRIED:
            return np.ones(counts.size, bool)
        states = np.tile(self._counts_in(y)[:, None], tried.size)
        states[tried, np.arange(tried.size)] = _NEARLY_EMPTY
        fluxes, pairs = self._fluxes(time, states), zip(reactions, column, strict=True)
        left = [fluxes[r][c] if np.ndim(fluxes[r]) else fluxes[r] for r, c in pairs]
        return ~(abs(np.array(left, float)) < _NO_FLOW)

    def lack_one(self, time: float, y: Floats) -> bool:
        return not self._on.all() and bool((self._pulling(time, y) > self._on).any())

    def fit(self, time: float, y: Floats, tolerances: Floats, usual: float) -> None:
        """Choose the layers and their widths, and set the tolerances of their counts."""
        (reactions, counts), flows = self._possible, np.zeros(self._floor.size)
        fluxes = np.array(self._fluxes(time, self._counts_in(y)), float)
        np.fmax.at(flows, counts, fluxes[reactions])
        fitted = LAYER_SHARE * np.clip(flows[counts] * self._duration, *self._sizes)
        self._all_widths = np.maximum(self._all_widths, fitted)  # so what is empty stays empty
        self._put_on(self._pulling(time, y) | (self._on & (y[counts] < self._all_widths)))
        tolerances[counts] = usual
        tolerances[self._counts] = _LAYER_TOLERANCE * self._widths

    def gates(self, y: Floats) -> Floats:
        """The factor on each flow."""
        gates = np.ones(len(self._v.model.reactions))
        np.multiply.at(gates, self._reactions, np.clip(y[self._counts] / self._widths, 0, 1))
        return gates

    def derivatives(self, y: Floats, fluxes: Floats) -> Floats:
        """What the factors add to the Jacobian of the gated `fluxes`, at `places`."""
        counts = y[self._counts]
        fading = (counts > 0) & (counts < self._widths)
        return np.where(fading, fluxes[self._reactions] / np.where(fading, counts, 1), 0)

    def hold(self, y: Floats) -> bool:
        """Whether a count is within its layer."""
        return bool(self._counts.size and (y[self._counts] < self._widths).any())

    def emptied(self, y: Floats) -> Floats:
        """The unknowns as a trigger reads them: a count that is within its layer has run out."""
        y, counts = y.copy(), self._counts
        y[counts] = np.where(self._widths > y[counts].T, 0.0, y[counts].T).T
        return y

    def without_residues(self, y: Floats, tolerances: Floats) -> Floats:
        """What has been emptied is 0, lest the solver's error in it grow into a new wave."""
        y, counts = y.copy(), self._counts
        y[counts[abs(y[counts]) < tolerances[counts]]] = 0.0
        return y

    def cut_offs(self, began: float, time: float, y: Floats) -> Iterator[tuple[int, int, float]]:
        """After a step: each reaction that has now lost much flow, its reactant, and since when."""
        empty = np.flatnonzero(y[self._counts] < self._widths)
        if not empty.size:
            return
        wanted = np.array(self._fluxes(time, self._counts_in(self.emptied(y))), float)
        paces = abs(wanted * (1.0 - self.gates(y)))[self._reactions[empty]] / self._widths[empty]
        for (index, count), pace in zip(self.places.T[empty].tolist(), paces, strict=True):
            since, total = self._withheld.get((index, count), (began, 0.0))
            if pace > 0 and not total > _MOST_WITHHELD:
                self._withheld[index, count] = (since, total := total + pace * (time - began))
                if total > _MOST_WITHHELD:
                    yield index, count, since
