"""R0 by the next-generation matrix (Diekmann et al. 1990; van den Driessche and Watmough 2002).

Near the disease-free equilibrium the infected follow x' = (F - V) x, where F holds the new cases.
R0 is the spectral radius of F V^-1.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from scm_dsl._analysis.bounds import MAX_FORMULA_SIZE, MAX_INFECTED, TooLargeError
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.equilibrium import DiseaseFree, disease_free, settle
from scm_dsl._analysis.epidemic.linearise import Entry, Linear, linearise
from scm_dsl._analysis.epidemic.roles import Roles, moved_by_events
from scm_dsl._analysis.epidemic.sparse import Sparse, solve, square
from scm_dsl._analysis.equations import Equations
from scm_dsl._analysis.records import ReproductionNumber
from scm_dsl._analysis.writing import initial
from scm_dsl._core.evaluate import Values, evaluate
from scm_dsl._core.expr import TIME, Expr, names_in
from scm_dsl._core.network import Network

_LEAST_R0 = 1e-15


class NextGeneration:
    def __init__(self, network: Network, roles: Roles, start: Mapping[str, float]) -> None:
        if len(roles.infected) > MAX_INFECTED:
            raise TooLargeError(f"more than {MAX_INFECTED:,} compartments are infected")
        self._network = network
        self._roles = roles
        self._place = {name: at for at, name in enumerate(roles.infected)}
        self._values = {**start, TIME.name: network.time.start}
        self._values |= {initial(name).name: start[name] for name in network.compartment_names}
        equations = Equations(network)
        self._fluxes = [network.expand(equations.gated(r, r.flux)) for r in network.reactions]
        self._linear = linearise(self._fluxes, roles.empty, self._place)
        self.entries = [
            Entry(k > 0 and reaction.name in roles.new_cases, name, by, k, slope)
            for reaction, linear in zip(network.reactions, self._linear, strict=True)
            for name, k in reaction.changes
            if name in self._place
            for by, slope in linear.slopes.items()
        ]
        self._reads = names_in(*(entry.slope for entry in self.entries))
        self._changing = {TIME.name, *network.changing_parameters}

    def reproduction_number(self) -> ReproductionNumber:
        resting = [linear.value for linear in self._linear]
        system = disease_free(self._network, self._roles, resting, self._reads, self._values)
        state, settled = self._state(system)
        self._check_linear(state)
        value = self._radius(state)
        expression = self._formula(system, value)
        if expression is None and not self._changing.isdisjoint(self._reads):
            raise MeaninglessError("The rates that it depends on change over time.")
        shown = tuple(each for each in state.items() if settled and each[1])
        return ReproductionNumber(value, expression, self._roles.infected, shown)

    def _state(self, system: DiseaseFree) -> tuple[dict[str, float], bool]:
        """The equilibrium, or else any state if the matrices are the same at all of them."""
        roles = self._roles
        moved = moved_by_events(self._network, roles.infected, roles.susceptible)
        driven = names_in(*(flux for _, flux in system.flows))
        steady = moved.isdisjoint(system.start) and self._changing.isdisjoint(driven)
        state = settle(system, self._values) if steady else None
        hosts = roles.susceptible.intersection(system.start)
        if state is not None and (not hosts or any(state[name] for name in hosts)):
            return state, True
        trials = [
            {name: size * math.sqrt(at + size) for at, name in enumerate(system.start)}
            for size in (1e-3, 2.0, 1e6)
        ]
        first, *others = (self._terms(trial) for trial in trials)
        if all(np.allclose(first, other, rtol=1e-10, atol=0) for other in others):
            return trials[1], False
        raise MeaninglessError(
            "Events or changing rates move the disease-free state."
            if not steady
            else "Without infection the model has no equilibrium with anyone left to infect."
        )

    def _terms(self, state: Mapping[str, float]) -> Values:
        slopes = evaluate((entry.slope for entry in self.entries), {**self._values, **state})
        return np.asarray(np.array(slopes, float) * [entry.change for entry in self.entries])

    def _check_linear(self, state: Mapping[str, float]) -> None:
        """Compare with a trace of infection, which shows up imported cases, steps and kinks."""
        size = 1e-10 * (max(state.values(), default=1.0) or 1.0)
        trace = {name: size * math.sqrt(2 + at % 7) for name, at in self._place.items()}
        point = self._values | dict.fromkeys(self._roles.empty, 0.0) | dict(state)
        active = [
            (flux, linear)
            for r, flux, linear in zip(
                self._network.reactions, self._fluxes, self._linear, strict=True
            )
            if any(name in self._place for name, _ in r.changes)
        ]
        if any(evaluate((linear.value for _, linear in active), point)):
            raise MeaninglessError("Cases arise even when nobody is infected.")
        actual = np.array(evaluate((flux for flux, _ in active), point | trace), float)
        expected = np.array([_predicted(linear, trace, point) for _, linear in active])
        if not np.all(np.isfinite([actual, expected])):
            raise MeaninglessError(
                "A rate is undefined, or infinitely steep, when there are no cases."
            )
        if np.any(np.abs(actual - expected) > 1e-2 * np.abs(expected).max(initial=0)):
            raise MeaninglessError("The rates are not proportional to a small number of cases.")

    def _radius(self, state: Mapping[str, float]) -> float:
        terms, is_new = self._terms(state), np.array([entry.new for entry in self.entries], bool)
        places = [(self._place[entry.row], self._place[entry.column]) for entry in self.entries]
        new, leaving = (
            square(len(self._place), places, terms * sign) for sign in (is_new, -1.0 * ~is_new)
        )
        rows, columns = (leaving > 0).nonzero()
        if new.min() < 0 or np.any(rows != columns):
            raise MeaninglessError("One kind of case drives down another, even when both are rare.")
        if not _fades(leaving, margin=1e-12):
            raise MeaninglessError("An infection would never end.")
        # R0 is the least factor by which new cases must be cut for infection to fade. Bisection
        # on that stays sparse, and does not mind the clustered eigenvalues of a lattice.
        low, high = _LEAST_R0, 1 / _LEAST_R0**2
        if _fades(leaving - new / low):
            raise MeaninglessError("A few cases cause no new ones.")
        while low < (middle := math.sqrt(low * high)) < high:
            low, high = (low, middle) if _fades(leaving - new / middle) else (middle, high)
        return float(f"{high:.13g}")

    def _formula(self, system: DiseaseFree, value: float) -> Expr | None:
        """A short formula, if there is one and it gives the value found with numbers."""
        if max(len(self._place), len(system.start)) > MAX_FORMULA_SIZE:
            return None
        from scm_dsl._analysis.epidemic.formula import radius_formulas  # loads SymPy

        with suppress(TooLargeError):
            for expression in radius_formulas(self._network, self.entries, system):
                found = evaluate([self._network.expand(expression)], self._values)[0]
                if math.isclose(found, value, rel_tol=1e-7):
                    return expression
        return None


def _fades(decay: Sparse, margin: float = 0.0) -> bool:
    """Whether x' = -decay x dies out: so it does if a steady source gives a positive steady state.

    Rounding can hide a singular matrix behind an enormous answer, which `margin` rules out.
    """
    steady = solve(decay, np.ones(decay.shape[0]))
    return bool(steady.min() > 0 and margin * steady.max() * abs(decay).max() < 1)


def _predicted(linear: Linear, trace: Mapping[str, float], point: Mapping[str, float]) -> float:
    slopes = map(float, evaluate(linear.slopes.values(), point))
    return sum(slope * trace[name] for name, slope in zip(linear.slopes, slopes, strict=True))
