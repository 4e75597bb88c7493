"""An analysis as plain data, in full. Expressions are text in the model's own syntax."""

from collections.abc import Callable
from functools import partial
from typing import Any

from scm_dsl._analysis.formulas import (
    SpecialFormula,
    estimator_formula,
    exact_formula,
    integrated_formula,
    lambert_formula,
)
from scm_dsl._analysis.records import Analysis
from scm_dsl._expr.nodes import Expr
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._views.derivation.sections import math_text, pi_is_free, rounded

_DIGITS = 10
"""Fewer than a steady state is found to, so that every machine prints the same."""


def derivation_data(
    network: FlatNetwork,
    analysis: Analysis,
    spell: Callable[[Expr | SpecialFormula], Any] | None = None,
) -> dict[str, Any]:
    """`spell` gives expressions another form than text."""
    text = spell or partial(math_text, pi=pi_is_free(network))

    def number(value: float) -> float:
        return rounded(value, _DIGITS).value

    r0, size = analysis.r0, analysis.final_size
    return {
        "model": network.name,
        "propensities": {name: text(rate) for name, rate in analysis.propensities},
        "lets": {let.name: text(let.value) for let in network.lets},
        "odes": {name: text(ode) for name, ode in analysis.odes},
        "conservation_laws": [text(law.expression) for law in analysis.conservation_laws],
        "invariants": [text(invariant.expression) for invariant in analysis.invariants],
        "time_invariants": [text(invariant.expression) for invariant in analysis.time_invariants],
        "until_zero": {
            text(invariant.expression): [text(count) for count in invariant.until]
            for invariant in analysis.first_integrals
            if invariant.until
        },
        "estimators": [
            {
                "target": text(estimator.target),
                "expression": text(estimator_formula(estimator)),
                "undefined_where": [text(test) for test in estimator.undefined],
            }
            for estimator in analysis.estimators
        ],
        "unreached": list(analysis.unreached),
        "integrated_estimators": [
            {"target": text(estimator.target), "expression": text(integrated_formula(estimator))}
            for estimator in analysis.integrated_estimators
        ],
        "exact_invariants": [
            {"expression": text(exact_formula(invariant)), "until_zero": list(invariant.boundary)}
            for invariant in analysis.exact_invariants
        ],
        "r0": r0 and text(r0.expression or rounded(r0.value, _DIGITS)),
        "r0_value": r0 and number(r0.value),
        "r0_at_start": analysis.r0_at_start and number(analysis.r0_at_start),
        "infected": r0 and list(r0.infected),
        "why_no_r0": analysis.why_no_r0 or None,
        "final_size": size and number(size.value),
        "final_state": size and {name: number(count) for name, count in size.state},
        "final_susceptible": size and size.lambert and text(lambert_formula(size.lambert)),
        "why_no_final_size": analysis.why_no_final_size or None,
        "skipped": list(analysis.skipped),
        "notes": list(analysis.notes),
    }
