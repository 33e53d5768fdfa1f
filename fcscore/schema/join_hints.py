"""Advice for tables that do not meet as they should, from what their columns hold."""

from __future__ import annotations

import shlex
from collections.abc import Collection

import numpy as np

from fcscore.columns.table import TableColumns

_LABELS = ("text", "integer")


def option(flag: str, *values: str) -> str:
    """An option as it can be pasted into a shell."""
    return f"{flag} {shlex.quote(','.join(values))}"


def column_with_same_labels(
    name: str, columns: TableColumns, obs: TableColumns, join: Collection[str]
) -> str | None:
    """The observations' column that has the labels of this one under another name, if one has."""
    if name not in columns or columns.types[name] not in _LABELS:
        return None
    own, shares = columns.head_key(name).tokens, {}
    for other in obs:
        if other not in join and obs.types[other] in _LABELS:
            theirs = obs.head_key(other).tokens
            shared = np.isin(own, theirs).sum()
            if shared and 2 * shared >= min(len(own), len(theirs)):
                shares[other] = shared / max(len(own), len(theirs))
    return max(shares, key=shares.__getitem__, default=None)


def join_remedies(
    columns: TableColumns,
    obs: TableColumns,
    join: Collection[str],
    time: str | None = None,
    obs_time: str | None = None,
) -> str:
    """The options that would match the columns which are not in the join."""

    def lone_time(table: TableColumns) -> str | None:
        return next((n for n in table if table.types[n] == "time" and n not in join), None)

    labels = [name for name in columns if name not in join and columns.types[name] in _LABELS]
    pairs = [
        f"{columns.title(name)}={obs.title(other)}"
        for name in labels[:12]
        if (other := column_with_same_labels(name, columns, obs, join))
    ]
    ways = [
        f"The columns that seem to belong together meet with {option('--key', *pairs)}."
    ] * bool(pairs)
    time, obs_time = time or lone_time(columns), obs_time or lone_time(obs)
    if time and obs_time:
        own = columns.title(time)
        ways.append(
            f"If {own} is the time that is forecast, pass {option('--valid-time', own)} or "
            f"{option('--key', f'{own}={obs.title(obs_time)}')}; if a lead is added to it, "
            f"{option('--issue-time', own)} --lead COL --lead-unit UNIT."
        )
    elif not pairs:
        ways.append("Name the columns that belong together with --key COL=OBS_COL.")
    ways.append(
        "A time in parts, such as a date and an hour, is a list in --valid-time, --issue-time or "
        "--obs-time."
    )
    return " ".join(ways)
