"""Each observed step, set among draws of the same step from a reference.

If the simulator is right, the observed outcome is one more draw. So any function of an outcome
and of the whole set, less its mean over the set, has mean zero and a known variance and bound.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from scm_dsl._verification.case import Case
from scm_dsl._verification.check import Finding
from scm_dsl._verification.departures import Departures
from scm_dsl._verification.diagnosis import conclude
from scm_dsl._verification.evidence import Family, Tally, Terms
from scm_dsl._verification.leaps import allowed_errors
from scm_dsl._verification.linearise import Response, respond
from scm_dsl._verification.paths import Floats, Ints
from scm_dsl._verification.wording import counted

Sampler = Callable[[Ints, int], np.ndarray]
"""From rows and a number of draws to the next states, `(rows, draws, compartments)`."""

_MOST_PAIRS = 28
_MOST_COUNTS = 24
_SAMPLE = 1500


def compare(
    case: Case, level: float, rows: Ints, sampler: Sampler, draws: int, how: str
) -> Finding:
    """Judge the steps that start at `rows`."""
    departures = Departures(case)
    shapes = None if case.method == "tau" else _Shapes(departures)
    # The observed value is part of the mean that is taken from it.
    kept = draws / (draws + 1)
    for block in case.blocks(rows, max(draws + 1, min(len(case.kinetics.column), 32))):
        outcomes = np.empty((len(block), len(case.kinetics.column), draws + 1))
        outcomes[..., 0] = case.paths.states[block + 1]
        outcomes[..., 1:] = sampler(block, draws).swapaxes(1, 2)
        residuals = outcomes - outcomes.mean(axis=-1, keepdims=True)
        response = respond(case, block)
        scores = _add_rates(departures, block, response, residuals, kept)
        if shapes:
            shapes.add(block, scores, residuals, outcomes)
    if departures.response is not None:
        departures.shift = _large_shifts(departures, rows[:: len(rows) // _SAMPLE + 1 | 1])
    seen = f"{counted(len(rows), 'step')}, each set among {draws} draws {how}"
    return conclude(departures, shapes.families() if shapes else [], level, seen)


def _add_rates(
    departures: Departures, rows: Ints, response: Response, residuals: Floats, kept: float
) -> Floats:
    """Tally the scores, and return them: `(steps, groups, 1 + draws)`."""
    case, members = departures.case, departures.members
    single = response.scores(residuals)
    scores = np.concatenate([single, members @ single], axis=1)
    information = kept * departures.information(response)
    terms = Terms.among(scores)
    if case.method == "tau":
        slack = response.shift(allowed_errors(case, rows), worst=True)
        terms = terms.allowing(kept * np.hstack([slack, slack @ members.T]))
    times, states = case.paths.times, case.paths.states[rows]
    departures.add(
        case.paths.run_of[rows], (times[rows], times[rows + 1]), states, terms, information
    )
    if (matrix := response.matrix()) is not None and departures.response is not None:
        departures.response += kept * matrix
        departures.covariance += (single @ single.mT).sum(axis=0) / single.shape[-1]
    return scores


def _large_shifts(departures: Departures, sample: Ints) -> Callable[[Floats], Floats]:
    """The shift in the scores as a function of the errors, with its bend taken from a sample."""
    made: list[Response] = []

    def shift(errors: Floats) -> Floats:
        if not made:
            made.append(respond(departures.case, sample))
        base, matrix = made[0], made[0].matrix()
        assert matrix is not None and departures.response is not None
        moved = respond(departures.case, sample, 1 + errors).flow - base.flow
        bend = base.scores(moved[..., None])[..., 0].sum(axis=0) - matrix @ errors
        scale = departures.response.diagonal() / matrix.diagonal().clip(1e-300)
        return np.asarray(departures.response @ errors + scale * bend)

    return shift


class _Shapes:
    """What a wrong rate does not describe: spread, dependence, memory and standing still."""

    def __init__(self, departures: Departures) -> None:
        self._case = case = departures.case
        self._departures = departures
        reactions = len(case.kinetics.names)
        self._groups = departures.broad
        singles = range(min(reactions, _MOST_COUNTS))
        sharing = np.abs(case.kinetics.changes[singles]) @ np.abs(case.kinetics.changes[singles]).T
        pairs = [pair for pair in combinations(singles, 2) if sharing[pair] or reactions <= 5]
        self._pairs = np.array(pairs[:_MOST_PAIRS], np.int64).reshape(-1, 2)
        self._counts = min(len(case.kinetics.column), _MOST_COUNTS)
        runs = case.paths.runs
        self._spread = Tally(len(self._groups), runs)
        self._together = Tally(len(self._pairs), runs)
        self._memory = Tally(2 * len(self._groups), runs)
        self._level = Tally(self._counts, runs)
        self._still = Tally(1, runs)
        self._squares = np.zeros((2, len(self._groups)))

    def add(self, rows: Ints, scores: Floats, residuals: Floats, outcomes: Floats) -> None:
        runs = self._case.paths.run_of[rows]
        standard = _standardised(scores)
        chosen = standard[:, self._groups]
        squares = chosen**2
        self._spread.add(runs, Terms.among(squares))
        self._squares += squares[..., 0].sum(axis=0), squares[..., 1:].mean(axis=-1).sum(axis=0)
        if len(self._pairs):
            first, second = self._pairs.T
            self._together.add(runs, Terms.among(standard[:, first] * standard[:, second]))
        terms = Terms.among(chosen)
        for kind, past in enumerate(_past(runs, terms.value)):
            index = kind * len(self._groups) + np.arange(len(self._groups))
            self._memory.add(runs, terms.times(past), index)
        self._level.add(runs, Terms.among(_standardised(residuals[:, : self._counts])))
        still = (outcomes == self._case.paths.states[rows, :, None]).all(axis=1, keepdims=True)
        self._still.add(runs, Terms.among(still.astype(float)))

    def families(self) -> list[Family]:
        found = [
            Family(2, self._spread, self._describe_spread),
            Family(1, self._together, self._describe_together),
            Family(0.5, self._memory, self._describe_memory),
            Family(0.25, self._level, self._describe_level),
            Family(0.25, self._still, self._describe_still),
        ]
        return [family for family in found if family.tally.size]

    def _name(self, index: int) -> str:
        return self._departures.names[self._groups[index % len(self._groups)]]

    def _describe_spread(self, index: int, z: float) -> str:
        ratio = self._squares[0, index] / max(self._squares[1, index], 1e-300)
        cause = "events come in bursts" if z > 0 else "events come too regularly"
        if self._case.method == "binomial":
            cause = "draws are not binomial"
        return (
            f"the firings of {self._name(index)} in an interval vary too {'much' if z > 0 else 'little'}"
            f" (about {ratio:.2f} times the model's variance): {cause}"
        )

    def _describe_together(self, index: int, z: float) -> str:
        first, second = (self._departures.names[each] for each in self._pairs[index])
        hint = ""
        if self._case.method == "binomial":
            sources = self._case.kinetics.sources
            assert sources is not None
            left, right = sources[self._pairs[index]]
            hint = ": one may be drawn from counts that the other has already updated"
            if left == right >= 0:
                hint = ": competing exits must share one draw, split between them"
        return (
            f"{first} and {second} fire together {'more' if z > 0 else 'less'} than the model"
            f" says{hint}"
        )

    def _describe_memory(self, index: int, z: float) -> str:
        return (
            f"when {self._name(index)} has fired more than expected, it goes on to fire"
            f" {'more' if z > 0 else 'less'}: the simulator has a memory that the model lacks,"
            " such as a stale rate, a delay, or parameters that differ between runs"
        )

    def _describe_level(self, index: int, z: float) -> str:
        name = self._case.network.compartment_names[index]
        return f"{name} ends an interval {'higher' if z > 0 else 'lower'} than the model says"

    def _describe_still(self, _: int, z: float) -> str:
        return f"intervals in which nothing changes are too {'common' if z > 0 else 'rare'}"


def _standardised(centred: Floats) -> Floats:
    """Scaled by each set's own deviation. The floor keeps rounding error from being magnified."""
    variance = np.einsum("...k,...k->...", centred, centred) / centred.shape[-1]
    return np.asarray(centred / np.sqrt(variance + 1e-12)[..., None])


def _past(runs: Ints, values: Floats) -> tuple[Floats, Floats]:
    """For each step, the value before it in its run, and the scaled sum of all those before."""
    first = np.searchsorted(runs, runs)
    earlier = (np.arange(len(runs)) - first)[:, None]
    before = np.cumsum(values, axis=0) - values
    summed = (before - before[first]) / np.sqrt(np.maximum(earlier, 1))
    return (np.roll(values, 1, axis=0) * (earlier > 0)).clip(-3, 3), summed.clip(-3, 3)
