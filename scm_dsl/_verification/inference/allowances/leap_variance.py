"""Whether tau-leaping is as noisy as the exact process, within what a leap explains.

A leap's bias can be many standard deviations, and would hide its noise. But it is nearly the same
for two runs in like states at the same time, so the test is on the differences `D` of such pairs
of scores. With `n` draws of the exact process beside the observed one, all centred,

    u = D_observed^2 / mean(D^2)

lies in [0, n], and has mean 1 for the exact process. If the observed variance is `r` times the
exact one, the ratio of the two expectations is `(n r + 1)/(n + r)`, which bounds the mean of `u`.
A correct `r` differs from 1 for three reasons, and each is allowed for:

- Poisson leaps that take a share `a` of a count have `r = 1 + 3a/2 + O(a^2)`; binomial ones less.
- Where leaps do not end on the rows, a row may be up to one leap old. That moves the state along
  its path, so each score is also tested with the direction of the path taken out.
- What remains of the bias adds its square.

The variance of `u` is not known, so its excess over the bound is tested with realised variance.
"""

import numpy as np
from scipy import special

from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.inference.allowances.leap_bias import (
    ON_STEP,
    leap_errors,
    longest_leaps,
    relative_gap,
)
from scm_dsl._verification.inference.e_process import EProcess, Family, MartingaleDifferences
from scm_dsl._verification.inference.lna import Sensitivities
from scm_dsl._verification.inference.scores import Groups

_PER_ERROR = 4  # validity: log(r) for a unit of `leap_errors`, which is a/2: 3, with a margin
_LEAST = 0.1  # validity: log(r) at any step, as a clock of floats adds a leap to some rows
_MOST = 50  # rounding: a log(r) far beyond every tier, which exp can still take
_TIERS = (1.4, 2.0, 4.0)  # power: limits on r, so that loose steps do not drown tight ones
_LEAST_LEFT = 0.05  # validity: a score that is nearly all along the path has nothing across it
_NO_VARIANCE, _NO_INFORMATION = 1e-9, 1e-12  # rounding: less than this is taken as none
_WEIGHT = 2  # power: against 16 for the rates overall
_FACTORS = (2, 4, 10)  # wording: the errors in the variance that a pass may rule out
_CAUGHT = 8  # wording: the standard score that is caught 9 times in 10 at these tests' level
_QUANTILES = (np.arange(200) + 0.5) / 200  # wording: for the mean of u under those errors


def in_pairs(case: Case, rows: Ints) -> Ints:
    """The rows by their place in a run, then by time and total rate, so that neighbours are alike.

    That order is settled before the steps are taken.
    """
    paths = case.paths
    totals = [
        case.kinetics.smooth(paths.states[block], case.values(block)).sum(axis=1)
        for block in case.blocks(rows)
    ]
    keys = np.concatenate([np.zeros(0), *totals]), paths.times[rows], _places(case, rows)
    return rows[np.lexsort(keys)]


def _places(case: Case, rows: Ints) -> Ints:
    return np.asarray(rows - case.paths.offsets[case.paths.run_of[rows]])


class LeapVariance:
    """Sums over blocks of steps that come in the order of `in_pairs`."""

    def __init__(self, case: Case, groups: Groups, draws: int) -> None:
        self._case, self._groups, self._draws = case, groups, draws
        # By direction (too much, too little), tier, and score: as it is, then across the path.
        self._shape = (2, len(_TIERS), 2 * len(groups.broad))
        # Pairs join runs, so no runs are set aside to tune the stake.
        self._evidence = EProcess.start(int(np.prod(self._shape)), 1, realised=True)
        self._counts, self._bounds, self._observed, self._exact = np.zeros((4, *self._shape))

    def add(self, rows: Ints, lna: Sensitivities, scores: Floats) -> None:
        """`scores` is `(steps, groups, 1 + draws)`, centred."""
        places = _places(self._case, rows)
        is_even = (np.arange(len(rows)) - np.searchsorted(places, places)) % 2 == 0
        first = np.flatnonzero(is_even[:-1] & (places[1:] == places[:-1]))
        if not len(first):
            return
        scores, variance, log_ratio, excess = self._allowances(rows, first, lna, scores)
        squares = (scores[first] - scores[first + 1]) ** 2
        variance = variance[first] + variance[first + 1]
        ratio = np.exp(np.maximum(log_ratio[first], log_ratio[first + 1]).clip(0, _MOST))
        most = ratio + (excess[first] + excess[first + 1]) / variance.clip(_NO_VARIANCE)
        mean = squares.mean(axis=-1)
        usable = (mean > _NO_VARIANCE) & (variance > _NO_VARIANCE)
        u = squares[..., 0] / mean.clip(_NO_VARIANCE)
        n, columns = self._draws, np.arange(self._shape[2])
        for side, (sign, allowed) in enumerate(((1, most), (-1, ratio))):
            r = allowed.clip(1, _TIERS[-1]) ** sign
            bound = (n * r + 1) / (n + r)
            for tier, limit in enumerate(_TIERS):
                used = usable & (allowed <= limit)
                value = sign * (u - bound) * used
                worst = (bound if sign > 0 else n - bound) * used
                # Only a rise counts, so the other direction is allowed all that it could gain.
                terms = MartingaleDifferences(value, value**2, worst, float(n), 0.0, float(n))
                index = np.ravel_multi_index((side, tier, columns), self._shape)
                self._evidence = self._evidence.after(np.zeros(len(first), np.int64), terms, index)
                weights = used / (variance + 1)
                exact = (squares.sum(axis=-1) - squares[..., 0] * (n + 1) / n) / (n - 1)
                observed = squares[..., 0] * ((n + 1) / n) ** 2 - exact / n
                self._counts[side, tier] += used.sum(axis=0)
                self._bounds[side, tier] += (bound * used).sum(axis=0)
                self._observed[side, tier] += (observed * weights).sum(axis=0)
                self._exact[side, tier] += (exact * weights).sum(axis=0)

    def _allowances(
        self, rows: Ints, first: Ints, lna: Sensitivities, scores: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The scores to test, each with its variance, allowed `log(r)` and allowed extra square."""
        case, groups = self._case, self._groups
        kinetics, states, spans = case.kinetics, case.paths.states[rows], case.spans(rows)
        ahead = (states + lna.flow).clip(0)
        errors, age = self._errors(rows, ahead)
        firings = kinetics.smooth(states, case.values(rows)) * spans[:, None]
        unlike = np.zeros_like(firings)
        unlike[first] = unlike[first + 1] = relative_gap(firings[first], firings[first + 1])
        lag = (age / spans)[:, None]
        # The bias is a product of a rate and its change, so it differs by twice as much as a rate.
        uncancelled = (2 * unlike + lag / 2).clip(0, 2)
        velocity = kinetics.drift(kinetics.smooth(ahead, case.values(rows, spans)))

        variance = groups.information(lna).clip(0)
        error = groups.extend(lna.shift(errors, worst=True)) / variance.clip(_NO_INFORMATION)
        bias = groups.extend(lna.shift(errors * uncancelled, worst=True))
        speed = groups.extend(lna.scores(velocity[..., None])[..., 0])
        # The last group is all the reactions, whose score is that of the clock.
        shared = groups.extend(lna.shift(np.ones_like(errors)))
        slope = shared / variance[:, -1:].clip(_NO_INFORMATION)
        left = variance - slope * shared
        left *= left > _LEAST_LEFT * variance

        def both(plain: Floats, across: Floats) -> Floats:
            return np.hstack([plain[:, groups.broad], across[:, groups.broad]])

        log_ratio = _LEAST + _PER_ERROR * both(error, np.maximum(error, error[:, -1:])) + lag**2
        bias = both(bias, bias + np.abs(slope) * bias[:, -1:])
        # Each end of a step is old by a uniform share of a leap, whose variance is 1/12.
        jitter = (both(speed, speed - slope * speed[:, -1:]) * age[:, None]) ** 2 / 6
        scores = both(scores, scores - slope[..., None] * scores[:, -1:])
        return scores, both(variance, left), log_ratio, jitter + bias**2 / 2

    def _errors(self, rows: Ints, ahead: Floats) -> tuple[Floats, Floats]:
        """The rates' errors in a leap, and how old a row may be: the worse of a step's two ends."""
        case, spans = self._case, self._case.spans(rows)
        errors, age = [], []
        for states, delay in ((case.paths.states[rows], 0 * spans), (ahead, spans)):
            leaps = longest_leaps(case, rows, states, delay)
            errors.append(leap_errors(case, rows, states, delay, np.minimum(leaps, spans)))
            steps = (case.paths.times[rows] + delay - case.network.time.start) / leaps
            on_step = (np.abs(steps - steps.round()) < ON_STEP) & (case.dt is not None)
            age.append(leaps * ~on_step)
        return np.max(errors, axis=0), np.max(age, axis=0)

    def family(self) -> Family:
        return Family(_WEIGHT, self._evidence, self._describe)

    def _describe(self, index: int, _: float) -> str:
        cell = np.unravel_index(index, self._shape)
        ratio = max(self._observed[cell] / max(self._exact[cell], 1e-300), 0)
        size = f"about {ratio:.1f}" if ratio > 0.1 else "under 0.1"
        return (
            f"how often {self._groups.broad_name(int(cell[2]))} fires in an"
            f" interval varies too {'little' if cell[0] else 'much'} ({size} times the model's"
            " variance), which no leap explains: the draws may not be Poisson or binomial"
        )

    def untested(self) -> str:
        """What is left open about the variance, from the mean of `u` for normal scores."""
        n, phrases = self._draws, []
        share = special.betaincinv(0.5, (n - 1) / 2, _QUANTILES)
        for side, (sign, word) in enumerate(((1, "large"), (-1, "small"))):
            phrase = f"too {word} by any factor"
            for factor in reversed(_FACTORS):
                scaled = share * (n * float(factor) ** sign + 1) / (n + 1)
                u = n * scaled / (scaled + 1 - share)
                gain = sign * (u.mean() * self._counts[side] - self._bounds[side])
                if (gain > _CAUGHT * np.sqrt(((u - 1) ** 2).mean() * self._counts[side])).any():
                    phrase = f"too {word} by a factor under {factor}"
            phrases.append(phrase)
        return f"the spread of the leaps, for a variance that is {' or '.join(phrases)}"
