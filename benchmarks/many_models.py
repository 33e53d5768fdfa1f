"""The time to compare many models, as a ratio to the time to read and score them.

    python benchmarks/many_models.py [--repeats N]

Synthetic normal forecasts: 20 models, 40 leads, 10 years of days, one file a model. `compare` tests
all 190 pairs at every lead.
Exits with 1 if, with no case missing, it takes twice as long as `crps`.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

MODELS, LEADS, DAYS = 20, 40, 3652
VARIANTS = (("parquet", 0.0), ("csv", 0.0), ("parquet", 0.02))  # format, share of cases missing


def write_forecasts(folder: Path, extension: str, missing: float) -> tuple[Path, Path]:
    def save(frame: pd.DataFrame, name: str) -> Path:
        path = folder / f"{name}.{extension}"
        getattr(frame, f"to_{extension}")(path, index=False)
        return path

    rng = np.random.default_rng(0)
    dates = pd.date_range("2015-01-01", periods=DAYS).date
    truth = rng.normal(10, 5, DAYS).round(2)
    day, lead = np.divmod(np.arange(DAYS * LEADS), LEADS)
    for model in range(MODELS):
        scale = (1 + lead / 20 + model / 100) * rng.uniform(0.8, 1.2, len(day))
        location = rng.normal(truth[day], scale)
        columns = {"date": dates[day], "lead": lead + 1, "mean": location, "sd": scale}
        frame = pd.DataFrame({"model": f"model{model:02}", **columns}).round(4)
        save(frame[rng.uniform(size=len(day)) >= missing], f"model{model:02}")
    return folder / "model*", save(pd.DataFrame({"date": dates, "obs": truth}), "obs")


def timed(arguments: list[object], rows: int) -> tuple[float, float]:
    """The wall and processor seconds of one run of the command, which must give `rows` rows."""
    command = [sys.executable, "-m", "fcscore", *map(str, arguments)]
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    ran = subprocess.run(command, capture_output=True, text=True)
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    if ran.returncode or ran.stdout.count("\n") != rows + 1:
        sys.exit(f"{arguments[0]} did not give {rows} rows:\n{ran.stderr}")
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5, help="runs to take the best of")
    repeats = parser.parse_args().repeats
    print("| files | missing | crps, s | compare, s | ratio | ratio of processor time |")
    print("|---" + "|--:" * 5 + "|")
    worst = 0.0
    for extension, missing in VARIANTS:
        with tempfile.TemporaryDirectory() as folder:
            files, obs = write_forecasts(Path(folder), extension, missing)
            options = ["--family", "norm", "--by", "lead"]
            runs = [
                (
                    timed(["crps", files, obs, *options], MODELS * LEADS),
                    timed(
                        ["compare", files, "--obs", obs, *options],
                        MODELS * (MODELS - 1) // 2 * LEADS,
                    ),
                )
                for _ in range(repeats)
            ]
        scoring, comparing = np.min(runs, axis=0)
        ratio = comparing / scoring
        worst = worst if missing else max(worst, ratio[0])
        print(
            f"| {extension} | {missing:.0%} | {scoring[0]:.2f} | {comparing[0]:.2f} "
            f"| {ratio[0]:.2f} | {ratio[1]:.2f} |",
            flush=True,
        )
    return 0 if worst < 2 else 1


if __name__ == "__main__":
    sys.exit(main())
