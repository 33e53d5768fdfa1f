import math
from datetime import UTC, datetime

import numpy as np
import pytest

from fcscore.analyses.formatting import format_number
from fcscore.reporting.svg_charts import UNIT_AXIS, SvgChart, line_styles, number_axis, time_axis


def test_an_axis_holds_its_values_at_any_magnitude():
    rng = np.random.default_rng(0)
    for _ in range(500):
        centre, width = 10.0 ** rng.uniform(-20, 20, 2)
        values = (centre * rng.choice([-1, 0, 1]) + width * rng.normal(size=3)).tolist()
        axis = number_axis([*values, None, math.inf, math.nan])
        assert all(-1e-6 <= axis.share(value) <= 1 + 1e-6 for value in values)
        assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 8


@pytest.mark.parametrize("days", [0, 0.01, 0.5, 3, 20, 79, 81, 365, 3153, 40000])
def test_a_time_axis_has_a_few_labels_inside_it(days):
    start = datetime(1961, 3, 5, 1, 10, tzinfo=UTC).timestamp()
    axis = time_axis(start, start + days * 86400)
    assert 1 <= len(axis.ticks) <= 6
    assert all(axis.low <= place <= axis.high for place, _ in axis.ticks)


def test_thinning_a_long_line_keeps_its_spike():
    chart = SvgChart(UNIT_AXIS, UNIT_AXIS, "")
    chart.line(
        np.linspace(0, 1, 50_001),
        [float(i == 31_234) for i in range(50_001)],
        line_styles(["a"], None)["a"],
    )
    assert f" {chart.y(1):.1f}L" in chart.parts[-1]
    assert len(chart.parts[-1]) < 20_000


def test_numbers_keep_three_digits():
    values = [0.87597, 1.3, 99.96, 12345.6, 1.234e-7, 0, None, math.inf]
    want = ["0.876", "1.30", "100", "12,346", "1.23e\N{MINUS SIGN}07", "0", "\N{EN DASH}", "inf"]
    assert list(map(format_number, values)) == want
