"""From one of our simulators of a large model to a verdict."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from scm_dsl._base.errors import InputError
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._io.trajectories.observed import Observed
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.methods import Method, method_named
from scm_dsl._runtime.options import run_spec
from scm_dsl._verification.data.case import EXACT, leaps
from scm_dsl._verification.data.preparation import Claim
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.large.accounts import seeds, structure
from scm_dsl._verification.large.firings import firings
from scm_dsl._verification.large.flows import flows
from scm_dsl._verification.large.model import LargeModel
from scm_dsl._verification.large.sampling import CountedRuns, batches
from scm_dsl._verification.report import NOT_TESTED, CheckResult, Judgement, Verdict

_HOW = (
    "the model's sums are too large to write out, so the firings that the simulator counts were"
    " held to the rates"
)


def is_for_large(network: FlatNetwork, source: Any, claim: Claim) -> bool:
    """Whether `judge_large` can take the case. Any other needs the sums written out."""
    is_ours = source is None or isinstance(source, Simulator | GeneratedModule)
    if is_ours:
        claim.require_no_meanings()
    is_plain = not (claim.events or claim.rtol or claim.order) and claim.start is None
    return bool(network.matrices and network.reactions) and is_ours and is_plain


def main_check(method: Method) -> str:
    """It has the name of the check that does its job on a small model."""
    return "steps" if method.discrete_time else "rates" if method.stochastic else "solution"


def judge_large(network: FlatNetwork, source: Any, claim: Claim, alpha: float) -> Judgement:
    """Of the claim's times, only the last is used."""
    method, source = method_named(claim.method or EXACT.name), source or Simulator.of(network)
    seed = secrets.randbits(31) if claim.seed is None else claim.seed
    model, stop = _resolved(network, claim)
    made = batches(model, source, method, replace(claim, seed=seed), stop)
    findings = {"structure": structure(model, method, made)}
    if not findings["structure"].impossible:
        findings[main_check(method)] = (
            firings(model, method, made, alpha / 2, seed)
            if method.stochastic
            else flows(model, method, made)
        )
        findings["seeds"] = seeds(model, method, made[0], source, alpha / 2)
    checks = tuple(_result(name, each, alpha) for name, each in findings.items())
    failed = next((each.name for each in checks if each.verdict == "fail"), None)
    leading = findings[failed or main_check(method)]
    verdict: Verdict = "fail" if failed else "inconclusive" if leading.doubt else "pass"
    untested = _untested(model, method, made) if verdict == "pass" else ()
    reasons = {name: each.doubt for name, each in findings.items()}
    declared = (*network.parameters, *network.compartments)
    return Judgement(
        verdict=verdict,
        diagnosis=leading.diagnosis or (leading.detail,),
        checks=checks,
        rates=tuple(rate for each in findings.values() for rate in each.rates),
        method=method.name,
        dt=made[-1].options["dt"],
        runs=sum(len(each.paths.states) for each in made),
        seed=seed,
        alpha=alpha,
        notes=(_HOW, *(NOT_TESTED + phrase for phrase in untested)),
        _network=network,
        _values={each.name: float(model.values[each.name]) for each in declared},
        _paths=Observed.on_grid(made[0].paths.times, made[0].paths.states[:1]),
        _given=tuple(model.given),
        _estimates=(),
        _stochastic=method.stochastic,
        _reasons=dict.fromkeys([main_check(method), "seeds"], leading.detail) | reasons,
    )


def _resolved(network: FlatNetwork, claim: Claim) -> tuple[LargeModel, float]:
    """With the last time. The engine reads the options, so it is built only if there are any."""
    given, stop = {}, network.time.stop
    if claim.params or claim.init or claim.times is not None:
        options = {"params": claim.params, "init": claim.init, "times": claim.times}
        spec = run_spec(Simulator.of(network).model, **options)
        given, stop = {k: float(x) for k, x in spec.overrides(0).items()}, float(spec.times[-1])
    if stop <= network.time.start:
        raise InputError("the times hold only the start, so there is nothing to judge")
    return LargeModel(network, given), stop


def _result(name: str, finding: Finding, alpha: float) -> CheckResult:
    p_value = None if finding.p_value is None else min(1.0, 2 * finding.p_value)
    if finding.impossible or (p_value is not None and p_value <= alpha):
        return CheckResult(name, "fail", finding.detail, p_value)
    return CheckResult(name, "inconclusive" if finding.doubt else "pass", finding.detail, p_value)


def _untested(model: LargeModel, method: Method, made: Sequence[CountedRuns]) -> Iterator[str]:
    time, ends = model.network.time, {each.origin: each.paths.times[-1] for each in made}
    if min(ends.values()) < time.stop - time.step:
        spans = " or ".join(f"{end:.4g} from {origin}" for origin, end in ends.items())
        yield f"times after t = {spans}, where the runs end (the model goes on to {time.stop:g})"
    if model.network.events:
        yield "when events fire and what they do, other than that they keep the conserved totals"
    if model.randomness.uses:
        yield "how the start is drawn"
    if method.discrete_time:
        yield "dependence between reactions or runs"
    elif method.stochastic:
        also = (
            ", and leaps that choose their own length" if leaps(method) else ", and the event log"
        )
        yield f"the spread of the firings, dependence between reactions or runs{also}"
    else:
        yield "errors too small to show in one panel, which may add up over many"
