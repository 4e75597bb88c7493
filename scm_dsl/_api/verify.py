"""Testing a simulator against a model."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from scm_dsl._api.model import Model
from scm_dsl._base.errors import InputError
from scm_dsl._ensemble.planning import start_time
from scm_dsl._verification.data.preparation import Claim, require_between
from scm_dsl._verification.large.judging import is_for_large, judge_large
from scm_dsl._verification.report import Judgement
from scm_dsl._verification.verdict import judge


class Report(Judgement):
    """The verdict on a simulator, and the reasons. Print it to read them.

    `verdict` is "pass", "fail" or "inconclusive", and the report is true only for "pass".
    `diagnosis` says what is off, or what a pass rules out. `checks` has each check's `name`,
    `verdict`, `detail` and `p_value`. `rates` has, for each reaction, how often it fired as a
    multiple of the model's rate (`estimate`, `low`, `high`), and the error that is `detectable`.
    `parameters` has each parameter's `estimate`, `low` and `high`, in its own units.
    `untested` lists what a pass leaves open.
    """

    def _repr_html_(self) -> str:
        from scm_dsl._views.report.page import report_fragment

        return report_fragment(self)


def verify(
    model: Model,
    source: Any = None,
    *,
    method: str | None = None,
    dt: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    times: ArrayLike | None = None,
    params: Mapping[str, Any] | None = None,
    init: Mapping[str, Any] | None = None,
    alpha: float = 0.001,
    events: bool = False,
    rtol: float | None = None,
    columns: Mapping[Any, str] | Sequence[str] | None = None,
    scale: float | None = None,
    mean_of: int | None = None,
    from_data: Sequence[str] | str | None = None,
    order: int | None = None,
    start: Any = None,
) -> Report:
    """Test a simulator, or its output, against the model.

    Args:
        source: A function `(*, times, runs, seed, params, init)`, a result, an array
            `(runs, times, compartments)`, a table, or the path of a file. It may hold only some
            compartments, or lets, `sum(I)`, `incidence(r)`, `cumulative(r)` and observations. By
            default, the model's own generated simulator.
        method: What the simulator claims to be: "gillespie" (any exact method), "binomial",
            "tau" or "ode". By default, what a result says of itself, or else "gillespie".
        dt: The simulator's step, if it is fixed.
        runs: How many runs to ask a simulator for. By default, enough to see an error of about 1%.
        seed: For the simulator, and for the checks' own draws. By default, a fresh one.
        times: The output times to ask for, or those of an array. By default, the model's.
        params: Parameters that differ from the model's.
        init: Initial counts that differ from the model's.
        alpha: The most that the chance may be that a correct simulator fails.
        events: Whether the rows are every event, and not samples.
        rtol: The relative tolerance of an adaptive ODE solver. By default, 0.001.
        columns: What the source's names mean, as in `{"new": "incidence(infection)"}`. For an
            array or a tuple, a list of the meanings in order.
        scale: The values are proportions of this many individuals.
        mean_of: Each path is the mean of this many runs.
        from_data: What to take from each run, and not from the model: "init" for its start, or
            the names of compartments and parameters.
        order: With the method "ode" and `dt`, the order of accuracy that the solver claims.
        start: When the runs begin, if not at the model's start. Earlier events do not fire.
    """
    if not isinstance(model, Model):
        raise InputError("verify takes a model first: get one from scm_dsl.load or scm_dsl.parse")
    require_between("alpha", alpha, 1)
    network = model._network.compact
    start = None if start is None else start_time(network, start, None)
    meaning = columns, scale, mean_of, from_data, order, start
    claim = Claim(method, dt, runs, seed, times, params, init, events, rtol, *meaning)
    if is_for_large(network, source, claim):
        return Report(**vars(judge_large(network, source, claim, float(alpha))))
    return Report(**vars(judge(model._network.flat, source, claim, float(alpha))))
