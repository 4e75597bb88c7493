"""Residual diagnostics: what no error in a rate describes.

With z a step's score over the deviation of its set of draws, the statistics are z^2 (dispersion),
z_i z_j (dependence), z times the run's earlier z (memory), each count's own residual, and whether
nothing changed. Under the null hypothesis of `step_scores`, each is exchangeable with its draws.
"""

from itertools import combinations

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.e_process import EProcess, Family, MartingaleDifferences
from scm_dsl._verification.inference.scores import MOST_GROUPS, Groups

_MOST_PAIRS = 28  # power: all the pairs of eight reactions
_ALL_PAIRS = 5  # power: with more reactions, only those that share a compartment are paired
_MOST_MEMORY = 3  # power: a past z is clipped here, since a large bound forces a small stake
_LEAST_VARIANCE = 1e-12  # validity: rounding error must not be scaled up into a statistic
_WEIGHTS = 2, 1, 0.5, 0.25, 0.25  # power: in the order above, against 16 for the rates overall
_NOT_EXPONENTIAL = "the waits between events may not be exponential"


class ResidualDiagnostics:
    def __init__(self, case: Case, groups: Groups) -> None:
        self._case, self._groups = case, groups
        changes, broad = np.abs(case.kinetics.changes[:MOST_GROUPS]), len(groups.broad)
        related = (changes @ changes.T > 0) | (len(changes) <= _ALL_PAIRS)
        pairs = [pair for pair in combinations(range(len(changes)), 2) if related[pair]]
        self._pairs = np.array(pairs[:_MOST_PAIRS], np.int64).reshape(-1, 2)
        sizes = broad, len(self._pairs), 2 * broad, min(changes.shape[1], MOST_GROUPS), 1
        self._evidence = [EProcess.start(size, case.paths.runs) for size in sizes]
        self._squares = np.zeros((2, broad))

    def add(self, rows: Ints, scores: Floats, residuals: Floats, outcomes: Floats) -> None:
        paths, (first, second) = self._case.paths, self._pairs.T
        runs, standard = paths.run_of[rows], _standardised(scores)
        z = standard.take(self._groups.broad, axis=1)
        squares = z**2
        totals = squares.sum(axis=0)
        self._squares += totals[:, 0], totals[:, 1:].mean(axis=-1)
        statistics = (
            squares,
            standard.take(first, axis=1) * standard.take(second, axis=1),
            z,
            _standardised(residuals[:, :MOST_GROUPS]),
            (outcomes == paths.states[rows, :, None]).all(axis=1, keepdims=True).astype(float),
        )
        terms = [MartingaleDifferences.among(each, quick=True) for each in statistics]
        terms[2] = terms[2][:, np.tile(np.arange(z.shape[1]), 2)].times(_past(runs, terms[2].value))
        self._evidence = [
            each.after(runs, more) for each, more in zip(self._evidence, terms, strict=True)
        ]

    def families(self) -> list[Family]:
        words = self._dispersion, self._dependence, self._memory, self._count, self._stillness
        return [
            Family(weight, evidence, describe, echoes=describe == self._count)
            for weight, evidence, describe in zip(_WEIGHTS, self._evidence, words, strict=True)
            if evidence.size
        ]

    def _dispersion(self, index: int, z: float) -> str:
        ratio = self._squares[0, index] / max(self._squares[1, index], 1e-300)
        is_chain = self._case.method.discrete_time
        return (
            f"how often {self._groups.broad_name(index)} fires in an interval varies too"
            f" {'much' if z > 0 else 'little'} (about {ratio:.2f} times the model's variance):"
            f" {'the draws may not be binomial' if is_chain else _NOT_EXPONENTIAL}"
        )

    def _dependence(self, index: int, z: float) -> str:
        first, second = (self._groups.names[each] for each in self._pairs[index])
        hint, sources = "", self._case.kinetics.sources
        if self._case.method.discrete_time and sources is not None:
            left, right = sources[self._pairs[index]]
            hint = ": one may be drawn from counts that the other has already updated"
            if left == right >= 0:
                hint = ": competing exits must share one draw, split between them"
        how = "more" if z > 0 else "less"
        return f"{first} and {second} fire together {how} than the model says{hint}"

    def _memory(self, index: int, z: float) -> str:
        return (
            f"when {self._groups.broad_name(index)} has fired more than expected, it goes on to"
            f" fire {'more' if z > 0 else 'less'}: the simulator has a memory that the model lacks,"
            " such as a stale rate, a delay, or parameters that differ between runs"
        )

    def _count(self, index: int, z: float) -> str:
        name = self._case.network.compartment_names[index]
        return f"{name} ends an interval {'higher' if z > 0 else 'lower'} than the model says"

    def _stillness(self, _: int, z: float) -> str:
        hint = "" if self._case.method.discrete_time else f": {_NOT_EXPONENTIAL}"
        return f"intervals in which nothing changes are too {'common' if z > 0 else 'rare'}{hint}"


def _standardised(centred: Floats) -> Floats:
    variance = np.einsum("...k,...k->...", centred, centred) / centred.shape[-1]
    return np.asarray(centred * (1 / np.sqrt(variance + _LEAST_VARIANCE))[..., None])


def _past(runs: Ints, values: Floats) -> Floats:
    """For each step, the values before it in its run; then the scaled sums of all those before."""
    first = np.searchsorted(runs, runs)
    earlier = (np.arange(len(runs)) - first)[:, None]
    before = np.cumsum(values, axis=0) - values
    summed = (before - before[first]) / np.sqrt(np.maximum(earlier, 1))
    last = np.roll(values, 1, axis=0) * (earlier > 0)
    return np.hstack([last, summed]).clip(-_MOST_MEMORY, _MOST_MEMORY)
