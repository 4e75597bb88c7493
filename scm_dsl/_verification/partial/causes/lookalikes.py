"""Data that fails only because it is of another kind than was said: the option that it needs.

This can turn a failure into no verdict, and never into a pass.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import stats

from scm_dsl._base.wording import joined
from scm_dsl._io.trajectories.observed import Floats, Ints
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
_STRAIGHT = 1e-9  # rounding: a smaller bend, as a share of the value, is that of a straight line
_FEWEST_RUNS, _MOST_STEPS = 20, 20_000  # wording: fewer show no correlation; cost
_MOST_EVENTS = 200_000  # cost: a log's rows each say less than a grid's, and cost less
_WIDE = 0.5  # wording: the spread of a sweep's errors, as a share of the largest usual one
_PERSISTENT = 0.6  # wording: the rank correlation of a run's errors on its odd and even steps
_CLEAR = 3.5  # wording: a standard score, of the product of its early and late errors


def lookalike(case: Case, *, independent: bool) -> str:
    """What failing data looks like, and what to do; or nothing. Runs may not be `independent`."""
    if case.generated or case.record is None:
        return ""
    tests = [_proportions, _multiples, _random_starts, _fractions, _other_solutions]
    tests += [_sweep] * independent
    return next((why for test in tests for why in test(case)), "")


def _proportions(case: Case) -> Iterator[str]:
    starts = [(np.mean(found), expected) for found, expected in starts_of(case).values()]
    values, scale = _values(case), 0.0
    if case.scale != 1 or not (values % 1).any():
        return
    ratios = [expected / found for found, expected in starts if found > 0]
    # A solution's one count may also just start too low.
    is_told = len(ratios) > 1 or case.method.stochastic or values.max() <= 1
    if ratios and is_told and min(ratios) > 1.5 and np.ptp(ratios) <= _SAME_RATIO * max(ratios):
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


def _multiples(case: Case) -> Iterator[str]:
    """Such as cases per 100,000, from a smaller population."""
    values = _values(case)
    if case.scale != 1 or not case.method.stochastic or len(np.unique(values)) < _FEWEST_VALUES:
        return
    if any(expected and (found == expected).all() for found, expected in starts_of(case).values()):
        return  # the scale is right, and the simulator fires in batches
    if (parts := _parts(values)) and values.max() * parts < 2**53:
        unit = int(np.gcd.reduce((values * parts).round().astype(np.int64))) / parts
        if unit > np.abs(case.kinetics.changes).max():
            yield (
                f"every value is a multiple of {unit:.6g}, as if it were per so many people: add"
                f" --scale {1 / unit:.12g} (scale=)"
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
    if parts > 1 and not is_decimal and (stochastic or is_noisy):
        yield (
            f"every value is a multiple of 1/{parts}, so each path looks like a mean of runs:"
            f" {as_mean}add --mean-of {parts} (mean_of=), or however many they were"
        )
    elif is_noisy and stochastic and case.paths.runs == 1:
        yield (
            "the one path is fractional and noisy: if it is a mean of runs, add --mean-of with"
            " their number (mean_of=). If it is from a Langevin method (an SDE), that is not judged"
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
    if case.is_partial or case.is_hidden or not case.method.stochastic:
        return
    moving = paths.steps[~case.has_stopped[paths.steps + 1]]  # a stopped run would look slow
    rows = moving[: _MOST_EVENTS if paths.events else _MOST_STEPS]
    is_sound = (paths.states >= 0).all() and not (paths.states % 1).any() and kinetics.is_small
    if not (is_sound and len(rows)) or (runs := paths.run_of[rows[-1]] + 1) < _FEWEST_RUNS:
        return
    terms = np.concatenate(
        [_scores(case, x) for x in case.blocks(rows, min(paths.states.shape[1], COPIES) + COPIES)],
        axis=1,
    )

    def halves(side: Ints) -> Floats:
        sums = np.zeros((2, 2, runs, len(kinetics.names)))
        for total, each in zip(sums, terms, strict=True):
            np.add.at(total, (side, paths.run_of[rows]), each)
        return sums

    is_swept = _is_wide(*halves(rows % 2)) or _lasts(*halves(_is_late(case, rows, terms[1])))
    if is_swept and not any(held_before_absorption(case)):  # a run that is held looks slow
        yield SWEEP


def _scores(case: Case, rows: Ints) -> Floats:
    """`(2, steps, reactions)`: the firings beyond those expected, and those."""
    kinetics, jumps = case.kinetics, case.jumps(rows)
    rates = kinetics.propensities(case.paths.states[rows], case.values(rows))
    expected = rates * case.spans(rows)[:, None]
    if not case.paths.events:
        lna = sensitivities(case, rows)
        return np.array([lna.scores((jumps - lna.flow)[..., None])[..., 0], expected])
    kinds = np.arange(len(kinetics.names))
    expected = expected @ (kinetics.identify(kinetics.changes)[:, None] == kinds)  # alike are one
    return np.array([(kinetics.identify(jumps)[:, None] == kinds) - expected, expected])


def _is_late(case: Case, rows: Ints, firings: Floats) -> Ints:
    """By step, 1 if its run has had half the usual firings. That does not look into the future."""
    run, each = case.paths.run_of[rows], firings.sum(axis=1)
    before, totals = np.cumsum(each) - each, np.bincount(run, each)
    return np.asarray(before - (np.cumsum(totals) - totals)[run] > np.median(totals) / 2, np.int64)


def _lasts(scores: Floats, information: Floats) -> bool:
    """Whether a run's early error foretells its late one, and all the runs share less than that.

    Both are `(halves, runs, reactions)`. The mean product of the two errors is their variance.
    """
    shared = scores.sum(axis=1, keepdims=True) / (information.sum(axis=1, keepdims=True) + 1)
    products = (scores - shared * information).prod(axis=0)
    is_clear = products.sum(axis=0) > _CLEAR * np.sqrt((products**2).sum(axis=0))
    variances = products.sum(axis=0) / (information.prod(axis=0).sum(axis=0) + 1)
    return bool((is_clear & (variances > (shared**2).max())).any())


def _is_wide(scores: Floats, information: Floats) -> bool:
    """The same for few runs that lie far apart, from their odd and even steps."""
    runs = scores.shape[1]
    odd, even = stats.rankdata(scores / (information + 1), axis=1) / (runs + 1) - 0.5
    errors = scores.sum(axis=0) / (information.sum(axis=0) + 1)
    # A fault that all the runs share also shows more in some than in others.
    is_wide = stats.iqr(errors, axis=0) > _WIDE * np.abs(np.median(errors, axis=0)).max()
    return bool((is_wide & (12 * (odd * even).mean(axis=0) > _PERSISTENT)).any())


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
        bends[np.abs(bends) <= _STRAIGHT * np.abs(values[1:-1])] = 0
        products = (bends[1:] * bends[:-1])[run_of[3:] == run_of[:-3]]
        turns, rows = turns + int((products < 0).sum()), rows + int((np.abs(products) > 0).sum())
    return turns > _NOISY * rows
