"""Reshaping the truth files of Zoltar hubs, which have no column of targets.

A file's name says which quantity it holds. Its rows are repeated for each target of that quantity,
and daily values are summed for weekly targets.
"""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.decoder import Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, listed, remedy
from fcscore.io.sources import source_stem
from fcscore.schema.formats._in_memory import distinct_labels, load_rows, select_rows
from fcscore.schema.formats.base import ObservationRequest
from fcscore.times.dates import infer_time_format

TIME_NAMES = ("target_end_date", "date")
_TARGET = re.compile(r"-?[0-9]+ (wk|day) ahead (?P<quantity>.+)")
_WEEKLY_TOTAL = re.compile(r"\S+ wk ahead inc ")
_FILE = re.compile(r"truth.*-(inc|cum)(?:ident|ulative)[ _](death|case|hosp)[a-z]*", re.IGNORECASE)
_MICROSECONDS_PER_DAY, _DAYS_PER_WEEK = 86_400_000_000, 7


def quantity_words(path: str) -> tuple[str, ...]:
    """The words for a truth file's quantity: ("inc", "death") for truth-Incident Deaths.csv."""
    match = _FILE.fullmatch(source_stem(path))
    return tuple(word.lower() for word in match.groups()) if match else ()


def add_targets(
    truths: list[TableColumns], request: ObservationRequest
) -> list[TableColumns] | None:
    """Each file's rows, once for every target that they observe. None if that does not apply."""
    labels = distinct_labels(request.forecasts, ["target"])
    targets = [target for (target,) in labels if target and request.keeps("target", target)]
    if request.declared.obs_col not in (None, "value") or not any(map(_TARGET.fullmatch, targets)):
        return None
    by_quantity = defaultdict(list)
    for target in targets:
        match = _TARGET.fullmatch(target)
        by_quantity[match["quantity"] if match else target].append(target)
    tables = []
    for columns in truths:
        words = set(quantity_words(columns.table.path or ""))
        quantities = [quantity for quantity in by_quantity if words <= set(quantity.split())]
        if len(quantities) > 1:
            raise DataError(
                f"it is the truth of one quantity, but the forecasts are of {listed(quantities)}.",
                *(
                    remedy(f"If it holds {name}", where=f"target={','.join(by_quantity[name])}")
                    for name in quantities
                ),
                code="ambiguous-observation",
                at=columns.table.location,
            )
        if quantities:
            tables.append(_repeat_for_targets(columns, by_quantity[quantities[0]], request))
    if not tables:
        raise DataError(
            f"by its name, it is not the truth of {listed(by_quantity, 'or')}.",
            remedy("Give the file that is"),
            code="no-observation",
            at=truths[0].table.location,
        )
    return tables


def _repeat_for_targets(
    columns: TableColumns, targets: list[str], request: ObservationRequest
) -> TableColumns:
    """A truth file's rows once for each target, with a column `target`."""
    time = columns.existing(TIME_NAMES)[0]
    keys = [n for n in columns if n not in (time, "value") and request.forecasts_have(n)]
    rows = load_rows(columns, [time, *keys, *columns.existing(["as_of"])], "value")
    values = weekly = rows.numbers["value"].astype(np.float64)
    if any(map(_WEEKLY_TOTAL.match, targets)):
        weekly = _weekly_totals(rows, time, values, request.declared.date_order)
    added = {
        "target": np.repeat(np.array(targets, object), len(rows)),
        "value": np.concatenate([weekly if _WEEKLY_TOTAL.match(t) else values for t in targets]),
    }
    return select_rows(columns, np.tile(np.arange(len(rows)), len(targets)), added)


def _weekly_totals(rows: Rows, time: str, values: Array, date_order: str | None) -> Array:
    """Each row's sum over the seven days up to it, or NaN if one is missing.

    The values of a file that is not daily are returned as they are.
    """
    dates = rows.keys[time]
    time_format = infer_time_format(pa.array([t for t in dates.texts() if t]), date_order)
    if time_format is None:
        return values
    times = time_format.parse(pa.array(dates.texts()))
    days = dates.per_row(
        np.where(np.isnat(times), 0, times.view(np.int64) // _MICROSECONDS_PER_DAY)
    )
    gaps = np.diff(np.unique(days))
    if 2 * np.count_nonzero(gaps == 1) <= len(gaps):
        return values
    other_keys = [key for name, key in rows.keys.items() if name != time]
    series, _ = factorize(*combine_keys(other_keys, len(rows)))
    # Lay all the series on one line of days, more than a week apart.
    positions = series * (np.ptp(days) + _DAYS_PER_WEEK + 1) + days - days.min()
    known, first_rows = np.unique(positions, return_index=True)
    totals = values.copy()
    for back in range(1, _DAYS_PER_WEEK):
        at = np.searchsorted(known, positions - back)
        totals += np.where(known[at] == positions - back, values[first_rows[at]], np.nan)
    return totals
