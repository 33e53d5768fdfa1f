"""The whole audit, and what becomes of its doubts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import WarningPolicy
from fcscore.diagnostics.temporary import as_doubt
from fcscore.schema.checks import (
    alignment,
    shared_observations,
    times,
    unused_columns,
    unused_options,
    values,
)
from fcscore.schema.checks.evidence import Evidence
from fcscore.schema.schema import Schema

_ON_EVIDENCE = (
    times.unused_hours,
    times.contradictions,
    times.skipped_days,
    times.later_times,
    times.dates_against_hours,
    times.foreign_calendar,
    unused_columns.whole_numbers,
    unused_columns.false_copies,
    shared_observations.shared_observations,
    alignment.better_times,
    values.overlap,
    values.radians,
    values.low_codes,
    values.probabilities,
    values.pooled_scales,
    values.needless_keys,
)


def check_schema(description: Schema, obs: TableColumns | None) -> list[str]:
    """The doubts that the description raises by itself."""
    doubts = [*description.doubts, *unused_options.without_effect(description)]
    doubts += unused_columns.beside_observation(description, obs)
    doubts += times.zones(description)
    doubts += shared_observations.scored_against_itself(description)
    found = [
        (table.name, doubt)
        for table in description.forecasts
        for rule in (times.guessed_steps, times.unused_lead, unused_columns.beside_forecast)
        for doubt in rule(table)
    ]
    return doubts + _once(found)


def check_samples(evidence: Sequence[Evidence]) -> list[str]:
    found = [(own.table.name, d) for own in evidence for rule in _ON_EVIDENCE for d in rule(own)]
    return _once(found) + list(shared_observations.uneven_pairs(evidence))


def _once(found: Iterable[tuple[str, str]]) -> list[str]:
    """Each doubt under the name of the first table that raises it."""
    names: dict[str, dict[str, None]] = {}
    for name, doubt in found:
        names.setdefault(doubt, {})[name] = None
    return [
        f"{next(iter(own))}{f' and {len(own) - 1} more' * (len(own) > 1)}: {doubt}"
        for doubt, own in names.items()
    ]


def resolve_doubts(doubts: Iterable[Any], mode: str) -> list[Any]:  # TEMPORARY
    return WarningPolicy(mode).apply(map(as_doubt, doubts))
