"""What a verification found."""

import math
import textwrap
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from scm_dsl._base.wording import counted, joined
from scm_dsl._io.trajectories.observed import Floats, Observed
from scm_dsl._model.flat import FlatNetwork

Verdict = Literal["pass", "fail", "inconclusive"]
NOT_TESTED = "not tested: "
"""Starts each note on what a pass leaves open."""
_MOST_PLACES = 6  # wording: a finer figure is written with an exponent
_MOST_PARAMETERS = 12  # wording: the lines that they get in the text


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one check."""

    name: str
    verdict: Verdict
    detail: str
    p_value: float | None = None
    """Adjusted for all tests in the report: the check fails if this is at most `alpha`.

    It is an upper bound, so it is often 1. A check that involves no chance has None.
    """


@dataclass(frozen=True)
class RateEstimate:
    """How often a reaction fires in the data, as a multiple of what the model says."""

    name: str
    estimate: float | None
    """None, as are `low` and `high`, if the data does not determine it."""
    low: float | None
    high: float | None
    detectable: float | None
    """An error in this rate alone that is caught 9 times in 10: 0.01 is 1%. None if above 100%."""


@dataclass(frozen=True)
class ParameterEstimate:
    """The value of a parameter that fits the data best, in its own units."""

    name: str
    value: float
    """What the model says."""
    estimate: float | None
    """None, as are `low` and `high`, if the data does not determine it."""
    low: float | None
    high: float | None
    assumes: tuple[str, ...] = ()
    """Parameters that the data cannot tell from this one. The estimate takes them to be right."""

    @property
    def is_off(self) -> bool:
        """Whether the interval leaves out the model's value."""
        return not (self.low is None or self.high is None or self.low <= self.value <= self.high)

    def figures(self) -> tuple[str, str]:
        """The estimate and its range, with digits enough to tell the ends apart."""
        if self.estimate is None or self.low is None or self.high is None:
            return "", ""
        gaps = [(self.high - self.low) / 2]
        if self.is_off:  # rounding outwards must not take in the model's value
            gaps.append(max(self.low - self.value, self.value - self.high))
        unit = 10.0 ** math.floor(math.log10(max(min(gaps), gaps[0] / 100, 1e-300)))
        ends = math.floor(self.low / unit), math.ceil(self.high / unit)
        estimate, low, high = (_in_units(x, unit) for x in (round(self.estimate / unit), *ends))
        return estimate, f"{low} to {high}"


def _in_units(count: int, unit: float) -> str:
    places = max(0, -round(math.log10(unit)))
    if places <= _MOST_PLACES:
        return f"{count * unit:.{places}f}"
    return f"{count * unit:.{len(str(abs(count))) - 1}e}" if count else "0"


@dataclass(frozen=True, eq=False)
class Estimates:
    """The distribution of one of the model's estimators over the data."""

    target: str
    expression: str
    true_value: float
    values: Floats
    """The finite estimates from all runs and times, thinned evenly to at most 100,000."""
    run_means: Floats
    """The mean of each run that has an estimate."""
    quartiles: tuple[float, float, float]
    mode: float
    reference_mean: float | None = None
    """What the mean of `run_means` is for a correct simulator that is sampled in the same way."""

    def to_dict(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("target", "expression", "true_value")}
        return {**plain, "quartiles": list(self.quartiles), "mode": self.mode}


@dataclass(frozen=True, repr=False)
class Judgement:
    """The verdict on a simulator, and the reasons. It is true only if the verdict is "pass"."""

    verdict: Verdict
    diagnosis: tuple[str, ...]
    """What is off, what a pass rules out, or what more is needed. The main point is first."""
    checks: tuple[CheckResult, ...]
    rates: tuple[RateEstimate, ...]
    method: str
    dt: float | None
    runs: int
    seed: int
    alpha: float
    notes: tuple[str, ...]
    """How the data was read, and what could not be checked."""
    _network: FlatNetwork = field(compare=False)
    _values: Mapping[str, float] = field(compare=False)
    """Every parameter and initial count."""
    _paths: Observed = field(compare=False)
    """The first few runs, to draw."""
    _estimates: tuple[Estimates, ...] = field(compare=False)
    _stochastic: bool = field(compare=False, default=True)
    _reasons: Mapping[str, str] = field(compare=False, default_factory=dict)
    """By a check's name, why it was not made or could not tell."""
    parameters: tuple[ParameterEstimate, ...] = ()
    _given: Collection[str] = field(compare=False, default=())
    """The parameters and initial counts that an option fixed, so that they are not drawn."""

    @property
    def untested(self) -> tuple[str, ...]:
        """What a pass leaves open. The notes say the same."""
        return tuple(
            note.removeprefix(NOT_TESTED) for note in self.notes if note.startswith(NOT_TESTED)
        )

    def __bool__(self) -> bool:
        return self.verdict == "pass"

    def to_dict(self) -> dict[str, Any]:
        """The report as plain data, which `scm-dsl verify --json` prints."""
        return {
            "verdict": self.verdict,
            "model": self._network.name,
            "method": self.method,
            "dt": self.dt,
            "runs": self.runs,
            "seed": self.seed,
            "alpha": self.alpha,
            "diagnosis": list(self.diagnosis),
            "checks": [asdict(check) for check in self.checks],
            "rates": [asdict(rate) for rate in self.rates],
            "parameters": [asdict(x) | {"assumes": list(x.assumes)} for x in self.parameters],
            "estimators": [each.to_dict() for each in self._estimates],
            "notes": list(self.notes),
            "untested": list(self.untested),
        }

    def __repr__(self) -> str:
        step = "" if self.dt is None else f", dt = {self.dt:g}"
        runs = counted(self.runs, "run")
        lines = [
            f"{self.verdict.upper()}: {self._network.name}, {self.method}{step}, {runs}"
            f" (seed {self.seed}, alpha = {self.alpha:g})",
            *(_wrap("  ", sentence) for sentence in self.diagnosis),
            "",
        ]
        names = max((len(check.name) for check in self.checks), default=0)
        verdicts = max((len(check.verdict) for check in self.checks), default=0)
        lines += [
            _wrap(f"  {check.verdict:{verdicts}}  {check.name:{names}}  ", check.detail)
            for check in self.checks
        ]
        lines += _parameter_lines(self.parameters)
        if self.notes:
            lines.append("")
        lines += [_wrap("  note: ", note) for note in self.notes if not note.startswith(NOT_TESTED)]
        lines += [_wrap(f"  {NOT_TESTED}", phrase) for phrase in self.untested]
        return "\n".join(lines)


def _parameter_lines(parameters: tuple[ParameterEstimate, ...]) -> list[str]:
    """A table of those that the data determines. Any that are off come first."""
    known = sorted((x for x in parameters if x.estimate is not None), key=lambda x: not x.is_off)
    if not known:
        return []
    rows = [("parameter", "model", "data")]
    for each in known[:_MOST_PARAMETERS]:
        estimate, span = each.figures()
        given = f", assuming the model's {joined(each.assumes)}" * bool(each.assumes)
        rows.append((each.name, f"{each.value:.6g}", f"{estimate} ({span}){given}"))
    names, values = (max(len(row[column]) for row in rows) for column in (0, 1))
    lines = [_wrap(f"  {name:{names}}  {value:{values}}  ", data) for name, value, data in rows]
    more = len(known[_MOST_PARAMETERS:])
    return ["", *lines, *[f"  and {more} more"] * bool(more)]


def _wrap(head: str, text: str) -> str:
    return textwrap.fill(
        text,
        100,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        break_long_words=False,
        break_on_hyphens=False,
    )
