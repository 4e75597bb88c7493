"""How often `verify` and the published test catch each fault in the zoo, and accuse its twin.

Run as `python -m benchmarks.zoo`. Both tests see the same paths, on a grid of step 1.
"""

import re
import sys
from dataclasses import dataclass

import click
import numpy as np
from scipy import stats

import scm_dsl
from benchmarks import zoo_events, zoo_loops
from benchmarks.summaries import run_means
from benchmarks.zoo_cases import CASES, TWINS, Case
from benchmarks.zoo_simulators import System
from scm_dsl._analysis.estimators.statistics import half_sample_mode

ALPHA = 0.001
BATCHES = 20


def published_test(system, states, params):
    """Whether Hale and Jewell's estimates are off the true value, or None if there are none.

    They compare the mean of the runs' means with its standard error for SIR, and read the mode
    for Lotka–Volterra. They fix no threshold, so this is a t test at our level, in which the
    mode takes its standard error from batches of runs.
    """
    if system not in (System.SIR, System.PREY):
        return None
    now = np.moveaxis(states.astype(float), -1, 0)
    first = now[..., :1]
    with np.errstate(all="ignore"):
        logs, gains = np.log(now / first), now - first
        if system == System.SIR:
            estimates = np.where(gains[0] != 0, -first.sum(axis=0) * logs[0] / gains[2], np.nan)
            samples = [run_means(estimates) - params["beta"] / params["gamma"]]
        else:
            shared = params["beta"] * gains.sum(axis=0)
            errors = (
                (shared - params["gamma"] * logs[0]) / logs[1] - params["alpha"],
                (shared - params["alpha"] * logs[1]) / logs[0] - params["gamma"],
            )
            samples = [[*map(half_sample_mode, np.array_split(each, BATCHES))] for each in errors]
    p_values = [stats.ttest_1samp(sample, 0, nan_policy="omit").pvalue for sample in samples]
    return bool(min(p_values) < ALPHA / len(samples))


@dataclass(frozen=True)
class Trial:
    report: object
    explained: bool
    published: bool | None


def trial(case: Case, *, runs: int, seed: int) -> Trial:
    seen = {}

    def recorded(**request):
        seen.update(request, states=case.simulator(**request))
        return seen["states"]

    setting = case.setting
    method = setting.method
    report = scm_dsl.verify(
        setting.model, recorded, method=method, dt=setting.dt, runs=runs, seed=seed, alpha=ALPHA
    )
    explained = report.verdict != "pass" and bool(
        re.match(f".*({case.says})", "\n".join(report.diagnosis))
    )
    return Trial(report, explained, published_test(setting.system, seen["states"], seen["params"]))


def row(case: Case, trials: list[Trial]) -> str:
    failed = sum(each.report.verdict == "fail" for each in trials)
    unsure = sum(each.report.verdict == "inconclusive" for each in trials)
    cells = [
        case.fault,
        case.setting.name,
        f"{failed}" + (f" ({unsure} inconclusive)" if unsure else ""),
        sum(each.explained for each in trials) if case.says else "",
        "no invariant" if trials[0].published is None else sum(each.published for each in trials),
    ]
    return f"| {' | '.join(map(str, cells))} |"


@click.command(help=__doc__)
@click.option("--runs", default=2000, show_default=True)
@click.option("--repeats", default=10, show_default=True, help="Samples for each row.")
@click.option("--seed", default=0, show_default=True)
@click.option("--only", default="", help="Keep the rows whose 'fault; model' matches this pattern.")
@click.option("--explain", is_flag=True, help="Print each row's first report to standard error.")
def main(runs, repeats, seed, only, explain):
    print(f"Failures in {repeats} samples of {runs:,} runs, at alpha = {ALPHA}.\n")
    print("| fault | model, individuals | `verify` | cause named | published test |")
    print("| --- | --- | --- | --- | --- |")
    loops = *zoo_loops.CASES, *zoo_loops.EXCUSED, *zoo_loops.TWINS
    for number, case in enumerate([*CASES, *TWINS, *zoo_events.CASES, *zoo_events.TWINS, *loops]):
        if re.search(only, f"{case.fault}; {case.setting.name}"):
            seeds = np.random.SeedSequence([seed, number]).generate_state(repeats)
            trials = [trial(case, runs=runs, seed=int(each)) for each in seeds]
            print(row(case, trials), flush=True)
            if explain:
                print(trials[0].report, end="\n\n", file=sys.stderr)


if __name__ == "__main__":
    main()
