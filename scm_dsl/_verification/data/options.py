"""The options that say what the data means: `columns`, `scale`, `from_data` and the like."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import count_text, joined, suggestion
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._io.trajectories.quantities import quantities_of
from scm_dsl._model.flat import FlatNetwork, stem
from scm_dsl._verification.data.precision import rounding

EVERY_START = "init"
"""In `from_data`, each initial count that the data shows."""
_WHOLE = 1e-6  # rounding: a scaled value this near a whole number has lost nothing


@dataclass(frozen=True, eq=False)
class Record:
    """The data as it was read, with all its columns, and what the user says that it means."""

    paths: Observed
    scale: float = 1.0
    mean_of: int = 1
    order: int | None = None
    by_run: Mapping[str, Floats] = field(default_factory=dict)
    """The parameters and initial counts that are taken from the data."""
    is_retry: bool = False
    """Whether only a verdict is wanted, and no estimates."""

    @property
    def is_partial(self) -> bool:
        """Whether the rows are less than the states of runs from the model's own values."""
        return bool(self.paths.missing or self.by_run or self.mean_of > 1)


def meanings(columns: Any) -> dict[str, str]:
    """`columns` as text for text. A list gives the meanings of columns 0, 1, 2, ..."""
    if columns is None:
        return {}
    if isinstance(columns, list | tuple):
        columns = dict(enumerate(columns))
    if not (isinstance(columns, Mapping) and all(isinstance(x, str) for x in columns.values())):
        raise InputError(
            "columns must map the source's names to the model's, as in {'Infected': 'I'}, or list"
            f" the model's names in order, not {columns!r:.60}"
        )
    return {str(name).strip(): meaning.replace(" ", "") for name, meaning in columns.items()}


def taken_from_data(network: FlatNetwork, from_data: Any, fixed: Iterable[str]) -> tuple[str, ...]:
    """The elements that `from_data` names. `fixed` are those that the user has set."""
    given = [from_data] if isinstance(from_data, str) else from_data or []
    if not (isinstance(given, Iterable) and all(isinstance(each, str) for each in given)):
        raise InputError(f"from_data must list names, as in ['init', 'beta'], not {given!r:.60}")
    known = [*network.compartment_names, *(each.name for each in network.parameters)]
    fixed, taken = set(fixed), []
    for name in (each.replace(" ", "") for each in given):
        found = [each for each in known if name in (each, stem(each))]
        if both := [each for each in found if each in fixed]:
            raise InputError(f"{both[0]} is in from_data, so it cannot be set as well")
        if not found and name == EVERY_START:
            found = [each for each in network.compartment_names if each not in fixed]
        elif not found:
            hint = suggestion(name, [EVERY_START, *known])
            raise InputError(f"from_data takes init, compartments and parameters, not {name}{hint}")
        taken += found
    return tuple(dict.fromkeys(taken))


def values_by_run(
    network: FlatNetwork, paths: Observed, names: tuple[str, ...], *, stochastic: bool
) -> tuple[dict[str, Floats], list[str]]:
    """What each run starts with, for the names that are taken from the data; and notes."""
    counts = dict(zip(network.compartment_names, paths.states.T, strict=True))
    columns = {name: each for name, each in counts.items() if name not in paths.missing}
    columns |= paths.series
    starts, firsts = [name for name in names if name in counts], paths.offsets[:-1]
    absent = [name for name in names if name not in columns]
    if lacking := [x for x in absent if x not in starts or set(starts) <= set(absent)]:
        raise InputError(f"from_data needs {joined(lacking)}, and the data has no such column")
    if starts and (late := paths.times[firsts] != network.time.start).any():
        raise InputError(
            f"from_data needs each run's row at t = {network.time.start:g}, but the first is in"
            f" {paths.place(int(firsts[late][0]))}"
        )
    found = {name: columns[name][firsts] for name in names if name in columns}
    for name, values in found.items():
        if not (is_usable := np.isfinite(values)).all():
            raise InputError(f"{name} has no value in {paths.place(int(firsts[~is_usable][0]))}")
        if name in starts and (bad := (values < 0) | (stochastic & (values % 1 > 0))).any():
            raise InputError(
                f"{name} is {count_text(values[bad][0])} in {paths.place(int(firsts[bad][0]))},"
                " which is no count to start from. For proportions, add --scale (scale=)"
            )
        is_constant = name not in starts and name not in network.assigned
        if is_constant and (moves := columns[name] != values[paths.run_of]).any():
            raise InputError(
                f"{name} changes in {paths.place(int(moves.argmax()))}, and from_data needs one"
                " value for each run"
            )
    notes = [f"{joined([*found])} came from the data, run by run"] * bool(found)
    notes += [f"the data does not show {joined(absent)}, so each starts as the model says"] * bool(
        absent
    )
    return found, notes


def with_whole_counts(network: FlatNetwork, paths: Observed, scale: float) -> Observed:
    """Undo the rounding of proportions, which is refused if it has lost individuals."""
    quantities, names = quantities_of(network), network.compartment_names
    is_given = np.array([name not in (*paths.filled, *paths.missing) for name in names])
    counted = [x for x in paths.series if x in quantities and quantities[x].counts_individuals]
    given = np.column_stack([paths.states[:, is_given], *(paths.series[x] for x in counted)])
    values = given[np.isfinite(given)]
    errors, units = np.abs(values - values.round()), rounding(values / scale) * scale
    if (errors > units / 2 + _WHOLE).any():
        return paths  # they are true fractions
    # A count that is found by subtraction has the errors of all the others.
    share = is_given.sum() if paths.filled and errors.max(initial=0) > _WHOLE else 1
    if len(np.unique(values)) > len(names) and (units * share > 1 + _WHOLE).any():
        raise InputError(
            f"the proportions have too few digits to give whole counts out of {scale:g}: write"
            " them in full"
        )
    series = {name: each.round() for name, each in paths.series.items() if name in counted}
    return replace(paths, states=paths.states.round() + 0.0, series={**paths.series, **series})
