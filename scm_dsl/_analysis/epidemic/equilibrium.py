"""The disease-free equilibrium: where the model settles once infection is undone."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from scm_dsl._analysis.bounds import MAX_INFECTED, MAX_STEPS, TooLargeError
from scm_dsl._analysis.epidemic.linearise import linearise
from scm_dsl._analysis.epidemic.roles import Roles, reachable
from scm_dsl._analysis.writing import add, fraction, initial, number
from scm_dsl._core.evaluate import Values, evaluate
from scm_dsl._core.expr import ZERO, Expr, names_in
from scm_dsl._core.network import Counts, Network


@dataclass(frozen=True)
class DiseaseFree:
    """The part of the model without infection that the linearised epidemic depends on."""

    start: dict[str, Expr]
    """Each compartment, once the infected and their aftermath are put back where they came from."""
    flows: list[tuple[Counts, Expr]]


def disease_free(
    network: Network,
    roles: Roles,
    fluxes: list[Expr],
    needed: Collection[str],
    values: Mapping[str, float],
) -> DiseaseFree:
    """`fluxes` are the reactions' where `roles.empty` are 0."""
    counts = set(network.compartment_names)
    flows = [(r.changes, f) for r, f in zip(network.reactions, fluxes, strict=True) if f != ZERO]
    reads: defaultdict[str, set[str]] = defaultdict(set)
    for changes, flux in flows:
        read = names_in(flux) & counts
        for name, _ in changes:
            reads[name] |= read
    kept = reachable(counts.intersection(needed), reads)
    returned: defaultdict[frozenset[str], list[Expr]] = defaultdict(list)
    for name, origins in roles.origins.items():
        returned[origins].append(initial(name))
    start: dict[str, list[Expr]] = {
        name: [] if name in roles.origins else [initial(name)]
        for name in network.compartment_names
        if name in kept
    }
    for origins, returning in returned.items():
        everyone = add(map(initial, sorted(origins)))
        by_size = len(origins) > 1 and any(values[name] for name in origins)
        for name in kept & origins:
            share = ([initial(name)], [everyone]) if by_size else ([], [number(len(origins))])
            start[name].append(fraction([add(returning), *share[0]], share[1]))
    flows = [(tuple(c for c in changes if c[0] in kept), flux) for changes, flux in flows]
    return DiseaseFree({n: add(terms) for n, terms in start.items()}, [f for f in flows if f[0]])


def settle(system: DiseaseFree, values: Mapping[str, float]) -> dict[str, float] | None:
    """The equilibrium that the start leads to, or None if there is none within the bound.

    Implicit Euler steps that keep doubling: they follow the flow at first, keep every conserved
    total, and end as Newton's method.
    """
    flow = _Flow(system, values)
    state = np.array(evaluate(system.start.values(), values), float)
    scale, step = state.sum() or 1.0, 0.0
    for _ in range(MAX_STEPS):
        net, gross = flow.velocity(state)
        if np.all(np.abs(net) <= 1e-11 * gross):
            return dict(zip(system.start, state.tolist(), strict=True))
        if not np.all(np.isfinite(gross)) or state.sum() > 1e15 * scale:
            return None
        step = step or 1e-3 * scale / np.abs(net).max()
        try:
            move = np.linalg.solve(np.eye(state.size) / step - flow.jacobian(state), net)
        except np.linalg.LinAlgError:
            move = np.full_like(net, np.nan)
        short = np.all(np.abs(move) <= state / 2 + 1e-3 * scale)
        if (
            short
            and np.all(state + move >= 0)
            and not np.any((move * net < 0) & (-move > state / 2))
        ):
            state, step = state + move, 2 * step
            state[(state < 1e-13 * scale) & (move < 0)] = 0
        else:
            step /= 4
    return None


class _Flow:
    def __init__(self, system: DiseaseFree, values: Mapping[str, float]) -> None:
        self._place = {name: at for at, name in enumerate(system.start)}
        self._values = values
        self._flows = system.flows
        self._slopes: list[tuple[Counts, str, Expr]] | None = None

    def _at(self, exprs: list[Expr], state: Values) -> list[Values]:
        return evaluate(exprs, {**self._values, **dict(zip(self._place, state, strict=True))})

    def velocity(self, state: Values) -> tuple[Values, Values]:
        """The net and the gross flow through each compartment."""
        net, gross = np.zeros((2, state.size))
        rates = self._at([flux for _, flux in self._flows], state)
        for (changes, _), rate in zip(self._flows, map(float, rates), strict=True):
            for name, k in changes:
                net[self._place[name]] += k * rate
                gross[self._place[name]] += abs(k * rate)
        # A flux such as r*x*(1 - x/K) balances within itself.
        return net, gross + (
            0 if self._slopes is None else np.abs(self.jacobian(state)) @ state / 1e3
        )

    def jacobian(self, state: Values) -> Values:
        if state.size > MAX_INFECTED:
            raise TooLargeError(f"its equilibrium has more than {MAX_INFECTED:,} compartments")
        if self._slopes is None:
            linear = linearise((flux for _, flux in self._flows), (), self._place)
            self._slopes = [
                (changes, name, slope)
                for (changes, _), each in zip(self._flows, linear, strict=True)
                for name, slope in each.slopes.items()
            ]
        matrix = np.zeros((state.size, state.size))
        slopes = self._at([slope for _, _, slope in self._slopes], state)
        for (changes, by, _), slope in zip(self._slopes, map(float, slopes), strict=True):
            for name, k in changes:
                matrix[self._place[name], self._place[by]] += k * slope
        return matrix
