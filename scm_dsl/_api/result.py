"""What `Model.simulate` returns."""

from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from scm_dsl._core.network import Network

if TYPE_CHECKING:
    from scm_dsl._runtime.results import Paths


class Result:
    """Runs of a model on a grid of times."""

    def __init__(self, _network: Network, _paths: "Paths") -> None:
        self._network, self._paths = _network, _paths

    @property
    def times(self) -> NDArray[Any]:
        """(times,)"""
        return self._paths.times

    @property
    def states(self) -> NDArray[Any]:
        """(runs, times, compartments)"""
        return self._paths.states

    @property
    def compartments(self) -> tuple[str, ...]:
        return self._paths.compartments

    @property
    def seed(self) -> int:
        """The seed used, also when none was given."""
        return self._paths.seed

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A compartment or a let: (runs, times), and then the dimensions of an array."""
        return self._paths[name]

    def cumulative(self, reaction: str) -> NDArray[Any]:
        """Firings of a counted reaction since the model's start."""
        return self._paths.cumulative(reaction)

    def incidence(self, reaction: str) -> NDArray[Any]:
        """Firings since the output before. No interval ends at the first output, so that is 0."""
        return self._paths.incidence(reaction)
