"""Meeting observations at their valid time when the forecasts have an issue time and a lead."""

from __future__ import annotations

import numpy as np

from fcscore.cases.readers import Readers
from fcscore.description.guess import names
from fcscore.description.inputs import LEAD_UNITS
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder, ValidTime
from fcscore.rows.grouping import group
from fcscore.rows.keys import NULL, Key, concat_all
from fcscore.rows.times import HOURS, valid_time
from fcscore.scores.arrays import Array

_SHORTEST = HOURS | {"months": 28 * 24, "quarters": 89 * 24, "years": 365 * 24}


def valid_time_parts(
    own: list[str], columns: Columns, obs: Columns, readers: Readers
) -> tuple[str, str, str] | None:
    """The observations' time, and the issue time and the lead among `own` that add up to it."""
    leads = [name for name in own if names.is_lead(name) and name not in obs]
    if not leads:
        return None
    theirs = [name for name in obs if readers.is_time(name)]
    if any(name in columns for name in theirs):
        return None
    for preferred in (names.is_valid_time, names.is_time):
        theirs = list(filter(preferred, theirs)) or theirs
    if len(theirs) != 1:
        return None
    times = [name for name in own if readers.is_time(name)]
    issues = [name for name in times if names.is_issue_time(name)]
    if not issues and names.is_valid_time(theirs[0]):
        issues = [name for name in times if not names.is_valid_time(name)]
    if not issues:
        return None
    if len(issues) > 1 or len(leads) > 1:
        raise DataError(
            f"{columns.name}: {obs.actual[theirs[0]]} could be made of {' or '.join(issues)} plus "
            f"{' or '.join(leads)}. Leave out the spare column with --ignore."
        )
    return theirs[0], issues[0], leads[0]


def find_unit(
    parts: tuple[str, str, str], tables: list[Columns], obs: list[Columns], readers: Readers
) -> ValidTime:
    """What a lead counts: as stated, or else the one unit that lands on the observations' times."""
    name, issue, lead = parts
    hours = readers.any_reader(lead).duration_hours
    if hours is not None:
        return ValidTime(*parts, next(unit for unit, size in HOURS.items() if size == hours))
    if stated := names.lead_unit(lead) or readers.inputs.lead_unit:
        return ValidTime(*parts, stated)

    own = _distinct(tables[:: max(1, len(tables) // 8)], [issue, lead], readers)
    observed = _distinct(obs, [name], readers)[name]
    times = observed.tokens[observed.tokens != NULL]
    moved = own[lead].spread(np.abs(own[lead].values) > 0)
    if not moved.any() or not len(times):
        return ValidTime(*parts, "hours")

    def landing(unit: str) -> tuple[int, int]:
        """How many leads ever meet an observation, and how many ever fall within their span."""
        valid = valid_time(own[issue], own[lead], unit)
        within = moved & valid.spread((valid.tokens >= times.min()) & (valid.tokens <= times.max()))
        met = within & valid.spread(np.isin(valid.tokens, times))
        return len(np.unique(own[lead].codes[met])), len(np.unique(own[lead].codes[within]))

    landed = {unit: landing(unit) for unit in LEAD_UNITS[1:]}
    leads = own[lead].values[np.abs(own[lead].values) > 0]
    rivals = _plausible(landed, leads, _gap(own[issue].tokens), _gap(times))
    if len(rivals) == 1:
        return ValidTime(*parts, rivals[0])
    raise DataError(
        f"{tables[0].name}: {tables[0].actual[lead]} is added to {tables[0].actual[issue]} to meet "
        f"{obs[0].actual[name]} in {obs[0].name}, but does it count "
        f"{' or '.join(rivals[:3] or ['hours', 'days'])}? Say so with "
        "--lead-unit."
    )


def _gap(times: Array) -> float:
    """The shortest step between times, in hours."""
    return float(
        np.diff(np.unique(times[times != NULL])).min(initial=np.iinfo(np.int64).max) / 3600e6
    )


def _plausible(
    landed: dict[str, tuple[int, int]], leads: Array, issue_gap: float, obs_gap: float
) -> list[str]:
    """The units that a forecaster could have meant, given which of them land."""
    met = {unit: count for unit, (count, _) in landed.items()}
    fitting = [unit for unit, (count, tried) in landed.items() if 0 < count == tried]
    if obs_gap >= 1:
        fitting = [unit for unit in fitting if unit != "minutes"]
    # Nobody counts 6, 12, 18 or up to 48 in days where hours make sense too.
    steps_of_three = (leads % 3 == 0).all()
    if "hours" in fitting and (steps_of_three or leads.max() >= 24):
        return [unit for unit in fitting if unit in ("minutes", "hours")]
    if steps_of_three and leads.max() >= 24 and met["hours"]:
        return ["hours"]
    if not fitting or (
        fitting[0] not in ("minutes", "hours") and (met["hours"] or leads.max() >= 60)
    ):
        return []
    # The finest that lands has a rival in any coarser one that meets as many observations and is
    # no longer than the step between issues. Three months land by the way when quarters are meant.
    finest = next(
        unit
        for unit in fitting
        if unit in HOURS or met[unit] == max(met.values()) or unit == fitting[-1]
    )
    coarser = fitting[fitting.index(finest) + 1 :]
    return [finest, *(u for u in coarser if met[u] >= met[finest] and _SHORTEST[u] <= issue_gap)]


def _distinct(tables: list[Columns], wanted: list[str], readers: Readers) -> dict[str, Key]:
    """Some columns' distinct combinations in each batch of the tables."""
    blocks = []
    for columns in tables:
        labels = {name: (columns.actual[name], readers.reader(columns, name)) for name in wanted}
        for decoded in Decoder(columns.name, labels).scan(columns.table):
            rows = decoded.rows
            blocks.append(rows.detach(group(list(rows.keys.values()), len(rows)).first).keys)
    if not blocks:
        raise DataError(f"{tables[0].name} has no rows.")
    return concat_all(blocks)
