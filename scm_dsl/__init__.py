"""A compiler from reactions to fast stochastic simulators, and to the tests that check them.

The names listed here and `scm_dsl.testing` are the public interface. All else is private.
"""

import importlib as _importlib
import typing as _typing

from scm_dsl._base.errors import Error, InputError, SimulationError
from scm_dsl._base.version import VERSION as _VERSION

if _typing.TYPE_CHECKING:
    from scm_dsl._api.derivation import Derivation
    from scm_dsl._api.event_log import EventLog
    from scm_dsl._api.filtering import FilterRun
    from scm_dsl._api.fit import Fit
    from scm_dsl._api.model import Model, load, parse
    from scm_dsl._api.result import Result
    from scm_dsl._api.summary import Summary
    from scm_dsl._api.verify import Report, verify
    from scm_dsl._language import ModelError, ModelWarning

__version__ = _VERSION
__all__ = [
    "Derivation",
    "Error",
    "EventLog",
    "FilterRun",
    "Fit",
    "InputError",
    "Model",
    "ModelError",
    "ModelWarning",
    "Report",
    "Result",
    "SimulationError",
    "Summary",
    "load",
    "parse",
    "verify",
]

# Each name is imported on first use, so that `--help` does not wait for NumPy.
_HOMES = {
    "Derivation": "_api.derivation",
    "EventLog": "_api.event_log",
    "FilterRun": "_api.filtering",
    "Fit": "_api.fit",
    "Model": "_api.model",
    "ModelError": "_language",
    "ModelWarning": "_language",
    "Report": "_api.verify",
    "Result": "_api.result",
    "Summary": "_api.summary",
    "load": "_api.model",
    "parse": "_api.model",
    "verify": "_api.verify",
}


def __dir__() -> list[str]:
    return list(__all__)


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'scm_dsl' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"scm_dsl.{_HOMES[name]}"), name)
