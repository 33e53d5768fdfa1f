"""Turning ensembles into a parameter table with a fitted model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.results import warn_of
from fcscore.api import fitted_schema, training
from fcscore.api.outputs import PathLike, output_paths, to_frame
from fcscore.api.training import MODEL_ATTRIBUTE, plain_labels
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import combine_codes, factorize
from fcscore.columns.names import CALENDAR_PARTS, MODEL, OBS, fold_name
from fcscore.diagnostics import DataError, UsageError, warn
from fcscore.engine.case_table import CaseTable
from fcscore.engine.run import Run, RunRequest, execute
from fcscore.io.atomic import check_output
from fcscore.schema.sources import Sources
from fcscore.scores.arrays import Array, Mask
from fcscore.scores.families import Family
from fcscore.stats.fitting.model import FittedModel, Label

if TYPE_CHECKING:
    import pandas as pd


def predict(model: PathLike | pd.DataFrame, ensemble: Sources, **options: Any) -> pd.DataFrame:
    """A model's parametric forecast for each case, as `fcscore predict` gives it.

    `model` is the result of `fit`, or the file that it saved. Every option of the command is a
    keyword argument.

        evaluate(predict("model.json", "ensemble.csv"), "obs.csv")
    """
    return to_frame(predict_table(model, ensemble, **options))


def predict_table(
    source: PathLike | pd.DataFrame,
    ensemble: Sources,
    *,
    output: PathLike | None = None,
    **keywords: Any,
) -> pa.Table:
    """`output` is only checked: the caller writes it."""
    options = training.reading_options(keywords, "predict")
    if options.given & {"by", "weight"}:
        raise UsageError("predict takes its groups from the model, and has no use for weights.")
    outputs = output_paths(output)
    model = _load(source, outputs)
    inputs = fitted_schema.as_fitted(model, options, ensemble)
    regression = model.specification.regression
    draft = training.first_builders(ensemble, inputs)[0]
    for name in draft.declared.by:
        if name not in (*draft.columns, *CALENDAR_PARTS, *draft.declared.obs_time, "issue_time"):
            raise draft.columns.missing_column_error(name, "the model")
    if not training.has_members(draft):
        if regression:
            raise training.no_members(draft.columns, "")
        inputs = replace(inputs, forecast_col=(training.sample_column(draft),))

    def work(run: Run) -> tuple[RunPlan, pa.Table]:
        parts: list[pa.Table] = []
        observed = all(own.spec.obs for own in run.plan.tables)
        tally = run.run_pass([CaseTable(run.plan, run.spill_store, parts.append, observed)])
        warn_of(tally.conclude(run.plan))
        return run.plan, pa.concat_tables(parts)

    measure = training.EnsembleMoments() if regression else training.NoMeasure()
    request = RunRequest(
        ensemble, None, [measure], inputs, options.execution, False, outputs=outputs
    )
    plan, cases = execute(request, work)
    if regression:
        cases = cases.filter(cases[training.SPREAD].is_valid())
        if not len(cases):
            raise DataError(f"{plan.tables[0].columns.name}: no ensemble has any spread.")
    return _parameter_table(model, plan, cases)


def _load(source: PathLike | pd.DataFrame, outputs: Sequence[str]) -> FittedModel:
    if not isinstance(source, str | os.PathLike):
        if MODEL_ATTRIBUTE not in getattr(source, "attrs", {}):
            raise UsageError("The model must be the result of `fit`, or the file that it saved.")
        return FittedModel.from_json(source.attrs[MODEL_ATTRIBUTE], "the model")
    path = os.fspath(source)
    for output in outputs:
        check_output(output, [path])
    try:
        with open(path, "rb") as file:
            return FittedModel.from_json(file.read(), path)
    except OSError as error:
        raise DataError(f"{path}: cannot read the model: {error.strerror}.") from None


def _parameter_table(model: FittedModel, plan: RunPlan, cases: pa.Table) -> pa.Table:
    specification, family = model.specification, model.specification.family
    identity = [plan.title(name) for name in plan.identity]
    if len(cases[MODEL].unique()) > 1:
        identity.insert(0, MODEL)

    by = [plan.title(fold_name(name)) for name in model.by]
    groups = _groups(model, [cases[name] for name in by], len(cases))
    kept = _without(groups < 0, "the model has no coefficients for this group", cases, by, plan)
    cases, groups = cases.filter(kept), groups[kept]

    moments = {
        name: cases[name].to_numpy()
        for name in training.EnsembleMoments.columns
        if specification.regression
    }
    columns = model.columns(groups, training.covariates(moments))
    kept = np.ones(len(cases), bool)
    for fault in family.faults(specification.parameters(columns, len(cases)), "cdf"):
        if (wrong := kept & fault.cases).any():
            why = f"the model gives an impossible forecast: {fault.describe(int(wrong.argmax()))}"
            kept &= _without(wrong, why, cases, identity, plan)

    taken = {fold_name(name) for name in identity}
    made = plan.schema.forecasts[0].times.derived
    valid = {plan.title(made.name): "valid_time"} if made and "valid_time" not in taken else {}
    result = {valid.get(name, name): cases[name] for name in identity}
    result[_free_name("family", family, taken)] = pa.repeat(family.name, len(cases))
    result |= {_free_name(name, family, taken): values for name, values in columns.items()}
    if OBS in cases.column_names and OBS not in taken:
        result[OBS] = cases[OBS]
    return pa.table(result).filter(kept)


def _groups(model: FittedModel, columns: list[pa.ChunkedArray], count: int) -> Array:
    """Each case's place among the model's groups, or -1."""
    encoded = [column.combine_chunks().dictionary_encode("encode") for column in columns]
    codes = [own.indices.to_numpy() for own in encoded]
    labels = [plain_labels(own.dictionary) for own in encoded]
    ids, firsts = factorize(*combine_codes(zip(codes, map(len, labels), strict=True), count))

    exact = {tuple(map(str, group.labels)): i for i, group in enumerate(model.groups)}
    # A file may write 24 as 24.0, or 1 as 01. That holds unless the model tells the two apart.
    by_value: dict[tuple[Label, ...], int] = {}
    for i, group in enumerate(model.groups):
        values = tuple(map(_value, group.labels))
        by_value[values] = -1 if values in by_value else i
    places = []
    for first in firsts:
        own = [known[code[first]] for known, code in zip(labels, codes, strict=True)]
        places.append(exact.get(tuple(map(str, own)), by_value.get(tuple(map(_value, own)), -1)))
    return np.array(places)[ids]


def _value(label: Label) -> Label:
    """A label as a number, if it is one that a float holds exactly."""
    try:
        return float(str(label)) if abs(float(str(label))) < 2**53 else label
    except ValueError:
        return label


def _without(wrong: Mask, why: str, cases: pa.Table, shown: Sequence[str], plan: RunPlan) -> Mask:
    """The cases to keep, if the user lets the wrong ones go."""
    if wrong.any():
        first = cases.slice(int(wrong.argmax()), 1)
        labels = (f"{name}={plain_labels(first[name].combine_chunks())[0]}" for name in shown)
        message = (
            f"{plan.tables[0].columns.name}, {', '.join(labels)}: {why} "
            f"({wrong.sum():,} of {len(wrong):,} cases)."
        )
        if wrong.all():
            raise DataError(f"{message} Fit the model to cases like these.")
        if not plan.inputs.skip_invalid:
            raise DataError(
                f"{message}\nFit the model again, or pass --skip-invalid to leave them out."
            )
        warn(f"{message} They are left out.")
    return ~wrong


def _free_name(name: str, family: Family, taken: set[str]) -> str:
    """A parameter takes another of its names where a key has its own, as `location` often does."""
    aliases = [alias for p in family.parameters if p.name == name for alias in p.aliases]
    for candidate in (name, *aliases):
        if candidate not in taken:
            return candidate
    raise DataError(f"The cases have a column {name}, which the result needs. Rename it.")
