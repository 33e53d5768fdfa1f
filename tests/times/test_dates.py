import random
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from fcscore.diagnostics import DataError
from fcscore.times.dates import AmbiguousDatesError, TimeFormat, infer_time_format
from tests.expect import raises

SPELLINGS = {
    "2024-01-31": [
        *("2024-01-31", "2024/1/31", "2024.01.31", "31/01/2024", "1/31/2024", "31.01.2024"),
        *("1/31/24", "31 Jan 2024", "31-JAN-24", "31jan2024", "January 31st, 2024", "20240131"),
        *("31. Januar 2024", "Wed, 31 Jan 2024", "2024-W05-3", "2024年1月31日", "2024-01-31Z"),
        *("2024-01-30 24:00", "1/31/2024 12:00 AM"),
    ],
    "2024-01-31T12:00": [
        *("2024-01-31T12", "2024-01-31 12:00:00", "2024-01-31T12:00Z", "2024-01-31 12:00 UTC"),
        *("2024-01-31T13:00:00+01:00", "2024-01-31 06:30-0530", "2024-01-31 13:00:00 CET"),
        *("2024-01-31T13:00+01:00[Europe/Oslo]", "2024-01-31_12:00:00", "1/31/2024 12:00 PM"),
        *("2024013112", "202401311200", "20240131120000", "20240131T1200Z", "20240131 12"),
        *("2024-01-31T12:00:00.000000000", "Wed, 31 Jan 2024 12:00:00 GMT", "31.01.2024 12:00"),
    ],
    "2024-01-31T12:00:01.25": ["2024-01-31T12:00:01.25", "2024-01-31 12:00:01,250"],
    "2014-04-01": ["2014Q2", "2014-Q2", "Q2 2014", "2014-04", "2014M04", "Apr 2014", "04/2014"],
    "2024-12-30": ["2025-W01", "2025W011"],
    "1969-12-31": ["12/31/69"],
}
CASES = [(text, time) for time, texts in SPELLINGS.items() for text in texts]


@pytest.mark.parametrize(("text", "time"), CASES)
def test_each_spelling_gives_its_time_in_utc(text, time):
    texts = pa.array([text])
    assert infer_time_format(texts).parse(texts)[0] == np.datetime64(time, "us")


def test_spellings_may_change_within_a_column():
    parsed = infer_time_format(pa.array(["2024-01-01"])).parse(
        pa.array([text for text, _ in CASES])
    )
    assert list(parsed) == [np.datetime64(time, "us") for _, time in CASES]


@pytest.mark.parametrize(
    "text",
    ["Oslo", "2024", "1.5", "2024-02-31", "20241301", "1.2.10", "2024-01-31 12:00 CST", "May"],
)
def test_other_texts_are_no_times(text):
    assert infer_time_format(pa.array(["2024-01-01", text])) is None
    parsed = TimeFormat().parse(pa.array(["2024-01-01", text, None]))
    assert list(np.isnat(parsed)) == [False, True, True]


def test_day_and_month_are_never_guessed():
    texts = pa.array(["01/01/2024", "01/02/2024"])
    with raises("ambiguous-dates", AmbiguousDatesError) as caught:
        infer_time_format(texts)
    offered = [dict(remedy.options) for remedy in caught.value.remedies]
    assert offered == [{"date_order": "dmy"}, {"date_order": "mdy"}]
    assert infer_time_format(texts, "dmy").parse(texts)[1] == np.datetime64("2024-02-01")
    assert infer_time_format(texts, "mdy").parse(texts)[1] == np.datetime64("2024-01-02")
    assert np.isnat(infer_time_format(texts[:1]).parse(texts)[1])


def test_one_date_settles_the_order_for_the_column():
    texts = pa.array(["01/02/2024", "13/02/2024"])
    assert infer_time_format(texts).parse(texts)[0] == np.datetime64("2024-02-01")
    assert np.isnat(infer_time_format(texts).parse(pa.array(["02/13/2024"]))[0])
    with raises("bad-time", DataError, match="02/13/2024"):
        infer_time_format(pa.array(["13/02/2024", "02/13/2024"]))


def test_a_short_year_that_may_come_first_is_not_guessed():
    with raises("ambiguous-dates", AmbiguousDatesError, match="24-01-29"):
        infer_time_format(pa.array(["24-01-29", "24-01-30", "24-01-31"]))
    assert infer_time_format(pa.array(["29-01-24", "30-01-24", "31-01-24"])).order == "dmy"


@pytest.mark.parametrize(
    "pattern", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%Y%m%d%H%M"]
)
def test_random_times_survive_strftime(pattern):
    rng = random.Random(1)
    times = [datetime(1970, 1, 1) + timedelta(minutes=rng.randrange(5 * 10**7)) for _ in range(200)]
    texts = pa.array([time.strftime(pattern) for time in times])
    assert infer_time_format(texts).parse(texts).tolist() == times
