"""The model confidence set beside that of the `arch` package, on the same synthetic losses.

    python benchmarks/confidence_set.py

Needs `arch`. Exits with 1 if a p-value differs by more than four times its bootstrap noise. It
also counts how often the set keeps every one of several equally good models.
"""

import sys
import time

import numpy as np
from arch.bootstrap import MCS
from scipy.signal import lfilter

from fcscore.inference.procedure import Procedure
from fcscore.inference.ranking import confidence_set

RESAMPLES = 9999
SEEDS = range(20)
DESIGNS = ((3, 100, 0.0), (5, 365, 0.5), (10, 365, 0.8), (20, 3650, 0.5))  # models, times, AR(1)
TRIALS = 1000


def equal_losses(rng: np.random.Generator, models: int, n_times: int, rho: float) -> np.ndarray:
    shocks = rng.normal(size=(models, n_times + 100)) * rng.uniform(0.7, 1.4, (models, 1))
    return lfilter([1 - rho], [1, -rho], shocks)[:, 100:] + rng.gamma(4, size=n_times)


def agrees_with_arch(rng: np.random.Generator) -> bool:
    """Set one run of arch against the mean and the scatter of many seeds of ours."""
    print("| models | T | AR(1) | largest gap in p | in noise sd | kept | by arch | times faster |")
    print("|--:" * 8 + "|")
    agrees = True
    for models, n_times, rho in DESIGNS:
        losses = equal_losses(rng, models, n_times, rho)
        losses += np.linspace(0, 4 / np.sqrt(n_times), models)[:, None]
        block = int(np.sqrt(n_times))
        procedures = [Procedure(resamples=RESAMPLES, block_length=block, seed=s) for s in SEEDS]
        started = time.process_time()
        runs = np.array([confidence_set(losses, np.ones(n_times), p) for p in procedures])
        between = time.process_time()
        peer = MCS(losses.T, size=0.05, reps=RESAMPLES, block_size=block, seed=1)
        peer.compute()
        speed = (time.process_time() - between) / (between - started) * len(SEEDS)
        ours, theirs = runs.mean(axis=0), peer.pvalues.sort_index().to_numpy().ravel()
        gaps = np.abs(ours - theirs)
        deviations = gaps / np.maximum(runs.std(axis=0, ddof=1), 1 / RESAMPLES)
        agrees &= deviations.max() <= 4
        print(
            f"| {models} | {n_times} | {rho} | {gaps.max():.3f} | {deviations.max():.1f} "
            f"| {(ours > 0.05).sum()} | {(theirs > 0.05).sum()} | {speed:.0f} |"
        )
    print("\nThe p-values", "agree" if agrees else "DISAGREE", "within bootstrap noise.\n")
    return agrees


def print_coverage(rng: np.random.Generator) -> None:
    lengths = (30, 100, 365, 3000)
    print(f"Percent of {TRIALS} sets at the 5% level that keep all of five equal models\n")
    print("| AR(1) | " + " | ".join(f"T = {n_times}" for n_times in lengths) + " |")
    print("|--:" * (len(lengths) + 1) + "|")
    for rho in (0.0, 0.5, 0.8):
        cells = []
        for n_times in lengths:
            kept = 0
            for seed in range(TRIALS):
                losses = equal_losses(rng, 5, n_times, rho)
                procedure = Procedure(resamples=399, seed=seed)
                kept += confidence_set(losses, np.ones(n_times), procedure).min() > 0.05
            cells.append(f"{100 * kept / TRIALS:.0f}")
        print(f"| {rho} | {' | '.join(cells)} |", flush=True)


def main() -> int:
    rng = np.random.default_rng(2011)
    agrees = agrees_with_arch(rng)
    print_coverage(rng)
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(main())
