import numpy as np
import pytest
from scipy import stats

from fcscore.errors import UsageError
from fcscore.inference.adjust import adjust


def test_holm_steps_down_and_never_decreases():
    assert adjust([0.04, 0.01, 0.03, 0.005], "holm") == pytest.approx([0.06, 0.03, 0.06, 0.02])


def test_bh_agrees_with_scipy_on_tied_values():
    p = np.random.default_rng(0).uniform(size=200).round(2) ** 3
    assert adjust(p, "bh") == pytest.approx(stats.false_discovery_control(p))


@pytest.mark.parametrize(
    ("method", "want"), [("holm", [0.02, 0.7]), ("bh", [0.02, 0.7]), ("none", [0.01, 0.7])]
)
def test_rows_without_a_test_do_not_count(method, want):
    got = adjust([np.nan, 0.01, np.nan, 0.7], method)
    np.testing.assert_allclose(got, [np.nan, want[0], np.nan, want[1]])


@pytest.mark.parametrize("method", ["holm", "bh"])
def test_adjusted_values_are_probabilities_even_of_no_rows(method):
    assert adjust([0.9, 0.8, 1.0], method).max() == 1
    assert adjust([], method).shape == (0,)


def test_an_unknown_adjustment_names_the_option():
    with pytest.raises(UsageError, match=r"--adjust .* Did you mean 'holm'"):
        adjust([0.1], "holms")
