"""Dates in a caller's options, as the model's times."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError, OptionError
from scm_dsl._expr.nodes import TIME, Call, Expr, Symbol, walk
from scm_dsl._expr.operators import COMPARISONS, TABLES
from scm_dsl._io.tables import date_in, days_since, disguised_days
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._model.network import Network

_EIGHT_DIGITS = re.compile(r"\d{8}(\.0)?")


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


def as_times(network: FlatNetwork, value: Any, option: str) -> Any:
    """For an option that can only be times. There 20200323 is a date too, and not 55,000 years."""
    value = without_dates(network, value, option)
    with suppress(ValueError, TypeError):  # later checks say what is wrong with it
        if network.calendar and _EIGHT_DIGITS.fullmatch(str(np.ravel(value)[:1].item())):
            days = disguised_days(np.ravel(value).astype(float).tolist(), network.calendar)
            return np.reshape(days, np.shape(value)).tolist() if days else value
    return value


def time_parameters(network: FlatNetwork) -> set[str]:
    """Those that are a term of an event's time, of a table's, or of what `t` is compared with."""
    lets = [each.value for each in network.lets]
    pending = [each.condition for each in network.events if each.timed]
    pending += [e.repeat.until for e in network.events if e.repeat and e.repeat.until is not None]
    tests = [each.condition for each in network.events if not each.timed]
    for node in walk(*lets, *tests, *(each.rate for each in network.reactions)):
        if isinstance(node, Call) and node.op in TABLES:
            pending += node.args[1::2]
        elif isinstance(node, Call) and node.op in COMPARISONS and TIME.name in _terms(*node.args):
            pending += node.args
    definitions = {each.name: each.value for each in (*network.parameters, *network.lets)}
    found: set[str] = set()
    while new := _terms(*pending) - found:
        found |= new
        pending = [definitions[name] for name in new if name in definitions]
    return found & {each.name for each in network.parameters}


def _terms(*sums: Expr) -> set[str]:
    """The names that are added or subtracted as they stand."""
    signed = (each for each in sums if isinstance(each, Call) and each.op in ("+", "neg"))
    names = {each.name for each in sums if isinstance(each, Symbol)}
    return names.union(*(_terms(*each.args) for each in signed))


def one_time(network: FlatNetwork, value: Any, option: str) -> float:
    if not isinstance(time := as_times(network, value, option), int | float):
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
