"""How `fit` read its cases, which a model keeps so that `predict` reads its own alike."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from fcscore.analyses.run_options import RunOptions
from fcscore.api.training import first_builders
from fcscore.cases.plan import RunPlan
from fcscore.columns.names import CALENDAR_PARTS, fold_name
from fcscore.columns.times import TimeStep
from fcscore.diagnostics import DataError, UsageError
from fcscore.io.tables.base import ReadOptions
from fcscore.options.config import ConfigSection
from fcscore.schema.infer import names
from fcscore.schema.input_options import FORECAST_OPTIONS, InputOptions, SchemaOptions, flag
from fcscore.schema.saved_layouts import SavedLayout, SavedLayouts, read_fields
from fcscore.schema.sources import Sources
from fcscore.schema.to_options import schema_to_options
from fcscore.stats.fitting.model import FittedModel

# These decide which group a case is in, whatever the columns are called.
_OF_TIME = ("lead_unit", "lead_start", "shift", "timezone")
_COLUMNS = ("members", "member_col", "forecast_col", "member_weights", "model_col", "obs_col")
_TIMES = ("issue_time", "valid_time", "lead", "time")


def record(plan: RunPlan) -> dict[str, Any]:
    """The whole description, the keys in it that were not guessed, and the options for reading."""
    said, origins = schema_to_options(plan.schema, 0)
    read = SavedLayouts.load(plan.inputs.layout).for_model().fill_read_options(plan.inputs.read)
    stated = [name for name in said if name in origins and not origins[name].is_inferred]
    table = plan.schema.forecasts[0]
    for name in ("id", "ignore"):  # of these lists, a guess must not pass for a statement
        said[name] = [table.title(own) for own in getattr(table.declared, name)]
    led = table.times.derived and table.times.derived.lead
    settled = [name for name in ("issue_time", "lead", "lead_unit") if led and name not in stated]
    stated += ["id", "ignore", "obs_time"]
    return {
        "layout": {name: value for name, value in said.items() if value != []},
        "stated": sorted(name for name in set(stated) if said.get(name) not in (None, [])),
        "settled": [name for name in settled if name in said],
        "files": {name: value for name, value in asdict(read).items() if value},
    }


def as_fitted(model: FittedModel, options: RunOptions, sources: Sources) -> InputOptions:
    """The options, with what `fit` was told or settled, where this table has those columns."""
    inputs = replace(options.inputs, by=model.by)
    if model.reading is None:
        return _as_version_1(model, options, inputs, sources)
    reading = ConfigSection(model.reading, "the model", "reading")
    try:
        fitted = read_fields(reading.table("layout"), SchemaOptions)
        settled = reading.texts("settled", [])
        kept_names = [*reading.texts("stated", []), *settled]
        fitted = {name: fitted[name] for name in kept_names if name in fitted}
        files = read_fields(reading.table("files"), ReadOptions)
        SchemaOptions(**fitted)
    except UsageError as error:
        raise DataError(str(error)) from None
    # Of the options for reading, only the codes for missing values hold for any file.
    inputs = replace(
        inputs, read=SavedLayout(read={"na": files.get("na", ())}).fill_read_options(inputs.read)
    )
    # A grid is read as it was then: the same variable, over the same period, in the same unit.
    of_grid: dict[str, Any] = {
        n: fitted[n] for n in ("var", "deaccumulate", "obs_units") if n in fitted
    }
    if "lead_unit" in fitted and reading.table("layout").text("format", "") == "grid":
        of_grid["lead_unit"] = fitted["lead_unit"]
    draft = first_builders(sources, replace(inputs, recalled=tuple(of_grid.items())))[0]
    given, columns = draft.declared.declared(), draft.columns
    _check_times_agree(model, fitted, given)

    def there(value: str | tuple[str, ...]) -> tuple[str, ...]:
        listed = (value,) if isinstance(value, str) else value
        return tuple(
            name
            for name in listed
            if fold_name(name) in map(fold_name, columns.original_names.values())
        )

    placed = any(name in given for name in FORECAST_OPTIONS)
    kept: dict[str, Any] = {}
    for name, value in fitted.items():
        if name in given or (placed and name in FORECAST_OPTIONS):
            continue
        if name in ("id", "ignore") or (name == "members" and there(value)):
            kept[name] = there(value)
        elif name in (*_COLUMNS, *_TIMES):
            kept |= {name: value} if there(value) in (value, (value,)) else {}
        elif name in (*_OF_TIME, "obs_time", "date_order", "calendar"):
            kept[name] = value
    if "lead" in fitted and "lead" not in kept and "lead" not in given:
        kept = {
            name: value for name, value in kept.items() if name not in ("lead_unit", "lead_start")
        }
    guessed = tuple((name, kept.pop(name)) for name in settled if name in kept)
    return replace(inputs, recalled=tuple((kept | of_grid).items()), settled=guessed)


def _check_times_agree(model: FittedModel, fitted: dict[str, Any], given: dict[str, Any]) -> None:
    for name in (name for name in _OF_TIME if name in fitted and name in given and model.by):
        was, now = (
            TimeStep.parse(own[name]).hours if name == "lead_unit" else own[name]
            for own in (fitted, given)
        )
        if was != now:
            raise DataError(
                f"The model was fitted with {flag(name)} {fitted[name]}, so with {given[name]} its "
                "groups would mean something else. Leave the option out, or fit again with it."
            )


def _as_version_1(
    model: FittedModel, options: RunOptions, inputs: InputOptions, sources: Sources
) -> InputOptions:
    """Such a model does not say whose calendar its groups are of. It was used with the issue's."""
    draft = first_builders(sources, inputs)[0]
    columns, said = draft.columns, draft.declared
    parts = [name for name in said.by if name in CALENDAR_PARTS and name not in columns]
    times = [name for name in columns if names.is_time(name) or name in said.issue_time]
    led = said.lead or any(map(names.is_lead, columns))
    issued = len(times) == 1 and (said.issue_time or names.is_issue_time(times[0]))
    if not (parts and led and issued) or said.time or said.valid_time:
        return inputs
    title = columns.title(times[0])
    options.raise_doubts(
        [
            f"The model groups by {parts[0]}, but does not record of which time, so that of "
            f"{title} is taken. If it was fitted with a file of observations, it is the valid "
            f"time's: pass --time valid_time, or fit it again. Otherwise pass --time {title}."
        ]
    )
    return replace(inputs, time=(times[0],))
