"""One reading of a source: what it is read against, and what is noted on the way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isclose

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.array_types import Floats
from scm_dsl._io.trajectories.observed import MADE_WITH, Request
from scm_dsl._io.trajectories.quantities import Observable
from scm_dsl._model.flat import FlatNetwork, stem

_SAME_VALUE = 1e-5  # relative; a file may hold a parameter to only six digits


@dataclass
class Reading:
    network: FlatNetwork
    request: Request
    quantities: Mapping[str, Observable]
    times: Floats
    """For a source that has none of its own."""
    events: bool
    """Whether the rows are every event. The user may say so, or the source."""
    called: bool
    """Whether a simulator has just returned it. A NaN is then a finding, and never padding."""
    where: str
    """The source, as a message names it."""
    notes: list[str] = field(default_factory=list)
    met: set[str] = field(default_factory=set)
    """The names that have been looked up in `columns`."""

    @property
    def values(self) -> Mapping[str, float]:
        """The parameters and initial counts that the source will be judged against."""
        return self.request.values

    @property
    def columns(self) -> Mapping[str, str]:
        return self.request.columns

    @property
    def fixed(self) -> set[str]:
        """The parameters that must have one value throughout the data."""
        names = {parameter.name for parameter in self.network.parameters}
        return names - self.network.assigned - set(self.request.parameters)

    def quietly(self) -> "Reading":
        """For a trial, whose notes are dropped."""
        return replace(self, notes=[])

    def of_run(self, run: int, length: int | None) -> "Reading":
        """For one of a sequence of runs, which may stop before the last time."""
        return replace(self, times=self.times[:length], where=f"{self.where}, run {run}", notes=[])

    def differences(self, stated: Mapping[str, float]) -> list[str]:
        """A note if the data gives other values than it is judged against."""
        others = [
            f"{name} = {value:g} (not {self.values[name]:g})"
            for name, value in stated.items()
            if name in self.values and not isclose(value, self.values[name], rel_tol=_SAME_VALUE)
        ]
        advice = "to judge it against those, give them with --set (params=, init=)"
        return [f"{MADE_WITH} {listed(others, 4)}: {advice}"] if others else []

    def refuse_sweep(self, name: str, size: int) -> None:
        """Runs with different parameters would fail against any one model."""
        if size > 1:
            option = "init" if name.endswith("(0)") else stem(name)
            option = option if option == "init" or name in self.values else "NAME"
            raise InputError(
                f"{self.where} is a sweep, with {size:,} values of {name}: add --from-data {option}"
                " (from_data=) to judge each run by its own values, or verify one parameter set at"
                " a time, and give its values with --set (params=)"
            )

    def summary_error(self) -> InputError:
        return InputError(
            f"{self.where} holds a summary, and verification needs the runs. To judge a table of"
            " means alone, say what they are with --column 'mean(I)=I' and --mean-of (columns=,"
            " mean_of=)"
        )
