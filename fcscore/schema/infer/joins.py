"""Joins that cannot stand, and the one that is left when the tables share no column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fcscore.columns.names import MODEL, ROW
from fcscore.diagnostics import DataError
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.declarations import source_of
from fcscore.schema.infer.key_readers import KeyReaders
from fcscore.schema.infer.observed_times import ObservationTimes
from fcscore.schema.join_hints import join_remedies


def check_join(draft: SchemaBuilder, obs: ObservationTimes, readers: KeyReaders) -> None:
    """Refuse a key that is not there, and a join that leaves the time out."""
    columns, first, join = draft.columns, obs.tables[0], draft.join or []
    for name in draft.declared.key_pairs:
        if name not in join and name != ROW:
            raise (first if name in columns else columns).missing_column_error(
                name, source_of(draft, "key")
            )
    own = [name for name in draft.identity if name not in join and readers.is_time(name)]
    timed = draft.times.derived or any(map(readers.is_time, join))
    if join and own and obs.candidates and not timed and not draft.declared.lists_all_keys:
        named = draft.times.valid or own
        raise DataError(
            f"{columns.name} has {columns.format_names(own)} and {first.name} has "
            f"{first.format_names(obs.candidates)}, and no time is shared. "
            + join_remedies(columns, first, join, named[0], obs.candidates[0])
            + f" If they are to meet without a time, pass --key {','.join(join)}."
        )


def pair_by_position(
    drafts: Sequence[SchemaBuilder], obs: ObservationTimes, doubts: list[str]
) -> bool:
    """Pair rows by their places in the sources that share no column with the observations."""
    models = dict.fromkeys((d.columns.source, d.columns.model) for d in drafts if d.join == [])
    if not models:
        return False
    first, observed = obs.tables[0], sum(columns.count_rows() for columns in obs.tables)
    for model in models:
        own = [d for d in drafts if (d.columns.source, d.columns.model) == model]
        tables = [columns for draft in own for columns in draft.tables]
        columns, long = tables[0], own[0].layout.is_long
        if long and observed == 1 and not own[0].identity:
            continue  # one case and one observation
        count = sum(table.count_rows() for table in tables)
        if columns.model is None:  # each model's rows are numbered apart
            sizes = Counter[str]()
            for rows in (rows for table in tables for rows in table.scan([MODEL])):
                key = rows.keys[MODEL].compact()
                sizes.update(dict(zip(key.texts(), np.bincount(key.codes).tolist(), strict=True)))
            count = next((size for size in sizes.values() if size != observed), observed)
        ways = join_remedies(columns, first, [])
        if long or count != observed:
            counts = f", and {count:,} rows cannot pair by position with {observed:,}" * (not long)
            raise DataError(
                f"{columns.name} ({columns.format_names()}) and {first.name} ({first.format_names()}) share "
                f"no column to match on{counts}. {ways}"
            )
        if ROW not in own[0].declared.key_pairs:
            doubts.append(
                f"{columns.name} and {first.name} share no column, so their rows are paired by "
                f"position. Confirm that with --key row, or match on columns. {ways}"
            )
        for draft in own:
            draft.join = [ROW]
    return True
