"""Optional libraries, imported when a feature needs them."""

import importlib
from typing import Any, Literal

from scm_dsl._base.errors import InputError


def require(
    module: str, *, extra: Literal["plot", "data", "sbml", "dask", "fit"], purpose: str
) -> Any:
    """Import `module`, or say in one line which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed: "
            f'install scm-dsl with its "{extra}" extra (in a clone, pip install ".[{extra}]")'
        ) from error
