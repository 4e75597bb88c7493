"""R0 by the next-generation matrix (Diekmann et al. 1990; van den Driessche and Watmough 2002).

At the disease-free steady state, the Jacobian of the infected is F - V, where F holds the new cases
and V the transitions. R0 is the spectral radius of F V^-1.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from scm_dsl._analysis.algebra.jacobian import JacobianEntry, linearise
from scm_dsl._analysis.bounds import MAX_FORMULA_SIZE, MAX_INFECTED, TooLargeError
from scm_dsl._analysis.epidemic import NAME_THEM, MeaninglessError, NoInfectionError
from scm_dsl._analysis.epidemic.check import OdeCheck
from scm_dsl._analysis.epidemic.matrices import SINGULAR, is_m_matrix, matrix, radius
from scm_dsl._analysis.epidemic.mean_events import check_repeats
from scm_dsl._analysis.epidemic.roles import Roles
from scm_dsl._analysis.epidemic.steady_state import DiseaseFree, disease_free, steady_state
from scm_dsl._analysis.equations import RateEquations
from scm_dsl._analysis.records import ReproductionNumber
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import TIME, ZERO, Expr, names_in

SAME = 1e-7
"""Two ways to one number agree to this relative error, which allows for a steady state's."""
_TRIAL_SIZES = (1e-3, 2.0, 1e6)
"""Populations far apart, at which to see whether F and V depend on the state at all."""
_ROUNDING = 1e-10
"""Entries that differ by less than this share are equal."""
_CHANGING = "The rates that it depends on change over time."


class NextGeneration:
    """The `entries` of F and V, and their `r0`. Where there is none, making this raises."""

    def __init__(self, roles: Roles) -> None:
        if len(roles.infected) > MAX_INFECTED:
            raise TooLargeError(f"more than {MAX_INFECTED:,} compartments are infected")
        self.roles, self._values, network = roles, roles.values, roles.network
        self._place = {name: at for at, name in enumerate(roles.infected)}
        self._changing = {TIME.name, *network.changing_parameters}
        equations = RateEquations(network)
        fluxes = [network.expand(equations.gated(r, r.flux)) for r in network.reactions]
        positive = {p.name for p in network.parameters if self._values[p.name] > 0}
        linear = linearise(fluxes, roles.empty, self._place, positive - network.assigned)
        self._resting = [each.value for each in linear]
        self._imports: list[Expr] = []
        self.entries: list[JacobianEntry] = []
        for r, each in zip(network.reactions, linear, strict=True):
            for row, k in (change for change in r.changes if change[0] in self._place):
                self._imports.append(each.value)
                new, needs = k > 0 and r.name in roles.new_cases, () if r.net else r.reactants
                self.entries += (
                    JacobianEntry(new, row, by, k, slope, needs)
                    for by, slope in each.slopes.items()
                )
        self.r0 = self._reproduction_number()
        check_repeats(roles)

    def _reproduction_number(self) -> ReproductionNumber:
        reads = names_in(*(entry.slope for entry in self.entries))
        system = disease_free(self.roles, self._resting, reads)
        counts = map(float, evaluate(system.start.values(), self._values))
        self._check_no_imports(dict(zip(system.start, counts, strict=True)))
        state, steady = self._state(system)
        self._check_no_imports(state)
        if not np.all(np.isfinite(self._terms(state))):
            raise MeaninglessError(
                "A rate is undefined, or infinitely steep, when there are no cases."
            )
        if steady:
            state = self._completed(state)
        check = OdeCheck(self.roles, state)
        value = self._radius(state)
        if steady:
            check.steady()
        check.threshold(value)
        expression = self._formula(system, value)
        if expression is None and self._changing & reads:
            raise MeaninglessError(_CHANGING)
        shown = tuple(each for each in state.items() if steady and each[1])
        return ReproductionNumber(value, expression, self.roles.infected, shown)

    def _state(self, system: DiseaseFree) -> tuple[dict[str, float], bool]:
        """The steady state, or else any state if F and V are the same at all of them."""
        state = steady_state(system, self._values) if system.autonomous else None
        hosts = self.roles.susceptible.intersection(system.start)
        if state is not None and (not hosts or any(state[name] for name in hosts)):
            return state, True
        trials = [
            {name: size * math.sqrt(at + size) for at, name in enumerate(system.start)}
            for size in _TRIAL_SIZES
        ]
        first, *others = map(self._terms, trials)
        if all(np.allclose(first, other, rtol=_ROUNDING, atol=0) for other in others):
            return trials[1], False
        raise MeaninglessError(
            "Without infection the model has no equilibrium with anyone left to infect."
            if system.autonomous
            else "Events or changing rates move the disease-free state."
        )

    def _completed(self, state: dict[str, float]) -> dict[str, float]:
        """With the compartments that R0 does not depend on, if they are steady too."""
        roles = self.roles
        apart = roles.empty | roles.tallies | roles.moved
        rest = set(roles.network.compartment_names).difference(apart, state)
        if not rest or len(rest) + len(state) > MAX_INFECTED:
            return state
        system = disease_free(roles, self._resting, rest.union(state))
        return (system.autonomous and steady_state(system, self._values)) or state

    def _terms(self, state: Mapping[str, float]) -> Values:
        """The value of each entry."""
        slopes = evaluate((entry.slope for entry in self.entries), {**self._values, **state})
        terms = np.array(slopes, float) * [entry.change for entry in self.entries]
        # The rate of a reaction without its reactants is not read, as with I/N in an empty group.
        absent = [any(state.get(name) == 0 for name, _ in e.reactants) for e in self.entries]
        return np.where(absent, 0.0, terms)

    def _check_no_imports(self, state: Mapping[str, float]) -> None:
        if any(abs(flux) > 0 for flux in evaluate(self._imports, {**self._values, **state})):
            raise MeaninglessError("Cases arise even when nobody is infected.")

    def _radius(self, state: Mapping[str, float]) -> float:
        terms, is_new = self._terms(state), np.array([entry.new for entry in self.entries], bool)
        places = [(self._place[entry.row], self._place[entry.column]) for entry in self.entries]
        shape = len(self._place), len(self._place)
        f, v = matrix(shape, places, terms * is_new), matrix(shape, places, -terms * ~is_new)
        rows, columns = (v > 0).nonzero()
        if f.min() < 0 or np.any(rows != columns):
            raise MeaninglessError(
                f"One kind of case drives down another, even when both are rare. {NAME_THEM}"
            )
        if not is_m_matrix(v, SINGULAR):
            if self._changing & names_in(*(e.slope for e in self.entries if not e.new)):
                raise MeaninglessError(_CHANGING)  # cures may start later
            raise MeaninglessError(f"An infection would never end. {NAME_THEM}")
        # Otherwise a radius of 0 is due to the values, and not to the form of the model.
        if not any(entry.new and entry.slope != ZERO for entry in self.entries):
            raise NoInfectionError(f"A few cases cause no new ones. {NAME_THEM}")
        return radius(f, v)

    def _formula(self, system: DiseaseFree, value: float) -> Expr | None:
        """A short formula, if there is one and it gives the value found with numbers."""
        if max(len(self._place), len(system.start)) > MAX_FORMULA_SIZE:
            return None
        from scm_dsl._analysis.epidemic.formula import radius_formulas  # loads SymPy

        with suppress(TooLargeError):
            for expression in radius_formulas(self.roles.network, self.entries, system):
                found = evaluate([self.roles.network.expand(expression)], self._values)[0]
                if math.isclose(found, value, rel_tol=SAME):
                    return expression
        return None
