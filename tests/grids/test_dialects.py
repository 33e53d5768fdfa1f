"""Layouts that models and archives write, and fcscore's own files read back. All synthetic."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

from tests.grids.made import HOUR, as_table, at_valid, by_lead, crps, pair, write_grib

ENS, OBS = pair(runs=2, leads=(12, 24, 36))
WANT, BY_LEAD = by_lead(ENS, OBS), ("--by", "lead")


@pytest.fixture
def files(save):
    return save("f.nc", ENS), save("o.nc", OBS)


@pytest.mark.parametrize("name", ["c.nc", "c.parquet"])
def test_cases_of_two_variables_are_read_back_apart(scores, save, name):
    both = [xr.Dataset({"a": array, "b": 3 * array}) for array in (ENS, OBS)]
    scores(
        "crps", save("f.nc", both[0]), save("o.nc", both[1]), "--var=a", "--var=b", "--cases", name
    )
    assert_allclose(scores("crps", name), WANT.mean() * np.array([1, 3]))


def test_cases_of_overlapping_regions_are_read_back_apart(scores, files):
    scores("crps", *files, "--region", "global,nh", "--by", "region", "--cases", "c.nc")
    assert_allclose(scores("crps", "c.nc"), [WANT.mean(), by_lead(ENS[..., 2:, :], OBS).mean()])


def test_cases_without_weights_get_none_when_read_back(scores, files):
    scores("crps", *files, "--weight", "none", "--cases", "c.nc")
    assert_allclose(scores("crps", "c.nc"), by_lead(ENS, OBS, weighted=False).mean())


def test_predictions_in_netcdf_are_scored(cli, scores, files):
    assert cli("fit", *files, "--family", "norm", "--save", "m.json").status == 0
    assert cli("predict", "m.json", "f.nc", "-o", "p.nc").status == 0
    made = xr.load_dataset("p.nc", decode_timedelta=False)
    z = (OBS.sel(time=made.issue_time + made.lead * HOUR) - made.location) / made.scale
    want = made.scale * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    assert_allclose(scores("crps", "p.nc", "o.nc"), want.weighted(np.cos(np.radians(z.lat))).mean())


@pytest.mark.parametrize("more", [(), ("--where", "latitude<90")])
def test_a_table_with_latitude_and_longitude_meets_a_grid(scores, save, more):
    table = as_table(ENS).rename(columns={"lat": "latitude", "lon": "longitude"})
    table.drop(columns="area").to_csv("f.csv", index=False)
    assert_allclose(scores("crps", "f.csv", save("o.nc", OBS), *BY_LEAD, *more), WANT)


def test_observations_may_repeat_a_time_if_they_agree(scores, save, refusal, files):
    obs = at_valid(OBS, ENS).rename(init="time", lead="step")
    assert_allclose(scores("crps", "f.nc", save("steps.nc", obs), *BY_LEAD), WANT)
    obs[1, 0, 2, 3] += 1
    assert "time=2024-01-02T12:00" in refusal(
        "conflicting-observations", "crps", "f.nc", save("bad.nc", obs)
    )


def test_the_versions_of_era5_are_one_series(scores, save, files):
    early = OBS.time < OBS.time[3]
    obs = xr.concat([OBS.where(early), OBS.where(~early)], "expver").assign_coords(expver=[1, 5])
    assert_allclose(scores("crps", "f.nc", save("era.nc", obs), *BY_LEAD), WANT)


def test_coordinates_that_are_repeated_for_each_time(scores, save, refusal, files):
    dims = ("time", "south_north", "west_east")
    lat, lon = (array.broadcast_like(OBS).to_numpy() for array in (OBS.lat, OBS.lon))
    places = {"time": OBS.time, "XLAT": (dims, lat), "XLONG": (dims, lon)}
    wrf = xr.DataArray(OBS.to_numpy(), places, dims, "t2m")
    assert_allclose(scores("crps", "f.nc", save("wrf.nc", wrf), *BY_LEAD), WANT)
    moving = wrf.assign_coords(XLAT=(dims, lat + np.arange(len(lat))[:, None, None]))
    assert "moving grid" in refusal("bad-grid", "crps", "f.nc", save("moving.nc", moving))


def test_a_mask_in_percent_and_the_kelvin_scale(scores, save):
    mask = xr.zeros_like(OBS[0].drop_vars("time")) + np.array([3.5, 20, 80.7, 100])[:, None]
    save("m.nc", mask.assign_attrs(units="percent"))
    arguments = (
        save("f.nc", ENS.assign_attrs(units="Kelvin_scale")),
        save("o.nc", OBS),
        "--mask=m.nc",
    )
    assert_allclose(scores("crps", *arguments, *BY_LEAD), by_lead(ENS[..., 2:, :], OBS))


def test_grib_members_that_share_a_number_beside_their_mean(scores, files):
    pytest.importorskip("eccodes")
    Path("g").mkdir()
    for sort, number in enumerate([0, 0, 1, 1]):
        array = ENS[:1, :1, [sort]].assign_coords(member=[number])
        write_grib(f"g/{sort}.grib", array, typeOfEnsembleForecast=sort)
    mean = ENS[:1, :1].mean("member")
    write_grib("g/mean.grib", mean, productDefinitionTemplateNumber=2, derivedForecast=0)
    assert_allclose(scores("crps", "g", "o.nc"), by_lead(ENS[:1, :1], OBS))


def test_a_time_that_is_a_span_beside_dates(scores, save, files):
    run = ENS[0].rename(lead="time")
    run = run.assign_coords(datetime=run.init + run.time).drop_vars("init")
    assert_allclose(scores("crps", save("g.nc", run), "o.nc", *BY_LEAD), by_lead(ENS[:1], OBS))


def test_a_point_that_spoils_every_field_is_named(save, refusal, files):
    save("gap.nc", OBS.where((OBS.lat != 20) | (OBS.lon != 60)))
    message = refusal("always-missing-points", "es", "f.nc", "gap.nc", "--over", "lat,lon")
    assert "lat=20, lon=60" in message and "--mask" in message


def test_a_running_total_of_energy_meets_mean_power(scores, save, refusal):
    total = (ENS.cumsum("lead") * 12 * 3600).assign_coords(lead=ENS.lead)
    save("f.nc", total.assign_attrs(units="J m**-2"))
    arguments = "crps", "f.nc", save("o.nc", OBS.assign_attrs(units="W m-2")), *BY_LEAD
    assert "--deaccumulate" in refusal("unit-mismatch", *arguments)
    assert_allclose(scores(*arguments, "--deaccumulate", "12h"), WANT)


def test_buckets_that_are_whole_at_the_observed_times(cli, save):
    pytest.importorskip("eccodes")
    ens, obs = (array.rename("tp") for array in pair(runs=1, leads=(3, 6, 9, 12), members=2))
    keys = {"productDefinitionTemplateNumber": 11, "stepType": "accum", "paramId": 228228}
    Path("g").mkdir()
    write_grib("g/3.grib", ens[:, ::2].assign_attrs(period=3), "tp", **keys)
    write_grib("g/6.grib", ens[:, 1::2].assign_attrs(period=6), "tp", **keys)
    save("o.nc", obs[1::2].assign_attrs(units="mm"))
    for more in ((), ("--deaccumulate", "6h")):
        ran = cli("crps", "g", "o.nc", *more)
        assert_allclose(ran.frame.crps, by_lead(ens[:, 1::2], obs).mean())
    assert ran.err == "" and "running-total" not in cli("crps", "g", "o.nc").codes


def test_observations_of_one_level_choose_it(scores, save):
    levels = xr.concat([ENS - 30, ENS], "plev").assign_coords(
        plev=("plev", [500, 850], {"units": "hPa"})
    )
    save("o.nc", OBS.assign_coords(plev=levels.plev[1]))
    want = crps(ENS, at_valid(OBS, ENS)).mean()
    assert_allclose(scores("crps", save("f.nc", levels), "o.nc", "--weight", "none"), want)
