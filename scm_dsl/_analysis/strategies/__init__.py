"""Ways to find invariants. To add one, put a module here that defines `STRATEGY`.

A strategy only proposes. What it yields is tidied, proved and tested for independence elsewhere,
and the work that it does through the `System` is counted and cut short at the bound.
"""

import importlib
import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from scm_dsl._analysis.algebra.writer import Combination
from scm_dsl._analysis.records import Step
from scm_dsl._analysis.system import System


@dataclass(frozen=True)
class Candidate:
    terms: Combination
    """Functions of the state, with constant coefficients."""
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True)
class Strategy:
    name: str
    place: int
    """Strategies run in this order, and an invariant found twice is credited to the first."""
    search: Callable[[System], Iterator[Candidate]]


def strategies() -> list[Strategy]:
    modules = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    found = [importlib.import_module(module).STRATEGY for module in modules]
    return sorted(found, key=lambda strategy: (strategy.place, strategy.name))
