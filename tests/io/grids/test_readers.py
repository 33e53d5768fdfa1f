"""Encodings and damage in NetCDF, Zarr and GRIB."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcscore.io.grids.dataset import GridVariable
from fcscore.io.grids.opening import open_datasets
from tests.expect import raises
from tests.grids.made import by_lead, pair, write_grib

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
    variable = GridVariable.from_values("x", "f", ("i",), raw, scale_factor=scale)
    assert variable.read_all().tolist() == [0.3, 0.7, 1.2]


def test_a_code_that_nothing_declares_is_in_doubt(cli, save, warned):
    obs = OBS.where(OBS.lon > 0)
    files = save("f.nc", ENS), save("o.nc", obs.fillna(-999))
    assert "--na=-999" in warned("missing-value-code", "crps", *files)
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
        assert "f: " in refusal("unreadable-file", "crps", "f", "o.nc")


def test_a_zarr_store_that_is_not_whole(save, refusal, warned):
    encoding = {"t2m": {"chunks": (1, 2, 4, 4, 6), "_FillValue": None}}
    files = save("f.zarr", ENS, zarr_format=2, encoding=encoding), save("o.nc", OBS)
    Path("f.zarr/t2m/0.0.0.0.0").unlink()
    assert "1 of the 3 chunks" in warned("absent-chunks", "crps", *files)
    Path("f.zarr/t2m/1.0.0.0.0").write_bytes(b"cut")
    assert "f.zarr: " in refusal("unreadable-file", "crps", *files)


@pytest.mark.parametrize(("library", "extra"), [("zarr", "zarr"), ("eccodes", "grib")])
def test_a_missing_extra_gives_its_install_line(library, extra, save, refusal, monkeypatch):
    name = save("f.zarr", ENS) if extra == "zarr" else write_grib("f.grib", ENS)
    monkeypatch.setitem(sys.modules, library, None)
    assert f'pip install ".[{extra}]"' in refusal(
        "missing-dependency", "crps", name, save("o.nc", OBS)
    )


@pytest.mark.slow
def test_the_command_reads_all_three_without_pandas(program, save, tmp_path):
    ens, obs = pair(runs=2)
    save("e/0.nc", ens[:1]), save("e/1.zarr", ens[1:]), write_grib(tmp_path / "o.grib", obs)
    done = subprocess.run(
        [*program, "crps", "e", "o.grib"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr == ""
    assert_allclose(float(done.stdout.split(",")[-1]), by_lead(ens, obs).mean())


def test_real_encodings(shared_data, refusal):
    folder = shared_data / "grids" / "reader-traps"
    for name, want in json.loads((folder / "expected.json").read_text())["files"].items():
        datasets = open_datasets([str(folder / name)], name)
        variable = max(datasets[0].variables.values(), key=lambda variable: len(variable.dims))
        if first := want.get("first_message"):
            values = variable.decode(variable.store.read((slice(1), ...)[:1]))
            assert (
                sum(dataset.variables["lead"].shape[0] for dataset in datasets) == want["messages"]
            )
            assert (values.size, np.isnan(values).sum()) == (first["points"], first["missing"])
            got = [np.nanmean(values), np.nanmin(values), np.nanmax(values)]
            assert_allclose(got, [first["mean"], first["min"], first["max"]])
            if name == "alternate-scanning.grib":
                assert np.abs(np.diff(values[0], axis=0)).mean() == pytest.approx(0.58, abs=0.01)
        else:
            assert_allclose(variable.read_all().mean(dtype=float), want["mean_netCDF4"], 1e-6)
    assert "monthly means" in refusal(
        "bad-grid", "crps", *[folder / "forecast_monthly_ukmo.grib"] * 2
    )


def test_damage_is_located_at_the_path_that_was_given(save, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(save("e/f.nc", ENS)).write_bytes(Path("e/f.nc").read_bytes()[:300])
    with raises("unreadable-file") as caught:
        open_datasets(["e/f.nc"], "f")
    assert [location.file for location in caught.value.locations] == ["e/f.nc"]
