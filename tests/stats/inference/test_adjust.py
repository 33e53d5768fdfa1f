import numpy as np
import pytest
from scipy import fft, stats

import fcscore
from fcscore.stats.inference.adjust import adjust, max_t
from fcscore.stats.inference.mean_test import SeriesTotals, assess_mean
from fcscore.stats.inference.options import InferenceOptions
from tests.expect import raises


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
    with raises("invalid-option", match=r"`adjust` .* 'holm'"):
        fcscore.compare("a.csv", "b.csv", adjust="holms")


def both_adjustments(d, weights=None, **options):
    weights = np.ones((1, d.shape[1])) if weights is None else weights
    procedure = InferenceOptions(**options)
    own = assess_mean(SeriesTotals(d * weights, weights, np.zeros(len(d))), procedure, True, True)
    return (
        own.p_value,
        adjust(own.p_value, "holm"),
        max_t(own.p_value, own.mean, own.terms, procedure),
    )


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_maxt_is_the_step_down_of_rotated_terms(alternative):
    rng = np.random.default_rng(0)
    d = rng.normal(size=100) + rng.normal(size=(6, 100)) / 2 + np.linspace(-0.4, 0.3, 6)[:, None]
    terms = fft.dct(d, norm="ortho")[:, :9]

    def extremity(x):
        t = x[..., 0] / np.sqrt(np.mean(x[..., 1:] ** 2, axis=-1))
        return {"two-sided": abs(t), "less": -t, "greater": t}[alternative]

    t, null = extremity(terms), extremity(terms @ stats.ortho_group.rvs(9, 3000, random_state=0))
    steps = np.array([np.mean(null[:, t <= own].max(axis=1) >= own) for own in t])
    p, holm, got = both_adjustments(d, variance="ewc", alternative=alternative, resamples=20_000)
    assert got == pytest.approx([steps[t >= own].max() for own in t], abs=0.025)
    assert (p <= got).all() and (got <= holm).all() and (got < holm).any()


def test_maxt_charges_little_for_copies_and_skips_rows_without_a_test():
    d = np.tile(np.random.default_rng(0).normal(0.15, size=200), (20, 1))
    d[3] = np.inf
    p, _, got = both_adjustments(d, resamples=20_000)
    assert np.isnan(got[3]) and np.delete(got, 3) == pytest.approx(p[0], abs=0.005)


def test_maxt_holds_its_level_on_rows_that_have_different_times():
    weights = (np.arange(120) // 30 == np.arange(20)[:, None] % 4).astype(float)
    weights[0] = 1
    tables = np.random.default_rng(0).normal(size=(200, 20, 120))
    least = [
        both_adjustments(d, weights, resamples=199, seed=n)[2].min() for n, d in enumerate(tables)
    ]
    assert 0.1 < np.mean(np.array(least) <= 0.2) < 0.26
