"""Doubts that only names can raise: they speak against the reading, but do not settle another."""

from __future__ import annotations

import re
from collections.abc import Iterator

from fcscore.columns.table import TableColumns
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder

_ENDS = {"end": r"end(ing|e)?|he|bis|to", "start": r"start(ing)?|begin(ning|n)?|hb|von|from"}
_UNIT = re.compile(r"units?|uom|unit_of_measure")
_ZONE = re.compile(r"tz(_cd)?|time_?zone")
_VARIANCE = re.compile(r"(.*[_. -])?(var|variance|sigma_?(2|sq)|s2)")


def against_names(
    draft: SchemaBuilder, obs: TableColumns | None, obs_time: tuple[str, ...]
) -> list[str]:
    doubts = [*_as_in_grib(draft), *_variances(draft), *_summary_rows(draft)]
    if obs is not None and draft.join is not None:
        doubts += [*_period_ends(draft, obs, obs_time), *_zones(draft, obs, obs_time)]
        doubts += [*_units(draft.columns, obs, draft.declared.ignore), *_rows_of_units(draft, obs)]
    return [f"{draft.columns.name}: {doubt}" for doubt in doubts]


def _as_in_grib(draft: SchemaBuilder) -> Iterator[str]:
    """GRIB readers and WeatherBench call the time of issue `time`, and so may a table of theirs."""
    times, join, lead = draft.times, draft.join or (), draft.times.lead
    if lead not in ("step", "prediction_timedelta") or lead in join or times.issue:
        return
    stated = draft.declared_columns("valid_time") or draft.declared.key_pairs
    spans = draft.columns.types[lead] == "duration"
    if times.valid == ("time",) and "time" in join and spans and not stated:
        yield (
            f"time is taken as the valid time. If {lead} is to be added to it, as in GRIB, pass "
            "--issue-time time; if not, --valid-time time."
        )


def _says(pattern: str, columns: TableColumns, parts: tuple[str, ...]) -> bool:
    titles = (re.sub(r"(?<=[a-z])(?=[A-Z])", "_", columns.title(name)) for name in parts)
    return any(re.search(rf"(?i)(?<![a-z])({pattern})(?![a-z])", title) for title in titles)


def _period_ends(
    draft: SchemaBuilder, obs: TableColumns, obs_time: tuple[str, ...]
) -> Iterator[str]:
    columns, valid = draft.columns, draft.times.valid
    for (own, theirs), sign in ((("end", "start"), "-"), (("start", "end"), "")):
        unlike = _says(_ENDS[own], columns, valid) and _says(_ENDS[theirs], obs, obs_time)
        if unlike and draft.declared.shift is None and not draft.declared.match:
            yield (
                f"{columns.format_names(valid)} seems to be the {own} of a period, and meets "
                f"{obs.format_names(obs_time)}, which seems to be its {theirs}. Move the forecasts by "
                f"the period's length, as in --shift={sign}1h, or confirm with --shift=0."
            )


def _zones(draft: SchemaBuilder, obs: TableColumns, obs_time: tuple[str, ...]) -> Iterator[str]:
    if draft.declared.timezone or not obs_time:
        return
    sides = [(draft.columns, draft.times.valid or draft.times.issue), (obs, obs_time)]
    for utc, local in (sides, sides[::-1]):
        if _says("utc|gmt", *utc) and _says("local|lokal|locale", *local):
            yield (
                f"{local[0].format_names(local[1])} is taken as UTC, like {utc[0].format_names(utc[1])}. Say "
                "which zone it is in with --timezone."
            )
    for columns in (draft.columns, obs):
        for name in (n for n in columns if _ZONE.fullmatch(n) and n not in (draft.join or ())):
            zones = [
                text
                for text in columns.non_missing_texts(name)
                if not names.says_utc(text.casefold())
            ]
            if zones and name not in draft.declared.ignore:
                yield (
                    f"{columns.title(name)} in {columns.name} says {zones[0]}, but times without a "
                    "zone of their own are taken as UTC. Pass --timezone, such as America/New_York "
                    f"or -05:00, or --ignore {columns.title(name)}."
                )


def _units(columns: TableColumns, obs: TableColumns, ignored: tuple[str, ...]) -> Iterator[str]:
    found = [[n for n in own if _UNIT.fullmatch(n) and n not in ignored] for own in (columns, obs)]
    if all(found):
        own, theirs = columns.non_missing_texts(found[0][0]), obs.non_missing_texts(found[1][0])
        if own and theirs and {*map(str.casefold, own)}.isdisjoint(map(str.casefold, theirs)):
            yield (
                f"the forecasts are in {own[0]} and the observations in {theirs[0]}, and nothing "
                f"is converted. If those are the same, pass --ignore {columns.title(found[0][0])}."
            )


def _rows_of_units(draft: SchemaBuilder, obs: TableColumns) -> Iterator[str]:
    own = [draft.columns.unit(name) for name in draft.layout.values[:1]]
    theirs = [obs.unit(name) for name in obs if obs.is_numeric(name) and obs.unit(name)]
    amounts = draft.layout.kind in ("ensemble", "quantiles", "point")
    if amounts and any(own) and theirs and own[0].casefold() not in map(str.casefold, theirs):
        yield (
            f"the forecasts are in {own[0]} and the observations in {' or '.join(theirs[:3])}, and "
            "nothing is converted. If those are the same, spell them alike."
        )


def _variances(draft: SchemaBuilder) -> Iterator[str]:
    for _, binding in draft.layout.bindings:
        for name in dict(binding.columns).get("scale", ()):
            if _VARIANCE.fullmatch(name):
                yield (
                    f"{draft.columns.title(name)} seems to be a variance, but is taken as the "
                    f"scale of {binding.family}. Give its square root, or rename it if it is one."
                )


def _summary_rows(draft: SchemaBuilder) -> Iterator[str]:
    """Among members that have names. The audit finds any word among those that have numbers."""
    label = draft.layout.label
    if draft.layout.kind != "ensemble" or not label or draft.declared.member_col:
        return
    texts = draft.columns.head_key(label).texts() * (label not in draft.declared.where_columns)
    found = [text for text in texts if names.SUMMARY.fullmatch(text.casefold())]
    if found and not any(character.isdigit() for text in texts for character in text):
        title = draft.columns.title(label)
        yield (
            f"the rows whose {title} is {' or '.join(found)} count as members. Confirm that with "
            f"--member-col {title}, or leave them out with --where '{title}!={','.join(found)}'."
        )
