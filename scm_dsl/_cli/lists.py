"""Lists and ranges of numbers, as they are typed on a command line."""

import re
from collections.abc import Sequence
from contextlib import suppress

from scm_dsl._base.errors import InputError
from scm_dsl._cli.options import by_name
from scm_dsl._ensemble.dates import without_dates
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import output_times

_RANGE = re.compile(r"(\S+)\s+to\s+(\S+)\s+step\s+(\S+)")
_NOT_A_LIST = re.compile(r"\b\d+,0\d+")  # nobody means 1 and 0 by 1,000


def read_grid(network: FlatNetwork, settings: Sequence[str]) -> dict[str, list[float]]:
    texts = by_name("--grid", "VALUES", settings)
    return {name: _values(network, f"--grid {name}", text) for name, text in texts.items()}


def _values(network: FlatNetwork, option: str, text: str) -> list[float]:
    limits = _RANGE.fullmatch(text)
    parts = without_dates(network, list(limits.groups()) if limits else text.split(","), option)
    text = ",".join(map(str, parts))
    if not limits:
        return read_numbers(option, text, ', or as "0.2 to 0.5 step 0.1"')
    numbers = read_numbers(option, text)
    with suppress(InputError):
        if len(numbers) == 3:
            values: list[float] = output_times(*numbers).tolist()
            return values
    raise InputError(
        f"{option}: a range goes up from one number to another, in steps that are positive and"
        " not too many"
    )


def read_numbers(option: str, text: str, or_else: str = "") -> list[float]:
    if found := _NOT_A_LIST.search(text):
        raise InputError(f"{option}: {found[0]} has a decimal comma or a thousands mark")
    try:
        return [float(part) for part in text.replace("−", "-").strip("[]").split(",")]
    except ValueError:
        raise InputError(f"{option}: write numbers as 0.2,0.3,0.5{or_else}, not {text!r}") from None
