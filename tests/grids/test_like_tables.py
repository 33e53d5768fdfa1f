"""The same cases give the same results as a grid and as a table, in every command."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fcscore
from fcscore.grids import reading, table
from tests.grids.made import as_table, at_valid, by_lead, crps, pair, write_grib

WEIGHED = ("--weight", "area")


def shuffled(data, rng):
    """The same values, with the axes in another order, direction and convention."""
    if rng.random() < 0.5:
        data = data.assign_coords(lon=(data.lon + 180) % 360 - 180).sortby("lon")
    turned = {dim: slice(None, None, rng.choice([1, -1])) for dim in data.dims}
    return data.isel(turned).transpose(*rng.permutation(data.dims))


@pytest.mark.parametrize("seed", range(10))
def test_any_order_of_axes_chunking_and_format(seed, save, write, scores, monkeypatch):
    rng = np.random.default_rng(seed)
    ens, obs = pair(seed, runs=rng.integers(1, 5), members=rng.integers(2, 7))
    form = ("netcdf4", "netcdf3", "zarr2", "zarr3", "grib")[seed % 5]
    if form != "grib":
        ens = ens.where(ens.copy(data=rng.random(ens.shape) > 0.1) | (ens.member == 0))
    if seed % 2:  # as a large grid is cut
        for module, name in [
            (table, "_PIECE_VALUES"),
            (table, "_BATCH_VALUES"),
            (reading, "READ_VALUES"),
        ]:
            monkeypatch.setattr(module, name, int(rng.integers(8, 200)))
        monkeypatch.setattr(table, "MAX_READ_VALUES", int(rng.integers(30, 300)))
    split = rng.choice(["init", "lead", "member", ""])
    parts = [ens.isel({split: [i]}) for i in range(ens.sizes[split])] if split else [ens]
    order = shuffled(ens, np.random.default_rng(seed)).dims
    for number, part in enumerate(parts):
        part = shuffled(part, np.random.default_rng(seed)).transpose(*order)
        chunks = [int(rng.integers(1, size + 1)) for size in part.shape]
        part = part.squeeze(split) if split and form == "netcdf3" else part
        if form == "grib":
            write_grib(f"f{number}.grib", part.sortby("lon"))
        elif form == "netcdf3":
            save(f"f{number}.nc", part, format="NETCDF3_64BIT", engine="netcdf4")
        elif form == "netcdf4":
            save(f"f{number}.nc", part, encoding={"t2m": {"chunksizes": chunks, "zlib": True}})
        else:
            encoding = {"t2m": {"chunks": [max(size, 3) for size in chunks]}}
            save(f"f{number}.zarr", part, zarr_format=int(form[-1]), encoding=encoding)
    got = scores("crps", "f[0-9]*", save("obs.nc", shuffled(obs, rng)), "--by", "lead")
    flat = scores("crps", write("t.parquet", as_table(ens, obs)), "--by", "lead", *WEIGHED)
    assert_allclose(got, flat, 1e-12)
    assert_allclose(got, by_lead(ens, obs), 1e-12)


@pytest.fixture
def both(cli, save, write):
    """Two models and their observations, as grids and as tables."""
    ens, obs = pair(runs=12)
    other = ens + np.random.default_rng(1).standard_normal(ens.shape) + 0.3
    save("obs.nc", obs)
    for name, array in (("a", ens), ("b", other)):
        save(f"{name}.nc", array)
        write(f"{name}.parquet", as_table(array, obs))
    return ens, other, obs


def alike(grid, flat):
    assert (grid.status, grid.err) == (0, flat.err)
    assert_frame_equal(grid.frame, flat.frame, rtol=1e-9)


@pytest.mark.parametrize(
    "command", [("compare", "--by", "lead"), ("rank",), ("compare", "--baseline", "climatology")]
)
def test_compare_and_rank(command, both, cli):
    grid = cli(*command, "a.nc", "b.nc", "--obs", "obs.nc")
    alike(grid, cli(*command, "a.parquet", "b.parquet", *WEIGHED))


@pytest.mark.parametrize(
    "command",
    [
        ("calibrate", "--by", "lead"),
        ("score", "--score", "ae,dss", "--ci", "--by", "lat"),
        ("brier", "--above", "281", "--where", "lat>0", "--where", "time>=2024-01-05"),
        ("fit", "--family", "norm", "--by", "lead"),
    ],
)
def test_commands_on_one_model(command, both, cli):
    alike(cli(*command, "a.nc", "obs.nc"), cli(*command, "a.parquet", *WEIGHED))


def test_the_climatology_has_the_observations_that_no_forecast_meets(cli, save, write, tmp_path):
    ens, obs = pair(runs=12)
    save("a.nc", ens[:, 1:]), save("obs.nc", obs)
    write("a.parquet", as_table(ens[:, 1:])), write("obs.parquet", obs.to_dataframe().reset_index())
    arguments = ("compare", "--baseline", "climatology", "--obs")
    flat = cli(*arguments, "obs.parquet", "a.parquet", *WEIGHED)
    alike(cli(*arguments, "obs.nc", "a.nc"), flat)
    config = 'version = 1\noutput = "out"\nobservations = "obs.nc"\nbaseline = "climatology"\n'
    (tmp_path / "run.toml").write_text(config + '[models]\na = "a.nc"\n')
    assert_allclose(fcscore.run("run.toml").tables["comparison"].mean_b, flat.value("mean_b"))


def test_energy_score_over_the_field_and_over_the_leads(both, scores):
    ens, _, obs = both

    def energy(over):
        def norm(values):
            return np.sqrt((values**2).sum(over))

        spread = norm(ens - ens.rename(member="other")).mean(["member", "other"])
        return norm(ens - at_valid(obs, ens)).mean("member") - spread / 2

    got = scores("es", "a.nc", "obs.nc", "--over", "lat,lon", "--by", "lead", column="es")
    assert_allclose(got, energy(["lat", "lon"]).mean("init"))
    got = scores("es", "a.nc", "obs.nc", "--over", "lead", column="es")
    assert_allclose(got, energy(["lead"]).weighted(np.cos(np.radians(ens.lat))).mean())


def test_a_grid_meets_a_table_of_forecasts_and_stored_scores(both, cli, write):
    _, other, _ = both
    want = cli("compare", "a.nc", "b.nc", "--obs", "obs.nc")
    write("flat/b.parquet", as_table(other).drop(columns="area"))
    alike(cli("compare", "a.nc", "flat/b.parquet", "--obs", "obs.nc"), want)
    for ending in ("parquet", "nc", "csv"):
        for name in "ab":
            assert (
                cli("crps", f"{name}.nc", "obs.nc", "--cases", f"flat/{name}.{ending}").status == 0
            )
        alike(cli("compare", f"flat/a.{ending}", f"flat/b.{ending}"), want)
    alike(cli("compare", "a.nc", "flat/b.nc", "--obs", "obs.nc"), want)


def test_predict_reads_the_grid_as_fit_did(both, cli, save, scores):
    ens, _, obs = both
    save("two.nc", xr.merge([ens, (2 * ens).rename("wind")]))
    save("celsius.nc", (obs - 273.15).assign_attrs(units="degC"))
    fitted = cli(
        "fit", "two.nc", "celsius.nc", "--var", "t2m", "--family", "norm", "--save", "m.json"
    )
    assert fitted.status == 0, fitted.err
    assert cli("predict", "m.json", "two.nc", "-o", "p.parquet").err == ""
    assert abs(pd.read_parquet("p.parquet").filter(regex="mean|location").mean().item() - 7) < 1
    got = scores("crps", "p.parquet", "celsius.nc")
    assert 0.5 * by_lead(ens, obs).mean() < got < by_lead(ens, obs).mean()


def test_a_saved_layout_keeps_what_was_said(both, cli, save, scores):
    ens, _, obs = both
    odd = ens.rename(member="k", lead="j").assign_coords(j=[2, 4])
    save("odd.nc", xr.merge([odd, odd.rename("u")]))
    arguments = ("--var", "u=t2m", "--member-col", "k", "--lead", "j", "--lead-unit", "6h")
    assert cli("check", "odd.nc", "obs.nc", *arguments, "--save", "l.toml").err == ""
    got = scores("crps", "odd.nc", "obs.nc", "--layout", "l.toml", "--by", "lead")
    assert_allclose(got, by_lead(ens, obs))


@pytest.mark.filterwarnings("ignore:b lacks 1 of 4 times")
def test_run_scores_only_the_runs_that_are_new_or_whose_observations_changed(save, tmp_path):
    ens, obs = pair(runs=4)
    config = tmp_path / "run.toml"
    config.write_text(
        'version = 1\noutput = "out"\nobservations = "obs.nc"\ngroups = ["lead"]\n'
        '[models]\na = "a"\nb = "b.zarr"\n'
    )
    save("b.zarr", ens.isel(init=slice(3)) + 1)

    def run(runs, analysis):
        for number in runs:
            save(f"a/{number}.nc", ens.isel(init=number))
        save("obs.nc", analysis)
        result = fcscore.run(config)
        means = result.tables["summary_by_lead"].query("model == 'a'").crps
        return means, [path.removeprefix(f"{tmp_path}/") for path in result.scored]

    assert run(range(3), obs[:6])[1] == ["a/0.nc", "a/1.nc", "a/2.nc", "b.zarr"]
    means, scored = run([3], obs)
    assert scored == ["a/3.nc"]
    assert_allclose(means, by_lead(ens, obs))
    obs[-1, 0, 0] += 5
    save("b.zarr", ens.isel(init=slice(3)) + 2)
    means, scored = run([], obs)
    assert scored == ["a/3.nc", "b.zarr"]
    assert_allclose(means, by_lead(ens, obs))
    inputs = json.loads((tmp_path / "out/manifest.json").read_text())["inputs"]
    assert [item["path"] for item in inputs if item["role"] == "observations"] == ["obs.nc"]


@pytest.mark.filterwarnings("ignore:persistence has no score")
def test_run_splits_variables_levels_and_regions_and_sets_a_bad_grid_aside(save, write, tmp_path):
    ens, obs = pair(runs=4)

    def fields(array):
        levels = xr.DataArray([50.0, 20.0], {"level": ("level", [500, 850], {"units": "hPa"})})
        return xr.Dataset({"t2m": array, "z": array * levels})

    save("obs.nc", fields(obs))
    for number in range(4):
        save(f"a/{number}.nc", fields(ens.isel(init=number)))
        save(f"b/{number}.nc", fields(ens.isel(init=number) + 2))
    write("b/00.nc", ""), write("b/9.nc", "")
    (tmp_path / "b/9.nc").write_bytes((tmp_path / "b/0.nc").read_bytes()[:900])
    config = write(
        "run.toml",
        'output = "out"\nobservations = "obs.nc"\nmodels = { a = "a", b = "b" }\n'
        'split = ["level", "region"]\ngates = { max_bad_files = 2, min_complete = 1 }\n[input]\n'
        'var = ["t2m", "z"]\nbad_files = "skip"\nregion = ["all=-90,90,0,360", "north=0,90,0,360"]',
    )
    result = fcscore.run(tmp_path / config)
    assert result.passed and list(result.tables["bad_files"].path) == ["b/00.nc", "b/9.nc"]
    card = result.tables["scorecard"]
    assert len(card) == 3 * 2 * ens.sizes["lead"]
    want = np.outer([1, 50, 20], by_lead(ens, obs)).ravel()
    assert_allclose(card[card.region == "all"].mean_b, want, rtol=1e-6)

    arguments = {"obs": tmp_path / "obs.nc", "baseline": "persistence"}
    both = fcscore.compare(tmp_path / "a", var=["t2m", "z"], by="level", **arguments).mean_b
    assert_allclose(both, both[0] * np.array([1, 50, 20]), rtol=1e-6)


def test_the_functions_take_xarray_objects():
    ens, obs = pair()
    want = by_lead(ens, obs)
    assert_allclose(fcscore.evaluate(ens, obs, by="lead").crps, want)
    chunked = ens.chunk(init=1, lat=2).to_dataset()
    assert_allclose(fcscore.evaluate(chunked, obs.rename(None), by="lead").crps, want)
    assert_allclose(fcscore.compare({"a": ens, "b": ens + 1}, obs=obs, by="lead").mean_a, want)

    y = at_valid(obs, ens)
    turned = y.isel(lat=slice(None, None, -1)).transpose("lon", ...)
    xr.testing.assert_allclose(
        fcscore.crps_ensemble(turned, ens).transpose(*y.dims), crps(ens, y).transpose(*y.dims)
    )
    normal = fcscore.crps(turned, "norm", mean=y, sd=1.0)
    assert_allclose(normal, (2**0.5 - 1) / np.pi**0.5)
    with pytest.raises(fcscore.DataError, match="each lat"):
        fcscore.crps_ensemble(y.assign_coords(lat=y.lat + 1), ens)


def test_a_dataset_is_one_model_and_not_a_mapping_of_them(samples):
    files = [samples / "ens.nc", samples / "analysis.nc"]
    got = fcscore.evaluate(*map(xr.load_dataset, files), var="t2m")
    assert got["model"].tolist() == ["forecasts"]
    assert got["crps"].item() == pytest.approx(fcscore.evaluate(*files, var="t2m")["crps"].item())
