import gzip
import random
import shutil
import subprocess
import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest

from fcscore.diagnostics import DataError, WarningPolicy
from fcscore.io.sources import find_files
from tests.expect import raises, warns

DATA = Path(__file__).parent.parent / "data"
DAYS = [date(2024, 1, 30), date(2024, 1, 31)]
OBS = [["date", "obs"], [DAYS[1], 5], [DAYS[0], 1]]
NOTES = [["Column", "Meaning"], ["obs", "what fell"]]


def forecasts(error):
    return [["date", "forecast"], [DAYS[0], 1 + error], [DAYS[1], 5 - error]]


def test_the_only_visible_sheet_with_data_is_read(read, book):
    path = book(About=NOTES, Old=forecasts(1), Empty=[], Rain=OBS, hidden=["Old"])
    result = read(path)
    assert (result.columns["obs"], result.table.description["sheet"]) == ([5, 1], "Rain")
    assert read(path, sheet="old").columns["forecast"] == [2, 4]
    with raises("ambiguous-sheet", DataError, match='try: sheet="Old"'):
        read(book(About=NOTES, Old=OBS, hidden=["Old"]))


def test_several_sheets_with_data_need_a_choice(cli, book):
    book(raw=forecasts(2), emos=forecasts(0.5), obs=OBS, About=NOTES)

    def score(*arguments):
        return cli("score", *arguments, "--score", "ae")

    ran = score("t.xlsx")
    assert ran.status == 3
    assert ran.codes == ["ambiguous-sheet"]
    assert [line.partition(" --sheet ")[2] for line in ran.tries] == ["raw", "emos", "obs"]
    assert "Did you mean 'emos'" in score("t.xlsx", "--sheet", "emo").err
    assert score("t.xlsx#emos", "t.xlsx#obs").rows == [{"model": "emos", "n": "2", "ae": "0.5"}]
    assert score("t.xlsx", "t.xlsx#obs", "--sheet", "raw").value("ae") == 2
    assert score("new=t.xlsx#emos", "t.xlsx#obs").rows[0]["model"] == "new"


def test_one_sheet_as_forecast_and_observation_is_doubted(cli, book):
    book(raw=[["date", "value"], *OBS[1:]], obs=OBS)
    ran = cli("score", "t.xlsx", "t.xlsx", "--sheet", "raw", "--score", "ae")
    assert "value is both the forecast and the observation" in ran.err


def test_the_option_gives_way_to_a_workbook_with_one_table(cli, book):
    book(raw=forecasts(2), emos=forecasts(0.5))
    book(OBS, "obs.xlsx")
    ran = cli("score", "t.xlsx", "obs.xlsx", "--sheet", "emos", "--score", "ae")
    assert ran.value("ae") == 0.5
    assert ran.codes == ["other-sheet-read"] and "#Data'" in ran.err
    assert cli("score", "t.xlsx#emos", "obs.xlsx#emos", "--score", "ae").codes == ["missing-sheet"]


def test_a_workbook_is_known_by_its_content(read, book):
    content = book(OBS).read_bytes()
    for stored in (content, gzip.compress(content)):
        assert read(stored).columns == {"date": DAYS[::-1], "obs": [5, 1]}


@pytest.mark.slow
def test_the_command_reads_a_workbook_without_pandas(program, book):
    path = book(emos=forecasts(0.5), obs=OBS)
    command = [*program, "score", f"{path}#emos", f"{path}#obs", "--score", "ae"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.stdout, ran.stderr) == ("model,n,ae\nemos,2,0.5\n", "")


@pytest.mark.parametrize("name", ["rain.xls", "rain.ods"])
def test_other_formats(read, name):
    """LibreOffice 7.4 wrote both: a title, merged cells, formulas and a hidden sheet."""
    result = read(DATA / name, ["site", "time", "hour"], ["obs"])
    assert result.columns == {
        "site": ["Graz", "Graz", "Linz"],
        "time": [datetime(2024, 1, 30), datetime(2024, 1, 30, 12), datetime(2024, 1, 31)],
        "hour": [timedelta(hours=hours) for hours in (0, 12, 24)],
        "obs": [0.5, 3.0, None],
    }
    with raises("formula-error", DataError, match="sheet 'Rain', row 5, column ratio: .*#DIV/0!"):
        read(DATA / name)


def test_a_folder_gives_its_workbooks_only_if_it_has_no_other_data(book, tmp_path, monkeypatch):
    def names(spec):
        return [
            (Path(file.path).name, file.sheet) for file in find_files(spec, policy=WarningPolicy())
        ]

    monkeypatch.chdir(tmp_path)
    for name in ("run1.xlsx", "report.xlsx", "~$run1.xlsx", "README.xlsx"):
        book(OBS, f"d/{name}")
    assert names("d") == [("report.xlsx", None), ("run1.xlsx", None)]
    assert names("d/run*.xlsx#Data") == [("run1.xlsx", "Data")]
    Path("d/run1.csv").touch()
    assert names("d") == names("*") == [("run1.csv", None)]
    Path("d/run1.csv").rename("d/run2.csv")
    with warns("workbook-skipped", match="run1.xlsx"):
        assert names("d") == [("run2.csv", None)]
    assert names("d/run*") == [("run1.xlsx", None), ("run2.csv", None)]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"[Content_Types].xml": "", "word/document.xml": ""}, "no workbook"),
        ({"[Content_Types].xml": "", "xl/workbook.bin": ""}, r"binary workbook \(.xlsb\)"),
        ({"mimetype": "", "META-INF/manifest.xml": "<manifest:encryption-data>"}, "encrypted"),
    ],
)
def test_other_office_files_are_named(read, tmp_path, parts, message):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    with raises("unreadable-file", DataError, match=message):
        read(tmp_path / "t.xlsx")


def test_an_encrypted_workbook_is_named(read):
    with raises("unreadable-file", DataError, match="encrypted"):
        read(b"\xd0\xcf\x11\xe0" + bytes(508) + "EncryptedPackage".encode("utf-16-le"))


@pytest.mark.slow
def test_limits_hold_before_memory_is_taken(read, book, monkeypatch):
    stray = [*OBS, [lambda sheet, *_: sheet.write("XFD1048576", 1)]]
    with raises("limit-exceeded", DataError, match="sheet 'Data': .* 20,000,000 cells"):
        read(book(stray))
    assert read(book(Far=stray, Near=OBS), sheet="Near").columns["obs"] == [5, 1]
    monkeypatch.setattr("fcscore.io.tables.workbooks.archives.MAX_WORKBOOK_BYTES", 2**20)
    for texts in (["x" * 30_000] * 40, [f"{i}" * 15_000 for i in range(10, 50)]):
        with raises("limit-exceeded", DataError, match="1 MB"):
            read(book([["note"], *([text] for text in texts)]))


def test_a_sheet_that_ends_early_is_refused(read, book, edited):
    with raises("unreadable-file", DataError, match="truncated workbook"):
        read(edited(book(OBS), lambda xml: xml[: xml.index(b'<row r="3"')]))


@pytest.mark.parametrize("name", ["t.xlsx", "rain.ods", "rain.xls"])
def test_damage_gives_a_table_or_a_clear_error(read, book, tmp_path, name):
    path = book(OBS) if name == "t.xlsx" else Path(shutil.copy(DATA / name, tmp_path))
    content, whole = path.read_bytes(), read(path, [], ["obs"]).columns
    path.write_bytes(content[: len(content) // 2])
    with raises("unreadable-file", DataError, match="truncated workbook"):
        read(path)
    rng = random.Random(0)
    for trial in range(60):
        damaged = bytearray(content)
        damaged[rng.randrange(8, len(content))] ^= 1 << rng.randrange(8)
        (path := tmp_path / f"{trial}-{name}").write_bytes(damaged)
        try:
            result = read(path, None, [], na=("#DIV/0!",))
        except DataError as error:
            assert error.locations[0].file == str(path)
        else:  # only a zipped workbook has checksums
            assert (
                name == "rain.xls" or result.table.sample_column("obs").to_pylist() == whole["obs"]
            )
