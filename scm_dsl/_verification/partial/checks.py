"""The checks on part of the state. Some also judge further columns beside the whole state."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import counted, joined, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.checks import LINE_WEIGHT, MAIN_WEIGHT, Check, Needs, all_checks
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.solved_runs import are_coarse
from scm_dsl._verification.diagnosis.conclusion import ENOUGH, ruled_out
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.allowances.leap_bias import ON_STEP
from scm_dsl._verification.partial import possible, solution_checks, wording
from scm_dsl._verification.partial.allowance import allowance
from scm_dsl._verification.partial.causes.faults import bears_a_mark
from scm_dsl._verification.partial.causes.lookalikes import SWEEP
from scm_dsl._verification.partial.estimates import MomentFitter
from scm_dsl._verification.partial.gaussian import PathModel, fit, is_approximate, is_linear
from scm_dsl._verification.partial.means import FEWEST_POOLED, compare_means
from scm_dsl._verification.partial.panel import Panel, columns_of, other_readings, panels
from scm_dsl._verification.partial.reference_runs import ReferenceRuns
from scm_dsl._verification.partial.solved import is_solvable
from scm_dsl._verification.partial.whole_runs import (
    FEWEST_COPIES,
    MANY_MINOR,
    Comparison,
    compare_runs,
    looks_swept,
)

Judge = Callable[[Case, float], Iterator[Finding]]

_MOST_FIRINGS = 1e10  # cost: in all the reference runs; about a minute
_FITTING_RUNS = 1000  # cost: about the fewest that a Gaussian model takes
_FEWEST_RUNS = 20  # power: fewer see little of what the model can do
_TRIED_RUNS = 50  # cost: enough to meet a value that lies half way between two roundings
_ROUNDED = "the runs are off, but their own values may be rounded: give them with more digits"
_ONLY_MAJOR = (
    "no run dies out early, as many of the model's do. If only major outbreaks were kept, that is"
    " no fault: give all the runs"
)


def among_runs(case: Case, level: float) -> Iterator[Finding]:
    """The data fails only if it does under every reading, so each may have the whole level."""
    readings = case.once(panels)
    if why := readings if isinstance(readings, str) else _obstacle(case, readings[0]):
        yield Finding(why, doubt=why, diagnosis=(why,))
        return
    assert not isinstance(readings, str)
    tried = []
    for panel in readings:
        reference = ReferenceRuns(case, panel)
        model = fit(reference, reference.values)
        allowed = allowance(reference, model)
        compare = compare_means if is_linear(reference) else compare_runs
        tried.append((compare(reference, model, allowed, level), reference, model, allowed))
        if tried[-1][0].p_value > level:
            break
    p_value = max(each[0].p_value for each in tried)
    found, reference, model, allowed = tried[-1 if p_value > level else 0]
    if p_value > level:
        finding = _passed(reference, model, found, MomentFitter(reference, model, allowed, level))
        finding = replace(finding, untested=finding.untested + other_readings(readings))
    elif case.record is not None and case.record.is_retry:
        finding = Finding(found.fault, p_value, strength=found.strength)
    elif why := _caveat(reference):
        finding = Finding(found.fault, doubt=why, diagnosis=(why, found.fault))
    else:
        fitter = MomentFitter(reference, model, allowed, level)
        finding = _failed(reference, model, replace(found, p_value=p_value), fitter)
    yield replace(finding, notes=reference.panel.notes)


def _obstacle(case: Case, panel: Panel) -> str:
    if not panel.seen[panel.times > case.network.time.start].any():
        return "the data holds no whole interval, so there is nothing to judge"
    if case.dt and not case.method.stochastic:
        return (
            "a fixed-step solver's error cannot be told from what is drawn: give a column for each"
            " drawn value and name it with --from-data (from_data=), or give the counts"
        )
    reference = ReferenceRuns(case, panel)
    runs = FEWEST_POOLED if is_linear(reference) else FEWEST_COPIES * case.paths.runs
    if reference.cost * (runs + _FITTING_RUNS) > _MOST_FIRINGS:
        return "whole runs must be compared, and these are too long: give shorter or smaller ones"
    return ""


def _caveat(reference: ReferenceRuns) -> str:
    """Why a right simulator's data could fail, if it could."""
    case, panel = reference.case, reference.panel
    if case.is_leaping and case.dt:
        steps = (panel.times - case.network.time.start) / case.dt
        if (np.abs(steps - steps.round()) > ON_STEP).any():
            return "the rows fall between leaps, and may show either end: put them on the steps"
    if not is_linear(reference) and panel.has_ties(
        reference.draw(reference.some(_TRIED_RUNS), lambda runs: runs)
    ):
        return "some values lie half way between two roundings: write them with more digits"
    return panel.caveat


def _passed(
    reference: ReferenceRuns, model: PathModel, found: Comparison, fitter: MomentFitter
) -> Finding:
    case, directions, shown = reference.case, reference.directions, joined(reference.panel.names)
    estimates = fitter.estimates(search=False)
    rates = wording.rate_records(directions, estimates, found.detectable)
    sizes = {each.name: each.detectable for each in rates if each.detectable}
    finding = Finding(
        f"{shown}, {found.seen}",
        found.p_value,
        diagnosis=ruled_out(sizes, ": each is caught 9 times in 10"),
        strength=found.strength,
        rates=rates,
        parameters=wording.parameter_records(case, directions, estimates, fitter.assumed),
        untested=(*wording.unseen_rates(case, shown, rates), *_left_open(reference, model, fitter)),
    )
    is_few = case.paths.runs < _FEWEST_RUNS and not is_linear(reference)
    if not is_few and min(sizes.values(), default=np.inf) <= ENOUGH:
        return finding
    advice = "more runs, or more columns"
    if is_approximate(reference) and not is_few:
        advice += "; or, as the method's own error is allowed for, take shorter steps"
    doubt = (
        f"there is too little data to tell: with {counted(case.paths.runs, 'run')} of {shown}, an"
        f" error of {percent(ENOUGH)} in any rate could go unseen; give {advice}"
    )
    return replace(finding, doubt=doubt, diagnosis=(doubt,))


def _left_open(reference: ReferenceRuns, model: PathModel, fitter: MomentFitter) -> Iterator[str]:
    directions, series = reference.directions, model.features.series
    for among in fitter.rates, fitter.parameters:
        alike = {x for k in among if (others := fitter.confounded(k, among)) for x in (k, *others)}
        if alike:
            yield f"errors that cancel among {joined([directions[k].name for k in sorted(alike)])}"
    if is_approximate(reference) or is_linear(reference):
        yield "the spread between runs: only their mean was judged"
    if series.names != reference.panel.names_seen:
        yield f"single columns, as they are many: only {joined(series.names)} were compared"


def _has_minor_runs(reference: ReferenceRuns, model: PathModel, at: Floats) -> bool:
    """Whether many of so many runs would die out early at these values too."""
    runs = reference.draw(np.arange(len(reference.panel.given)), reference.panel.alike, at)
    return bool(model.features.is_minor(runs).sum() >= MANY_MINOR)


def _failed(
    reference: ReferenceRuns, model: PathModel, found: Comparison, fitter: MomentFitter
) -> Finding:
    directions = reference.directions
    fits = fitter.accounts()
    if found.only_major and (not fits or _has_minor_runs(reference, model, fits[0].at)):
        why = _ONLY_MAJOR
    else:
        may_be_swept = not (found.is_not_a_rate or is_linear(reference))
        why = SWEEP * (may_be_swept and looks_swept(reference, fitter.nearest))
    if why and not bears_a_mark(reference.case):
        return Finding(found.fault, doubt=why, diagnosis=(why, found.fault))
    accounts = [each.intervals for each in fits]
    estimates = fitter.estimates(search=bool(accounts))
    sentences = wording.account_sentences(directions, accounts)
    record = reference.case.record
    is_rounded = record is not None and are_coarse(record.by_run.values())
    if is_rounded and not (accounts or found.is_not_a_rate):
        return Finding(found.fault, doubt=_ROUNDED, diagnosis=(_ROUNDED, found.fault))
    sentences = (found.fault,) if found.is_not_a_rate else (*sentences, found.fault)
    return Finding(
        sentences[0],
        found.p_value,
        diagnosis=sentences,
        strength=found.strength,
        rates=wording.rate_records(directions, estimates, found.detectable),
        parameters=wording.parameter_records(reference.case, directions, estimates, fitter.assumed),
    )


def _is_drawn(case: Case) -> bool:
    """Whether the runs are random, once any values of their own are given."""
    assert case.record is not None
    uses = case.model.randomness
    return case.method.stochastic or not set(uses.drawn) <= case.record.by_run.keys()


def _has_observations(case: Case) -> bool:
    return any(each.kind == "observation" for each, _ in columns_of(case).values())


def _has_solved(case: Case) -> bool:
    return not _is_drawn(case) and any(is_solvable(case, x) for x, _ in columns_of(case).values())


def _further(case: Case) -> bool:
    """Whether there is a column that the states do not settle."""
    kinds = {each.kind for each, _ in columns_of(case).values()}
    return not case.is_partial and not kinds <= {"count", "let"}


_PART: Needs = {"part of the state": lambda case: case.is_partial}
_FURTHER: Needs = {"an incidence or an observation beside the state": _further}
_SOLVED: Needs = {"one solution for each run": _has_solved}
_RANDOM: Needs = {"random runs": lambda case: not _has_solved(case)}
_ORDER: Needs = {"an order": lambda case: case.record and case.record.order}
_OBSERVED: Needs = {"an observation": _has_observations}


def _order_unseen(*_: object) -> Iterator[Finding]:
    yield solution_checks.no_order("it needs each run's solution: name its values with --from-data")


def _beside(judge: Judge) -> Judge:
    """As a second check, which leaves the estimates to the main one."""

    def run(case: Case, level: float) -> Iterator[Finding]:
        (found,) = judge(case, level)
        others = joined([name for name, (x, _) in columns_of(case).items() if x.kind != "count"])
        left = (f"{others}: {found.doubt}",) * bool(found.doubt)
        if found.impossible or (found.p_value is not None and found.p_value <= level):
            head = f"{others} does not fit the model, beside these counts"
            found = replace(found, detail=head, diagnosis=(head, *found.diagnosis))
        yield replace(found, rates=(), parameters=(), untested=left, strength=0.0)

    return run


CHECKS = tuple(
    replace(each, names_a_line=True)
    for each in (
        Check("structure", possible.run, _PART, weight=0, gate=True),
        Check("whole runs", among_runs, {**_PART, **_RANDOM}, MAIN_WEIGHT, decisive=True),
        Check("solution", solution_checks.within_bound, {**_PART, **_SOLVED}, 0, decisive=True),
        Check("columns", _beside(among_runs), {**_FURTHER, **_RANDOM}, LINE_WEIGHT),
        Check("columns", _beside(solution_checks.within_bound), {**_FURTHER, **_SOLVED}, 0),
        Check("observations", _beside(among_runs), {**_OBSERVED, **_SOLVED}, LINE_WEIGHT),
        Check("order", _order_unseen, {**_ORDER, **_RANDOM}, 0),
        Check("order", solution_checks.of_order, {**_ORDER, **_SOLVED}, 0),
    )
)


def checks_for(case: Case) -> tuple[Check, ...]:
    """Those here that apply, after all that are for the whole state if the data has that."""
    own = (each for each in CHECKS if not each.obstacle(case))
    return (*(() if case.is_partial else all_checks()), *own)


def untested_in_part(case: Case) -> Iterator[str]:
    """What any pass on part of the state leaves open."""
    assert case.record is not None
    if missing := case.paths.missing:
        yield f"{joined(missing)}, other than through the columns that the data has"
    if case.record.by_run:
        yield f"how {joined([*case.record.by_run])} came to be chosen for each run"
    if drawn := [x for x in case.model.randomness.drawn if x not in case.record.by_run]:
        yield f"how {joined(drawn)} is drawn, other than through its effect on the columns"
    inner = case.paths.steps[1:][np.diff(case.paths.steps) == 1]  # neither first nor last
    if gaps := [name for name, (_, x) in columns_of(case).items() if np.isnan(x[inner]).any()]:
        yield f"the times at which {joined(gaps)} has no value"
    end, grid = float(case.paths.times.max()), case.network.time
    if end < grid.stop - grid.step:
        yield f"times after t = {end:g}, where the data ends (the model goes on to {grid.stop:g})"
    yield "what happens within a step, and a rate that is off for part of the time only"
