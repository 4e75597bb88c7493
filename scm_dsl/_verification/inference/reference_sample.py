"""Monte Carlo reference samples: whole runs of the engine, observed in the same way as the data.

Null hypothesis: each observed run is exchangeable with its own few reference runs (Barnard 1963).
So is any feature of it, even one that depends on the whole sample symmetrically, as a rank does.
Each run then gives one martingale difference: see `MartingaleDifferences.among`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from scm_dsl._io.trajectories.observed import Floats, Ints, Observed
from scm_dsl._verification.data.case import BLOCK, EXACT, Case
from scm_dsl._verification.data.event_logs import moved
from scm_dsl._verification.data.sources import Shown
from scm_dsl._verification.inference.e_process import EProcess, MartingaleDifferences
from scm_dsl._verification.inference.step_draws import affordable_draws, fresh_seed

_MOST_FIRINGS = 1e9  # cost: as many again take the engine seconds
_ENOUGH_RUNS = 1500  # cost: a larger reference sample adds little power
_FEWEST_COPIES = 2  # power: so many reference runs for each run keep 2/3 of the information


@dataclass(frozen=True)
class ReferenceSample:
    """Some observed runs, followed by the same number of reference runs for each."""

    runs: Ints
    paths: Observed
    shown: Shown = field(default_factory=Shown)
    """Of the reference runs too, just the parameters that the data shows."""

    def sets(self, features: Floats) -> Floats:
        """From a row of features for each run of `paths` to `(runs, features, 1 + copies)`."""
        return features.reshape(-1, len(self.runs), features.shape[1]).transpose(1, 2, 0)

    def differences(self, features: Floats) -> MartingaleDifferences:
        return MartingaleDifferences.among(self.sets(features))


def evidence_from(samples: Sequence[ReferenceSample], features: Sequence[Floats]) -> EProcess:
    """Against exchangeability, from each sample's `(runs, features)`."""
    evidence = EProcess.start(features[0].shape[1], sum(len(each.runs) for each in samples))
    for sample, values in zip(samples, features, strict=True):
        evidence = evidence.after(sample.runs, sample.differences(values))
    return evidence


def has_same_law(case: Case) -> bool:
    """Whether the engine has the very law that the data is said to follow, at a fair cost."""
    if case.method.exact:
        return is_affordable(case)
    return case.method.stochastic and (case.method.defined_law or case.generated)


def is_affordable(case: Case) -> bool:
    return case.firings <= _MOST_FIRINGS


def copies_per_run(case: Case, fewest: int = _FEWEST_COPIES) -> int:
    """How many reference runs to set each observed run among. Few runs need more."""
    return max(fewest, min(affordable_draws(case) // 2, _ENOUGH_RUNS // case.paths.runs))


def shared(case: Case) -> list[ReferenceSample]:
    """One reference for several checks. Their levels add up whether or not they are independent."""
    return list(on_grid(case, "whole runs", copies_per_run(case)))


def on_grid(case: Case, purpose: str, copies: int) -> Iterator[ReferenceSample]:
    assert case.grid is not None and case.grid_rows is not None
    (times, states), (_, rows) = case.grid, case.grid_rows
    is_own = case.against_leaps or (has_same_law(case) and not case.method.exact)
    method, dt = (case.method, case.dt) if is_own else (EXACT, None)
    random = case.random(purpose)
    for runs in _batches(case, states[0].size * (copies + 1)):
        made = case.engine.simulate(
            method=method.name,
            dt=dt,
            runs=len(runs) * copies,
            seed=fresh_seed(random),
            times=times,
            **case.model.overrides,
        )
        both = np.concatenate([states[runs], made.states])
        columns = {
            name: np.concatenate([each[rows[runs]], made[name]]).ravel()
            for name, each in case.shown.parameters.items()
        }
        yield ReferenceSample(runs, Observed.on_grid(times, both), Shown(columns))


def as_logs(case: Case, purpose: str, firings: int) -> Iterator[ReferenceSample]:
    """For logs that are cut after so many firings. Rows that change nothing are left out."""
    paths, random, copies = case.paths, case.random(purpose), _FEWEST_COPIES
    for runs in _batches(case, (firings + 1) * paths.states.shape[1] * (copies + 1)):
        made = case.engine.event_log(
            runs=len(runs) * copies,
            seed=fresh_seed(random),
            until=np.inf,
            first=firings,
            **case.model.overrides,
        )
        offsets = paths.offsets[runs[0] : runs[-1] + 2]
        rows = slice(offsets[0], offsets[-1])
        both = Observed(
            np.concatenate([offsets, offsets[-1] + made.offsets[1:]]) - offsets[0],
            np.concatenate([paths.times[rows], made.times]),
            np.concatenate([paths.states[rows], made.states]),
        )
        keep = np.ones(len(both.times), bool)
        keep[both.steps + 1] = moved(both)
        offsets = np.concatenate([[0], np.cumsum(keep)])[both.offsets]
        firings_only = Observed(offsets, both.times[keep], both.states[keep], events=True)
        yield ReferenceSample(runs, firings_only)


def _batches(case: Case, numbers_per_run: int) -> list[Ints]:
    count = -(-case.paths.runs * numbers_per_run // (2 * BLOCK))
    return np.array_split(np.arange(case.paths.runs), min(count, case.paths.runs))


def set_ranks(sets: Floats) -> Floats:
    """For `(runs, features, 1 + copies)`, each feature's ranks over all the sets together."""
    runs, features, size = sets.shape
    pooled = ranks(sets.swapaxes(1, 2).reshape(-1, features))
    return pooled.reshape(runs, size, features).swapaxes(1, 2)


def ranks(features: Floats) -> Floats:
    """Each column's ranks in the sample, from -1 to 1. No tail is heavy then. NaN is least."""
    result = np.empty_like(features)
    for index, column in enumerate(np.where(np.isnan(features), -np.inf, features).T):
        order = np.sort(column)
        result[:, index] = np.searchsorted(order, column) + np.searchsorted(order, column, "right")
    return result / len(features) - 1
