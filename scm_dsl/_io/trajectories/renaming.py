"""`columns=`: what the user says that a source's names, or its unnamed columns, mean."""

import copy
import re
from collections.abc import Mapping, Sequence
from typing import Any

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed, suggestion
from scm_dsl._io.tables import Table
from scm_dsl._io.trajectories import headings as role
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._model.flat import stem

NUMBERED = re.compile(r"(.+)[._](\d{1,9})")
"""A column of one run, in R's wide form: `S.2`."""
_ROLES = (*role.TIME, *role.RUN, *role.COMPARTMENT, *role.VALUE, *role.SET, *role.REACTION)


def require_meanings(reading: Reading) -> None:
    network = reading.network
    known = [*reading.quantities, *(each.name for each in network.parameters)]
    known += [each.name for each in network.dimensions]
    allowed = {*known, *map(stem, known), *_ROLES}
    for name, meaning in reading.columns.items():
        if meaning not in allowed:
            hint = suggestion(meaning, ["time", "run", *(x for x in known if "[" not in x)])
            if f"incidence({meaning})" in allowed:
                hint = f": write incidence({meaning}) or cumulative({meaning})"
            raise InputError(
                f"columns says that {name} is {meaning}, which the model does not have{hint}"
            )


def require_all_found(reading: Reading) -> None:
    if absent := [name for name in reading.columns if name not in reading.met]:
        has = f": it has {listed(sorted(reading.met))}" if reading.met else ""
        raise InputError(f"columns names {listed(absent)}, which {reading.where} lacks{has}")


def renamed(reading: Reading, names: Sequence[str]) -> list[str]:
    """A name that the user has given to another column is blanked, and so ignored."""
    if not reading.columns:
        return list(names)
    said = [_meaning(reading, name) for name in names]
    taken = set(said)
    return [new or ("" if old in taken else old) for old, new in zip(names, said, strict=True)]


def _meaning(reading: Reading, name: str) -> str | None:
    reading.met.add(name)
    if name not in reading.columns and (numbered := NUMBERED.fullmatch(name)):
        reading.met.add(numbered[1])
        meaning = reading.columns.get(numbered[1])
        return meaning and f"{meaning}.{numbered[2]}"
    return reading.columns.get(name)


def renamed_table(reading: Reading, table: Table) -> Table:
    other = copy.copy(table)
    other.names = renamed(reading, table.names)
    return other


def renamed_mapping(reading: Reading, source: Mapping[Any, Any]) -> dict[str, Any]:
    names = renamed(reading, [*map(str, source)])
    if twice := [name for name in names if name and names.count(name) > 1] * bool(reading.columns):
        raise InputError(f"{reading.where} has {twice[0]} twice: remove one")
    return {name: value for name, value in zip(names, source.values(), strict=True) if name}


def renamed_dataset(reading: Reading, data: Any) -> Any:
    names = list(dict.fromkeys([*data.sizes, *data.variables]))
    new = renamed_mapping(reading, {name: name for name in names})
    kept = data.drop_vars([x for x in data.variables if x not in new.values()])
    return kept.rename({old: name for name, old in new.items() if name != str(old)})
