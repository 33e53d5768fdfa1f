"""Fitting each group of training cases, and the table and the model that the fits make."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.results import result_table, summarise_row_warnings
from fcscore.api import fitted_schema, training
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
from fcscore.diagnostics import DataError, Placeholder, remedy, warning
from fcscore.engine.result_columns import label_column, number_column
from fcscore.stats.fitting.estimate import Estimate, estimate
from fcscore.stats.fitting.model import FittedGroup, FittedModel, Label
from fcscore.stats.fitting.objective import TrainingSample
from fcscore.stats.fitting.specification import Specification
from fcscore.stats.inference.options import InferenceOptions

_MAX_GROUPS_NAMED = 5


def fit_groups(
    cases: Block,
    plan: RunPlan,
    time: tuple[str, ...],
    specification: Specification,
    score: str,
    inference: InferenceOptions,
) -> tuple[pa.Table, FittedModel]:
    """Fit each model and group to its cases that have a weight and finite covariates.

    `time` names the keys that order the cases, for standard errors that allow for correlation.
    Returns the table of all the fits, and the model of those that converged.
    """
    assert cases.weight is not None
    keys = {name: key.sorted() for name, key in cases.keys.items()}
    by = {name: keys[name] for name in (MODEL, *plan.by)}
    groups, first_rows = factorize(*combine_keys(by.values(), len(cases)))
    times = combine_keys([keys[name] for name in time], len(cases))[0] if time else None
    covariates = training.covariates(cases.columns)
    usable = cases.weight > 0
    for values in covariates.values():
        usable &= np.isfinite(values)

    fits = []
    for group_rows in rows_by_code(groups):
        rows = group_rows[usable[group_rows]]
        sample = TrainingSample(
            cases.y[rows],
            cases.weight[rows] / cases.weight[rows].sum(),
            {name: values[rows] for name, values in covariates.items()},
            None if times is None else times[rows],
        )
        fits.append(estimate(specification, score, sample, inference))
    by = take_keys(by, first_rows)
    _check_fits(fits, by, specification.family.name, plan)

    labels = {plan.title(name): label_column(key, name == MODEL) for name, key in by.items()}
    table = result_table(labels, _result_columns(fits, specification, score))
    if by[MODEL].compact().size == 1:  # its name is part of a group only if there are several
        del labels[plan.title(MODEL)]
    fitted = _fitted_groups(fits, [training.plain_labels(column) for column in labels.values()])
    reading = fitted_schema.record_reading(plan)
    return table, FittedModel(specification, score, tuple(labels), fitted, reading)


def _check_fits(fits: list[Estimate], keys: Keys, family: str, plan: RunPlan) -> None:
    """Refuse, or warn of, the groups without a fit, and issue the other fits' warnings."""
    groups = [describe_keys(keys, row) for row in range(len(fits))]
    if failed := [row for row, fit in enumerate(fits) if fit.problem]:
        first, *others = failed
        why = fits[first].problem
        problem = f"The fit of {family} for {groups[first]} did not converge: {why}."
        if others:
            named = "; ".join(groups[row] for row in others[:_MAX_GROUPS_NAMED])
            end = "; ..." if len(others) > _MAX_GROUPS_NAMED else "."
            problem += f" Nor did {len(others):,} more of the {len(fits):,} groups: {named}{end}"
        if len(failed) == len(fits) or not plan.inputs.skip_invalid:
            remedies = [
                remedy("Fit more cases together, or try another family"),
                remedy("Or hold a parameter fixed", param=Placeholder("NAME=X")),
            ]
            if len(failed) < len(fits):
                remedies.append(remedy("To keep the other groups", skip_invalid=True))
            raise DataError(problem, *remedies, code="fit-failed")
        problem += " The model has no coefficients for them."
        plan.inputs.policy.emit(warning(problem, code="fit-failed"))
    notes = zip(groups, (fit.notes for fit in fits), strict=True)
    plan.inputs.policy.emit(*summarise_row_warnings(notes))


def _result_columns(
    fits: list[Estimate], specification: Specification, score: str
) -> dict[str, Any]:
    """The columns of each fit's coefficients, their standard errors and its mean score."""

    def column(values: Iterator[float]) -> pa.Array:
        return number_column(np.fromiter(values, float))

    results = {"family": [specification.family.name] * len(fits), "n": [f.n for f in fits]}
    for name in specification.coefficients:
        results[name] = column(f.coefficients.get(name, np.nan) for f in fits)
    for name in specification.coefficients:
        results[f"{name}_se"] = column(f.errors.values.get(name, np.nan) for f in fits)
    results["se_method"] = pa.array([f.errors.method for f in fits], pa.string())
    results["se_df"] = column(f.errors.df for f in fits)
    results[score] = column(f.score for f in fits)
    results["converged"] = [not f.problem for f in fits]
    return results


def _fitted_groups(fits: list[Estimate], labels: list[list[Label]]) -> list[FittedGroup]:
    """The fits that converged, as a model holds them. Each list of labels has one for each fit."""
    return [
        FittedGroup(
            tuple(column[row] for column in labels),
            fit.coefficients,
            {"standard_errors": fit.errors.values, "n": fit.n, "mean_score": fit.score},
        )
        for row, fit in enumerate(fits)
        if not fit.problem
    ]
