"""A description in plain sentences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fcscore.columns.names import MODEL, ROW
from fcscore.columns.table import format_column_names
from fcscore.columns.times import DerivedTime
from fcscore.schema.layout import SEVERAL
from fcscore.schema.schema import ForecastSchema, Role, Schema


def explain_table(table: ForecastSchema, description: Schema) -> Iterator[str]:
    """What one case is, how it meets its observation, what is scored and what is unused."""
    layout, obs = table.layout, description.observations
    made = table.times.derived
    keys = [n for n in table.identity if n in table.columns or n == ROW]
    keys = [MODEL] * (table.model is None) + keys
    case = f"one {together([table.title(name) for name in keys])}" if keys else "the whole table"
    rows = f", in a row for each {table.title(layout.label)}" if layout.label else ""
    across = f", across every {' and '.join(table.declared.over)}" if table.within else ""
    yield f"In {table.name}, a case is {case}{across}{rows}."
    if made:
        yield f"Its valid time is {explain_derived_time(made, table)}."
    if obs and table.join == (ROW,):
        yield f"It meets {obs.title(obs.column)} in the row of {obs.name} that has its place."
    elif obs and table.join is not None:
        pairs = [
            f"{obs.listed(obs.times.valid)} is that valid time"
            if made and name == made.name
            else f"{obs.title(name)} is its {table.title(name)}"
            for name in table.join
        ]
        where = f" where {together(pairs)}" if pairs else ""
        yield f"It meets {obs.title(obs.column)} in {obs.name}{where}."
    elif table.obs:
        yield f"Its observation stands beside it, in {table.title(table.obs)}."
    families = ", ".join(dict.fromkeys(binding.family for _, binding in layout.bindings))
    kind = f"the parameters of {families}" if families else layout.title.partition(",")[0]
    whose = f" of the model {table.model}" if table.model else ""
    yield f"The forecast{whose} is in {table.listed(layout.number_columns())}: {kind}."
    beside = [t for t in description.forecasts if t.name == table.name]
    if len(models := list(dict.fromkeys(str(own.model) for own in beside))) > 1:
        yield f"Beside it stand the models {format_column_names(models[1:])}."
    elif len(beside) > 1 and table.declared.lead_cols:
        values = [own.listed(own.layout.values) for own in beside[1:]]
        yield f"That is for one lead, and the others are in {format_column_names(values)}."
    unused = [
        f"{own.listed(names)} in {own.name}"
        for own in filter(None, (table, obs if table.join is not None else None))
        if (
            names := [
                n
                for n in own.columns
                if n not in used_columns(own.name == table.name, table, description)
            ]
        )
    ]
    yield f"Not used: {'; '.join(unused)}." if unused else "Every column is used."


def used_columns(of_forecasts: bool, table: ForecastSchema, description: Schema) -> set[str]:
    said, obs = table.declared, description.observations
    asked = {*said.by, *said.where_columns, *said.factor_columns, *said.threshold_cols}
    if of_forecasts or obs is None:
        known = table.with_role(Role.MODEL, Role.OBSERVATION)
        return {
            *asked,
            *known,
            *table.identity,
            *table.within,
            *table.layout.number_columns(),
            *table.layout.unread * (table.layout.kind == SEVERAL),
            *table.layout.label_columns(),
        }
    return {*asked, *(table.join or ()), *obs.times.valid, obs.column, obs.vintage or ""}


def explain_derived_time(made: DerivedTime, table: ForecastSchema) -> str:
    text = " with ".join(table.title(name) for name, _ in made.parts)
    if made.lead:
        less = f" (counted from {made.start:g})" if made.start else ""
        text += f" plus {table.title(made.lead)}{less}" + (f" in {made.step}" if made.step else "")
    text += f", moved by {made.shift}" * bool(made.shift)
    return f"the {made.period} of {text}" if made.period else text


def together(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
