import mpmath as mp
import numpy as np
import pytest

from fcscore.api.distributions import crps
from fcscore.api.gradients import crps_gradient, crps_hessian
from fcscore.diagnostics import DataError, UsageError

FAMILIES = [form + base for base in ("norm", "logis", "t") for form in ("", "c", "t")]


def random_cases(family, seed, n=400):
    """Observations inside, on and beyond bounds that are finite or not."""
    rng = np.random.default_rng(seed)
    params = {"location": rng.normal(0, 2, n), "scale": np.exp(rng.normal(0, 0.6, n))}
    y = rng.normal(0, 3, n)
    if family in ("t", "ct", "tt"):
        params["df"] = np.where(rng.random(n) < 0.1, np.inf, 1.2 + rng.exponential(6, n))
    if family not in ("norm", "logis", "t"):
        lower = rng.normal(-1, 2, n)
        upper = lower + 0.2 + rng.exponential(3, n)
        y = np.choose(rng.choice(3, n, p=[0.7, 0.15, 0.15]), [y, lower, upper])
        params["lower"] = np.where(rng.random(n) < 0.25, -np.inf, lower)
        params["upper"] = np.where(rng.random(n) < 0.25, np.inf, upper)
    return y, params


def differences(function, y, family, params):
    """Five-point central differences in the location and the scale."""
    h = 1e-3 * params["scale"]
    columns = []
    for name in ("location", "scale"):
        at = {
            k: function(y, family, **{**params, name: params[name] + k * h}) for k in (-2, -1, 1, 2)
        }
        columns.append(((8 * (at[1] - at[-1]) - (at[2] - at[-2])).T / (12 * h)).T)
    return np.stack(columns, axis=-1)


@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_agree_with_numerical_differences(family):
    y, params = random_cases(family, seed=1)
    np.testing.assert_allclose(
        crps_gradient(y, family, **params), differences(crps, y, family, params), 1e-6, 1e-8
    )
    np.testing.assert_allclose(
        crps_hessian(y, family, **params), differences(crps_gradient, y, family, params), 1e-6, 1e-8
    )


@pytest.mark.parametrize(("location", "y"), [(-10, 0.0), (-30, 0.05), (-60, 1.0)])
def test_a_normal_truncated_far_in_its_tail_keeps_its_digits(location, y):
    def exact(mu, sigma):
        z, a = (y - mu) / sigma, -mu / sigma
        p = mp.ncdf(-a)
        inner = z * (1 - 2 * mp.ncdf(-z) / p) + 2 * mp.npdf(z) / p
        return sigma * (inner - mp.ncdf(-a * mp.sqrt(2)) / (mp.sqrt(mp.pi) * p**2))

    with mp.workdps(40):
        d = {
            order: float(mp.diff(exact, (location, 1), order))
            for order in [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        }
    params = {"location": location, "scale": 1, "lower": 0}
    np.testing.assert_allclose(crps_gradient(y, "tnorm", **params), [d[1, 0], d[0, 1]], 1e-6)
    hessian = [[d[2, 0], d[1, 1]], [d[1, 1], d[0, 2]]]
    np.testing.assert_allclose(crps_hessian(y, "tnorm", **params), hessian, 1e-4)


def test_arguments_broadcast_and_a_missing_case_stays_missing():
    gradient = crps_gradient(
        [[0.0], [np.nan]], "cnorm", mean=[0, 1, 2], sd=1, lower=0, upper=[0, 5, 5]
    )
    assert gradient.shape == (2, 3, 2)
    assert np.isnan(gradient[1]).all()
    assert (gradient[0, 0] == 0).all()  # the bounds leave one possible value
    assert (gradient[0, 1:, 0] > 0).all()


def test_what_has_no_derivative_is_refused():
    with pytest.raises(UsageError, match="gamma has no analytic derivatives"):
        crps_gradient(1, "gamma", shape=1, rate=1)
    with pytest.raises(DataError, match=r"at index \[1\]: scale is 0"):
        crps_hessian(1, "norm", location=0, scale=[1, 0])
    with pytest.raises(DataError, match="df > 1"):
        crps_gradient(1, "t", location=0, scale=1, df=1)
