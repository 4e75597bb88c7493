"""A compact network at given values, with nothing that is as large as compartments by reactions."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from scm_dsl._expr.evaluate import evaluate
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.evaluate import StartingValues
from scm_dsl._model.flat import Counts, FlatNetwork
from scm_dsl._verification.reference.forcing import Forcing
from scm_dsl._verification.reference.randomness import Randomness
from scm_dsl._verification.reference.timetable import Timetable

_MOST_MOVED = 0.5  # power: the share of its reactants that a reaction moves, to scatter the counts
_SCATTER_SEED = 0  # validity: any will do, since the counts are chosen before there is data


class LargeModel:
    def __init__(self, network: FlatNetwork, given: Mapping[str, float]) -> None:
        """`given` overrides single elements."""
        self.network, self.given = network, given
        self.names = tuple(each.name for each in network.reactions)
        self.column = {name: at for at, name in enumerate(network.compartment_names)}
        self.changes = self.matrix([each.changes for each in network.reactions])
        self.randomness = Randomness(network, given)
        self.values = StartingValues(network.at_means, given)
        """With the mean of each draw."""
        self.start = np.array([self.values[name] for name in self.column], float)

    def matrix(self, rows: list[Counts]) -> sparse.csr_array:
        """`(rows, compartments)`"""
        cells = [(at, self.column[name], k) for at, row in enumerate(rows) for name, k in row]
        places, columns, weights = np.array(cells, np.int64).reshape(-1, 3).T
        return sparse.csr_array((weights, (places, columns)), (len(rows), len(self.column)))

    def rates(self, values: StartingValues, rows: int, *, stochastic: bool) -> Floats:
        """`(rows, reactions)`: the propensities, or the ODE's fluxes."""
        reactions = self.network.reactions
        formulas = (each.propensity if stochastic else each.flux for each in reactions)
        result = np.empty((len(reactions), rows))
        for row, reaction, rate in zip(result, reactions, evaluate(formulas, values), strict=True):
            row[:] = rate
            for name, needed in (
                reaction.reactants if stochastic else self.network.awaited(reaction)
            ):
                row[values[name] < needed if stochastic else values[name] <= 0] = 0
        return result.T

    def rates_at_start(self, counts: Floats, *, stochastic: bool) -> Floats:
        """The same for `(rows, compartments)`, at the start time."""
        values = StartingValues(self.network.at_means, self.given)
        values.update(zip(self.column, counts.T, strict=True))
        return self.rates(values, len(counts), stochastic=stochastic)

    def scattered_start(self, *, stochastic: bool) -> Floats | None:
        """Large and uneven counts, unless a rate has no meaning there.

        Strata that start alike would hide a transposed matrix, and a few cases give few firings.
        Each reaction moves a random share of its reactants, so the conservation laws are kept.
        """
        counts = self.start.round() if stochastic else self.start.copy()
        shares = np.random.default_rng(_SCATTER_SEED).uniform(0, _MOST_MOVED, len(self.names))
        for reaction, share in zip(self.network.reactions, shares, strict=True):
            most = min((counts[self.column[name]] / k for name, k in reaction.uses_up), default=0)
            moved = np.floor(share * most) if stochastic else share * most
            for name, change in reaction.changes:
                counts[self.column[name]] += change * moved
        (rates,) = self.rates_at_start(counts[None], stochastic=stochastic)
        is_net = [each.net for each in self.network.reactions]
        return counts if (np.isfinite(rates) & ((rates >= 0) | is_net)).all() else None

    def knots(self, stop: float) -> Floats:
        """The times after the start and before `stop` of timed events, and of `turns`."""
        knots = np.union1d(Timetable(self.network, self.values).until(stop)[0], self.turns(stop))
        return np.asarray(knots[(knots > self.network.time.start) & (knots < stop)])

    def turns(self, stop: float) -> Floats:
        """The times up to `stop` at which a function of time in a rate jumps or peaks."""
        start = np.array([self.network.time.start])
        mesh = self._forcing.mesh(np.zeros((1, 0)), start, np.array([stop]))
        return np.union1d(mesh.jumps.imag, mesh.peaks.imag)

    @cached_property
    def _forcing(self) -> Forcing:
        return Forcing(
            self.network, [each.rate for each in self.network.reactions], self.values, ()
        )
