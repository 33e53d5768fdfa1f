"""The command against R scoringRules and scoringutils, on real forecasts."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

OVER = ("--over", "quarter")


@pytest.mark.parametrize(
    ("figure", "score", "options"),
    [
        ("crps_draws", "crps", ()),
        ("crps_draws_kde", "crps", ("--estimator", "kde")),
        ("logs_draws_kde", "logs", ()),
        ("dss_draws", "dss", ()),
        ("es", "es", OVER),
        ("vs_p0.5", "vs", OVER),
        ("vs_p1", "vs", (*OVER, "--p", 1)),
        ("mmds", "mmds", OVER),
        ("twes_above_0", "twes", (*OVER, "--above", 0)),
        ("owes_above_minus3", "owes", (*OVER, "--above", -3)),
    ],
)
def test_gdp_draws(cli, shared_data, figure, score, options):
    gdp = shared_data / "gdp"
    files = gdp / "draws.csv.gz", gdp / "obs.csv"
    ran = cli("score", *files, "--score", score, *options, "--cases", "cases.csv")
    assert (ran.status, ran.err) == (0, "")
    expected = json.loads((gdp / "expected.json").read_text())[figure]
    assert_allclose(pd.read_csv("cases.csv")[score], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("column", "score", "options"),
    [
        ("ensemble", "crps", ()),
        ("ensemble_fair", "crps", ("--estimator", "fair")),
        ("ensemble_tw_above_3", "twcrps", ("--above", 3)),
        ("ensemble_dss", "dss", ()),
    ],
)
def test_innsbruck_ensemble(cli, shared_data, column, score, options):
    folder = shared_data / "innsbruck"
    files = folder / "ensemble.csv", folder / "obs.csv"
    ran = cli("score", *files, "--score", score, *options, "--cases", "cases.csv")
    assert (ran.status, ran.err) == (0, "")
    expected = pd.read_csv(folder / "expected_cases.csv")[column]
    assert_allclose(pd.read_csv("cases.csv")[score], expected, rtol=1e-9, atol=1e-12)


def test_covid_hub_wis_and_its_parts(cli, shared_data):
    folder = shared_data / "covid_hub"
    ran = cli("score", folder / "quantiles.csv.gz", "--score", "wis,ae", "--cases", "cases.csv")
    assert ran.status == 0
    keys = ["model", "location", "target_type", "target_end_date", "horizon"]
    expected = pd.read_csv(folder / "expected_cases.csv").rename(columns={"ae_median": "ae"})
    both = expected.merge(pd.read_csv("cases.csv"), on=keys, validate="one_to_one")
    assert len(both) == 887
    for column in ("wis", "dispersion", "overprediction", "underprediction", "ae"):
        assert_allclose(both[f"{column}_y"], both[f"{column}_x"], rtol=1e-9)
