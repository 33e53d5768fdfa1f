"""The twcrps over an interval against mpmath, in the tails too."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcscore.scores.families import get_family
from fcscore.scores.forecasts import Parametric
from fcscore.scores.registry import SCORES
from fcscore.scores.settings import ScoreSettings
from tests.scores.families import draws, exact

NAMES = ["gamma", "csg0", "gev", "cgev", "lnorm", "tnorm", "tlogis", "tt", "gtcnorm"]


def squared_survival(name, x, p):
    """Its integral from x on: the CRPS at x of the forecast censored there."""
    if name in ("gamma", "csg0"):
        return exact.gamma(0, p["shape"], p["rate"], p.get("shift", 0) + x)[0]
    if name in ("gev", "cgev"):
        return exact.extreme(x, **p | {"lower": x})[0]
    formula = exact.FORMULAS[name]
    return formula(x, **p | {"lower": x, "lmass": formula(x, **p)[2]})[0]


def log_normal(y, a, b, locationlog, scalelog):
    def tail(start, end, side):
        start, end = (min((mp.log(x) - locationlog) / scalelog, 60) for x in (start, end))
        start = max(start, -60)
        if start >= end:
            return 0
        peak = min(max(0, start), end)
        cuts = sorted({start, end, *(min(max(peak + s, start), end) for s in (-8, -1, 0, 1, 8))})

        def f(z):
            return mp.ncdf(side * z) ** 2 * mp.exp(locationlog + scalelog * z) * scalelog

        unit = max(map(f, cuts))  # since quad's tolerance is absolute
        return unit * mp.quad(lambda z: f(z) / unit, cuts, method="gauss-legendre")

    with mp.workdps(20):
        least, most = (mp.exp(locationlog + z * scalelog) for z in (-60, 60))
        flat = max(min(least, b) - y, 0) + max(y - max(most, a), 0)
        return flat + tail(a, y, 1) + tail(y, b, -1)


@mp.workdps(110)
def defined(name, y, a, b, params):
    p = {key: mp.mpf(float(value)) for key, value in params.items()}
    y, a, b = (mp.mpf(float(x)) for x in (np.clip(y, a, b), a, b))
    least = p.get("lower", -mp.inf if name == "gev" else 0)
    low, high = (min(max(end, a), b) for end in (least, p.get("upper", mp.inf)))
    x = min(max(y, low), high)
    if low == high or name == "lnorm":
        return float(abs(y - x) + (low < high and log_normal(x, low, high, **p)))
    crps = exact.FORMULAS[name]
    score = abs(y - x) + crps(x, **p)[0]
    if low > least:
        score += squared_survival(name, low, p) - crps(low, **p)[0]
    if high < p.get("upper", mp.inf):
        score -= squared_survival(name, high, p)
    return float(score)


def intervals(name, count, hard, seed=0):
    """Bounds in the bulk and far out, some of them infinite."""
    family, y, params = draws.cases(name, count, hard, seed)
    own = draws.Draws(seed, count, hard=True)
    a, b = np.sort([own.observations(family, params) for _ in range(2)], axis=0)
    side = np.where(a < b, own.one_of(0, 0, 1, 2), 1)
    return family, y, params, np.where(side == 2, -np.inf, a), np.where(side == 1, np.inf, b)


def twcrps(family, y, params, **bounds):
    return SCORES["twcrps"].compute(Parametric(family, params), y, ScoreSettings(**bounds))[
        "twcrps"
    ]


@pytest.mark.parametrize("name", NAMES)
def test_it_keeps_nine_digits(name):
    family, y, params, a, b = intervals(name, 2 if name == "tt" else 6, hard=False)
    each = [{key: v[i] if v.ndim else v for key, v in params.items()} for i in range(len(y))]
    expected = [defined(name, *case) for case in zip(y, a, b, each, strict=True)]
    assert_allclose(twcrps(family, y, params, above=a, below=b), expected, rtol=1e-9, atol=1e-80)


@pytest.mark.parametrize(
    ("name", "params", "y", "a", "b"),
    [
        ("gamma", {"shape": 2, "rate": 1}, 1, 80, np.inf),
        ("gamma", {"shape": 9, "rate": 1}, 1, -np.inf, 1e-3),
        ("gamma", {"shape": 2, "rate": 1}, 1, 2, 2 + 1e-9),
        ("gev", {"location": 0, "scale": 1, "shape": 0.1}, 0, -np.inf, -3.5),
        ("cgev", {"location": 0, "scale": 1, "shape": 0, "lower": 0}, 0, 70, 71),
        ("lnorm", {"locationlog": 0, "scalelog": 0.3}, 1, 1000, np.inf),
        ("lnorm", {"locationlog": 0, "scalelog": 2}, 1, -1, 1e-12),
        ("tnorm", {"location": -30, "scale": 1, "lower": 0}, 0, 2, np.inf),
    ],
)
def test_a_tiny_score_keeps_them_too(name, params, y, a, b):
    family = get_family(name)
    params = family.complete(params)
    found = twcrps(family, np.array([float(y)]), params, above=a, below=b)
    assert_allclose(found, defined(name, y, a, b, params), rtol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_ordinary_cases_are_not_integrated(name):
    family, y, params = draws.cases(name, 300, hard=False)
    bounds = (family.quantile(np.full(len(y), level), params) for level in (0.3, 0.95))
    assert np.isnan(family.twcrps(y, params, *bounds)).mean() < 0.01
