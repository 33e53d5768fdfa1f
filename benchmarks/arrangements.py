"""The same forecasts arranged awkwardly: in many small files, and in a long table by member.

    .venv/bin/python benchmarks/arrangements.py [--files 2000] [--rows 30] [small] [long]

Small files race a pandas script that only reads them, and a table by member races the same rows
sorted by case. Every program is a whole process. The data are synthetic and seeded, and are
written to a temporary folder.
"""

import argparse
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from pathlib import Path

from whole_runs import Measured, measure

STATIONS = 500
ROWS_IN_A_DAY = STATIONS * 10 * 51  # leads and members
READ = """import pathlib, sys, pandas as pd
for folder in sys.argv[1:]:
    paths = sorted(pathlib.Path(folder).rglob("*.*"))
    pd.concat(map(pd.read_csv if paths[0].suffix == ".csv" else pd.read_parquet, paths))
"""


def write_small(files: int) -> None:
    """A file for each day, with one row of ten members or of one observation."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    days = pd.date_range("2000-01-01", periods=files).strftime("%Y-%m-%d")
    obs = pd.DataFrame({"station": "A1", "date": days, "obs": rng.normal(10, 3, files).round(2)})
    tables = {"obs": obs}
    for model in "ab":
        members = {f"m{n}": rng.normal(obs["obs"]).round(2) for n in range(1, 11)}
        tables[model] = obs.drop(columns="obs").assign(lead=24, **members)
    names = {f"{name}/{{}}.csv": table for name, table in tables.items()}
    names |= {"parquet/{}.parquet": tables["a"], "hive/date={}/part-0.csv": tables["a"]}
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    for name, table in names.items():
        table = table.drop(columns="date") if "date=" in name else table
        for row, day in enumerate(days):
            path, own = Path(name.format(day)), table[row : row + 1]
            path.parent.mkdir(parents=True, exist_ok=True)
            (own.to_csv if path.suffix == ".csv" else own.to_parquet)(path, index=False)


def write_long(days: int) -> None:
    """The ensemble of the whole runs. Text and quantiles take an eighth of the days."""
    import numpy as np
    import pyarrow as pa
    from datasets import MEMBERS, forecasts, keys, lengthen, save

    truth = np.random.default_rng(0).normal(0.5, 2, (days, STATIONS))
    obs = keys(STATIONS, np.arange(days), None) | {"obs": truth.ravel().round(2)}
    save(iter([pa.table(obs)]), Path("obs.parquet"))
    every, names = range(1, MEMBERS + 1), [f"m{n}" for n in range(1, MEMBERS + 1)]
    whole, part = (list(forecasts("ensemble", own)) for own in (truth, truth[: -(-days // 8)]))

    def long(tables: list[pa.Table], members: range, by_member: bool) -> Iterator[pa.Table]:
        turns = [range(m, m + 1) for m in members] if by_member else [members]
        return (lengthen(table, turn) for turn in turns for table in tables)

    def rising(table: pa.Table) -> pa.Table:
        values = np.sort(np.column_stack([table[name] for name in names]))
        return pa.table(
            {n: table[n] for n in table.column_names[:3]} | dict(zip(names, values.T, strict=True))
        )

    def with_levels(table: pa.Table) -> pa.Table:
        return table.set_column(3, "quantile", pa.array(table["member"].to_numpy() / (MEMBERS + 1)))

    for order, by_member in (("case", False), ("member", True)):
        save(long(whole, every, by_member), Path(f"{order}.parquet"))
        save(long(part, every, by_member), Path(f"{order}.csv"))
        levels = map(with_levels, long(list(map(rising, part)), every, by_member))
        save(levels, Path(f"levels-{order}.parquet"))
    Path("members").mkdir()
    for member in every:
        save(long(whole, range(member, member + 1), True), Path(f"members/{member:02}.parquet"))


def in_turns(commands: dict[str, list[str]], rounds: int) -> dict[str, Measured]:
    runs = [{name: measure(command) for name, command in commands.items()} for _ in range(rounds)]
    return {name: min((run[name] for run in runs), key=lambda m: m.seconds) for name in commands}


def row(title: str, ours: Measured, peer: Measured) -> str:
    ratios = ours.seconds / peer.seconds, ours.cpu_seconds / peer.cpu_seconds
    return f"| {title} | {ours} | {peer} | {ratios[0]:.2f} | {ratios[1]:.2f} |"


def check(title: str, ours: Measured, other: Measured) -> None:
    pairs = zip(ours.means(), other.means(), strict=True)
    if not all(math.isclose(a, b, rel_tol=1e-12) for a, b in pairs):
        sys.exit(f"{title} gives {ours.means()}, and the plain table {other.means()}")


def small(fcscore: str, files: int, rounds: int) -> None:
    works = {
        "`crps`, forecasts in CSV": ("crps a obs.csv", "a"),
        "`crps`, the same by a glob": ("crps a/*.csv obs.csv", "a"),
        "`crps`, observations in CSV": ("crps a.csv obs", "obs"),
        "`crps`, CSV in `date=` folders": ("crps hive obs.csv", "hive"),
        "`crps`, forecasts in Parquet": ("crps parquet obs.csv", "parquet"),
        "`check`, both in CSV": ("check a obs", "a obs"),
        "`compare`, all three in CSV": ("compare a b --obs obs", "a b obs"),
    }
    commands = {ours: [fcscore, *ours.split()] for ours, _ in works.values()}
    commands |= {read: [sys.executable, "-c", READ, *read.split()] for _, read in works.values()}
    plain, results = measure([fcscore, "crps", "a.csv", "obs.csv"]), in_turns(commands, rounds)
    print(
        f"\n| {files:,} files to a folder | fcscore | pandas, reading only | Ratio | In CPU time |"
    )
    print("|---" * 5 + "|")
    for title, (ours, read) in works.items():
        if ours.startswith("crps"):
            check(title, results[ours], plain)
        print(row(title, results[ours], results[read]), flush=True)

    Path("c.toml").write_text('output = "out"\nobservations = "obs.csv"\nmodels.a = "a"\n')
    runs: dict[str, list[Measured]] = {"with no cache": [], "again": []}
    for _ in range(rounds):
        shutil.rmtree("out", ignore_errors=True)
        for own in runs.values():
            own.append(measure([fcscore, "run", "c.toml"]))
    for title, own in runs.items():
        print(row(f"`run` on CSV, {title}", min(own, key=lambda run: run.seconds), results["a"]))


def long(fcscore: str, days: int, rounds: int) -> None:
    whole, part = (f"{count * ROWS_IN_A_DAY / 1e6:.3g} million" for count in (days, -(-days // 8)))
    works = {
        f"{whole}, Parquet": ("member.parquet", "case.parquet"),
        f"{whole}, a Parquet file for each member": ("members", "case.parquet"),
        f"{part}, CSV": ("member.csv", "case.csv"),
        f"{part} quantiles by level, Parquet": ("levels-member.parquet", "levels-case.parquet"),
    }
    paths = [path for pair in works.values() for path in pair]
    results = in_turns(
        {p: [fcscore, "crps", p, "obs.parquet", "--by", "lead"] for p in paths}, rounds
    )
    print("\n| Rows | By member | Sorted by case | Ratio | In CPU time |\n" + "|---" * 5 + "|")
    for title, (ours, peer) in works.items():
        check(title, results[ours], results[peer])
        print(row(title, results[ours], results[peer]), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("works", nargs="*", default=["small", "long"], help="small, long or both")
    parser.add_argument("--fcscore", default=str(Path(sys.executable).with_name("fcscore")))
    parser.add_argument("--files", type=int, default=2000, help="in each folder")
    parser.add_argument("--rows", type=float, default=30, help="of the long table, in millions")
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    fcscore = os.path.abspath(shutil.which(arguments.fcscore) or arguments.fcscore)
    days = math.ceil(arguments.rows * 1e6 / ROWS_IN_A_DAY)
    sizes = {"small": (write_small, small, arguments.files), "long": (write_long, long, days)}
    for write, race, size in map(sizes.__getitem__, arguments.works):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            # Elsewhere, since a child's peak memory starts from that of its parent.
            with ProcessPoolExecutor(1) as writer:
                writer.submit(write, size).result()
            race(fcscore, size, arguments.rounds)


if __name__ == "__main__":
    main()
