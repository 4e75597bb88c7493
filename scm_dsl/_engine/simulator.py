"""A generated module, with its errors turned into the package's."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from scm_dsl._core.errors import InputError, SimulationError
from scm_dsl._core.network import Network
from scm_dsl._engine import cache
from scm_dsl._runtime import grids, records

if TYPE_CHECKING:
    from scm_dsl._runtime.results import EventLog, Paths


@contextmanager
def our_errors(module: ModuleType = records) -> Iterator[None]:
    """Each module has its own copy of the error classes, since it must stand alone.

    The default is for the runtime's own functions, used outside a generated module.
    """
    try:
        yield
    except module.OptionError as error:
        raise InputError(str(error)) from None
    except module.SimulationError as error:
        raise SimulationError(str(error)) from None


def output_times(start: float, stop: float, step: float) -> grids.Floats:
    with our_errors():
        return grids.output_times(start, stop, step)


class Simulator:
    """The options of each method are described in `scm_dsl/_runtime/entry.py`."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    @classmethod
    def of(cls, network: Network) -> "Simulator":
        return cls(cache.module_for(network))

    @classmethod
    def from_source(cls, source: str) -> "Simulator":
        return cls(cache.module_from(source))

    @property
    def source(self) -> str:
        held: str | None = getattr(self.module, "__source__", None)
        return held or Path(inspect.getfile(self.module)).read_text(encoding="utf-8")

    def simulate(self, **options: Any) -> "Paths":
        with our_errors(self.module):
            paths: Paths = self.module.simulate(**options)
        return paths

    def event_log(self, **options: Any) -> "EventLog":
        with our_errors(self.module):
            log: EventLog = self.module.event_log(**options)
        return log

    def restart(self, **options: Any) -> Any:
        with our_errors(self.module):
            return self.module._restart(**options)

    def resolve(self, **options: Any) -> tuple[grids.Floats, dict[str, float]]:
        with our_errors(self.module):
            times, values = self.module._resolve(**options)
        return times, values
