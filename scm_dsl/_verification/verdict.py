"""From a source of data to a verdict."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from scm_dsl._base.errors import Error
from scm_dsl._io.trajectories.observed import MADE_WITH
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._verification.checks import all_checks
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.preparation import Claim, Experiment
from scm_dsl._verification.diagnosis import causes, censoring
from scm_dsl._verification.diagnosis.event_lines import (
    early_stops,
    leapt_triggers,
    unseen_parameters,
)
from scm_dsl._verification.diagnosis.faults import outbreaks, patterns
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.diagnosis.parameters.fitting import (
    ParameterFit,
    fit_parameters,
    unknown_parameters,
)
from scm_dsl._verification.diagnosis.untested import untested
from scm_dsl._verification.outcomes import (
    ONLY_START,
    Outcome,
    misfit,
    passes,
    retry_on,
    run_checks,
    verdict_of,
)
from scm_dsl._verification.partial.causes import readings
from scm_dsl._verification.partial.causes.faults import known_faults
from scm_dsl._verification.partial.causes.lookalikes import lookalike
from scm_dsl._verification.partial.checks import untested_in_part
from scm_dsl._verification.report import NOT_TESTED, Judgement, Verdict

_RUNS_KEPT = 50  # cost: as many as a page can draw
_FILLED_OUT = "each run is filled out to the same end"
_PUT_BACK = "reference runs that die out are added to it"


def judge(network: FlatNetwork, source: Any, claim: Claim, alpha: float) -> Judgement:
    """A correct simulator fails with a chance of at most `alpha`."""
    experiment = Experiment.design(network, source, claim)  # the model, and the runs to ask for
    case = experiment.case(*experiment.observe())  # their rows, on the model's clock
    outcomes, omitted = run_checks(case, alpha)  # a finding from each check that applies
    if verdict_of(outcomes) == "fail" and (other := readings.with_totals_kept(case)):
        again = run_checks(other, alpha)
        if misfit(again[0]) < misfit(outcomes):
            case, (outcomes, omitted) = other, again
    fit = unknown_parameters(case)
    diagnosis: tuple[str, ...]
    if why := _excuse(case, alpha, outcomes):  # such as proportions
        outcomes = [_set_aside(each, why) for each in outcomes]
        diagnosis, notes = (why,), list(case.paths.notes)
    elif case.is_partial:
        diagnosis, notes = _diagnose_part(case, alpha, outcomes)
    else:
        outcomes, caution = _allow_for_censoring(case, alpha, outcomes)
        outcomes, kept = _allow_for_selection(case, alpha, outcomes)
        fit = _parameters(case, alpha, outcomes)
        diagnosis, notes = _diagnose(case, alpha, verdict_of(outcomes), outcomes, fit)
        diagnosis += (*caution, *kept)
    shown = case.record.paths if case.record and case.is_partial else case.paths
    doubts = {each.name: each.finding.doubt for each in outcomes}
    return Judgement(
        verdict=verdict_of(outcomes),
        diagnosis=diagnosis,
        checks=tuple(each.result() for each in outcomes),
        rates=tuple(rate for each in outcomes for rate in each.finding.rates),
        parameters=tuple(x for each in outcomes for x in each.finding.parameters) or fit.estimates,
        method=case.method.name,
        dt=case.dt,
        runs=case.paths.runs,
        seed=case.seed,
        alpha=alpha,
        notes=tuple(notes),
        _network=case.network,
        _values=case.model.values,
        _given=tuple(case.model.given),
        _paths=shown.first(_RUNS_KEPT),
        _estimates=tuple(found for each in outcomes for found in each.finding.estimates),
        _stochastic=case.method.stochastic,
        _reasons=omitted | doubts,
    )


def _excuse(case: Case, alpha: float, outcomes: list[Outcome]) -> str:
    """Why a failure may be the data's kind or meaning, and no fault of the simulator's."""
    if verdict_of(outcomes) != "fail":
        return ""
    is_copied = any(each.check.name == "copies" and each.verdict == "fail" for each in outcomes)
    others = readings.without_first_totals(case) if case.is_partial else ()
    passing = (why for other, why in others if passes(alpha, other))
    why = lookalike(case, independent=not is_copied) or next(passing, "")
    return why or _late_triggers(case, alpha, outcomes)


def _late_triggers(case: Case, alpha: float, outcomes: list[Outcome]) -> str:
    """No allowance bounds what reading a test only after each leap can do, so it is tried."""
    failed = [each for each in outcomes if each.verdict == "fail"]
    cause = leapt_triggers(case)
    with suppress(Error):  # the rows may not fall on the steps
        if cause and retry_on(replace(case, against_leaps=True), alpha, failed)[0] != "fail":
            return cause
    return ""


def _allow_for_censoring(
    case: Case, alpha: float, outcomes: list[Outcome]
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Withdraw a failure that missing rows explain. If they may add to it, give a caution."""
    failed = [each for each in outcomes if each.verdict == "fail"]
    if not failed or any(each.check.gate or each.check.overrules for each in failed):
        return outcomes, ()
    cause, caution = censoring.likely_cause(case), False
    with suppress(Error):  # the reference may not run from a state that was put in
        for completed in censoring.completions(case):
            verdict, strength = retry_on(completed, alpha)
            if verdict != "fail":
                return [_withdrawn(each, cause, _FILLED_OUT) for each in outcomes], ()
            caution |= 0 < strength < max(each.finding.strength for each in outcomes)
    return outcomes, (cause,) * caution


def _allow_for_selection(
    case: Case, alpha: float, outcomes: list[Outcome]
) -> tuple[list[Outcome], tuple[str, ...]]:
    """Withdraw a failure that missing runs explain. If they may add to it, give a caution."""
    failed = [each for each in outcomes if each.verdict == "fail"]
    if not failed or any(each.check.gate or each.check.overrules for each in failed):
        return outcomes, ()
    if any(patterns.held_before_absorption(case)):  # its minor outbreaks only seem to go on
        return outcomes, ()
    caution: tuple[str, ...] = ()
    with suppress(Error):  # the reference may have to stop
        for completed, cause in outbreaks.completions(case):
            if retry_on(completed, alpha, failed)[0] != "fail":
                return [_withdrawn(each, cause, _PUT_BACK) for each in outcomes], ()
            caution = (outbreaks.NOT_ALL,)
    return outcomes, caution


def _parameters(case: Case, alpha: float, outcomes: list[Outcome]) -> ParameterFit:
    """Estimates mean something only where the decisive check has measured the rates."""
    failed = [each for each in outcomes if each.verdict == "fail"]
    is_measured = any(x.check.decisive and (x.finding.rates or x in failed) for x in outcomes)
    if not is_measured or any(each.check.overrules for each in failed):
        return unknown_parameters(case)
    return fit_parameters(case, alpha, failed=bool(failed))


def _withdrawn(outcome: Outcome, cause: str, how: str) -> Outcome:
    if outcome.verdict != "fail" and not outcome.check.decisive:
        return outcome
    detail = f"the data fails as it stands, but not once {how}"
    finding = Finding(detail, doubt=cause, diagnosis=(cause, detail), about=outcome.finding.about)
    return replace(outcome, finding=finding)


def _set_aside(outcome: Outcome, why: str) -> Outcome:
    if outcome.verdict != "fail" and not outcome.check.decisive:
        return outcome
    finding = Finding(outcome.finding.detail, doubt=why, about=outcome.finding.about)
    return replace(outcome, finding=finding)


def _diagnose_part(
    case: Case, alpha: float, outcomes: list[Outcome]
) -> tuple[tuple[str, ...], list[str]]:
    """As `_diagnose`, where there are no states to try other readings on."""
    findings = [each.finding for each in outcomes]
    notes = [*dict.fromkeys([*case.paths.notes, *(x for each in findings for x in each.notes)])]
    if failed := [each.finding for each in outcomes if each.verdict == "fail"]:
        made = [note for note in notes if note.startswith(MADE_WITH)]
        sentences = known_faults(case, failed[0], partial(passes, alpha))
        return (*sentences, *made), [note for note in notes if note not in made]
    if verdict_of(outcomes) == "pass":
        phrases = [*(x for each in findings for x in each.untested), *untested_in_part(case)]
        notes += [NOT_TESTED + phrase for phrase in phrases]
    main = (each.finding.diagnosis for each in outcomes if each.check.decisive)
    return next(main, (ONLY_START,)), notes


def _diagnose(
    case: Case, alpha: float, verdict: Verdict, outcomes: list[Outcome], fit: ParameterFit
) -> tuple[tuple[str, ...], list[str]]:
    """The head of the report, and its notes."""
    findings = [each.finding for each in outcomes]
    notes = [*case.paths.notes, *(note for each in findings for note in each.notes)]
    if verdict == "fail":
        made = tuple(note for note in notes if note.startswith(MADE_WITH))
        return _fault(case, alpha, outcomes, fit, made), [n for n in notes if n not in made]
    if verdict == "pass":
        passed = {each.check.name for each in outcomes if each.verdict == "pass"}
        # Of the decisive checks, only one ever applies.
        others = (each for each in all_checks() if not each.decisive and each.concerns(case))
        left = [each.name for each in others if each.name not in passed]
        notes += [NOT_TESTED + phrase for phrase in untested(case, findings, left)]
    if decisive := [each.finding for each in outcomes if each.check.decisive]:
        return decisive[0].diagnosis, [*causes.in_doubt(fit), *notes]
    what = "events set parameters that the data does not show"
    if case.unseen:
        what = f"the data has no column for {unseen_parameters(case)}"
    elif case.hides_stops or case.model.randomness.moves_events:
        what = "the rows do not show when each event or stop comes"
    hidden = (
        f"{what}, so whole runs must be compared:"
        " give every run the same times (in a log, the same last time), and unless the method is"
        " binomial, under a billion firings in all"
    )
    return (hidden if len(case.paths.steps) else ONLY_START,), notes


def _fault(
    case: Case, alpha: float, outcomes: list[Outcome], fit: ParameterFit, made: tuple[str, ...]
) -> tuple[str, ...]:
    """The failure that says most. The others follow from it, and are listed with the checks."""

    def rank(each: Outcome) -> tuple[bool, bool, bool, float]:
        check = each.check
        return (
            not check.overrules,
            not check.decisive,
            not check.names_a_line,
            each.finding.p_value or 0,
        )

    def passes(other: Case, *, by_steps: bool = False) -> tuple[bool, float]:
        with suppress(Error):  # the model or the times may not suit the other reading
            verdict, strength = retry_on(
                other, alpha, () if by_steps or first.check.decisive else failed
            )
            return verdict == "pass", strength
        return False, 0.0

    failed = sorted((each for each in outcomes if each.verdict == "fail"), key=rank)
    first = failed[0]
    sentences = first.finding.diagnosis or (first.finding.detail,)
    if first.check.gate:
        return (*causes.of_impossible_rows(case, first.finding, passes), *made)
    if first.check.overrules:
        return (*sentences, *made)
    if first.check.decisive or not first.check.names_a_line:
        sentences = causes.of_failure(case, first.finding, fit, passes, alpha)
    for other in (each.finding for each in failed[1:] if each.check.names_a_line):
        leads = other.strength > first.finding.strength
        sentences = (other.detail, *sentences) if leads else (*sentences, other.detail)
    if case.unseen:
        sentences += (
            f"the data does not show {unseen_parameters(case)}, so the fault may lie in how that is"
            " drawn: a column for it would tell",
        )
    if sentences[0] in first.finding.diagnosis:
        made += causes.in_parameters(case, first.finding, fit)
    return (*early_stops(case), *sentences, *made)
