"""How small an error `verify` catches, and what a verification costs.

Run as `python -m benchmarks.sensitivity`. The faulty paths come from the engine, run with other
parameters than the model's; for `--part`, from the zoo's simulator.
Times are CPU seconds, once everything is compiled.
"""

import re
import time
import tracemalloc

import click
import numpy as np

import scm_dsl
from benchmarks import parts
from benchmarks.zoo import cases as zoo
from scm_dsl._io.files import bundled

ERROR = 0.01
TARGETS = [
    ("sir", 500, ["beta"], "infection"),
    ("sir", 500, ["gamma"], "recovery"),
    ("sir", 500, ["beta", "gamma"], "all rates"),
    ("seir", 2000, ["sigma"], "onset"),
]
PART_ERROR, PART_RUNS = 0.03, 500
TIMED = {500: 3, 5000: 2, 50_000: 1}  # runs, and the tries of which the quickest counts
KEPT = {
    "I": parts.only("I"),
    "daily incidence": parts.daily,
    "S, I and R": parts.only("S", "I", "R"),
}
PART_REPEATS, REPEATS = 50, 100


def load(name):
    return scm_dsl.load(bundled("models") / f"{name}.scm")


def power(name, runs, parameters, cause, seeds):
    """How many verifications fail, name the cause first, and give an interval that is right."""
    model, counts = load(name), np.zeros(3, int)
    params = {each: model.params[each] * (1 + ERROR) for each in parameters}
    for seed in map(int, seeds):
        report = scm_dsl.verify(
            model, model.simulate(runs=runs, seed=seed, params=params), seed=seed
        )
        failed = report.verdict == "fail"
        covered = all(
            rate.low <= 1 + ERROR * (cause in (rate.name, "all rates")) <= rate.high
            for rate in report.rates
        )
        counts += failed, failed and bool(re.match(cause, report.diagnosis[0])), covered
    return counts


def cost(runs):
    """CPU seconds (the least of three), and the most megabytes held, to verify saved SIR runs."""
    model, seconds = load("sir"), []
    result = model.simulate(runs=runs, seed=1)
    for _ in range(3):
        started = time.process_time()
        scm_dsl.verify(model, result, seed=1)
        seconds.append(time.process_time() - started)
    tracemalloc.start()
    scm_dsl.verify(model, result, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def part_power(keep, parameter, seeds):
    """How many verifications fail, name the parameter, and give intervals that are right."""
    model, counts = zoo.SIR.model, np.zeros(3, int)
    true = {**model.params, parameter: model.params[parameter] * (1 + PART_ERROR)}
    for seed in map(int, seeds):
        data = keep(parts.run(zoo.SIR, PART_RUNS, seed, params=true))
        report = scm_dsl.verify(model, data, seed=seed)
        failed, first = report.verdict == "fail", report.diagnosis[0]
        reaction = {"beta": "infection", "gamma": "recovery"}[parameter]
        covered = all(x.low and x.low <= true[x.name] <= x.high for x in report.parameters)
        counts += failed, failed and first.startswith((parameter, reaction)), covered
    return counts


def part_cost(data, tries):
    """CPU seconds, the least of so many."""
    seconds = []
    for _ in range(tries):
        started = time.process_time()
        scm_dsl.verify(zoo.SIR.model, data, seed=1)
        seconds.append(time.process_time() - started)
    return min(seconds)


def part_tables(repeats, seed):
    print("| data | 500 runs | 5,000 | 50,000 |\n| --- | --- | --- | --- |")
    samples = [(parts.run(zoo.SIR, runs, 1), tries) for runs, tries in TIMED.items()]
    for name in "I", "daily incidence":
        seconds = (f"{part_cost(KEPT[name](paths), tries):.2f}" for paths, tries in samples)
        print(f"| {name} | {' | '.join(seconds)} |", flush=True)
    print("\n| data | 3% high | samples | caught | named first | intervals right |")
    print("| --- " * 6 + "|")
    for name, keep in KEPT.items():
        for number, parameter in enumerate(("beta", "gamma")):
            seeds = np.random.SeedSequence([seed, number]).generate_state(repeats)
            cells = [name, parameter, repeats, *part_power(keep, parameter, seeds)]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


@click.command(help=__doc__)
@click.option("--repeats", type=int, help="Samples of 500 runs a row. [default: 100, or 50]")
@click.option("--seed", default=0, show_default=True)
@click.option("--part", is_flag=True, help="Set part of the state beside the whole.")
def main(repeats, seed, part):
    if part:
        part_tables(repeats or PART_REPEATS, seed)
        return
    print("| SIR runs | seconds | megabytes |\n| --- | --- | --- |")
    for runs in (500, 5000):
        print("| {:,} | {:.2f} | {:.0f} |".format(runs, *cost(runs)), flush=True)
    print("\n| model | runs | 1% high | samples | caught | named first | intervals right |")
    print("| --- " * 7 + "|")
    for number, (name, runs, parameters, cause) in enumerate(TARGETS):
        samples = max(1, (repeats or REPEATS) * 500 // runs)
        seeds = np.random.SeedSequence([seed, number]).generate_state(samples)
        counts = power(name, runs, parameters, cause, seeds)
        cells = [name, f"{runs:,}", " and ".join(parameters), samples, *counts]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
