"""Dates in a caller's options, as the model's times."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError, OptionError
from scm_dsl._io.tables import date_in, days_since
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._model.network import Network


def without_dates(network: FlatNetwork | Network, value: Any, option: str) -> Any:
    """The value with each date in it replaced by its time. The rest is left for later checks."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str | date | np.datetime64):
        return _time_of(network.calendar, value, option)
    if isinstance(value, Mapping):
        return {key: without_dates(network, each, option) for key, each in value.items()}
    value = list(value) if isinstance(value, Iterator) else value
    kind = "O"
    with suppress(ValueError, TypeError):  # lists of unequal lengths
        kind = np.asarray(value).dtype.kind
    if kind not in "MOU":
        return value
    if hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1 and option == "params":
        return without_dates(network, dict(value.items()), option)  # it keeps its labels
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return [without_dates(network, each, option) for each in value]
    return value


def one_time(network: FlatNetwork, value: Any, option: str) -> float:
    if not isinstance(time := without_dates(network, value, option), int | float):
        raise OptionError(
            f"{option} must be a number or a date like 2020-03-23, not {value!r:.60}", option
        )
    return time


def _time_of(calendar: date | None, value: str | date | np.datetime64, option: str) -> Any:
    text = str(value.astype("M8[us]") if isinstance(value, np.datetime64) else value)
    try:
        moment = date_in(text)
    except InputError as error:
        raise OptionError(f"{option}: {': '.join(error.args)}", option) from None
    if moment is None:
        return value if isinstance(value, str) else np.nan  # a missing date
    if calendar is None:
        raise OptionError(
            f"{option} has the date {moment.date()}, but the model has no calendar: add a line like"
            f" `calendar {moment.date()}`, with the date of t = 0",
            option,
        )
    return days_since(calendar, moment)
