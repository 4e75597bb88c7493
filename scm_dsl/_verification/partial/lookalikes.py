"""Data that fails only because it is of another kind than was said: the option that it needs.

This can turn a failure into no verdict, and never into a pass.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import stats

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.faults.patterns import held_before_absorption
from scm_dsl._verification.inference.lna import COPIES, sensitivities
from scm_dsl._verification.partial.panel import columns_of
from scm_dsl._verification.partial.possible import counts_of, is_fraction, starts_of

SWEEP = (
    "the runs differ far more than the model's, though each moves as one of those might, so they"
    " may have parameters or starts of their own: give each a column and name it with --from-data"
    " (from_data=). If they do not, this is a fault"
)
_MOSTLY = 0.5  # wording: the share of values that must be fractions, for that to be their kind
_FEWEST_VALUES = 10  # wording: fewer distinct values show no kind
_OTHER_STARTS = 0.2  # wording: the share of runs that must start apart from the commonest start
_SAME_RATIO = 0.02  # rounding: a proportion may be written to two or three figures
_SAMPLE, _MOST_PARTS, _ON_LATTICE = 200, 100_000, 1e-6  # cost; wording; rounding
_NOISY = 0.25  # wording: noise turns a path's curvature at this share of the rows, or more
_FEWEST_RUNS, _MOST_STEPS = 20, 20_000  # wording: fewer show no correlation; cost
_WIDE = 0.5  # wording: the spread of a sweep's errors, as a share of the largest usual one
_PERSISTENT = 0.6  # wording: the rank correlation of a run's errors on its odd and even steps


def lookalike(case: Case) -> str:
    """What failing data looks like, and what to do; or nothing."""
    if case.generated or case.record is None:
        return ""
    tests = _proportions, _random_starts, _fractions, _other_solutions, _sweep
    return next((why for test in tests for why in test(case)), "")


def _proportions(case: Case) -> Iterator[str]:
    starts = [(np.mean(found), expected) for found, expected in starts_of(case).values()]
    values, scale = _values(case), 0.0
    if case.scale != 1 or not (values % 1).any():
        return
    ratios = [expected / found for found, expected in starts if found > 0]
    if ratios and min(ratios) > 1.5 and np.ptp(ratios) <= _SAME_RATIO * max(ratios):
        scale = ratios[int(np.argmax([found for found, _ in starts if found > 0]))]
    elif values.max() > 1 or ratios or (total := case.schedule.start[0].sum()) <= 1.5:
        return
    elif not any(expected for _, expected in starts):
        scale = total if _parts(values * total) == 1 or not _parts(values) else 0.0
    if scale:
        yield (
            f"the values look like proportions, and the model counts individuals: add --scale"
            f" {scale:.6g} (scale=)"
        )


def _random_starts(case: Case) -> Iterator[str]:
    starts = starts_of(case)
    if not starts:
        return
    found = np.column_stack([each for each, _ in starts.values()])
    others = len(found) - np.unique(found, axis=0, return_counts=True)[1].max()
    columns = [columns_of(case)[name][0].terms for name in starts]
    changes = [
        case.kinetics.changes[:, [case.kinetics.column[x] for x in each]] for each in columns
    ]
    one_on = {*zip(*(each.sum(axis=1) for each in changes), strict=True)}
    jumps = found - [expected for _, expected in starts.values()]
    if others >= max(
        _OTHER_STARTS * len(found), min(len(found) - 1, 2), 1
    ) and not one_on.issuperset(map(tuple, jumps)):
        names = [name for name, each in zip(starts, found.T, strict=True) if np.ptp(each)]
        yield (
            f"the runs start with different values of {joined(names)}, and the model has one start:"
            " add --from-data init (from_data=['init']), or write the draw in the model's init"
        )


def _fractions(case: Case) -> Iterator[str]:
    assert case.record is not None
    values, stochastic = _values(case), case.method.stochastic
    moved = np.unique(values)
    if (
        case.record.mean_of > 1
        or len(moved) < _FEWEST_VALUES
        or is_fraction(moved).mean() < _MOSTLY
    ):
        return
    parts, is_noisy = _parts(values), _is_noisy(case)
    is_decimal = parts > 0 and 10 ** round(math.log10(parts)) == parts
    as_mean = "name the method that made the runs, and " * (not stochastic)
    if parts > 1 and not is_decimal:
        yield (
            f"every value is a multiple of 1/{parts}, so each path looks like a mean of runs:"
            f" {as_mean}add --mean-of {parts} (mean_of=), or however many they were"
        )
    elif is_noisy and (stochastic or _runs_differ(case)):
        yield (
            "the values are fractional and noisy, as a Langevin method's (an SDE's) are. Such a"
            " method is not judged: neither its mean nor its spread was tested. If each path is a"
            f" mean of runs, {as_mean}add --mean-of with their number (mean_of=)"
        )
    elif stochastic:
        sweep = ", with --from-data for what differs between the runs" * _runs_differ(case)
        yield (
            "the values are fractional and smooth: for an ODE solver,"
            f" add --method ode{sweep}; for means of runs, add --mean-of with"
            " their number (mean_of=)"
        )


def _other_solutions(case: Case) -> Iterator[str]:
    assert case.record is not None
    is_one = not (case.method.stochastic or case.record.by_run or case.model.randomness.uses)
    if is_one and _runs_differ(case) and not _is_noisy(case):
        yield (
            "the runs are different solutions, as in a sweep, and the model has one: give a column"
            " for each parameter that differs, and name it with --from-data (from_data=)"
        )


def _sweep(case: Case) -> Iterator[str]:
    """With the whole state: each run's rates are off by an amount of its own, all along it."""
    paths, kinetics = case.paths, case.kinetics
    if case.is_partial or paths.events or case.is_hidden or not case.method.stochastic:
        return
    rows = paths.steps[:_MOST_STEPS]
    is_sound = (paths.states >= 0).all() and not (paths.states % 1).any() and kinetics.is_small
    if not (is_sound and len(rows)) or (runs := paths.run_of[rows[-1]] + 1) < _FEWEST_RUNS:
        return
    scores, information = np.zeros((2, 2, runs, len(kinetics.names)))
    for block in case.blocks(rows, min(paths.states.shape[1], COPIES) + COPIES):
        lna, cells = sensitivities(case, block), (block % 2, paths.run_of[block])
        np.add.at(scores, cells, lna.scores((case.jumps(block) - lna.flow)[..., None])[..., 0])
        np.add.at(
            information, cells, kinetics.propensities(paths.states[block], case.values(block))
        )
    odd, even = stats.rankdata(scores / (information + 1), axis=1) / (runs + 1) - 0.5
    errors = scores.sum(axis=0) / (information.sum(axis=0) + 1)
    # A fault that all the runs share also shows more in some than in others.
    is_wide = stats.iqr(errors, axis=0) > _WIDE * np.abs(np.median(errors, axis=0)).max()
    is_persistent = (is_wide & (12 * (odd * even).mean(axis=0) > _PERSISTENT)).any()
    if is_persistent and not any(held_before_absorption(case)):  # a run that is held looks slow
        yield SWEEP


def _values(case: Case) -> Floats:
    values = np.concatenate([np.zeros(0), *counts_of(case).values()])
    return np.asarray(values[np.isfinite(values)])


def _parts(values: Floats) -> int:
    """The least n such that all the values are multiples of 1/n; or 0."""
    distinct, parts = np.unique(values), 1
    for value in distinct[:: len(distinct) // _SAMPLE + 1].tolist():
        parts = math.lcm(parts, Fraction(value).limit_denominator(_MOST_PARTS).denominator)
        if parts > _MOST_PARTS:
            return 0
    return parts * bool((np.abs(distinct * parts - (distinct * parts).round()) < _ON_LATTICE).all())


def _runs_differ(case: Case) -> bool:
    assert case.record is not None
    paths = case.record.paths
    _, firsts, which = np.unique(paths.times, return_index=True, return_inverse=True)
    return any((np.abs(each - each[firsts][which]) > 0).any() for each in counts_of(case).values())


def _is_noisy(case: Case) -> bool:
    assert case.record is not None
    run_of = case.record.paths.run_of
    turns, rows = 0, 0
    for values in counts_of(case).values():
        bends = np.diff(values, 2)
        products = (bends[1:] * bends[:-1])[run_of[3:] == run_of[:-3]]
        turns, rows = turns + int((products < 0).sum()), rows + int((np.abs(products) > 0).sum())
    return turns > _NOISY * rows
