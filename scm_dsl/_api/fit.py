"""What `Model.fit` returns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from scm_dsl._api.result import Result
from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.runner import gathered
from scm_dsl._fitting.convergence import arviz, diagnostics_of, doubts_about, precision_note
from scm_dsl._fitting.forecasts import fitted_paths, forecast_job, forecast_times
from scm_dsl._fitting.mcmc.priors import estimated_in
from scm_dsl._fitting.mcmc.sampling import LEAST_DRAWS, Sample, default_warmup, sample
from scm_dsl._fitting.mcmc.workers import working_on
from scm_dsl._fitting.posterior import Posterior, write_posterior
from scm_dsl._fitting.problem import problem_of
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.options import whole_option
from scm_dsl._views.fits.plot import figure_of_fit
from scm_dsl._views.fits.text import fit_text

_PATHS, _FORECASTS = 400, 1000  # enough for a band of 90%, and for one of 95%


class Fit:
    """Draws from the posterior of the parameters that have a prior."""

    def __init__(self, _sample: Sample) -> None:
        self._sample, self._diagnostics = _sample, diagnostics_of(_sample.draws.values)
        self._doubts = doubts_about(_sample, self._diagnostics)
        _sample.problem.warn("poor-fit", *self._doubts)

    @cached_property
    def posterior(self) -> Mapping[str, NDArray[Any]]:
        """By name: (chains, draws), then any dimensions of strata. The warm-up is left out.

        A parameter that is computed from the estimated ones can be read too.
        """
        return Posterior(self._sample)

    @property
    def converged(self) -> bool:
        """Whether no R-hat is above 1.05, and no effective sample size is under 100."""
        return self._diagnostics.converged

    @property
    def particles(self) -> int:
        """The number used, also when none was given."""
        return self._sample.particles

    @property
    def seed(self) -> int:
        """The seed used, also when none was given."""
        return self._sample.problem.job.spec.seed

    @cached_property
    def paths(self) -> Result:
        """400 runs at the data's times, each with one draw's parameters, given all the data."""
        return Result(*fitted_paths(self._sample, _PATHS))

    def forecast(
        self,
        *,
        times: Iterable[Any] | None = None,
        params: Mapping[str, Any] | None = None,
        runs: int = _FORECASTS,
        seed: int | None = None,
        count: Iterable[str] | str = (),
        threads: int | None = None,
        client: Any = None,
    ) -> Result:
        """Runs that go on from the end of the data, each with one draw's parameters and state.

        The first incidence, and an observation of it, covers the time since the last row of data.

        Args:
            times: By default, as far apart as the last rows of data, up to the model's last output
                time; or if the data reaches that, for a quarter as many rows again.
            params: Values that hold from the end of the data on, in place of any estimates.
            seed: By default, the fit's.
        """
        problem = self._sample.problem
        job = forecast_job(
            self._sample,
            whole_option("runs", runs, 1),
            times=forecast_times(problem.job.network, problem.cases) if times is None else times,
            params=params,
            seed=self.seed if seed is None else seed,
            count=count,
        )
        return Result(job, gathered(job, threads, client))

    def plot(self, forecast: Result | None = None) -> Any:
        """A Matplotlib figure of the data over the fitted bands, and the posteriors and priors."""
        return self._figure(forecast, shown=True)

    def _figure(self, forecast: Result | None, *, shown: bool) -> Any:
        ahead = [forecast] if (forecast := _checked(forecast)) else []
        runs = [self.paths, *ahead]
        return figure_of_fit(self._sample, runs, converged=self.converged, shown=shown)

    def save(self, path: str | os.PathLike[str], forecast: Result | None = None) -> None:
        """Write a `.nc` file that `arviz.from_netcdf` opens."""
        ahead = forecast.to_xarray() if (forecast := _checked(forecast)) else None
        write_posterior(self._sample, self._doubts, ahead, Path(path))

    def __repr__(self) -> str:
        note = precision_note(self._sample, self._diagnostics)
        return fit_text(self._sample, self._diagnostics, self._doubts, note)


def _checked(forecast: Result | None) -> Result | None:
    if forecast is not None and not isinstance(forecast, Result):
        raise InputError(f"forecast takes what fit.forecast() returns, not {forecast!r:.60}")
    return forecast


def fit(
    network: FlatNetwork,
    *,
    chains: int,
    draws: int,
    warmup: int | None,
    particles: int | None,
    threads: int | None,
    client: Any,
    **options: Any,
) -> Fit:
    problem = problem_of(network, **options)
    problem = replace(problem, estimated=estimated_in(network, problem.job.spec.params))
    arviz()  # if it is missing, say so before the work
    chains, draws = whole_option("chains", chains, 1), whole_option("draws", draws, LEAST_DRAWS)
    warmup = default_warmup(len(problem.estimated)) if warmup is None else warmup
    warmup = whole_option("warmup", warmup, 1)
    particles = None if particles is None else whole_option("particles", particles, 1)
    with working_on(problem, threads, client) as workers:
        return Fit(sample(workers, chains, draws, warmup, particles))
