"""Seeded synthetic files for the whole-run benchmarks, written with Arrow's default settings.

    python benchmarks/datasets.py FOLDER KIND STATIONS DAYS FORM

KIND is ensemble or cnorm. FORM is one of parquet, csv, long.parquet, long.csv and
onegroup.parquet (a single row group).
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as pa_csv
import pyarrow.parquet as pq

LEADS = np.arange(1, 11) * 24
MEMBERS = 51
ROW_GROUP = 1024 * 1024  # Arrow's default
FIRST_DAY = np.datetime64("2020-01-01T00", "us")


def keys(stations: int, days: np.ndarray, leads: np.ndarray | None) -> dict[str, pa.Array]:
    each = 1 if leads is None else len(leads)
    names = pa.array([f"S{number:05}" for number in range(stations)])
    columns = {
        "station": names.take(np.tile(np.repeat(np.arange(stations), each), len(days))),
        "time": pa.array(np.repeat(FIRST_DAY + days * np.timedelta64(1, "D"), stations * each)),
    }
    return columns | ({} if leads is None else {"lead": np.tile(leads, stations * len(days))})


def forecasts(kind: str, truth: np.ndarray, seed: int = 1) -> Iterator[pa.Table]:
    rng = np.random.default_rng(seed)
    days, stations = truth.shape
    for own in np.array_split(np.arange(days), max(1, truth.size * len(LEADS) // 200_000)):
        columns = keys(stations, own, LEADS)
        spread = (0.6 + columns["lead"] / 240) * rng.uniform(0.8, 1.25, len(columns["lead"]))
        centre = np.repeat(truth[own].ravel(), len(LEADS)) + rng.normal(0, spread)
        if kind == "cnorm":
            centre = np.maximum(centre, -5 * spread)  # further out, the peer gives NaN
            yield pa.table(columns | {"location": centre, "scale": spread})
        else:
            members = (rng.normal(centre, spread).astype(np.float32) for _ in range(MEMBERS))
            yield pa.table(columns | {f"m{i}": own for i, own in enumerate(members, 1)})


def lengthen(table: pa.Table, members: range) -> pa.Table:
    values = np.column_stack([table[f"m{member}"] for member in members]).ravel()
    cases = table.select(["station", "time", "lead"])
    long = cases.take(np.repeat(np.arange(len(table)), len(members)))
    long = long.append_column("member", pa.array(np.tile(members, len(table))))
    return long.append_column("value", pa.array(values))


def save(tables: Iterator[pa.Table], path: Path, row_group: int = ROW_GROUP) -> None:
    draft = path.with_name(f".{path.name}")
    waiting = next(tables)
    if path.suffix == ".csv":
        plain = pa_csv.WriteOptions(quoting_style="none")
        with pa_csv.CSVWriter(draft, whole_seconds(waiting).schema, write_options=plain) as writer:
            writer.write(whole_seconds(waiting))
            for table in tables:
                writer.write(whole_seconds(table))
    else:
        with pq.ParquetWriter(draft, waiting.schema) as writer:
            for table in tables:
                waiting = pa.concat_tables([waiting, table])
                whole = len(waiting) // row_group * row_group
                if whole:
                    writer.write_table(waiting.slice(0, whole), row_group)
                    waiting = waiting.slice(whole)
            if len(waiting):
                writer.write_table(waiting, row_group)
    draft.rename(path)


def whole_seconds(table: pa.Table) -> pa.Table:
    return table.set_column(1, "time", table["time"].cast(pa.timestamp("s")))


def main(folder: Path, kind: str, stations: int, days: int, form: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth = np.random.default_rng(0).normal(0.5, 2, (days, stations))
    observed = np.maximum(truth, 0) if kind == "cnorm" else truth
    obs = pa.table(keys(stations, np.arange(days), None) | {"obs": observed.ravel().round(2)})
    save(iter([obs]), folder / f"obs.{form.rpartition('.')[2]}")
    tables = forecasts(kind, truth, seed=2 if form.startswith("rival") else 1)
    if form.startswith("long"):
        tables = (lengthen(table, range(1, MEMBERS + 1)) for table in tables)
    save(tables, folder / f"forecasts.{form}", 2**26 if form.startswith("onegroup") else ROW_GROUP)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]), sys.argv[5])
