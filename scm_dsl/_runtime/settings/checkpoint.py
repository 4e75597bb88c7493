"""Where some runs stood at their last output, and how new runs go on from there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import count_problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Checkpoint:
    """Each column has a row for each run. A trigger's state follows from these, so is not kept."""

    time: float
    method: str
    dt: float | None
    rtol: float | None = None
    atol: float | None = None
    params: Mapping[str, float]  # the overrides that the runs were made with
    sweep: Mapping[str, Floats]  # as in their `RunSpec`: a row for each set
    state: Mapping[str, Floats]  # the counts, and the parameters that events set
    drawn: Mapping[str, Floats]  # the starting values of random parameters
    firings: Mapping[str, Floats]  # of the reactions that were counted
    stop_time: Floats

    @property
    def sets(self) -> int:
        return max(map(len, self.sweep.values()), default=1)

    def overrides(self, rows: Any) -> dict[str, Any]:
        """The values that some of the runs started with, but for the model's own."""
        sets = rows // (len(self.stop_time) // self.sets)
        swept = {name: column[sets] for name, column in self.sweep.items()}
        return {**self.params, **swept, **{name: each[rows] for name, each in self.drawn.items()}}


class Resumption(NamedTuple):
    checkpoint: Checkpoint
    copies: int  # of each of its runs, which are numbered one after the other
    fresh: frozenset[str]  # the names that are set anew, and so are not taken from it

    def rows(self, runs: Any) -> Any:
        """The row of the checkpoint that each run goes on from."""
        return runs // self.copies % len(self.checkpoint.stop_time)


def resumption(model: ModelSpec, earlier: Checkpoint, runs: int, fresh: set[str]) -> Resumption:
    """`runs` is how many each set is to have, or 1 for as many as it had."""
    if missing := [name for name in model.compartments if name not in earlier.state]:
        raise OptionError(f"the runs to resume have no count of {missing[0]}", "resume")
    for name in earlier.state.keys() - model.variables.keys() - fresh:
        remedy = "give its value in params" if name in model.parameters else "use their own model"
        raise OptionError(
            f"{name} changed in the runs to resume, but cannot here: {remedy}", "resume"
        )
    for name in earlier.drawn.keys() & model.parameters.keys() - {*model.drawn_parameters, *fresh}:
        raise OptionError(
            f"{name} was drawn in the runs to resume, but is not here: give its value in params",
            "resume",
        )
    before = len(earlier.stop_time) // earlier.sets
    if runs > 1 and runs % before:
        raise OptionError(
            f"there are {before} runs to resume, so runs must be a multiple of that, not {runs}:"
            " leave it out to go on with each once",
            "runs",
        )
    return Resumption(earlier, max(runs // before, 1), frozenset(fresh))


def require_whole_counts(model: ModelSpec, resume: Resumption) -> None:
    """For a stochastic method. The ODE leaves fractions."""
    for name in (name for name in model.compartments if name not in resume.fresh):
        if count_problem(resume.checkpoint.state[name], whole=True):
            raise OptionError(
                f"{name} is no count in the runs to resume, and stochastic methods need whole"
                " numbers: go on with the method ode, or give the rounded counts in init",
                "resume",
            )


def resumed_sweep(
    earlier: Checkpoint, given: Mapping[str, Any], sweep: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Each new set with each earlier one, which varies fastest. What is `given` holds in all."""
    new = max(map(len, sweep.values()), default=1)
    columns = {
        name: np.tile(np.full(earlier.sets, given[name]) if name in given else column, new)
        for name, column in earlier.sweep.items()
    }
    return columns | {name: np.repeat(column, earlier.sets) for name, column in sweep.items()}
