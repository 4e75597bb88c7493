"""Simulation-based calibration: `python -m benchmarks.fitting.calibration`.

Parameters are drawn from the prior, data from the model, and a posterior from the fit. If all three
are right, the true value's rank among independent draws of the posterior is uniform (Talts and
others, 2018).
"""

import argparse
import warnings
from contextlib import nullcontext
from unittest import mock

import numpy as np
from scipy import stats

import scm_dsl
from benchmarks.speed.timing import show
from scm_dsl._fitting.mcmc import priors

MODEL = """
    param beta = 0.8, gamma = 0.3, rho = 0.5
    init S = 195, I = 5
    infection: S -> I @ beta*I/200
    I -> @ gamma
    observe cases ~ Poisson(0.2 + rho*incidence(infection))
    prior beta ~ LogNormal(meanlog = -0.3, sdlog = 0.4)
    prior gamma ~ Gamma(shape = 3, scale = 0.1)
    prior rho ~ Beta(2, 2)
"""
PRIORS = {
    "beta": stats.lognorm(0.4, scale=np.exp(-0.3)),
    "gamma": stats.gamma(3, scale=0.1),
    "rho": stats.beta(2, 2),
}
DAYS, KEPT, APART = 10, 19, 30  # of the draws, so many are kept, so many steps apart
LEVEL = 0.001  # for all the parameters together


def cases_by_numpy(rng, beta, gamma, rho):
    S, I, cases = 195, 5, []
    for _ in range(DAYS):
        infected = rng.binomial(S, -np.expm1(-beta * I / 200))
        S, I = S - infected, I + infected - rng.binomial(I, -np.expm1(-gamma))
        cases.append(rng.poisson(0.2 + rho * infected))
    return {"time": np.arange(1, DAYS + 1), "cases": cases}


def ranks(model, seed):
    rng = np.random.default_rng(seed)
    truth = {name: prior.rvs(random_state=rng) for name, prior in PRIORS.items()}
    options = {"chains": 1, "draws": KEPT * APART, "warmup": 250, "threads": 1}
    data = cases_by_numpy(rng, **truth)
    fit = model.fit(data, method="binomial", dt=1, seed=10**6 + seed, **options)
    return [(fit.posterior[name][0, ::APART] < value).sum() for name, value in truth.items()]


def without_the_jacobian():
    right = priors._Law.value
    return mock.patch.object(priors._Law, "value", lambda law, z: (right(law, z)[0], 0.0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=200)
    fits, model, rows, passed = parser.parse_args().fits, scm_dsl.parse(MODEL), [], []
    for sampler, fault in (("ours", nullcontext()), ("with no Jacobian", without_the_jacobian())):
        # The chains are short, so some say that they have not converged.
        with fault, warnings.catch_warnings(action="ignore", category=scm_dsl.ModelWarning):
            found = np.array([ranks(model, seed) for seed in range(fits)]).T
        spread = (found + np.random.default_rng(0).random(found.shape)) / (KEPT + 1)
        chances = [stats.kstest(each, "uniform").pvalue for each in spread]
        passed.append(min(chances) * len(PRIORS) > LEVEL)
        for name, own, chance in zip(PRIORS, found, chances, strict=True):
            fifths = np.bincount(own * 5 // (KEPT + 1), minlength=5)
            rows.append([sampler, name, ", ".join(map(str, fifths)), f"{chance:.2g}"])
    show(f"Ranks in {fits} fits", ["sampler", "parameter", "in each fifth", "p"], rows)
    if passed != [True, False]:
        raise SystemExit(f"at the level {LEVEL}, only our sampler should pass")


if __name__ == "__main__":
    main()
