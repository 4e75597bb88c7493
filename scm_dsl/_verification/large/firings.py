"""Each reaction's firings in a step, against those that its rate leads one to expect.

Null hypothesis, for a chain binomial: given a step's start, the firings N are binomial or Poisson
with the mean A of `reference.chain_binomial`. Their moment generating function is then at most
Poisson's, so N - A has the e-process of a counting process: see `log_scores`.

For the other methods, A is the propensity integrated over a short step by the trapezoidal rule. The
whole change in the propensity over the step, times its length, is allowed as a bias. That covers a
rate that is frozen for a leap, and an event within the step. It is a bound by argument, and not a
theorem.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse, stats

from scm_dsl._base.wording import counted, percent
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.data.case import SAME_TIME
from scm_dsl._verification.diagnosis.conclusion import ENOUGH, ruled_out
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.e_process import EProcess, Family, MartingaleDifferences
from scm_dsl._verification.inference.scores import EVERY_REACTION, Groups
from scm_dsl._verification.inference.uniformity import Uniformity
from scm_dsl._verification.large.model import LargeModel
from scm_dsl._verification.large.sampling import CountedRuns
from scm_dsl._verification.report import RateEstimate

_SPREAD_SHARE = 0.1  # power: of the level, for the shape of a chain binomial's draws
_MOST_DRAWS = 100_000  # cost: each takes two values of a distribution function
_EXACT_STEP = 2**-20  # rounding: multiples of this add up with no error


def firings(
    model: LargeModel, method: Method, batches: Sequence[CountedRuns], level: float, seed: int
) -> Finding:
    groups, steps = Groups.of(model.names), sum(_step_count(each) for each in batches)
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, 1)))
    chain = _Chain(model, steps, random) if method.discrete_time else None
    sums = np.zeros((3, len(model.names)))
    for batch in batches:
        spans = np.diff(batch.paths.times)[:, None]
        is_clear = _is_clear(model, batch)[:, None] if chain else True
        for counts, so_far, rates in batch.runs(model, method):
            seen = np.diff(so_far, axis=0) * is_clear
            if chain:
                expected, bias = chain.means(counts[:-1], rates[:-1] * spans * is_clear), 0 * seen
                chain.keep_some(counts[:-1], seen, expected)
            else:
                expected = (rates[:-1] + rates[1:]) / 2 * spans
                bias = np.abs(np.diff(rates, axis=0)) * spans
            sums += [each.sum(axis=0) for each in (seen, expected, bias)]
    seen, expected, bias = groups.extend(sums)
    looked_at = f"{counted(int(sums[0].sum()), 'firing')} in {counted(steps, 'step')}"
    if not chain:
        return _rates(groups, seen, expected, bias, level, looked_at)
    shape = chain.uniformity()
    found = _rates(groups, seen, expected, bias, level * (1 - _SPREAD_SHARE), looked_at)
    assert found.p_value is not None
    p_value = min(found.p_value / (1 - _SPREAD_SHARE), shape.p_value / _SPREAD_SHARE, 1)
    detail, diagnosis = found.detail, found.diagnosis
    if p_value > level:
        gap = percent(shape.detectable(level * _SPREAD_SHARE))
        diagnosis += (f"it also rules out a gap of {gap} in the draws' distribution functions",)
    elif found.p_value > level * (1 - _SPREAD_SHARE):
        diagnosis = (detail := f"the draws are not binomial or Poisson: {shape.fault}",)
    return Finding(detail, p_value, doubt=found.doubt, diagnosis=diagnosis, rates=found.rates)


def _step_count(batch: CountedRuns) -> int:
    return len(batch.paths.states) * (len(batch.paths.times) - 1)


def _is_clear(model: LargeModel, batch: CountedRuns) -> Mask:
    """By step. Whether 300 steps of 0.1 have reached a jump at t = 30 is a matter of rounding."""
    times = batch.paths.times[:-1]
    if not batch.options["dt"] % _EXACT_STEP:
        return np.ones(len(times), bool)
    turns, width = model.turns(float(batch.paths.times[-1])), SAME_TIME * np.abs(times)
    return np.asarray(
        turns.searchsorted(times - width) == turns.searchsorted(times + width, "right")
    )


def _rates(
    groups: Groups, seen: Floats, expected: Floats, bias: Floats, level: float, looked_at: str
) -> Finding:
    """The single reactions share half of the level, and the labels the other half."""
    count = groups.members.shape[1]
    terms = MartingaleDifferences((seen - expected)[None], expected[None], 1.0, 0.0)

    def family(which: Ints) -> Family:
        def describe(index: int, _: float) -> str:
            at = which[index]
            return (
                f"{groups.names[at]} fires {seen[at]:,.0f} times, where the model's rates give"
                f" {expected[at]:,.1f}: about {seen[at] / max(expected[at], 1e-300):.4g} times as"
                " often"
            )

        # The runs from the two starts are not alike, so none is set aside to tune the stake.
        own = terms[:, which].allowing(bias[None, which])
        return Family(1, EProcess.start(len(which), 1).after(np.zeros(1, np.int64), own), describe)

    families = [family(each) for each in np.split(np.arange(len(seen)), [count]) if len(each)]
    p_values = [each.p_value(families, level) for each in families]
    least = [x.evidence.minimum_detectable_effect(x.own_level(families, level)) for x in families]
    with np.errstate(over="ignore"):
        effects = np.concatenate(least) / expected.clip(1e-300)
    sizes = dict(zip(groups.names, effects.tolist(), strict=True))
    sizes.pop(EVERY_REACTION, None)
    rates = tuple(_estimates(groups.names[:count], seen, expected, effects))
    if min(p_values) <= level:
        failing = (each for each, p in zip(families, p_values, strict=True) if p <= level)
        diagnosis = tuple(each.sentence() for each in sorted(failing, key=lambda x: -x.strength))
        return Finding(diagnosis[0], min(p_values), diagnosis=diagnosis, rates=rates)
    if min(sizes.values()) > ENOUGH:
        doubt = f"there is too little data to tell: any rate could be {percent(ENOUGH)} off"
        return Finding(looked_at, min(p_values), doubt=doubt, diagnosis=(doubt,), rates=rates)
    diagnosis = ruled_out(sizes, ": each is caught 9 times in 10")
    return Finding(looked_at, min(p_values), diagnosis=diagnosis, rates=rates)


def _estimates(
    names: Sequence[str], seen: Floats, expected: Floats, effects: Floats
) -> Iterator[RateEstimate]:
    for at, name in enumerate(names):
        is_known = effects[at] <= 1
        ratio = float(seen[at] / expected[at]) if is_known else None
        yield RateEstimate(name, ratio, None, None, float(effects[at]) if is_known else None)


class _Chain:
    """The chain binomial's law, and a sample of the draws that should follow it."""

    def __init__(self, model: LargeModel, steps: int, random: np.random.Generator) -> None:
        taken = [each.uses_up for each in model.network.reactions]
        self._takes: sparse.csr_array = model.matrix(taken)
        self._is_exit = np.array([bool(each) for each in taken])
        self._share, self._random = _MOST_DRAWS / (steps * len(taken)), random
        self._kept: list[Floats] = []
        # Exits that compete are not independent, so they take turns to be sampled.
        rivals = self._takes @ self._takes.T
        self._turn, self._turns = sparse.tril(rivals, -1).sum(axis=1), rivals.sum(axis=1).clip(1)

    def means(self, counts: Floats, expected: Floats) -> Floats:
        """From the propensities times the step."""
        hazards = (expected @ self._takes / counts.clip(1)).clip(1e-300)
        shares = (-np.expm1(-hazards) / hazards) @ self._takes.T
        return np.asarray(expected * np.where(self._is_exit, shares, 1))

    def keep_some(self, counts: Floats, seen: Floats, means: Floats) -> None:
        kept = np.arange(len(seen))[:, None] % self._turns == self._turn
        kept &= self._random.random(seen.shape) < self._share
        trials = np.where(self._is_exit, counts @ self._takes.T, np.inf)
        self._kept.append(np.array([seen[kept], means[kept], trials[kept]]))

    def uniformity(self) -> Uniformity:
        seen, means, trials = np.hstack(self._kept)
        ends, is_exit = np.array([seen - 1, seen]), np.isfinite(trials)
        chances = (means / trials.clip(1)).clip(0, 1)[is_exit]
        levels = np.empty(ends.shape)
        levels[:, is_exit] = stats.binom.cdf(ends[:, is_exit], trials[is_exit], chances)
        levels[:, ~is_exit] = stats.poisson.cdf(ends[:, ~is_exit], means[~is_exit])
        return Uniformity.of(levels[0], levels[1], self._random)
