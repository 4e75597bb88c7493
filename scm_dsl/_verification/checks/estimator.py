"""Hale and Jewell's test: do the paths give the parameters back?

An estimator is biased on stochastic paths, by an amount that depends on the method and on the
sampling. So it is judged against what it gives on reference runs, and not against the true value.
The statistics are ranks of a run's estimates. See `reference_sample` for the null hypothesis.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from scm_dsl._analysis.estimators.statistics import half_sample_mode, quartiles
from scm_dsl._analysis.formulas import estimator_text
from scm_dsl._analysis.records import Estimator, IntegratedEstimator
from scm_dsl._analysis.roots import Root
from scm_dsl._analysis.values import Given, on_states
from scm_dsl._expr.nodes import TIME
from scm_dsl._expr.printing import to_text
from scm_dsl._io.trajectories.observed import Floats, Ints, Observed
from scm_dsl._verification.checks import (
    Check,
    too_few_runs,
)
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.event_logs import cut_length
from scm_dsl._verification.diagnosis.finding import Finding, Omission
from scm_dsl._verification.inference import reference_sample
from scm_dsl._verification.inference.allowances.solver_error import error_bound
from scm_dsl._verification.inference.e_process import EProcess
from scm_dsl._verification.inference.reference_sample import ReferenceSample, evidence_from, ranks
from scm_dsl._verification.report import Estimates

_MOST = 8  # power: of each kind, since each takes time and a part of the level
_LONGEST_NAME = 36  # wording: a longer target is given a number
_KEPT = 100_000  # cost: estimates that are kept for the report's figures
_ROOTS_IN_A_RUN = 8  # cost: a root takes a hundred evaluations, and near rows say much the same
_MOST_ROOTS = 10_000  # cost: with many runs there are fewer in each, down to one
_NOISE = 1e-9  # rounding: the share of an invariant that evaluating it may lose
_NO_REFERENCE = (
    "no reference like this data can be made, or not at a fair cost, so that is not judged"
)
_Judged = tuple[Finding, EProcess | None]
E = TypeVar("E", Estimator, IntegratedEstimator)


def named(estimators: Sequence[E]) -> dict[str, E]:
    """By the names under which a report, and so a generated test, knows them."""
    found: dict[str, E] = {}
    seen = Counter[bool]()
    for number, each in enumerate(estimators, 1):
        name, kind = to_text(each.target), "" if isinstance(each, Estimator) else " by integrals"
        timed = isinstance(each, Estimator) and each.reads_time
        seen[timed] += 1
        if timed and name in found:
            kind = " against time"
        is_unfit = name + kind in found or len(name) > _LONGEST_NAME
        if seen[timed] <= _MOST:
            found[(f"number {number}" if is_unfit else name) + kind] = each
    return found


def run(case: Case, level: float) -> Iterator[Finding | Omission]:
    analysis = case.model.analysis
    plain, integrated = named(analysis.estimators), named(analysis.integrated_estimators)
    if not (plain or integrated):
        yield Omission("the model has no estimator")
    if not case.method.stochastic or case.grid is None:
        why = "it needs a stochastic method, and runs that share their times and their end"
        yield from (Omission(why, name) for name in integrated)
        integrated = {}
    if not case.method.stochastic:
        yield from (_on_solution(case, name, each) for name, each in plain.items())
        return
    samples = _samples(case) if plain or integrated else []
    judged = [_plain(case, samples, *each) for each in plain.items()]
    judged += [_integrated(case, samples, *each) for each in integrated.items()]
    for finding, evidence in judged:
        if evidence is None:
            yield replace(finding, doubt=_NO_REFERENCE, detail=f"{finding.detail}; {_NO_REFERENCE}")
        else:
            doubt = finding.doubt or too_few_runs(case)
            yield replace(finding, p_value=evidence.p_value(level, len(judged)), doubt=doubt)


def _samples(case: Case) -> list[ReferenceSample]:
    if reference_sample.has_same_law(case):
        if case.grid is not None:
            return case.once(reference_sample.shared)
        if case.paths.events and (firings := cut_length(case)) and not case.kinetics.reads_time:
            return list(reference_sample.as_logs(case, "estimator", firings))
    return []


def _estimates(case: Case, estimator: Estimator, paths: Observed) -> tuple[Floats, Floats]:
    """An estimate for each row, and each run's mean. Both are NaN where there is none."""
    values = np.full(len(paths.times), np.nan)
    for rows in case.blocks(_usable_rows(case, estimator, paths)):
        known = _at(case, paths.times[rows])
        values[rows] = estimator.evaluate(case.network, paths.states[rows], known)
    return values, _run_means(paths, values)


def _at(case: Case, times: Floats) -> Given:
    return {**case.model.values, TIME.name: times}


def _usable_rows(case: Case, estimator: Estimator, paths: Observed) -> Ints:
    """Each run's are chosen from that run alone, so runs stay exchangeable."""
    first, lengths = paths.offsets[:-1], np.diff(paths.offsets)
    usable = np.ones(len(paths.times), bool)
    if isinstance(estimator.expression, Root):
        count = int(np.clip(_MOST_ROOTS // case.paths.runs, 1, _ROOTS_IN_A_RUN))
        chosen = np.ceil(np.outer(lengths - 1, (np.arange(count) + 0.5) / count)).astype(int)
        usable = np.isin(np.arange(len(usable)), first[:, None] + chosen)
    invariant = case.model.analysis.first_integrals[estimator.invariant]
    if not invariant.lasts:  # a count that has run out may recover, but the invariant does not
        known = _at(case, paths.times)
        out = np.any(np.equal(on_states(case.network, invariant.until, paths.states, known), 0), 0)
        so_far = np.cumsum(out)
        usable &= so_far == np.repeat((so_far - out)[first], lengths)
    return np.flatnonzero(usable)


def _run_means(paths: Observed, values: Floats) -> Floats:
    sums = np.add.reduceat(np.nan_to_num(values), paths.offsets[:-1])
    counts = np.add.reduceat(1.0 * ~np.isnan(values), paths.offsets[:-1])
    return np.asarray(np.divide(sums, counts, np.full(paths.runs, np.nan), where=counts > 0))


def _thinned(values: Floats) -> Floats:
    finite = values[np.isfinite(values)]
    kept = np.linspace(0, len(finite) - 1, min(len(finite), _KEPT)).astype(int)
    return np.asarray(finite[kept])


def _describe(case: Case, name: str, estimator: Estimator) -> Finding:
    paths = case.paths if case.grid is None else Observed.on_grid(*case.grid)
    values, means = _estimates(case, estimator, paths)
    values, truth = _thinned(values), estimator.truth(case.model.values)
    if not len(values) or not np.isfinite(truth):
        doubt = "no estimate is defined on this data"
        return Finding("it is undefined on all of this data", doubt=doubt, about=name)
    summary = means[~np.isnan(means)], quartiles(values), half_sample_mode(values)
    found = Estimates(name, estimator_text(estimator), truth, values, *summary)
    low, _, high = found.quartiles
    detail = (
        f"{name} is {truth:.4g}; its estimates have mode {found.mode:.4g} and quartiles"
        f" {low:.4g} to {high:.4g}"
    )
    return Finding(detail, about=name, estimates=(found,))


def _plain(case: Case, samples: list[ReferenceSample], name: str, estimator: Estimator) -> _Judged:
    """Compares each run's mean estimate, and how its estimates lie about the sample's mode."""
    finding, features, theirs = _describe(case, name, estimator), [], [np.zeros(0)]
    for sample in samples:
        values, means = _estimates(case, estimator, sample.paths)
        from_mode = values - half_sample_mode(values)
        shape = (_run_means(sample.paths, f(from_mode)) for f in (np.sign, np.abs))
        features.append(ranks(np.column_stack([means, *shape])))
        theirs.append(means[len(sample.runs) :])
    if finding.estimates and np.isfinite(reference := np.concatenate(theirs)).any():
        found = replace(finding.estimates[0], reference_mean=float(np.nanmean(reference)))
        detail = (
            f"{finding.detail}; the median run gives {np.median(found.run_means):.4g}, and in a"
            f" correct simulator {np.nanmedian(reference):.4g}"
        )
        finding = replace(finding, detail=detail, estimates=(found,))
    return finding, evidence_from(samples, features) if samples else None


def _integrated(
    case: Case, samples: list[ReferenceSample], name: str, estimator: IntegratedEstimator
) -> _Judged:
    """Compares each run's change in a total, less what the true value would give."""
    assert case.grid is not None
    truth, features, totals = estimator.truth(case.model.values), [], np.zeros((2, 2))
    for sample in samples:
        states = sample.paths.states.reshape(-1, *case.grid[1].shape[1:])
        parts = estimator.evaluate(case.network, case.grid[0], states, case.model.values)
        sums = np.column_stack([np.nansum(each, axis=1) for each in parts])
        features.append(ranks(sums @ [[1], [-truth]]))
        totals += [each.sum(axis=0) for each in np.split(sums, [len(sample.runs)])]
    detail = doubt = "the integrals give no estimate"
    if totals[:, 1].all():
        (ours, theirs), doubt = totals[:, 0] / totals[:, 1], ""
        detail = (
            f"{to_text(estimator.target)} is {truth:.4g}; the integrals give {ours:.4g}, and in a"
            f" correct simulator {theirs:.4g}"
        )
    evidence = evidence_from(samples, features) if samples else None
    return Finding(detail, doubt=doubt, about=name), evidence


def _on_solution(case: Case, name: str, estimator: Estimator) -> Finding:
    """On the ODE the invariant is constant, but for what the solver's error can move it.

    Its value is taken from the reference solution, which also covers the rows after a count has run
    out. A row says nothing if the error could carry it to where the invariant is singular.
    """
    finding, network = _describe(case, name, estimator), case.network
    invariant = case.model.analysis.first_integrals[estimator.invariant]
    values = _at(case, case.paths.times)
    states, bound = case.paths.states, case.once(error_bound)

    def sides(at: Floats) -> Floats:
        return np.sign(on_states(network, invariant.nonzero, at, values)).reshape(-1, len(at))

    def shift(at: Floats) -> Floats:
        moved = invariant.evaluate(network, at, values) - found
        return np.where((sides(at) == own_sides).all(axis=0), moved, np.nan)

    found, own_sides = invariant.evaluate(network, states, values), sides(states)
    apart, uphill = np.zeros(len(states)), np.zeros_like(bound.allowed)
    with np.errstate(invalid="ignore"):
        for step in (unit * bound.allowed for unit in np.eye(states.shape[1])):
            down, up = shift(states - step), shift(states + step)
            apart += np.maximum(np.abs(down), np.abs(up))
            uphill += np.sign(up - down)[:, None] * step
        # Errors in two counts that multiply each other do more together than apart.
        together = np.maximum(np.abs(shift(states - uphill)), np.abs(shift(states + uphill)))
    allowed = _NOISE * np.abs(found) + np.maximum(apart, together)
    drift = np.abs(found - invariant.evaluate(network, bound.exact, values))
    return replace(finding, impossible=bool((drift > allowed).any()))


_NEEDS = {"runs that share their start": lambda case: not case.model.randomness.uses}
CHECK = Check("estimator", run, _NEEDS)
