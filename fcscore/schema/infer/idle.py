"""Of the columns that take no part, those that say whether two rows are versions of one thing."""

from __future__ import annotations

import re
from collections.abc import Collection

from fcscore.columns.table import TableColumns
from fcscore.schema.infer import names
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.input_options import InputOptions
from fcscore.schema.schema import VersionColumns

_STAMP = re.compile(
    r"version|revision|rev|(last[_. -]?)?(sent|received|updated?|modified|created|published"
    r"|ingested|submitted|loaded|retrieved)([_. -]?(at|on|time|date|timestamp))?([_. -]?utc)?"
)
_REMARK = re.compile(r"(.*[_. -])?(flags?|qc|quality|status|comments?|notes?|remarks?|source)")


def idle_columns(
    columns: TableColumns, used: Collection[str | None], said: InputOptions, readers: KeyReaders
) -> VersionColumns:
    """A station or a lead may be a key even if it is ignored. Other labels may unless they are."""
    if said.duplicates != "newest":
        return VersionColumns()
    keys, stamps = [], []
    unused = [n for n in columns if n not in (*used, *said.factor_columns, *said.threshold_cols)]
    for name in (name for name in unused if columns.types[name] not in ("list", "empty")):
        timely = names.is_lead(name) or names.is_time(name) or names.counts_time(name)
        timely |= names.is_issue_hour(name) or names.is_valid_hour(name)
        label = columns.types[name] in ("text", "time", "duration") and name not in said.ignore
        known = timely or names.is_place(name) or name in (*names.VARIABLES, *names.MEMBERS)
        if _STAMP.fullmatch(name) or name == names.VINTAGE:
            stamps.append(name)
        elif known or (label and not _REMARK.fullmatch(name)):
            keys.append(name)
    return VersionColumns(
        tuple(keys), tuple(stamps), {n: readers.reader(columns, n) for n in keys + stamps}
    )
