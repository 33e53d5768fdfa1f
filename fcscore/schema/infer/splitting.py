"""Splitting a table that has columns for each model, or for each lead, into a view for each."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import COLUMN, NAME, DataError, UsageError, option, remedy
from fcscore.io.tables.partitions import SingleLeadTable
from fcscore.schema.formats.base import ForecastDeclaration
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.side_by_side import select_models, unclaimed_columns
from fcscore.schema.intervals import IntervalColumns
from fcscore.schema.layout import LOSS
from fcscore.schema.schema import Provenance

# A sign, a number and a unit, as in t-6h. The hyphen of lead-6 is no sign.
_LEAD_NUMBER = re.compile(
    r"((?<![0-9])(?<![a-z_])-)?([0-9]+(?:\.[0-9]+)?)(?: ?(h|d|min)(?![a-z]))?"
)
_LEAD_CLOCK = re.compile(r"[^0-9]*([0-9]{1,2}):([0-5][0-9])(:00)?")
_VALUE_AT_LEAD = "forecast at its lead"


def view_of(
    columns: TableColumns,
    model: str | None,
    hidden: Collection[str] = (),
    lead: tuple[str, str] | None = None,
) -> TableColumns:
    """The same rows under this model's name, without the hidden columns.

    `lead` is the name and the value of a constant column to add.
    """
    table = columns.table
    visible = {name: title for name, title in columns.original_names.items() if name not in hidden}
    if lead:
        name, value = lead
        table, visible[name] = SingleLeadTable(table, name, value), name
    view = columns.with_table(table, visible)
    view.model = model or columns.model
    return view


def split_by_model(builders: Sequence[SchemaBuilder]) -> Iterator[SchemaBuilder]:
    """A builder for each model that has columns of its own; other builders as they are.

    A model takes the name of its columns, unless it is the only one in its source.
    """
    models_of = [(builder, _models_in_columns(builder)) for builder in builders]
    names_in_source: dict[int, set[str]] = defaultdict(set)
    for builder, models in models_of:
        names_in_source[builder.columns.source] |= {fold_name(m.model or "") for m in models}
    for builder, models in models_of:
        if not models:
            yield builder
            continue
        if len(models) > 1:
            _check_no_model_column(builder)
        if len(names_in_source[builder.columns.source]) == 1:
            models = [replace(model, model=None) for model in models]
        taken = {name for model in models if model.interval for name in model.interval.columns}
        builder = _ignoring_unselected_models(builder, taken)
        yield from (_builder_for_model(builder, model, taken) for model in models)


def _models_in_columns(builder: SchemaBuilder) -> list[ForecastDeclaration]:
    """The models that the options select among the columns, or else all that have intervals."""
    columns, declared = builder.columns, builder.declared
    losses = _matching_values(builder, declared.loss_col)
    points = _matching_values(builder, declared.forecast_col)
    leads = _matching_values(builder, declared.lead_cols)
    if losses and (points or leads):
        other = "forecast_col" if points else "lead_cols"
        raise UsageError(
            option("loss_col") + " names scores, but " + option(other) + " names forecasts.",
            remedy("To score the forecasts", loss_col=None),
            remedy("To use the scores", **{other: None}),
            code="option-conflict",
            at=columns.table.location,
        )
    if builder.intervals and points:
        return select_models(columns, builder.intervals, points)
    if builder.intervals:  # a model whose column has been given another role is left out
        free = set(unclaimed_columns(columns, declared))
        return [
            model
            for model in builder.intervals
            if model.interval
            and free.intersection(model.interval.columns[:1])
            and fold_name(model.model or "") not in declared.ignore
        ]
    if leads and len(points) > 1:
        raise UsageError(
            "columns cannot be both models, by "
            + option("forecast_col")
            + ", and leads, by "
            + option("lead_cols")
            + ".",
            remedy("Give each model a file of its own, and pass only one of the two options"),
            code="option-conflict",
            at=columns.table.location,
        )
    if leads or builder.declaration.selector:
        return []
    return [
        replace(builder.declaration, model=columns.title(name), interval=IntervalColumns(name))
        for name in losses or points
    ]


def _matching_values(builder: SchemaBuilder, patterns: Sequence[str]) -> list[str]:
    """The columns that the patterns stand for. A glob takes only numbers that have no role."""
    if not patterns:
        return []
    columns, declared = builder.columns, builder.declared
    free = set(unclaimed_columns(columns, declared))
    return [
        name
        for name in columns.matching(patterns)
        if (name in patterns and name not in declared.ignore)
        or (name in free and columns.is_mostly_numeric(name))
    ]


def _check_no_model_column(builder: SchemaBuilder) -> None:
    """Refuse a table of models side by side whose model column also names several."""
    columns = builder.columns
    if columns.model is not None or MODEL in builder.declared.ignore:
        return
    if any(len(table.non_missing_texts(MODEL, everywhere=True)) > 1 for table in builder.tables):
        raise DataError(
            f"models stand side by side, and the column {columns.title(MODEL)} also names models.",
            remedy("Name the one column of forecasts", forecast_col=COLUMN),
            remedy("If each column is a model", ignore=MODEL),
            code="ambiguous-forecast",
            at=columns.table.location,
        )


def _ignoring_unselected_models(builder: SchemaBuilder, selected: set[str]) -> SchemaBuilder:
    """A copy of the builder that ignores the columns of the models that were not selected."""
    columns, declared = builder.columns, builder.declared
    free = set(unclaimed_columns(columns, declared)) - selected
    ignore = list(declared.ignore)
    for names in (model.interval.columns for model in builder.intervals if model.interval):
        may_be_key = len(names) == 1 and columns.types[names[0]] == "integer"
        if not may_be_key:
            ignore += [name for name in names if name in free]
    return replace(builder, declared=replace(declared, ignore=tuple(ignore)))


def _builder_for_model(
    whole: SchemaBuilder, model: ForecastDeclaration, all_models_columns: set[str]
) -> SchemaBuilder:
    """The builder of one of the models that stand side by side."""
    names = (model.interval or IntervalColumns()).columns
    builder = _builder_without(whole, all_models_columns - set(names), model.model)
    builder.declaration = replace(model, model=model.model or whole.declaration.model)
    if len(names) > 1:
        return builder

    # One column is no interval, so it is declared as an option would declare it.
    (name,) = names
    builder.declaration = replace(builder.declaration, interval=None)
    unmatched = [  # these stay in the option, so that `find_layouts` reports them
        pattern
        for pattern in whole.declared.loss_col + whole.declared.forecast_col
        if pattern not in whole.columns and not whole.columns.matching([pattern])
    ]
    if name in _matching_values(builder, whole.declared.loss_col):
        builder.rename(name, LOSS, in_options=False)
        builder.declared = replace(builder.declared, loss_col=(LOSS, *unmatched))
    else:
        builder.declared = replace(builder.declared, forecast_col=(name, *unmatched))
        builder.origins.setdefault("forecast_col", Provenance.FORMAT)
    return builder


def _builder_without(
    whole: SchemaBuilder, others: set[str], model: str | None, lead: tuple[str, str] | None = None
) -> SchemaBuilder:
    """A copy of the builder that hides the columns of the other models or leads.

    Those that an option such as `--by` needs stay visible, and are ignored otherwise.
    """
    declared = whole.declared
    needed = others.intersection(
        [*declared.by, *declared.where_columns, *declared.factor_columns, *declared.threshold_cols]
    )
    return replace(
        whole,
        tables=[view_of(columns, model, others - needed, lead) for columns in whole.tables],
        declared=replace(declared, ignore=(*declared.ignore, *sorted(needed))),
        origins=dict(whole.origins),
        spare=set(),
    )


def split_by_lead(whole: SchemaBuilder) -> Iterator[SchemaBuilder]:
    """A builder for each column of `--lead-cols`, or the same builder if there is none."""
    columns, patterns = whole.columns, whole.declared.lead_cols
    matched = _matching_values(whole, patterns)
    # A glob is not meant for the names without a number, unless no name has one.
    lead_columns = [n for n in matched if re.search("[0-9]", n) or n in patterns] or matched
    if not lead_columns:
        yield whole
        return
    lead = whole.declared.lead or "lead"
    if lead in columns:
        raise DataError(
            option("lead_cols") + f" adds a column {lead}, but the table has one already.",
            remedy("Give the added column another name", lead=NAME),
            code="option-conflict",
            at=columns.table.location,
        )
    for name, value in _leads_from_names(columns, lead_columns).items():
        builder = _builder_without(whole, set(lead_columns) - {name}, None, (lead, value))
        if lead in whole.declared.over:  # the parts of one case must be read alike
            builder.rename(name, _VALUE_AT_LEAD)
            name = _VALUE_AT_LEAD
        builder.declared = replace(builder.declared, lead=lead, forecast_col=(name,))
        builder.origins |= dict.fromkeys(("lead", "forecast_col"), whole.origins["lead_cols"])
        yield builder


def _leads_from_names(columns: TableColumns, names: list[str]) -> dict[str, str]:
    """The lead in each column's name, as text such as "24" or "90min".

    Of several numbers in a name, as in t2m_24, the lead is the one in which the names differ.
    """
    clocks = list(filter(None, map(_LEAD_CLOCK.fullmatch, names)))
    if len(clocks) == len(names):
        numbers = [[f"{60 * int(clock[1]) + int(clock[2])}min"] for clock in clocks]
    else:
        numbers = [
            [f"{sign}{float(size):.15g}{unit}" for sign, size, unit in _LEAD_NUMBER.findall(name)]
            for name in names
        ]
    if unnumbered := [name for name, found in zip(names, numbers, strict=True) if not found]:
        raise DataError(
            option("lead_cols")
            + f" matches {columns.format_names(unnumbered)}, with no number in the name.",
            remedy("Narrow the pattern, or rename the column"),
            code="ambiguous-forecast",
            at=columns.table.location,
        )
    have_equal_counts = len(set(map(len, numbers))) == 1
    by_position = list(zip(*numbers, strict=True)) if have_equal_counts else []
    varying = [values for values in by_position if len(set(values)) > 1] or by_position[-1:]
    if len(varying) != 1 or len(set(varying[0])) < len(names):
        raise DataError(
            f"no one number in the names {columns.format_names(names)} tells their leads apart.",
            remedy("Narrow " + option("lead_cols") + " to one column for each lead"),
            code="ambiguous-forecast",
            at=columns.table.location,
        )
    return dict(zip(names, varying[0], strict=True))
