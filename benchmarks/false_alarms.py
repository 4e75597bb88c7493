"""How often `verify` accuses a correct simulator.

Run as `python -m benchmarks.false_alarms`. The simulators are the zoo's, which share no code with
the engine, and the engine itself with the seed that the checks are given. A check's adjusted
p-value is valid at every level, so one verification serves both values of alpha.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import click
import numpy as np
from scipy import stats

import scm_dsl
from benchmarks import parts
from benchmarks.zoo import cases as zoo
from benchmarks.zoo import events as zoo_events
from scm_dsl._io.files import bundled

ALPHAS = (0.05, 0.001)
RARE = """
    init A = 20, B = 0, C = 0
    common: A -> B @ 0.1
    rare: A -> C @ 0.00005
    time 0 to 10 step 1
"""


@dataclass(frozen=True)
class Design:
    name: str
    model: Callable
    runs: int
    repeats: int
    source: Callable = lambda model, seed, runs: None
    """From the model, a seed and the runs to what is verified. None is the engine."""
    options: dict = field(default_factory=dict)


@cache
def named(name):
    return (
        scm_dsl.parse(RARE) if name == "rare" else scm_dsl.load(bundled("models") / f"{name}.scm")
    )


def own(name, model, runs, repeats, **options):
    return Design(name, lambda: named(model), runs, repeats, options=options)


def apart(name, setting, runs, repeats, variant=None, **options):
    options |= {"method": setting.method, "dt": setting.dt}
    simulator = setting.simulator(**variant or {})
    return Design(name, lambda: setting.model, runs, repeats, lambda *_: simulator, options)


def log_with_no_end(model, seed, runs, **limit):
    """The rows of an event log alone, as a file would hold them."""
    log = model.event_log(runs=runs, seed=seed, **limit)
    rows = np.column_stack(
        [np.repeat(np.arange(runs), np.diff(log.offsets)), log.times, log.states]
    )
    return np.rec.fromarrays(rows.T, names=["run", "time", *model.compartments])


def until_extinction(model, seed, runs):
    """Each run of the SIR model up to the first row with nobody infected."""
    result = model.simulate(runs=runs, seed=seed)
    run, row = np.nonzero(np.roll(result["I"], 1, axis=1) + (result.times == 0) > 0)
    columns = [run, result.times[row], *result.states[run, row].T]
    return np.rec.fromarrays(columns, names=["run", "time", *model.compartments])


def logged(name, runs, repeats, **limit):
    def source(model, seed, runs):
        return log_with_no_end(model, seed, runs, **limit)

    return Design(name, lambda: zoo.SIR_20.model, runs, repeats, source, {"events": True})


def part(name, setting, runs, repeats, keep, variant=None, **options):
    """`keep` makes the data from the full paths."""

    def source(_, seed, runs):
        simulator = setting.simulator(**variant or {})
        return keep(parts.run(setting, runs, seed, simulator, init=options.get("init")))

    options |= {"method": setting.method, "dt": setting.dt}
    return Design(f"part: {name}", lambda: setting.model, runs, repeats, source, options)


def drawn(name, setting, runs, repeats):
    def source(_, seed, runs):
        return parts.posterior(setting, runs, seed)

    options = {"from_data": ["init", "beta"]}
    return Design(f"part: {name}", lambda: setting.model, runs, repeats, source, options)


INFECTED, ONE_CASE = parts.only("I"), {"init": {"I": 1}}
TINY = {"init": {"S": 2, "I": 1}, "times": [0, 2, 4, 8, 16]}
PAST_ROWS = {"to_rows": False}
DESIGNS = [
    apart("SIR of 1,000", zoo.SIR, 100, 100),
    apart("SIR of 1,000, few runs", zoo.SIR, 3, 150),
    apart("SIR of 20", zoo.SIR_20, 200, 150),
    apart("SIR of 3", zoo.SIR_20, 100, 200, **TINY),
    apart("SIR of 3, few runs", zoo.SIR_20, 5, 200, **TINY),
    apart("SEIRS of 30", zoo.SEIRS_30, 50, 100),
    apart("Lotka–Volterra of 40", zoo.PREY_40, 50, 100),
    apart("dimerisation of 10", zoo.DIMER_10, 100, 100),
    apart("chain binomial, SIR of 20", zoo.SIR_20_STEPS, 200, 150),
    apart("chain binomial, SEIRS of 30", zoo.SEIRS_30_STEPS, 50, 100),
    apart("chain binomial, every fourth step", zoo.SIR_STEPS, 30, 50),
    Design("runs that stop at extinction", lambda: zoo.SIR_20.model, 100, 100, until_extinction),
    logged("event log with no stated end", 500, 100, until=3),
    logged("event log cut after 10 events", 100, 100, first=10, until=np.inf),
    logged("event log, few runs", 2, 100, until=30),
    own("a rare reaction", "rare", 100, 150),
    own("a rare reaction, event log", "rare", 100, 100, events=True),
    own("a trigger that the grid hides", "lockdown", 30, 50, times=range(0, 100, 2)),
    own("seasonal rates, event log", "seasonal_sirs", 5, 50, events=True, times=[0, 50]),
    own(
        "tau-leaping, SIR of 100,000",
        "sir",
        30,
        50,
        method="tau",
        init={"S": 99_000, "I": 1000},
        times=range(0, 60, 5),
    ),
    apart("SIR of 3, many runs", zoo.SIR_20, 50_000, 15, **TINY),
    own("a rare reaction, many runs", "rare", 50_000, 10),
    logged("event log with no stated end, many runs", 50_000, 15, until=1),
    own("SIR of 1,000, many runs", "sir", 50_000, 3, times=range(0, 101, 10)),
    apart("tau-leaping, Poisson, SIR of 100,000", zoo.SIR_LARGE.leaping(0.1), 50, 20),
    apart("tau-leaping, binomial, one a row", zoo.SIR_LARGE.leaping(1), 50, 20, {"binomial": True}),
    apart("tau-leaping, adaptive, SIR of 100,000", zoo.SIR_LARGE.leaping(), 50, 20),
    apart("tau-leaping, adaptive, past the rows", zoo.SIR_LARGE.leaping(), 50, 20, PAST_ROWS),
    apart("tau-leaping, Poisson, SIR of 20", zoo.SIR_20.leaping(0.1), 500, 30),
    apart(
        "tau-leaping, binomial, SEIRS of 30",
        zoo.SEIRS_30.leaping(0.25),
        200,
        30,
        {"binomial": True},
    ),
    apart("tau-leaping, adaptive, Lotka–Volterra", zoo.PREY.leaping(), 200, 20),
    apart("tau-leaping, Poisson, dimerisation of 300", zoo.DIMER.leaping(0.5), 200, 20),
    *(apart(each.name, each, 60, 50) for each in (*zoo_events.RANDOM, zoo_events.HIDDEN)),
    Design(
        "campaigns, event log", lambda: zoo_events.EXACT.model, 60, 50, options={"events": True}
    ),
]
PARTS = [
    part("`I`, SIR of 20", zoo.SIR_20, 30, 150, INFECTED),
    part("`I`, SIR of 20, few runs", zoo.SIR_20, 5, 100, INFECTED),
    part("`I`, SIR of 20, many runs", zoo.SIR_20, 20_000, 10, INFECTED),
    part("`I`, SIR of 1,000 from one case", zoo.SIR, 100, 50, INFECTED, **ONE_CASE),
    part("`I` up to extinction", zoo.SIR_20, 100, 80, parts.to_extinction),
    part("`I` as a share", zoo.SIR_20, 50, 50, parts.as_shares, scale=18),
    part("daily incidence", zoo.SIR_20, 100, 100, parts.daily),
    part("daily incidence, by its start", zoo.SIR_20, 50, 80, parts.by_start),
    part("weekly incidence and cumulative counts", zoo.SIR_20, 50, 80, parts.weekly),
    part("`E` and `R`, SEIRS of 30", zoo.SEIRS_30, 50, 50, parts.only("E", "R")),
    part("predators, Lotka–Volterra of 40", zoo.PREY_40, 50, 50, parts.only("y")),
    part("chain binomial, daily incidence", zoo.SIR_20_STEPS, 100, 80, parts.daily),
    part("means of 10 runs", zoo.SIR_20, 10, 50, parts.means, mean_of=10),
    part("means of 2,000 runs", zoo.SIR_20, 2000, 50, parts.means, mean_of=2000),
    drawn("`I`, with each run's `beta` and start", zoo.SIR_20, 50, 80),
    part("leaps, Poisson, SIR of 20", zoo.SIR_20.leaping(0.25), 500, 20, INFECTED),
    part("leaps, Poisson, SIR of 100,000", zoo.SIR_LARGE.leaping(0.25), 200, 10, parts.daily),
    part("leaps, binomial", zoo.SIR_LARGE.leaping(1), 200, 10, INFECTED, {"binomial": True}),
    part(
        "leaps, adaptive, past the rows", zoo.SIR_LARGE.leaping(), 200, 10, parts.daily, PAST_ROWS
    ),
]


def least_p_value(design, seed):
    """The least `alpha` at which this verification would fail."""
    model = design.model()
    source = design.source(model, seed, design.runs)
    report = scm_dsl.verify(model, source, runs=design.runs, seed=seed, **design.options)
    if any(check.verdict == "fail" and check.p_value is None for check in report.checks):
        return 0.0
    if not (p_values := [check.p_value for check in report.checks if check.p_value is not None]):
        return 0.0  # a failure that was withdrawn counts too
    return min(p_values)


def p_values(design, repeats, seed=0):
    seeds = np.random.SeedSequence([seed, [*DESIGNS, *PARTS].index(design)]).generate_state(repeats)
    return np.array([least_p_value(design, int(each)) for each in seeds])


@click.command(help=__doc__)
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the verifications.")
@click.option("--seed", default=0, show_default=True)
@click.option("--only", default="", help="Keep the designs whose name has this text.")
def main(scale, seed, only):
    print(f"| data | runs | verifications | {' | '.join(f'alarms at {a}' for a in ALPHAS)} |")
    print("| --- " * (3 + len(ALPHAS)) + "|")
    every = np.zeros(0)
    for design in (each for each in (*DESIGNS, *PARTS) if only in each.name):
        found = p_values(design, max(1, round(design.repeats * scale)), seed)
        every = np.append(every, found)
        alarms = " | ".join(str((found <= alpha).sum()) for alpha in ALPHAS)
        print(f"| {design.name} | {design.runs:,} | {len(found)} | {alarms} |", flush=True)
    alarms = [int((every <= alpha).sum()) for alpha in ALPHAS]
    print(f"| all | | {len(every):,} | {' | '.join(map(str, alarms))} |")
    for alpha, count in zip(ALPHAS, alarms, strict=True):
        if stats.binom.sf(count - 1, len(every), alpha) < 0.001:
            raise SystemExit(f"false alarms exceed alpha = {alpha} beyond sampling error")


if __name__ == "__main__":
    main()
