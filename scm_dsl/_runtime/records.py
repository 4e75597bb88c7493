"""The records that describe a model, and the errors that a simulator raises."""

from collections.abc import Callable
from typing import Any, NamedTuple

Formula = float | Callable[[Any], Any]
"""A number, or a NumPy function of `v`, which maps the model's names to their values."""


class Reaction(NamedTuple):
    name: str
    line: int
    equation: str
    needs: dict[str, int]
    changes: dict[str, int]
    unbraked: tuple[str, ...] = ()
    """Reactants that can run out while the rate stays above zero."""
    net: bool = False
    """Whether the rate is a difference of two directions, which only the ODE can follow."""


class Event(NamedTuple):
    line: int
    assignments: dict[str, Formula]
    at: Formula | None = None
    when: Callable[[Any], Any] | None = None


class OptionError(ValueError):
    """An option that cannot be used."""


class SimulationError(RuntimeError):
    """A run that had to stop: a bad rate, a count that overflowed, or too many events."""
