"""Write the synthetic sample files: daily precipitation in mm at eight made-up stations in 2025.

The weather is a Gaussian field that is correlated between stations and from day to day, censored
at zero. It is the sum of independent layers, and a forecast at a longer lead knows fewer of them,
so `forecasts.parquet` is calibrated by construction. `ens.nc` and `analysis.nc` are a made-up
temperature over Europe, built in the same way.

    python sample_data/make_samples.py [FOLDER]
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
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


def write_grid(path: Path, values: np.ndarray, **axes: tuple[np.ndarray, str, str]) -> None:
    """Each axis has its values, its standard name and its units."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts({"Conventions": "CF-1.10", "comment": "Synthetic data"})
        for name, (own, standard_name, units) in axes.items():
            file.createDimension(name, len(own))
            axis = file.createVariable(name, "f4", (name,))
            axis.setncatts({"standard_name": standard_name, "units": units})
            axis[:] = own
        t2m = file.createVariable("t2m", "i2", tuple(axes))
        t2m.setncatts({"standard_name": "air_temperature", "units": "K"})
        t2m.setncatts({"scale_factor": 0.01, "add_offset": 273.15})
        t2m[:] = values


def grids(folder: Path) -> None:
    """Eight runs of three leads and ten members. The north-east is the hardest to forecast."""
    rng = np.random.default_rng(SEED)
    lat, lon, runs, leads = np.arange(70, 35, -2.5), np.arange(-10, 35, 2.5), 8, np.arange(1, 4)

    def smooth(*shape: int) -> np.ndarray:
        noise = rng.standard_normal((*shape, len(lat), len(lon)))
        noise = gaussian_filter(noise, 1.5, axes=(-2, -1), mode="wrap")
        return noise / noise.std()

    truth = 288 - 0.6 * (lat[:, None] - 35) - 0.1 * lon + 3 * smooth(runs + len(leads))
    spread = np.sqrt(leads)[:, None, None] * (0.5 + (lat[:, None] - 35) * (lon + 15) / 1500)
    centre = truth[np.arange(runs)[:, None] + leads] + spread * smooth(runs, len(leads))
    members = centre[:, :, None] + spread[:, None] * smooth(runs, len(leads), 10)
    days = "days since 2025-01-01"
    place = {"lat": (lat, "latitude", "degrees_north"), "lon": (lon, "longitude", "degrees_east")}
    write_grid(folder / "analysis.nc", truth, time=(np.arange(len(truth)), "time", days), **place)
    write_grid(
        folder / "ens.nc",
        members,
        time=(np.arange(runs), "forecast_reference_time", days),
        step=(24 * leads, "forecast_period", "hours"),
        number=(np.arange(10), "realization", "1"),
        **place,
    )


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
    grids(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
