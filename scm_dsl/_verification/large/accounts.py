"""What a large model's runs cannot do, whatever the luck."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from scm_dsl._analysis import conservation_laws
from scm_dsl._base.wording import count_text
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._expr.printing import to_text
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.large.model import LargeModel
from scm_dsl._verification.large.sampling import CountedRuns

_SOLVER_NOISE = 1e-6  # validity: the share of the largest number that the ODE's solver may lose
_TWO_SOLUTIONS = 1e-3  # validity: the same between two solutions, whose errors grow apart
_EVERY = 3  # power: the coarser grid leaves out the outputs on both sides of each of its own
_LONGEST_LAW = 60  # wording: characters


def structure(model: LargeModel, method: Method, batches: Sequence[CountedRuns]) -> Finding:
    faults = (fault for batch in batches for fault in _faults(model, method, batch))
    if fault := next(faults, None):
        return Finding(fault, impossible=True)
    return Finding("the right start, conserved totals, and the changes that the firings make")


def _faults(model: LargeModel, method: Method, batch: CountedRuns) -> Iterator[str]:
    network, paths, names = model.network, batch.paths, list(model.column)
    is_set = np.array([name in network.assigned for name in names])
    is_drawn = np.array([name in model.randomness.uses and not batch.is_given for name in names])
    laws = conservation_laws(network)
    weights = model.matrix([law.coefficients for law in laws])
    for run, (counts, firings) in enumerate(zip(paths.states, paths.firings, strict=True)):
        noise = 0 if method.stochastic else _SOLVER_NOISE * max(counts.max(), firings.max())
        is_possible = counts >= 0 if method.stochastic else np.isfinite(counts)
        first = np.where(is_set | is_drawn, counts[0], batch.start)
        expected = np.where(is_set, counts, first + firings @ model.changes)
        for row, at in _first(~is_possible):
            yield f"{names[at]} is {count_text(counts[row, at])} {_place(batch, run, row)}"
        for row, at in _first(~(np.abs(counts - expected) <= noise)):
            yield (
                f"{names[at]} is {count_text(counts[row, at])} {_place(batch, run, row)}, but its"
                f" start and the reactions that have fired make it {count_text(expected[row, at])}"
            )
        totals = counts @ weights.T
        for row, at in _first(np.abs(totals - totals[0]) > noise * abs(weights).sum(axis=1)):
            yield (
                f"{to_text(laws[at].expression)[:_LONGEST_LAW]} must stay"
                f" {count_text(totals[0, at])}, but is {count_text(totals[row, at])}"
                f" {_place(batch, run, row)}"
            )


def seeds(
    model: LargeModel,
    method: Method,
    batch: CountedRuns,
    source: Simulator | GeneratedModule,
    level: float,
) -> Finding:
    """Runs that count nothing have a kernel of their own, so this ties them to the other checks."""
    rows = np.arange(len(batch.paths.times))[::-_EVERY][::-1]
    options = {**batch.options, "times": batch.paths.times[rows]}
    expected: Floats = batch.paths.states[:, rows]
    found = source.simulate(**options).states
    noise = 0 if method.stochastic else _TWO_SOLUTIONS * expected.max()
    for run, row, at in _first(~(np.abs(found - expected) <= noise)):
        fault = (
            f"{list(model.column)[at]} is {count_text(found[run, row, at])}"
            f" {_place(batch, run, rows[row])}, but with the same seed, more outputs and the"
            f" reactions counted it is {count_text(expected[run, row, at])}"
        )
        return Finding(fault, impossible=True)
    # Any order of n unlike runs is as likely as this one, which so recurs once in n! at most.
    if method.stochastic and math.factorial(len({x.tobytes() for x in found})) >= 1 / level:
        other = source.simulate(**{**options, "seed": options["seed"] + 1}).states
        if (other == found).all():
            return Finding("another seed gives the same runs", impossible=True)
    return Finding("a seed fixes the paths, whichever outputs and counts are asked for")


def _first(is_wrong: Mask) -> list[Ints]:
    return [np.array(np.unravel_index(is_wrong.argmax(), is_wrong.shape))] if is_wrong.any() else []


def _place(batch: CountedRuns, run: int, row: int) -> str:
    return f"at t = {batch.paths.times[row]:g} in run {run} from {batch.origin}"
