"""Whole processes on grids: fcscore against xskillscore and scores on Dask, and its memory.

    .venv-bench/bin/python benchmarks/grids.py --fcscore .venv-bench/bin/fcscore [WORK ...]

The data are synthetic and seeded; they are written to benchmarks/data once, and take about 13 GB.
"""

import argparse
import math
import subprocess
import sys
from pathlib import Path

from whole_runs import Measured, measure, race

HERE = Path(__file__).resolve().parent
SCRIPT = [sys.executable, str(HERE / "grid_scripts.py")]
# Runs, leads, members, degrees between points, and further times in the analysis.
USUAL, LONG = (16, 10, 50, 1.5, 0), (160, 10, 50, 1.5, 0)
FINE = {"1 analysis time": (1, 1, 51, 0.25, 0), "200 analysis times": (1, 1, 51, 0.25, 199)}
WORKS = ("netcdf", "netcdf-long", "zarr", "grib", "memory")


def files(size: tuple[float, ...], ending: str) -> list[str]:
    folder = HERE / "data" / "-".join(map(str, ("grid", *size)))
    if not (folder / f"ens.{ending}").exists():
        subprocess.run([*SCRIPT, "write", str(folder), ending, *map(str, size)], check=True)
    return [str(folder / f"ens.{ending}"), str(folder / "analysis.nc")]


def agree(ours: Measured, theirs: Measured, name: str) -> None:
    # The peers work in float32, on temperatures near 280.
    pairs = zip(ours.means(), theirs.means(), strict=True)
    if not all(math.isclose(a, b, rel_tol=1e-4) for a, b in pairs):
        sys.exit(f"{name} gives {theirs.means()}, and fcscore {ours.means()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=WORKS, metavar="|".join(WORKS))
    parser.add_argument("--fcscore", default="fcscore")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peers", nargs="*", default=["xskillscore", "scores"])
    arguments = parser.parse_args()

    def ours(paths: list[str]) -> list[str]:
        return [arguments.fcscore, "crps", *paths, "--by", "lead"]

    for work in arguments.works:
        if work == "memory":
            for (name, size), ending in ((own, e) for own in FINE.items() for e in ("nc", "grib")):
                print(f"0.25 degrees, {ending}, {name}: {measure(ours(files(size, ending)))}")
            continue
        paths = files(LONG if work == "netcdf-long" else USUAL, work if work in WORKS[2:] else "nc")
        peers = arguments.peers if work.startswith("netcdf") else []
        commands = {"fcscore": ours(paths)} | {
            n: [*SCRIPT, n, *paths] for n in ["decoding", *peers]
        }
        results = race(commands, arguments.rounds)
        for name in peers:
            agree(results["fcscore"], results[name], name)
        rival = min((results[name].seconds for name in peers), default=results["decoding"].seconds)
        ratio = rival / results["fcscore"].seconds
        verdict = f"{ratio:.1f} times as fast" if peers else f"{1 / ratio:.1f} times the decoding"
        print(
            f"{work}:",
            "; ".join(f"{n} {own}, {own.cpu_seconds:.1f} s of CPU" for n, own in results.items()),
            f"({verdict})",
        )


if __name__ == "__main__":
    main()
