"""What `Model.filter` returns."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._api.result import Result
from scm_dsl._base.progress import progress
from scm_dsl._fitting.likelihood import likelihood_of
from scm_dsl._fitting.problem import IMPOSSIBLE_ADVICE, Problem
from scm_dsl._runtime.options import chosen_threads, whole_option
from scm_dsl._views.fits.text import filter_text


class FilterRun:
    """One pass of the particle filter through some data."""

    def __init__(self, _problem: Problem, _particles: int, _threads: int | None) -> None:
        self._problem, self._threads = _problem, chosen_threads(_threads)
        likelihood = likelihood_of(
            _problem, whole_option("particles", _particles, 1), self._threads
        )
        self._particles = likelihood.particles
        with progress("filtering", None):
            self._pass = likelihood.run({}, self.seed)
        _problem.job.warn(self._pass.diagnostics)
        if (impossible := np.flatnonzero(np.isneginf(self.logliks))).size:
            who = "the ODE cannot" if _problem.is_exact else "no particle can"
            others = f", nor {impossible.size - 1:,} later ones" * (impossible.size > 1)
            remedy = IMPOSSIBLE_ADVICE + "; or try more particles" * (not _problem.is_exact)
            _problem.warn(
                "impossible-row",
                f"{who} explain the row at {_problem.row_text(int(impossible[0]))}{others}, so the"
                f" log-likelihood is minus infinity: {remedy}",
            )

    @property
    def loglik(self) -> float:
        """The logarithm of an unbiased estimate of the likelihood."""
        return float(self.logliks.sum())

    @property
    def logliks(self) -> NDArray[Any]:
        """That of each row of data, given the rows before it. A missing row has 0."""
        return self._pass.logliks

    @property
    def ess(self) -> NDArray[Any]:
        """The effective number of particles at each row."""
        return self._pass.ess

    @property
    def times(self) -> NDArray[Any]:
        """Of the rows of data, in order."""
        return self._problem.cases.times

    @property
    def seed(self) -> int:
        """The seed used, also when none was given."""
        return self._problem.job.spec.seed

    @cached_property
    def paths(self) -> Result:
        """A run for each particle, at the data's times, drawn given all the data.

        Only these take memory for every row, so the pass is made again when they are first read.
        """
        job, count = self._problem.job, self._particles
        with progress("tracing paths", None):
            likelihood = likelihood_of(self._problem, count, self._threads)
            held = likelihood.paths({}, self.seed, np.arange(count))
        return Result(replace(job, spec=replace(job.spec, runs=count)), held)

    def __repr__(self) -> str:
        return filter_text(self._problem, self._pass, self._particles)
