from datetime import UTC, date, datetime, timedelta

import numpy as np

from fcscore.analyses.scorecard.window import TimeWindow, current_moment, parse_as_of


def inside(window, *times):
    start, stop = window.bounds
    return [start <= t < stop for t in np.array(times, "datetime64[us]").astype(np.int64).tolist()]


def test_a_date_ends_a_window_of_whole_days():
    window = TimeWindow(date(2024, 3, 2), timedelta(days=2))
    times = "2024-02-29T23:59", "2024-03-01", "2024-03-02T23:59", "2024-03-03"
    assert inside(window, *times) == [False, True, True, False]


def test_an_instant_is_taken_to_utc_and_is_itself_inside():
    window = TimeWindow(parse_as_of("2024-03-02T07:00+01:00"), timedelta(hours=6))
    times = "2024-03-02T00", "2024-03-02T01", "2024-03-02T06", "2024-03-02T06:01"
    assert inside(window, *times) == [False, True, True, False]


def test_the_present_is_a_day_unless_hours_matter():
    before = datetime.now(UTC).date()
    assert current_moment(timedelta(days=90), None) in (before, datetime.now(UTC).date())
    assert isinstance(current_moment(timedelta(days=90), timedelta(hours=6)), datetime)
