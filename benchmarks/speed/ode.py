"""The ODE beside libRoadRunner at equal accuracy, and tables over time.

The error is the largest at any output, as a share of its count's peak, beside libRoadRunner at its
finest. We run at our default tolerance. The peer gets the loosest at which it errs no more than we
do, and the quicker of its Adams and BDF methods. It is set up once, and keeps its arrays.
"""

import math
import time

import numpy as np

import scm_dsl
from benchmarks.speed import networks
from benchmarks.speed.timing import show

_FINEST = 1e-14
_LADDER = [10 ** (-k / 4) for k in range(28, 56)]  # the peer's relative tolerances
_MOST_ERROR = 1e-7  # past this, the answers do not agree
MONTHS = 600


def _decay():
    text = "init U = 1, V = 0.1, I = 0\nU + V -> I @ 2000\n-> V @ 2*I\nI -> @ 1\nV -> @ 0.002"
    reactions = [
        (2000, ["U", "V"], ["I"]),
        (2, ["I"], ["I", "V"]),
        (1, ["I"], []),
        (0.002, ["V"], []),
    ]
    return networks.Case("a count decays to 0", text, {"U": 1, "V": 0.1, "I": 0}, reactions, 100)


def _roadrunner(case, scales):
    """`solve(stiff, rtol)` makes a solution for each scale on the rates of infection."""
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("cell", 1.0, False)
    runner.addParameter("scale", 1.0, False)
    for name, count in case.init.items():
        runner.addSpecies(name, "cell", initAmount=count, forceRegenerate=False)
    for index, (rate, left, right) in enumerate(case.other_form or case.reactions):
        law = rate if isinstance(rate, str) else " * ".join([repr(rate), *left])
        runner.addReaction(
            f"r{index}", left, right, "scale * " * left[0].startswith("S") + law, False
        )
    runner.regenerateModel()
    runner.timeCourseSelections = list(case.init)
    integrator = runner.integrator
    integrator.maximum_num_steps = 10**6

    def solve(stiff, rtol):
        if (integrator.stiff, integrator.relative_tolerance) != (stiff, rtol):
            integrator.stiff, integrator.relative_tolerance = stiff, rtol
            integrator.absolute_tolerance = rtol / 100
        found = np.empty((len(scales), case.until + 1, len(case.init)))
        for rows, scale in zip(found, scales, strict=True):
            runner.reset()
            runner.model["scale"] = scale
            rows[:] = runner.simulate(0, case.until, case.until + 1)
        return found

    return solve


def _least_times(*calls, rounds=15):
    """In ms of this thread's time, taking turns."""
    least = [math.inf] * len(calls)
    for _ in range(rounds):
        for at, call in enumerate(calls):
            began = time.thread_time()
            call()
            least[at] = min(least[at], 1e3 * (time.thread_time() - began))
    return least


def _compared(case, swept, scales):
    model, theirs = case.model, _roadrunner(case, scales)
    options = {"method": "ode", "times": case.times, "threads": 1}
    if swept:
        options["sweep"] = {name: value * scales for name, value in swept.items()}
    truth = theirs(True, _FINEST)

    def error(states):
        return (abs(states - truth) / truth.max(axis=1, keepdims=True)).max()

    # The peer's groups are numbered from 0, in the same order as ours.
    order = [model.compartments.index(n) for n in case.init] if not case.other_form else slice(None)
    ours = error(model.simulate(**options).states.reshape(truth.shape)[:, :, order])
    if not ours < _MOST_ERROR:
        raise SystemExit(f"libRoadRunner disagrees on {case.name}, so the timings mean nothing")

    def loosest(stiff):
        return next((each for each in _LADDER if error(theirs(stiff, each)) <= ours), _LADDER[-1])

    # Adams on a stiff model would take minutes over the ladder.
    adams, bdf = _least_times(lambda: theirs(False, 1e-10), lambda: theirs(True, 1e-10), rounds=2)
    settings = [(stiff, loosest(stiff)) for stiff in (True, False)[: 1 + (adams < 5 * bdf)]]
    stiff, rtol = min(settings, key=lambda each: _least_times(lambda: theirs(*each), rounds=5))
    mine, peer = _least_times(lambda: model.simulate(**options), lambda: theirs(stiff, rtol))
    setting = f"{'BDF' if stiff else 'Adams'}, {rtol:.1e}"
    return [case.name, str(len(scales)), f"{ours:.0e}", mine, peer, setting, f"{peer / mine:.2f}×"]


def beside_roadrunner(title="The ODE on one thread, in ms a call"):
    rows = [
        _compared(networks.sir(), {"beta": 0.28}, np.linspace(0.7, 1.8, 100)),
        _compared(networks.age_seir(), {"q": networks.Q}, np.linspace(0.8, 1.25, 10)),
        _compared(networks.vilar(), None, [1.0]),
        _compared(_decay(), None, [1.0]),
    ]
    header = ["model", "sets", "error", "scm-dsl", "libRoadRunner", "its setting", "lead"]
    show(title, header, rows)


def monthly_covariates():
    """Measles in a town of 100,000, with births by `linear` and contacts by `steps`."""
    days = np.arange(MONTHS) * 365.25 / 12
    noise = np.random.default_rng(1).normal(size=(2, MONTHS))
    births, contacts = 5.5 + 0.3 * noise[0], 2 + 0.3 * np.cos(days / 58.13) + 0.05 * noise[1]

    def table(values):
        return ", ".join(f"{day}: {value:.4f}" for day, value in zip(days, values, strict=True))

    model = scm_dsl.parse(f"""
        param mu = 5.5e-5
        init S = 10000, E = 40, I = 30, R = 89930
        -> S @ linear({table(births)})
        S -> E @ steps({table(contacts)}) * (I + 0.1) / (S + E + I + R)
        E -> I @ 1/8
        I -> R @ 1/5
        S -> @ mu
        E -> @ mu
        I -> @ mu
        R -> @ mu
        time 0 to 18262 step 7
    """)
    calls = [lambda m=m: model.simulate(method=m, seed=1, threads=1) for m in ("ode", "gillespie")]
    show(
        "50 years of monthly covariates, in ms",
        ["ode", "gillespie"],
        [_least_times(*calls, rounds=4)],
    )
