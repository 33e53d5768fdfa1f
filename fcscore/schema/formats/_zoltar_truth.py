"""Truth files without a target: which targets each is for, and their weeks where it is daily."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
import pyarrow as pa

from fcscore.columns.decoder import Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.io.sources import source_stem
from fcscore.schema.formats._in_memory import combinations, load, view
from fcscore.schema.formats.base import ObservationRequest
from fcscore.schema.join_hints import option
from fcscore.scores.arrays import Array
from fcscore.times.dates import infer_time_format

_TARGET = re.compile(r"-?[0-9]+ (wk|day) ahead (.+)")
_FILE = re.compile(r"truth.*-(inc|cum)(?:ident|ulative)[ _](death|case|hosp)[a-z]*", re.IGNORECASE)
_DAY, _WEEK = 86_400_000_000, 7


def quantity_in(path: str) -> tuple[str, ...]:
    """As ("inc", "death") for truth-Incident Deaths.csv, or nothing."""
    match = _FILE.fullmatch(source_stem(path))
    return tuple(word.lower() for word in match.groups()) if match else ()


def time_of(columns: TableColumns) -> str | None:
    return next(iter(columns.existing(["target_end_date", "date"])), None)


def by_target(truths: list[TableColumns], asked: ObservationRequest) -> list[TableColumns] | None:
    """Each file's rows once for every target that it is the truth of."""
    targets = [t for (t,) in combinations(asked.forecasts, ["target"]) if asked.keeps("target", t)]
    quantities = defaultdict(list)
    for target in filter(None, targets):
        quantities[match[2] if (match := _TARGET.fullmatch(target)) else target].append(target)
    if asked.declared.obs_col not in (None, "value") or not any(map(_TARGET.fullmatch, targets)):
        return None
    views = []
    for columns in truths:
        words = quantity_in(columns.table.path or "")
        own = [name for name in quantities if set(words) <= set(name.split())]
        if len(own) > 1:
            raise DataError(
                f"{columns.name} is the truth of one quantity, but the forecasts are of "
                f"{' and '.join(own)}. Choose its targets, as in "
                f"{option('--where', 'target=' + ','.join(quantities[own[0]]))}."
            )
        if own:
            views.append(_for_targets(columns, quantities[own[0]], asked))
    if not views:
        raise DataError(
            f"By its name, {truths[0].name} is not the truth of {' or '.join(quantities)}. "
            "Name the file that is."
        )
    return views


def _for_targets(
    columns: TableColumns, targets: list[str], asked: ObservationRequest
) -> TableColumns:
    time = str(time_of(columns))
    keys = [n for n in columns if n not in (time, "value") and asked.forecasts_have(n)]
    rows = load(columns, [time, *keys, *columns.existing(["as_of"])], "value")
    given = rows.numbers["value"].astype(np.float64)
    summed = [bool(re.match(r"\S+ wk ahead inc ", target)) for target in targets]
    weekly = _weekly(rows, time, given, asked) if any(summed) else given
    added = {
        "target": np.repeat(np.array(targets, object), len(rows)),
        "value": np.concatenate([weekly if own else given for own in summed]),
    }
    return view(columns, np.tile(np.arange(len(rows)), len(targets)), added)


def _weekly(rows: Rows, time: str, values: Array, asked: ObservationRequest) -> Array:
    """Where a file is daily, the sum of the seven days up to each, if it has them all."""
    dates = rows.keys[time]
    written = infer_time_format(
        pa.array([t for t in dates.texts() if t]), asked.declared.date_order
    )
    if written is None:
        return values
    times = written.parse(pa.array(dates.texts()))
    days = dates.per_row(np.where(np.isnat(times), 0, times.view(np.int64) // _DAY))
    steps = np.diff(np.unique(days))
    if not len(steps) or 2 * np.count_nonzero(steps == 1) <= len(steps):
        return values
    others = [key for name, key in rows.keys.items() if name != time]
    series = factorize(*combine_keys(others, len(rows)))[0]
    cells = series * (np.ptp(days) + _WEEK + 1) + days - days.min()
    known, first = np.unique(cells, return_index=True)
    total = values.copy()
    for back in range(1, _WEEK):
        at = np.searchsorted(known, cells - back)
        total += np.where(known[at] == cells - back, values[first[at]], np.nan)
    return total
