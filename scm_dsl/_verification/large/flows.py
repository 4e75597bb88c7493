"""The ODE's flow through each reaction in a panel of time, against the rates at its own counts.

With the fluxes f0, f1 and f2 at the start, middle and end of a panel of length h, Simpson's rule
gives the flow h (f0 + 4 f1 + f2)/6. Its error is taken to be at most a few times its gap from the
trapezoidal rule, which holds at a jump too. Panels in which that gap is large are not judged.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from scm_dsl._base.wording import counted, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._runtime.methods import Method
from scm_dsl._verification.diagnosis.conclusion import ENOUGH_WITH_FEW_RUNS, ruled_out
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.scores import EVERY_REACTION, Groups
from scm_dsl._verification.large.model import LargeModel
from scm_dsl._verification.large.sampling import CountedRuns
from scm_dsl._verification.report import RateEstimate

_MARGIN = 3  # validity: at a jump, Simpson's error is at most the gap itself
_NEIGHBOURS = 5  # validity: three fluxes may lie on a line by chance, but not in so many panels
_LEAST = 1e-3  # validity: the share of a flow that is always allowed, far above Simpson's error
_ROUGH = 0.1  # validity: with a larger allowance, the nodes may miss what the flux does
_SOLVER_NOISE = 1e-6  # validity: a share of the largest count or flow, looser than the solver


def flows(model: LargeModel, method: Method, batches: Sequence[CountedRuns]) -> Finding:
    effects, panels = np.full(len(model.names), np.inf), 0
    for batch in batches:
        for seen, expected, allowed in _panels(model, method, batch):
            panels += len(seen)
            misses = np.nan_to_num(np.abs(seen - expected) / allowed)
            if (misses > 1).any():
                panel, at = np.unravel_index(misses.argmax(), misses.shape)
                start, _, stop = batch.paths.times[1:].reshape(-1, 3)[panel]
                fault = (
                    f"{model.names[at]} flows about {seen[panel, at] / expected[panel, at]:.4g}"
                    f" times as fast as the model says, between t = {start:.4g} and {stop:.4g} in"
                    f" the solution from {batch.origin}"
                )
                return Finding(fault, impossible=True)
            hidden = 2 * allowed / np.abs(expected).clip(1e-300)
            effects = np.fmin(effects, np.fmin.reduce(hidden, axis=0))
    return _passed(model, effects, f"each flow in {counted(panels, 'panel')} of time")


def _panels(
    model: LargeModel, method: Method, batch: CountedRuns
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """By run, `(panels, reactions)`: the flow, Simpson's, and the most that they may differ."""
    times = batch.paths.times
    spans = (times[3::3] - times[1::3])[:, None]
    reactants = model.matrix([*map(model.network.awaited, model.network.reactions)])
    for counts, so_far, rates in batch.runs(model, method):
        first, middle, last = rates[1::3], rates[2::3], rates[3::3]
        expected = spans * (first + 4 * middle + last) / 6
        gap = np.abs(spans * (first + last) / 2 - expected)
        allowed = _MARGIN * ndimage.maximum_filter1d(gap, _NEIGHBOURS, axis=0)
        allowed += _LEAST * np.abs(expected)
        is_rough = ~(allowed <= _ROUGH * np.abs(expected))
        # A reactant that has all but run out passes on only what it receives.
        noise = _SOLVER_NOISE * np.abs(counts).max()
        is_scarce = (counts[1:] <= noise).reshape(len(spans), 3, -1).any(axis=1) @ reactants.T > 0
        allowed += noise + _SOLVER_NOISE * np.abs(so_far[3::3]) + 1e-300
        yield so_far[3::3] - so_far[1::3], expected, np.where(is_rough | is_scarce, np.inf, allowed)


def _passed(model: LargeModel, effects: Floats, looked_at: str) -> Finding:
    groups = Groups.of(model.names)
    joined = [effects[each > 0].min() for each in groups.members]
    sizes = dict(zip(groups.names, [*effects.tolist(), *map(float, joined)], strict=True))
    sizes.pop(EVERY_REACTION, None)
    rates = tuple(
        RateEstimate(name, None, None, None, sizes[name] if sizes[name] <= 1 else None)
        for name in model.names
    )
    if effects.min() > ENOUGH_WITH_FEW_RUNS:
        doubt = (
            "the rates change too fast for the panels, so any of them could be"
            f" {percent(ENOUGH_WITH_FEW_RUNS)} off: give a shorter time"
        )
        return Finding(looked_at, doubt=doubt, diagnosis=(doubt,), rates=rates)
    return Finding(looked_at, diagnosis=ruled_out(sizes), rates=rates)
