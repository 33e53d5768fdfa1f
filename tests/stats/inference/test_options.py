import pytest

import fcscore
from fcscore.diagnostics import UsageError
from fcscore.stats.inference.options import InferenceOptions
from tests.expect import raises


@pytest.mark.parametrize(
    ("options", "has_time", "method"),
    [
        ({}, True, "ewc"),
        ({}, False, "iid"),
        ({"horizon": 3}, True, "acf"),
        ({"horizon": 3}, False, "acf"),
        ({"horizon": 3, "variance": "bartlett"}, True, "bartlett"),
    ],
)
def test_the_method_follows_from_the_options_and_the_data(options, has_time, method):
    assert InferenceOptions(**options).method(has_time) == method


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"variance": "hac"}, "variance"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 1.5}, "horizon"),
        ({"alternative": "two.sided"}, "Did you mean 'two-sided'"),
        ({"alpha": 5}, "alpha"),
        ({"alpha": float("nan")}, "alpha"),
        ({"alpha": "0.05"}, "alpha"),
        ({"dist": "z"}, "dist"),
        ({"resamples": 0}, "resamples"),
        ({"block_length": 0.5}, "block_length"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_wrong_option_is_named(options, named):
    with raises("invalid-option", UsageError, match=named):
        fcscore.compare("a.csv", "b.csv", **options)


@pytest.mark.parametrize(
    ("options", "mended"),
    [
        ({"variance": "iid", "horizon": 2}, {"variance": None}),
        ({"variance": "bootstrap", "dist": "normal"}, {"dist": None}),
        ({"variance": "bootstrap", "alpha": 1e-4}, {"resamples": 99999}),
    ],
)
def test_options_that_conflict_are_refused_with_a_remedy(options, mended):
    with raises("option-conflict", UsageError) as caught:
        InferenceOptions(**options)
    assert dict(caught.value.remedies[0].options) == mended
