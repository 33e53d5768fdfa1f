"""Fitting a family by minimum score."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.results import result_table, summarise_row_warnings, warn_of
from fcscore.analyses.run_options import split_commas
from fcscore.api import fitted_schema, training
from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.api.predict import predict
from fcscore.cases.block import Block
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import (
    Keys,
    combine_keys,
    describe_keys,
    factorize,
    rows_by_code,
    take_keys,
)
from fcscore.columns.names import MODEL
from fcscore.diagnostics import DataError, UsageError, suggestion, warn
from fcscore.engine import result_columns
from fcscore.engine.case_table import number_column
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.io.atomic import atomic_write
from fcscore.limits import MAX_COMPONENTS, require_within
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.sources import Source, Sources
from fcscore.scores.arrays import Array
from fcscore.scores.families import Family, get_family
from fcscore.stats.fitting.estimate import Estimate, estimate
from fcscore.stats.fitting.model import FittedGroup, FittedModel
from fcscore.stats.fitting.objective import TrainingSample
from fcscore.stats.fitting.specification import Specification
from fcscore.stats.inference.options import InferenceOptions
from fcscore.stopping import run_interruptibly

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["fit", "fit_table", "predict"]

_SCORES = ("crps", "logs")


def fit(
    train: Sources,
    obs: Source | None = None,
    *,
    family: str,
    score: str = "crps",
    save: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The coefficients that minimise the mean `score`, as `fcscore fit` gives them.

    With an ensemble, location = a0 + a1 * mean and log(scale) = b0 + b1 * log(sd); with a sample
    alone, the parameters are constants. `predict` takes the result, or the file `save`. Every other
    option of the command is a keyword argument.

        model = fit("train.csv", family="cnorm", lower=0, score="logs", by="station")
    """
    table, model = fit_table(train, obs, family=family, score=score, save=save, **options)
    frame = to_frame(table)
    frame.attrs[training.MODEL_ATTRIBUTE] = model.to_json()
    return frame


def fit_table(
    train: Sources,
    obs: Source | None,
    *,
    family: str | Sequence[str] | None = None,
    score: str | Sequence[str] = "crps",
    lower: float | None = None,
    upper: float | None = None,
    param: Mapping[str, float] | Sequence[str] | str | None = None,
    constant: bool = False,
    components: int | None = None,
    save: PathLike | None = None,
    output: PathLike | None = None,
    **keywords: Any,
) -> tuple[pa.Table, FittedModel]:
    """`output` is only checked: the caller writes it."""
    options = training.reading_options(keywords, "fit", "variance", "horizon", "seed")
    chosen, score = _one_family(family), _one_score(score)
    fixed = _fixed(chosen, lower, upper, param)
    outputs = output_paths(output) + ([os.fspath(save)] if save is not None else [])
    if len({os.path.realpath(path) for path in outputs}) < len(outputs):
        raise UsageError(f"{save} is named for two outputs. Give each a file of its own.")

    inputs, cautions, doubts = options.inputs, [], []
    tables = training.first_builders(train, inputs)
    plain = not any(map(training.has_members, tables))
    if plain and obs is not None:
        raise training.no_members(tables[0].columns, ", or fit constants to the observations alone")
    regression = not (plain or constant)
    specification = Specification(chosen, regression, fixed, _components(chosen, components))
    specification.check_fixed(score)
    if plain:
        column = training.sample_column(tables[0])
        doubts = [] if constant else _unread_numbers(tables[0], column)
        inputs = replace(
            inputs,
            obs_col=column,
            forecast_col=(column,),
            id=inputs.id + _labels(tables[0], column),
        )
    if chosen.bounded and not {"lower", "upper"} & fixed.keys():
        cautions.append(
            f"{chosen.name} has no bound here, so it is fitted as unbounded. "
            "Give one with --lower or --upper."
        )

    def work(run: Run) -> tuple[RunPlan, tuple[str, ...], Block]:
        plan = run.plan
        time = () if options.inference.variance == "iid" else plan.time
        if not time and (method := options.inference.method(False)) != "iid":
            raise UsageError(f"The {method} variance needs a time column. Name it with --time.")
        collector = training.AllCasesCollector([MODEL, *plan.by, *time])
        by_rows = plain and plan.inputs.duplicates == "error"
        tally = run.run_pass([collector], training.by_rows(plan) if by_rows else None)
        warn_of([*tally.conclude(plan, doubts), *cautions])
        return plan, time, collector.result()

    measure = training.EnsembleMoments() if regression else training.NoMeasure()
    request = RunRequest(train, obs, [measure], inputs, options.execution, outputs=outputs)
    plan, time, cases = execute(request, work)
    if regression and np.isnan(cases.columns[training.SPREAD]).all():
        raise DataError(
            f"{tables[0].columns.name}: no ensemble has any spread, so there is no regression on "
            "it. Pass --constant to fit constant parameters."
        )
    fits = run_interruptibly(
        _fit_groups, cases, plan, time, specification, score, options.inference
    )
    fits.report(inputs.skip_invalid)
    table, model = fits.table(plan), fits.model(plan)
    if save is not None:
        with atomic_write(save) as file:
            file.write(model.to_json().encode())
    return table, model


def _one_family(family: str | Sequence[str] | None) -> Family:
    given = split_commas(family) if family else ()
    if len(given) != 1:
        raise UsageError("fit needs one --family, such as norm; `fcscore families` lists them.")
    return get_family(given[0])


def _one_score(score: str | Sequence[str]) -> str:
    given = ",".join(split_commas(score)).casefold()
    if given not in _SCORES:
        raise UsageError(
            f"--score is '{given}', but fit minimises either crps or logs."
            + suggestion(given, _SCORES)
        )
    return given


def _components(family: Family, components: int | None) -> int:
    if components is None:
        return 2 if family.mixture else 1
    if not family.mixture:
        raise UsageError(f"--components is for mixtures, and {family.name} is not one.")
    if components < 1 or components != int(components):
        raise UsageError(f"--components is {components}, but must be a whole number above 0.")
    require_within(MAX_COMPONENTS, int(components), "--components is", "Ask for fewer.")
    return int(components)


def _fixed(
    family: Family,
    lower: float | None,
    upper: float | None,
    param: Mapping[str, float] | Sequence[str] | str | None,
) -> dict[str, float]:
    given: list[tuple[str, Any]] = [("lower", lower), ("upper", upper)]
    if isinstance(param, Mapping):
        given += param.items()
    elif param:
        given += [entry.partition("=")[::2] for entry in split_commas(param)]
    fixed = {}
    for key, value in given:
        if value is None:
            continue
        if (name := family.parameter_for(key)) is None:
            raise family.unknown_parameter(key)
        if name in fixed:
            raise UsageError(f"{name} is fixed twice. Give it once.")
        try:
            fixed[name] = float(value)
        except (TypeError, ValueError):
            raise UsageError(
                f"--param {key}={value}: fit takes a number, at which it holds {name} fixed."
            ) from None
    return fixed


def _labels(draft: SchemaBuilder, column: str) -> tuple[str, ...]:
    """In a sample every row is a case, whatever its other columns hold."""
    table, taken = draft.columns, (column, MODEL, *draft.declared.ignore, draft.declared.weight)
    kinds = ("text", "integer")
    return tuple(
        n
        for n in table
        if table.types[n] in kinds
        and n not in taken
        and not names.counts_time(n)
        and not names.is_time(n)
    )


def _unread_numbers(draft: SchemaBuilder, column: str) -> list[str]:
    """A doubt if the table may hold members under names that are not recognised."""
    table = draft.columns
    taken = {column, *draft.reserved_columns(None), *draft.declared.by, *names.COORDINATES}
    others = [name for name in table if table.types[name] == "float" and name not in taken]
    if not others:
        return []
    return [
        f"{table.name} has no ensemble, so constants are fitted to {table.format_names([column])}, and "
        f"{table.format_names(others)} not used. Name the members with --members, or pass --constant."
    ]


@dataclass(frozen=True)
class _GroupFits:
    """An estimate for each row of `keys`."""

    specification: Specification
    score: str
    keys: Keys
    estimates: list[Estimate]

    def report(self, skip_invalid: bool) -> None:
        """Fail or warn for the groups without a fit, and pass on what the others have to say."""
        places = [describe_keys(self.keys, row) for row in range(len(self.estimates))]
        if failed := [row for row, own in enumerate(self.estimates) if own.problem]:
            first, total = failed[0], len(self.estimates)
            message = (
                f"The fit of {self.specification.family.name} for {places[first]} did not "
                f"converge: {self.estimates[first].problem}."
            )
            if len(failed) > 1:
                others = "; ".join(places[row] for row in failed[1:6])
                message += f" Nor did {len(failed) - 1:,} more of the {total:,} groups: {others}"
                message += "; ..." if len(failed) > 6 else "."
            if len(failed) == total or not skip_invalid:
                skip = " --skip-invalid keeps the other groups." if len(failed) < total else ""
                raise DataError(
                    f"{message}\nFit more cases together, hold a parameter with --param, "
                    f"or try another family.{skip}"
                )
            warn(f"{message} The model has no coefficients for them.")
        warn_of(
            summarise_row_warnings(zip(places, (own.notes for own in self.estimates), strict=True))
        )

    def table(self, plan: RunPlan) -> pa.Table:
        def column(values: Iterator[float]) -> pa.Array:
            return number_column(np.fromiter(values, float))

        fits, coefficients = self.estimates, self.specification.coefficients
        keys = {
            plan.title(n): result_columns.label_column(key, n == MODEL)
            for n, key in self.keys.items()
        }
        results = {"family": [self.specification.family.name] * len(fits), "n": [f.n for f in fits]}
        for name in coefficients:
            results[name] = column(f.coefficients.get(name, math.nan) for f in fits)
        for name in coefficients:
            results[f"{name}_se"] = column(f.errors.values.get(name, math.nan) for f in fits)
        results["se_method"] = pa.array([f.errors.method for f in fits], pa.string())
        results["se_df"] = column(f.errors.df for f in fits)
        results[self.score] = column(f.score for f in fits)
        results["converged"] = [not f.problem for f in fits]
        return result_table(keys, results)

    def model(self, plan: RunPlan) -> FittedModel:
        """The forecasts' own name is part of a group only if there are several."""
        keys = {n: k for n, k in self.keys.items() if n != MODEL or k.compact().size > 1}
        columns = [
            training.plain_labels(result_columns.label_column(key, n == MODEL))
            for n, key in keys.items()
        ]
        groups = [
            FittedGroup(
                tuple(column[row] for column in columns),
                own.coefficients,
                {"standard_errors": own.errors.values, "n": own.n, "mean_score": own.score},
            )
            for row, own in enumerate(self.estimates)
            if not own.problem
        ]
        by = tuple(map(plan.title, keys))
        return FittedModel(self.specification, self.score, by, groups, fitted_schema.record(plan))


def _fit_groups(
    cases: Block,
    plan: RunPlan,
    time: tuple[str, ...],
    specification: Specification,
    score: str,
    procedure: InferenceOptions,
) -> _GroupFits:
    assert cases.weight is not None
    keys = {name: key.sorted() for name, key in cases.keys.items()}
    by = {name: keys[name] for name in (MODEL, *plan.by)}
    groups, firsts = factorize(*combine_keys(by.values(), len(cases)))
    times = combine_keys([keys[name] for name in time], len(cases))[0] if time else None
    covariates = training.covariates(cases.columns)
    usable = cases.weight > 0
    for values in covariates.values():
        usable &= np.isfinite(values)

    estimates = []
    for own in rows_by_code(groups):
        rows: Array = own[usable[own]]
        sample = TrainingSample(
            cases.y[rows],
            cases.weight[rows] / cases.weight[rows].sum(),
            {name: values[rows] for name, values in covariates.items()},
            None if times is None else times[rows],
        )
        estimates.append(estimate(specification, score, sample, procedure))
    return _GroupFits(specification, score, take_keys(by, firsts), estimates)
