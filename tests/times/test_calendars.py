from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fcscore.times import calendars
from fcscore.times.dates import TimeFormat

LENGTHS = {
    "360_day": [30] * 12,
    "noleap": [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31],
    "all_leap": [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31],
}


def days(calendar, *years):
    return [
        f"{year:04}-{month:02}-{day + 1:02}"
        for year in years
        for month, length in enumerate(LENGTHS[calendar], 1)
        for day in range(length)
    ]


def parse(texts):
    return TimeFormat().parse(pa.array(texts))


@pytest.mark.parametrize("calendar", LENGTHS)
@pytest.mark.parametrize("year", [1, 1899, 2003, 9997])
def test_arithmetic_is_counting_along_the_list_of_times(calendar, year):
    texts = [f"{d}T{h}:00" for d in days(calendar, year, year + 1) for h in ("11:59", "23:59")]
    times = parse(texts)
    assert (np.diff(times.view(np.int64).astype(float)) > 0).all()
    assert calendars.format_iso(times) == texts
    start, end = np.random.default_rng(year).integers(len(texts), size=(2, 5000))
    span = (end - start) * np.timedelta64(timedelta(hours=12))
    assert (calendars.add_span(times[start], span, calendar) == times[end]).all()


def test_months_keep_the_day_and_what_has_no_answer_is_missing():
    start = parse(["2001-01-30", "2001-02-29", "2001-02-30", "2001-01-31", "2001-01-01", ""])
    months = calendars.add_months(start, np.array([1, 12, -3, 1, np.nan, 1]), "360_day")
    assert calendars.format_iso(months) == ["2001-02-30", "2002-02-29", "2000-11-30", *[None] * 3]


@pytest.fixture
def series(write):
    """Observations that count the times, and forecasts that are one too high."""

    def make(times):
        write("obs.csv", pd.DataFrame({"time": times, "obs": range(len(times))}))
        forecasts = pd.DataFrame({"time": times, "forecast": range(1, len(times) + 1)})
        return write("f.csv", forecasts[::-1]), "obs.csv", "--score", "ae"

    return make


@pytest.fixture
def led(write):
    """Forecasts from each time for the next three, right if the lead is added rightly."""

    def make(times, step=1):
        write("obs.csv", pd.DataFrame({"time": times, "obs": range(len(times))}))
        rows = [(t, k * step, i + k) for i, t in enumerate(times[:-3]) for k in (1, 2, 3)]
        forecasts = pd.DataFrame(rows, columns=["issue_time", "lead", "forecast"])
        return write("f.csv", forecasts), "obs.csv", "--score", "ae"

    return make


@pytest.mark.parametrize(
    "times",
    [
        ["2001-02-28", "2001-02-29", "2001-02-30", "2001-03-01"],
        ["2000-02-29", "2000-02-30", "2000-03-01"],
        ["28.02.2001", "29.02.2001", "01.03.2001"],
        [20010130, 20010230, 20010330],
        days("all_leap", 2001, 2002),
        days("noleap", 2003, 2004),
    ],
    ids=lambda times: f"{times[1]}+{len(times)}",
)
def test_equal_labels_match_in_the_order_of_time(cli, series, times):
    ran = cli("score", *series(times), "--by", "time")
    assert [(row["time"], row["ae"]) for row in ran.rows] == [(str(t), "1.0") for t in times]
    assert ran.err == ""


def test_groups_and_conditions_go_by_the_date_as_written(cli, series):
    files = series([f"{day} {hour}:00" for day in days("360_day", 2001) for hour in ("00", "18")])

    def counts(*options):
        ran = cli("score", *files, *options)
        assert ran.err == ""
        return [int(row["n"]) for row in ran.rows]

    assert counts("--by", "month") == [60] * 12
    assert counts("--by", "season") == [180] * 4
    assert counts("--by", "year,hour") == [360] * 2
    assert counts("--where", "time<2001-02-30") == [118]
    assert counts("--where", "time>=2001-02-29T12:00", "--where", "time<2001-03-01") == [3]
    assert "2001-02-29" in cli("score", *files, "--where", "time=2001-02-29").err
    assert "--timezone" in cli("score", *files, "--timezone", "Europe/Berlin").err


@pytest.mark.parametrize(("period", "clock"), [("day", "12:00"), ("hour", "00:30")])
def test_times_match_within_a_model_only_day(cli, write, period, clock):
    dates = days("360_day", 2001)[55:65]
    write("f.csv", pd.DataFrame({"time": [f"{d} {clock}" for d in dates], "forecast": range(10)}))
    write("obs.csv", pd.DataFrame({"time": dates, "obs": range(10)}))
    ran = cli("score", "f.csv", "obs.csv", "--score", "ae", "--match", period)
    assert (ran.value("n"), ran.value("ae")) == (10, 0)


def test_a_model_only_day_may_come_late(cli, series):
    hours = [f"{day}T{hour:02}:00" for day in days("360_day", 2001)[:70] for hour in range(24)]
    assert cli("score", *series(hours)).value("n") == 70 * 24


@pytest.mark.parametrize("calendar", ["360_day", "all_leap"])
@pytest.mark.parametrize(("step", "unit"), [(1, []), (24, []), (1, ["--lead-unit", "days"])])
def test_a_lead_is_added_in_the_calendar(cli, led, calendar, step, unit):
    times = days(calendar, 2001)
    ran = cli("score", *led(times, step), *unit)
    assert (ran.value("n"), ran.value("ae"), ran.err) == (3 * (len(times) - 3), 0, "")
    ran = cli("score", *led(times, step), *unit, "--where", "time=2001-02-29", "--by", "time")
    assert (ran.rows[0]["time"], ran.value("n"), ran.err) == ("2001-02-29", 3, "")


@pytest.mark.parametrize(
    ("calendar", "times"),
    [("noleap", days("noleap", 2004)[50:70]), ("360_day", days("360_day", 2001)[80:100])],
)
def test_a_calendar_that_only_lacks_days_has_to_be_stated(cli, led, calendar, times):
    assert f"--calendar {calendar}" in cli("score", *led(times)).err
    assert "--calendar" not in cli("score", *led(times), "--calendar", "standard").err
    ran = cli("score", *led(times), "--calendar", calendar)
    assert (ran.value("n"), ran.value("ae"), ran.err) == (51, 0, "")


@pytest.mark.parametrize(
    ("start", "count", "slip"),
    [
        ("2024-01-01", 100, "2024-02-30"),
        ("2024-02-10", 30, "2024-02-30"),
        ("2023-02-10", 30, "2023-02-29"),
        ("2024-02-20", 5, "2024-02-30"),
    ],
)
def test_a_slip_in_ordinary_dates_is_reported(cli, series, start, count, slip):
    times = list(pd.date_range(start, periods=count).strftime("%Y-%m-%d"))
    ran = cli("score", *series(times), "--where", f"time<{slip}")
    assert (ran.status, ran.codes, slip in ran.err) == (2, ["invalid-option"], True)
    times[2] = slip
    ran = cli("score", *series(times))
    assert (ran.status, ran.codes) == (3, ["bad-time"])
    assert "obs.csv, line 4" in ran.err and slip in ran.err
    assert "--calendar" in ran.err


def test_a_date_in_parts_does_not_run_on_into_march(cli, write):
    def score(times):
        write("obs.csv", pd.DataFrame({"time": times[:-1], "obs": range(len(times) - 1)}))
        parts = pd.DataFrame(
            [map(int, t.split("-")) for t in times], columns=["year", "month", "day"]
        )
        write("f.csv", parts.assign(forecast=range(len(times))))
        return cli("score", "f.csv", "obs.csv", "--score", "ae", "--valid-time", "year,month,day")

    ran = score(days("360_day", 2001)[50:71])
    assert (ran.value("n"), ran.value("ae")) == (20, 0)
    ran = score(["2024-01-31", "2024-02-01", "2024-02-30"])
    assert ran.codes == ["bad-time"] and "2024-02-30" in ran.err
