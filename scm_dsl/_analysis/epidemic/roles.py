"""Which compartments are infected, which reactions infect, and where the infected came from.

Nothing is read from names. An infection turns X into Y at a rate that needs some other count, which
Y in turn leads to. The infected are the smallest set round that cycle that stays empty once empty.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from scm_dsl._analysis.bounds import Meter
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.linearise import linearise
from scm_dsl._analysis.laws import conservation_laws
from scm_dsl._core.errors import InputError
from scm_dsl._core.expr import ZERO, Call, Expr, Symbol, fold, walk
from scm_dsl._core.network import Network, Reaction
from scm_dsl._core.wording import closest

Names = frozenset[str]


@dataclass(frozen=True)
class Roles:
    infected: tuple[str, ...]
    susceptible: Names
    """What infections use up."""
    new_cases: Names
    """The reactions, by name, that count as new infections."""
    origins: Mapping[str, Names]
    """The infected and their aftermath, each with the susceptibles that it came from."""
    empty: Names
    """What stays empty without infection."""


def reachable(start: Iterable[str], edges: Mapping[str, Iterable[str]]) -> set[str]:
    found = set(start)
    queue = list(found)
    while queue:
        fresh = set(edges.get(queue.pop(), ())) - found
        found |= fresh
        queue += fresh
    return found


def find_roles(network: Network, named: Sequence[str] | None, start: Mapping[str, float]) -> Roles:
    graph = _Graph(network, start)
    infected = graph.infer() if named is None else _resolve(network, named)
    if not infected:
        raise MeaninglessError(
            "No reaction is an infection: one that makes a case from someone else, and that stops "
            "when there are no cases."
        )
    feeding = [r for r in network.reactions if not infected.isdisjoint(_gains(r))]
    infections = [r for r in feeding if _losses(r) - infected]
    for reaction in infections:
        parts = walk(network.expand(reaction.rate))
        if reaction.net and any(isinstance(part, Call) and part.op == "neg" for part in parts):
            raise MeaninglessError(
                f"The net rate of {reaction.name} mixes infection with its reverse."
            )
    # Births of infected count as cases too. Shedding into a reservoir is a transition, unless the
    # model has no susceptibles to use up, as where Ross and Macdonald write `H - X` for them.
    entries = infected.intersection(name for r in infections for name in _gains(r)) or infected
    births = [
        r
        for r in feeding
        if not r.uses_up and not _gains(r).isdisjoint(entries.union(dict(r.reactants)))
    ]
    susceptible = frozenset(name for r in infections for name in _losses(r)) - infected
    origins = graph.origins(infected, susceptible)
    return Roles(
        tuple(name for name in network.compartment_names if name in infected),
        susceptible,
        frozenset(r.name for r in (*infections, *births)),
        origins,
        graph.staying_empty(infected, set(origins), susceptible),
    )


def moved_by_events(network: Network, infected: Iterable[str], susceptible: Names) -> set[str]:
    """What events set, leaving out those that only bring in cases."""
    cases, moved = set(infected), set[str]()
    for event in network.events:
        names = {name for name, _ in event.assignments}
        moved |= names - cases - (susceptible if names & cases else frozenset())
    return moved


def _resolve(network: Network, named: Sequence[str]) -> Names:
    known = {name: (name,) for name in network.compartment_names}
    choices = {a.name: a.elements for a in network.arrays if a.elements[0] in known} | known
    for name in named:
        if name not in choices:
            near = closest(name, choices)
            hint = f"; did you mean {near}?" if near else ""
            raise InputError(f"infected: the model has no compartment {name!r}{hint}")
    if not named:
        raise InputError("infected: name at least one compartment")
    return frozenset(element for name in named for element in choices[name])


def _gains(reaction: Reaction) -> Names:
    return frozenset(name for name, change in reaction.changes if change > 0)


def _losses(reaction: Reaction) -> Names:
    return frozenset(name for name, _ in reaction.uses_up)


def _above_the_line(node: Expr, args: list[Names]) -> Names:
    if isinstance(node, Call):
        return frozenset().union(*(args[:1] if node.op == "/" else args))
    return frozenset({node.name} if isinstance(node, Symbol) else ())


class _Graph:
    def __init__(self, network: Network, start: Mapping[str, float]) -> None:
        self._network = network
        self._start = start
        self._counts = frozenset(network.compartment_names)
        self._sums = [dict(law.coefficients) for law in conservation_laws(network) if law.is_sum]
        self._meter = Meter(unit="steps to infer the infected compartments")
        self._shapes: dict[Expr, list[Names]] = {}
        self._needs = {r.name: self._needed_by(r) for r in network.reactions}
        """For each reaction, sets of compartments. It stops if any one set is all empty."""
        self._sources: defaultdict[str, list[Reaction]] = defaultdict(list)
        self._leads_to: defaultdict[str, set[str]] = defaultdict(set)
        for reaction in network.reactions:
            for name in _gains(reaction):
                self._sources[name].append(reaction)
            for name in frozenset().union(*self._needs[reaction.name]):
                self._leads_to[name] |= _gains(reaction)

    def _needed_by(self, reaction: Reaction) -> list[Names]:
        present = [frozenset({name}) for name, _ in reaction.reactants if not reaction.net]
        return list(dict.fromkeys([*present, *self._factors(self._network.expand(reaction.flux))]))

    def _factors(self, expr: Expr) -> list[Names]:
        if expr not in self._shapes:
            self._shapes[expr] = self._open(expr)
        return self._shapes[expr]

    def _open(self, expr: Expr) -> list[Names]:
        match expr:
            case Symbol(name) if name in self._counts:
                return [frozenset({name})]
            case Call("*" | "min", args):
                return list(dict.fromkeys(each for arg in args for each in self._factors(arg)))
            case Call("/" | "^" | "neg" | "sqrt" | "abs", (first, *_)):
                return self._factors(first)
            case Call("+" | "max" | "if" as op, args):
                terms = [self._factors(a) for a in args[op == "if" :] if a != ZERO] or [[]]
                common = [each for each in terms[0] if all(each in term for term in terms)]
                rest = [[each for each in term if each not in common] for term in terms]
                if all(rest):
                    return [*common, frozenset().union(*(each for term in rest for each in term))]
                read = self._counts & fold(expr, _above_the_line)  # as in 1 - exp(-k*I)
                stops = read and linearise([expr], read)[0].value == ZERO
                return [*common, read] if stops else common
        return []

    def infer(self) -> Names:
        found: set[str] = set()
        for reaction in self._network.reactions:
            for host in sorted(_losses(reaction)):
                drivers = [each for each in self._needs[reaction.name] if host not in each]
                for case in sorted(_gains(reaction) - found) if drivers else ():
                    found |= self._cycle(host, case, frozenset().union(*drivers))
        return frozenset(found)

    def _cycle(self, host: str, case: str, drivers: Names) -> set[str]:
        """The infected, if turning `host` into `case` is an infection. Otherwise nothing."""
        members, queue = {case}, [case]
        for name in queue:
            self._meter.charge(1 + len(self._sources[name]))
            for reaction in self._sources[name]:
                needs = self._needs[reaction.name]
                if needs and not any(each <= members for each in needs):
                    chosen = min(needs, key=lambda each: self._unlikely(each, host, reaction))
                    queue += sorted(chosen - members)
                    members |= chosen
            if host in members:
                return set()
        inside = {name: self._leads_to[name] & members for name in members}
        grows = any(
            sum(k for changed, k in reaction.changes if changed in members) > 0
            for name in members
            for reaction in self._sources[name]
        )
        closes = not drivers.isdisjoint(reachable([case], inside))
        conserved = any(total.keys() <= members for total in self._sums)
        return members if grows and closes and not conserved else set()

    def _unlikely(self, names: Names, host: str, reaction: Reaction) -> tuple[bool, bool, float]:
        """Of what a reaction needs, the infectious part is seldom used up, and starts rare."""
        return host in names, names <= _losses(reaction), sum(self._start[n] for n in sorted(names))

    def origins(self, infected: Names, susceptible: Names) -> dict[str, Names]:
        becomes: defaultdict[str, set[str]] = defaultdict(set)
        for reaction in self._network.reactions:
            lost = sum(k for _, k in reaction.uses_up)
            # Nobody becomes the virions of `I -> 20 V`, nor the tally C of `I -> R + C`.
            gains = frozenset(name for name, k in reaction.changes if 0 < k <= lost)
            for name in _losses(reaction):
                kin = {
                    g
                    for g in gains
                    if len(gains) > 1 and any(name in s and g in s for s in self._sums)
                }
                becomes[name] |= kin or gains
        after = reachable(infected, becomes)
        # Where some were never infected, those who can be infected again do not count as naive.
        naive = susceptible - (after & reachable(susceptible - after, becomes))
        emptied = reachable(infected, {n: each - naive for n, each in becomes.items()})
        origins, layer = dict[str, Names](), {name: frozenset({name}) for name in naive}
        while layer:
            following: defaultdict[str, Names] = defaultdict(frozenset)
            for name, sources in layer.items():
                for target in becomes[name] & emptied - origins.keys():
                    following[target] |= sources
            origins.update(layer := following)
        return {name: origins.get(name, frozenset()) for name in sorted(emptied)}

    def staying_empty(self, infected: Names, emptied: set[str], susceptible: Names) -> Names:
        empty = emptied - moved_by_events(self._network, infected, susceptible)
        while filled := {
            name
            for name in empty - infected
            for reaction in self._sources[name]
            if not any(each <= empty for each in self._needs[reaction.name])
        }:
            empty -= filled
        return frozenset(empty)
