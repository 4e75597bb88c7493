"""The methods of simulation.

Each is one file here: `tau.py` defines the record `TAU`.
This file imports none of them until it is asked for one, so listing the names needs no NumPy.
"""

import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

_LISTED_FIRST = ("gillespie", "binomial", "tau", "ode")


class _Unnamed(str):
    """The method of a caller who names none. Resumed runs then keep the one that they had."""

    __slots__ = ()


DEFAULT_METHOD: str = _Unnamed(_LISTED_FIRST[0])
LOGGING_METHOD = _LISTED_FIRST[0]  # makes event logs, whatever made the runs that they resume


@dataclass(frozen=True, kw_only=True)
class Method:
    """How a method runs, and what may be asked about it. Nothing compares its name."""

    name: str
    # Stochastic: `(model, runs) -> Stepper`. If not: `(model, spec, runs) -> Solved` for each run.
    prepare: Callable[..., Any]
    title: str  # for a sentence: "the chain binomial"
    dt: Literal["needs", "allows", "refuses"] = "refuses"
    tolerances: tuple[str, ...] = ()  # which of `rtol` and `atol` it takes, when it has no `dt`
    stochastic: bool = True  # paths are random, with whole counts; if not, only their starts may be
    exact: bool = False  # it samples the model's continuous-time Markov chain, firing by firing
    discrete_time: bool = False  # it samples a Markov chain in steps of `dt`
    defined_law: bool = True  # all right implementations agree in law, as leaps do not
    # A path is the same whatever the output times, unless it has no `dt` and `leaps_to_outputs`.
    independent_of_times: bool = True
    leaps_to_outputs: bool = False  # with no `dt`, a step ends at each output time
    event_log: bool = False

    def __reduce__(self) -> tuple[Callable[[str], "Method"], tuple[str]]:
        return method_named, (self.name,)


def _names() -> tuple[str, ...]:
    files = os.listdir(os.path.dirname(__file__))  # noqa: PTH120, PTH208 - pathlib loads slowly
    found = sorted(file[:-3] for file in files if file.endswith(".py") and file[0].isalpha())
    return tuple(dict.fromkeys([*_LISTED_FIRST, *found]))


METHOD_NAMES = _names()


@cache
def method_named(name: str) -> Method:
    """`name` is one of `METHOD_NAMES`."""
    method: Method = getattr(importlib.import_module(f"{__name__}.{name}"), name.upper())
    return method
