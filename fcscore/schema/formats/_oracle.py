"""A hub's target data as one observation to a row: the oracle output, then the time series."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fcscore.columns.categories import BEYOND_LAST, CategoryScale
from fcscore.columns.decoder import Rows
from fcscore.columns.keys import combine_keys, factorize
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError
from fcscore.schema.formats._in_memory import combinations, load, texts, view
from fcscore.schema.formats.base import ObservationRequest
from fcscore.scores.arrays import Array

TYPE, ID, ORACLE, TARGET, END = (
    "output_type", "output_type_id", "oracle_value", "target", "target_end_date",
)  # fmt: skip
DATES = ("date", "truth_date")  # what a time series may call END
_VINTAGE, _UNDATED = "as_of", "1970-01-01"
_UNUSABLE = 9


def observations(
    oracle: list[TableColumns], series: list[TableColumns], asked: ObservationRequest
) -> list[TableColumns]:
    named = _named(asked).intersection(series[0]) if series and not asked.by_name else set()
    if named - set(oracle[0]) or (_VINTAGE in named and TARGET not in series[0]):
        return series
    if TYPE not in oracle[0] and not series:
        return oracle
    units = [n for n in oracle[0] if n not in (TYPE, ID, ORACLE) and asked.forecasts_have(n)]
    read = [_decoded(columns, units, asked) for columns in oracle]
    if _VINTAGE in named:  # the oracle keeps one version of each value, and the series all
        versioned = [target for (target,) in combinations(series, [TARGET])]
        kept = [~np.isin(texts(rows, TARGET), [*versioned, ""]) for _, rows, _ in read]
        read = [(c, rows.take(k), y[k]) for (c, rows, y), k in zip(read, kept, strict=True)]
    known = {target for _, rows, _ in read for target in texts(rows, TARGET)}
    if series and not asked.by_name and not any(asked.keeps(TARGET, own) for own in known):
        return series
    fill = _fill(series, units, known, read, asked) if TARGET in units and not asked.by_name else []
    dated = any(_VINTAGE in columns for columns in (*oracle, *(own for own, _, _ in fill)))
    parts = [(columns, rows.order, {ORACLE: y}) for columns, rows, y in read] + fill
    for columns, picks, added in parts:
        if dated and _VINTAGE not in columns:
            added[_VINTAGE] = np.full(len(picks), _UNDATED, object)
    views = [view(*part) for part in parts if len(part[1])]
    if not views:
        raise DataError(
            f"{oracle[0].name} has no observations for these forecasts. Its pmf and cdf rows serve "
            "only forecasts of those types, at its own thresholds. Name other observations, or "
            "score those types alone."
        )
    for columns in views:
        for name in filter(asked.forecasts_have, columns.existing([TYPE, ID])):
            columns.drop(name)
    return views


def _named(asked: ObservationRequest) -> set[str | None]:
    """The columns of the observations that options name."""
    said = asked.declared
    named = (*said.by, *said.where_columns, *said.factor_columns, *said.threshold_cols)
    borrowed = [n for n in named if not asked.forecasts_have(n)]
    return {said.obs_col, *said.obs_time, *asked.key_columns, *borrowed}


def _decoded(
    columns: TableColumns, units: list[str], asked: ObservationRequest
) -> tuple[TableColumns, Rows, Array]:
    """The rows that hold the observations, and those. Of a unit, the most suitable type counts."""
    rows = load(columns, columns.existing(dict.fromkeys([*units, _VINTAGE, TYPE, ID])), ORACLE)
    kinds, value = texts(rows, TYPE), rows.numbers[ORACLE].astype(np.float64)
    keys = [key for name, key in rows.keys.items() if name not in (TYPE, ID)]
    unit, first = factorize(*combine_keys(keys, len(rows)))
    y = np.full(len(rows), "", object) if asked.by_name else value.copy()
    rank = np.where(np.isin(kinds, ["pmf", "cdf"]) | asked.by_name, _UNUSABLE, 1)

    # These rows say in which category or between which thresholds the value lies, and no more.
    if ID in rows.keys and asked.kinds <= {"categories", "cdf"}:
        ids = texts(rows, ID) if asked.by_name else _numbers(rows)
        if "categories" in asked.kinds:
            pmf = kinds == "pmf"
            rank[pmf] = 0
            y[pmf] = np.where(value == 1, ids, "" if asked.by_name else np.nan)[pmf]
        cdf = np.flatnonzero(kinds == "cdf")
        if len(cdf) and asked.scale and asked.by_name:
            rank[cdf] = 2
            y[cdf] = _first_reached(rows.take(cdf), unit[cdf], asked.scale)
        elif len(cdf) and "cdf" in asked.kinds and asked.thresholds is not None:
            y[cdf], decides = _middle(ids[cdf], value[cdf], unit[cdf], asked.thresholds)
            rank[cdf[decides]] = 2

    best = np.full(len(first), _UNUSABLE - 1)
    np.minimum.at(best, unit, rank)
    # One blank row stays for a unit without a value, since it withdraws an earlier one.
    filled = y != "" if asked.by_name else ~np.isnan(y)
    chosen = np.flatnonzero(rank == best[unit])
    leading = np.zeros(len(rows), bool)
    leading[chosen[np.unique(unit[chosen], return_index=True)[1]]] = True
    answered = np.bincount(unit[chosen], filled[chosen], len(first)) > 0
    picks = chosen[(filled | (leading & ~answered[unit]))[chosen]]
    return columns, rows.take(picks), y[picks]


def _numbers(rows: Rows) -> Array:
    ids = rows.keys[ID]
    return ids.per_row(KeyReader().from_dictionary(ids.labels, ids.codes).values)


def _extreme(choose: np.ufunc, values: Array, among: Array, unit: Array) -> Array:
    """For each row, the least or greatest of some rows of its unit, or NaN."""
    found = np.full(unit.max() + 1, np.nan)
    choose.at(found, unit[among], values[among])
    return found[unit]


def _is_step(at: Array, value: Array, unit: Array) -> tuple[Array, Array, Array]:
    """Whether a unit's cdf is 0 and then 1, with the last place of a 0 and the first of a 1."""
    low, high = _extreme(np.fmax, at, value == 0, unit), _extreme(np.fmin, at, value == 1, unit)
    odd = np.bincount(unit, (value != 0) & (value != 1))[unit] > 0
    return ~odd & ~(low >= high), low, high


def _first_reached(rows: Rows, unit: Array, scale: CategoryScale) -> Array:
    """The name of the first threshold at which the cdf is 1, in the rows that show it."""
    at = scale.ranks(rows.keys, rows.keys[ID], unit)
    step, low, high = _is_step(at, rows.numbers[ORACLE], unit)
    last = np.where(np.isnan(high) & (at == low), BEYOND_LAST, "").astype(object)
    return np.where(step, np.where(at == high, texts(rows, ID), last), "")


def _middle(
    at: Array, value: Array, unit: Array, thresholds: Sequence[float]
) -> tuple[Array, Array]:
    """A value between the thresholds at which the cdf jumps, and whether it can stand in."""
    step, low, high = _is_step(at, value, unit)
    low, high = np.where(np.isnan(low), high - 1, low), np.where(np.isnan(high), low + 1, high)
    decides = ~np.isnan(at)
    for threshold in thresholds:
        decides &= np.bincount(unit, at == threshold)[unit] > 0
    return np.where(step, (low + high) / 2, np.nan), decides


def _fill(
    series: list[TableColumns],
    units: list[str],
    known: set[str],
    read: list[tuple[TableColumns, Rows, Array]],
    asked: ObservationRequest,
) -> list[tuple[TableColumns, Array, dict[str, Array]]]:
    """The series for the targets that the oracle lacks, in the oracle's columns."""
    parts, forecast = [], None
    for columns in series:
        if not (numbers := columns.existing(["observation", "value"])):
            continue
        own = {n: n for n in columns.existing(units)}
        if END in units and END not in columns and (dates := columns.existing(DATES)):
            own[END] = dates[0]
        rows = load(columns, own.values(), numbers[0])
        targets, y = texts(rows, TARGET), rows.numbers[numbers[0]].astype(np.float64)
        picks = np.flatnonzero(~np.isin(targets, list(known)))
        lacking, added = [name for name in units if name not in own], {}
        if len(picks) and lacking:
            # The series holds for every value of a task id that it lacks, such as the horizon.
            forecast = forecast or combinations(asked.forecasts, [TYPE, TARGET, *lacking])
            tasks = {t[1:] for t in forecast if t[0] in asked.row_kinds and t[1] not in known}
            if TARGET not in columns and not _is_nameless_target(tasks, rows, y, own, read):
                continue
            listed = np.array(sorted(tasks), object).reshape(-1, 1 + len(lacking))
            meet = targets[picks, None] == listed[:, 0] if TARGET in columns else True
            row, task = np.nonzero(np.broadcast_to(meet, (len(picks), len(listed))))
            picks, added = picks[row], dict(zip(lacking, listed[task, 1:].T, strict=True))
        if END in own and END not in columns:
            added[END] = texts(rows, own[END])[picks]
        parts.append((columns, picks, added | {ORACLE: y[picks]}))
    return parts


def _is_nameless_target(
    tasks: set[tuple[str, ...]],
    rows: Rows,
    y: Array,
    own: dict[str, str],
    read: list[tuple[TableColumns, Rows, Array]],
) -> bool:
    """Whether one target is left for a series that names none, and it is not one of the others."""
    series = set(zip(*(texts(rows, name) for name in own.values()), y.tolist(), strict=True))
    for _, theirs, values in read:
        units = zip(*(texts(theirs, name) for name in own), values.tolist(), strict=True)
        same, target = np.array([unit in series for unit in units]), texts(theirs, TARGET)
        telling = np.nan_to_num(values) != 0
        for among in ((target == name) & telling for name in set(target)):
            if 2 * same[among].sum() > among.sum():
                return False
    return len({task[0] for task in tasks}) == 1
