"""A checked model as text: what each reaction fires at, and its other statements.

Only what is shown is written out, since a model with a large matrix has millions of terms.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import counted, elided, joined
from scm_dsl._expr.arrays import holds_draw
from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import Call, Expr, Symbol, fold
from scm_dsl._expr.operators import TABLES
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.products import gathered
from scm_dsl._model import flatten
from scm_dsl._model.families import EventFamily, Kind
from scm_dsl._model.flat import Definition, Event
from scm_dsl._model.indexing import members, selected
from scm_dsl._model.network import Network
from scm_dsl._views.statements import as_at_start, effects, timing

_Entry = TypeVar("_Entry")

# With these, the longest listing is about two screens.
_MOST_REACTIONS, _MOST_OTHERS = 40, 16
_LONGEST_PART = 120  # characters of a name, an equation or an expression
_LONGEST_LINE = 200
_WIDEST_COLUMN = 40
_GAP = Symbol("...")


def model_text(network: Network, *, full: bool) -> str:
    if full and network.excess:
        raise InputError(f"leave off --full, since writing this model out gives {network.excess}")
    return "\n".join(_ModelText(network, full).lines())


class _ModelText:
    def __init__(self, network: Network, full: bool) -> None:
        self._network, self._full, self._shortened = network, full, False
        self._free_pi = all(each.target.variable.name != "pi" for each in network.declarations)
        self._order = {name: at for at, name in enumerate(network.compartment_names)}

    def lines(self) -> Iterator[str]:
        network = self._network
        sizes = {
            "compartment": self._size("init"),
            "parameter": self._size("param"),
            "reaction": network.reaction_count,
            "event": sum(map(_event_count, network.events)),
        }
        yield f"{network.name}: " + ", ".join(counted(v, k) for k, v in sizes.items() if v)
        if network.calendar:
            yield f"Time is in days from {network.calendar.isoformat()}."
        if sizes_of_volumes := dict.fromkeys(size for _, size in network.volumes):
            named = joined(list(sizes_of_volumes))
            yield f"Formulas are in concentrations, and rates are per unit of {named}."
        if network.signed:
            yield "In the ODE, rates and counts may be negative."
        observations = flatten.observations(network.observations, network.reactions)
        priors = [each for prior in network.priors for each in flatten.assigned(prior)]
        for noun, (block, total) in (
            ("reaction", (self._reactions(), sizes["reaction"])),
            ("random start", self._draws()),
            ("let", (self._lets(), self._size("let"))),
            ("event", (self._events(), sizes["event"])),
            ("observation", (self._laws("observe", observations), len(observations))),
            ("prior", (self._laws("prior", priors), len(priors))),
        ):
            if block:
                yield ""
                yield from (f"  {self._cut(line, _LONGEST_LINE)}" for line in block)
            if total > len(block):
                self._shortened = True
                yield f"  and {counted(total - len(block), f'more {noun}')}"
        if self._shortened:
            yield "\nThis is shortened." + " --full prints it all." * (not network.excess)

    def _size(self, kind: Kind) -> int:
        return sum(each.size for each in self._network.variables(kind))

    def _chosen(self, families: Iterable[tuple[int, Iterable[_Entry]]], most: int) -> list[_Entry]:
        """The first of each line's, then the second, and so on, so that strata hide none."""
        by_line = defaultdict(list)
        for line, entries in families:
            by_line[line].append(entries)
        sources = [chain.from_iterable(each) for each in by_line.values()]
        if self._full:
            return list(chain.from_iterable(sources))
        kept = sorted(islice(_in_turn(sources), most), key=lambda each: each[0])
        return [entry for _, entry in kept]

    def _draws(self) -> tuple[list[str], int]:
        """With how many there are."""
        starts = (each for each in self._network.declarations if holds_draw(*each.formulas))
        drawn = [
            (each.line, [(each.kind, x) for x in flatten.assigned(each) if draws_in(x.value)])
            for each in starts
        ]
        lines = [
            f"{kind} {each.name} = {self._text(as_at_start(each.value, self._order))}"
            for kind, each in self._chosen(drawn, _MOST_OTHERS)
        ]
        return lines, sum(len(entries) for _, entries in drawn)

    def _lets(self) -> list[str]:
        families = ((each.line, flatten.assigned(each)) for each in self._network.declared("let"))
        lets = flatten.in_order(self._chosen(families, _MOST_OTHERS))
        return [f"let {let.name} = {self._text(let.value)}" for let in lets]

    def _laws(self, keyword: str, laws: Iterable[Definition]) -> list[str]:
        chosen = self._chosen(((each.line, [each]) for each in laws), _MOST_OTHERS)
        return [f"{keyword} {each.name} ~ {self._text(each.value)}" for each in chosen]

    def _events(self) -> list[str]:
        families = ((each.line, flatten.events(each)) for each in self._network.events)
        return [self._event(event) for event in self._chosen(families, _MOST_OTHERS)]

    def _reactions(self) -> list[str]:
        families = ((each.line, flatten.reactions(each)) for each in self._network.reactions)
        rows = []
        for each in self._chosen(families, _MOST_REACTIONS):
            sides = self._cut(each.equation, _LONGEST_PART)
            if each.net:
                sides, rate = sides.replace("->", "<->"), f"flows at {self._text(each.flux)}, net"
            else:
                rate = f"fires at {self._text(gathered(each.propensity, self._order))}"
            rows.append((each.name, sides, rate))
        first, second = (
            min(_WIDEST_COLUMN, max((len(row[at]) for row in rows), default=0)) for at in (0, 1)
        )
        return [f"{name:{first}}  {sides:{second}}  {rate}" for name, sides, rate in rows]

    def _event(self, event: Event) -> str:
        shown = whole = ", ".join(effects(event, self._text, full=True))
        if not self._full and len(whole) > _LONGEST_PART:
            shown = elided(effects(event, self._text))
        self._shortened |= shown != whole
        return timing(event, self._network.calendar, self._text) + f": {shown}" * bool(shown)

    def _text(self, expr: Expr) -> str:
        whole = to_text(expr, pi=self._free_pi)
        if self._full or len(whole) <= _LONGEST_PART:
            return whole
        short = to_text(fold(expr, _without_middle), pi=self._free_pi).replace("...: ...", "...")
        self._shortened |= short != whole
        return short

    def _cut(self, text: str, length: int) -> str:
        if self._full or len(text) <= length:
            return text
        self._shortened = True
        return f"{text[: length - 4]} ..."


def _in_turn(sources: Sequence[Iterator[_Entry]]) -> Iterator[tuple[int, _Entry]]:
    """One entry from each source that has any left, with that source's place, and round again."""
    waiting = deque(enumerate(sources))
    while waiting:
        at, source = waiting.popleft()
        for entry in islice(source, 1):
            yield at, entry
            waiting.append((at, source))


def _event_count(family: EventFamily) -> int:
    """A member that does nothing is no event."""
    sets = [each.over for each in family.assignments] + [each.over for each in family.transfers]
    return sum(
        family.stops or any(selected(over, member) for over in sets)
        for member in members(family.over, {})
    )


def _without_middle(node: Expr, args: list[Expr]) -> Expr:
    """A long table, sum or the like, as its first two entries and its last."""
    if not isinstance(node, Call):
        return node
    start, size = (1, 2) if node.op in TABLES else (0, 1)
    if len(args) > start + 6 * size:
        args[start + 2 * size : -size] = [_GAP] * size
    return Call(node.op, tuple(args))
