"""Globs as the shell hands them over. Each forecast of a misses by 1, and each of b by 2."""

import glob
import re
import shlex

import pytest
import xarray as xr


@pytest.fixture
def shell(cli, write):
    def table(path, column, offset, days, stations="AB"):
        rows = [f"2024-01-0{d},{s},{d + ord(s) / 8 + offset}" for d in days for s in stations]
        write(path, "\n".join([f"time,station,{column}", *rows]))

    week = range(1, 8)
    table("obs.csv", "value", 0, week)
    for day in (1, 2, 3):
        table(f"obs/2024-01-0{day}.csv", "value", 0, [day])
        table(f"a/2024-01-0{day}.csv", "value", 1, [day])
        table(f"b/2024-01-0{day}.csv", "value", 2, [day])
    for day in (1, 2):
        table(f"runs/2024-01-0{day}.csv", "value", 1, range(day, day + 4))
        table(f"versions/2024-01-0{day}.csv", "value", day, week)
    for offset, name in enumerate(["gfs", "ifs"], 1):
        table(f"two/{name}.csv", "forecast", offset, week)
    for station in "AB":
        table(f"sites/{station}.csv", "value", 1, week, station)
    table("pair/mine.csv", "value", 1, week)
    table("pair/theirs.csv", "value", 0, week)
    table("contest/entry.csv", "prediction", 1, week)
    table("contest/solution.csv", "prediction", 0, week)

    def run(line):
        words = [word for typed in line.split() for word in sorted(glob.glob(typed)) or [typed]]
        ran = cli(*(word.strip("'") for word in words))
        ran.err = re.sub(r"[\s│]+", " ", re.sub(r"\x1b\[[0-9;]*m", "", ran.err))
        return ran

    return run


@pytest.mark.parametrize(
    ("line", "status", "pattern"),
    [
        ("crps a/*.csv obs.csv", 2, "a/*.csv"),
        ("check a obs/*.csv", 2, "obs/*.csv"),
        ("calibrate a/*.csv obs/*.csv", 2, "obs/*.csv"),
        ("events a/*.csv --above 1 obs.csv", 2, "a/*.csv"),
        ("fit obs/*.csv --family norm", 2, "obs/*.csv"),
        ("predict obs.csv a/*.csv", 2, "a/*.csv"),
        ("crps runs/*.csv", 0, "runs/*.csv"),
        ("crps two/*.csv", 0, "two/*.csv"),
        ("crps two/*.csv --doubts refuse", 3, "two/*.csv"),
        ("compare a b --obs obs/*.csv", 0, "obs/*.csv"),
        ("compare a/*.csv b/*.csv --obs obs.csv", 0, "b/*.csv"),
        ("rank runs/*.csv --obs obs.csv", 0, "runs/*.csv"),
        ("rank sites/*.csv --obs obs.csv", 0, "sites/*.csv"),
        ("murphy a/*.csv --obs obs.csv", 3, "a/*.csv"),
    ],
)
def test_the_glob_to_quote_is_named_once(shell, line, status, pattern):
    ran = shell(line)
    assert (ran.status, ran.err.count(shlex.quote(pattern))) == (status, 1), ran.err


def test_the_advice_leads_to_the_right_number(shell):
    ran = shell("compare 'a/*.csv' 'b/*.csv' --obs 'obs/*.csv' --variance iid")
    assert (ran.value("n"), ran.value("diff")) == (6, -1) and "glob" not in ran.err


@pytest.mark.parametrize(
    "line",
    [
        "crps pair/*.csv",
        "crps contest/*.csv",
        "crps two/*.csv --obs-col forecast",
        "compare two/*.csv --obs obs.csv",
        "compare versions/*.csv --obs obs.csv",
        "compare x=runs/2024-01-01.csv y=runs/2024-01-02.csv --obs obs.csv",
        "crps pair/*.csv --by nothing",
    ],
)
def test_what_may_well_be_meant_draws_no_hint(shell, line):
    ran = shell(line)
    assert ran.status == 2 * ("nothing" in line) and "glob" not in ran.err


def test_the_next_run_of_a_grid_is_doubted_as_the_observations(shell, samples):
    with xr.open_dataset(samples / "ens.nc") as whole:
        for day in (0, 1):
            run = whole.isel(time=[day], number=0, drop=True).drop_encoding()
            run.to_netcdf(f"2025010{day + 1}.nc")
    ran = shell("crps *.nc")
    assert "[unquoted-glob]" in ran.err and "'*.nc'" in ran.err
