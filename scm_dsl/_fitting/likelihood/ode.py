"""The likelihood of the data, from solutions of the ODE."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from scm_dsl._base.errors import SimulationError
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Expr, Symbol
from scm_dsl._fitting.likelihood.densities import log_densities, operator_of
from scm_dsl._fitting.problem import FilterPass, Problem
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.observing import law_arguments
from scm_dsl._runtime.results import Paths, Trajectories
from scm_dsl._runtime.simulation import run
from scm_dsl._runtime.spec import DrawSpec
from scm_dsl._runtime.values import draw_problem


class OdeLikelihood:
    """Exact, from one solution. A random start is averaged over, with a solution for each draw."""

    def __init__(self, problem: Problem, particles: int) -> None:
        self._problem, self.particles = problem, 1 if problem.is_exact else particles
        self._alike: dict[str, list[tuple[int, DrawSpec]]] = defaultdict(list)
        for at, law in enumerate(problem.job.model.observations.values()):
            self._alike[operator_of(law)].append((at, law))

    def run(self, values: Mapping[str, float], seed: int, *, give_up: bool = False) -> FilterPass:
        del give_up  # the whole solution is made at once
        model, spec = self._problem.job.model, self._problem.spec(values, seed, self.particles)
        self._made, self._seed = run(model, spec, None, 1), seed
        logs = self._log_densities(Paths.of(model, spec, self._made))
        if self.particles == 1:
            self._weights = np.ones(1)
            return FilterPass(logs[0], 1.0 * (logs[0] > -np.inf), self._made.diagnostics)
        logliks, ess = np.full(logs.shape[1], -np.inf), np.zeros(logs.shape[1])
        before = np.full(self.particles, -np.log(self.particles))
        for row, column in enumerate(logs.T):
            if (total := np.logaddexp.reduce(before + column)) > -np.inf:
                before += column - total
                logliks[row], ess[row] = total, 1.0 / np.exp(2.0 * before).sum()
        self._weights = np.exp(before)
        return FilterPass(logliks, ess, self._made.diagnostics)

    def _log_densities(self, paths: Paths) -> Floats:
        """`(solutions, rows)`"""
        v, data, total = (
            paths._values(),
            self._problem.cases.values,
            np.zeros(paths.states.shape[:2]),
        )
        for op, alike in self._alike.items():
            seen = data[:, [at for at, _ in alike]].T[:, None]
            arguments = np.empty((len(alike[0][1].arguments), len(alike), *total.shape))
            for k, (_, law) in enumerate(alike):
                for target, value in zip(
                    arguments, law_arguments(v, paths._spec, law), strict=True
                ):
                    target[k] = value
            (allowed,) = evaluate(
                [_allowed(op)], dict(zip(DISTRIBUTIONS[op].arguments, arguments, strict=True))
            )
            logs = log_densities(op, seen, *arguments, folder=v.model.kernel_folder)
            sound = np.logical_and(allowed, np.isfinite(arguments).all(axis=0)) & (logs < np.inf)
            if (wrong := ~(sound | np.isnan(seen))).any():
                k, solution, row = np.argwhere(wrong)[0]
                law, time = alike[k][1], float(paths.times[row])
                cause = f"at t = {time:.9g}, {draw_problem(law, arguments[:, k, solution, row])}"
                raise SimulationError(cause, time=time, line=law.line)
            total += np.where(np.isnan(seen), 0.0, logs).sum(axis=0)
        return total

    def _resampled(self, slots: Any) -> Any:
        """Systematically, as the filter does after its last row."""
        if self.particles == 1:
            return np.zeros_like(slots)
        points = (np.random.default_rng(self._seed).random() + slots) / self.particles
        reach = self._weights.cumsum()
        return np.searchsorted(reach[:-1], points * reach[-1], side="right")

    def last_state(self, slot: int) -> Floats:
        made, at = self._made, int(self._resampled(np.array(slot)))
        parts = made.states[at, -1], made.changing[at, -1], made.drawn[at], [made.stop_time[at]]
        return np.concatenate(parts)

    def paths(self, values: Mapping[str, float], seed: int, slots: Any) -> Trajectories:
        self.run(values, seed)
        chosen = self._resampled(slots)
        states, firings, changing, drawn, stop_time = (each[chosen] for each in self._made.arrays)
        return Trajectories(range(len(slots)), states, firings, changing, drawn, stop_time)


@cache
def _allowed(op: str) -> Expr:
    return DISTRIBUTIONS[op].allows(*map(Symbol, DISTRIBUTIONS[op].arguments))
