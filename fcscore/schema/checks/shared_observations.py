"""Rule 3: forecasts share an observation only along a lead, an issue time, a model or an --id."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from fcscore.schema.checks.evidence import CaseSample, Evidence
from fcscore.schema.checks.unused_columns import NUMBERS
from fcscore.schema.join_hints import column_with_same_labels, option
from fcscore.schema.schema import Role, Schema


def scored_against_itself(description: Schema) -> Iterator[str]:
    """As when --sheet takes the same sheet from a workbook that is named twice."""
    obs = description.observations
    for table in description.forecasts:
        if obs and obs.name == table.name and obs.column in table.layout.number_columns():
            yield (
                f"{table.name}: {obs.title(obs.column)} is both the forecast and the observation. "
                "Name the observations with --obs-col, or their sheet as in book.xlsx#obs."
            )


def shared_observations(evidence: Evidence) -> Iterator[str]:
    table, sample = evidence.table, evidence.sample
    suspects = [n for n in evidence.schema.unexplained_keys(table) if n in sample.keys]
    if not suspects:
        return
    if table.join is None:
        sample = sample.take(np.flatnonzero(~np.isnan(sample.y)))
        suspects = _not_needed_for_observation(sample, suspects)
    groups, first = sample.groups(name for name in sample.keys if name not in suspects)
    if len(first) == len(sample):
        return
    # Equal observations prove nothing where nearly all are equal.
    if table.join is None and len(np.unique(sample.y[np.bincount(groups)[groups] > 1])) < 2:
        return
    for name in suspects:
        codes = sample.keys[name].codes
        if (codes != codes[first][groups]).any() and not _kept_apart(evidence, name):
            title = table.title(name)
            yield (
                f"forecasts that differ in {title} share one observation, and are scored as "
                f"separate cases of one model. {'; '.join(_readings(evidence, name))}; if they are "
                f"separate cases, {option('--id', title)}."
            )


def _kept_apart(evidence: Evidence, name: str) -> bool:
    """Whether --by gives each its own row, and nothing says that each needs its own observation."""
    table, obs = evidence.table, evidence.obs_columns
    if name not in table.declared.by or table.columns[name].role is not Role.LABEL:
        return False
    if obs is None or table.join is None:
        return True
    observed = any(text.casefold() in obs for text in evidence.sample.keys[name].texts())
    return not (observed or column_with_same_labels(name, evidence.columns, obs, table.join))


def _not_needed_for_observation(sample: CaseSample, suspects: list[str]) -> list[str]:
    """The columns without which the others still tell what was observed."""
    dropped: list[str] = []
    for name in reversed(suspects):
        groups, first = sample.groups(n for n in sample.keys if n not in (name, *dropped))
        if (sample.y == sample.y[first][groups]).all():
            dropped.insert(0, name)
    return dropped


def _readings(evidence: Evidence, name: str) -> list[str]:
    table, obs, key = evidence.table, evidence.obs_columns, evidence.sample.keys[name]
    title, kind, layout = table.title(name), table.columns[name].type, table.layout
    dated = name in evidence.schema.time_keys
    time = table.listed(table.times.valid or table.times.issue) or "COL"
    readings: list[str] = []
    last = []
    if obs and table.join is not None:
        if other := column_with_same_labels(name, evidence.columns, obs, table.join):
            pair = option("--key", f"{title}={obs.title(other)}")
            readings.append(f"it is the observations' {obs.title(other)}, pass {pair}")
        else:
            column = evidence.schema.observations and evidence.schema.observations.column
            value = next((text for text in key.texts() if text.casefold() == column), "VALUE")
            keep = option("--where", f"{title}={value}")
            last = [f"only one of its values was observed, {keep}"]
    if dated:
        readings.append(f"it is the time of issue, {option('--issue-time', title)}")
        readings.append(f"it is the time that is forecast, {option('--valid-time', title)}")
        readings.append(f"a case was sent twice, {option('--ignore', title)} shows where")
    else:
        if layout.kind in ("point", "event"):
            readings.append(f"it labels members, {option('--member-col', title)}")
            readings += [f"it holds quantile levels, {option('--level-col', title)}"] * (
                kind in NUMBERS
            )
            readings.append(f"it names categories, {option('--category-col', title)}")
        elif layout.is_long:
            readings.append(f"it only describes a member or level, {option('--ignore', title)}")
            if layout.kind == "ensemble":
                both = option("--member-col", title, table.title(str(layout.label)))
                readings.append(f"members are numbered anew in each, {both}")
        readings.append(f"it names models, {option('--model-col', title)}")
    if kind in NUMBERS and not dated:
        added = f", and if that is to be added, {option('--issue-time', time)} --lead-unit UNIT too"
        readings.append(
            f"it is the lead, {option('--lead', title)}{added * (table.join is not None)}"
        )
        if table.join is not None and (np.abs(key.values - 12) <= 12).all():
            flag = "--valid-time" if table.times.valid else "--issue-time"
            readings.append(f"it is the hour, {option(flag, time, title)}")
    readings += last
    first = readings[0] if " pass " in readings[0] else readings[0].replace(", --", ", pass --", 1)
    return [f"If {first}", *(f"if {reading}" for reading in readings[1:])]


def uneven_pairs(evidence: Sequence[Evidence]) -> Iterator[str]:
    """A model that lacks another's lead serves for every lead, but may have one by another name."""
    forms = {(own.table.identity, own.table.model is None): own for own in reversed(evidence)}
    for a, b in permutations(forms.values(), 2):
        if a.table.source == b.table.source:
            continue
        ahead = [n for n in a.table.with_role(Role.LEAD, Role.ISSUE) if n not in b.table.identity]
        ahead = [name for name in ahead if name in a.sample.keys and a.sample.keys[name].size > 1]
        own = [
            name
            for name in b.table.with_role(Role.LEAD, Role.ISSUE, Role.LABEL)
            if name in b.table.identity
            and name not in (*a.table.identity, *(b.table.join or ()))
            and (b.table.columns[name].type in NUMBERS or b.table.columns[name].role is Role.ISSUE)
        ]
        if ahead and own:
            has, other = a.table.title(ahead[0]), b.table.title(own[0])
            yield (
                f"{a.table.name} has {has} and {b.table.name} has {other} instead, so a forecast "
                f"of the second is paired with every {has} of the first. If {other} is its lead, "
                f"pass {option('--lead', other)}; if it is to serve for every {has}, "
                f"{option('--ignore', other)}; otherwise give both files the same columns."
            )
            return
