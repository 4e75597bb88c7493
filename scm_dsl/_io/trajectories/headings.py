"""Which of a source's names stand for the run, the time and each compartment.

The model's own names come first, so a compartment `T` is never taken for the time, nor a let `i`
for the compartment `I`. Other spellings are accepted only where one reading is possible.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import listed
from scm_dsl._io.tables import Matcher, key_of
from scm_dsl._io.trajectories.reading import Reading
from scm_dsl._model.flat import Array, FlatNetwork, stem

# Each in order of preference.
SURELY_RUN = ("run", "sim", "replicate")
RUN = (
    *SURELY_RUN, "simulation", "rep", "replication", "realisation", "realization",
    "trajectory", "traj", "trial", "particle", "path", "sample", "draw", "iteration", "iter",
    "seed", "id", "node",
)  # fmt: skip
TIME = (
    "time", "t", "times", "timestamp", "date", "dates", "datetime", "day", "days", "week", "weeks",
    "year", "years", "hour", "hours",
)  # fmt: skip
COMPARTMENT = ("compartment", "species", "variable", "state", "name", "var", "key")
VALUE = ("value", "count", "n", "amount", "population", "number", "values", "counts")
SET = ("set",)
REACTION = ("reaction",)

_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _.](?:in[ _.])?(?:days|weeks|years|hours|s)$")
# Row names from R and pandas, and what `scm-dsl run` adds.
_EXPECTED = re.compile(r"|Unnamed: 0|date|stop_time|(?:incidence|cumulative|sum)\(.*\)|.*\(0\)")
_CALL = re.compile(r"(?:incidence|cumulative|sum)[\W_]", re.IGNORECASE)
_NUMBERING = re.compile(r"(?<=\w\w)_?(?:id|no|nr|num|number|index|idx)$")


def loose(name: str) -> str:
    """A name as `key_of` gives it, without the `(t)` that Julia adds."""
    return key_of(name.removesuffix("(t)"))


def arrays_named(network: FlatNetwork, name: str) -> list[Array]:
    """The arrays that a source could mean by a name."""
    matcher = Matcher([array.name for array in network.arrays], loose)
    return [network.arrays[at] for at in matcher.candidates(name)]


class Headings:
    """Hands out a source's names, each at most once. Every name comes in through here."""

    def __init__(self, reading: Reading, names: Sequence[str]) -> None:
        self._reading, self._names, network = reading, names, reading.network
        self._free = dict(enumerate(names))
        self._counted = {*network.compartment_names, *(array.name for array in network.arrays)}
        self._others = {each.name for each in chain(network.parameters, network.lets)}
        self._others.update(reaction.name for reaction in network.reactions)
        self._others.update(each.name for each in network.observations)

    @property
    def unused(self) -> dict[int, str]:
        return dict(self._free)

    def take(self, spellings: Sequence[str]) -> int | None:
        """The position of the name that plays a role, such as `TIME`."""
        if spellings is TIME and not self._reading.network.calendar:  # a day's number then rules
            spellings = sorted(TIME, key=lambda name: name.startswith("date"))
        ranked = []
        for at, name in self._free.items():
            plain = _NUMBERING.sub("", loose(_UNIT.sub("", name.casefold())))
            plain = loose(name) if loose(name) in spellings else plain
            # In `run,time,time,S` the first `time` is the time, and the second a compartment.
            reserved = stem(name) in self._counted and self._names.count(name) == 1
            # These roles can be left out, so the model's own name is not pressed into them.
            reserved |= name in self._others and name != "run" and spellings in (RUN, SET, REACTION)
            if plain in spellings and not reserved:
                ranked.append((name in self._others, spellings.index(plain), name != plain, at))
        if not ranked:
            return None
        at = min(ranked)[-1]
        del self._free[at]
        return at

    def compartments(self) -> dict[str, int]:
        """The position of each compartment that is there."""
        known = set(self._reading.network.compartment_names)
        found: dict[str, int] = {}
        for at, name in self.unused.items():
            if name in found:
                raise InputError(f"{self._reading.where} has {name} twice: remove one")
            if name in known:
                found[name] = at
                del self._free[at]
        return found | self._respelled(sorted(known - set(found)))

    def _respelled(self, wanted: list[str]) -> dict[str, int]:
        matcher, claims = Matcher(wanted, loose), defaultdict(list)
        for at, name in self._free.items():
            if name.removesuffix("(t)") not in self._others and (meant := matcher.candidates(name)):
                claims[tuple(wanted[each] for each in meant)].append(at)
        found = {}
        for names, places in claims.items():
            if len(places) > 1 or len(names) > 1:
                given = listed([self._names[at] for at in places])
                raise InputError(
                    f"{self._reading.where}: cannot tell how {given} should match {listed(names)}: "
                    "spell them as the model does"
                )
            found[names[0]] = places[0]
            del self._free[places[0]]
        if found:
            pairs = [f"{self._names[at]} as {name}" for name, at in found.items()]
            self._reading.notes.append(f"read {listed(pairs, 4)}")
        return found

    def series(self, compartments: Collection[str]) -> dict[str, int]:
        """The position of each other quantity. Beside every compartment, no sum or let is read."""
        quantities, found = self._reading.quantities, {}
        is_whole = len(compartments) == len(self._reading.network.compartments)
        for at, heading in self.unused.items():
            name = self._spelled(heading)
            if name is None or (is_whole and quantities[name].kind in ("count", "let")):
                continue
            if name in found:
                raise InputError(f"{self._reading.where} has {name} twice: remove one")
            found[name] = at
            del self._free[at]
        return found

    def _spelled(self, heading: str) -> str | None:
        """R saves `incidence(onset)` as `incidence.onset.`."""
        quantities, name = self._reading.quantities, heading.replace(" ", "")
        if name in quantities:
            return name
        if not _CALL.match(heading):
            return None
        meant = [each for each in quantities if "(" in each and loose(each) == loose(heading)]
        return meant[0] if len(meant) == 1 else None

    def strangers(self) -> list[str]:
        """The names left over that mean nothing in the model."""
        return [
            name
            for name in self._free.values()
            if name not in self._others and not _EXPECTED.fullmatch(name)
        ]
