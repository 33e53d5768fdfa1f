import csv
import gzip
import json

import numpy as np
import pytest

from fcscore.api.distributions import cdf, crps, logs, quantile, variance
from fcscore.scores.families import mixtures
from tests.scores.families import draws


def test_five_thousand_components_of_real_forecasts(shared_data):
    folder = shared_data / "gdp"
    expected = json.loads((folder / "expected.json").read_text())
    with gzip.open(folder / "mixture.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    with (folder / "obs.csv").open() as file:
        observed = dict(csv.reader(file))
    quarters = expected["quarter"]
    y = [float(observed[quarter]) for quarter in quarters]
    m, s = ([[float(r[c]) for r in rows if r["quarter"] == q] for q in quarters] for c in "ms")
    assert crps(y, "mixnorm", m=m, s=s) == pytest.approx(expected["crps_mixture"], rel=1e-9)
    assert logs(y, "mixnorm", m=m, s=s) == pytest.approx(expected["logs_mixture"], rel=1e-9)


@pytest.mark.parametrize(("name", "count", "components"), [("mixnorm", 12, 40), ("mixt", 30, 3)])
def test_panels_agree_with_pairs(name, count, components, monkeypatch):
    source = draws.Draws(8, count, hard=True)
    params, y = source.mixture(name, components), source.uniform(-9, 9)
    params["s"][::3, 0] = 0
    by_pairs = crps(y, name, **params)
    monkeypatch.setattr(mixtures, "_MOST_NORMAL_PAIRED", 0)
    monkeypatch.setattr(mixtures, "_MOST_T_PAIRED", 0)
    np.testing.assert_allclose(crps(y, name, **params), by_pairs, rtol=1e-10)


def test_many_point_masses_score_as_an_ensemble():
    members = np.random.default_rng(9).normal(size=700)
    wanted = np.abs(members - 0.4).mean() - np.abs(members[:, None] - members).mean() / 2
    assert crps(0.4, "mixnorm", m=members, s=0) == pytest.approx(wanted, rel=1e-11)


@pytest.mark.parametrize("df", [1 + 1e-9, 1.01, 3, 1e5])
def test_equal_t_components_are_one_t(df):
    y = np.array([-30, 0.2, 4])
    wanted = crps(y, "t", location=1, scale=2, df=df)
    np.testing.assert_allclose(crps(y, "mixt", m=[1, 1], s=[2, 2], df=df), wanted, rtol=1e-10)


@pytest.mark.parametrize(("name", "extra"), [("mixnorm", {}), ("mixt", {"df": 5})])
def test_padding_and_weightless_components_do_not_count(name, extra):
    short = {"m": [0, 2], "s": [1, 0.5], "w": [1, 3]}
    padded = {"m": [np.nan, 0, 1e300, 2], "s": [np.nan, 1, 0, 0.5], "w": [np.nan, 2, 0, 6]}
    for function in (crps, logs, cdf, quantile):
        wanted = function(0.7, name, **short, **extra)
        assert function(0.7, name, **padded, **extra) == pytest.approx(wanted, rel=1e-12)
    assert variance(name, **padded, **extra) == pytest.approx(variance(name, **short, **extra))


def test_a_component_of_scale_0_is_a_point_mass():
    params = {"m": [0, 5], "s": [0, 1], "w": [1, 3]}
    assert logs(0, "mixnorm", **params) == pytest.approx(np.log(4))
    assert quantile([0.01, 0.24], "mixnorm", **params).tolist() == [0, 0]
