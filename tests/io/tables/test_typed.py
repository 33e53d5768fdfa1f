import gzip
import random
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from fcscore.diagnostics import DataError, UsageError
from fcscore.io.tables.opening import open_frame
from tests.expect import raises


@pytest.fixture
def parquet(tmp_path):
    def write(columns, **options):
        pq.write_table(pa.table(columns), tmp_path / "t.parquet", **options)
        return tmp_path / "t.parquet"

    return write


@pytest.mark.parametrize(
    "column",
    [
        pa.array([3, None, 0], pa.uint8()),
        pa.array([3, None, 0]).dictionary_encode(),
        pa.array([Decimal("3.00"), None, Decimal(0)]),
        pa.array(np.array([3, np.nan, 0], np.float16)),
        pa.array(["3", "NA", " 0.0 "]),
        pa.array(["3", None, "0"], pa.large_string()),
        pa.array([b"3", b"", b"0"]),
        pa.array(["3", None, "0"], pa.string_view()),
        pa.array([timedelta(hours=3), None, timedelta(0)]),
    ],
    ids=lambda column: str(column.type),
)
def test_any_stored_type_reads_as_numbers(read, parquet, contents, column):
    assert read(parquet({"x": column}), [], ["x"]).columns == {"x": [3, None, 0]}
    assert contents(open_frame(pa.table({"x": column}), "f"), [], ["x"]).columns["x"] == [
        3,
        None,
        0,
    ]


def test_labels_keep_their_types_and_text_is_a_trimmed_dictionary(read, parquet):
    columns = {
        " site ": pa.array([" a", "a", "", "'=1"]).dictionary_encode(),
        "day": [date(2024, 1, 1)] * 4,
        "text_day": ["2024-01-01"] * 4,
        "lat": [Decimal("47.26")] * 4,
        "none": pa.nulls(4),
        "x": pa.array([1, 2, 3, 4], pa.float32()),
    }
    result = read(parquet(columns), ["site", "day", "lat", "none"], ["x"])
    assert " ".join(result.table.types.values()) == "text time time float empty float"
    assert result.columns["site"] == ["a", "a", None, "'=1"]
    assert result.columns["lat"] == [47.26] * 4
    rows = result.batches[0].rows
    assert rows["site"].dictionary.to_pylist() == ["a", "'=1"]
    assert (rows["day"].type, rows["x"].type) == (pa.date32(), pa.float32())


@pytest.mark.parametrize(
    "kind",
    [
        pa.list_(pa.int32()),
        pa.large_list(pa.float32()),
        pa.list_view(pa.float64()),
        pa.large_list_view(pa.int16()),
    ],
)
def test_members_as_a_list_column(read, parquet, kind):
    members = [[1, 2], None, [], [None, -999, 5]]
    assert read(parquet({"m": pa.array(members, kind)})).codes == ["missing-value-code"]
    result = read(parquet({"m": pa.array(members, kind)}), na=("-999",))
    assert str(result.columns["m"]) == "[[1.0, 2.0], None, [], [nan, nan, 5.0]]"


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_members_as_a_tensor(read, parquet, contents, shape):
    members = np.arange(6.0).reshape(2, 3)
    columns = {"m": pa.FixedShapeTensorArray.from_numpy_ndarray(members.reshape(2, *shape))}
    assert read(parquet(columns)).columns == {"m": members.tolist()}
    assert contents(open_frame(pa.table(columns), "f")).columns == {"m": members.tolist()}


def test_a_tensor_with_two_axes_is_no_ensemble(read, parquet):
    grid = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((1, 2, 2)))
    assert read(parquet({"m": grid, "x": [0.5]})).columns == {"x": [0.5]}


def test_views_and_runs_are_read_in_the_order_of_their_rows(contents, monkeypatch):
    monkeypatch.setattr("fcscore.io.tables.frames.batch_rows", lambda columns: 2)
    columns = {
        "site": pa.RunEndEncodedArray.from_arrays([1, 3], ["a", "b"]),
        "m": pa.ListViewArray.from_arrays([2, 0, 1], [2, 3, 1], [1.0, 2.0, 3.0, 4.0]),
    }
    expected = {"site": ["a", "b", "b"], "m": [[3, 4], [1, 2, 3], [2]]}
    assert contents(open_frame(pa.table(columns), "f")).columns == expected


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_text(read, parquet, encoding):
    columns = {"m": [[0.5]] * 3, "kind": ["a", "a", "b"], "site": ["Wien", None, "Wiener Neustadt"]}
    path = parquet(columns, use_dictionary=["kind"], column_encoding={"site": encoding})
    assert read(path).columns == columns


def test_bytes_are_labels_that_stay_apart(read, parquet):
    stored = [b"\x01\xff", b"\x01\xfe", b"\x01 ", None, "Z\xfcrich".encode(), b"Z\xfcrich"]
    labels = ["0x01ff", "0x01fe", "0x0120", None, "Z\xfcrich", "Z\xfcrich"]
    assert read(parquet({"geometry": stored})).columns == {"geometry": labels}


def test_a_declared_code_meets_float32(read, parquet):
    path = parquet({"x": pa.array([-999.9, 1], pa.float32())})
    assert read(path, na=("-999.9",)).columns["x"] == [None, 1]


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(3), {}),
        (pd.Index([7, 2, 2]), {}),
        (pd.RangeIndex(10, 40, 10, name="id"), {"id": [10, 20, 30]}),
        (pd.Index(["a", "b", "c"]), {"index": ["a", "b", "c"]}),
        (pd.date_range("2024", periods=3), {"index": list(pd.date_range("2024", periods=3))}),
        (
            pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["site", "lead"]),
            {"site": ["a", "a", "b"], "lead": [1, 2, 1]},
        ),
    ],
)
def test_a_pandas_index_is_kept_unless_it_numbers_rows(read, contents, tmp_path, index, expected):
    frame = pd.DataFrame({"x": [0.5, 1.5, 2.5]}, index)
    frame.to_parquet(tmp_path / "t.parquet")
    expected = expected | {"x": [0.5, 1.5, 2.5]}
    assert read(tmp_path / "t.parquet").columns == expected
    assert contents(open_frame(frame, "frame")).columns == expected


def test_frames_with_mixed_objects_periods_and_numbers_as_names(contents):
    frame = pd.DataFrame(
        {
            "site": [1, "US"],
            "quarter": pd.period_range("2014Q1", periods=2, freq="Q"),
            0.5: pd.array([1.5, None], "Float64"),
        }
    )
    expected = {"site": ["1", "US"], "quarter": ["2014Q1", "2014Q2"], "0.5": [1.5, None]}
    assert contents(open_frame(frame, "frame")).columns == expected
    with raises("invalid-argument", UsageError, match="not int"):
        open_frame(3, "frame")


@pytest.mark.parametrize("group_rows", [7, 150, 1000])
def test_any_row_groups_give_bounded_batches_in_order(read, parquet, monkeypatch, group_rows):
    monkeypatch.setattr("fcscore.io.tables.parquet.batch_rows", lambda columns: 100)
    columns = {"id": [f"s{i % 13}" for i in range(1000)], "x": [i / 2 for i in range(1000)]}
    result = read(parquet(columns, row_group_size=group_rows))
    assert result.columns == columns
    assert len(result.pieces) >= 7
    assert len(result.batches) <= 14
    assert max(batch.rows.num_rows for batch in result.batches) <= 100
    assert sum(piece.size for piece in result.pieces) == result.table.size
    assert str(result.locate(777)).endswith("t.parquet, row 778")


def test_formats_are_known_by_content(read, parquet, tmp_path):
    columns = {"id": ["a"], "x": [1.5]}
    data = parquet(columns).read_bytes()
    feather.write_feather(pa.table(columns), tmp_path / "t.arrow")
    for content in (data, gzip.compress(data), tmp_path / "t.arrow", '[{"id": "a", "x": 1.5}]'):
        assert read(content).columns == columns
    assert read("PAR1,x\na,1.5\n").columns == {"PAR1": ["a"], "x": [1.5]}


def test_a_file_without_rows_has_its_columns(read, parquet):
    table = read(parquet({"id": pa.array([], pa.string()), "x": pa.array([], pa.float64())})).table
    assert {name: len(table.sample_column(name)) for name in table.types} == {"id": 0, "x": 0}
    assert not list(table.pieces(["id"], ["x"]))


def test_what_is_no_number_is_refused_with_its_row(read, parquet):
    with raises("bad-number", DataError, match="row 2, column x: 'high'"):
        read(parquet({"x": ["1", "high"]}), [], ["x"])
    with raises("bad-number", DataError, match="column x: .* date32"):
        read(parquet({"x": [date(2024, 1, 1)]}), [], ["x"])


def test_damage_to_a_parquet_file_gives_a_table_or_a_clear_error(read, parquet):
    columns = {"id": ["a", "b"] * 20, "m": [[0.5, 1.5]] * 40, "x": [i / 2 for i in range(40)]}
    data = parquet(columns, row_group_size=20).read_bytes()
    with raises("unreadable-file", DataError, match="Parquet"):
        read(data[:-5])
    rng = random.Random(0)
    for _ in range(200):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.randrange(256)
        try:
            table = read(bytes(damaged)).table
            assert all(len(table.sample_column(name)) <= 40 for name in table.types)
        except DataError as error:
            assert error.locations[0].file == "t.csv"
