"""Holds the engine, the verifier's reference and the analysis to each other, on random models.

    python -m benchmarks.agreement [--models 2000] [--only the_generated_tests]

It prints each disagreement with its model, then how often each comparison was made or was not
possible. The statistical checks run at a level of 1e-6 a model, so a failure is no accident.
"""

import argparse
import multiprocessing
import re
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import scm_dsl
from benchmarks.random_models import random_model
from scm_dsl._api.compiler import compile_model
from scm_dsl._engine import Simulator
from scm_dsl._model.evaluate import starting_values
from scm_dsl._verification.reference.adaptive_ode import Settings
from scm_dsl._verification.reference.model import ReferenceModel
from scm_dsl._verification.reference.ode_solvers import Solvers

ALPHA = 1e-6
RUNS = 30
BLUR = 1e-11
WHOLE = np.random.default_rng(0)  # with a generator, the reference moves whole individuals
DISAGREED = "DISAGREED"
NEAR_ONE = 0.1
"""Closer to the threshold, a transient can hide the trend for longer than the ODE is followed."""


class NotComparedError(Exception):
    """One side declines the model, and says why."""


def parsed(text):
    with warnings.catch_warnings(action="ignore"):
        return scm_dsl.parse(text)


def subject_of(model):
    network = model._network.flat
    if network.starts_at_random:
        raise NotComparedError("the start is drawn, so only the generated tests compare it")
    return ReferenceModel(network, starting_values(network))


def with_plain_events(drawn):
    """The model, its reference, and the counts and parameters that a stochastic run starts with."""
    if not drawn.events:
        raise NotComparedError("there are no events")
    subject = subject_of(model := parsed(drawn.text))
    if subject.network.events_draw:
        raise NotComparedError("events draw, so only the generated tests compare them")
    return model, subject, *subject.starts(1, {}, WHOLE, stochastic=True)


def the_ode(drawn):
    """The counts agree to 1e-5 of their size, and so do the number and the times of events."""
    model = parsed(drawn.watched)
    made = model.simulate(method="ode")
    settings = Settings("LSODA", 1e-10, 1e-12, 20_000, follows_troughs=True)
    reference = Solvers(subject_of(model), made.times).adaptive(settings)
    ours, theirs = made.states[0], reference.states[0]
    wrong = np.abs(ours - theirs) > 1e-5 * (1 + np.abs(ours).max(axis=0))
    for row, column in np.argwhere(wrong)[:1]:
        raise AssertionError(
            f"{model.compartments[column]} at t = {made.times[row]:g} is {ours[row, column]:.9g}"
            f" in the engine, and {theirs[row, column]:.9g} in the reference"
        )
    if reference.why_short:
        raise NotComparedError(f"the reference {reference.why_short}")


def the_events(drawn):
    """Given an exact run's reactions, the reference fires the same events at the same times."""
    model, subject, states, changing = with_plain_events(drawn)
    stop = float(model.times[-1])
    log = Simulator.of(subject.network).event_log(seed=1, until=stop)
    schedule, logged = subject.schedule, np.hstack([log.states, log.changing])
    fired = {t: r for t, r in zip(log.times.tolist(), log.reactions, strict=True) if r >= 0}
    now = np.array(model.times[:1])
    moments = {
        *log.times.tolist(),
        *schedule.timetable.until(stop)[0],
        *schedule.mesh(stop).points.imag,
    }
    for time in sorted(each for each in moments if now[0] <= each <= stop):
        were = schedule.tests(states, changing, now)
        before, now = now, np.array([time])
        if time in fired:
            states += subject.kinetics.changes[fired[time]]
        ended = schedule.apply(
            states, changing, were & ~schedule.ends_run, before, now, None, WHOLE
        )
        # The two sines may differ in their last bit, and so the float at which a test turns.
        near = np.searchsorted(log.times, time + np.array([-BLUR, BLUR]), "right")
        ours, theirs = logged[max(near[0] - 1, 0) : near[1]], [*states[0], *changing[0]]
        assert np.isclose(ours, theirs, rtol=1e-9, atol=1e-9).all(axis=1).any(), (
            f"at t = {time!r} the engine has {ours[-1]}, and the reference {theirs}"
        )
        if ended[0]:
            break
    ours, theirs = log.stop_time[0], time if ended[0] else np.nan
    assert np.isclose(ours, theirs, rtol=0, atol=BLUR, equal_nan=True), (
        f"the engine stops at t = {ours}, and the reference at {theirs}"
    )


def the_stepped_events(drawn):
    """Given a chain binomial's draws, the reference leaves the same state after each step."""
    model, subject, states, changing = with_plain_events(drawn)
    ended = subject.schedule.stops(states, changing, model.times[:1])[0]
    schedule, dt, names = subject.schedule, subject.network.time.step, subject.kinetics.names
    made = Simulator.of(subject.network).simulate(method="binomial", dt=dt, seed=1, count=names)
    for step, times in enumerate(pairwise(made.times[:, None]), 1):
        were = schedule.tests(states, changing, times[0])
        states += (made.firings[0, step] - made.firings[0, step - 1]) @ subject.kinetics.changes
        ended = ended or schedule.apply(states, changing, were, *times, dt, WHOLE)[0]
        ours, theirs = [*made.states[0, step], *made.changing[0, step]], [*states[0], *changing[0]]
        assert np.allclose(ours, theirs, rtol=1e-9, atol=1e-9), (
            f"at t = {made.times[step]:g} the engine has {ours}, and the reference {theirs}"
        )


def the_generated_tests(drawn, *, every_trial=True):
    """They pass or skip, and never raise."""
    skips = set()
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder) / "model.scm").write_text(drawn.text, encoding="utf-8")
        with warnings.catch_warnings(action="ignore"):
            files = compile_model(source, source.parent).files
        for path, text in files.items():
            path.write_text(text, encoding="utf-8")
        scope = {"__file__": str(path)}
        exec(text.replace("alpha=0.001", f"alpha={ALPHA}"), scope)
        for name, options in scope["TRIALS"].items():
            options.update({"runs": 3 if name == "ode" else RUNS})
        trials = list(scope["TRIALS"])
        chosen = trials if every_trial else [trials[drawn.number % len(trials)]]
        for name, test in scope.items():
            offered = test.pytestmark[0].args[1] if name.startswith("test_") else ()
            for trial in (each for each in chosen if each in offered):
                try:
                    test(trial)
                except pytest.skip.Exception as skip:
                    skips.add(f"skipped, {trial}: {_gist(skip.msg)}")
    return skips


def one_generated_trial(drawn):
    """At a fifth of the cost. The model's number picks the trial."""
    return the_generated_tests(drawn, every_trial=False)


def the_analysis(drawn):
    """In the engine's ODE, a trace of infection grows from the disease-free state iff R0 > 1."""
    found = parsed(drawn.text).derive()
    found.to_latex()
    if parsed(drawn.text)._network.flat.drawn_parameters:
        raise NotComparedError("R0 is for the means of the parameters")
    if (r0 := found._analysis.r0) is None:
        raise NotComparedError("there is no R0")
    if abs(r0.value - 1) < NEAR_ONE:
        raise NotComparedError("R0 is near 1")
    model = parsed("\n".join(drawn.lines))  # an event may bring in cases
    # A count that R0 does not depend on is not stated, and nor is an empty one.
    init = {name: 0 for name in model.compartments if name[0] in "RH"} | dict(r0.disease_free)
    init |= dict.fromkeys(r0.infected, 1e-40)
    made = model.simulate(method="ode", init=init, times=model.times[0] + np.array([30, 50]))
    before, after = sum(made[name][0] for name in r0.infected)
    assert (after > before) == (r0.value > 1), f"R0 is {r0.value:g}, but {before=} and {after=}"


COMPARISONS = [the_ode, the_events, the_stepped_events, the_analysis, one_generated_trial]


def _gist(message):
    return re.sub(r"[-\d.e]*\d|\(.*", "#", message.splitlines()[0])[:80]


def compare(comparison, drawn):
    """What came of it, in a few words. A disagreement raises."""
    try:
        with warnings.catch_warnings(action="ignore", category=scm_dsl.ModelWarning):
            return {"agreed", *(comparison(drawn) or ())}
    except (NotComparedError, scm_dsl.Error) as reason:
        if isinstance(reason, scm_dsl.ModelError) or "generated" in comparison.__name__:
            raise
        return {f"not compared: {_gist(str(reason))}"}


def outcomes_of(number, comparisons):
    drawn, found = random_model(number), []
    for comparison in comparisons:
        try:
            outcomes = compare(comparison, drawn)
        except Exception as error:
            outcomes = {DISAGREED}
            said = str(error) if isinstance(error, AssertionError) else traceback.format_exc()
            print(f"model {number}, {comparison.__name__}:\n{drawn.text}{said}\n", flush=True)
        found += [(comparison.__name__, each) for each in outcomes]
    return found


def main():
    by_name = {each.__name__: each for each in (*COMPARISONS, the_generated_tests)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name)[:-1])
    parser.add_argument("--processes", type=int)
    options = parser.parse_args()
    work = partial(outcomes_of, comparisons=[by_name[name] for name in options.only])
    numbers, tally = range(options.first, options.first + options.models), Counter()
    # A process keeps every kernel that it has compiled, so each is replaced after a few models.
    with multiprocessing.Pool(options.processes, maxtasksperchild=25) as pool:
        for done, found in enumerate(pool.imap(work, numbers), 1):
            tally.update(found)
            print(f"{done} models", end="\r", file=sys.stderr, flush=True)
    for (name, outcome), count in sorted(tally.items()):
        print(f"{count:6}  {name}: {outcome}")
    disagreements = sum(tally[name, DISAGREED] for name in by_name)
    print(f"{len(numbers)} models, {disagreements} disagreements")
    return int(disagreements > 0)


if __name__ == "__main__":
    sys.exit(main())
