"""The cause of a failure, where a known fault or a parameter accounts for all of it.

Unless it leaves a plain mark on the rows, an account leads the report only if the data passes when
it is verified again under it. That only words a failure, and costs none of the error rate.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from scm_dsl._base.errors import Error
from scm_dsl._base.wording import MOST_NAMED, joined
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.alternatives import Retry, other_methods, transposed
from scm_dsl._verification.diagnosis.faults import clocks, patterns
from scm_dsl._verification.diagnosis.faults.ordering import applied_in_turn
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.diagnosis.parameters.fitting import Account, ParameterFit
from scm_dsl._verification.diagnosis.parameters.variation import scaled_labels, with_parameters
from scm_dsl._verification.report import ParameterEstimate

Sentences = tuple[str, ...]


def of_impossible_rows(case: Case, finding: Finding, retry: Retry) -> Sentences:
    """For a failure that left the other checks unmade."""
    known = chain(
        patterns.never_updated(case, impossible=True),
        clocks.one_step_too_many(case, finding, ParameterFit(()), retry),
    )
    return (*_first(known), *(finding.diagnosis or (finding.detail,)))


def of_failure(
    case: Case, finding: Finding, fit: ParameterFit, retry: Retry, alpha: float
) -> Sentences:
    """The diagnosis, given the finding of the check that says most."""
    said = finding.diagnosis or (finding.detail,)
    marks = chain(patterns.held_before_absorption(case), patterns.one_event_too_many(case))
    if cause := _first(chain(marks, clocks.short_last_interval(case, retry))):
        return cause
    if cause := _first(
        chain(patterns.never_updated(case, impossible=False), transposed(case, retry))
    ):
        return (*cause, *said)
    if cause := _first(clocks.mistimed_rates(case, fit, retry)):
        rival = tuple(f"or else {x}" for x in _first(_by_parameters(case, finding, fit, retry)))
        return (*cause, *rival, *said * bool(len(case.discontinuities)))
    steps = chain(clocks.one_step_too_many(case, finding, fit, retry), applied_in_turn(case, alpha))
    if cause := _first(steps):
        return (*cause, *[f"or else {said[0]}"] * finding.explained)
    return _parameters_or_method(case, finding, fit, retry)


def _parameters_or_method(
    case: Case, finding: Finding, fit: ParameterFit, retry: Retry
) -> Sentences:
    """Several parameters together can mimic another method, so that is tried before them."""
    said = finding.diagnosis or (finding.detail,)
    is_single = all(len(account) == 1 for account in fit.accounts)
    if not is_single and (hinted := other_methods(case, finding, retry))[0] != said[0]:
        return hinted
    if cause := _first(_by_parameters(case, finding, fit, retry)):
        if not case.method.stochastic:
            return (*cause, said[0])
        return (*cause, *[f"on average, {said[0]}"] * finding.explained)
    return other_methods(case, finding, retry) if is_single else hinted


def in_parameters(case: Case, finding: Finding, fit: ParameterFit) -> Sentences:
    """The same in the model's own units, where the diagnosis is a rate that is evenly off."""
    is_plain = fit.accounts and all(_is_plain(case, finding, each) for each in fit.accounts)
    if is_plain and (finding.explained or not case.method.stochastic):
        return (f"in parameters, {_sentence(fit)}",)
    return ()


def in_doubt(fit: ParameterFit) -> Sentences:
    """For a report in which no check failed."""
    off = [_clause(each) for each in fit.estimates if each.is_off]
    advice = "no check failed on that, and it may be chance: more runs would tell"
    return (f"{joined(off, MOST_NAMED)}; {advice}",) * bool(off)


def _first(sentences: Iterator[str]) -> Sentences:
    with suppress(Error):  # the model may not run under another reading of the data
        for sentence in sentences:
            return (sentence,)
    return ()


def _is_plain(case: Case, finding: Finding, account: Account) -> bool:
    """Whether it only multiplies rates, in a way that the wording of rates can say as well."""
    scaled = [scaled_labels(case, each.name) for each in account]
    return all(scaled) and (finding.explained or all(len(each) == 1 for each in scaled))


def _by_parameters(case: Case, finding: Finding, fit: ParameterFit, retry: Retry) -> Iterator[str]:
    if not fit.accounts or _is_plain(case, finding, best := fit.accounts[0]):
        return
    moved = {each.name: each.estimate for each in best if each.estimate is not None}
    if all(each.is_off for each in best) and retry(with_parameters(case, moved))[0]:
        those = "that value" if len(best) == 1 else "those values"
        passes = f": with {those}, the data passes"
        yield _sentence(fit) + passes * (len(fit.accounts) == 1)


def _sentence(fit: ParameterFit) -> str:
    order = [each.name for each in fit.estimates]
    accounts = sorted(fit.accounts, key=lambda each: order.index(each[0].name))
    each = [", and ".join(map(_clause, account)) for account in accounts]
    if len(each) == 1:
        return each[0]
    names = joined([estimate.name for account in accounts for estimate in account])
    return f"{', or else '.join(each)}: the data cannot tell {names} apart"


def _clause(parameter: ParameterEstimate) -> str:
    estimate, span = parameter.figures()
    return (
        f"{parameter.name} is about {estimate} ({span}) where the model has {parameter.value:.6g}"
    )
