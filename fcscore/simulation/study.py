"""Read a study file, and run it."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain

import pyarrow as pa

from fcscore import limits
from fcscore.diagnostics import NAME, UsageError, WarningPolicy, option, remedy, suggestion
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
from fcscore.stats.inference.options import InferenceOptions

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
    """A study file, read and checked: its kind, title, seed and experiments."""

    kind: str
    title: str
    seed: int
    experiments: tuple[Experiment, ...]

    def run(
        self,
        threads: int,
        progress: Callable[[float], None] | None = None,
        allow: Collection[str] = (),
    ) -> pa.Table:
        """The table of results. `progress` is called with the share of the work that is done."""
        policy = WarningPolicy(allow=allow)
        jobs = [
            job for experiment in self.experiments for job in experiment.jobs(self.seed, policy)
        ]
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


class _KeyLookup:
    """The tables that may set an experiment's keys, the one that wins first."""

    def __init__(self, *sections: ConfigSection) -> None:
        self.sections = sections

    def __getitem__(self, key: str) -> ConfigSection:
        """The table that sets the key, or the experiment's own, the third, if none does."""
        return next((section for section in self.sections if key in section), self.sections[2])


def read_study(
    path: str | os.PathLike[str],
    *,
    size: str | None = None,
    seed: int | None = None,
    repeats: int | None = None,
    only: Sequence[str] = (),
) -> Study:
    """The study in a file. All of it is checked, so that no error shows after minutes of work.

    `size` names a preset of sizes, and `only` the experiments to keep. `seed` and `repeats` replace
    the file's.
    """
    top = read_config(path)
    top.check_version(VERSION)
    kind = top.text("kind", "discrimination", choices=_KEYS)
    keys = (*_KEYS[kind], *_SIZE_KEYS, "sizes")
    top.check_keys("version", "kind", "title", "seed", "experiments", *keys)
    tables = [table.check_keys("name", *keys) for table in top.tables("experiments")]
    named = {table.text("name"): table for table in tables} or {"main": top}
    if tables and len(named) < len(tables):
        top.fail("experiments", "must have different names.")

    preset_names = [name for table in (top, *tables) for name in table.table("sizes")]
    _require_known(top, "size", [size] if size else [], preset_names)
    _require_known(top, "experiment", only, list(named))
    if repeats is not None and repeats < 1:
        problem = option("repeats") + f" is {repeats}, but must be at least 1."
        raise UsageError(problem, code="invalid-option")

    overrides = ConfigSection({} if repeats is None else {"repeats": int(repeats)}, top.file)
    experiments: list[Experiment] = []
    for name, table in named.items():
        lookup = _KeyLookup(overrides, _size(table, size), table, _size(top, size), top)
        read = _estimator_experiments if kind == "estimators" else _discrimination_experiments
        experiments += read(name, lookup)
    chosen = tuple(each for each in experiments if not only or each.name in only)
    _check_sizes(top.file, chosen)
    file_seed = top.integer("seed", 0, minimum=0)
    return Study(kind, top.text("title", ""), file_seed if seed is None else int(seed), chosen)


def _check_sizes(file: str, experiments: Sequence[Experiment]) -> None:
    """Refuse experiments that would take too much memory or time."""
    smaller, draws = remedy("Choose smaller sizes"), 0
    for experiment in experiments:
        sizes, load = experiment.sizes, experiment.load
        members, cases = [count or 1 for count in sizes.members], max(sizes.cases)
        each = f" times dimension ({load.dimension:,})" if load.dimension > 1 else ""
        rows = load.rows * len(sizes.cases)
        for limit, count, what in (
            (limits.MAX_REPEATS, sizes.repeats, "repeats"),
            (limits.MAX_TRIAL_VALUES, max(members) * load.dimension, f"members{each}"),
            (limits.MAX_TRIAL_VALUES, cases * load.dimension, f"cases{each}"),
            (limits.MAX_TRIAL_VALUES, cases * load.scores, f"cases times scores ({load.scores})"),
            (limits.MAX_TRIAL_VALUES, load.available, "available"),
            (limits.MAX_TRIAL_RESULTS, sizes.repeats * rows, f"repeats times rows ({rows:,})"),
        ):
            require_within(
                limit, count, f"in experiment {experiment.name}, {what} is", smaller, at=file
            )
        values = cases * sum(members) * load.dimension + load.available * len(members)
        draws += sizes.repeats * load.forecasts * values
    what = "repeats times cases times members times dimension, over all forecasts, is"
    require_within(
        limits.MAX_DRAWS,
        draws,
        what,
        smaller,
        remedy("Or run one experiment", experiment=NAME),
        at=file,
    )


def _require_known(top: ConfigSection, what: str, asked: Sequence[str], known: list[str]) -> None:
    for name in asked:
        if name not in known:
            listed = ", ".join(dict.fromkeys(known)) or "none"
            top.fail("", f"has no {what} '{name}'.{suggestion(name, known)} It has: {listed}.")


def _size(section: ConfigSection, size: str | None) -> ConfigSection:
    """The table of the named preset of sizes, or an empty one. Every preset's keys are checked."""
    presets = section.table("sizes")
    for name in presets:
        presets.table(name).check_keys(*_SIZE_KEYS)
    return presets.table(size) if size else ConfigSection({}, section.file)


def _sizes(lookup: _KeyLookup, fewest_cases: int, fewest_members: int, exact: bool) -> TrialSizes:
    """An experiment's sizes. With `exact`, the members may be "exact": the distribution."""
    section = lookup["members"]
    given = section.values.get("members")
    listed = given if isinstance(given, list) else [given]
    members: list[int | None] = []
    if exact and "exact" in listed:
        counts = [each for each in listed if each != "exact"]
        section = ConfigSection({"members": counts}, section.file, section.name)
        members = [None]
    members = [*section.integers("members", minimum=fewest_members), *members]
    cases = lookup["cases"].integers("cases", minimum=fewest_cases)
    for key, values in (("members", members), ("cases", cases)):
        if not values:
            lookup[key].fail(key, "is empty.")
    repeats = lookup["repeats"].integer("repeats", minimum=1)
    return TrialSizes(tuple(dict.fromkeys(members)), tuple(dict.fromkeys(cases)), repeats)


def _discrimination_experiments(
    name: str, lookup: _KeyLookup
) -> Iterator[DiscriminationExperiment]:
    """One experiment for each variant of the truth."""
    sizes = _sizes(lookup, fewest_cases=2, fewest_members=1, exact=True)
    alpha = lookup["alpha"].number("alpha", 0.05)
    if not 0 < alpha < 1:
        lookup["alpha"].fail("alpha", f"is {alpha:g}, but must lie between 0 and 1.")
    estimator = lookup["estimator"].text("estimator", None, choices=ESTIMATORS)
    inference = InferenceOptions(variance="iid", alpha=alpha)

    for parameter, value, table in variants(lookup["truth"].table("truth", required=True)):
        truth = read_distribution(table)
        kinds: set[Kind] = {"multivariate"}
        if isinstance(truth, Univariate):
            kinds = {"ensemble" if members else "parametric" for members in sizes.members}
        elif None in sizes.members:
            lookup["members"].fail("members", 'is "exact", which needs a univariate truth.')
        scores = read_scores(lookup["scores"], estimator, kinds)
        candidates = tuple(_candidates(lookup["forecasts"], table, truth.dimension))
        label = f"{parameter}={value:.10g}" if parameter else None
        yield DiscriminationExperiment(name, label, truth, candidates, scores, sizes, inference)


def _candidates(
    section: ConfigSection, truth: ConfigSection, dimension: int | None
) -> Iterator[CandidateForecast]:
    """The candidate forecasts, one for each variant of each entry of `forecasts`."""
    names = set()
    for table in section.tables("forecasts", required=True):
        name = table.text("name")
        if name in names:
            table.fail("name", f"is '{name}', as an earlier forecast's is.")
        names.add(name)
        for parameter, value, variant in variants(table, truth):
            distribution = read_distribution(variant)
            if distribution.dimension != dimension:
                stated, true = (
                    f"of dimension {d}" if d else "univariate"
                    for d in (distribution.dimension, dimension)
                )
                table.fail("", f"is {stated}, but the truth is {true}.")
            yield CandidateForecast(name, distribution, parameter, value)


def _estimator_experiments(name: str, lookup: _KeyLookup) -> Iterator[EstimatorExperiment]:
    """The one experiment on estimators that these tables describe."""
    table = lookup["forecast"].table("forecast", required=True)
    forecast = read_univariate(table)
    if faults := forecast.family.faults(forecast.params, "crps"):
        table.fail("", f"has no CRPS: {faults[0].describe(0)}.")

    section = lookup["observation"]
    observation: Univariate | float = forecast
    if isinstance(section.values.get("observation"), dict):
        observation = read_univariate(section.table("observation"))
    elif "observation" in section:
        observation = section.number("observation")
        if abs(observation) == float("inf"):
            section.fail("observation", "must be finite.")

    choices = [name for name, meaning in ESTIMATORS.items() if meaning in ("ecdf", "fair")]
    chosen = lookup["estimators"].texts("estimators", ["ecdf", "fair"], choices=choices)
    ensembles = lookup["ensembles"].texts("ensembles", list(ENSEMBLES), choices=ENSEMBLES)
    available = lookup["available"].integers("available", [], minimum=1)
    ties = lookup["ties"].texts("ties", ["keep"], choices=TIES)
    for key, values in (("estimators", chosen), ("ensembles", ensembles), ("ties", ties)):
        if not values:
            lookup[key].fail(key, "is empty.")
    if "ties" in lookup["ties"] and not available:
        lookup["ties"].fail("ties", "needs the number of available orders, as in available = 30.")

    designs = []
    for ensemble in ensembles:
        # Only an ensemble of quantiles can be limited to the available levels.
        if available and ensemble != "random":
            designs += [EnsembleDesign(ensemble, count, way) for count in available for way in ties]
        else:
            designs.append(EnsembleDesign(ensemble))
    needs_two_members = any(ESTIMATORS[each] != "ecdf" for each in chosen)
    sizes = _sizes(
        lookup, fewest_cases=1, fewest_members=2 if needs_two_members else 1, exact=False
    )
    yield EstimatorExperiment(name, forecast, observation, tuple(designs), tuple(chosen), sizes)
