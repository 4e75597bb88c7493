"""Timing rivals in turn, and checking that they give the same answer."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 1e-5
"""For each comparison of answers, so a whole benchmark's is under 1e-3."""


class Timing(NamedTuple):
    seconds: float
    """For one run: the median over the rounds."""
    digest: np.ndarray
    """A few numbers from each run. Keeping whole runs would make each round pay for new memory."""


def race(rivals, *, rounds=5, seconds=0.4, runs=None, most=math.inf):
    """Time each rival once a round. Without `runs`, each makes as many as fill about `seconds`."""
    sizes = {name: runs or min(most, _runs_to_fill(run, seconds)) for name, run in rivals.items()}
    if runs:
        for run in rivals.values():
            run(1, 0)
    times, digests = ({name: [] for name in rivals} for _ in range(2))
    for round_ in range(rounds):
        for name, run in rivals.items():
            took, collect = _timed(run, sizes[name], 1 + round_)
            times[name].append(took / sizes[name])
            digests[name].append(_digest(collect()[:2000]))
            del collect
    return {name: Timing(np.median(times[name]), np.concatenate(digests[name])) for name in rivals}


def _timed(run, runs, seed):
    began = time.perf_counter()
    collect = run(runs, seed)
    return time.perf_counter() - began, collect


def _runs_to_fill(run, seconds):
    run(1, 0)
    runs = 1
    while (took := _timed(run, runs, 0)[0]) < seconds / 4:
        runs *= 4
    return max(1, round(runs * seconds / took))


def require_agreement(timings):
    """Stop unless every rival's runs could come from the same law as the first's.

    It looks at three times, and at up to nine blocks of compartments.
    """
    (_, first), *others = timings.items()
    for name, other in others:
        a, b = first.digest, other.digest
        small = min(len(a), len(b)) < 9
        tests = [
            stats.mannwhitneyu(x, y)
            for x, y in zip(a.T, b.T, strict=True)
            if np.ptp(np.append(x, y))
        ]
        if min(test.pvalue for test in tests) * len(tests) < LEVEL:
            raise SystemExit(f"{name} disagrees with scm-dsl, so the timings mean nothing")
        # A handful of runs cannot fail a rank test, but can lie outside the range of all of ours.
        if small and (abs(b.mean(axis=0) - a.mean(axis=0)) > 5 * np.ptp(a, axis=0) + 1).any():
            raise SystemExit(f"{name} is far from scm-dsl, so the timings mean nothing")


def _digest(states):
    outputs = states.shape[1]
    picked = states[:, [outputs // 5, outputs // 2, -1]]
    blocks = np.array_split(picked, min(picked.shape[2], 9), axis=2)
    return np.concatenate([block.sum(axis=2) for block in blocks], axis=1)


def show(title, header, rows):
    """Print a Markdown table."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value):
    if isinstance(value, str):
        return value
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"
