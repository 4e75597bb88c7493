"""What the model cannot do, whatever the luck, as far as some columns can show it."""

from collections.abc import Iterator

import numpy as np

from scm_dsl._base.wording import count_text
from scm_dsl._expr.printing import to_text
from scm_dsl._io.trajectories.observed import Floats, Mask
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.partial.panel import columns_of

_SINGLE_NOISE = 2.0**-22  # rounding: the share of a count that single precision may lose
_MOST_NOISE = 1 / 16  # power: further from a whole number, a count is a true fraction


def run(case: Case, _: float) -> Iterator[Finding]:
    assert case.record is not None
    is_counts = case.method.stochastic and case.record.mean_of == 1
    for test in (_numbers, _start, _laws, _directions) if is_counts else ():
        if fault := next(test(case), None):
            yield Finding(fault, impossible=True)
            return
    if is_counts:
        yield Finding("as far as the columns show: whole counts, the start, and possible changes")


def counts_of(case: Case) -> dict[str, Floats]:
    """The columns that count individuals."""
    return {name: x for name, (each, x) in columns_of(case).items() if each.counts_individuals}


def is_fraction(values: Floats) -> Mask:
    noise = np.minimum(_SINGLE_NOISE * np.abs(values).clip(1), _MOST_NOISE)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(values - values.round()) > noise)


def starts_of(case: Case) -> dict[str, tuple[Floats, float]]:
    """For each count or sum that the model fixes, its value at the start in each run; and that."""
    assert case.record is not None
    paths, model, stochastic = case.record.paths, case.model, case.method.stochastic
    firsts, free = paths.offsets[:-1], set(model.random_at_start(stochastic=stochastic))
    is_logged_early = paths.events and model.set_at_start
    if (
        case.record.by_run
        or is_logged_early
        or (paths.times[firsts] > model.network.time.start).any()
    ):
        return {}
    start = dict(zip(case.kinetics.column, model.usual_start(stochastic=stochastic), strict=True))
    return {
        name: (values[firsts], float(sum(start[each] for each in quantity.terms)))
        for name, (quantity, values) in columns_of(case).items()
        if quantity.kind == "count" and free.isdisjoint(quantity.terms)
        if not np.isnan(values[firsts]).all()
    }


def _numbers(case: Case) -> Iterator[str]:
    for name, values in counts_of(case).items():
        tests = (is_fraction(values), "not a whole number"), (values < 0, "which is negative")
        for bad, why in tests:
            for row in np.flatnonzero(bad)[:1]:
                yield f"{name} is {count_text(values[row])} in {case.paths.place(row)}, {why}"


def _start(case: Case) -> Iterator[str]:
    for name, (found, expected) in starts_of(case).items():
        for run in np.flatnonzero(np.abs(found - expected) > 0.5)[:1]:
            yield (
                f"run {case.paths.label(run)} starts with {name} = {count_text(found[run])}, but"
                f" the model starts with {count_text(expected)}: if that is meant, give the initial"
                " counts with --set or init="
            )


def _laws(case: Case) -> Iterator[str]:
    paths, counts = case.paths, counts_of(case)
    for law in case.model.laws:
        if all(name in counts for name, _ in law.coefficients):
            totals = np.sum([counts[name].round() * float(k) for name, k in law.coefficients], 0)
            for row in paths.steps[np.abs(np.diff(totals)[paths.steps]) > 0.5][:1]:
                yield (
                    f"{to_text(law.expression)} must stay {count_text(totals[row])}, but is"
                    f" {count_text(totals[row + 1])} in {paths.place(row + 1)}"
                )


def _directions(case: Case) -> Iterator[str]:
    """A count that no reaction raises cannot rise, and a cumulative count cannot fall."""
    paths, kinetics = case.paths, case.kinetics
    for name, (quantity, values) in columns_of(case).items():
        if quantity.kind == "cumulative":
            changes = np.ones(1)
        elif quantity.kind == "count" and case.network.assigned.isdisjoint(quantity.terms):
            changes = kinetics.changes[:, [kinetics.column[x] for x in quantity.terms]].sum(axis=1)
        else:
            continue
        jumps = np.diff(values.round())[paths.steps]
        bad = ((jumps > 0) & (changes.max() <= 0)) | ((jumps < 0) & (changes.min() >= 0))
        for row in paths.steps[bad][:1]:
            yield (
                f"{name} goes from {count_text(values[row])} to {count_text(values[row + 1])} in"
                f" {paths.place(row + 1)}, which the reactions cannot do"
            )
