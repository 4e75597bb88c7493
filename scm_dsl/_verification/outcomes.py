"""Running the checks that apply to a case, and what each concludes."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from scm_dsl._base.errors import Error
from scm_dsl._base.progress import progress
from scm_dsl._verification.checks import Check
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding, Omission
from scm_dsl._verification.partial.checks import checks_for
from scm_dsl._verification.report import CheckResult, Verdict

ONLY_START = "the data holds only the start, so there is nothing to judge"


@dataclass(frozen=True)
class Outcome:
    check: Check
    finding: Finding
    share: float
    alpha: float

    @property
    def name(self) -> str:
        return f"{self.check.name} {self.finding.about}".strip()

    @property
    def verdict(self) -> Verdict:
        p_value = self.finding.p_value
        if self.finding.impossible or (p_value is not None and p_value <= self.alpha * self.share):
            return "fail"
        return "inconclusive" if self.finding.doubt else "pass"

    def result(self) -> CheckResult:
        p_value = self.finding.p_value
        adjusted = None if p_value is None else min(1.0, p_value / self.share)
        return CheckResult(self.name, self.verdict, self.finding.detail, adjusted)


def run_checks(case: Case, alpha: float) -> tuple[list[Outcome], dict[str, str]]:
    """The outcomes, and by name, why each other check was not made."""
    outcomes: list[Outcome] = []
    omitted: dict[str, str] = {}
    with progress("verifying", None) as advance:
        for outcome in _outcomes(case, alpha, omitted):
            outcomes.append(outcome)
            advance(1)
    return outcomes, omitted


def _outcomes(
    case: Case, alpha: float, omitted: dict[str, str], only: Collection[Check] | None = None
) -> Iterator[Outcome]:
    """The checks share `alpha` by weight (Bonferroni). With `only`, those and the main ones."""
    halt = ""
    for gates in (True, False):
        stage = [each for each in checks_for(case) if each.gate == gates]
        omitted |= {each.name: why for each in stage if (why := halt or each.obstacle(case))}
        checks = [each for each in stage if each.name not in omitted]
        for check in (x for x in checks if x.gate or x.decisive or only is None or x in only):
            share = check.weight / sum(each.weight for each in checks) if check.weight else 0.0
            for found in check.run(case, alpha * share):
                if isinstance(found, Omission):
                    omitted[f"{check.name} {found.about}".strip()] = found.reason
                    continue
                yield (outcome := Outcome(check, found, share, alpha))
                if check.gate and outcome.verdict == "fail":
                    halt = f"the check {check.name!r} failed: {found.detail}"
        halt = halt or ONLY_START * (not (len(case.paths.steps) or case.is_partial))


def verdict_of(outcomes: list[Outcome]) -> Verdict:
    if any(each.verdict == "fail" for each in outcomes):
        return "fail"
    sure = any(each.check.decisive and each.verdict == "pass" for each in outcomes)
    return "pass" if sure else "inconclusive"


def retry_on(case: Case, alpha: float, also: Collection[Outcome] = ()) -> tuple[Verdict, float]:
    """The verdict on another reading of the data, and its largest standard score."""
    again = list(_outcomes(case, alpha, {}, [each.check for each in also]))
    return verdict_of(again), max(each.finding.strength for each in again)


def passes(alpha: float, case: Case) -> bool:
    """For another reading of part of the state."""
    assert case.record is not None
    with suppress(Error):  # the model or the times may not suit it
        quietly = replace(case, record=replace(case.record, is_retry=True))
        return verdict_of(list(_outcomes(quietly, alpha, {}))) == "pass"
    return False


def misfit(outcomes: list[Outcome]) -> tuple[bool, float]:
    return verdict_of(outcomes) == "fail", max(each.finding.strength for each in outcomes)
