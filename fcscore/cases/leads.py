"""Meeting observations at their valid time when the forecasts have an issue time and a lead."""

from __future__ import annotations

import numpy as np

from fcscore.cases import names
from fcscore.cases.columns import Columns
from fcscore.cases.grouping import group
from fcscore.cases.inputs import LEAD_UNITS
from fcscore.cases.keys import NULL, Key, concat_all
from fcscore.cases.readers import Readers
from fcscore.cases.rows import Decoder, ValidTime
from fcscore.cases.times import HOURS, instants, valid_time
from fcscore.errors import DataError


def valid_time_parts(
    own: list[str], columns: Columns, obs: Columns, readers: Readers
) -> tuple[str, str, str] | None:
    """The observations' time, and the issue time and the lead among `own` that add up to it."""
    leads = [name for name in own if names.is_lead(name) and name not in obs]
    if not leads:
        return None
    theirs = [name for name in obs if readers.is_time(name)]
    if len(theirs) != 1 or theirs[0] in columns:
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

    leads = own[lead].values[np.abs(own[lead].values) > 0]
    landed = {unit: landing(unit) for unit in LEAD_UNITS[LEAD_UNITS.index("hours") :]}
    met = {unit: count for unit, (count, _) in landed.items()}
    fitting = [unit for unit, (count, tried) in landed.items() if 0 < count == tried]
    within_days = (instants(own[issue]) != instants(own[issue]).astype("datetime64[D]")).any()
    # Nobody counts 6, 12, 18, ... in days, or issues forecasts all day long for whole days only.
    like_hours = (leads % 3 == 0).all() or leads.max() >= 24 or within_days
    if fitting[:1] == ["hours"] and (like_hours or "days" not in fitting):
        return ValidTime(*parts, "hours")
    if (leads % 3 == 0).all() and leads.max() >= 24 and met["hours"] > 0:
        return ValidTime(*parts, "hours")
    if fitting and fitting[0] != "hours" and met["hours"] == 0 and leads.max() < 60:
        return ValidTime(*parts, max(fitting, key=met.__getitem__))
    rivals = [unit for unit, count in met.items() if count][:2]
    raise DataError(
        f"{tables[0].name}: {tables[0].actual[lead]} is added to {tables[0].actual[issue]} to meet "
        f"{obs[0].actual[name]} in {obs[0].name}, but does it count "
        f"{' or '.join(rivals if len(rivals) == 2 else ['hours', 'days'])}? Say so with "
        "--lead-unit."
    )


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
