"""Where a closed epidemic ends: the state with no infected that keeps every law and invariant."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scm_dsl._analysis.algebra.jacobian import JacobianEntry
from scm_dsl._analysis.algebra.tidy import add, initial, negate, number, subtract, times
from scm_dsl._analysis.bounds import MAX_EVALUATIONS, MAX_STEPS
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.graph import edges, gains, losses, reachable, union
from scm_dsl._analysis.epidemic.mean_events import check_stops
from scm_dsl._analysis.epidemic.roles import Roles
from scm_dsl._analysis.records import Analysis, FinalSize, LambertForm
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import TIME, ZERO, Expr, Symbol, call, names_in

_UNDETERMINED = "The laws and invariants do not determine where the epidemic ends."
_ROUNDING = 1e-9
"""The relative error by which a last count may be out of its range."""
_SOLVED = 1e-13
"""Newton's method stops at this relative residual, a little above rounding error."""
_SMALL = 1e-6
"""The step of central differences, near the cube root of rounding error. Also the ODE's error."""
_ROUGH = 1e-3
"""The share of the population by which a solution may differ from the end of the rough ODE."""


@np.errstate(all="ignore")
def final_size(roles: Roles, entries: Sequence[JacobianEntry], analysis: Analysis) -> FinalSize:
    """For a model that passes `check_closed`."""
    _check_seeded(roles, entries)
    usable = tuple(each for each in analysis.invariants if each.lasts)
    primary = tuple(each for each in usable if each.primary)
    if primary != usable:  # the others can have several solutions, so they are a last resort
        with suppress(MeaninglessError):
            return _solved(roles, replace(analysis, invariants=primary))
    return _solved(roles, replace(analysis, invariants=usable))


def _solved(roles: Roles, analysis: Analysis) -> FinalSize:
    network, start = roles.network, roles.values
    if not analysis.invariants:
        raise MeaninglessError(_UNDETERMINED)
    state = _EndState(roles, analysis).solve()
    hosts = [name for name in network.compartment_names if name in roles.susceptible]
    if not all(name in state and state[name] <= start[name] * (1 + _ROUNDING) for name in hosts):
        raise MeaninglessError(_UNDETERMINED)
    first_cases = sum(start[name] for name in roles.infected if roles.origins[name])
    value = first_cases + sum(start[name] - state[name] for name in hosts)
    # It is a difference of large counts, so its last digits are rounding error.
    digits = 12 - math.ceil(math.log10(value + sum(state[name] for name in hosts)))
    return FinalSize(round(value, digits), tuple(state.items()), _lambert(analysis, roles))


def check_closed(roles: Roles) -> None:
    network = roles.network
    check_stops(roles)
    if network.assigned.intersection(network.compartment_names) - (roles.tallies - roles.read):
        raise MeaninglessError("Events change the counts.")
    for reaction in network.reactions:
        changes = [k for name, k in reaction.changes if name in roles.susceptible]
        if (changes != [-1]) if reaction.name in roles.new_cases else changes:
            raise MeaninglessError(
                "The epidemic is not closed: something other than infection changes who is "
                "susceptible, or makes cases."
            )


def _check_seeded(roles: Roles, entries: Sequence[JacobianEntry]) -> None:
    """The equations also have the solution with an outbreak in a group that no case reaches."""
    slopes = zip(entries, evaluate((e.slope for e in entries), roles.values), strict=True)
    feeds = edges(([e.column], [e.row]) for e, slope in slopes if e.change * slope > 0)
    reached = reachable([name for name in roles.infected if roles.values[name] > 0], feeds)
    if not reached:
        raise MeaninglessError("Nobody is infected at the start.")
    exposed = union(roles.origins[name] for name in reached)
    infections = {entry.row for entry in entries if entry.new}
    if infections - reached and roles.susceptible - exposed:
        raise MeaninglessError("The first cases do not reach every group.")


def _drained(roles: Roles) -> set[str]:
    """What cases pass through and leave for good, at a constant rate each: isolation, a ward."""
    network, empty = roles.network, roles.empty
    constants = {p.name for p in network.parameters} - network.assigned
    leads_to = edges((losses(r) & empty, gains(r) & empty) for r in network.reactions)
    hosts = {name for name in empty.difference(roles.infected) if roles.origins.get(name)}
    bred = union(gains(r) for r in network.reactions if not losses(r) & empty)
    hosts -= reachable(bred.difference(roles.infected), leads_to)
    return {
        name
        for r in network.reactions
        for name in hosts & losses(r)
        if r.reactants == r.multipliers == ((name, 1),)
        and names_in(rate := network.expand(r.rate)) <= constants
        and evaluate([rate], roles.values)[0] > 0
        and name not in reachable(gains(r), leads_to)
    }


class _EndState:
    """Newton's method on F(end) = F(start), for each law and first integral F.

    The unknowns are the logarithms of the susceptibles, and the other counts as shares of all.
    """

    def __init__(self, roles: Roles, analysis: Analysis) -> None:
        network, start = roles.network, roles.values
        self._network, self._start, self._odes = network, start, analysis.odes
        self._gone = sorted(_drained(roles).union(roles.infected))
        self._names = [name for name in network.compartment_names if name not in self._gone]
        self._can_run_out = bool(roles.resources)
        self._logged = np.array(
            [name in roles.susceptible and start[name] > 0 for name in self._names]
        )
        self._scale = sum(start[name] for name in network.compartment_names)
        sums = [
            [(number(k), Symbol(n)) for n, k in law.coefficients]
            for law in analysis.conservation_laws
        ]
        equations = [*sums, *(invariant.terms for invariant in analysis.invariants)]
        self._functions = list(dict.fromkeys(f for terms in equations for _, f in terms))
        self._weights = np.zeros((len(equations), len(self._functions)))
        for row, terms in zip(self._weights, equations, strict=True):
            weights = evaluate((network.expand(weight) for weight, _ in terms), start)
            row[[self._functions.index(function) for _, function in terms]] = weights
        self._before = np.array(evaluate(map(network.expand, self._functions), start), float)
        self._logs: dict[Expr, int] = {
            call("log", Symbol(name)): at for at, name in enumerate(self._names)
        }
        # An equation that is undefined at either end says nothing, and a group that starts
        # empty stays so.
        self._free = np.array([n not in roles.susceptible or start[n] > 0 for n in self._names])
        defined = np.isfinite(self._before) & np.isfinite(
            self._values(self._guess()[:, None])[:, 0]
        )
        usable = np.isfinite(self._weights).all(axis=1) & ~self._weights[:, ~defined].any(axis=1)
        self._weights, self._defined = self._weights[usable][:, defined], defined

    def _counts(self, points: Values) -> Values:
        logged, free = self._logged[:, None], self._free[:, None]
        return np.where(logged, np.exp(np.minimum(points, 700)), points * self._scale * free)

    def _values(self, points: Values) -> Values:
        """The functions at each column of points."""
        counts = dict(zip(self._names, self._counts(points), strict=True))
        known = {**self._start, **dict.fromkeys(self._gone, 0.0), **counts}
        values = evaluate(map(self._network.expand, self._functions), known)
        for row, function in enumerate(self._functions):
            if (at := self._logs.get(function)) is not None and self._logged[at]:
                values[row] = points[at]  # exact even where the count underflows
        return np.array([value + np.zeros(points.shape[1]) for value in values])

    def _guess(self) -> Values:
        """With almost nobody left. From there Newton's method climbs to the lowest solution."""
        return np.where(self._logged, np.log(self._scale) - 30, 1 / len(self._names))

    def solve(self) -> dict[str, float]:
        logs = {
            function
            for function, at in self._logs.items()
            if self._logged[at] or not self._free[at]
        }
        plain = all(isinstance(f, Symbol) or f in logs for f in self._functions)
        plain &= not self._can_run_out  # cases may then be left waiting for ever
        point = first = self._guess() if plain else self._follow_the_ode()
        nudges = _SMALL * np.eye(point.size)
        for _ in range(MAX_STEPS):
            points = point[:, None] + np.hstack([np.zeros((point.size, 1)), nudges, -nudges])
            gaps = self._weights @ (self._values(points) - self._before[:, None])[self._defined]
            if not (gaps.size and np.all(np.isfinite(gaps))):
                break
            jacobian = (gaps[:, 1 : point.size + 1] - gaps[:, point.size + 1 :]) / (2 * _SMALL)
            sizes = np.abs(jacobian).max(axis=1, keepdims=True) + 1e-300
            inverse = np.linalg.pinv(jacobian / sizes, rcond=1e-8)
            residual = gaps[:, 0] / sizes[:, 0]
            point = point - inverse @ residual
            if np.abs(residual).max() < _SOLVED * (1 + np.abs(point).max()):
                counts, guessed = self._counts(np.column_stack([point, first])).T
                fixed = np.abs(np.diag(inverse @ (jacobian / sizes)) - 1) < _SMALL
                if plain or np.allclose(counts[fixed], guessed[fixed], 0, _ROUGH * self._scale):
                    return self._state(counts, fixed | ~self._free)
                break
        raise MeaninglessError(_UNDETERMINED)

    def _state(self, counts: Values, fixed: Values) -> dict[str, float]:
        if np.any(counts[fixed] < -_ROUNDING * self._scale):
            raise MeaninglessError(_UNDETERMINED)
        pairs = zip(self._names, np.maximum(counts, 0).tolist(), fixed, strict=True)
        return {name: count for name, count, is_fixed in pairs if is_fixed}

    def _follow_the_ode(self) -> Values:
        """Other invariants may have several solutions. A rough integration picks the right one."""
        from scipy.integrate import LSODA

        names = self._network.compartment_names
        odes = [self._network.expand(ode) for _, ode in self._odes]

        def velocity(time: float, state: Values) -> Values:
            counts = dict(zip(names, np.maximum(state, 0), strict=True))
            return np.nan_to_num(evaluate(odes, {**self._start, **counts, TIME.name: time}))

        state = np.array([self._start[name] for name in names])
        cases = np.isin(names, self._gone)
        few = _SMALL * state[cases].sum()
        solver = LSODA(velocity, self._network.time.start, state, 1e12, rtol=_SMALL, atol=few / 1e3)
        while solver.y[cases].sum() > few:
            if solver.status != "running" or solver.nfev > MAX_EVALUATIONS:
                raise MeaninglessError(_UNDETERMINED)
            solver.step()
        end: Values = solver.y[~cases]
        return np.where(self._logged, np.log(np.maximum(end, 1e-300)), end / self._scale)


def _lambert(analysis: Analysis, roles: Roles) -> LambertForm | None:
    """The closed form, for one susceptible count and a first integral `log(S) + linear`.

    At the end log(S) - k*S = c, so S = -W(-k*exp(c))/k, with Lambert's W.
    """
    if len(roles.susceptible) != 1:
        return None
    (host,) = roles.susceptible
    own = {host, *roles.infected}
    for invariant in analysis.invariants:
        linear = {f.name: k for k, f in invariant.terms if isinstance(f, Symbol)}
        curved = [f for _, f in invariant.terms if not isinstance(f, Symbol)]
        if curved != [call("log", Symbol(host))]:
            continue
        others = {name: k for name, k in linear.items() if name not in own}
        # A law turns the other counts into the susceptible and the infected.
        laws = [
            dict(law.coefficients)
            for law in analysis.conservation_laws
            if {n for n, _ in law.coefficients} - own == others.keys()
            and {k for _, k in law.coefficients} == {1}
        ]
        if others and not (laws and len(set(others.values())) == 1):
            continue
        shift = next(iter(others.values()), ZERO)
        weights = {
            name: subtract(shift if others and name in laws[0] else ZERO, linear.get(name, ZERO))
            for name in (host, *roles.infected)
        }
        groups: dict[Expr, list[Expr]] = {}
        for name, weight in weights.items():
            groups.setdefault(weight, []).append(initial(name))
        decay = add(negate(times(weight, add(counts))) for weight, counts in groups.items())
        if weights[host] != ZERO:
            argument = negate(times(weights[host], initial(host), call("exp", decay)))
            return LambertForm(host, argument, weights[host])
    return None
