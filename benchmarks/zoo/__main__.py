"""How often `verify` and the published test catch each fault in the zoo, and accuse its twin.

Run as `python -m benchmarks.zoo`. Both tests see the same paths, on a grid of step 1.
"""

import re
import sys

import click
import numpy as np

from benchmarks.zoo import events, loops
from benchmarks.zoo.cases import CASES, TWINS, Case
from benchmarks.zoo.trials import ALPHA, Trial, trial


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
    in_loops = *loops.CASES, *loops.EXCUSED, *loops.TWINS
    for number, case in enumerate([*CASES, *TWINS, *events.CASES, *events.TWINS, *in_loops]):
        if re.search(only, f"{case.fault}; {case.setting.name}"):
            seeds = np.random.SeedSequence([seed, number]).generate_state(repeats)
            trials = [trial(case, runs=runs, seed=int(each)) for each in seeds]
            print(row(case, trials), flush=True)
            if explain:
                print(trials[0].report, end="\n\n", file=sys.stderr)


if __name__ == "__main__":
    main()
