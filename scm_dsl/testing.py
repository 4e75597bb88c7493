"""Verification inside a test suite: one assertion, and what the generated tests stand on."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from scm_dsl import ModelWarning, _language
from scm_dsl._api.model import Model, load
from scm_dsl._api.verify import Report, verify
from scm_dsl._base.errors import Error, InputError, SimulationError
from scm_dsl._engine import GeneratedModule, Simulator
from scm_dsl._fitting.likelihood.densities import log_densities
from scm_dsl._io.trajectories import find_simulator
from scm_dsl._runtime.methods import METHOD_NAMES, method_named
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.observations.filtering import judge_filter
from scm_dsl._verification.observations.sampling import (
    ObservationDraws,
    judge_densities,
    judge_draws,
    samples,
)
from scm_dsl._verification.pytest_file.power import PowerSummary
from scm_dsl._verification.pytest_file.recording import recording_fault

__all__ = ["Suite", "assert_verified"]

_SEED_VARIABLE = "SCM_DSL_SEED"
T = TypeVar("T")


@dataclass(frozen=True)
class _Unjudged:
    reason: str


def assert_verified(
    model: Model | str | os.PathLike[str], source: Any = None, **options: Any
) -> Report:
    """Raise `AssertionError`, with the diagnosis, unless the simulator passes.

    The model may be given by its path. The source and options are those of `scm_dsl.verify`.
    An inconclusive report raises too, since it shows nothing.
    """
    __tracebackhide__ = True
    report = verify(model if isinstance(model, Model) else load(model), source, **options)
    if not report:
        raise AssertionError(str(report))
    return report


class Suite:
    """The verifications behind a generated test file. Each is made once, when first needed.

    Args:
        model: The model's text.
        simulator: A generated module's file name, or `module:function`.
        folder: Where to look for the simulator.
        trials: For each name, options of `scm_dsl.verify`.
        alpha: The most that the chance may be that a correct simulator fails any test.
        seed: Any will do. The environment variable `SCM_DSL_SEED` overrides it.
        files: The text of each CSV file that the model reads, or the path at which `compile` put
            them.
    """

    def __init__(
        self,
        model: str,
        *,
        simulator: str,
        folder: str | os.PathLike[str],
        trials: Mapping[str, Mapping[str, Any]],
        alpha: float = 0.001,
        seed: int = 1,
        files: Mapping[str, str] | Path | None = None,
    ) -> None:
        with warnings.catch_warnings(action="ignore"):  # `compile` has shown them
            self._model = Model(_language.parse(model, files=_texts(files)))
        self._network = self._model._network.compact
        self._name, self._folder, self._trials = simulator, Path(folder).resolve(), trials
        draws = self._network.starts_at_random
        shares = sum(draws or _is_random(each) for each in trials.values())
        shares += 2 * bool(self._network.observations)  # their draws, and the filter
        self._alpha = alpha / max(shares, 1)
        given = os.environ.get(_SEED_VARIABLE) or str(seed)
        if not given.isdecimal():
            raise InputError(f"{_SEED_VARIABLE} must be a whole number, not {given!r}")
        self._seed = int(given)
        self._outcomes: dict[tuple[str, str], Any] = {}
        self._summary = PowerSummary(simulator)

    def report_to(self, config: Any) -> None:
        """Have pytest, whose `Config` this is, end by stating the power of each trial."""
        if not config.pluginmanager.is_registered(self._summary):
            config.pluginmanager.register(self._summary)

    def verify(self, trial: str) -> None:
        """Fail unless the whole report on one trial is a pass."""
        __tracebackhide__ = True
        report = self._report(trial)
        if report.verdict == "inconclusive" and isinstance(self._source, GeneratedModule):
            _skip(report.diagnosis[0])  # such as tau-leaping on a model with no large counts
        if not report:
            raise AssertionError(str(report))

    def check(self, name: str, trial: str) -> None:
        """Fail if one check of that report fails. Skip if it could not tell."""
        __tracebackhide__ = True
        report = self._report(trial)
        found = next((each for each in report.checks if each.name == name), None)
        if found is None:
            # An estimator's name starts with that of its check.
            why = report._reasons.get(name) or report._reasons.get(name.partition(" ")[0])
            _skip(f"the check {name!r} was not made: {why or 'this model has none of that name'}")
        if found.verdict == "fail":
            raise AssertionError(f"{name}: {found.detail}\n\n{report}")
        if found.verdict == "inconclusive":
            _skip(f"the check {name!r} could not tell: {report._reasons[name]}")

    def check_recording(self, trial: str) -> None:
        """Fail unless a generated module's outputs are its own path's states at those times."""
        __tracebackhide__ = True
        if not isinstance(self._source, GeneratedModule):
            raise InputError("only a generated module can be asked for the same path twice")
        work = partial(recording_fault, self._model._network.flat, self._seed, self._trials[trial])
        if fault := self._outcome(("recording", trial), work):
            raise AssertionError(fault)

    def check_observations(self, trial: str) -> None:
        """Fail unless a generated module's observations have the model's distributions."""
        __tracebackhide__ = True
        self._require("observations", judge_draws(self._samples(trial), self._alpha, self._seed))

    def check_densities(self, trial: str) -> None:
        """Fail unless the filter's densities of those observations are the model's."""
        __tracebackhide__ = True
        self._require("densities", judge_densities(self._samples(trial), log_densities, self._seed))

    def check_filter(self, trial: str) -> None:
        """Fail unless the filter gives a small population's likelihood. Skip if none is known."""
        __tracebackhide__ = True
        run_filter = partial(self._model.filter, method=self._trials[trial]["method"])
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                found = judge_filter(self._network, run_filter, self._alpha, self._seed)
        except SimulationError as error:
            _skip(f"the model cannot be run with a few individuals: {error}")
        self._require("filter", found)

    def _samples(self, trial: str) -> list[ObservationDraws]:
        __tracebackhide__ = True
        if not isinstance(self._source, GeneratedModule):
            raise InputError("only a generated module can be asked for observations")
        work = partial(samples, self._network, self._seed, self._trials[trial])
        return self._outcome(("samples", trial), work)

    def _require(self, name: str, found: Finding) -> None:
        __tracebackhide__ = True
        if found.impossible or (found.p_value is not None and found.p_value <= self._alpha):
            raise AssertionError(found.detail)
        if found.doubt:
            self._summary.statements[f"{name}: not tested"] = found.doubt
            _skip(found.doubt)
        self._summary.statements[f"{name}: pass"] = found.detail

    def _report(self, trial: str) -> Report:
        __tracebackhide__ = True
        if not self._network.reactions:
            _skip("the model has no reactions")
        options = {"seed": self._seed, "alpha": self._alpha, **self._trials[trial]}
        report = self._outcome(("report", trial), partial(verify, self._model, **options))
        self._summary.reports[trial] = report
        return report

    def _outcome(self, key: tuple[str, str], work: Callable[[Any], T]) -> T:
        """What `work` gives for the simulator. It is kept, so that only one test waits for it."""
        __tracebackhide__ = True
        if key not in self._outcomes:
            self._outcomes[key] = self._attempt(work)
        outcome: T | _Unjudged | Exception = self._outcomes[key]
        if isinstance(outcome, _Unjudged):
            _skip(outcome.reason)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _attempt(self, work: Callable[[Any], T]) -> T | _Unjudged | Exception:
        """An error counts against the simulator only if the model's own engine meets none."""
        source = self._source
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            try:
                return work(source)
            except Error as error:
                failure = AssertionError(
                    f"the simulator stopped, where a right one does not: {error}"
                )
                found = failure if isinstance(source, GeneratedModule) else error
            except Exception as error:
                return error
            try:
                work(Simulator.of(self._network))
            except Error as error:
                return _Unjudged(f"the trial cannot be run on this model: {error}")
        return found

    @cached_property
    def _source(self) -> Any:
        place, colon, function = self._name.rpartition(":")
        if not colon:
            if not (path := self._folder / self._name).is_file():
                raise InputError(f"cannot find {path}: keep it beside its tests")
            return GeneratedModule(path.read_text(encoding="utf-8"))
        # It was named from where `compile` ran, which is likely to be here or above.
        top = place.partition(".")[0]
        for folder in (self._folder, *self._folder.parents):
            if place.endswith(".py") and (folder / place).is_file():
                return find_simulator(f"{folder / place}:{function}")
            if any((folder / name).is_file() for name in _files_of(top, place)):
                sys.path.insert(0, str(folder))
                break
        return find_simulator(self._name)


def _texts(files: Mapping[str, str] | Path | None) -> dict[str, str]:
    if not isinstance(files, Path):
        return dict(files or {})
    try:
        return dict(json.loads(files.read_text(encoding="utf-8").partition("\n")[2]))
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"cannot read {files}: keep it beside its tests, or compile the model again"
        ) from None


def _is_random(trial: Mapping[str, Any]) -> bool:
    return trial.get("method") not in METHOD_NAMES or method_named(trial["method"]).stochastic


def _files_of(top: str, module: str) -> tuple[str, ...]:
    return f"{module.replace('.', '/')}.py", f"{top}/__init__.py"


def _skip(reason: str) -> NoReturn:
    import pytest

    __tracebackhide__ = True
    pytest.skip(reason)
