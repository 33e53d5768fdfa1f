"""The script that a user writes today: read, join, score, and average by lead.

    python benchmarks/rival_script.py pandas|polars|floor SCORER FORECASTS OBS

SCORER is numpy or numba (the backends of scoringrules) or properscoring. The reader `floor`
only decodes the two files, batch by batch on every core.
"""

import os
import sys

CASE = ["station", "time", "lead"]


def score(scorer, y, columns):
    if scorer == "properscoring":
        import properscoring

        return properscoring.crps_ensemble(y, columns["members"])
    import scoringrules

    if "members" in columns:
        return scoringrules.crps_ensemble(y, columns["members"], estimator="qd", backend=scorer)
    return scoringrules.crps_cnormal(y, columns["location"], columns["scale"], 0.0, backend=scorer)


def values(table):
    if "location" in table.columns:
        return {name: table[name].to_numpy() for name in ("location", "scale")}
    members = [name for name in table.columns if name not in (*CASE, "obs")]
    return {"members": table[members].to_numpy()}


def with_pandas(scorer, forecasts, obs):
    import pandas as pd

    def read(path):
        return (
            pd.read_csv(path, engine="pyarrow") if path.endswith(".csv") else pd.read_parquet(path)
        )

    table = read(forecasts)
    if "member" in table:
        table = table.pivot(index=CASE, columns="member", values="value").reset_index()
    table = table.merge(read(obs), on=["station", "time"])
    crps = pd.Series(score(scorer, table["obs"].to_numpy(), values(table)))
    print(crps.groupby(table["lead"]).mean().rename("crps").to_csv())


def with_polars(scorer, forecasts, obs):
    import polars as pl

    def scan(path):
        return pl.scan_csv(path) if path.endswith(".csv") else pl.scan_parquet(path)

    lazy = scan(forecasts)
    long = "member" in lazy.collect_schema()
    if long:  # quicker than a pivot
        lazy = lazy.group_by(CASE).agg("value")
    table = lazy.join(scan(obs), on=["station", "time"]).collect()
    if long:
        columns = {"members": table["value"].explode().to_numpy().reshape(len(table), -1)}
    else:
        columns = values(table)
    crps = pl.Series("crps", score(scorer, table["obs"].to_numpy(), columns))
    print(table.select("lead", crps).group_by("lead").mean().sort("lead").write_csv())


def floor(_, *paths):
    from concurrent.futures import ThreadPoolExecutor

    import pyarrow as pa
    import pyarrow.csv as pa_csv
    import pyarrow.parquet as pq

    def row_group(path, group):
        file = pq.ParquetFile(
            path, read_dictionary=["station"], buffer_size=1 << 16, pre_buffer=False
        )
        return sum(map(len, file.iter_batches(1 << 16, [group], use_threads=False)))

    def lines(path, start, names):
        with open(path, "rb") as file:
            file.seek(start)
            file.readline()
            text = file.read(max(0, start + (4 << 20) - file.tell())) + file.readline()
        options = pa_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 << 20)
        return len(pa_csv.read_csv(pa.BufferReader(text), options)) if text else 0

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for path in paths:
            if path.endswith(".csv"):
                names = pa_csv.open_csv(path).schema.names
                jobs = [
                    pool.submit(lines, path, at, names)
                    for at in range(0, os.path.getsize(path), 4 << 20)
                ]
            else:
                jobs = [
                    pool.submit(row_group, path, g)
                    for g in range(pq.read_metadata(path).num_row_groups)
                ]
            for job in jobs:
                job.result()


if __name__ == "__main__":
    {"pandas": with_pandas, "polars": with_polars, "floor": floor}[sys.argv[1]](*sys.argv[2:])
