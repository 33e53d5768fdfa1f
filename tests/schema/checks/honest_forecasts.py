"""Synthetic forecasts that are read rightly, but are poor or odd enough to look misread."""

import numpy as np
import pandas as pd

WEATHERS = ("temperature", "anomaly", "heavy tails", "rain", "counts", "load")
MODELS = ("skilful", "persistence", "climatology", "biased", "damped", "no skill")


def _series(rng, weather, steps, stations, hourly):
    rho, noise = rng.uniform(0.2, 0.98), rng.normal(size=(steps, stations))
    if weather == "heavy tails":
        noise = rng.standard_t(1.5, noise.shape)
    noise += rng.normal(size=(steps, 1))  # the stations move together
    z = np.zeros_like(noise)
    for at in range(steps):
        z[at] = rho * z[at - 1] + np.sqrt((1 - rho**2) / 2) * noise[at]
    t = np.arange(steps)[:, None] / (4 if hourly else 1)
    day, week, year = (np.sin(2 * np.pi * t / period + rng.uniform(0, 6)) for period in (1, 7, 365))
    if weather == "temperature":
        return 10 + 8 * year + 4 * day * hourly + 3 * z + rng.normal(0, 4, stations)
    if weather == "rain":
        rain = (4 * np.maximum(z - 0.3, 0) ** 1.7).round(1)
        rain[rng.integers(steps), rng.integers(stations)] = 300
        return rain
    if weather == "counts":
        sizes = 10 ** rng.uniform(-0.5, 5.7, stations)
        return rng.poisson(sizes * np.exp(0.5 * z + year / 2)).astype(float)
    if weather == "load":
        return 1000 + 200 * week + 300 * day * hourly + 2 * t + 30 * z
    return z


def honest(seed):
    """Forecasts, observations, and what they are."""
    rng = np.random.default_rng(seed)
    weather, model = WEATHERS[seed % 6], MODELS[seed // 6 % 6]
    hourly, stations = rng.random() < 0.4, int(rng.choice([1, 3, 12]))
    steps = int(rng.choice([30, 90, 365])) * (4 if hourly else 1)
    y = _series(rng, weather, steps + 20, stations, hourly)
    leads = [[1], [1, 2, 3], [0, 1, 2], [1, 2, 3, 4, 5, 6, 7]][rng.integers(4)]
    issues = np.arange(8, steps, 2 if hourly else 1)
    issue, lead, station = (
        axis.ravel() for axis in np.meshgrid(issues, leads, range(stations), indexing="ij")
    )
    truth, now, usual = y[issue + lead, station], y[issue, station], np.median(y, axis=0)[station]
    size = np.subtract(*np.quantile(y, [0.9, 0.1], axis=0))[station] / 2.5 + 0.05
    noise = size * rng.normal(0, rng.uniform(0.2, 1), len(truth))
    centre = {
        "skilful": truth + noise,
        "persistence": now,
        "climatology": y.mean(axis=0)[station],
        "biased": truth + noise + rng.choice([-1.5, 2]) * size,
        "damped": usual + 0.6**lead * (now - usual) + 0.2 * (truth + noise - usual),
        "no skill": y[rng.integers(steps, size=len(truth)), station],
    }[model]
    if rng.random() < 0.5:
        values = {"forecast": centre}
    else:
        values = {f"m{m}": centre + size * rng.normal(0, 0.5, len(truth)) for m in range(1, 6)}
    if weather in ("rain", "counts"):
        values = {name: np.maximum(column, 0) for name, column in values.items()}

    times = pd.date_range("2024-01-01", periods=len(y), freq="6h" if hourly else "D")
    when = {"date": times[issue + lead]} if rng.random() < 0.5 else {"issue_time": times[issue]}
    keys = {"location": [f"S{number}" for number in station], "lead": lead * (6 if hourly else 1)}
    obs = pd.DataFrame(y, times, [f"S{number}" for number in range(stations)])
    obs = obs.rename_axis(index="date", columns="location").stack().rename("obs").reset_index()
    return pd.DataFrame(when | keys | values), obs, f"{model} on {weather}"
