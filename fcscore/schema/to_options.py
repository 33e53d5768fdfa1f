"""A description as statements, which leave nothing to guess when it is read back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from fcscore.columns.names import MODEL, ROW, fold_name
from fcscore.schema.layout import FAMILY, LOSS, SEVERAL
from fcscore.schema.schema import ForecastSchema, Provenance, Role, Schema

Statement = tuple[str, Any, Provenance]

_POOLED = (
    "members",
    "quantiles",
    "forecast_col",
    "loss_col",
    "id",
    "ignore",
)  # over a source's tables
_LABEL_OPTIONS = {"quantiles": "level_col", "categories": "category_col"}


def schema_to_options(
    description: Schema, source: int
) -> tuple[dict[str, Any], dict[str, Provenance]]:
    """What holds for all the tables of a source, and where each statement came from."""
    tables = [table for table in description.forecasts if table.source == source]
    said: dict[str, Any] = {}
    origins: dict[str, Provenance] = {}
    disputed = set()
    for table in tables:
        for name, value, origin in _statements(table, description):
            if value in (None, ()) or (origin is Provenance.FORMAT and name != "format"):
                continue
            if name in _POOLED:
                value = tuple(dict.fromkeys(said.get(name, ()) + value))
            elif said.get(name, value) != value:
                disputed.add(name)
            said[name] = value
            origins[name] = origin if origin.is_inferred else origins.get(name, origin)
    read = {table.title(name) for table in tables for name in table.layout.columns()}
    said["ignore"] = tuple(title for title in said.get("ignore", ()) if title not in read)
    return {n: value for n, value in said.items() if value != () and n not in disputed}, origins


def _statements(table: ForecastSchema, description: Schema) -> Iterator[Statement]:
    said, times = table.declared, table.times

    def given(name: str, otherwise: Provenance = Provenance.GUESS) -> Provenance:
        return table.origins.get(name, otherwise)

    def columns(option: str, names: Sequence[str]) -> Statement:
        own = [table.columns[name].origin for name in names if name in table.columns]
        return (
            option,
            tuple(map(table.title, names)),
            given(option, next(iter(own), Provenance.GUESS)),
        )

    yield "format", table.format, Provenance.FORMAT
    yield from _forecast(table)
    if description.categories and (not table.layout.choices or "categories" in table.origins):
        yield "categories", description.categories.labels, given("categories")
    if table.model is None:
        yield "model_col", table.title(MODEL), table.columns[MODEL].origin
    yield columns("issue_time", times.issue)
    if times.lead:
        yield "lead", table.title(times.lead), table.columns[times.lead].origin
        yield "lead_unit", times.step and str(times.step), times.step_origin
    yield columns("valid_time", times.valid)
    for name in ("lead_start", "shift", "match", "timezone", "date_order", "coverage", "crossing"):
        yield name, getattr(said, name), given(name)
    yield "calendar", description.calendar, given("calendar")
    if len(description.time_axes) == 1:
        yield columns("time", description.time_axis)
    yield from _meeting(table, description)
    of_grids = {"var": said.var} if table.grid_options is None else table.grid_options
    yield from ((name, value, Provenance.OPTION) for name, value in of_grids.items())
    timely = {*times.issue, *times.valid, times.lead, *(table.join or ())}
    keys = [name for name in (*table.identity, *table.within) if name in table.columns]
    unused = table.with_role(Role.NONE, Role.SPARE, Role.COPY, Role.IGNORED)
    for option, names in (("id", [n for n in keys if n not in timely]), ("ignore", unused)):
        yield from ((option, (table.title(n),), table.columns[n].origin) for n in names)


def _forecast(table: ForecastSchema) -> Iterator[Statement]:
    layout, said, origin = table.layout, table.declared, table.layout_origin
    values = tuple(map(table.title, layout.values))
    if table.holds_scores and LOSS in said.loss_col:
        yield "loss_col", values, origin
    if layout.kind == SEVERAL:  # what the score takes of it is no part of the description
        for name in ("forecast_col", "quantiles"):
            yield name, getattr(said, name), table.origins.get(name, origin)
    if layout.choices or table.holds_scores:
        return
    if layout.kind == "histogram":
        edges = (layout.label, layout.upper)
        yield "bin_cols", tuple(table.title(name) for name in edges if name), origin
        yield "bin_edges", layout.edges, origin
        yield "prob_col", values, origin
        yield from ((name, getattr(said, name), Provenance.OPTION) for name in ("lower", "upper"))
        return
    if layout.label:
        labels = tuple(map(table.title, (*layout.outer_labels, layout.label)))
        option = _LABEL_OPTIONS.get(layout.kind)
        yield (option, labels[0], origin) if option else ("member_col", labels, origin)
    if layout.bindings:
        yield from _parameters(table)
    elif said.lead_cols and said.lead in table.columns:
        yield "lead_cols", said.lead_cols, origin
    elif layout.kind == "event" or layout.names:
        yield "prob_col", values, origin
    elif layout.is_long or layout.kind == "point":
        yield "forecast_col", values, origin
    elif layout.kind == "quantiles":
        yield (
            "quantiles",
            tuple(f"{n}={at!r}" for n, at in zip(values, layout.at, strict=True)),
            origin,
        )
    elif layout.kind == "ensemble":
        yield "members", values, origin
    yield "member_weights", tuple(map(table.title, layout.weights)), origin


def _parameters(table: ForecastSchema) -> Iterator[Statement]:
    layout, said = table.layout, table.declared
    if layout.selector:  # each row's family finds its own parameters
        for name in ("family", "param", "lower", "upper"):
            yield name, getattr(said, name), table.origins.get(name, Provenance.OPTION)
        if layout.selector == FAMILY:
            yield (
                "family_col",
                table.title(FAMILY),
                table.origins.get("family_col", Provenance.NAME),
            )
        return
    ((_, binding),) = layout.bindings
    yield "family", (binding.family,), table.origins.get("family", Provenance.NAME)
    params = [f"{name}={'+'.join(map(table.title, own))}" for name, own in binding.columns]
    params += [f"{name}={value!r}" for name, value in binding.constants]
    yield "param", tuple(params), table.origins.get("param", Provenance.NAME)


def _meeting(table: ForecastSchema, description: Schema) -> Iterator[Statement]:
    obs, made = description.observations, table.times.derived
    if table.obs:
        yield "obs_col", table.title(table.obs), table.columns[table.obs].origin
    if obs is None or table.join is None:
        return
    # Which file holds a format's observations can depend on the score.
    unsaid = Provenance.FORMAT if table.format else Provenance.GUESS
    origin = table.origins.get(
        "obs_col", unsaid if table.format else obs.columns[obs.column].origin
    )
    yield "obs_col", obs.title(obs.column), origin
    if made:
        yield (
            "obs_time",
            tuple(map(obs.title, obs.times.valid)),
            table.origins.get("obs_time", unsaid),
        )
    pairs = [(table.title(n), obs.title(n)) for n in table.join if not (made and n == made.name)]
    keys = tuple(
        own if fold_name(own) == fold_name(other) else f"{own}={other}" for own, other in pairs
    )
    yield "key", (ROW,) if table.join == (ROW,) else keys, table.origins.get("key", unsaid)
