"""Whole processes: fcscore against the scripts that users write, in time and peak memory.

    .venv-bench/bin/python benchmarks/whole_runs.py --fcscore .venv/bin/fcscore [WORK ...]

Every program runs in turn, round after round, and its quickest round counts. The data are
synthetic and seeded; they are written to benchmarks/data once, and take about 15 GB.
"""

import argparse
import csv
import io
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ENSEMBLE, CNORM = ("ensemble", 1000, 200), ("cnorm", 2000, 500)
RACES = {
    "ensemble": (ENSEMBLE, "parquet"),
    "cnorm": (CNORM, "parquet"),
    "ensemble-csv": (ENSEMBLE, "csv"),
    "cnorm-csv": (CNORM, "csv"),
    "ensemble-long": (ENSEMBLE, "long.parquet"),
}
SCORERS = {"ensemble": ["numba", "numpy", "properscoring"], "cnorm": ["numpy"]}
OPTIONS = {"ensemble": [], "cnorm": ["--family", "cnorm", "--lower", "0"]}


@dataclass
class Measured:
    seconds: float
    gigabytes: float
    output: str
    cpu_seconds: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"

    def means(self) -> list[float]:
        return [float(row["crps"]) for row in csv.DictReader(io.StringIO(self.output))]


def measure(command: list[str]) -> Measured:
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} ended with wait status {status}")
    seconds = time.perf_counter() - start
    return Measured(seconds, usage.ru_maxrss / 1e6, output, usage.ru_utime + usage.ru_stime)


def race(commands: dict[str, list[str]], rounds: int) -> dict[str, Measured]:
    best = {name: measure(command) for name, command in commands.items()}
    for _ in range(rounds - 1):
        for name, command in commands.items():
            kin = [
                own.seconds for other, own in best.items() if other.split()[0] == name.split()[0]
            ]
            # A script far behind its kin has lost, and one that takes minutes gains nothing.
            if best[name].seconds < min(1.3 * min(kin), 45):
                best[name] = min(best[name], measure(command), key=lambda own: own.seconds)
    return best


def files(data: tuple[str, int, int], form: str) -> list[str]:
    folder = HERE / "data" / "-".join(map(str, data))
    forecasts = folder / f"forecasts.{form}"
    if not forecasts.exists():
        script = [sys.executable, HERE / "datasets.py", folder, *map(str, data), form]
        subprocess.run(script, check=True)
    return [str(forecasts), str(folder / f"obs{forecasts.suffix}")]


def against_scripts(fcscore: str, works: list[str], rounds: int) -> None:
    print(
        "| work | fcscore | fastest pandas script | fastest Polars script | decoding alone", end=""
    )
    print(" | times as fast | share of memory | fastest |\n" + "|---" * 8 + "|")
    script = [sys.executable, str(HERE / "rival_script.py")]
    quickest = {}  # the scorer that won on other files of the same forecasts
    for work in works:
        data, form = RACES[work]
        paths = files(data, form)
        commands = {"fcscore": [fcscore, "crps", *paths, "--by", "lead", *OPTIONS[data[0]]]}
        scorers = quickest.get(data[0], SCORERS[data[0]])
        for reader in ("pandas", "polars"):
            commands |= {f"{reader} {s}": [*script, reader, s, *paths] for s in scorers}
        results = race(commands | {"floor": [*script, "floor", "", *paths]}, rounds)
        ours, floor = results.pop("fcscore"), results.pop("floor")
        for name, theirs in results.items():
            # The peers sum float32 members in float32.
            pairs = zip(ours.means(), theirs.means(), strict=True)
            if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in pairs):
                sys.exit(f"{work}: {name} gives {theirs.means()}, and fcscore {ours.means()}")
        pandas, polars = (
            min(
                (own for name, own in results.items() if name.startswith(reader)),
                key=lambda own: own.seconds,
            )
            for reader in ("pandas", "polars")
        )
        winner = min(results, key=lambda name: results[name].seconds)
        quickest[data[0]] = [winner.split()[1]]
        fastest = min(pandas, polars, key=lambda own: own.seconds)
        speed = " and ".join(f"{own.seconds / ours.seconds:.1f}" for own in (pandas, polars))
        cells = [
            work,
            ours,
            pandas,
            polars,
            floor,
            speed,
            f"{ours.gigabytes / fastest.gigabytes:.2f}",
        ]
        print("|", " | ".join(map(str, [*cells, winner])), "|", flush=True)


def growth(fcscore: str, rounds: int) -> None:
    print("\n| work | as above | ten times the cases | ratio of times |\n|---|---|---|---|")
    per_case = str(HERE / "data" / "cases.parquet")

    def commands(data: tuple[str, int, int]) -> dict[str, list[str]]:
        (forecasts, obs), options = files(data, "parquet"), ["--by", "lead", *OPTIONS[data[0]]]
        own = {data[0]: [fcscore, "crps", forecasts, obs, *options]}
        if data[0] == "cnorm":
            rival = files(data, "rival.parquet")[0]
            own["cnorm, --cases"] = [*own["cnorm"], "--cases", per_case]
            own["cnorm, compare"] = [fcscore, "compare", forecasts, rival, "--obs", obs, *options]
        return own

    for kind, stations, days in (ENSEMBLE, CNORM):
        small, large = commands((kind, stations, days)), commands((kind, stations, 10 * days))
        for work in small:
            one, ten = race({"one": small[work], "ten": large[work]}, min(2, rounds)).values()
            print(f"| {work} | {one} | {ten} | {ten.seconds / one.seconds:.1f} |", flush=True)
    os.remove(per_case)


def decoding(fcscore: str, rounds: int) -> None:
    print("\n| 20 million cases | fcscore | decoding alone | ratio | aim |\n" + "|---" * 5 + "|")
    kind, stations, days = ENSEMBLE
    paths = files((kind, stations, 10 * days), "parquet")
    commands = {
        "fcscore": [fcscore, "crps", *paths, "--by", "lead"],
        "floor": [sys.executable, str(HERE / "rival_script.py"), "floor", "", *paths],
    }
    ours, floor = race(commands, rounds).values()
    print(f"| by the clock | {ours} | {floor} | {ours.seconds / floor.seconds:.2f} | 1.6 |")
    cpu = ours.cpu_seconds, floor.cpu_seconds
    print(f"| CPU time | {cpu[0]:.2f} s | {cpu[1]:.2f} s | {cpu[0] / cpu[1]:.2f} | |")


def awkward(fcscore: str, rounds: int) -> None:
    print("\n| the ensemble as | fcscore |\n|---|---|")
    command = [fcscore, "crps", *files(ENSEMBLE, "onegroup.parquet"), "--by", "lead"]
    print(f"| one row group | {race({'one': command}, min(2, rounds))['one']} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fcscore", default="fcscore")
    parser.add_argument("--rounds", type=int, default=3)
    others = {work.__name__: work for work in (growth, decoding, awkward)}
    parser.add_argument("works", nargs="*", help=f"some of: {', '.join(RACES | others)}")
    arguments = parser.parse_args()
    works = arguments.works or [*RACES, *others]
    if races := [work for work in works if work in RACES]:
        against_scripts(arguments.fcscore, races, arguments.rounds)
    for name, work in others.items():
        if name in works:
            work(arguments.fcscore, arguments.rounds)


if __name__ == "__main__":
    main()
