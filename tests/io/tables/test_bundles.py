"""Small files that are read as one table give what they give one by one."""

import gzip
import os
import re

import numpy as np
import pandas as pd
import pytest

from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.opening import SourceOpener

DAYS = [f"2024-01-{day:02}" for day in range(1, 21)]
HEADER = "station,date,forecast,obs\n"


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr("fcscore.io.tables.bundles.table.FILES_IN_A_PIECE", 12)


@pytest.fixture
def daily(tmp_path):
    """A file for each day, whose forecast is off by 1.5. Some days have other rows."""

    def save(**others):
        (tmp_path / "f").mkdir()
        for number, day in enumerate(DAYS):
            rows = others.get(f"d{number}", "A,{},2.5,1\n").replace("{}", day)
            (tmp_path / "f" / f"{day}.csv").write_bytes((HEADER + rows).encode("cp1252"))
        return "f"

    return save


def runs(folder):
    """The count of files in each table."""
    opener = SourceOpener(bundle=True)
    tables = opener.open_tables(str(folder), ReadOptions(), lambda table: lambda path: True)
    return [len(table.paths) for table in tables]


def packed(table, path):
    path.write_bytes(gzip.compress(table.to_csv(index=False).encode()))


WRITERS = {
    "{}.csv": lambda table, path: table.to_csv(path, index=False),
    "{}.txt": lambda table, path: table.to_csv(path, sep=";", decimal=",", lineterminator="\r\n"),
    "{}.dat": lambda table, path: path.write_text(table.to_csv(sep="\t", index=False).strip()),
    "{}.csv.gz": packed,
    "{}.parquet": lambda table, path: table.astype({"station": "category"}).to_parquet(path),
    "date={}/part.csv": lambda table, path: table.drop(columns="date").to_csv(path, index=False),
    "date={}/part.parquet": lambda table, path: table.drop(columns="date").to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_daily_files_of_forecasts_and_observations_are_one_table_each(cli, tmp_path, name):
    rng = np.random.default_rng(3)
    table = pd.MultiIndex.from_product([DAYS, ["Zürich", "B", "C"]], names=["date", "station"])
    table = table.to_frame(index=False).sample(frac=0.7, random_state=1).sort_index()
    table[["forecast", "obs"]] = rng.normal(size=(len(table), 2)).round(2)
    for folder, other in (("f", "obs"), ("o", "forecast")):
        for day, rows_of_day in table.groupby("date"):
            path = tmp_path / folder / name.format(day)
            path.parent.mkdir(parents=True, exist_ok=True)
            WRITERS[name](rows_of_day.drop(columns=other), path)
        assert runs(tmp_path / folder) == [table["date"].nunique()]
    ran = cli("crps", "f", "o/*", "--by", "date", "-v")
    errors = (table["forecast"] - table["obs"]).abs().groupby(table["date"]).mean()
    assert ran.frame["crps"].tolist() == pytest.approx(errors.tolist())
    assert "warning" not in ran.err and "apart=True" not in ran.err


def test_a_file_of_another_form_ends_the_run_and_one_with_a_blank_does_not(cli, daily, tmp_path):
    daily(d3="A,{},,1\n", d7="A,{}T00:00,2.5,1\n", d12="", d16="Zürich,{},2.5,1\n")
    assert runs(tmp_path / "f") == [7, 1, 4, 1, 3, 1, 3]


def test_totals_comments_and_blank_lines_are_left_out_of_any_file(cli, daily):
    row = "A,{},2.5,1\n"
    ran = cli("crps", daily(d2=row + "Total,,50,1\n", d9=row + "# checked\n", d14=row + "\n\n"))
    assert (ran.value("n"), ran.value("crps")) == (20, 1.5)
    assert ran.codes == ["total-row-skipped"] and "2024-01-03.csv" in ran.err


def test_a_warning_names_the_file_that_it_is_about(cli, daily):
    ran = cli("crps", daily(d14="A,{},-999,1\n"))
    assert "missing-value-code" in ran.codes
    assert re.findall(r"f/(\S+): .*missing-value-code", ran.err) == ["2024-01-15.csv"]


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ("A,{},2.5,1\n\nB,{},2.x,1\n", "2024-01-15.csv, line 4, column forecast: '2.x'"),
        ("A,{},2.5,1\nB,{},2\n", "2024-01-15.csv, line 3"),
        ("A,{},2.5,1\nA,2024-01-02,2,1\n", "02.csv, line 2 and f/2024-01-15.csv, line 3"),
        ("A,{},2.5,1\n\nB,{},2.5,inf\n", "2024-01-15.csv, line 4"),
    ],
)
def test_an_error_names_the_file_and_the_line(cli, daily, rows, place):
    ran = cli("crps", daily(d14=rows))
    assert ran.status == 3 and place in ran.err


def test_an_invalid_row_of_parquet_is_placed_in_its_own_file(cli, write):
    for number, day in enumerate(DAYS[:5]):
        rows = {"date": day, "site": ["a", "b"], "location": 0.0, "scale": [1.0, 2.5 - number]}
        write(f"f/{day}.parquet", pd.DataFrame(rows | {"obs": 0.0}))
    ran = cli("crps", "f", "--family", "norm")
    assert ran.status == 3 and "2024-01-04.parquet, row 2: scale is -0.5" in ran.err


def test_a_station_may_be_spelled_01_in_one_file_and_1_in_another(cli, write):
    for day, station in zip(DAYS, ["01", "1", "01"], strict=False):
        write(f"f/{day}.csv", f"{HEADER}{station},{day},2.5,1")
    assert cli("crps", "f", "--by", "station").value("n") == 3


def test_an_option_settles_the_marks_of_the_files_that_leave_them_open(cli, write):
    write("f/1.csv", "date;forecast;obs\n2024-01-01;1.5;1")
    write("f/2.csv", "date;forecast;obs\n2024-01-02;1.234;1")
    assert cli("crps", "f", "--thousands", ".", "--by", "date").frame["crps"].tolist() == [
        0.5,
        1233,
    ]


def test_files_whose_names_tell_their_model_stay_apart(cli, write):
    header = "reference_date,target,horizon,location,output_type,output_type_id,value,obs"
    for model, value in (("a", 2), ("b", 4)):
        write(f"f/2024-01-06-{model}.csv", f"{header}\n2024-01-06,flu,1,US,median,NA,{value},1")
    assert cli("crps", "f").frame.set_index("model")["crps"].to_dict() == {"a": 1, "b": 3}


def test_check_counts_every_file_and_no_output_may_replace_one(cli, daily):
    assert {"name": "files read alike", "value": "20"}.items() <= next(
        row for row in cli("check", daily(), "--format", "csv").rows if "alike" in row["name"]
    ).items()
    assert cli("crps", "f", "--cases", "f/2024-01-09.csv").status == 2


@pytest.mark.parametrize("folder", ["f", "o"])
def test_the_newest_file_wins_wherever_it_stands_among_the_others(cli, write, tmp_path, folder):
    for day in DAYS:
        write(f"f/{day}.csv", f"date,forecast\n{day},2.5")
        write(f"o/{day}.csv", f"date,obs\n{day},1")
    header = {"f": "date,forecast", "o": "date,obs"}[folder]
    late = tmp_path / write(f"{folder}/2024-01-03b.csv", f"{header}\n2024-01-09,7")
    os.utime(late, (late.stat().st_mtime + 60,) * 2)
    ran = cli("crps", "f", "o", "--duplicates", "newest", "--where", "date=2024-01-09")
    assert (ran.value("crps"), ran.err) == ({"f": 6, "o": 4.5}[folder], "")


def test_a_word_among_the_observations_stops_only_the_case_that_needs_it(cli, write):
    for day, value in zip(DAYS, ["1.5", "-999", "2.5", "broken", "3.5", "4.5"], strict=False):
        write(f"o/{day}.parquet", pd.DataFrame({"date": [day], "obs": [value]}))
    write("f.csv", "date,forecast\n2024-01-01,1\n2024-01-03,1\n2024-01-04,1")
    assert cli("crps", "f.csv", "o", "--where", "date<2024-01-04").value("crps") == 1
    assert "2024-01-04.parquet, row 1, column obs: 'broken'" in cli("crps", "f.csv", "o").err


def test_a_row_of_units_in_one_file_is_no_case(cli, daily):
    ran = cli("crps", daily(d5=",,-,-\nA,{},2.5,1\n"))
    assert (ran.value("n"), ran.err) == (20, "")
