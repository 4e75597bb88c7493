"""Loading a model, and what can be done with one."""

import os
from pathlib import Path

from scm_dsl import _language
from scm_dsl._core.network import Network


class Model:
    """A checked model. Get one from `load` or `parse`."""

    def __init__(self, _network: Network) -> None:
        self._network = _network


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
