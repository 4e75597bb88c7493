"""The pytest file that `compile` writes beside a simulator."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from scm_dsl._analysis import Analysis, analyse
from scm_dsl._analysis.formulas import estimator_text, exact_text, integrated_text
from scm_dsl._base.wording import joined
from scm_dsl._codegen.rendering import MARK, render
from scm_dsl._expr.printing import to_text
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import FlatNetwork, TimeGrid
from scm_dsl._model.network import Network
from scm_dsl._runtime.grids import Ticks
from scm_dsl._runtime.methods import METHOD_NAMES, Method, method_named
from scm_dsl._verification.checks.estimator import named
from scm_dsl._verification.checks.exact_invariant import testable
from scm_dsl._verification.data.case import EXACT
from scm_dsl._verification.data.preparation import Claim, require_fit
from scm_dsl._verification.data.sources import shows_events
from scm_dsl._verification.large.judging import main_check
from scm_dsl._verification.pytest_file import literals
from scm_dsl._verification.reference import finite_state_projection as projection
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.randomness import Randomness

_LONGEST_LAWS, _LONGEST_SLUG = 400, 40  # wording: characters in a docstring, and in a test's name
_SMALL_POPULATION = 20  # power: where an error of one individual is large, and the states are few
_SMALL_FIRINGS, _SMALL_TIMES = (16, 6, 2), 4  # cost: the longest run that can be solved is taken
_WHOLE = 1e-9  # rounding: a count, or a number of steps, this near a whole number is whole
_MOST_EMBEDDED = 100_000  # wording: characters of data; more would bury the tests
_MOST_STEPS_LISTED = 400  # wording: likewise, of a trial's own output times
_LOG, _SMALL = "event log", "small"

Trials = dict[str, dict[str, Any]]
"""By name, the ways to run a simulator, as options of `verify`."""


@dataclass(frozen=True)
class SuitePlan:
    """What a test file holds."""

    network: FlatNetwork
    analysis: Analysis
    trials: Trials
    where: dict[str, list[str]]
    """For each test that only some models have, the trials in which it is made."""
    laws: list[str] = field(default_factory=list)
    estimators: list[dict[str, Any]] = field(default_factory=list)
    exact: list[str] = field(default_factory=list)
    """The invariants of the jump process."""


def plan_suite(whole: Network, claim: Claim | None) -> SuitePlan:
    """For a user's simulator with this claim, or else for the generated one."""
    if claim is None and whole.compact.matrices:
        return _for_large(whole.compact)
    network, generated = whole.flat, claim is None
    model = ReferenceModel(network, starting_values(network.at_means))
    trials = _own_trials(network, log=True) if claim is None else _claimed_trial(model, claim)
    if EXACT.name in trials and (small := _small(model)):
        trials[_SMALL] = small
    exact = testable(model, events=_LOG in trials) if network.reactions else []
    return SuitePlan(
        network,
        model.analysis,
        trials,
        _where(model, trials, generated=generated),
        laws=[to_text(law.expression) for law in model.laws],
        estimators=_estimators(model, trials, generated=generated),
        exact=[exact_text(each) for each in exact],
    )


def pytest_files(plan: SuitePlan, name: str, simulator: str) -> dict[str, str]:
    """By name: a file for the model's data if there is much of it, and the tests.

    `simulator` is a generated module's file name, or `module:function`.
    """
    data, files = dict(plan.network.data_files), {}
    if sum(map(len, data.values())) > _MOST_EMBEDDED:
        heading = f"{MARK}. It holds the CSV files that the model reads, for its tests."
        files[f"{name}.data"] = f"{heading}\n{json.dumps(data)}\n"
    laws = joined(plan.laws) if sum(map(len, plan.laws)) < _LONGEST_LAWS else ""
    parts = vars(plan) | {"laws": laws, "simulator": simulator, "data_is_apart": bool(files)}
    return {**files, f"{name}.py": render("tests.py.j2", python=literals, **parts)}


def _for_large(network: FlatNetwork) -> SuitePlan:
    trials = _own_trials(network, log=False)
    where = {"seeds": list(trials), **_for_observations(network, trials)}
    for name in trials:
        where.setdefault(main_check(method_named(name)), []).append(name)
    return SuitePlan(network, analyse(network.at_means, epidemic=False), trials, where)


def _claimed_trial(model: ReferenceModel, claim: Claim) -> Trials:
    method = method_named(claim.method or EXACT.name)
    require_fit(model, method, claim, final=True)
    step = {} if claim.dt is None else {"dt": float(claim.dt)}
    return {method.name: {"method": method.name, **step}}


def _own_trials(network: FlatNetwork, *, log: bool) -> Trials:
    """One for each method that can run the model, and with `log`, one for the event log."""
    values, drawn, time = starting_values(network.at_means), Randomness(network, ()), network.time
    counts = np.array([values[x] for x in network.compartment_names if x not in drawn.uses])
    is_whole = np.allclose(counts, counts.round(), rtol=_WHOLE, atol=_WHOLE)
    can_be_random = is_whole and not any(each.net for each in network.reactions)
    steps = (time.stop - time.start) / time.step
    takes_one = all(sum(k for _, k in each.uses_up) <= 1 for each in network.reactions)
    has_chain = takes_one and steps > 1 - _WHOLE
    trials: Trials = {}
    for method in map(method_named, METHOD_NAMES):
        if (can_be_random or not method.stochastic) and (has_chain or not method.discrete_time):
            step = _on_steps(time) if method.dt == "needs" else {}
            trials[method.name] = {"method": method.name, **step}
            if method.event_log and log:
                trials[_LOG] = {"events": True}
    return trials


def _on_steps(time: TimeGrid) -> dict[str, Any]:
    """A step to each output. The last gap may be short, as when dates are a week apart."""
    steps = (time.stop - time.start) / time.step
    if abs(steps - round(steps)) < _WHOLE:
        return {"dt": float(time.step)}
    ticks, count = Ticks.every(time.step, time.start), min(int(steps), _MOST_STEPS_LISTED)
    return {"dt": float(time.step), "times": [float(ticks.time(k)) for k in range(count + 1)]}


def _small(model: ReferenceModel) -> dict[str, Any] | None:
    """Few individuals for a short time, so that the master equation can be solved."""
    if not (
        projection.suits(model) and (small := projection.scaled_down(model, _SMALL_POPULATION))
    ):
        return None
    for firings in _SMALL_FIRINGS:
        times = projection.early_times(small, firings, _SMALL_TIMES)
        if times and projection.solve(small, np.array(times)) is not None:
            init = {name: count for name, count in small.overrides["init"].items() if count > 0}
            return {"init": init, "times": times}
    return None


def _for_observations(network: FlatNetwork, trials: Trials) -> dict[str, list[str]]:
    """They are drawn along the runs of one trial, whose cost must not follow the firings."""
    trials = trials if network.observations else {}
    cheap = _among(trials, lambda each: each.discrete_time)
    cheap += _among(trials, lambda each: not each.stochastic)
    return {"observations": cheap[:1], "filter": _among(trials, lambda each: each.exact)}


def _estimators(model: ReferenceModel, trials: Trials, *, generated: bool) -> list[dict[str, Any]]:
    """A test for each estimator. Another's tau-leaping has no reference to calibrate them on."""
    if model.randomness.uses:
        return []
    analysis = model.analysis
    stochastic = _among(trials, lambda each: each.stochastic and (each.defined_law or generated))
    every = stochastic + _among(trials, lambda each: not each.stochastic)
    found = [
        (name, each.target, estimator_text(each), every)
        for name, each in named(analysis.estimators).items()
    ]
    found += [
        (name, each.target, integrated_text(each), stochastic)
        for name, each in named(analysis.integrated_estimators).items()
    ]
    tests: dict[str, dict[str, Any]] = {}
    for name, target, formula, where in found:
        words = re.findall("[a-z0-9]+", name.lower().replace("/", " over "))
        slug = "_".join(words)[:_LONGEST_SLUG].rstrip("_")
        slug = slug if slug and slug not in tests else f"no_{len(tests)}"
        tests[slug] = {
            "slug": slug,
            "check": literals.string(f"estimator {name}"),
            "formula": literals.paragraph(f"{to_text(target)} = {formula}"),
            "trials": where,
        }
    return list(tests.values())


def _where(model: ReferenceModel, trials: Trials, *, generated: bool) -> dict[str, list[str]]:
    """For each of the other tests, the trials in which its check is made."""
    schedule = model.schedule
    follows = schedule.follows_state and not (generated and shows_events(model))
    hidden = (follows and schedule.sets_counts) or model.randomness.moves_events
    hidden_in_log = hidden or (follows and schedule.triggers_read_time)
    random = _among(trials, lambda each: each.stochastic) + [_LOG] * (_LOG in trials)
    starts = _among(trials, lambda each: bool(model.random_at_start(stochastic=each.stochastic)))
    acts = [event for event in model.network.events if not event.stops]
    has_effects = any(each.repeat or each.transfers for each in acts) or model.network.events_draw
    on_grid, log = bool(testable(model, events=False)), [_LOG] * (_LOG in trials)
    return {
        "exact_invariant": log + _among(trials, lambda each: each.exact and on_grid),
        "start": starts + log * bool(model.random_at_start()),
        "events": random if has_effects else log * schedule.sets_counts,
        "stops": random * bool(schedule.ends_run.any()),
        "rates": log * (not hidden_in_log),
        "steps": _among(trials, lambda each: each.discrete_time and generated and not hidden),
        "master_equation": [_SMALL] * (_SMALL in trials),
        "solution": _among(trials, lambda each: not each.stochastic),
        **_for_observations(model.network, trials if generated else {}),
        "recording": _among(trials, lambda each: (each.exact or each.discrete_time) and generated),
    }


def _among(trials: Trials, suits: Callable[[Method], bool]) -> list[str]:
    return [name for name in METHOD_NAMES if name in trials and suits(method_named(name))]
