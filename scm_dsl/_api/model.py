"""Loading a model, and what can be done with one.

A call's options become a job in `planning`; a runner makes the job's runs; and the result adds
conversions to them. Each method imports its own stage, so that checking a model does not wait for
NumPy.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scm_dsl import _language
from scm_dsl._base.errors import InputError
from scm_dsl._model.network import Network
from scm_dsl._model.shorthands import as_written
from scm_dsl._runtime.methods import DEFAULT_METHOD, LOGGING_METHOD

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from scm_dsl._api.derivation import Derivation
    from scm_dsl._api.event_log import EventLog
    from scm_dsl._api.filtering import FilterRun
    from scm_dsl._api.fit import Fit
    from scm_dsl._api.result import Result
    from scm_dsl._api.summary import Summary


class Model:
    """A checked model. Get one from `load` or `parse`."""

    def __init__(self, _network: Network) -> None:
        if not isinstance(_network, Network):
            raise InputError("get a model from scm_dsl.load(path) or scm_dsl.parse(text)")
        self._network = _network

    @property
    def name(self) -> str:
        return self._network.name

    @property
    def compartments(self) -> tuple[str, ...]:
        """In output order. One element of an array is named like `S[child]`."""
        return self._network.compartment_names

    @property
    def reactions(self) -> tuple[str, ...]:
        return tuple(reaction.name for reaction in self._network.compact.reactions)

    @property
    def params(self) -> dict[str, float]:
        """Each parameter's default; for one that is drawn, its mean."""
        from scm_dsl._model.evaluate import defaults

        return defaults(self._network.compact, "param")

    @property
    def init(self) -> dict[str, float]:
        """Each compartment's default initial count; for one that is drawn, its mean."""
        from scm_dsl._model.evaluate import defaults

        return defaults(self._network.compact, "init")

    @property
    def times(self) -> "NDArray[Any]":
        """The default output times."""
        from scm_dsl._runtime.grids import output_times

        time = self._network.time
        return output_times(time.start, time.stop, time.step)

    def simulate(
        self,
        *,
        method: str = DEFAULT_METHOD,
        runs: int = 1,
        seed: int | None = None,
        times: Iterable[Any] | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        dt: float | None = None,
        count: Iterable[str] | str = (),
        sweep: Any = None,
        grid: Mapping[str, Any] | None = None,
        threads: int | None = None,
        client: Any = None,
        max_events: int = 10**9,
        start: Any = None,
        resume: "Result | str | os.PathLike[str] | None" = None,
        paired: bool = False,
        rtol: float | None = None,
        atol: float | None = None,
    ) -> "Result":
        """Simulate the model, and keep its state at `times`.

        If the model has a calendar, a date may stand for any time.

        Args:
            method: "gillespie" (exact), "binomial", "tau" or "ode".
            runs: How many, for each parameter set.
            seed: By default, a fresh one. Threads, workers and times never change a run's path.
            times: Increasing output times. By default, the model's.
            params: Parameters that differ from the model's. An array takes a number or lists.
            init: Initial counts that differ from the model's.
            dt: The fixed step: "binomial" needs one, and "tau" is adaptive without.
            count: Reactions whose firings are counted, for `incidence` and `cumulative`.
            sweep: Parameter sets, a row for each: a mapping of columns, a DataFrame or a CSV file.
            grid: Values for each of some names. Every combination is a set.
            threads: By default, every core; or on a cluster, one for each task.
            client: A Dask client, or a scheduler's address, to make the runs on its cluster.
            max_events: A run that needs more events or steps raises SimulationError.
            start: When the runs begin. Earlier events do not fire. By default, the model's start.
            resume: A result, or its Parquet or NetCDF file. Each of its runs goes on from its last
                output, with its method, overrides and counted reactions unless others are given.
            paired: Whether run `i` of every set has the same random numbers.
            rtol: The relative tolerance of "ode", or of adaptive "tau".
            atol: The absolute tolerance of "ode".
        """
        options = dict(locals())
        from scm_dsl._api.planning import planned
        from scm_dsl._api.result import Result
        from scm_dsl._ensemble.runner import gathered

        job, _ = planned(self._network, options)
        return Result(job, gathered(job, threads, client))

    def summarise(
        self,
        *,
        keep: Iterable[str] | str = (),
        quantiles: Iterable[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        pooled: bool = False,
        per_run: bool = True,
        **options: Any,
    ) -> "Summary":
        """Simulate, and keep statistics in place of the paths.

        Args:
            keep: What to summarise, such as "I", a let, "sum(I)" or "incidence(infection)". By
                default, every compartment.
            quantiles: From 0 to 1.
            pooled: Whether to take the runs of all sets together, and not each set apart.
            per_run: Whether to keep each run's final state and peak, at a few bytes for each.
            options: Those of `simulate`.
        """
        from scm_dsl._api.planning import streamed
        from scm_dsl._api.summary import Summary
        from scm_dsl._ensemble.summaries import chosen_quantiles, summarise

        chosen = chosen_quantiles(quantiles)
        with streamed(self._network, keep, _checked(options)) as (runner, series):
            return Summary(summarise(runner, series, chosen, pooled=pooled, per_run=per_run))

    def simulate_to(
        self, path: str | os.PathLike[str], *, keep: Iterable[str] | str = (), **options: Any
    ) -> int:
        """Simulate straight to a file, a chunk at a time, and return the seed.

        Args:
            path: Its name ends in `.csv`, `.csv.gz`, `.parquet` or `.nc`.
            keep: What to write, as for `summarise`.
            options: Those of `simulate`.
        """
        from scm_dsl._api.planning import streamed
        from scm_dsl._ensemble.paths import by_default, paths_cube
        from scm_dsl._ensemble.series import names_given
        from scm_dsl._io.writers.output import kind_of, write

        kind, keep = kind_of(Path(path)), names_given("keep", keep)
        with streamed(self._network, keep, _checked(options)) as (runner, series):
            series = series if keep else by_default(runner.job, series, kind)
            write(paths_cube(runner, series), Path(path))
            return runner.job.spec.seed

    def event_log(
        self,
        *,
        runs: int = 1,
        seed: int | None = None,
        until: Any = None,
        first: int | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        threads: int | None = None,
        max_events: int = 10**9,
        start: Any = None,
        resume: "Result | str | os.PathLike[str] | None" = None,
    ) -> "EventLog":
        """Every event of exact runs. Run `i` of a seed is the same path as in `simulate`.

        Args:
            until: By default, the model's last output time. It may be infinite.
            first: End each run after so many reactions have fired.
        """
        options = dict(locals())
        from scm_dsl._api.event_log import EventLog
        from scm_dsl._api.planning import planned
        from scm_dsl._ensemble.event_logs import logged

        del options["until"], options["first"]
        job, _ = planned(self._network, options | {"method": LOGGING_METHOD}, on_a_grid=False)
        return EventLog(job, *logged(job, until, first, threads))

    def filter(
        self,
        data: Any,
        *,
        particles: int = 1000,
        method: str = DEFAULT_METHOD,
        dt: float | None = None,
        seed: int | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        start: Any = None,
        threads: int | None = None,
        max_events: int = 10**9,
    ) -> "FilterRun":
        """The likelihood of some data, by a particle filter. The other options are `simulate`'s.

        Args:
            data: A file or a table, with a time or date column and one for each observation.
            particles: Ten times as many take ten times as long, for a tenth of the variance.
        """
        options = dict(locals())
        from scm_dsl._api.filtering import FilterRun
        from scm_dsl._fitting.problem import problem_of

        del options["self"], options["particles"], options["threads"]
        return FilterRun(problem_of(self._network.compact, **options), particles, threads)

    def fit(
        self,
        data: Any,
        *,
        method: str = DEFAULT_METHOD,
        dt: float | None = None,
        chains: int = 4,
        draws: int = 2000,
        warmup: int | None = None,
        particles: int | None = None,
        seed: int | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
        start: Any = None,
        threads: int | None = None,
        client: Any = None,
        max_events: int = 10**6,
    ) -> "Fit":
        """Estimate the parameters that have a prior, by particle MCMC. Ctrl-C keeps the draws.

        Args:
            data: As for `filter`.
            draws: For each chain, after the warm-up.
            warmup: Steps in which the proposal adapts. By default 1,000, or 250 for each parameter.
            particles: By default, enough for an sd of about 1.1 in the log-likelihood.
            params: A parameter that is given here is fixed, even if it has a prior.
            max_events: A proposal at which a particle needs more is refused, with a warning.
        """
        options = dict(locals())
        from scm_dsl._api.fit import fit

        del options["self"]
        return fit(self._network.compact, **options)

    def derive(
        self,
        *,
        infected: Iterable[str] | str | None = None,
        params: Mapping[str, Any] | None = None,
        init: Mapping[str, Any] | None = None,
    ) -> "Derivation":
        """The ODEs, conservation laws, invariants, estimators, R0 and final size.

        Args:
            infected: The compartments that R0 counts as infected. By default, they are inferred.
            params: With `init`, the values at which R0 and the final size are worked out.
        """
        from scm_dsl._api.derivation import derive

        return derive(self._network, infected=infected, params=params, init=init)

    def __repr__(self) -> str:
        from scm_dsl._base.wording import counted

        network = self._network
        sizes = {
            "compartment": sum(each.size for each in network.variables("init")),
            "parameter": sum(each.size for each in network.variables("param")),
            "reaction": network.reaction_count,
        }
        return f"<Model {self.name}: {', '.join(counted(v, k) for k, v in sizes.items())}>"

    def _repr_html_(self) -> str:
        from scm_dsl._model.spelling import with_sums_spelt
        from scm_dsl._views.notebook import model_html

        network = as_written(with_sums_spelt(self._network.compact))
        return model_html(network, self.params | self.init, self.derive()._repr_html_())


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := sorted(options.keys() - (Model.simulate.__kwdefaults__ or {}).keys()):
        raise TypeError(f"there is no option {unknown[0]!r}: see help(scm_dsl.Model.simulate)")
    return options


def load(path: str | os.PathLike[str]) -> Model:
    """Read a `.scm` file, or an SBML file named `.xml` or `.sbml`."""
    path = Path(path)
    if path.suffix.lower() in {".xml", ".sbml"}:
        from scm_dsl import _sbml

        return Model(_sbml.load(path))
    return Model(_language.load(path))


def parse(text: str) -> Model:
    """Read a model from its text. A `csv` path is relative to the working folder."""
    if not isinstance(text, str):
        raise InputError(f"parse takes a model's text, not {text!r:.60}: for a file, use load")
    return Model(_language.parse(text))
