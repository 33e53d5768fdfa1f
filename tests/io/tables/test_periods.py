import subprocess
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from fcscore.io.tables.opening import open_frame
from fcscore.times.dates import infer_time_format, is_time
from fcscore.times.periods import decode_periods

FREQUENCIES = ["M", "2M", "Q", "Q-MAR", "Q-NOV", "Y-JUN", "D", "h", "6h", "15min", "s", "ms"]
FREQUENCIES += [f"W-{day}" for day in ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")]


def instants(values):
    if isinstance(values[0], str):
        values = infer_time_format(pa.array(values)).parse(pa.array(values))
    return [pd.Timestamp(value) for value in values]


@pytest.mark.parametrize("frequency", FREQUENCIES)
def test_a_period_is_its_first_instant(read, contents, tmp_path, frequency):
    starts = ["1969-03-05 07:00", "1970-01-01", "2024-02-29 23:45", "2024-12-31"]
    periods = pd.PeriodIndex([*(pd.Period(start, frequency) for start in starts), None])
    frame = pd.DataFrame({"when": periods, "x": 0.5}, periods)
    frame.to_parquet(tmp_path / "t.parquet")
    frames = (frame, pa.table(frame), frame.astype({"when": "category"}))
    for result in (read(tmp_path / "t.parquet"), *(contents(open_frame(f, "f")) for f in frames)):
        for name in ("when", "index"):
            *values, missing = result.columns[name]
            assert (instants(values), missing) == (list(periods[:-1].start_time), None)
            assert result.table.types[name] == "time"
        assert set(result.codes) == (
            {"fiscal-periods"} if frequency.startswith(("Q-", "Y-")) else set()
        )


def test_years_are_their_numbers_and_business_days_their_dates(read, tmp_path):
    pd.DataFrame({"year": pd.period_range("1969", periods=2, freq="Y")}).to_parquet(tmp_path / "t")
    assert read(tmp_path / "t").columns == {"year": [1969, 1970]}
    days = decode_periods(pa.array([-1, 0, 2, 14349]), "B", "day").cast(pa.string())
    assert days.to_pylist() == ["1969-12-31", "1970-01-01", "1970-01-05", "2025-01-01"]


def test_only_a_span_of_seven_days_is_a_week():
    assert is_time("2024-12-30/2025-01-05")
    assert not is_time("2024-12-30/2025-01-30")


@pytest.mark.slow
def test_periods_are_read_where_pandas_is_not_loaded(program, tmp_path):
    months = pd.period_range("2025-01", periods=2, freq="M")
    pd.DataFrame({"forecast": [1.0, 5.0]}, months.rename("date")).to_parquet(tmp_path / "f.parquet")
    (tmp_path / "obs.csv").write_text("date,obs\n2025-02-01,3\n2025-01-01,2\n")
    command = [*program, "score", "f.parquet", "obs.csv", "--score", "ae"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("model,n,ae\nf,2,1.5\n", "")


def test_sql_intervals_are_durations_unless_they_count_months(read, contents):
    """DuckDB 2.0 wrote the file, as version 2: lead is 6 hours, 1 day 90 seconds and null."""
    result = read(Path(__file__).parent / "data" / "intervals.parquet")
    assert result.columns == {
        "site": ["a", "b", "c"],
        "lead": ["PT6H", "PT86490S", None],
        "horizon": ["P1M", "P12M", "P1MT24H"],
    }
    assert list(result.table.types.values()) == ["text", "duration", "text"]
    spans = pa.table({"lead": [pa.MonthDayNano([0, 1, 3600 * 10**9])]})
    assert contents(open_frame(spans, "f")).columns == {"lead": ["PT25H"]}


@pytest.mark.parametrize("day", ["", "-01-01"])
def test_years_meet_years_or_their_first_days(cli, write, day):
    years = pd.period_range("2024", periods=2, freq="Y")
    write("f.parquet", pd.DataFrame({"date": years, "forecast": [1.0, 5.0]}))
    write("obs.csv", pd.DataFrame({"date": [f"2025{day}", f"2024{day}"], "obs": [3, 2]}))
    assert cli("score", "f.parquet", "obs.csv", "--score", "ae").value("ae") == 1.5
