"""Whether the chains can be trusted, by ArviZ's diagnostics; and if not, what to do."""

import math
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.extras import require
from scm_dsl._base.wording import joined, percent
from scm_dsl._fitting.mcmc.sampling import Sample, noise_advice
from scm_dsl._runtime.grids import Floats

# Vehtari and others (2021) ask for the first of each pair. Past the second, nothing can be trusted.
_GOOD_R_HAT, _MOST_R_HAT = 1.01, 1.05
_GOOD_ESS, _LEAST_ESS = 400, 100
_APART = 1.3  # an R-hat that longer chains seldom mend
_NOISY = 1.9  # an sd of the log-likelihood that slows a chain, allowing for the error in it


@cache
def arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # news of its own
        return require("arviz", extra="fit", purpose="fitting")


class Diagnostics(NamedTuple):
    """For each parameter. An effective sample size is the lesser of the bulk's and the tails'."""

    r_hat: Floats
    ess: Floats

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() <= _MOST_R_HAT and self.ess.min() >= _LEAST_ESS)


def diagnostics_of(values: Floats) -> Diagnostics:
    """One chain is compared with its own later half. A chain that never moved is not converged."""
    az, half = arviz(), values.shape[1] // 2
    if len(values) == 1:
        values = np.concatenate([values[:, :half], values[:, half : 2 * half]])
    columns = np.moveaxis(values, 2, 0)
    with warnings.catch_warnings(action="ignore"):
        r_hat = np.array([az.rhat(each) for each in columns])
        ess = np.array([min(az.ess(x, method=kind) for kind in ("bulk", "tail")) for x in columns])
    still = (np.ptp(values, axis=1) == 0).any(axis=0) | np.isnan(r_hat)
    return Diagnostics(np.where(still, np.inf, r_hat), np.where(still, 1.0, ess))


def doubts_about(sample: Sample, found: Diagnostics) -> list[str]:
    """What a user must know before trusting the draws, and what to do about it."""
    made, doubts = sample.draws.values.shape[1], []
    if sample.interrupted:
        doubts.append(f"the fit was interrupted after {made:,} of {sample.wanted:,} draws")
    if not found.converged:
        doubts.append(_not_converged(sample, found))
    if (failed := float(sample.draws.failed.mean())) > 0:
        doubts.append(
            f"the model could not run at {percent(failed)} of the proposals, and the posterior"
            " leaves those values out. If they are possible, mend the model. For one,"
            f" {sample.error}"
        )
    return doubts


def _not_converged(sample: Sample, found: Diagnostics) -> str:
    pairs = zip(sample.problem.estimated, found.r_hat, found.ess, strict=True)
    names = joined([name for name, r_hat, ess in pairs if r_hat > _MOST_R_HAT or ess < _LEAST_ESS])
    advice = f"ask for about {_draws_needed(sample, found):,} draws"
    if sample.noise and sample.noise.sd > _NOISY:
        advice = noise_advice(sample.problem, sample.noise, sample.particles)
    elif found.r_hat.max() > _APART:
        advice += (
            ", and a longer warmup. If the chains still differ, the data cannot tell some values"
            " apart: fix a parameter, or narrow its prior"
        )
    return (
        f"the chains have not converged for {names} (R-hat up to {found.r_hat.max():.2f}, effective"
        f" sample size down to {found.ess.min():.0f}), so do not rely on this fit: {advice}"
    )


def precision_note(sample: Sample, found: Diagnostics) -> str:
    if not found.converged or (found.r_hat.max() <= _GOOD_R_HAT and found.ess.min() >= _GOOD_ESS):
        return ""
    needed = _draws_needed(sample, found)
    return f"The intervals are rough. To report them, ask for about {needed:,} draws."


def _draws_needed(sample: Sample, found: Diagnostics) -> int:
    factor = np.clip(1.5 * _GOOD_ESS / found.ess.min(), 2.0, 20.0)
    return 1000 * math.ceil(float(factor) * len(sample.draws.values[0]) / 1000)
