"""Dates in a caller's options, as the model's times."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from scm_dsl._base.errors import OptionError
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._model.network import Network
from scm_dsl._runtime.settings.dates import days_from

_ANY_DAY = date(2000, 1, 1)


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
    try:
        days = float(days_from((calendar or _ANY_DAY).isoformat(), value, option))
    except OptionError:
        return value
    if np.isnan(days):  # a missing date
        return days
    if calendar is None:
        day = str(value).strip()[: len("2020-03-01")]
        raise OptionError(
            f"{option} has the date {day}, but the model has no calendar: add a line like"
            f" `calendar {day}`, with the date of t = 0",
            option,
        )
    return days
