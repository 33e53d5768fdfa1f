"""The compiled ensemble CRPS against the NumPy one of release 85618c5, on one core.

    python benchmarks/sorting_network.py [--cases 1000000] [--release FOLDER]

The members are synthetic and seeded, and lie along the slow axis, as they do in a grid. Each
version runs in a process of its own, in turns. Times are the CPU's, the best of five, after
compilation. The release is taken from this repository's history, unless FOLDER holds its source.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
RELEASE, MEMBERS, ROUNDS = "85618c5", 51, 5
WORKS = [("float32", 0, "ecdf"), ("float32", 0.05, "fair"), ("float64", 0, "ecdf")]


def start(source, large):
    sys.path.insert(0, str(source))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import fcscore

    assert Path(fcscore.__file__).is_relative_to(source)
    if large:
        from fcscore.scores import workload

        workload.expect(workload.LARGE)


@cache
def cases(n, dtype, missing):
    rng = np.random.default_rng(4)
    members = rng.standard_normal((MEMBERS, n), dtype)
    if missing:
        members[rng.random(members.shape, np.float32) < missing] = np.nan
    return rng.normal(size=n), members.T


def timed(n, dtype, missing, estimator, checked):
    from fcscore.api.samples import crps_ensemble
    from fcscore.scores import settings
    from fcscore.scores.forecasts import Ensemble
    from fcscore.scores.registry import get_score

    # The release has the class under another name.
    chosen = (getattr(settings, "ScoreSettings", None) or settings.Settings)(estimator)
    y, members = cases(n, dtype, missing)
    before = time.process_time()
    if checked:
        scores = crps_ensemble(y, members, estimator)
    else:
        scores = get_score("crps").compute(Ensemble(members), y, chosen)["crps"]
    return time.process_time() - before, scores


def race(release, n):
    context = multiprocessing.get_context("spawn")
    print("| members | timed | release, s | network, s | times as fast | largest difference |")
    print("|---" * 6 + "|")
    with (
        ProcessPoolExecutor(1, context, start, (release, False)) as old,
        ProcessPoolExecutor(1, context, start, (ROOT, True)) as new,
    ):
        for (dtype, missing, estimator), checked in product(WORKS, (False, True)):
            work, best = (n, dtype, missing, estimator, checked), np.full(2, np.inf)
            for _ in range(ROUNDS):
                seconds, scores = zip(
                    *(pool.submit(timed, *work).result() for pool in (old, new)), strict=True
                )
                best = np.minimum(best, seconds)
            difference = np.abs(scores[1] / scores[0] - 1).max()
            print(
                f"| {dtype}, {missing:.0%} missing, {estimator} "
                f"| {'crps_ensemble' if checked else 'kernel'} | {best[0]:.3f} | {best[1]:.3f} "
                f"| {best[0] / best[1]:.1f} | {difference:.0e} |",
                flush=True,
            )
            if not difference <= 1e-12:
                sys.exit("The two versions disagree.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=1_000_000)
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.release is None:
            archive = subprocess.check_output(["git", "archive", RELEASE, "fcscore"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        race((options.release or Path(folder)).resolve(), options.cases)


if __name__ == "__main__":
    main()
