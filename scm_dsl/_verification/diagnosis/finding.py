"""What a check hands to the verdict."""

from dataclasses import dataclass

from scm_dsl._verification.report import Estimates, ParameterEstimate, RateEstimate


@dataclass(frozen=True)
class Finding:
    detail: str
    """What is off if the check failed; else what it looked at."""
    p_value: float | None = None
    """Adjusted for all that the check tests. It has failed if this is at most its level."""
    impossible: bool = False
    """The model cannot make this data, whatever the luck."""
    doubt: str = ""
    """Why a pass would mean nothing, if it would."""
    diagnosis: tuple[str, ...] = ()
    """Sentences for the head of the report. By default, a failure's `detail`."""
    strength: float = 0.0
    """The largest standard score."""
    explained: bool = False
    """Whether the diagnosis accounts for all that is off."""
    about: str = ""
    """What tells it from the check's other findings. It is added to the name."""
    rates: tuple[RateEstimate, ...] = ()
    parameters: tuple[ParameterEstimate, ...] = ()
    estimates: tuple[Estimates, ...] = ()
    notes: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()
    """What a pass of this check leaves open, as phrases that follow "not tested:"."""


@dataclass(frozen=True)
class Omission:
    """In place of a finding: why there was nothing to look at."""

    reason: str
    about: str = ""
