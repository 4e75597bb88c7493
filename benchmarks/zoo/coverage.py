"""How often the intervals of `report.parameters` hold the values that the data was made with.

Run as `python -m benchmarks.zoo.coverage`. The level is 90%, so that misses can be counted. Each
row's parameters are far from the model's, unless it says "none".
"""

import re
from dataclasses import dataclass, field, replace

import click
import numpy as np

from benchmarks.zoo.loops import DAILY, EXACT, LoopSetting
from scm_dsl._verification.data.preparation import Claim, Experiment
from scm_dsl._verification.diagnosis.parameters.fitting import fit_parameters

ALPHA = 0.1
JUDGED = "beta", "gamma", "amp", "phase"  # `N` is only another way to write `beta`
GRID, CHAIN = (replace(each, seasonal=True, size=200) for each in (EXACT, DAILY))


@dataclass(frozen=True)
class Row:
    setting: LoopSetting
    truth: dict = field(default_factory=dict)
    runs: int = 100
    log: bool = False

    @property
    def name(self):
        wrong = ", ".join(f"`{name}` = {value:g}" for name, value in self.truth.items())
        return f"{self.setting.name}{', event log' * self.log} | {self.runs} | {wrong or 'none'}"

    def estimates(self, seed):
        """As `verify` makes them, without the checks, which take most of its time."""
        model, setting = self.setting.model, self.setting

        def simulator(*, params, **request):
            if self.log:
                return model.event_log(runs=self.runs, seed=seed, params=self.truth)
            return setting.simulator()(params=params | self.truth, **request)

        claim = Claim(setting.method, setting.dt, self.runs, seed)
        experiment = Experiment.design(model._network.flat, simulator, claim)
        case = experiment.case(*experiment.observe())
        found = fit_parameters(case, ALPHA, failed=bool(self.truth)).estimates
        return [each for each in found if each.name in JUDGED]

    def covered(self, seeds):
        """For each interval that is given, whether it holds the true value."""
        return [
            each.low <= self.truth.get(each.name, each.value) <= each.high
            for seed in seeds
            for each in self.estimates(int(seed))
            if each.estimate is not None
        ]


ROWS = [
    Row(GRID),
    Row(GRID, {"amp": 0.8}),
    Row(GRID, {"phase": 22, "gamma": 0.1}),
    Row(replace(GRID, size=20, seeds=2), {"beta": 1.2}),
    Row(GRID, log=True, runs=20),
    Row(GRID, {"amp": 0.8}, log=True, runs=20),
    Row(CHAIN),
    Row(CHAIN, {"amp": 0.6, "phase": 15}),
    Row(replace(GRID, method="tau", dt=0.1, size=1000), {"amp": 0.8}, runs=30),
]


@click.command(help=__doc__)
@click.option("--repeats", default=50, show_default=True, help="Samples for each row.")
@click.option("--seed", default=0, show_default=True)
@click.option("--only", default="", help="Keep the rows that match this pattern.")
def main(repeats, seed, only):
    print("| data | runs | made with | intervals | hold the truth |")
    print("| --- | --- | --- | --- | --- |")
    for number, row in enumerate(ROWS):
        if re.search(only, row.name):
            covered = row.covered(np.random.SeedSequence([seed, number]).generate_state(repeats))
            print(f"| {row.name} | {len(covered)} | {np.mean(covered):.0%} |", flush=True)


if __name__ == "__main__":
    main()
