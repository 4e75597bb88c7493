"""R's wide form, which has a column for each quantity and run: `time, S.1, I.1, S.2, I.2, ...`."""

from collections import defaultdict

import numpy as np

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.tables import Table
from scm_dsl._io.trajectories.assembly import Samples
from scm_dsl._io.trajectories.headings import Headings
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._io.trajectories.renaming import NUMBERED

_FIRST = -1  # R and pandas leave the first of some equal headings bare, and number the others


def side_by_side(reading: Reading, table: Table, time: int) -> Samples | None:
    """The runs end to end, if the table is in this form. It has no column for the run."""
    runs = _columns_by_run(reading, table)
    if len(runs) < 2:
        return None
    labels = [str(max(run, 0)) for run in runs]
    names = list(dict.fromkeys(name for columns in runs.values() for name in columns))
    for label, columns in zip(labels, runs.values(), strict=True):
        if lacking := [name for name in names if name not in columns]:
            raise InputError(
                f"{reading.where} has a column for each run, as in S.1 and S.2, but run {label} has"
                f" none for {listed(lacking)}"
            )
    position = {name: at for at, name in enumerate(table.names)}
    clock = parts[1] if (parts := NUMBERED.fullmatch(table.names[time])) else table.names[time]
    clocks = [position.get(f"{clock}.{run}", position.get(f"{clock}_{run}", time)) for run in runs]
    times = {at: table.times(at, reading.network.calendar) for at in set(clocks)}
    length = len(times[clocks[0]])
    reading.notes.append(f"the numbered columns were read as {len(runs):,} runs, side by side")
    return Samples(
        np.repeat(np.arange(len(runs)), length),
        labels,
        np.concatenate([times[at] for at in clocks]),
        {x: np.concatenate([table.numbers(each[x]) for each in runs.values()]) for x in names},
        lambda row: f"{table.place(row % length)}, run {labels[row // length]}",
        (),
    )


def _columns_by_run(reading: Reading, table: Table) -> dict[int, dict[str, int]]:
    """The model's own names come first: with strata 1 and 2, `S.1` is `S[1]`."""
    headings = Headings(reading.quietly(), table.names)
    first = headings.compartments()
    first |= headings.series(first)
    numbered: dict[int, dict[int, str]] = defaultdict(dict)
    for at, name in headings.unused.items():
        if parts := NUMBERED.fullmatch(name):
            numbered[int(parts[2])][at] = parts[1]
    runs = {_FIRST: first}
    for run, columns in sorted(numbered.items()):
        own, places = Headings(reading.quietly(), [*columns.values()]), list(columns)
        found = own.compartments()
        runs[run] = {name: places[at] for name, at in (found | own.series(found)).items()}
    return {run: columns for run, columns in runs.items() if columns}
