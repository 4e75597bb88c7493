"""The filter on measles: `python -m benchmarks.fitting.measles FOLDER [PART...]`.

FOLDER has a folder for each town, with cases.csv, demography.csv and parameters.csv.
"""

import argparse
import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import scm_dsl
from benchmarks.speed.timing import show

INDEPENDENT = {"london": -3797.7, "bristol": -2681.7, "hastings": -1582.2}
"""The logarithm of the mean of four passes of a plain NumPy filter, with 20,000 particles."""
_ROUNDS = 7
_MOST_APART = 12  # between mean log-likelihoods; the two models differ a little in their covariates


def estimates(town):
    return pd.read_csv(town / "parameters.csv").iloc[0].to_dict()


def our_filter(town):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(town / "demography.csv", Path(folder, "demography.csv"))
        model = scm_dsl.load(shutil.copy(Path(__file__).with_name("measles.scm"), folder))
    options = {"method": "binomial", "dt": 1, "params": estimates(town)}
    return lambda particles, seed: (
        model.filter(town / "cases.csv", particles=particles, seed=seed, **options).loglik
    )


def pypomp_filter(town):
    """Its own version of the model, on its own copy of the data, with the same week missing."""
    import jax
    import pypomp
    from pypomp.models.measles.uk_measles import UKMeasles

    values = estimates(town)
    del values["pop0"]
    values["R_0"] = 1 - values["S_0"] - values["E_0"] - values["I_0"]
    pomp = UKMeasles.pomp(town.name.title(), pypomp.PompParameters(values), "001", clean=True)

    def run(particles, seed):
        pomp.pfilter(J=particles, key=jax.random.key(seed))
        return float(pomp.results()["logLik"].iloc[0])

    return run


def towns(folder):
    rows = []
    for name, expected in INDEPENDENT.items():
        run = our_filter(folder / name)
        logliks = [run(20_000, seed) for seed in range(4)]
        mean = special.logsumexp(logliks) - np.log(4)
        passes = ", ".join(f"{each:.1f}" for each in logliks)
        rows.append([name.title(), passes, f"{mean:.1f}", f"{expected}"])
    show("Log-likelihoods", ["town", "four passes", "log of their mean", "independent"], rows)


def beside_pypomp(folder):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # before JAX counts the cores
    ours, theirs = our_filter(folder / "london"), pypomp_filter(folder / "london")
    entries = [(ours, 2000), (theirs, 2000), (ours, 20_000)]
    seconds, logliks = np.zeros((2, len(entries), 1 + _ROUNDS))
    for seed in range(1 + _ROUNDS):  # the first round compiles
        for at, (run, particles) in enumerate(entries):
            began = time.perf_counter()
            logliks[at, seed] = run(particles, seed)
            seconds[at, seed] = time.perf_counter() - began
    if abs(logliks[0].mean() - logliks[1].mean()) > _MOST_APART:
        raise SystemExit(f"pypomp disagrees with scm-dsl, so the timings mean nothing: {logliks}")
    times, names = np.median(seconds[:, 1:], axis=1), ["scm-dsl", "pypomp", "scm-dsl"]
    rows = [
        [name, f"{particles:,}", took, f"{took / times[0]:.1f}×", f"{own.mean():.1f}"]
        for name, (_, particles), took, own in zip(names, entries, times, logliks, strict=True)
    ]
    header = ["filter", "particles", "seconds", "over the first", "mean log-likelihood"]
    show("One pass through London on one core", header, rows)


def main():
    parts = {"towns": towns, "pypomp": beside_pypomp}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    for name in given.parts or parts:
        parts[name](given.folder)


if __name__ == "__main__":
    main()
