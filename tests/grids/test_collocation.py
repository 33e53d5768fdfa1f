"""Interpolation, stations, weights, regions, units and accumulations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

from fcscore.grids import points
from fcscore.grids.regridding import bilinear
from fcscore.grids.units import unit_conversion
from tests.grids.made import HOUR, at_valid, by_lead, crps, pair, write_grib

ENS, OBS = pair()
WANT, BY_LEAD = by_lead(ENS, OBS), ("--by", "lead")
SITES = xr.Dataset(
    {"lat": ("station", [51.4, -33.9, 10.0]), "lon": ("station", [-1.2, 151.2, 60.0])},
    {"station": ["007", "042", "100"]},
)


def at_sites(data, method="linear"):
    closed = xr.concat([data, data.isel(lon=0).assign_coords(lon=360.0)], "lon")
    return closed.interp(lat=SITES.lat, lon=SITES.lon % 360, method=method).assign_coords(
        lon=SITES.lon
    )


@pytest.mark.parametrize("seed", range(8))
def test_bilinear_agrees_with_scipy_on_any_regional_grid(seed):
    rng = np.random.default_rng(seed)
    lat, lon = np.sort(rng.uniform(-80, 80, 6)), rng.uniform(-200, 350) + 10 * np.arange(7.0)
    field = rng.standard_normal((6, 7))
    y, x = rng.uniform(-90, 90, 300), rng.uniform(lon[0] - 20, lon[-1] + 20, 300)
    lat, lon, y, x = (array.round(2) for array in (lat, lon, y, x))
    want = RegularGridInterpolator((lat, lon), field, bounds_error=False)((y, x))
    rows, columns = rng.permutation(6), rng.permutation(7)
    stored = lon % 360 if seed % 2 else (lon + 180) % 360 - 180
    found = bilinear(
        points.regular_grid(lat[rows], stored[columns]), y, x + 360 * rng.integers(-1, 2, 300)
    )
    window = found.window(7)
    assert_allclose(window.apply(field[rows][:, columns][window.rows].ravel()), want, atol=1e-8)


@pytest.mark.parametrize("method", ["bilinear", "nearest"])
@pytest.mark.parametrize("form", ["csv", "renamed", "unnamed", "netcdf"])
def test_a_grid_is_brought_to_stations(form, method, save, write, scores):
    obs = at_sites(OBS) + 0.5
    table = obs.to_dataframe().reset_index()
    name = {
        "csv": lambda: write("o.csv", table.assign(wind=3.5)),
        "renamed": lambda: write(
            "o.parquet",
            table.rename(
                columns={"station": "site_id", "lat": "Latitude", "time": "date", "t2m": "obs"}
            ),
        ),
        "unnamed": lambda: write("o.csv", table.drop(columns="station")),
        "netcdf": lambda: save("o.nc", obs),
    }[form]()
    ens = at_sites(ENS, method.removeprefix("bi"))
    want = crps(ens, at_valid(obs, ens)).mean(["init", "lead"])
    by = "lat" if form == "unnamed" else "station"
    got = scores("crps", save("f.nc", ENS), name, "--by", by, "--interpolate", method)
    assert_allclose(got, want.sortby(by))


def test_stations_outside_the_grid_are_left_out_with_a_warning(cli, save, write):
    ran = cli(
        "crps",
        save("f.nc", ENS[..., :4]),
        write("o.csv", at_sites(OBS).to_dataframe().reset_index()),
    )
    assert ran.codes == ["stations-outside-grid"]
    assert "1 of 3" in ran.err and "station=007" in ran.err
    assert ran.value("n") == 12


def test_a_station_that_moves_is_followed(cli, save, write):
    table = at_sites(OBS).to_dataframe().reset_index()
    table = table[
        np.where(table.time < "2024-01-03", table.station == "007", table.station == "042")
    ]
    ens = at_sites(ENS)
    each, early = (
        crps(ens, at_valid(at_sites(OBS), ens)),
        ens.init + ens.lead < np.datetime64("2024-01-03"),
    )
    got = cli("crps", save("f.nc", ENS), write("o.csv", table.assign(station="ship"))).value("crps")
    assert_allclose(got, xr.where(early, each[..., 0], each[..., 1]).mean())


def test_the_zone_and_the_unit_of_a_table_are_not_those_of_the_grid(save, write, scores):
    ens, obs = at_sites(ENS), at_sites(OBS)
    table = obs.to_dataframe().reset_index()
    write("o.csv", table.assign(time=table.time + HOUR, t2m=table.t2m - 273.15, u=2 * table.t2m))
    flags = ("crps", "f.nc", "o.csv", "--timezone", "Europe/Berlin")
    save("f.nc", xr.merge([ENS, (2 * ENS).rename("wind")]))
    want = crps(ens, at_valid(obs, ens)).mean().item()
    assert_allclose(scores(*flags, "--var", "t2m", "--obs-units", "degC"), want)
    assert_allclose(
        scores(*flags, "--var", "t2m,wind=u", "--obs-units", "degC,K"), [want, 2 * want]
    )


def test_stations_meet_by_id(save, write, scores, warned):
    ens, obs = at_sites(ENS), at_sites(OBS)
    want = crps(ens, at_valid(obs, ens)).mean()
    save("f.nc", ens)
    moved = obs.assign_coords(station=[7, 42, 100], lat=obs.lat + 0.01 * np.ones(3))[:, ::-1]
    assert_allclose(
        scores(
            "crps",
            "f.nc",
            save("o.nc", moved.assign_coords(lat=("station", obs.lat.data[::-1] + 0.01))),
        ),
        want,
    )
    assert_allclose(scores("crps", "f.nc", write("o.csv", obs.to_dataframe().reset_index())), want)
    assert_allclose(scores("crps", "f.nc", save("grid.nc", OBS)), want)
    for number in range(3):
        save(f"each/{number}.nc", obs[:, number]), save(f"own/{number}.nc", ens[..., number])
    assert_allclose(scores("crps", "own", "each"), want)
    assert_allclose(scores("crps", save("g.nc", ENS), "each"), want)
    warned(
        "stations-far-apart",
        "crps",
        "f.nc",
        save("o.nc", obs.assign_coords(station=["042", "100", "007"])),
    )


def test_the_forecast_goes_to_the_grid_of_the_observations(save, scores):
    _, obs = pair(lat=np.array([-80.0, -30, 20, 35]), lon=np.array([10.0, 60, 110]))
    ens = ENS.interp(lat=obs.lat, lon=obs.lon)
    assert_allclose(
        scores("crps", save("f.nc", ENS[..., :3]), save("o.nc", obs), *BY_LEAD), by_lead(ens, obs)
    )


def test_a_repeated_meridian_counts_once(save, scores):
    ens, obs = (
        xr.concat([array, array[..., 0].assign_coords(lon=360.0)], "lon") for array in (ENS, OBS)
    )
    assert_allclose(scores("crps", save("f.nc", ens), save("o.nc", obs), *BY_LEAD), WANT)


def tilted(data):
    """On a grid whose rows do not follow the parallels."""
    data = data.rename(lat="y", lon="x")
    lat, lon = 50 + data.y / 40 + data.x / 600, data.x / 60 - 2 + 0 * data.y
    return data.assign_coords(lat=lat, lon=lon).drop_vars(["x", "y"])


def test_a_projected_grid_goes_to_stations_by_the_nearest_point(cli, save, write, scores, refusal):
    ens, obs = tilted(ENS), tilted(OBS)
    files = save("f.nc", ens), save("o.nc", obs.transpose("x", ...))
    assert_allclose(scores("crps", *files, *BY_LEAD), by_lead(ens, obs), 1e-3)
    table = obs[:, 2, 1].to_dataframe().reset_index().assign(station="in")
    table = pd.concat([table.assign(lat=table.lat + 0.2), table.assign(station="out", lat=56)])
    ran = cli("crps", "f.nc", write("o.csv", table))
    assert "station=out" in ran.err
    assert_allclose(ran.value("crps"), crps(ens, at_valid(obs, ens))[..., 2, 1].mean())
    assert "--interpolate nearest" in refusal(
        "grid-mismatch", "crps", "f.nc", "o.csv", "--interpolate", "bilinear"
    )
    assert "--interpolate nearest" in refusal(
        "grid-mismatch", "crps", "f.nc", save("regular.nc", OBS)
    )


def test_the_weights_of_any_grid_give_the_mean_over_the_sphere():
    """The mean of the squared sine of the latitude is a third."""
    rows = np.arange(-88.5, 90, 3)
    counts = (20 + 100 * np.cos(np.radians(rows))).astype(int)
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    y, x = np.radians(np.meshgrid(rows, np.arange(0, 360, 3.0), indexing="ij"))
    turned = np.arcsin(np.cos(y) * np.cos(x)), np.arctan2(np.cos(y) * np.sin(x), np.sin(y))
    for grid in (
        points.scattered_points(rows.repeat(counts), lon, are_cells=False),
        points.curvilinear_grid(*np.degrees(turned)),
        points.regular_grid(rows + 12 * np.sin(np.radians(2 * rows)), np.arange(0, 360, 3.0)),
    ):
        assert_allclose(
            np.average(np.sin(np.radians(grid.lat)) ** 2, weights=grid.area), 1 / 3, 2e-3
        )


def test_regions_and_masks(cli, save, scores, refusal):
    files = save("f.nc", ENS), save("o.nc", OBS)

    def within(**places):
        return by_lead(ENS.sel(places), OBS).mean()

    assert_allclose(scores("crps", *files, *BY_LEAD, "--weight", "none"), by_lead(ENS, OBS, False))
    regions = ("--region", "nh,tropics", "--region", "seam=-60,-20,-60,60")
    got = scores("crps", *files, *regions, "--by", "region")
    want = [within(lat=[20, 60]), within(lat=[-60, -20], lon=[0, 60, 300]), within(lat=[-20, 20])]
    assert_allclose(got, want)
    assert_allclose(scores("crps", *files, "--region", "nh,tropics"), within(lat=[-20, 20, 60]))
    assert_allclose(scores("crps", *files, *regions, "--where", "region=seam"), want[1])
    assert "a=5,16,45" in refusal("invalid-option", "crps", *files, "--region", "a=5,16,45")
    assert "f.nc" in refusal("bad-region", "crps", *files, "--region", "a=5,16,45,48")

    share = (0 * OBS[0] + xr.where(OBS.lon < 100, 0.8, 0.2)).rename("lsm")[::-1]
    assert_allclose(scores("crps", *files, "--mask", save("land.nc", share)), within(lon=[0, 60]))
    numbers = xr.where(share.lat > 0, 2, share > 0.5).rename("basin")
    numbers.attrs = {"flag_values": [1, 2], "flag_meanings": "west north"}
    result = cli("crps", *files, "--mask", save("m.nc", numbers), "--by", "region").frame
    assert list(result.region) == ["north", "west"]
    assert_allclose(result.crps, [want[0], within(lat=[-60, -20], lon=[0, 60])])
    assert "m.nc" in refusal("bad-output", "crps", *files, "--mask", "m.nc", "-o", "m.nc")


@pytest.mark.parametrize(
    ("value", "units", "to", "want"),
    [
        (273.15, "K", "degC", 0),
        (212, "degF", "degrees_Celsius", 100),
        (0.002, "m", "kg m**-2", 2),
        (2, "kg/m^2", "mm", 2),
        (1, "kg m-2 s-1", "mm/day", 86400),
        (98.0665, "m**2 s**-2", "gpm", 10),
        (101325, "Pa", "hPa", 1013.25),
        (36, "km/h", "m s-1", 10),
        (3600, "knots", "m/s", 1852),
        (0.3, "(0 - 1)", "%", 30),
        (1, "J m-2", "W m-2", None),
        (1, "K", "m", None),
        (1, "mm", "mm/h", None),
        (1, "furlong", "m", None),
    ],
)
def test_units(value, units, to, want):
    found = unit_conversion(units, to)
    assert found is None if want is None else value * found[0] + found[1] == pytest.approx(want)


def test_forecasts_take_the_unit_of_the_observations(save, scores, refusal):
    save("f.nc", ENS), save("o.nc", ((OBS - 273.15) * 1.8 + 32).assign_attrs(units="degF"))
    assert_allclose(scores("crps", "f.nc", "o.nc", *BY_LEAD), 1.8 * WANT)
    assert "--obs-units" in refusal(
        "unit-mismatch", "crps", "f.nc", save("o.nc", OBS.assign_attrs(units="m"))
    )
    assert_allclose(scores("crps", "f.nc", "o.nc", *BY_LEAD, "--obs-units", "K"), WANT)
    save("p.nc", xr.Dataset({"mu": ENS[:, :, 0], "sigma": 0 * ENS[:, :, 0] + 1}))
    assert "mu" in refusal(
        "unit-mismatch", "crps", "p.nc", "o.nc", "--family", "norm", "--obs-units", "degC"
    )
    save("f.nc", ENS.assign_attrs(units="degrees"))
    assert "--interpolate nearest" in refusal(
        "option-conflict", "crps", "f.nc", save("o.nc", at_sites(OBS).drop_attrs())
    )


def test_running_totals(cli, save, scores, refusal, warned):
    ens, obs = (abs(array - 280).rename("tp") for array in pair(leads=(6, 12, 18)))
    total = ens.cumsum("lead").assign_coords(lead=ens.lead) / 1000
    files = save("f.nc", total.assign_attrs(units="m")), save("o.nc", obs.assign_attrs(units="mm"))
    want, flags = by_lead(ens, obs), ("--deaccumulate", "6h", *BY_LEAD)
    assert "--deaccumulate PERIOD" in warned("running-total", "crps", *files)
    assert_allclose(scores("crps", *files, *flags), want)
    assert_allclose(scores("crps", *files, *flags, "--where", "lead=18"), want[2])
    assert_allclose(
        scores("crps", save("own.nc", ens.assign_attrs(units="mm")), "o.nc", *BY_LEAD), want
    )
    gap = cli("crps", save("gap.nc", total[:, [0, 2]].assign_attrs(units="m")), "o.nc", *flags)
    assert gap.codes == ["no-earlier-total"] and list(gap.frame.lead) == [6]

    accumulated = {"productDefinitionTemplateNumber": 11, "stepType": "accum"}
    write_grib("f.grib", (1000 * total).assign_attrs(period=0), "tp", paramId=228228, **accumulated)
    write_grib("b.grib", ens.assign_attrs(period=6), "tp", paramId=228228, **accumulated)
    bounds = xr.concat([obs.time - 6 * HOUR, obs.time], "ends").T
    summed = obs.assign_attrs(units="mm", cell_methods="time: sum").to_dataset().assign(b=bounds)
    summed.time.attrs["bounds"] = "b"
    save("o.nc", summed, encoding={"time": {"units": "hours since 2024-01-01"}})
    assert "12 hours" in refusal("period-mismatch", "crps", "f.grib", "o.nc")
    assert_allclose(scores("crps", "f.grib", "o.nc", *flags), want)
    assert_allclose(scores("crps", "b.grib", "o.nc", *flags), want)
    assert_allclose(scores("crps", "b.grib", "o.nc", *BY_LEAD), want)
