"""Read a study file, and run it."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa

from fcscore import limits
from fcscore.diagnostics import UsageError, suggestion
from fcscore.limits import require_within
from fcscore.options.config import ConfigSection, read_config
from fcscore.scores.forecasts import Kind
from fcscore.scores.options import ESTIMATORS
from fcscore.simulation import discrimination, estimators
from fcscore.simulation.discrimination import CandidateForecast, DiscriminationExperiment
from fcscore.simulation.distributions import Univariate
from fcscore.simulation.estimators import ENSEMBLES, TIES, EnsembleDesign, EstimatorExperiment
from fcscore.simulation.read_distribution import read_distribution, read_univariate, variants
from fcscore.simulation.read_scores import read_scores
from fcscore.simulation.trials import Experiment, TrialSizes
from fcscore.stats.inference.mean_test import InferenceOptions

VERSION = 1

_BATCHES_AT_ONCE = 1 << 14
_SIZE_KEYS = ("members", "cases", "repeats")
_KEYS = {
    "discrimination": ("truth", "forecasts", "scores", "estimator", "alpha"),
    "estimators": ("forecast", "observation", "estimators", "ensembles", "available", "ties"),
}
_SCHEMAS = {"discrimination": discrimination.SCHEMA, "estimators": estimators.SCHEMA}


@dataclass(frozen=True)
class Study:
    kind: str
    title: str
    seed: int
    experiments: tuple[Experiment, ...]

    def run(self, threads: int, progress: Callable[[float], None] | None = None) -> pa.Table:
        """The results. `progress` hears what share of the work is done."""
        jobs = [job for experiment in self.experiments for job in experiment.jobs(self.seed)]
        batches = [batch for job in jobs for batch in job.batches]
        rows, done = [], 0
        pool = ThreadPoolExecutor(threads)
        try:
            finished = chain.from_iterable(
                pool.map(lambda batch: batch(), batches[first : first + _BATCHES_AT_ONCE])
                for first in range(0, len(batches), _BATCHES_AT_ONCE)
            )
            for job in jobs:
                results = []
                for _ in job.batches:
                    results.append(next(finished))
                    done += 1
                    if progress:
                        progress(done / len(batches))
                rows += job.summarise(results)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        schema = _SCHEMAS[self.kind]
        columns = [[row.get(name) for row in rows] for name in schema.names]
        nan_as_null = [
            pa.array([None if value != value else value for value in column], field.type)
            for column, field in zip(columns, schema, strict=True)
        ]
        return pa.table(nan_as_null, schema=schema)


class _Layers:
    """The tables that may set an experiment's keys, the one that wins first."""

    def __init__(self, *sections: ConfigSection) -> None:
        self.sections = sections

    def __getitem__(self, key: str) -> ConfigSection:
        """The table that sets the key, or the experiment's own if none does."""
        return next((section for section in self.sections if key in section), self.sections[2])


def read_study(
    path: str | os.PathLike[str],
    *,
    size: str | None = None,
    seed: int | None = None,
    repeats: int | None = None,
    only: Sequence[str] = (),
) -> Study:
    """Check the whole file, so that no fault shows only after minutes of work."""
    top = read_config(path)
    top.check_version(VERSION)
    kind = top.text("kind", "discrimination", choices=_KEYS)
    keys = (*_KEYS[kind], *_SIZE_KEYS, "sizes")
    top.check_keys("version", "kind", "title", "seed", "experiments", *keys)
    tables = [table.check_keys("name", *keys) for table in top.tables("experiments")]
    named = {table.text("name"): table for table in tables} or {"main": top}
    if tables and len(named) < len(tables):
        top.fail("experiments", "must have different names.")

    sizes = [name for table in (top, *tables) for name in table.table("sizes")]
    _require_known(top, "size", [size] if size else [], sizes)
    _require_known(top, "experiment", only, list(named))
    for option, value, least in (("--seed", seed, 0), ("--repeats", repeats, 1)):
        if value is not None and (value < least or value != int(value)):
            raise UsageError(
                f"{option} is {value}, but must be a whole number of at least {least}."
            )

    options = ConfigSection({} if repeats is None else {"repeats": int(repeats)}, top.file)
    experiments: list[Experiment] = []
    for name, table in named.items():
        layers = _Layers(options, _size(table, size), table, _size(top, size), top)
        read = _protocols if kind == "estimators" else _comparisons
        experiments += read(name, layers)
    chosen = tuple(each for each in experiments if not only or each.name in only)
    _check_sizes(top.file, chosen)
    own_seed = top.integer("seed", 0, minimum=0)
    return Study(kind, top.text("title", ""), own_seed if seed is None else int(seed), chosen)


def _check_sizes(file: str, experiments: Sequence[Experiment]) -> None:
    remedy, draws = "Choose smaller sizes.", 0
    for experiment in experiments:
        sizes, load = experiment.sizes, experiment.load
        members, cases = [count or 1 for count in sizes.members], max(sizes.cases)
        each = f" times dimension ({load.dimension:,})" if load.dimension > 1 else ""
        rows = load.rows * len(sizes.cases)
        for limit, found, what in (
            (limits.MAX_REPEATS, sizes.repeats, "repeats"),
            (limits.MAX_TRIAL_VALUES, max(members) * load.dimension, f"members{each}"),
            (limits.MAX_TRIAL_VALUES, cases * load.dimension, f"cases{each}"),
            (limits.MAX_TRIAL_VALUES, cases * load.scores, f"cases times scores ({load.scores})"),
            (limits.MAX_TRIAL_VALUES, load.available, "available"),
            (limits.MAX_TRIAL_RESULTS, sizes.repeats * rows, f"repeats times rows ({rows:,})"),
        ):
            require_within(limit, found, f"{file}, experiment {experiment.name}: {what} is", remedy)
        values = cases * sum(members) * load.dimension + load.available * len(members)
        draws += sizes.repeats * load.forecasts * values
    what = f"{file}: repeats times cases times members times dimension, over all forecasts, is"
    require_within(limits.MAX_DRAWS, draws, what, f"{remedy[:-1]}, or run one --experiment.")


def _require_known(top: ConfigSection, what: str, asked: Sequence[str], known: list[str]) -> None:
    for name in asked:
        if name not in known:
            listed = ", ".join(dict.fromkeys(known)) or "none"
            top.fail("", f"has no {what} '{name}'.{suggestion(name, known)} It has: {listed}.")


def _size(section: ConfigSection, size: str | None) -> ConfigSection:
    presets = section.table("sizes")
    for name in presets:
        presets.table(name).check_keys(*_SIZE_KEYS)
    return presets.table(size) if size else ConfigSection({}, section.file)


def _sizes(layers: _Layers, fewest_cases: int, fewest_members: int, exact: bool) -> TrialSizes:
    section = layers["members"]
    given = section.values.get("members")
    listed = given if isinstance(given, list) else [given]
    members: list[int | None] = []
    if exact and "exact" in listed:
        counts = [each for each in listed if each != "exact"]
        section = ConfigSection({"members": counts}, section.file, section.name)
        members = [None]
    members = [*section.integers("members", minimum=fewest_members), *members]
    cases = layers["cases"].integers("cases", minimum=fewest_cases)
    for key, values in (("members", members), ("cases", cases)):
        if not values:
            layers[key].fail(key, "is empty.")
    repeats = layers["repeats"].integer("repeats", minimum=1)
    return TrialSizes(tuple(dict.fromkeys(members)), tuple(dict.fromkeys(cases)), repeats)


def _comparisons(name: str, layers: _Layers) -> Iterator[DiscriminationExperiment]:
    sizes = _sizes(layers, fewest_cases=2, fewest_members=1, exact=True)
    alpha = layers["alpha"].number("alpha", 0.05)
    if not 0 < alpha < 1:
        layers["alpha"].fail("alpha", f"is {alpha:g}, but must lie between 0 and 1.")
    estimator = layers["estimator"].text("estimator", None, choices=ESTIMATORS)
    procedure = InferenceOptions(variance="iid", alpha=alpha)

    for parameter, value, table in variants(layers["truth"].table("truth", required=True)):
        truth = read_distribution(table)
        kinds: set[Kind] = {"multivariate"}
        if isinstance(truth, Univariate):
            kinds = {"ensemble" if members else "parametric" for members in sizes.members}
        elif None in sizes.members:
            layers["members"].fail("members", 'is "exact", which needs a univariate truth.')
        scorings = read_scores(layers["scores"], estimator, kinds)
        rivals = tuple(_rivals(layers["forecasts"], table, truth.dimension))
        label = f"{parameter}={value:.10g}" if parameter else None
        yield DiscriminationExperiment(name, label, truth, rivals, scorings, sizes, procedure)


def _rivals(
    section: ConfigSection, truth: ConfigSection, dimension: int | None
) -> Iterator[CandidateForecast]:
    names = set()
    for table in section.tables("forecasts", required=True):
        name = table.text("name")
        if name in names:
            table.fail("name", f"is '{name}', as an earlier forecast's is.")
        names.add(name)
        for parameter, value, variant in variants(table, truth):
            distribution = read_distribution(variant)
            if distribution.dimension != dimension:
                own, true = (
                    f"of dimension {d}" if d else "univariate"
                    for d in (distribution.dimension, dimension)
                )
                table.fail("", f"is {own}, but the truth is {true}.")
            yield CandidateForecast(name, distribution, parameter, value)


def _protocols(name: str, layers: _Layers) -> Iterator[EstimatorExperiment]:
    table = layers["forecast"].table("forecast", required=True)
    forecast = read_univariate(table)
    for fault in forecast.family.faults(forecast.params, "crps"):
        table.fail("", f"has no CRPS: {fault.describe(0)}.")

    section = layers["observation"]
    observation: Univariate | float = forecast
    if isinstance(section.values.get("observation"), dict):
        observation = read_univariate(section.table("observation"))
    elif "observation" in section:
        observation = section.number("observation")
        if abs(observation) == float("inf"):
            section.fail("observation", "must be finite.")

    choices = [name for name, meaning in ESTIMATORS.items() if meaning in ("ecdf", "fair")]
    chosen = layers["estimators"].texts("estimators", ["ecdf", "fair"], choices=choices)
    ensembles = layers["ensembles"].texts("ensembles", list(ENSEMBLES), choices=ENSEMBLES)
    available = layers["available"].integers("available", [], minimum=1)
    ties = layers["ties"].texts("ties", ["keep"], choices=TIES)
    for key, values in (("estimators", chosen), ("ensembles", ensembles), ("ties", ties)):
        if not values:
            layers[key].fail(key, "is empty.")
    if "ties" in layers["ties"] and not available:
        layers["ties"].fail("ties", "needs the number of available orders, as in available = 30.")

    recipes = []
    for ensemble in ensembles:
        if available and ensemble != "random":
            recipes += [EnsembleDesign(ensemble, count, way) for count in available for way in ties]
        else:
            recipes.append(EnsembleDesign(ensemble))
    pairs = any(ESTIMATORS[each] != "ecdf" for each in chosen)
    sizes = _sizes(layers, fewest_cases=1, fewest_members=2 if pairs else 1, exact=False)
    yield EstimatorExperiment(name, forecast, observation, tuple(recipes), tuple(chosen), sizes)
