"""One sample of a case of the zoo, judged by `verify` and by the published test."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import stats

import scm_dsl
from benchmarks.summaries import run_means
from benchmarks.zoo.cases import Case
from benchmarks.zoo.simulators import System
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
