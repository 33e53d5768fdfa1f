"""Baselines and percentiles draw on the whole analysis, also at times that no forecast meets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.grids import made


@pytest.fixture
def fields(save):
    ens, obs = made.pair(runs=5, leads=(24, 48))
    times = pd.date_range("2021-12-25", "2024-01-10")
    values = 280 + 3 * np.random.default_rng(2).standard_normal((len(times), *obs.shape[1:]))
    obs = xr.DataArray(values, {"time": times, "lat": obs.lat, "lon": obs.lon}, name="t2m")
    save("ens.nc", ens), save("obs.nc", obs.assign_attrs(units="K"))
    return ens, obs, made.at_valid(obs, ens)


def by_lead(scores):
    weighted = scores.weighted(np.cos(np.radians(scores.lat)))
    return pytest.approx(weighted.mean(["init", "lat", "lon"]).to_numpy())


def test_persistence_is_the_analysis_at_the_issue_time(cli, fields):
    ens, obs, y = fields
    ran = cli("compare", "ens.nc", "--obs", "obs.nc", "--baseline", "persistence", "--by", "lead")
    assert ran.frame.mean_b.to_numpy() == by_lead(abs(y - obs.sel(time=ens.init)))
    assert ran.frame.mean_a.to_numpy() == by_lead(made.crps(ens, y))


def test_seasonal_takes_each_points_other_years(cli, fields):
    ens, obs, y = fields
    back = xr.DataArray(np.array([365, 730]) * 24 * made.HOUR, dims="member")
    members = obs.sel(time=ens.init + ens.lead - back).drop_vars("time")
    options = ["--baseline", "seasonal", "--window-days", 0, "--by", "lead"]
    ran = cli("compare", "ens.nc", "--obs", "obs.nc", *options)
    assert ran.frame.mean_b.to_numpy() == by_lead(made.crps(members, y))


def test_a_percentile_is_each_points_own(scores, fields):
    ens, obs, y = fields
    limit = obs.quantile(0.8, "time")
    got = scores("brier", "ens.nc", "obs.nc", "--above", "80%", "--by", "lead", column="brier")
    assert got == by_lead(((ens > limit).mean("member") - (y > limit)) ** 2)
