"""Gillespie's method beside the peers."""

import numpy as np

from benchmarks.speed import networks
from benchmarks.speed.rivals import PEERS, bngsim, ours, rebop_core
from benchmarks.speed.timing import race, require_agreement, show
from scm_dsl._runtime.random.streams import exponential, uniform
from scm_dsl._runtime.simd.control import loop
from scm_dsl._runtime.simd.jit import compile_kernel
from scm_dsl._runtime.simd.memory import Rows

OURS = "scm-dsl"
_FLOOR_EVENTS = 6400
SMALL = (networks.sir, networks.lotka_volterra, networks.vilar)
FASTEST = {"rebop core": rebop_core, "bngsim": bngsim}


def events_in_a_run(case, runs):
    model = case.model
    labels = {name.partition("[")[0] for name in model.reactions}
    result = model.simulate(runs=runs, seed=1, times=[case.until], count=labels)
    return sum(result.cumulative(label).sum() for label in labels) / runs


def draws_only():
    """The floor for this method: an event's two draws and its logarithm, with no model."""

    def body(work, steps):
        for _ in loop(0, steps):
            for pack in loop(0, 8):
                x = Rows(work, 64, 8 * pack, 8)
                x[4], x[5] = exponential(x), uniform(x)
        return 0

    space = np.random.default_rng(1).random(2048)  # well apart from any other
    work = space[-space.ctypes.data % 64 // 8 :]
    kernel = compile_kernel(body, (work, 0), identity="draws only", folder=None)

    def run(batches, _seed):
        kernel((work, batches * _FLOOR_EVENTS // 64))
        return lambda: np.zeros((1, 1, 1))

    return run


def _lead(timings):
    best = min(timing.seconds for name, timing in timings.items() if name.startswith((*FASTEST,)))
    return f"{best / timings[OURS].seconds:.1f}×"


def many_runs(peers=PEERS, title="Exact runs on one thread, in µs a run"):
    rows, floor = [], draws_only()
    for case in (make() for make in SMALL):
        rivals = {OURS: ours(case), **{name: make(case) for name, make in peers.items()}}
        timings = race({**rivals, "floor": floor}, rounds=11, seconds=0.2, most=4000)
        draws = timings.pop("floor").seconds / _FLOOR_EVENTS
        require_agreement(timings)
        event = timings[OURS].seconds / events_in_a_run(case, 256)
        microseconds = (1e6 * timing.seconds for timing in timings.values())
        rows.append(
            [case.name, *microseconds, _lead(timings), 1e9 * event, f"{event / draws:.1f}×"]
        )
    show(title, ["model", OURS, *peers, "lead", "ns an event", "over the floor"], rows)


def beside_the_fastest(title):
    many_runs(FASTEST, title)


def single_run():
    big = {"S": 990_000, "I": 10_000, "R": 0}
    sir = networks.sir()
    crowd = sir._replace(
        name="SIR of a million",
        text=sir.text.replace("S = 990, I = 10", "S = 990000, I = 10000"),
        init=big,
        reactions=[(0.28e-6, *sir.reactions[0][1:]), sir.reactions[1]],
    )
    rows = []
    for case in (crowd, networks.vilar()):
        timings = race({OURS: ours(case), "rebop core": rebop_core(case)}, runs=1, rounds=15)
        require_agreement(timings)
        rows.append([case.name, *(1e3 * t.seconds for t in timings.values()), _lead(timings)])
    show("One long run, in ms", ["model", OURS, "rebop core", "lead"], rows)


def age_groups():
    case = networks.age_seir()
    forms = {"mass action": case, "sums": case._replace(reactions=case.other_form)}
    rivals = {
        f"{name}, {how}": make(form)
        for name, make in FASTEST.items()
        for how, form in forms.items()
    }
    timings = race({OURS: ours(case), **rivals})
    require_agreement(timings)
    row = [case.name, *(1e3 * timing.seconds for timing in timings.values()), _lead(timings)]
    show("Age groups, in ms a run", ["model", *timings, "lead"], [row])


def rings():
    """Ten days only, since rebop's cost for each event grows with the ring."""
    cases = [
        networks.ring(patches)._replace(until=until) for patches, until in ((100, 10), (1000, 10))
    ]
    makers = {OURS: ours, **FASTEST}
    raced = race(
        {(case.name, name): make(case) for case in cases for name, make in makers.items()}, rounds=3
    )
    rows, costs = [], []
    for case in cases:
        timings = {name: raced[case.name, name] for name in makers}
        require_agreement(timings)
        events = events_in_a_run(case, 20)
        costs.append(timings[OURS].seconds / events)
        nanoseconds = (1e9 * timing.seconds / events for timing in timings.values())
        rows.append([case.name, *nanoseconds, _lead(timings), f"{costs[-1] / costs[0]:.2f}×"])
    show("Large networks, in ns an event", ["model", *makers, "lead", "over 100 patches"], rows)
