"""Loading a model, and what can be done with one."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from scm_dsl import _language
from scm_dsl._api.result import Result
from scm_dsl._core.network import Network
from scm_dsl._engine import Simulator


class Model:
    """A checked model. Get one from `load` or `parse`."""

    def __init__(self, _network: Network) -> None:
        self._network = _network

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator.of(self._network)

    def simulate(
        self,
        *,
        method: str = "gillespie",
        runs: int = 1,
        seed: int | None = None,
        times: Iterable[float] | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        threads: int | None = None,
        dt: float | None = None,
        count: Iterable[str] = (),
        max_events: int = 10**9,
    ) -> Result:
        """Simulate the model, and record its state at `times`."""
        paths = self._simulator.simulate(
            method=method,
            runs=runs,
            seed=seed,
            times=times,
            params=params,
            init=init,
            threads=threads,
            dt=dt,
            count=count,
            max_events=max_events,
        )
        return Result(self._network, paths)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a `.scm` file, or an SBML file named `.xml` or `.sbml`."""
    path = Path(path)
    if path.suffix.lower() in {".xml", ".sbml"}:
        from scm_dsl import _sbml

        return Model(_sbml.load(path))
    return Model(_language.load(path))


def parse(text: str) -> Model:
    """Read a model from its text. A `csv` path is relative to the working folder."""
    return Model(_language.parse(text))
