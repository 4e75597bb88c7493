"""What a check is. Each file here defines one, as `CHECK`, and is found by its place."""

import importlib
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache

from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.finding import Finding, Omission

Needs = Mapping[str, Callable[[Case], object]]
"""Phrases that follow "it needs", each with its test."""

STOCHASTIC: Needs = {"a stochastic method": lambda case: case.method.stochastic}
EXACT_METHOD: Needs = {"an exact method": lambda case: case.method.exact}
ONE_GRID: Needs = {"runs that share their times and their end": lambda case: case.grid}
NOTHING_HIDDEN: Needs = {
    "rows that show each parameter that is drawn, and when each event sets one": lambda case: (
        not case.is_hidden
    )
}
MAIN_WEIGHT = 12.0  # power: the decisive check gets about three quarters of alpha
LINE_WEIGHT = 3.0  # power: that of a check which is the main test of some lines of the model
_FEWEST_RUNS = 30  # power: with fewer, a comparison of whole runs can hardly fail


@dataclass(frozen=True)
class Check:
    name: str
    run: Callable[[Case, float], Iterable[Finding | Omission]]
    """From a case and the check's level."""
    needs: Needs = field(default_factory=dict)
    """Of the model, the method and the sampling, never of what the runs did."""
    weight: float = 1.0
    """Its share of `alpha`, against the others that apply. Zero if it involves no chance."""
    decisive: bool = False
    """Whether it sees every rate and the passing of time. A report passes only on such a check."""
    gate: bool = False
    """Whether it goes first, and the others make sense only if it passes."""
    overrules: bool = False
    """Whether its failure would make the others fail too, so that it is the diagnosis."""
    names_a_line: bool = False
    """Whether its failure points at a line of the model, and so is always worth saying."""
    concerns: Callable[[Case], object] = lambda _: True
    """Whether the model has what it looks at. If not, leaving it out leaves nothing untested."""

    def obstacle(self, case: Case) -> str:
        """Why it does not apply, or nothing."""
        return next((f"it needs {what}" for what, met in self.needs.items() if not met(case)), "")


def too_few_runs(case: Case) -> str:
    """The doubt about a comparison of whole runs, if there is one."""
    runs = case.paths.runs
    return f"it needs at least {_FEWEST_RUNS} runs, and has {runs}" * (runs < _FEWEST_RUNS)


@cache
def all_checks() -> tuple[Check, ...]:
    modules = (f"{__name__}.{each.name}" for each in pkgutil.iter_modules(__path__))
    found: list[Check] = [importlib.import_module(name).CHECK for name in modules]
    return tuple(sorted(found, key=lambda each: (not each.gate, not each.decisive, -each.weight)))
