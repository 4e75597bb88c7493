"""The reactions as arrays, evaluated from the network and not by any generated code."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Expr, names_in
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._model.evaluate import propensities, stoichiometry
from scm_dsl._model.flat import FlatNetwork, stem

Values = Mapping[str, Any]
"""Parameters and `t`: each a number, or an array with an entry for each state."""

_LARGEST_FOR_PROGRAMS = 64  # cost: a linear program for each reaction, or a pass for each count
_LARGEST_SMALL = 72, 216  # cost: compartments and reactions, as matrices cost their cube
_LARGEST_DENSE = 10_000  # cost: with more entries, a sparse product is the faster
_NO_PIVOT = 1e-9  # rounding: the changes are whole, so a smaller pivot is 0
METER_NOISE = 1e-6  # rounding: what a linear program's error may add to a meter's reading


class Kinetics:
    """What fires how often, and what it changes."""

    def __init__(self, network: FlatNetwork) -> None:
        self.network = network
        self.names = tuple(reaction.name for reaction in network.reactions)
        self.changes = stoichiometry(network).astype(float)
        self.sparse_changes = sparse.csr_array(self.changes)
        self.column = {name: index for index, name in enumerate(network.compartment_names)}
        self.reads_time = network.reads_time(*(each.rate for each in network.reactions))
        self.is_small = bool(np.less_equal(self.changes.T.shape, _LARGEST_SMALL).all())
        """Whether a matrix over its compartments or reactions can be had for every step."""

    def propensities(self, states: Floats, values: Values) -> Floats:
        return _sound(propensities(self.network, states, values))

    def smooth(self, states: Floats, values: Values) -> Floats:
        """The propensities, carried over to fractional counts without a jump."""
        counts = np.ascontiguousarray(np.moveaxis(states, -1, 0))
        return np.ascontiguousarray(np.moveaxis(self._smooth(counts, values), 0, -1))

    def _smooth(self, counts: Sequence[Floats] | Floats, values: Values) -> Floats:
        """The same with the compartments, and the reactions, on the first axis."""
        scope = {**values, **dict(zip(self.column, counts, strict=True))}
        result: Floats = np.empty((len(self.names), *counts[0].shape))
        for index, rate in enumerate(evaluate(self._propensities, scope)):
            result[index] = rate
        result = _sound(result)
        for index, reaction in enumerate(self.network.reactions):
            for name, needed in set(reaction.reactants) - set(reaction.multipliers):
                if name not in self._reads[index]:
                    result[index] *= (scope[name] / needed).clip(0, 1)
        return result

    def drift(self, rates: Floats) -> Floats:
        """From `(states, reactions)` to `(states, compartments)`."""
        if self.changes.size < _LARGEST_DENSE:
            return np.asarray(rates @ self.changes)
        return np.asarray(rates @ self.sparse_changes)

    def scope(self, states: Floats, values: Values) -> dict[str, Any]:
        return {**values, **{name: states[..., index] for name, index in self.column.items()}}

    @cached_property
    def _propensities(self) -> list[Expr]:
        return [self.network.expand(each.propensity) for each in self.network.reactions]

    @cached_property
    def _reads(self) -> list[set[str]]:
        return [names_in(expr) & self.column.keys() for expr in self._propensities]

    def scarcest(self, states: Floats) -> Floats:
        """For each reaction, the least count among its reactants. Infinite if it has none."""
        result = np.full((len(states), len(self.names)), np.inf)
        for index, reaction in enumerate(self.network.reactions):
            if columns := [self.column[name] for name, _ in reaction.reactants]:
                result[:, index] = states[:, columns].min(axis=1)
        return result

    def granularity(self, states: Floats, values: Values) -> Floats:
        """The most that one more individual changes each propensity, relative to itself."""
        if len(self.column) > _LARGEST_FOR_PROGRAMS:
            return np.asarray(1 / self.scarcest(states).clip(1))
        counts = list(np.ascontiguousarray(states.T))
        now = self._smooth(counts, values)
        most = np.zeros_like(now)
        for at, count in enumerate(counts):
            moved = self._smooth([*counts[:at], count + 1, *counts[at + 1 :]], values)
            np.maximum(most, np.abs(moved - now), out=most)
        return np.asarray((most / (now + 1e-300)).clip(0, 1).T)

    @cached_property
    def basis(self) -> tuple[Ints, Floats]:
        """Compartments whose changes fix all the others', and the matrix that gives those."""
        _, triangle, order = linalg.qr(self.changes, mode="economic", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > _NO_PIVOT).sum())
        lift = np.zeros((rank, len(order)))
        lift[:, order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        return np.asarray(order[:rank]), lift

    @cached_property
    def sources(self) -> Ints | None:
        """What each reaction takes one individual from (-1: nothing), if a chain binomial fits."""
        taken = [reaction.uses_up for reaction in self.network.reactions]
        if any(sum(count for _, count in each) > 1 for each in taken):
            return None
        return np.array([self.column[each[0][0]] if each else -1 for each in taken], np.int64)

    @cached_property
    def meters(self) -> dict[int, Floats]:
        """Sums of counts that never fall, and rise by at least 1 when one reaction fires.

        A reaction in a cycle has none. The change in its meter bounds a reaction's firings.
        """
        from scipy.optimize import linprog

        if len(self.names) > _LARGEST_FOR_PROGRAMS:
            return {}
        found = {}
        for index, least in enumerate(np.eye(len(self.names))):
            best = linprog(self.changes.sum(axis=0), -self.changes, -least, bounds=(None, None))
            if best.success:
                found[index] = best.x.round(12)
        return found

    def counts_exactly(self, reaction: int) -> bool:
        """Whether the reaction's meter moves for no other reaction."""
        meter = self.meters.get(reaction)
        return meter is not None and bool(np.isclose((self.changes @ meter).sum(), 1))

    def identify(self, jumps: Floats) -> Ints:
        """The first reaction that makes each jump, or -1."""
        # Whole weights keep the keys exact, and a chance match is undone by the last comparison.
        weights = np.random.default_rng(0).integers(1, 2**40, len(self.column)).astype(float)
        keys, first = np.unique(self.changes @ weights, return_index=True)
        found = first[np.searchsorted(keys, jumps @ weights).clip(0, len(keys) - 1)]
        misses = np.abs(self.changes.take(found, axis=0) - jumps) @ np.ones(len(self.column))
        return np.where(misses == 0, found, -1)


def by_stem(names: Sequence[str], most: int) -> tuple[list[str], Mask]:
    """The names, or their stems if there are over `most`; and the first `most` as masks."""
    stems = [stem(name) for name in names] if len(names) > most else names
    distinct = list(dict.fromkeys(stems))
    return distinct, np.array(distinct[:most])[:, None] == np.array(stems)


def _sound(rates: Floats) -> Floats:
    """In place, what is negative or not finite becomes 0."""
    rates[~((rates >= 0) & (rates < np.inf))] = 0
    return rates
