"""The exact likelihood of a few rows of data, by the forward algorithm (Rabiner 1989).

The states are those of the finite state projection, with a further count for the firings so far of
each observed reaction. Within an interval, chances have a column for each value that those counts
had at its start, so each cell has its incidence. With P the transition matrix and g the density of
a row, the likelihood is the product over the rows of

    c = sum(p g),        p = P a,        a <- p g/c.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import expm_multiply

from scm_dsl._expr.nodes import TIME, ZERO
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Definition, FlatNetwork, incidence_of
from scm_dsl._verification.observations.laws import Law
from scm_dsl._verification.reference import finite_state_projection as projection
from scm_dsl._verification.reference.draws import Random, realise
from scm_dsl._verification.reference.model import ReferenceModel

_MOST_CELLS = 100_000  # cost: states times columns


class ProjectionTooLargeError(Exception):
    """The projection loses too much, or would take too long."""


@dataclass(frozen=True)
class Exact:
    log_likelihood: float
    variance: float
    """That of a bootstrap filter's estimate over the likelihood, times its many particles.

    It is sum(E(h^2)/E(h)^2 - 1) over the rows, where h is the likelihood of this row and the rest,
    and E is over p, for multinomial resampling (Del Moral 2004, section 9.4).
    """


class HiddenChain:
    """For a model that the projection `suits`, and rows at these times."""

    def __init__(self, model: ReferenceModel, times: Floats) -> None:
        self._network, self._values, self._times = model.network, model.values, times
        counting = _with_counters(model.network)
        self._names, width = counting.compartment_names, len(model.network.compartments)
        self._counters = self._names[width:]
        values = {**model.values, **dict.fromkeys(self._counters, 0.0)}
        self._states, self._generator = projection.generator(
            ReferenceModel(counting, values, model.given)
        )
        self._earlier, self._column = np.unique(self._states[:, width:], False, True, axis=0)
        self._spans = np.diff(times, prepend=model.network.time.start)
        self._shape = len(self._states), len(self._earlier)
        cost = self._spans.sum() * len(self._earlier)
        if np.prod(self._shape) > _MOST_CELLS or projection.is_dear(self._generator, cost):
            raise ProjectionTooLargeError

    def draw(self, missing: int, random: Random) -> Floats:
        """Data from the model, `(rows, observations)`, with NaN in one row."""
        data = np.full((len(self._times), len(self._network.observations)), np.nan)
        draws = tuple(self._network.expand(each.value) for each in self._network.observations)
        for row, predicted in enumerate(self._predictions(data, 1.0)):
            if row != missing:
                cell = random.choice(predicted.size, 1, p=predicted.ravel() / predicted.sum())
                data[row] = np.ravel(realise(draws, self._scope(row, cell), 1, random))
        return data

    def log_likelihood(self, data: Floats, speed: float = 1.0) -> float:
        """With all the rates multiplied by `speed`."""
        rows = enumerate(self._predictions(data, speed))
        return float(sum(np.log((p * self._density(row, data, p)).sum()) for row, p in rows))

    def exact(self, data: Floats) -> Exact:
        later, variance, log_likelihood = np.ones(len(self._states)), 0.0, 0.0
        for row, predicted in reversed(list(enumerate(self._predictions(data, 1.0)))):
            density = self._density(row, data, predicted)
            log_likelihood += np.log((predicted * density).sum())
            rest = density * later[:, None]
            rest /= (predicted * rest).sum()
            variance += (predicted * rest**2).sum() - 1
            back = expm_multiply(self._generator.T * self._spans[row], rest)
            later = back[np.arange(len(back)), self._column].clip(0)
        return Exact(float(log_likelihood), max(float(variance), 0.0))

    def _predictions(self, data: Floats, speed: float) -> Iterator[Floats]:
        """p for each row. A row of `data` is read only after its p has been given."""
        chances = np.eye(1, len(self._states))[0]
        for row, span in enumerate(self._spans):
            split = np.zeros(self._shape)
            split[np.arange(len(split)), self._column] = chances
            predicted = expm_multiply(self._generator * (span * speed), split).clip(0)
            if speed == 1 and predicted.sum() < 1 - projection.MOST_LOST:
                raise ProjectionTooLargeError
            yield predicted
            chances = (predicted * self._density(row, data, predicted)).sum(axis=1)
            if not 0 < chances.sum() < np.inf:
                raise ProjectionTooLargeError
            chances /= chances.sum()

    def _density(self, row: int, data: Floats, predicted: Floats) -> Floats:
        """g, in the cells that can be reached."""
        cells, density = np.flatnonzero(predicted), np.zeros(self._shape)
        scope, logs = self._scope(row, cells), np.zeros(len(cells))
        for each, y in zip(self._network.observations, data[row], strict=True):
            if not np.isnan(y):
                logs += Law.of(each.value, scope, cells.shape).log_density(np.full(len(cells), y))
        density.flat[cells] = np.exp(logs)
        return density

    def _scope(self, row: int, cells: Any) -> StartingValues:
        states, columns = np.unravel_index(cells, self._shape)
        scope = StartingValues(self._network, self._values)
        scope.update(zip(self._names, self._states[states].T, strict=True))
        for name, earlier in zip(self._counters, self._earlier[columns].T, strict=True):
            scope[name] = scope[name] - earlier
        scope[TIME.name] = self._times[row]
        return scope


def _with_counters(network: FlatNetwork) -> FlatNetwork:
    reactions, counters = list(network.reactions), []
    for at in network.observed_reactions:
        name = incidence_of(reactions[at].name).name
        reactions[at] = replace(reactions[at], products=(*reactions[at].products, (name, 1)))
        counters.append(Definition(name, ZERO))
    compartments = (*network.compartments, *counters)
    return replace(network, compartments=compartments, reactions=tuple(reactions))
