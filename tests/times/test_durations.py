import math
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest

from fcscore import UsageError
from fcscore.times.durations import (
    CF_SYNTAX,
    TimeStep,
    parse_duration,
    parse_durations,
    parse_step,
)
from tests.expect import raises


def test_cells_are_read_as_hours():
    hours = {
        "24h": 24, "+6 hours": 6, "1.5 d": 36, "2 weeks": 336, "90 min": 1.5, "1h30m": 1.5,
        "1 days 06:00:00": 30, "1 day, 6:00:00": 30, "-1 days +18:00:00": -6, "-06:30": -6.5,
        "PT6H": 6, "P1DT30M": 24.5, "PT-6H": -6, "P2W": 336, "120:00:00": 120,
    }  # fmt: skip
    assert parse_durations(pa.array(list(hours))).tolist() == list(hours.values())
    others = ["24", "3m", "1 month", "P1M", "P", "soon", "", None, "1q", "2y", "days", "3ds"]
    assert all(map(math.isnan, parse_durations(pa.array(others))))


def test_an_option_keeps_its_unit():
    assert TimeStep.parse("Days") == TimeStep("days")
    assert TimeStep.parse("1.5 hrs") == TimeStep("hours", 1.5)
    assert TimeStep.parse("3mo") == TimeStep("months", 3)
    assert TimeStep.parse_shift("-30min") == TimeStep("minutes", -30)
    assert TimeStep.parse_shift("0h") is None


@pytest.mark.parametrize("text", ["6m", "6ms", "0h", "1.5months", "1h30min", "6"])
def test_an_option_refuses_what_is_no_plain_step(text):
    with raises("invalid-option", UsageError, match="lead_unit"):
        TimeStep.parse(text)


def test_the_units_of_a_coordinate_have_no_amount():
    assert parse_step("Milliseconds", CF_SYNTAX).hours == 1 / 3_600_000
    assert parse_step("mon", CF_SYNTAX) == TimeStep("months")
    assert [parse_step(text, CF_SYNTAX) for text in ("m", "W", "y", "6h")] == [None] * 4


def test_a_config_takes_whole_hours_days_and_weeks():
    assert parse_duration("36 H") == timedelta(hours=36)
    assert parse_duration("4w") == timedelta(days=28)
    assert parse_duration("0d") == timedelta(0)
    assert [parse_duration(text) for text in ("1.5d", "3m", "d", "90")] == [None] * 4


@pytest.mark.parametrize(
    ("start", "months", "end"),
    [
        ("2024-01-30T06", 1, "2024-02-29T06"),
        ("2023-02-28", 1, "2023-03-31"),
        ("2024-02-28", 1, "2024-03-28"),
        ("1969-12-15", -13, "1968-11-15"),
        ("2024-01-01", 0.5, "NaT"),
    ],
)
def test_months_keep_the_day_or_the_end_of_the_month(start, months, end):
    later = TimeStep("months").add_to(np.array([start], "M8[us]"), np.array([months]))
    assert later.tolist() == np.array([end], "M8[us]").tolist()
