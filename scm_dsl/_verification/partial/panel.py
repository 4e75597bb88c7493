"""The data's columns on one grid of times, under each convention that they may follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from scm_dsl._base.wording import joined
from scm_dsl._expr.nodes import names_in
from scm_dsl._io.trajectories.observed import Floats, Ints, Mask, Observed
from scm_dsl._io.trajectories.quantities import Observable, quantities_of
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._verification.data.alignment import on_steps
from scm_dsl._verification.data.case import SAME_TIME, Case
from scm_dsl._verification.data.precision import rounding

_FIGURES = 1e-5  # rounding: a fraction is compared to six figures, which any file or float keeps
_OWN_TIMES = 0.9  # validity: the share of a log's rows that have a time of their own
_LOG_TIMES = 101  # power: the grid on which logs are compared
_TO_ONE_END = "give every run a row at each output time, up to an end that is fixed beforehand"


@dataclass(frozen=True, eq=False)
class Panel:
    quantities: dict[str, Observable]
    """By column."""
    times: Floats
    given: Floats
    """`(runs, times, columns)`, with NaN where all runs lack a value."""
    stoppers: Mask
    """By column: a run is held from the first row in which all of these are 0."""
    notes: tuple[str, ...] = ()
    caveat: str = ""
    """What may make a right simulator's data fail."""

    @property
    def names(self) -> list[str]:
        return list(self.quantities)

    @cached_property
    def seen(self) -> Mask:
        """`(times, columns)`."""
        return np.asarray(~np.isnan(self.given[0]))

    @property
    def names_seen(self) -> list[str]:
        return list(compress(self.names, map(any, self.seen.T)))

    @cached_property
    def values(self) -> Floats:
        return self.alike(self.given)

    @cached_property
    def first_with(self) -> dict[bytes, int]:
        """For each distinct path, the first run that has it."""
        return {path.tobytes(): run for run, path in reversed([*enumerate(self.values + 0.0)])}

    def only(self, columns: Mask) -> "Panel":
        quantities = dict(compress(self.quantities.items(), columns))
        given, stoppers = self.given[..., columns], self.stoppers[columns]
        return replace(self, quantities=quantities, given=given, stoppers=stoppers)

    def alike(self, runs: Floats) -> Floats:
        """Any runs, observed as the data was: held, rounded, and with 0 for what is not seen."""
        runs = np.where(self.seen, runs, 0.0)
        if self.stoppers.any():
            is_over = np.maximum.accumulate(~runs[..., self.stoppers].any(axis=-1), axis=1)
            lengths = (~is_over).sum(axis=1).clip(None, len(self.times) - 1)
            rows = np.minimum(np.arange(len(self.times)), lengths[:, None])
            runs = np.take_along_axis(runs, rows[..., None], axis=1) * self.seen
        for column in self._digits:
            units = self._units(column, runs[..., column])
            runs[..., column] = (runs[..., column] / units).round() * units
        return runs

    def has_ties(self, runs: Floats) -> bool:
        """Whether some of these values lie half way, where programs round in different ways."""
        shares = (runs[..., at] / self._units(at, runs[..., at]) % 1 for at in self._coarse)
        return any((np.abs(each - 0.5) < SAME_TIME).any() for each in shares)

    @cached_property
    def _digits(self) -> dict[int, tuple[float, float]]:
        """For each column that may be rounded, its last place: in decimals, and in figures."""
        found = {}
        for column, quantity in enumerate(self.quantities.values()):
            values = self.given[:, self.seen[:, column], column]
            if quantity.counts_individuals and (values == values.round()).all():
                continue
            units = rounding(values := np.append(values[values != 0], [1.0] * (not values.any())))
            is_fixed = units.min() == units.max() and len(np.unique(_magnitude(values))) > 1
            relative = 0.0 if is_fixed else float((units / _magnitude(values)).min())
            found[column] = float(units.min()) * is_fixed, max(relative, _FIGURES)
        return found

    @property
    def _coarse(self) -> list[int]:
        return [at for at, (fixed, share) in self._digits.items() if fixed or share > _FIGURES]

    def _units(self, column: int, values: Floats) -> Floats:
        fixed, relative = self._digits[column]
        return np.maximum(fixed, relative * _magnitude(values))


def _magnitude(values: Floats) -> Floats:
    return np.asarray(10.0 ** np.floor(np.log10(np.abs(values).clip(1e-200))))


def columns_of(case: Case) -> dict[str, tuple[Observable, Floats]]:
    """What the data gives, by row. A count that a law gave adds nothing."""
    assert case.record is not None
    paths, known = case.record.paths, quantities_of(case.network)
    counts = zip(case.network.compartment_names, paths.states.T, strict=True)
    given = {name: x for name, x in counts if name not in {*paths.missing, *paths.filled}}
    return {
        name: (known[name], x) for name, x in (given | {**paths.series}).items() if name in known
    }


def panels(case: Case) -> list[Panel] | str:
    """Each way to read the columns, the likeliest first; or why they cannot be compared."""
    assert case.record is not None
    paths, columns = case.record.paths, columns_of(case)
    quantities = {name: quantity for name, (quantity, _) in columns.items()}
    table = np.column_stack([values for _, values in columns.values()])
    if case.method.stochastic and case.record.mean_of == 1:  # any true fraction has failed
        is_count = [each.counts_individuals for each in quantities.values()]
        table = np.where(is_count, table.round(), table)
    by_interval = np.array([_is_by_interval(case.network, each) for each in quantities.values()])
    if case.method.discrete_time and case.dt:
        paths = replace(paths, times=on_steps(paths, case.network.time.start, case.dt))
    stoppers, caveat = _endings(paths, table, by_interval)
    if _is_log(case, paths):
        if by_interval.any():
            return "an incidence needs intervals, and the rows are events: give cumulative counts"
        times, rows = _sampled(case, paths, table[paths.last][:, stoppers])
        caveat, notes = "", [f"the rows were taken as events, and read at {len(times)} times"]
    elif (grid := _shared(paths)) is None:
        return f"whole runs must be compared, and the runs' times differ: {_TO_ONE_END}"
    else:
        (times, rows), notes = grid, []
    given = table[rows]
    given[(paths.times[rows] < times - SAME_TIME * np.abs(times))[..., None] & by_interval] = 0
    if not (times > case.network.time.start).any():
        return "the data holds only the start, so there is nothing to judge"
    if why := _gap(paths, rows, given, list(quantities)):
        return why
    panel = Panel(quantities, times, given, stoppers, tuple(notes), caveat)
    return _conventions(case, _without_seeds(case, panel), by_interval)


def _is_by_interval(network: FlatNetwork, quantity: Observable) -> bool:
    if quantity.kind != "observation":
        return quantity.kind == "incidence"
    laws = (each.value for each in network.observations if each.name in quantity.terms)
    return any(name.startswith("incidence(") for name in names_in(*laws))


def _is_log(case: Case, paths: Observed) -> bool:
    """Whether the runs have times of their own, and no row is more than one firing on."""
    if paths.events or paths.runs < 2 or not case.method.exact:
        return paths.events
    rows = paths.steps[~np.isin(paths.steps + 1, paths.last)]
    shown = ~np.isnan(paths.states[0])
    jumps = np.unique((paths.states[rows + 1] - paths.states[rows])[:, shown], axis=0)
    possible = {*map(tuple, case.kinetics.changes[:, shown]), (0.0,) * int(shown.sum())}
    is_own = len(np.unique(paths.times[rows + 1])) > _OWN_TIMES * len(rows)
    return bool(is_own and shown.any() and possible.issuperset(map(tuple, jumps)))


def _sampled(case: Case, paths: Observed, last_values: Floats) -> tuple[Floats, Ints]:
    """A grid up to the time at which all runs are known."""
    ends = paths.times[paths.last] if paths.ends is None else paths.ends
    is_over = ~last_values.any(axis=1) & bool(last_values.size)
    end = ends[~is_over].min() if not is_over.all() else case.network.time.stop
    first = max(paths.times[paths.offsets[:-1]].max(), case.network.time.start)
    times = np.unique(np.linspace(first, max(min(end, paths.times.max()), first), _LOG_TIMES))
    if paths.ends is None and len(times) > 1:
        times = times[:-1]  # a run's last event chose that time
    return times, paths.row_at(np.arange(paths.runs)[:, None], times)


def _shared(paths: Observed) -> tuple[Floats, Ints] | None:
    """The longest run's times, if the others' are the first of those, and each run's rows."""
    times = paths.times[paths.rows(int(np.diff(paths.offsets).argmax()))]
    position = np.arange(len(paths.times)) - paths.offsets[paths.run_of]
    if not np.allclose(paths.times, times[position], rtol=SAME_TIME, atol=0):
        return None
    return times, np.minimum(paths.offsets[:-1, None] + np.arange(len(times)), paths.last[:, None])


def _endings(paths: Observed, table: Floats, by_interval: Mask) -> tuple[Mask, str]:
    """The columns whose fall to 0 ends the runs that end early; or else a caveat."""
    ends = paths.times[paths.last]
    early = paths.last[ends < ends.max() - SAME_TIME * abs(ends.max())]
    can_stop = (table[paths.offsets[:-1]] > 0).any(axis=0) & ~by_interval & bool(len(early))
    # Of logs, those that did not stop end at their last event too.
    is_zero = (table[early] == 0).any(axis=0) if paths.events else (table[early] == 0).all(axis=0)
    if len(np.unique(ends)) > _OWN_TIMES * paths.runs:
        is_zero = (table[early] == 0).any(axis=0)
    stoppers = can_stop & is_zero & ~np.isnan(table).any(axis=0) & _stays_at_zero(paths, table)
    is_told = stoppers.any() and not table[early][:, stoppers].any()
    caveat = f"some runs end early, and their columns do not show why: {_TO_ONE_END}"
    return stoppers, caveat * bool(len(early) and not is_told)


def _stays_at_zero(paths: Observed, table: Floats) -> Mask:
    """By column, whether no run has a row after the one in which it reaches 0."""
    return np.asarray(~((table[paths.steps] == 0) & (table[paths.steps + 1] != 0)).any(axis=0))


def _gap(paths: Observed, rows: Ints, given: Floats, names: list[str]) -> str:
    is_missing = ~np.isfinite(given)
    if is_missing.all(axis=(0, 1)).all():
        return f"{joined(names)} has no values"
    odd = is_missing & ~np.isnan(given).all(axis=0)
    if not odd.any():
        return ""
    run, time, column = np.argwhere(odd)[0]
    return (
        f"{names[column]} has no finite value in {paths.place(int(rows[run, time]))}: give it at"
        " that time in every run, or in none"
    )


def _without_seeds(case: Case, panel: Panel) -> Panel:
    """A cumulative count may begin with those who were there at the start."""
    given, notes = panel.given.copy(), list(panel.notes)
    for column, (name, quantity) in enumerate(panel.quantities.items()):
        firsts = given[:, :1, column].copy()
        at_start = quantity.kind == "cumulative" and panel.times[0] == case.network.time.start
        if at_start and (firsts > 0).any():
            given[..., column] -= firsts
            notes.append(f"{name} is not 0 at the start, so it was counted from its first value")
    return replace(panel, given=given, notes=tuple(notes))


def _conventions(case: Case, panel: Panel, by_interval: Mask) -> list[Panel]:
    """An interval may go by its end, its start, or like a week, by the last day that it holds.

    The one that has no other end is dropped.
    """
    if not by_interval.any():
        return [panel]
    names = joined([name for name, is_so in zip(panel.names, by_interval, strict=True) if is_so])
    by_end, by_start = panel.given.copy(), panel.given.copy()
    by_start[:, 1:, by_interval] = panel.given[:, :-1, by_interval]
    by_end[:, 0, by_interval] = by_start[:, 0, by_interval] = np.nan
    notes = (
        f"read {names} as of the interval that ends at each time, without the first row",
        f"read {names} as of the interval that starts at each time, without the last row",
    )
    readings = [
        replace(panel, given=given, notes=(*panel.notes, note))
        for given, note in zip((by_end, by_start), notes, strict=True)
    ]
    firsts = panel.given[:, 0, by_interval]
    if np.isnan(firsts).all():
        return readings[:1]
    if panel.times[0] == case.network.time.start and np.ptp(firsts, axis=0).any():
        return readings[::-1]
    days, gaps = panel.times - case.network.time.start, np.unique(np.diff(panel.times))
    if not (len(gaps) and gaps[0] > 1 and days[0] % gaps[0]) or (days % 1).any():
        return readings
    note = f"read {names} as of the interval whose last day is each time, without the first row"
    by_last_day = replace(panel, times=panel.times + 1, given=by_end, notes=(*panel.notes, note))
    if (days[0] + 1) % gaps[0] == 0:
        return [by_last_day, *readings]
    return [*readings, *[by_last_day] * bool(case.network.calendar)]


def other_readings(readings: list[Panel]) -> tuple[str, ...]:
    """What follows "not tested:", where any one of these would have done."""
    phrase = "which interval each row stands for: a reading that fits is taken, as the note says"
    return (phrase,) * (len(readings) > 1)
