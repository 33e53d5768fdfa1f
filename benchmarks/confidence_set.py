"""The level, the power and the speed of the model confidence set, on synthetic losses.

    python benchmarks/confidence_set.py [level] [speed] [arch] [--trials N]

`level` counts how often the set keeps every one of several equally good models, and drops a worse
one. `speed` divides the time to rank 200 models by the time to score them. `arch` needs that
package, and sets its p-values beside those of the bootstrap. Exits with 1 if a target is missed.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from many_models import timed
from scipy.signal import lfilter

from fcscore.stats.inference.options import InferenceOptions
from fcscore.stats.inference.ranking import confidence_set

RESAMPLES = 9999
SEEDS = range(20)
DESIGNS = ((3, 100, 0.0), (5, 365, 0.5), (10, 365, 0.8), (20, 3650, 0.5))  # models, times, AR(1)
LENGTHS = (30, 100, 365)
LEAST_KEPT = {0.0: 92, 0.5: 92, 0.8: 85, 0.95: 0}  # percent, by AR(1)
WORSE_BY, LEAST_DROPPED = 0.7, 85
FIELD, MOST_RATIO = 200, 3
SHAPES = ((365, 1), (3652, 1), (365, 40))  # days, stations


def equal_losses(rng: np.random.Generator, models: int, n_times: int, rho: float) -> np.ndarray:
    shocks = rng.normal(size=(models, n_times + 100)) * rng.uniform(0.7, 1.4, (models, 1))
    return lfilter([1 - rho], [1, -rho], shocks)[:, 100:] + rng.gamma(4, size=n_times)


def agrees_with_arch(rng: np.random.Generator) -> bool:
    """Set one run of arch against the mean and the scatter of many seeds of ours."""
    from arch.bootstrap import MCS

    print("| models | T | AR(1) | largest gap in p | in noise sd | kept | by arch | times faster |")
    print("|--:" * 8 + "|")
    agrees = True
    for models, n_times, rho in DESIGNS:
        losses = equal_losses(rng, models, n_times, rho)
        losses += np.linspace(0, 4 / np.sqrt(n_times), models)[:, None]
        block = int(np.sqrt(n_times))
        procedures = [
            InferenceOptions("bootstrap", resamples=RESAMPLES, block_length=block, seed=s)
            for s in SEEDS
        ]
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


def holds_its_level(rng: np.random.Generator, trials: int) -> bool:
    def p_values(losses: np.ndarray, variance: str | None, seed: int) -> np.ndarray:
        procedure = InferenceOptions(variance, resamples=399, seed=seed)
        return confidence_set(losses, np.ones(losses.shape[1]), procedure)

    def kept(models: int, n_times: int, rho: float, variance: str | None, count: int) -> float:
        fields = (equal_losses(rng, models, n_times, rho) for _ in range(count))
        least = [p_values(own, variance, seed).min() for seed, own in enumerate(fields)]
        return 100 * float(np.mean(np.array(least) > 0.05))

    print(f"Percent of {trials:,} sets at the 5% level that keep all of several equal models")
    print("(and of a fifth as many by the bootstrap)\n")
    print("| models | AR(1) | " + " | ".join(f"T = {n_times}" for n_times in LENGTHS) + " |")
    print("|--:" * (len(LENGTHS) + 2) + "|")
    holds = True
    for models in (5, 20):
        for rho, least in LEAST_KEPT.items():
            cells = []
            for n_times in LENGTHS:
                ours = kept(models, n_times, rho, None, trials)
                holds &= ours >= least
                resampled = kept(models, n_times, rho, "bootstrap", max(1, trials // 5))
                cells.append(f"{ours:.1f} ({resampled:.0f})")
            print(f"| {models} | {rho} | {' | '.join(cells)} |", flush=True)

    dropped = 0.0
    for seed in range(trials):
        losses = rng.normal(size=(20, 100)) + rng.gamma(4, size=100)
        losses[0] += WORSE_BY
        dropped += 100 / trials * (p_values(losses, None, seed)[0] <= 0.05)
    print(
        f"\nOn 100 independent times, one of 20 that is worse by {WORSE_BY} standard deviations "
        f"is dropped {dropped:.1f}% of the time.\n"
    )
    return holds and dropped >= LEAST_DROPPED


def write_field(
    rng: np.random.Generator, path: Path, days: int, stations: int, missing: float
) -> None:
    dates = pd.date_range("2015-01-01", periods=days).date
    model, day, station = np.indices((FIELD, days, stations)).reshape(3, -1)
    obs = rng.normal(10, 5, (days, stations))[day, station]
    sd = 1 + model / FIELD / 10
    names = pd.Categorical.from_codes(model, [f"model{m:03}" for m in range(FIELD)])
    columns = {"model": names, "date": dates[day], "station": station, "obs": obs}
    frame = pd.DataFrame(columns | {"mean": rng.normal(obs, sd), "sd": sd})
    frame[rng.uniform(size=len(frame)) >= missing].to_parquet(path, index=False)


def is_quick(rng: np.random.Generator) -> bool:
    print("| days | stations | missing | crps, s | rank, s | ratio | ratio of processor time |")
    print("|--:" * 7 + "|")
    quick = True
    for days, stations in SHAPES:
        for missing in (0, 0.002, 0.02):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "field.parquet"
                write_field(rng, path, days, stations, missing)
                runs = [
                    [timed([name, path, "--family", "norm"], FIELD) for name in ("crps", "rank")]
                    for _ in range(2)
                ]
            scoring, ranking = np.min(runs, axis=0)
            ratio = ranking / scoring
            quick &= ratio[0] <= MOST_RATIO
            print(
                f"| {days} | {stations} | {missing:.1%} | {scoring[0]:.2f} | {ranking[0]:.2f} "
                f"| {ratio[0]:.2f} | {ratio[1]:.2f} |",
                flush=True,
            )
    print()
    return quick


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="level, speed or arch; all by default")
    parser.add_argument("--trials", type=int, default=2000, help="sets for each cell")
    given = parser.parse_args()
    parts = {
        "level": lambda rng: holds_its_level(rng, given.trials),
        "speed": is_quick,
        "arch": agrees_with_arch,
    }
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part named {unknown.pop()}")
    missed = [name for name in given.parts or parts if not parts[name](np.random.default_rng(2011))]
    print(f"MISSED: {', '.join(missed)}" if missed else "Every target is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
