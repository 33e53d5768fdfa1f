"""The scores of earlier runs and months, which outlive the window and the files that gave them.

Two Parquet files under OUTPUT/.fcscore hold it: each run's means, and the sums at each time.
A run replaces what it has seen again. The tables and the page are made anew from those.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fcscore import __version__
from fcscore.analyses.formatting import format_label
from fcscore.analyses.scorecard.pipeline import Scorecard
from fcscore.analyses.scorecard.window import parse_moment
from fcscore.columns.keys import NULL_TOKEN
from fcscore.columns.names import MODEL
from fcscore.diagnostics import warn
from fcscore.engine.case_counts import TIME_COLUMN, sum_equal_cells
from fcscore.io.atomic import atomic_write
from fcscore.nightly import folder
from fcscore.nightly.cache import sha256_hex
from fcscore.nightly.config import NightlyConfig
from fcscore.nightly.outputs import csv_of
from fcscore.reporting.history_page import HistoryPoint, render_history
from fcscore.scores.measures import ScoreMeasure

FORMAT_VERSION = b"1"
BY_MONTH, BY_RUN = "history_by_month.csv", "history_by_run.csv"
NAMES = (folder.HISTORY, BY_MONTH, BY_RUN)
# Those keys of [input] that change what a score is of.
_MEANING = (
    *("where", "weight", "transform", "over", "scale", "circular"),
    *("var", "region", "mask", "deaccumulate"),
)
_SERIES = {MODEL: pa.string(), "part": pa.string(), "score": pa.string(), "settings": pa.string()}
_RUNS = pa.schema(
    {"as_of": pa.string()}
    | _SERIES
    | {"n": pa.int64(), "mean": pa.float64(), "skill": pa.float64(), "passed": pa.bool_()}
)
_TIMES = pa.schema(
    {"time": pa.timestamp("us")}
    | _SERIES
    | {
        "root": pa.bool_(),
        "held": pa.int64(),
        "n": pa.int64(),
        "weight": pa.float64(),
        "total": pa.float64(),
    }
)


def record(config: NightlyConfig, outcome: Scorecard) -> None:
    """Add a run that has been published. The caller holds the lock."""
    settings = {measure.name: _settings(config, measure) for measure in config.measures}
    parts = [
        json.dumps(own, default=format_label, ensure_ascii=False) for own in outcome.parts.values
    ]
    home = config.output / folder.PRIVATE

    as_of = format_label(outcome.window.as_of if outcome.window else datetime.now(UTC).date())
    runs = _load(home / "history_runs.parquet", _RUNS)
    latest = pa.Table.from_pylist(list(_run_rows(outcome, as_of, parts, settings)), _RUNS)
    runs = pa.concat_tables([runs.filter(pc.field("as_of") != as_of), latest]).sort_by("as_of")

    times = _load(home / "history_times.parquet", _TIMES)
    times = _fullest(pa.concat_tables([times, *_time_rows(config, outcome, parts, settings)]))
    _save(home / "history_runs.parquet", runs)
    _save(home / "history_times.parquet", times)

    by_month, by_run = _months(times), runs.to_pylist()
    names = dict(zip(parts, outcome.parts.names, strict=True))

    def points(rows: list[dict[str, Any]], time: str, end: str = "") -> list[HistoryPoint]:
        order = {part: place for place, part in enumerate(parts)}
        current = [
            r for r in rows if r["part"] in order and settings.get(r["score"]) == r["settings"]
        ]
        current.sort(key=lambda row: (order[row["part"]], [*settings].index(row["score"])))
        moments: dict[str, date] = {
            t: parse_moment(t + end, time) for t in {r[time] for r in current}
        }
        return [
            HistoryPoint(
                names[r["part"]], r["score"], r[MODEL], moments[r[time]], r["n"], r["mean"]
            )
            for r in current
        ]

    page = render_history(
        config.title,
        outcome.design.models,
        outcome.design.baseline,
        points(by_month, "month", "-01"),
        points(by_run, "as_of"),
        f"Made by fcscore {__version__}. The figures are in {BY_MONTH} and {BY_RUN}, with those "
        "of earlier settings, which are not drawn.",
    )
    folder.put(config.output, folder.HISTORY, page.encode(), b"Made by fcscore")
    for name, rows, first, last in (
        (BY_MONTH, by_month, "month", ("n", "mean")),
        (BY_RUN, by_run, "as_of", ("n", "mean", "skill", "passed")),
    ):
        mark = f"{last[-1]},settings\n".encode()
        folder.put(config.output, name, csv_of(_table(rows, first, last)), mark)


def _settings(config: NightlyConfig, measure: ScoreMeasure) -> str:
    """A short name for what a score is of. It comes from the config, so it outlives an upgrade."""
    scores, inputs = config.written.get("scores"), config.written.get("input", {})
    own = {"score": measure.name} | (scores[measure.name] if isinstance(scores, dict) else {})
    meaning = [own, {key: inputs[key] for key in _MEANING if key in inputs}, config.split]
    return "s" + sha256_hex(json.dumps(meaning, sort_keys=True, default=str).encode())[:7]


def _run_rows(
    outcome: Scorecard, as_of: str, parts: list[str], settings: dict[str, str]
) -> Iterator[dict[str, Any]]:
    passed = not outcome.failures
    tables = (outcome.parts.slices(own[()]) for own in (outcome.summaries, outcome.comparisons))
    for part, summary, comparison in zip(parts, *tables, strict=True):
        skills = {(row["model_a"], row["score"]): row["skill"] for row in comparison.to_pylist()}
        for row in summary.to_pylist():
            for score, own in settings.items():
                values = as_of, row[MODEL], part, score, own, row["n"], row[score]
                skill = skills.get((row[MODEL], score))
                yield dict(zip(_RUNS.names, (*values, skill, passed), strict=True))


def _time_rows(
    config: NightlyConfig, outcome: Scorecard, parts: list[str], settings: dict[str, str]
) -> Iterator[pa.Table]:
    """A table for each score. `held` counts the forecasts at a time, scored or not."""
    if (totals := outcome.by_time) is None:
        return
    cells, models, count = outcome.cells, outcome.design.models, len(parts)
    held = sum_equal_cells(
        np.column_stack([outcome.parts.owners(cells), cells[:, TIME_COLUMN], cells[:, -1]])
    )
    held = held[(held[:, 0] >= 0) & (held[:, 1] != NULL_TOKEN)]
    model, time = totals.keys[MODEL], totals.keys[outcome.design.time[0]]
    owners = model.per_row(np.array(list(map(models.index, model.texts())))) * count
    owners += outcome.parts.of_keys(totals.keys)
    places = {pair: place for place, pair in enumerate(map(tuple, held[:, :2].tolist()))}
    pairs = zip(owners.tolist(), time.per_row(time.tokens).tolist(), strict=True)
    at, n = np.array([places.get(pair, len(held)) for pair in pairs]), len(held)
    for measure in config.measures:
        sums = totals.columns[measure.name].regroup(at, n + 1)
        columns = [
            pa.array(held[:, 1], pa.timestamp("us")),
            pa.array(models).take(held[:, 0] // count),
            pa.array(parts).take(held[:, 0] % count),
            *(pa.repeat(own, n) for own in (measure.name, settings[measure.name])),
            pa.repeat(measure.pooling.root, n),
            *(own[:n] for own in (held[:, 2], sums.n, sums.weight, sums.total)),
        ]
        yield pa.table(columns, schema=_TIMES)


def _fullest(times: pa.Table) -> pa.Table:
    """For each time its latest record, of those with the most forecasts.

    Old files are cleared away run by run, which leaves a time with ever fewer of its leads.
    """
    keys = ["time", *_SERIES]
    rest = [name for name in times.column_names if name not in keys]
    last = (
        times.sort_by("held")
        .group_by(keys, use_threads=False)
        .aggregate([(n, "last") for n in rest])
    )
    ordered = last.select([*keys, *(f"{name}_last" for name in rest)]).rename_columns(keys + rest)
    return ordered.sort_by([(name, "ascending") for name in keys])


def _months(times: pa.Table) -> list[dict[str, Any]]:
    months = times["time"].to_numpy().astype("datetime64[M]").view(np.int64)
    keys = ["month", *_SERIES, "root"]
    sums = (
        times.append_column("month", pa.array(months))
        .group_by(keys, use_threads=False)
        .aggregate([(name, "sum") for name in ("n", "weight", "total")])
        .sort_by([(name, "ascending") for name in keys])
    )
    rows = [row for row in sums.to_pylist() if row["n_sum"]]
    for row in rows:
        mean = row["total_sum"] / row["weight_sum"] if row["weight_sum"] else None
        row["mean"] = mean**0.5 if mean and row["root"] else mean
        row["month"], row["n"] = str(np.datetime64(row["month"], "M")), row["n_sum"]
    return rows


def _table(rows: list[dict[str, Any]], first: str, last: tuple[str, ...]) -> pa.Table:
    """With a column for each key that a run has been split on."""
    parts = {text: json.loads(text) for text in dict.fromkeys(row["part"] for row in rows)}
    titles = list(dict.fromkeys(title for own in parts.values() for title in own))
    names = [first, MODEL, *titles, "score", *last, "settings"]
    columns = [[row[name] for row in rows] for name in (first, MODEL)]
    for title in titles:
        values = (parts[row["part"]].get(title) for row in rows)
        columns.append([None if own is None else format_label(own) for own in values])
    columns += [[row[name] for row in rows] for name in ("score", *last, "settings")]
    return pa.table([pa.array(own, None if own else pa.string()) for own in columns], names=names)


def _load(path: Path, schema: pa.Schema) -> pa.Table:
    """A file that cannot be read is kept, since nothing could make it again."""
    if not path.exists():
        return schema.empty_table()
    with open(path, "rb") as file:
        try:
            table = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
            if table.schema.metadata[b"fcscore.format_version"] == FORMAT_VERSION:
                return table.select(schema.names).cast(schema)
        except (pa.ArrowException, OSError, LookupError, TypeError, ValueError):
            pass
    kept = path.rename(path.with_suffix(f".{sha256_hex(path.read_bytes())[:8]}.unreadable"))
    warn(f"The history in {path} cannot be read, so it starts anew. The file is now {kept.name}.")
    return schema.empty_table()


def _save(path: Path, table: pa.Table) -> None:
    stamped = table.replace_schema_metadata({b"fcscore.format_version": FORMAT_VERSION})
    with atomic_write(path) as file:
        pq.write_table(stamped, file, write_page_checksum=True)
