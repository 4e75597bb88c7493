"""What `Model.derive` returns."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from scm_dsl._analysis import Analysis, analyse
from scm_dsl._base.errors import InputError
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._model.network import Network
from scm_dsl._model.shorthands import as_written
from scm_dsl._model.spelling import with_sums_spelt
from scm_dsl._views.derivation.data import derivation_data
from scm_dsl._views.derivation.latex import derivation_latex
from scm_dsl._views.derivation.markup import derivation_html
from scm_dsl._views.derivation.sections import derivation_text


class Derivation:
    """A model's equations and what follows from them. Print it, or show it in a notebook.

    Expressions are text in the model's own syntax, in which `S(0)` is an initial count.
    """

    def __init__(self, _network: FlatNetwork, _analysis: Analysis) -> None:
        self._network = with_sums_spelt(_network)
        self._analysis = _analysis
        data = derivation_data(self._network, _analysis)
        self.propensities: dict[str, str] = data["propensities"]
        self.odes: dict[str, str] = data["odes"]
        self.conservation_laws: list[str] = data["conservation_laws"]
        """These hold exactly on every path."""
        self.invariants: list[str] = data["invariants"]
        """The further first integrals of the ODE."""
        self.time_invariants: list[str] = data["time_invariants"]
        """First integrals that contain `t`."""
        self.estimators: list[dict[str, Any]] = data["estimators"]
        """Each has a `target`, an `expression`, and the tests `undefined_where`."""
        self.r0: str | None = data["r0"]
        """A formula if there is a short one, or else a number. None where R0 has no meaning."""
        self.r0_value: float | None = data["r0_value"]
        self.r0_at_start: float | None = data["r0_at_start"]
        """With time, parameters and susceptibles as at the start, and no imported cases."""
        self.final_size: float | None = data["final_size"]
        """How many the ODE ever infects, with the first cases."""
        self.skipped: list[str] = data["skipped"]
        """What a bound on the search cut short."""

    def to_dict(self) -> dict[str, Any]:
        """Everything, as `scm-dsl derive --json` prints it."""
        return derivation_data(self._network, self._analysis)

    def to_sympy(self) -> dict[str, Any]:
        """As `to_dict`, with SymPy's expressions in place of text."""
        from scm_dsl._analysis.calculus.convert import to_sympy

        return derivation_data(self._network, self._analysis, to_sympy)

    def to_latex(self) -> str:
        """A whole document."""
        return derivation_latex(self._network, self._analysis)

    def __repr__(self) -> str:
        return derivation_text(self._network, self._analysis)

    def _repr_html_(self) -> str:
        return derivation_html(self._network, self._analysis)


def derive(
    model: Network,
    *,
    infected: str | Iterable[str] | None = None,
    params: Mapping[str, Any] | None = None,
    init: Mapping[str, Any] | None = None,
) -> Derivation:
    overrides, network = None, model.for_analysis
    if params is not None or init is not None:
        # The simulator checks settings, so they mean here just what they mean in a run.
        from scm_dsl._engine import Simulator

        _, overrides = Simulator.of(model.compact).resolve(params=params, init=init)
    network = as_written(network, overrides)
    analysis = analyse(network, infected=_names(infected), overrides=overrides)
    return Derivation(network, analysis)


def _names(infected: str | Iterable[str] | None) -> list[str] | None:
    if infected is None:
        return None
    names = (
        list(infected)
        if isinstance(infected, Iterable) and not isinstance(infected, str)
        else [infected]
    )
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"infected takes the names of compartments, not {infected!r:.60}")
    # A comma inside brackets belongs to an element's name.
    parts = (part for name in names for part in re.split(r",(?![^\[]*\])", name))
    return [name for part in parts if (name := re.sub(r"[\s\"]", "", part))]
