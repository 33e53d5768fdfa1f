"""Conditions are parsed, and their values are read as their column is."""

import pyarrow as pa
import pytest

from fcscore import UsageError
from fcscore.columns.tokens import KeyReader
from fcscore.columns.where import Condition, label_passes
from tests.expect import raises


@pytest.mark.parametrize(
    ("source", "passing"),
    [
        ("site=1,x", ["01", "x"]),
        ("Site != 1", ["9", "10", "x", "a,b"]),
        ("site<10", ["01", "9"]),
        ("site='a,b'", ["a,b"]),
        ("site>=b", ["x"]),
        ("lead=1", ["01", "9", "10", "x", "a,b"]),
    ],
)
def test_numbers_compare_as_numbers_and_text_as_text(source, passing):
    labels = ["01", "9", "10", "x", "a,b"]
    assert [label for label in labels if label_passes([source], "site", label)] == passing


@pytest.mark.parametrize("source", ["lead", "lead>>3", "1<lead<3", "lead<1,2", "lead=,"])
def test_anything_but_one_comparison_is_refused(source):
    with raises("invalid-option", UsageError, match="where"):
        Condition.parse(source)


def test_a_date_is_its_midnight_but_up_to_includes_its_day():
    reader = KeyReader(time=True)
    hours = pa.array(["2024-01-31T00:00", "2024-01-31T23:00", "2024-02-01T00:00"])
    times = reader.read(hours.cast(pa.timestamp("us")))
    condition = Condition.parse("time<=2024-01-31").bind(reader, False, None)
    assert condition.holds(times).tolist() == [True, False, False]
    assert condition.up_to(times).tolist() == [True, True, False]
