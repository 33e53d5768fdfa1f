"""The sample kernels against Python scoringrules and properscoring, on seeded synthetic data.

    .venv-bench/bin/python benchmarks/kernels.py [--scale 0.1] [--only crps es vs memory]

Every backend and estimator of a peer that gives fcscore's answer is tried on a part of the cases,
the two fastest on all of them (the first also slice by slice), and the winner then runs in turn
with fcscore. Times are by the clock, the best of several runs, after compilation. fcscore's
include its checks of the input, and it uses every CPU that it may; under `taskset -c 0`, one.
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import properscoring
import scoringrules

from fcscore.api.samples import crps_ensemble, energy_score, variogram_score

BACKENDS = ("numpy", "numba")
CRPS_ESTIMATORS = ("qd", "nrg", "int", "pwm", "fair")
TRIAL_SHARE = 50  # the peers' variants compete on one case in so many
ROUNDS = 3

ONE_LARGE_CASE = """
import re
import numpy as np
from fcscore.api.samples import energy_score, variogram_score
members = np.random.default_rng(1).normal(size=(16384, 10))
energy_score(np.zeros(10), members), variogram_score(np.zeros(10), members)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def timed(function, y, members):
    start = time.perf_counter()
    scores = function(y, members)
    return time.perf_counter() - start, scores


def agree(ours, theirs, members):
    # A peer may keep float32 members in float32 throughout.
    tolerance = 1e-4 if members.dtype == np.float32 else 1e-9
    return np.allclose(theirs, ours, rtol=tolerance, atol=tolerance * 1e-3)


def in_slices(peer, y, members):
    """Spares the peer its huge temporary arrays."""
    slices = zip(np.array_split(y, TRIAL_SHARE), np.array_split(members, TRIAL_SHARE), strict=True)
    return np.concatenate([peer(*each) for each in slices])


def fastest(peers, ours, y, members):
    """The fastest peer that gives our answer, with its name."""
    part = slice(max(1, len(y) // TRIAL_SHARE))
    trial = y[part], np.array(members[part], order="K")
    expected, times = ours(*trial), {}
    for name, peer in peers.items():
        if agree(expected, peer(*trial), members):
            times[name] = min(timed(peer, *trial)[0] for _ in range(ROUNDS))
    if not times:
        sys.exit("No peer gives fcscore's answer.")
    best = sorted(times, key=times.get)[:2]
    finalists = {name: peers[name] for name in best}
    finalists[f"{best[0]}, in slices"] = partial(in_slices, peers[best[0]])
    return min(finalists.items(), key=lambda item: timed(item[1], y, members)[0])


def race(work, ours, peers, y, members, target=None):
    name, peer = fastest(peers, ours, y, members)
    best_ours = best_theirs = np.inf
    for _ in range(ROUNDS):
        seconds, theirs = timed(peer, y, members)
        best_theirs = min(best_theirs, seconds)
        seconds, scores = timed(ours, y, members)
        best_ours = min(best_ours, seconds)
    if not agree(scores, theirs, members):
        sys.exit(f"{work}: {name} and fcscore disagree.")
    ratio = best_theirs / best_ours
    print(
        f"| {work} | {best_ours:.3f} | {name} | {best_theirs:.3f} | {ratio:.1f} | {target or ''} |"
    )


def variants(function, estimators):
    return {
        f"scoringrules {backend} {estimator}": partial(
            function, estimator=estimator, backend=backend
        )
        for backend in BACKENDS
        for estimator in estimators
    }


def univariate(rng, n):
    y, columns = rng.normal(size=n), rng.standard_normal((51, n), dtype=np.float32)
    peers = variants(scoringrules.crps_ensemble, CRPS_ESTIMATORS)
    layouts = {
        "float32 columns": lambda: columns.T,
        "float32 rows": lambda: np.ascontiguousarray(columns.T),
        "float64 rows": lambda: np.ascontiguousarray(columns.T, dtype=np.float64),
    }
    other = {"properscoring": properscoring.crps_ensemble}
    for layout, arrange in layouts.items():
        work, members = f"crps, {n:,} by 51, {layout}", arrange()
        race(work, crps_ensemble, peers, y, members, target=5)
        race(work, crps_ensemble, other, y, members)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full case counts")
    parts = ("crps", "es", "vs", "memory")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    warnings.simplefilter("ignore", DeprecationWarning)
    rng = np.random.default_rng(4)

    print("| work | fcscore, s | fastest peer | peer, s | ratio | target |\n" + "|---" * 6 + "|")
    if "crps" in options.only:
        univariate(rng, round(1_000_000 * options.scale))
    n = round(20_000 * options.scale)
    y, members = rng.normal(size=(n, 10)), rng.normal(size=(n, 50, 10))
    for name, ours, theirs in (
        ("es", energy_score, scoringrules.es_ensemble),
        ("vs", variogram_score, scoringrules.vs_ensemble),
    ):
        if name in options.only:
            race(f"{name}, {n:,} by 50 by 10", ours, variants(theirs, ["nrg"]), y, members, 30)
    if "memory" in options.only and sys.platform == "linux":
        megabytes = int(subprocess.check_output([sys.executable, "-c", ONE_LARGE_CASE])) / 1024
        print(f"\nes and vs, one case of 16,384 members: {megabytes:.0f} MB at peak (target 500)")


if __name__ == "__main__":
    main()
