"""What the analysis finds, as frozen records that need no SymPy to read or evaluate.

Expressions name parameters, compartments, lets, and initial counts such as `S(0)`. In every
`evaluate`, `states` is `(..., compartments)` and `values` holds each parameter and initial count
by name, as `starting_values` returns them, and the time `t` of each state if that is read.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from scm_dsl._analysis.algebra.tidy import weighted_sum
from scm_dsl._analysis.roots import Root
from scm_dsl._analysis.steps import Step
from scm_dsl._analysis.values import Given, on_states
from scm_dsl._expr.evaluate import Values, evaluate
from scm_dsl._expr.nodes import TIME, Expr, walk
from scm_dsl._model.flat import Counts, FlatNetwork


@dataclass(frozen=True)
class ConservationLaw:
    """A weighted total that no reaction or event changes: exact on every path of every method."""

    coefficients: Counts
    """Whole numbers with no common factor, none 0, in the order of the compartments."""

    @property
    def expression(self) -> Expr:
        return weighted_sum(self.coefficients)

    @property
    def is_sum(self) -> bool:
        """Whether no weight is negative, so that it bounds its counts."""
        return all(weight > 0 for _, weight in self.coefficients)

    def evaluate(self, network: FlatNetwork, states: Values) -> Values:
        """The total at each state, in whole numbers if the states are."""
        return _total(self.coefficients, network, states)


def _total(weights: Counts, network: FlatNetwork, states: Values) -> Values:
    column = {name: index for index, name in enumerate(network.compartment_names)}
    chosen = states[..., [column[name] for name, _ in weights]]
    return np.asarray(chosen @ np.array([weight for _, weight in weights]))


@dataclass(frozen=True)
class Invariant:
    """A first integral of the ODE. Stochastic paths keep it only roughly."""

    expression: Expr
    strategy: str
    steps: tuple[Step, ...] = ()
    nonzero: tuple[Expr, ...] = ()
    """It is constant while none of these is 0."""
    terms: tuple[tuple[Expr, Expr], ...] = ()
    """The expression again, as constant coefficients and the functions that they multiply."""
    until: tuple[Expr, ...] = ()
    """Those of `nonzero` that can run out in a finite time. It need never hold again after that."""
    lasts: bool = True
    """Whether it outlives the stop that a reaction makes when a reactant runs out."""
    primary: bool = True
    """Whether it lasts, and needs neither the clock nor an integrating factor."""

    def evaluate(self, network: FlatNetwork, states: Values, values: Given) -> Values:
        """Its value at each state, or NaN where it does not apply."""
        value, *guards = on_states(network, (self.expression, *self.nonzero), states, values)
        applies = np.all([np.isfinite(value), *(guard != 0 for guard in guards)], axis=0)
        return np.where(applies, value, np.nan)


@dataclass(frozen=True)
class _Targeted:
    """What every kind of estimator has."""

    target: Expr
    """Of parameters only. It is a plain number where the rates are written as numbers."""

    def truth(self, values: Given) -> float:
        """The value of the target."""
        return float(evaluate([self.target], values)[0])


@dataclass(frozen=True)
class Estimator(_Targeted):
    """An invariant solved for a parameter or a combination: on the ODE, `expression == target`."""

    expression: Expr | Root
    """Of the state, the time, the initial counts and the parameters in `given`."""
    undefined: tuple[Expr, ...]
    """Tests. There is no estimate where any is true. A formula's first is its denominator's."""
    invariant: int
    """Its place in `Analysis.first_integrals`. Those of one invariant carry the same evidence."""
    given: tuple[str, ...] = ()

    @property
    def reads_time(self) -> bool:
        expr = self.expression
        return TIME in walk(expr.residual if isinstance(expr, Root) else expr)

    def evaluate(
        self, network: FlatNetwork, states: Values, values: Given, start: Values | None = None
    ) -> Values:
        """The estimate at each state, or NaN. `start` broadcasts against `states`."""
        if isinstance(self.expression, Root):
            value = self.expression.evaluate(network, states, values, start)
        else:
            (value,) = on_states(network, [self.expression], states, values, start)
        tests = on_states(network, self.undefined, states, values, start)
        return np.where(np.any([~np.isfinite(value), *tests], axis=0), np.nan, value)


@dataclass(frozen=True)
class Balance:
    """How fast a total changes: `target * exposure + offset`."""

    exposure: Expr
    offset: Expr


@dataclass(frozen=True)
class IntegratedEstimator(_Targeted):
    """`target = (change in the total - integral of offset) / integral of exposure`.

    The numerator less `target` times the denominator is 0 on the ODE and a martingale on exact
    stochastic paths. On a grid of step h, the trapezoid rule adds a bias of order h^2, or of
    order h where a rate jumps. No event changes the total or a parameter that is read.
    """

    weights: Counts
    ode: Balance
    stochastic: Balance
    """With `C(n, k)` for `n^k / k!`, and 0 for a reaction whose reactants are missing."""
    given: tuple[str, ...] = ()

    def evaluate(
        self,
        network: FlatNetwork,
        times: Values,
        states: Values,
        values: Given,
        data: Literal["grid", "events", "ode"] = "grid",
    ) -> tuple[Values, Values]:
        """The numerator and denominator for each interval, from `(..., times, compartments)`.

        Sum each over intervals and runs, and then divide. `events` holds each state until the
        next row, which is exact unless a rate reads the time.
        """
        balance = self.ode if data == "ode" else self.stochastic
        exprs = (balance.exposure, balance.offset)
        rates = on_states(network, exprs, states, {**values, TIME.name: times})
        exposure, offset = (
            np.diff(times) * (r[..., :-1] if data == "events" else (r[..., :-1] + r[..., 1:]) / 2)
            for r in rates
        )
        return np.diff(_total(self.weights, network, states)) - offset, exposure


@dataclass(frozen=True)
class ExactTerm:
    """`coefficient * count`, or `coefficient * digamma(count + shift)`."""

    coefficient: Expr
    """Constant along a path: of parameters and conserved totals."""
    compartment: str
    shift: int | None
    """None for the count itself; 1 for a count that only falls, 0 for one that only rises."""
    monotone: bool
    """Whether the count moves one way only."""


@dataclass(frozen=True)
class ExactInvariant:
    """A sum of terms that the jump generator sends to 0 wherever no `boundary` count is 0.

    So on exact stochastic paths it is a martingale when stopped at the instant that one of those
    counts reaches 0, and from then on it drifts. It says nothing of fixed-step methods.
    """

    terms: tuple[ExactTerm, ...]

    @property
    def boundary(self) -> tuple[str, ...]:
        return tuple(term.compartment for term in self.terms if term.shift is not None)

    def evaluate(self, network: FlatNetwork, states: Values, values: Given) -> Values:
        """Its value at each state. It is not finite if a parameter that it divides by is 0."""
        return np.asarray(self._terms(network, states, values).sum(axis=0))

    def increments(
        self, network: FlatNetwork, states: Values, values: Given, *, events: bool = False
    ) -> tuple[Values, Values]:
        """Bounds `(low, high)` on the stopped martingale's step in each interval.

        From `(..., times, compartments)`. The true steps have mean 0 given the past. The bounds
        are equal, except in an interval of a grid in which the boundary is reached: the state at
        that instant was not seen, so each term lies between its values at the two ends if it is
        monotone, and anywhere if not. With `events`, the rows are every event and they are equal.
        """
        columns = [network.compartment_names.index(name) for name in self.boundary]
        inside = np.all(states[..., columns] > 0, axis=-1)
        with np.errstate(invalid="ignore"):
            steps = np.diff(self._terms(network, states, values))
            whole = steps.sum(axis=0)
        seen = inside[..., 1:] | events
        slack = 0.0 if all(term.monotone for term in self.terms) else np.inf
        # A lone boundary count is known to be 0 at that instant, so its step is known in full.
        known = np.array([len(columns) == 1 and t.shift is not None for t in self.terms])
        with np.errstate(invalid="ignore"):
            fixed, free = steps[known].sum(axis=0), steps[~known]
            low = np.where(seen, whole, fixed + np.minimum(free, 0).sum(axis=0) - slack)
            high = np.where(seen, whole, fixed + np.maximum(free, 0).sum(axis=0) + slack)
        return np.where(inside[..., :-1], low, 0.0), np.where(inside[..., :-1], high, 0.0)

    def _terms(self, network: FlatNetwork, states: Values, values: Given) -> Values:
        from scipy.special import digamma

        coefficients = on_states(network, (t.coefficient for t in self.terms), states, values)
        counts = [states[..., network.compartment_names.index(t.compartment)] for t in self.terms]
        with np.errstate(invalid="ignore"):
            return np.array(
                [
                    coefficient * (count if term.shift is None else digamma(count + term.shift))
                    for term, coefficient, count in zip(
                        self.terms, coefficients, counts, strict=True
                    )
                ]
            )


@dataclass(frozen=True)
class ReproductionNumber:
    """The spectral radius of the next-generation matrix."""

    value: float
    expression: Expr | None
    """None where no short formula was found."""
    infected: tuple[str, ...]
    disease_free: tuple[tuple[str, float], ...]
    """The state at which it is taken, without the compartments that are empty there."""


@dataclass(frozen=True)
class LambertForm:
    """The last count of `compartment` is `-W(argument) / scale`, on the principal branch."""

    compartment: str
    argument: Expr
    scale: Expr


@dataclass(frozen=True)
class FinalSize:
    """Where the ODE of a closed epidemic ends."""

    value: float
    """How many are ever infected, the first cases included."""
    state: tuple[tuple[str, float], ...]
    """The last count of each compartment that the laws and invariants determine."""
    lambert: LambertForm | None = None


@dataclass(frozen=True)
class Analysis:
    """All that is derived from a network. Only R0 and the final size depend on its values."""

    propensities: tuple[tuple[str, Expr], ...]
    odes: tuple[tuple[str, Expr], ...]
    conservation_laws: tuple[ConservationLaw, ...]
    invariants: tuple[Invariant, ...] = ()
    """Independent of the laws and of each other."""
    time_invariants: tuple[Invariant, ...] = ()
    """Those that read `t`. They are independent of each other."""
    estimators: tuple[Estimator, ...] = ()
    unreached: tuple[str, ...] = ()
    """The parameters that rates read and none of `invariants` holds."""
    integrated_estimators: tuple[IntegratedEstimator, ...] = ()
    exact_invariants: tuple[ExactInvariant, ...] = ()
    r0: ReproductionNumber | None = None
    r0_at_start: float | None = None
    final_size: FinalSize | None = None
    why_no_r0: str = ""
    why_no_final_size: str = ""
    skipped: tuple[str, ...] = ()
    """One sentence for each part of the search that a bound cut short."""
    notes: tuple[str, ...] = ()
    """Sentences on what is assumed."""

    @property
    def first_integrals(self) -> tuple[Invariant, ...]:
        return self.invariants + self.time_invariants
