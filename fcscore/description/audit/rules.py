"""The whole audit, and what becomes of its doubts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from fcscore.description.audit import agreement, leftovers, options, rivals, sharing, times
from fcscore.description.audit.evidence import Evidence
from fcscore.description.described import Description
from fcscore.errors import DataError
from fcscore.rows.columns import Columns

_ON_EVIDENCE = (
    times.unused_hours,
    times.contradictions,
    times.skipped_days,
    times.later_times,
    times.dates_against_hours,
    times.foreign_calendar,
    leftovers.whole_numbers,
    leftovers.false_copies,
    sharing.shared_observations,
    rivals.better_times,
    agreement.overlap,
    agreement.radians,
    agreement.low_codes,
    agreement.probabilities,
    agreement.pooled_scales,
    agreement.needless_keys,
)
_MOST_SHOWN = 6


def before_reading(description: Description, obs: Columns | None) -> list[str]:
    """The doubts that the description raises by itself."""
    doubts = [*description.doubts, *options.without_effect(description)]
    doubts += leftovers.beside_observation(description, obs)
    doubts += times.zones(description)
    doubts += sharing.scored_against_itself(description)
    found = [
        (table.name, doubt)
        for table in description.forecasts
        for rule in (times.guessed_steps, times.unused_lead, leftovers.beside_forecast)
        for doubt in rule(table)
    ]
    return doubts + _once(found)


def after_reading(evidence: Sequence[Evidence]) -> list[str]:
    found = [(own.table.name, d) for own in evidence for rule in _ON_EVIDENCE for d in rule(own)]
    return _once(found) + list(sharing.uneven_pairs(evidence))


def _once(found: Iterable[tuple[str, str]]) -> list[str]:
    """Each doubt under the name of the first table that raises it."""
    names: dict[str, dict[str, None]] = {}
    for name, doubt in found:
        names.setdefault(doubt, {})[name] = None
    return [
        f"{next(iter(own))}{f' and {len(own) - 1} more' * (len(own) > 1)}: {doubt}"
        for doubt, own in names.items()
    ]


def settle(doubts: Iterable[str], mode: str) -> list[str]:
    """The warnings that doubts become under --doubts, unless they stop the run."""
    doubts = list(dict.fromkeys(doubts)) if mode != "ignore" else []
    if doubts and mode == "refuse":
        raise DataError(
            "\n".join([*doubts[:_MOST_SHOWN], "Under --doubts refuse, nothing is scored."])
        )
    return doubts
