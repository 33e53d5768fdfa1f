"""Whole processes: the working tree against a release, on the other benchmarks' synthetic files.

    .venv/bin/python benchmarks/against_release.py [--release COMMIT] [WORK ...]

The two take turns, and must print the same result. A ratio above 1 means that the tree is slower.
"""

import argparse
import compileall
import contextlib
import subprocess
import sys
from pathlib import Path

import arrangements
import grids
import hub
from whole_runs import CNORM, ENSEMBLE, HERE, OPTIONS, files, measure

DATA, SAMPLES = HERE / "data", HERE.parent / "sample_data"


def extract(release: str) -> Path:
    folder = DATA / f"release-{release}"
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", release, "fcscore"], cwd=HERE.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def hub_folder() -> str:
    if not (DATA / "hub" / "target-data").exists():
        hub.write(DATA / "hub")
    return str(DATA / "hub")


def small_files() -> Path:
    folder = DATA / "small-files"
    if not folder.exists():
        folder.mkdir(parents=True)
        with contextlib.chdir(folder):
            arrangements.write_small(2000)
    return folder


def compare_cnorm() -> list[str]:
    (forecasts, obs), (other, _) = files(CNORM, "parquet"), files(CNORM, "rival.parquet")
    return ["compare", forecasts, other, "--obs", obs, "--by", "lead", *OPTIONS["cnorm"]]


# The arguments of each work. Its files are written when it is first asked for.
WORKS = {
    "version": lambda: ["--version"],
    "samples": lambda: ["crps", str(SAMPLES / "ensemble.parquet"), str(SAMPLES / "obs.parquet")],
    "ensemble": lambda: ["crps", *files(ENSEMBLE, "parquet"), "--by", "lead"],
    "cnorm": lambda: ["crps", *files(CNORM, "parquet"), "--by", "lead", *OPTIONS["cnorm"]],
    "cnorm-csv": lambda: ["crps", *files(CNORM, "csv"), "--by", "lead", *OPTIONS["cnorm"]],
    "ensemble-long": lambda: ["crps", *files(ENSEMBLE, "long.parquet"), "--by", "lead"],
    "compare": compare_cnorm,
    "hub": lambda: ["rank", hub_folder(), "--score", "wis"],
    "small-files": lambda: ["crps", str(small_files() / "a"), str(small_files() / "obs")],
    "grid": lambda: ["crps", *grids.files(grids.USUAL, "nc"), "--by", "lead"],
    "nightly": lambda: ["run", str(HERE.parent / "configs" / "nightly.toml"), "--dry-run"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", default=list(WORKS), metavar="|".join(WORKS))
    parser.add_argument("--release", default="910729c")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    roots = extract(arguments.release), HERE.parent
    for root in roots:
        compileall.compile_dir(root / "fcscore", quiet=1)
    programs = [["env", f"PYTHONPATH={r}", sys.executable, "-P", "-m", "fcscore"] for r in roots]

    print("| Work | Release | Working tree | Ratio | In CPU time |\n" + "|---" * 5 + "|")
    for work in arguments.works:
        words = WORKS[work]()
        rounds = [[measure([*p, *words]) for p in programs] for _ in range(arguments.rounds)]
        sides = list(zip(*rounds, strict=True))
        old, new = (min(runs, key=lambda run: run.seconds) for runs in sides)
        old_cpu, new_cpu = (min(run.cpu_seconds for run in runs) for runs in sides)
        if old.output != new.output:
            sys.exit(f"{work}: the release prints\n{old.output}and the tree\n{new.output}")
        ratios = f"{new.seconds / old.seconds:.2f} | {new_cpu / old_cpu:.2f}"
        print(f"| {work} | {old} | {new} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
