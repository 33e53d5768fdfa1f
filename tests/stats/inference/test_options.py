import pytest

from fcscore.diagnostics import UsageError
from fcscore.stats.inference.options import InferenceOptions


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
        ({"variance": "hac"}, "--variance"),
        ({"horizon": 0}, "--horizon"),
        ({"horizon": 1.5}, "--horizon"),
        ({"alternative": "two.sided"}, "Did you mean 'two-sided'"),
        ({"alpha": 5}, "--alpha"),
        ({"alpha": float("nan")}, "--alpha"),
        ({"alpha": "0.05"}, "--alpha"),
        ({"dist": "z"}, "--dist"),
        ({"resamples": 0}, "--resamples"),
        ({"block_length": 0.5}, "--block-length"),
        ({"seed": -1}, "--seed"),
        ({"variance": "iid", "horizon": 2}, "--horizon 2 .* --variance iid"),
        ({"variance": "bootstrap", "dist": "normal"}, "--dist"),
        ({"variance": "bootstrap", "alpha": 1e-4}, "--resamples 99999 or more"),
    ],
)
def test_a_wrong_option_is_named(options, named):
    with pytest.raises(UsageError, match=named):
        InferenceOptions(**options)
