"""Write the synthetic sample files: daily precipitation in mm at eight made-up stations in 2025.

The weather is a Gaussian field that is correlated between stations and from day to day, censored
at zero. It is the sum of independent layers, and a forecast at a longer lead knows fewer of them,
so `forecasts.parquet` is calibrated by construction.

    python sample_data/make_samples.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

SEED = 2025
STATIONS = [
    "Ashford",
    "Birchvale",
    "Coldpass",
    "Dunmouth",
    "Eastmoor",
    "Fernlake",
    "Greyridge",
    "Highcombe",
]
WETNESS = np.array([1.0, 1.1, 1.6, 0.9, 0.8, 1.2, 1.4, 1.5])
DAYS = pd.date_range("2025-01-01", "2025-12-31")
LEADS = [24, 48, 72, 96, 120]
UNKNOWN_SHARE = np.array([0.22, 0.32, 0.44, 0.56, 0.68])  # of the variance, at each lead
MEMBERS = 20
LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


def field(rng: np.random.Generator, persistence: float, *shape: int) -> np.ndarray:
    """Standard normal (days, ..., stations): AR(1) in time, and alike at nearby stations."""
    position = np.arange(len(STATIONS))
    root = np.linalg.cholesky(0.75 ** np.abs(position[:, None] - position))
    values = rng.standard_normal((len(DAYS), *shape, len(STATIONS))) @ root.T
    for day in range(1, len(DAYS)):
        values[day] = persistence * values[day - 1] + np.sqrt(1 - persistence**2) * values[day]
    return values


def cases(**columns: np.ndarray) -> pd.DataFrame:
    """A table from arrays (days, leads, stations)."""
    keys = pd.MultiIndex.from_product(
        [DAYS.date, LEADS, STATIONS], names=["date", "lead", "station"]
    )
    shape = (len(DAYS), len(LEADS), len(STATIONS))
    values = {name: np.broadcast_to(own, shape).ravel() for name, own in columns.items()}
    return pd.DataFrame(values, keys).reorder_levels(["station", "date", "lead"]).reset_index()


def main(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    summer = -np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 15) / 365)[:, None]
    intensity = 5.5 * WETNESS * np.exp(0.25 * summer + 0.35 * field(rng, 0.5))
    dryness = 0.2 + 0.15 * summer

    shares = np.diff(UNKNOWN_SHARE, prepend=0, append=1)
    layers = np.stack([np.sqrt(share) * field(rng, 0.35) for share in shares], axis=1)
    rain = np.maximum(0, intensity * (layers.sum(axis=1) - dryness)).round(1)
    known = layers[:, ::-1].cumsum(axis=1)[:, ::-1][:, 1:]
    location = intensity[:, None] * (known - dryness[:, None])
    scale = intensity[:, None] * np.sqrt(UNKNOWN_SHARE)[:, None]

    observed = pd.MultiIndex.from_product([DAYS.date, STATIONS], names=["date", "station"])
    obs = pd.DataFrame({"obs": rain.ravel()}, observed).swaplevel().reset_index()
    weaker = location + 0.3 * scale * field(rng, 0.6, len(LEADS))
    # A raw ensemble: too wet, and too sure of itself.
    noise = field(rng, 0.0, MEMBERS, len(LEADS))
    members = np.maximum(0, (location + 0.35 * scale)[:, None] + 0.55 * scale[:, None] * noise)
    tables = {
        "obs": obs,
        "forecasts": cases(location=location.round(3), scale=scale.round(3), lower=np.zeros(1)),
        "weaker": cases(location=weaker.round(3), scale=(1.1 * scale).round(3), lower=np.zeros(1)),
        "ensemble": cases(
            **{f"m{i + 1}": members[:, i].round(1).astype(np.float32) for i in range(MEMBERS)}
        ),
    }
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False, compression="zstd")
    quantiles = cases(
        **{f"q{level}": np.maximum(0, location + scale * ndtri(level)).round(1) for level in LEVELS}
    )
    quantiles[quantiles["date"] >= DAYS.date[-61]].to_csv(folder / "quantiles.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
