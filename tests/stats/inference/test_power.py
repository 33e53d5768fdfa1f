import numpy as np
import pytest
from scipy import stats

from fcscore.stats.inference.power import Sensitivity


def exact_power(difference, sd, n_times, df, tail):
    return stats.nct.sf(stats.t.isf(tail, df), df, difference / sd * np.sqrt(n_times))


@pytest.mark.parametrize("tail", [0.025, 0.05, 0.002])
@pytest.mark.parametrize(("by_cosines", "df"), [(True, 8), (True, 1), (False, 99)])
def test_both_figures_have_a_power_of_about_four_in_five(by_cosines, df, tail):
    test = Sensitivity(stats.t.isf(0.025, df) * 3 / 10, 0.05, tail, 100, df, by_cosines)
    assert exact_power(test.detectable(), 3, 100, df, tail) == pytest.approx(0.8, abs=0.001)
    needed = test.times_to_find(0.2)
    df = int(0.4 * needed ** (2 / 3)) if by_cosines else needed - 1
    assert exact_power(0.2, 3, needed, df, tail) == pytest.approx(0.8, abs=0.005)
    assert test.times_to_find(1e-9) is None
