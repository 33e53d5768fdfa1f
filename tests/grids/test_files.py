"""Encodings, damage, what is written, and the real files of other projects."""

import json
import os
import pickle
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from fcscore.io.grids.dataset import GridVariable
from fcscore.io.grids.opening import open_datasets
from fcscore.schema.input_options import InputOptions
from fcscore.schema.sources import open_forecasts
from tests.grids.made import at_valid, by_lead, crps, pair, write_grib
from tests.grids.test_collocation import at_sites, tilted

ENS, OBS = pair()
NAN = np.nan


@pytest.mark.parametrize(
    ("raw", "attributes", "want"),
    [
        (np.float32([1, 9.96921e36, 1e20]), {}, [1, NAN, NAN]),
        (np.float32([1, -99.9]), {"missing_value": -99.9}, [1, NAN]),
        (np.float64([1, np.float32(-99.9)]), {"_FillValue": -99.9}, [1, NAN]),
        (np.float32([1, -1, -2]), {"missing_value": np.array([-1, -2])}, [1, NAN, NAN]),
        (np.float32([1, 600.8125]), {"_FillValue": 600.82, "least_significant_digit": 1}, [1, NAN]),
        (np.int16([10, -32767]), {"scale_factor": 0.5, "add_offset": 1.0}, [6, NAN]),
        (np.int8([-2, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [254, NAN]),
        (np.int16([1, 50]), {"scale_factor": 10.0, "valid_range": np.int16([0, 20])}, [10, NAN]),
        (np.int16([1, 5]), {"scale_factor": 10.0, "valid_range": np.float32([0, 20])}, [10, NAN]),
        (np.array([-1, 2], ">f4"), {"valid_min": 0}, [NAN, 2]),
        (np.float32([0, np.inf]), {}, [0, np.inf]),
    ],
)
def test_missing_and_packed_values(raw, attributes, want):
    assert_allclose(GridVariable.from_values("x", "f", ("i",), raw, **attributes).decode(raw), want)


@pytest.mark.parametrize("scale", [0.1, np.float32(0.1)])
def test_packed_tenths_are_the_numbers_that_a_user_types(scale):
    raw = np.int16([3, 7, 12])
    assert GridVariable.from_values(
        "x", "f", ("i",), raw, scale_factor=scale
    ).read_all().tolist() == [
        0.3,
        0.7,
        1.2,
    ]


def test_a_code_that_nothing_declares_is_in_doubt(cli, save):
    obs = OBS.where(OBS.lon > 0)
    files = save("f.nc", ENS), save("o.nc", obs.fillna(-999))
    assert "--na=-999" in cli("crps", *files).err
    assert_allclose(cli("crps", *files, "--na=-999", "--by", "lead").frame.crps, by_lead(ENS, obs))


@pytest.mark.parametrize(
    "format", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "grib1", "grib2"]
)
def test_a_truncated_file_is_refused(format, save, scores, refusal):
    if format.startswith("grib"):
        write_grib("f", ENS, edition=int(format[-1]))
    else:
        save("f", ENS, format=format, engine="netcdf4", unlimited_dims=["init"] * ("64" in format))
    assert_allclose(scores("crps", "f", save("o.nc", OBS), "--by", "lead"), by_lead(ENS, OBS), 1e-5)
    assert sorted(os.listdir()) == ["f", "o.nc"]
    whole = Path("f").read_bytes()
    for size in (len(whole) - 5, len(whole) // 2 + 11, 30):
        Path("f").write_bytes(whole[:size])
        assert "truncated" in refusal("crps", "f", "o.nc")


def test_a_zarr_store_that_is_not_whole(cli, save, refusal):
    encoding = {"t2m": {"chunks": (1, 2, 4, 4, 6), "_FillValue": None}}
    files = save("f.zarr", ENS, zarr_format=2, encoding=encoding), save("o.nc", OBS)
    Path("f.zarr/t2m/0.0.0.0.0").unlink()
    assert "1 of the 3 chunks" in cli("crps", *files).err
    Path("f.zarr/t2m/1.0.0.0.0").write_bytes(b"cut")
    assert "truncated Zarr" in refusal("crps", *files)


@pytest.mark.parametrize(("library", "extra"), [("zarr", "zarr"), ("eccodes", "grib")])
def test_a_missing_extra_gives_its_install_line(library, extra, save, refusal, monkeypatch):
    name = save("f.zarr", ENS) if extra == "zarr" else write_grib("f.grib", ENS)
    monkeypatch.setitem(sys.modules, library, None)
    assert f'pip install ".[{extra}]"' in refusal("crps", name, save("o.nc", OBS))


def test_the_command_reads_all_three_without_pandas(program, save, tmp_path):
    ens, obs = pair(runs=2)
    save("e/0.nc", ens[:1]), save("e/1.zarr", ens[1:]), write_grib(tmp_path / "o.grib", obs)
    done = subprocess.run(
        [*program, "crps", "e", "o.grib"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr == ""
    assert_allclose(float(done.stdout.split(",")[-1]), by_lead(ens, obs).mean())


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


@pytest.mark.parametrize("form", [lambda own: own, at_sites, tilted])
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
    assert "--by lat,lon" in refusal("crps", "a.nc", "o.nc", "--plot", "c.svg")


def test_real_cases(shared_data, cli, monkeypatch):
    paths = sorted((shared_data / "grids").rglob("*case.toml"))
    assert paths
    for path in paths:
        case = tomllib.loads(path.read_text())
        monkeypatch.chdir(path.parent)
        # The derived observations were rounded to a sixteenth when written, after `want` was made.
        ran = cli(*shlex.split(case["command"].replace("derived/obs.nc", "obs")), "--doubts=refuse")
        for column, want in case["want"].items():
            assert_allclose(np.sort(ran.frame[column]), np.sort(want), 1e-6, err_msg=str(path))
    monkeypatch.chdir(shared_data / "grids" / "sst-grid")
    ran = cli("crps", "forecast", "obs", "--lead", "time", "--lead-unit", "months", "--by", "lead")
    want = tomllib.loads(Path("netcdf.case.toml").read_text())["want"]["crps"]
    assert_allclose(ran.frame.crps[:12], want, 1e-12)


def test_real_encodings(shared_data, refusal):
    folder = shared_data / "grids" / "reader-traps"
    for name, want in json.loads((folder / "expected.json").read_text())["files"].items():
        datasets = open_datasets([str(folder / name)], name)
        variable = max(datasets[0].variables.values(), key=lambda own: len(own.dims))
        if first := want.get("first_message"):
            values = variable.decode(variable.store.read((slice(1), ...)[:1]))
            assert sum(own.variables["lead"].shape[0] for own in datasets) == want["messages"]
            assert (values.size, np.isnan(values).sum()) == (first["points"], first["missing"])
            got = [np.nanmean(values), np.nanmin(values), np.nanmax(values)]
            assert_allclose(got, [first["mean"], first["min"], first["max"]])
            if name == "alternate-scanning.grib":
                assert np.abs(np.diff(values[0], axis=0)).mean() == pytest.approx(0.58, abs=0.01)
        else:
            assert_allclose(variable.read_all().mean(dtype=float), want["mean_netCDF4"], 1e-6)
    assert "monthly means" in refusal("crps", *[folder / "forecast_monthly_ukmo.grib"] * 2)
