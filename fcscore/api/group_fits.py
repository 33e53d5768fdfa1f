"""Fitting each group of training cases, and the table and the model that the fits make."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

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
from fcscore.stats.fitting.model import FittedGroup, FittedModel
from fcscore.stats.fitting.objective import TrainingSample
from fcscore.stats.fitting.specification import Specification
from fcscore.stats.inference.options import InferenceOptions

_MAX_GROUPS_NAMED = 5


@dataclass(frozen=True)
class GroupFits:
    """The fit of each model and group.

    Attributes:
        plan: How the training cases were read.
        specification: What was fitted.
        score: The score that was minimised.
        keys: The model and the groups' columns, with a row for each estimate.
        estimates: The fits, those that failed included.
    """

    plan: RunPlan
    specification: Specification
    score: str
    keys: Keys
    estimates: list[Estimate]

    def check(self) -> None:
        """Refuse, or warn of, the groups without a fit, and issue the other fits' warnings."""
        inputs, total = self.plan.inputs, len(self.estimates)
        groups = [describe_keys(self.keys, row) for row in range(total)]
        if failed := [row for row, fit in enumerate(self.estimates) if fit.problem]:
            problem = self._describe_failures(failed, groups)
            if len(failed) == total or not inputs.skip_invalid:
                remedies = [
                    remedy("Fit more cases together, or try another family"),
                    remedy("Or hold a parameter fixed", param=Placeholder("NAME=X")),
                ]
                if len(failed) < total:
                    remedies.append(remedy("To keep the other groups", skip_invalid=True))
                raise DataError(problem, *remedies, code="fit-failed")
            problem += " The model has no coefficients for them."
            inputs.policy.emit(warning(problem, code="fit-failed"))
        notes = zip(groups, (fit.notes for fit in self.estimates), strict=True)
        inputs.policy.emit(*summarise_row_warnings(notes))

    def _describe_failures(self, failed: list[int], groups: list[str]) -> str:
        """Why the first of these rows failed, and the names of some others."""
        first, *others = failed
        text = (
            f"The fit of {self.specification.family.name} for {groups[first]} did not converge: "
            f"{self.estimates[first].problem}."
        )
        if others:
            named = "; ".join(groups[row] for row in others[:_MAX_GROUPS_NAMED])
            end = "; ..." if len(others) > _MAX_GROUPS_NAMED else "."
            text += f" Nor did {len(others):,} more of the {len(groups):,} groups: {named}{end}"
        return text

    def table(self) -> pa.Table:
        """A row for each group, with its coefficients, their standard errors and its mean score."""

        def column(values: Iterator[float]) -> pa.Array:
            return number_column(np.fromiter(values, float))

        fits, coefficients = self.estimates, self.specification.coefficients
        results = {"family": [self.specification.family.name] * len(fits), "n": [f.n for f in fits]}
        for name in coefficients:
            results[name] = column(f.coefficients.get(name, math.nan) for f in fits)
        for name in coefficients:
            results[f"{name}_se"] = column(f.errors.values.get(name, math.nan) for f in fits)
        results["se_method"] = pa.array([f.errors.method for f in fits], pa.string())
        results["se_df"] = column(f.errors.df for f in fits)
        results[self.score] = column(f.score for f in fits)
        results["converged"] = [not f.problem for f in fits]
        return result_table(self._label_columns(self.keys), results)

    def model(self) -> FittedModel:
        """The model of the groups that converged.

        The name of the forecasts' model is part of a group only if there are several.
        """
        keys = {n: key for n, key in self.keys.items() if n != MODEL or key.compact().size > 1}
        columns = self._label_columns(keys)
        labels = [training.plain_labels(column) for column in columns.values()]
        groups = [
            FittedGroup(
                tuple(column[row] for column in labels),
                fit.coefficients,
                {"standard_errors": fit.errors.values, "n": fit.n, "mean_score": fit.score},
            )
            for row, fit in enumerate(self.estimates)
            if not fit.problem
        ]
        reading = fitted_schema.record_reading(self.plan)
        return FittedModel(self.specification, self.score, tuple(columns), groups, reading)

    def _label_columns(self, keys: Keys) -> dict[str, pa.Array]:
        return {self.plan.title(n): label_column(key, n == MODEL) for n, key in keys.items()}


def fit_groups(
    cases: Block,
    plan: RunPlan,
    time: tuple[str, ...],
    specification: Specification,
    score: str,
    inference: InferenceOptions,
) -> GroupFits:
    """Fit each model and group to its cases that have a weight and finite covariates.

    `time` names the keys that order the cases, for standard errors that allow for correlation.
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

    estimates = []
    for group_rows in rows_by_code(groups):
        rows = group_rows[usable[group_rows]]
        sample = TrainingSample(
            cases.y[rows],
            cases.weight[rows] / cases.weight[rows].sum(),
            {name: values[rows] for name, values in covariates.items()},
            None if times is None else times[rows],
        )
        estimates.append(estimate(specification, score, sample, inference))
    return GroupFits(plan, specification, score, take_keys(by, first_rows), estimates)
