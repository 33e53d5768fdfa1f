import csv
import errno
import io
import json
import math
import os
import random
import stat
import threading
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fcscore.diagnostics import SystemFailure, UsageError, printable
from fcscore.io.atomic import atomic_write, check_output
from fcscore.io.tables.writers import TableWriter, output_format, write_file, write_text
from tests.expect import raises

EXTENSIONS = ["csv", "csv.gz", "tsv", "parquet", "json"]


def text_of(columns, format):
    stream = io.StringIO()
    write_text(pa.table(columns), stream, format)
    return stream.getvalue()


def test_csv_spells_each_type():
    columns = {
        "n": [1, None],
        "x": [2.0, math.nan],
        "single": pa.array([0.1, -math.inf], pa.float32()),
        "ok": [True, False],
        "day": [date(2024, 1, 31), None],
        "time": [datetime(2024, 1, 31, 6), datetime(2024, 1, 31, 6, 0, 0, 250000)],
        "utc": pa.array([datetime(2024, 1, 31, tzinfo=UTC), None], pa.timestamp("s", "+01:00")),
        "lead": [timedelta(days=1), timedelta(minutes=-90)],
    }
    assert text_of(columns, "csv") == (
        "n,x,single,ok,day,time,utc,lead\n"
        "1,2.0,0.1,true,2024-01-31,2024-01-31T06:00:00,2024-01-31T00:00:00Z,PT24H\n"
        ",,-inf,false,,2024-01-31T06:00:00.250000,,PT-90M\n"
    )


def test_json_is_valid_for_any_number_and_text():
    texts = ['"\\', "\x1b[2J\x9b", "é\n", None]
    text = text_of({"x": [math.nan, math.inf, -math.inf, 1e300], "t": texts}, "json")
    rows = json.loads(text, parse_constant=pytest.fail)
    assert [row["x"] for row in rows] == [None, "Infinity", "-Infinity", 1e300]
    assert [row["t"] for row in rows] == texts
    assert text.replace("\n", "").isprintable()
    assert json.loads(text_of({"x": []}, "json")) == []


def test_markdown_shows_markup_as_text():
    text = text_of({"mean_a": [1.5], "t": ["<b>a|*b*</b>\n[x](y) _z_"]}, "markdown")
    assert text.splitlines() == [
        "| mean_a | t |",
        "| ---: | --- |",
        r"| 1.5 | &lt;b&gt;a\|\*b\*&lt;/b&gt;\\n\[x\](y) \_z\_ |",
    ]


def test_printable_spells_out_controls():
    assert printable("é\x1b[0m\r\u202e") == r"é\x1b[0m\r\u202e"


def test_no_csv_cell_starts_a_formula_but_numbers_stay():
    texts = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "-1", "-0.5e3", "a=b"]
    header, *rows = csv.reader(io.StringIO(text_of({"=name": texts}, "csv")))
    assert header == ["'=name"]
    assert [row[0] for row in rows] == [f"'{text}" for text in texts[:6]] + texts[6:]


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_random_text_and_numbers_read_back_exactly(read, tmp_path, extension):
    rng = random.Random(extension)
    texts = ["".join(rng.choices("''==+-@#\",; \t\n1.aé", k=rng.randint(1, 6))) for _ in range(800)]
    texts = [text.strip() or None for text in texts]
    numbers = np.frombuffer(rng.randbytes(8 * len(texts)))
    columns = {"label": texts, "x": np.where(np.isfinite(numbers), numbers, np.inf).tolist()}
    table = pa.table({"label": pa.array(texts).dictionary_encode(), "x": columns["x"]})
    with TableWriter(tmp_path / f"out.{extension}") as writer:
        for start in range(0, len(texts), 300):
            writer.write(table.slice(start, 300))
    assert read(tmp_path / f"out.{extension}", ["label"], ["x"]).columns == columns


@pytest.mark.parametrize("extension", [*EXTENSIONS, "md"])
def test_after_a_reset_the_bytes_are_those_of_a_fresh_file(tmp_path, extension):
    table = pa.table({"x": [0.5]})
    write_file(table, tmp_path / f"fresh.{extension}")
    with TableWriter(tmp_path / f"reset.{extension}") as writer:
        writer.write(pa.table({"other": np.arange(300_000)}))
        writer.reset()
        writer.write(table)
    fresh, reset = sorted(tmp_path.iterdir())
    assert fresh.read_bytes() == reset.read_bytes()


def test_parquet_states_its_format_version(tmp_path):
    write_file(pa.table({"x": [0.5]}), tmp_path / "out.parquet")
    assert pq.read_metadata(tmp_path / "out.parquet").metadata[b"fcscore.format_version"] == b"1"


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_an_interrupted_write_leaves_the_old_file(tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), TableWriter(path) as writer:
        writer.write(pa.table({"x": np.arange(300_000)}))
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_full_disk_is_a_system_failure(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with raises("write-failed", SystemFailure, match=r"out\.csv: .*No space left"):
        write_file(pa.table({"x": [1]}), tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_links_and_permissions_survive_a_write(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o640)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert (target.read_bytes(), stat.S_IMODE(target.stat().st_mode)) == (b"new", 0o640)


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=write_file, args=(pa.table({"x": [1]}), pipe))
    writer.start()
    assert pipe.read_text() == "x\n1\n"
    writer.join()
    assert pipe.is_fifo()


def test_an_output_may_not_be_an_input_under_any_name(tmp_path):
    source = tmp_path / "in.csv"
    source.touch()
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for name in ("in.csv", "soft.csv", "hard.csv"):
        with raises("bad-output", UsageError, match="the input .*in.csv"):
            check_output(tmp_path / name, [str(source)])
    with raises("bad-output", UsageError, match="folder .*missing"):
        check_output(tmp_path / "missing" / "out.csv", [])


def test_the_extension_picks_the_format():
    names = ["a.CSV", "a.tsv.gz", "a.parquet", "a.json", "a.md"]
    assert [output_format(name) for name in names] == ["csv", "csv", "parquet", "json", "markdown"]
    with raises("bad-output", UsageError, match=r"a\.xlsx"):
        output_format("a.xlsx")
