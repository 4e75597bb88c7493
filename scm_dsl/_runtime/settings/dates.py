"""Between dates and a model's time, which is in days from its calendar's date."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scm_dsl._base.errors import OptionError
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.spec import ModelSpec

_ISO = re.compile(r"\d{4}-\d\d-\d\d.*")
_DAY = np.timedelta64(1, "D")
_MILLISECONDS = 86_400_000  # in a day


def days_from(calendar: str, value: Any, option: str) -> Any:
    """The value with each date in it replaced by its time. Anything else is left as it is."""
    if isinstance(value, list | tuple):
        return [days_from(calendar, each, option) for each in value]
    if isinstance(value, str | date):
        moment = _moment(value, option)
        return (moment - datetime.fromisoformat(calendar)).total_seconds() * 1000 / _MILLISECONDS
    array = np.asarray(value)
    if array.dtype.kind in "Mm":
        return (array - np.datetime64(calendar) if array.dtype.kind == "M" else array) / _DAY
    if array.dtype.kind in "OU" and array.ndim:
        return days_from(calendar, array.tolist(), option)
    return value


def _moment(value: str | date, option: str) -> datetime:
    """The time as it is written, whatever its zone."""
    text = value.strip() if isinstance(value, str) else value.isoformat()
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text).replace(tzinfo=None)
    raise OptionError(f"{text!r:.60} is not a date: write one like 2020-03-23", option)


def time_text(model: ModelSpec, time: float) -> str:
    """For a message: with its date, if the model has a calendar that reaches so far."""
    if model.has.calendar:
        with suppress(OverflowError, ValueError):
            day = date.fromisoformat(model.calendar) + timedelta(days=time // 1)
            return f"{time:.15g} ({day})"
    return f"{time:.15g}"


def dates_of(calendar: str, times: Floats) -> NDArray[np.datetime64]:
    """In days if all the times are whole, and else to the millisecond."""
    whole = (times % 1 == 0).all()
    elapsed = times.astype("m8[D]") if whole else np.rint(times * _MILLISECONDS).astype("m8[ms]")
    dates: NDArray[np.datetime64] = np.datetime64(calendar) + elapsed
    return dates
