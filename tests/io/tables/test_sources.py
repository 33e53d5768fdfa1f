import io
import os
import threading

import pytest

from fcscore.diagnostics import DataError, Location
from fcscore.io.sources import SourceFile, find_files, source_stem
from fcscore.io.tables.base import ReadOptions
from fcscore.io.tables.opening import SourceOpener, open_table
from tests.expect import raises

TEXT = "id,x\na,1.5\n"


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(TEXT)

    return make


def paths(spec):
    return [file.path for file in find_files(spec)]


def test_a_folder_gives_its_data_files_in_order(make):
    wanted = ["d/a.CSV", "d/b/part-00000", "d/b/z.parquet", "d/c.tsv.gz"]
    others = ["_SUCCESS", ".a.csv.crc", "README.txt", "notes.md", "_temporary/a.csv", "~$a.csv"]
    make(*wanted, *(f"d/{name}" for name in others))
    os.symlink("a.CSV", "d/latest.csv")
    os.symlink("..", "d/b/up")
    assert paths("d") == wanted
    assert paths("d/*.gz") == wanted[3:]


def test_a_name_with_brackets_is_a_file_before_it_is_a_glob(make):
    make("run[1].csv", "run1.csv")
    assert paths("run[1].csv") == ["run[1].csv"]


def test_hive_folders_become_columns(make, contents):
    make("d/lead=24/site=S%C3%A3o/id=z/mm=__HIVE_DEFAULT_PARTITION__/p.csv")
    for spec in ("d", "d/", "d/lead=*/**/*.csv"):
        (file,) = find_files(spec)
        table = open_table(file, ReadOptions())
        expected = {"site": ["São"], "id": ["a"], "mm": [None], "lead": [24], "x": [1.5]}
        assert contents(table, ["site", "id", "mm"], ["lead", "x"]).columns == expected
        assert contents(table, ["lead"], []).columns == {"lead": ["24"]}
        assert {len(table.sample_column(name)) for name in table.types} == {1}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("d/forcast.csv", "Did you mean 'forecast.csv'"),
        ("d/*.parquet", "pattern"),
        ("e", "folder holds no"),
        ("f/a.csv", "folder cannot be found"),
    ],
)
def test_nothing_there(make, spec, message):
    make("d/forecast.csv", "e/README.md")
    with raises("file-not-found", DataError, match=message) as caught:
        find_files(spec)
    assert caught.value.locations == (Location(spec),)


def test_files_to_skip_are_left_out_of_folders_and_globs_unless_none_is_left(make):
    make("d/a.csv", "d/b.csv")
    opener = SourceOpener(skip_files=frozenset({"./d/a.csv"}))
    for spec, expected in {"d": "b", "d/*.csv": "b", "d/a*": "a", "d/a.csv": "a"}.items():
        tables = opener.open_tables(spec, ReadOptions())
        assert [table.path for table in tables] == [f"d/{expected}.csv"]


def test_a_location_holds_the_real_path_and_the_name_is_safe_to_print(make):
    make("a\x1b.csv")
    table = open_table(SourceFile("a\x1b.csv"), ReadOptions())
    assert (table.location, table.name) == (Location("a\x1b.csv"), "a\\x1b.csv")


def test_standard_input_can_be_opened_twice(monkeypatch, contents):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode())))
    for _ in range(2):
        result = contents(open_table(SourceFile("-"), ReadOptions()))
        assert result.columns == {"id": ["a"], "x": [1.5]}
        assert result.locate(0) == Location("standard input", line=2)


def test_a_named_pipe_can_be_opened_twice(tmp_path, contents):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=(TEXT,), daemon=True).start()
    for _ in range(2):
        assert contents(open_table(find_files(str(pipe))[0], ReadOptions())).columns["x"] == [1.5]


def test_a_named_pipe_that_is_written_again_is_read_again(tmp_path, contents):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=(TEXT,), daemon=True).start()
    open_table(SourceFile(str(pipe)), ReadOptions())
    keeper = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)  # lets the next write go ahead
    pipe.write_text("x\n2.5\n")
    assert contents(open_table(SourceFile(str(pipe)), ReadOptions())).columns == {"x": [2.5]}
    os.close(keeper)


def test_stems():
    names = ["a/emos.v2.csv.gz", "emos.v2.snappy.parquet", "emos.v2.CSV", "runs/emos.v2/"]
    assert {source_stem(name) for name in names} == {"emos.v2"}
