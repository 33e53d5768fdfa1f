"""Pieces, what is written, and the real files of other projects."""

import pickle
import shlex
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from fcscore.schema.input_options import InputOptions
from fcscore.schema.sources import open_forecasts
from tests.grids.made import at_valid, crps, pair, write_grib
from tests.grids.test_collocation import at_sites, tilted

ENS, OBS = pair()


@pytest.mark.parametrize("name", ["f.nc", "f.zarr", "f.grib"])
def test_a_piece_goes_to_a_worker_without_its_values(name, cli, save):
    ens, _ = pair(members=30, lat=np.arange(-40.0, 40, 8), lon=np.arange(0.0, 360, 12), runs=1)
    write_grib(name, ens) if name == "f.grib" else save(name, ens)
    (piece,) = open_forecasts(name, InputOptions())[0].table.pieces(["lat"], ["members"])
    packed = pickle.dumps(piece)
    assert len(packed) < ens.nbytes / 10
    (batch,) = pickle.loads(packed).read()
    assert batch.numbers["members"].flags.f_contiguous
    assert_allclose(batch.numbers["members"], ens.transpose(..., "member").data.reshape(-1, 30))


@pytest.mark.parametrize("form", [lambda data: data, at_sites, tilted])
def test_results_and_cases_as_netcdf(form, cli, save):
    ens, obs = form(ENS), form(OBS)
    files, want = (save("f.nc", ens), save("o.nc", obs)), crps(ens, at_valid(obs, ens))
    assert cli("crps", *files, "--by", "lat,lon", "-o", "map.nc", "--cases", "cases.nc").err == ""
    cases, means = xr.load_dataset("cases.nc", decode_timedelta=True), xr.load_dataset("map.nc")
    assert (cases.time == cases.issue_time + cases.lead).all()
    for table in (want.to_dataframe("want").reset_index().sample(5, random_state=0),):
        flat = cases.crps.to_dataframe().reset_index().round({"lat": 6, "lon": 6})
        table = table.rename(columns={"init": "issue_time"}).round({"lat": 6, "lon": 6})
        met = table.merge(flat, on=["issue_time", "lead", "lat", "lon"])
        assert_allclose(met.crps, table.want)
    assert_allclose(
        np.sort(means.crps.data[means.n.data > 0]), np.sort(want.mean(["init", "lead"]), None)
    )


def test_any_result_can_be_netcdf(cli, save):
    save("a.nc", ENS), save("b.nc", ENS + 1), save("o.nc", OBS)
    for command in (
        ("compare", "a.nc", "b.nc", "--obs", "o.nc", "--by", "lead"),
        ("check", "a.nc", "o.nc"),
    ):
        want = cli(*command, "-o", "r.nc", "--format", "csv").frame
        with netCDF4.Dataset("r.nc") as file:
            name = "diff" if "diff" in want else "topic"
            assert list(file[name][:].ravel()) == pytest.approx(list(want[name]))


@pytest.mark.slow
def test_maps(cli, save, write, refusal):
    save("a.nc", ENS), save("b.nc", ENS + 1), save("o.nc", OBS)
    write("o.csv", at_sites(OBS).to_dataframe().reset_index())
    assert cli("crps", "a.nc", "o.nc", "--by", "lat,lon,lead", "--plot", "a.svg").status == 0
    assert "a, lead 24" in Path("a.svg").read_text() or "lead 24" in Path("a.svg").read_text()
    assert (
        cli(
            "compare", "a.nc", "b.nc", "--obs", "o.csv", "--by", "station", "--plot", "b.svg"
        ).status
        == 0
    )
    assert "°E" in Path("b.svg").read_text()
    assert "--by lat,lon" in refusal("option-conflict", "crps", "a.nc", "o.nc", "--plot", "c.svg")


@pytest.mark.slow
def test_real_cases(shared_data, cli, monkeypatch):
    paths = sorted((shared_data / "grids").rglob("*case.toml"))
    assert paths
    for path in paths:
        case = tomllib.loads(path.read_text())
        monkeypatch.chdir(path.parent)
        command = case["command"]
        if path.name != "unweighted.case.toml":  # the others' `want` is of the unrounded originals
            command = command.replace("derived/obs.nc", "obs")
        ran = cli(*shlex.split(command), "--doubts=refuse")
        for column, want in case["want"].items():
            assert_allclose(np.sort(ran.frame[column]), np.sort(want), 1e-6, err_msg=str(path))
    monkeypatch.chdir(shared_data / "grids" / "sst-grid")
    ran = cli("crps", "forecast", "obs", "--lead", "time", "--lead-unit", "months", "--by", "lead")
    want = tomllib.loads(Path("netcdf.case.toml").read_text())["want"]["crps"]
    assert_allclose(ran.frame.crps[:12], want, 1e-12)
