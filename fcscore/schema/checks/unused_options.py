"""Rule 4: every option does something."""

from __future__ import annotations

import fnmatch
from collections.abc import Collection, Iterable, Iterator

from fcscore.columns.names import ROW, fold_name
from fcscore.columns.where import FOUND, PART_OF_DAY, Condition, SeenValue
from fcscore.schema.input_options import flag
from fcscore.schema.join_hints import option
from fcscore.schema.layout import CONTROL_MEMBERS, SEVERAL
from fcscore.schema.schema import ForecastSchema, Provenance, Schema

TEXT_MEMBER = "word"  # a sighting of a member's label that is no number


def without_effect(description: Schema) -> Iterator[str]:
    tables, obs = description.forecasts, description.observations
    first = tables[0]
    given = {
        name for table in tables for name, own in table.origins.items() if own is Provenance.OPTION
    }
    made = [table.times.derived for table in tables if table.times.derived]
    zoned = [t.has_zone for t in (*tables, obs) if t and t.has_zone is not None]
    idle = {
        "categories": description.categories is None and "no forecast is of categories",
        "crossing": not any(table.layout.kind in ("quantiles", SEVERAL) for table in tables)
        and "no forecast is of quantiles",
        "bin_edges": not any(table.layout.edges for table in tables)
        and "it needs the columns of the bins in --prob-col",
        "match": not (obs and obs.times.derived and obs.times.derived.period)
        and "no time meets that of a table of observations",
        "key": obs is None
        and first.declared.key != (ROW,)
        and "there is no table of observations to meet",
        "obs_time": obs is None and not made and "there is no table of observations",
        "date_order": not description.time_keys and "no column holds dates",
        "timezone": not description.time_keys and not made and "no column holds dates or times",
        "calendar": not description.time_keys and not made and "no column holds dates or times",
        "lead_start": not any(own.lead for own in made) and "no lead is added to an issue time",
        "shift": bool(first.declared.shift_step)
        and not any(own.shift for own in made)
        and "no date or time meets the observations",
        "lead_unit": not any(map(_uses_unit, tables)) and _why_no_unit(first),
    }
    if all(table.grid_options is None for table in tables):
        unmet = dict.fromkeys(("interpolate", "deaccumulate", "obs_units"), "no forecast is a grid")
        idle |= unmet | {"var": not (obs and obs.gridded) and "no file is a grid"}
    if (
        zoned
        and all(zoned)
        and obs
        and obs.has_zone
        and not (first.declared.by or first.declared.where or first.declared.match)
    ):
        idle["timezone"] = all(table.has_zone for table in tables) and "all times name their zone"
    for name, why in idle.items():
        if why and name in given and not all(table.holds_scores for table in tables):
            yield f"{flag(name)} has no effect: {why}."
    known = {
        n
        for t in (*tables, obs)
        if t
        for n, c in t.columns.items()
        for n in (n, fold_name(c.title))
    }
    for name in (
        "ignore",
        "members",
        "quantiles",
        "forecast_col",
        "prob_col",
        "lead_cols",
        "loss_col",
    ):
        table = next((t for t in tables if t.origins.get(name, Provenance.GUESS).is_declared), None)
        if table is None or (name == "ignore" and name not in given):
            continue
        for pattern in (entry.partition("=")[0] for entry in getattr(table.declared, name)):
            if pattern not in known and not (name != "ignore" and fnmatch.filter(known, pattern)):
                yield f"{flag(name)} names {pattern}, but {table.name} has no such column."


def _uses_unit(table: ForecastSchema) -> bool:
    times = table.times
    if times.lead is None or times.step != table.declared.lead_step:
        return any(reader.duration_hours for reader in table.readers.values())
    vague = table.join and not times.issue and times.lead not in table.join and times.valid
    return not (vague and table.columns[times.valid[0]].origin is Provenance.GUESS)


def _why_no_unit(table: ForecastSchema) -> str:
    times = table.times
    if times.lead is None:
        return f"no column of {table.name} is known as the lead. Name it with --lead"
    if times.step != table.declared.lead_step:
        return f"{table.title(times.lead)} says itself that it counts {times.step}"
    time = table.listed(times.valid)
    return (
        f"{time} is taken as the valid time, so {table.title(times.lead)} is not added to it. "
        f"To add it, pass {option('--issue-time', time)}; if not, {option('--valid-time', time)}"
    )


def check_conditions(asked: Iterable[Condition], seen: Collection[SeenValue]) -> Iterator[str]:
    for condition in {own.source: own for own in asked if own.from_user}.values():
        source = condition.source
        unseen = [text for text in condition.texts if (FOUND, source, text) not in seen]
        if unseen and not condition.is_ordering:
            yield (
                f"--where '{source}': no row has {condition.column} {' or '.join(unseen[:6])}. "
                "Check the spelling, in which case counts, or leave that out."
            )
        for text in (text for text in condition.texts if (PART_OF_DAY, source, text) in seen):
            yield (
                f"--where '{source}': {text} is its midnight, not the whole day, and "
                f"{condition.column} has later hours of that day. To mean midnight, write it with "
                f"00:00; for whole days, use {condition.column}>=FIRST_DAY and "
                f"{condition.column}<NEXT_DAY."
            )


def check_member_labels(description: Schema, seen: Collection[SeenValue]) -> Iterator[str]:
    """Rows such as the mean and the spread, among members that are numbered."""
    for table in description.forecasts:
        label = str(table.layout.label)
        words = sorted(text for what, name, text in seen if (what, name) == (TEXT_MEMBER, label))
        words = [word for word in words if word.casefold() not in CONTROL_MEMBERS]
        if words and not table.is_declared("member_col"):
            title = table.title(label)
            yield (
                f"{table.name}: the rows whose {title} is {' or '.join(words[:6])} count as "
                "members, beside the numbered ones. Confirm that with "
                f"{option('--member-col', title)}, or leave them out with "
                f"{option('--where', f'{title}!={words[0]}', *words[1:6])}."
            )
            return
