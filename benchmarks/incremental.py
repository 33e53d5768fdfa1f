"""`fcscore run` after one new day on a year of daily files, against a run with no cache.

    .venv/bin/python benchmarks/incremental.py [--stations 1000] [--rounds 2]

Two models, a 51-member ensemble and a censored normal, each write a Parquet file a day with ten
leads. The new day brings a file of each, a day of observations, and a window that has moved on.
The data are synthetic and seeded; they are written to benchmarks/data once.
"""

import argparse
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from whole_runs import HERE, Measured, measure

from fcscore.nightly.fingerprints import SETTLING_SECONDS

DAYS = np.arange("2024-01-01", "2025-01-01", dtype="datetime64[D]")
LEADS, MEMBERS = np.arange(1, 11), 51
MODELS = ("ensemble", "emos")
CONFIG = """
output = "{output}"
observations = "obs.parquet"
groups = ["lead"]
models.ensemble = "ensemble"
models.emos = {{ path = "emos", family = "cnorm" }}
window.last = "365d"
"""


def write_data(folder: Path, stations: int) -> None:
    rng = np.random.default_rng(0)
    names = np.array([f"S{number:04}" for number in range(stations)])
    weather = rng.normal(1, 2, (len(DAYS) + LEADS[-1], stations))
    lead = np.repeat(LEADS, stations)
    for model in MODELS:
        (folder / model).mkdir(parents=True, exist_ok=True)
    for number, day in enumerate(DAYS):
        keys = {"station": np.tile(names, len(LEADS)), "date": day + lead - 1, "lead": lead}
        error = 0.5 + 0.1 * lead
        centre = weather[number + LEADS - 1].ravel() + error * rng.normal(size=len(lead))
        members = np.maximum(centre + 0.6 * error * rng.normal(size=(MEMBERS, len(lead))), 0)
        columns = {
            "ensemble": {f"m{i}": own for i, own in enumerate(members.astype(np.float32), 1)},
            "emos": {"location": centre, "scale": error, "lower": np.zeros(len(lead))},
        }
        for model in MODELS:
            table = pa.table(keys | columns[model])
            pq.write_table(table, folder / model / f"{day}.parquet", use_dictionary=list(keys))
    observed = np.maximum(weather[: len(DAYS)], 0).round(1).ravel()
    keys = {"station": np.tile(names, len(DAYS)), "date": np.repeat(DAYS, stations)}
    pq.write_table(pa.table(keys | {"obs": observed}), folder / "all-obs.parquet")


def advance_to(folder: Path, days: int) -> None:
    """Make the folder look as it did after that many days. A hidden file has not come yet."""
    observations = pq.read_table(folder / "all-obs.parquet")
    pq.write_table(
        observations.slice(0, len(observations) // len(DAYS) * days), folder / "obs.parquet"
    )
    for model in MODELS:
        there, hidden = (folder / model / f"{dot}{DAYS[-1]}.parquet" for dot in ("", "."))
        old, new = (hidden, there) if days == len(DAYS) else (there, hidden)
        if old.exists():
            old.rename(new)


def run(folder: Path, output: str, days: int) -> Measured:
    config = folder / f"{output}.toml"
    config.write_text(CONFIG.format(output=output))
    fcscore = Path(sys.executable).with_name("fcscore")
    return measure([str(fcscore), "run", str(config), "--as-of", str(DAYS[days - 1])])


def result(output: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (output / ".fcscore/current").iterdir()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=2)
    arguments = parser.parse_args()
    folder = HERE / "data" / f"daily-{arguments.stations}"
    if not (folder / "all-obs.parquet").exists():
        write_data(folder, arguments.stations)
        time.sleep(SETTLING_SECONDS)  # as old files are, so that they are not hashed again

    nightly, full = [], []
    for _ in range(arguments.rounds):
        advance_to(folder, len(DAYS) - 1)
        run(folder, "nightly", len(DAYS) - 1)
        advance_to(folder, len(DAYS))
        nightly.append(run(folder, "nightly", len(DAYS)))
        shutil.rmtree(folder / "full", ignore_errors=True)
        full.append(run(folder, "full", len(DAYS)))
        if result(folder / "nightly") != result(folder / "full"):
            sys.exit("The incremental result differs from the full one.")
    quick, slow = (min(runs, key=lambda own: own.seconds) for runs in (nightly, full))
    print(
        "| stations | full run | one new day | share of the time | results |\n|---|---|---|---|---|"
    )
    share = quick.seconds / slow.seconds
    print(f"| {arguments.stations:,} | {slow} | {quick} | {share:.2f} | the same bytes |")


if __name__ == "__main__":
    main()
