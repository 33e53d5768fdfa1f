"""Of the columns that take no part, those that say whether two rows are versions of one thing."""

from __future__ import annotations

import re
from collections.abc import Collection

from fcscore.description.described import Idle
from fcscore.description.guess import names
from fcscore.description.guess.readers import Readers
from fcscore.description.inputs import Inputs
from fcscore.rows.columns import Columns

_STAMP = re.compile(
    r"version|revision|rev|(last[_. -]?)?(sent|received|updated?|modified|created|published"
    r"|ingested|submitted|loaded|retrieved)([_. -]?(at|on|time|date|timestamp))?([_. -]?utc)?"
)
_REMARK = re.compile(r"(.*[_. -])?(flags?|qc|quality|status|comments?|notes?|remarks?|source)")


def idle_columns(
    columns: Columns, used: Collection[str | None], said: Inputs, readers: Readers
) -> Idle:
    """A station or a lead may be a key even if it is ignored. Other labels may unless they are."""
    if said.duplicates != "newest":
        return Idle()
    keys, stamps = [], []
    unused = [n for n in columns if n not in (*used, *said.factors, *said.threshold_cols)]
    for name in (name for name in unused if columns.types[name] not in ("list", "empty")):
        timely = names.is_lead(name) or names.is_time(name) or names.counts_time(name)
        timely |= names.is_issue_hour(name) or names.is_valid_hour(name)
        label = columns.types[name] in ("text", "time", "duration") and name not in said.ignore
        known = timely or names.is_place(name) or name in (*names.VARIABLES, *names.MEMBERS)
        if _STAMP.fullmatch(name) or name == names.VINTAGE:
            stamps.append(name)
        elif known or (label and not _REMARK.fullmatch(name)):
            keys.append(name)
    return Idle(tuple(keys), tuple(stamps), {n: readers.reader(columns, n) for n in keys + stamps})
