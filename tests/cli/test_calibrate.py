import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fcscore

N = 10_000


@pytest.mark.parametrize("family", ["norm", "cnorm", "pois"])
def test_calibrated_families_give_a_flat_histogram(cli, write, family):
    rng = np.random.default_rng(0)
    mu = rng.normal(size=N)
    y = mu + rng.normal(size=N)
    columns = {
        "norm": {"location": mu, "scale": 1.0, "obs": y},
        "cnorm": {"location": mu, "scale": 1.0, "lower": 0.0, "obs": np.maximum(y, 0)},
        "pois": {"lambda": np.exp(mu), "obs": rng.poisson(np.exp(mu))},
    }
    name = write("f.parquet", pd.DataFrame(columns[family]))
    ran = cli("calibrate", name, "--family", family, "--table", "histogram", "--bins", 20)
    assert ran.err == ""
    assert list(ran.frame) == ["model", "histogram", "bin", "low", "high", "share"]
    assert stats.chisquare(ran.frame.share * N).pvalue > 0.01


def test_the_decompositions_add_up_to_the_scoring_commands(cli, samples):
    files = samples / "ensemble.parquet", samples / "obs.parquet", "--by", "lead", "--above", 2
    got = cli("calibrate", *files).frame
    want = cli("score", *files, "--score", "crps,brier").frame
    assert got[["model", "lead", "n"]].equals(want[["model", "lead", "n"]])
    crps = got.crps_reliability - got.crps_resolution + got.crps_uncertainty
    np.testing.assert_allclose(crps, want.crps, rtol=1e-12)
    brier = got.miscalibration - got.discrimination + got.uncertainty
    np.testing.assert_allclose(brier, want.brier, rtol=1e-12)


def test_innsbrucks_raw_ensemble_is_too_wet_and_too_narrow(shared_data):
    folder = shared_data / "innsbruck"
    row = fcscore.calibrate(folder / "ensemble.csv", folder / "obs.csv").iloc[0]
    assert row.crps == pytest.approx(1.321, abs=5e-4)
    assert row.bias > 1
    assert row.spread_ratio < 0.7


def test_named_categories_are_placed_by_their_order(cli, write):
    text = "id,category,prob,obs\n1,low,0.2,high\n1,mid,0.3,high\n1,high,0.5,high"
    ran = cli("calibrate", write("f.csv", text), "--table", "histogram", "--bins", 4)
    assert ran.frame.share.tolist() == [0, 0, 0.5, 0.5]


def test_a_distribution_without_moments_still_has_a_histogram(cli, write):
    name = write("f.csv", "location,scale,df,obs\n0,1,0.5,1\n0,1,0.5,-1")
    (row,) = cli("calibrate", name, "--family", "t").rows
    assert float(row["coverage_50"]) == 1
    assert not row.get("bias")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("forecast,obs\n1,2\n3,3", []),
        ("prob,obs\n0.2,0\n0.7,1", []),
        ("q0.25,q0.5,q0.75,obs\n1,2,3,2\n1,1,1,4", ["--above", 2]),
        ("day,site,m1,m2,obs\n1,a,1,2,3\n1,b,1,2,0", ["--over", "site"]),
    ],
)
def test_every_kind_can_be_shown_and_drawn(cli, write, tmp_path, text, options):
    ran = cli("calibrate", write("f.csv", text), *options, "--plot", "a.svg", "--format", "table")
    assert (ran.status, "bias" in ran.out) == (0, True)
    assert "</svg>" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("text", "options", "status", "code", "named"),
    [
        ("m1,m2,obs\n1,2,3", ["--table", "reliability"], 2, "empty-result", "--above"),
        ("m1,m2,obs\n1,2,3", ["--table", "histgram"], 2, "invalid-option", "'histogram'"),
        ("m1,m2,obs\n1,2,3", ["--coverage", 90], 2, "invalid-option", "--coverage"),
        ("m1,m2,obs\n1,2,3", ["--bins", 0], 2, "invalid-option", "--bins"),
        ("m1,m2,obs\n1,2,3", ["--plot", "a.gif"], 2, "bad-output", "a.gif"),
        (
            "location,scale,obs\n1,-2,3",
            ["--family", "norm"],
            3,
            "invalid-forecast",
            "line 2: scale",
        ),
        ("prob,obs\n0.5,3", [], 3, "invalid-forecast", "--above"),
        ("model,date,obs,crps\na,2024-01-01,1,0.5", [], 3, "no-forecast", "f.csv"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(cli, write, text, options, status, code, named):
    ran = cli("calibrate", write("f.csv", text), *options)
    assert (ran.status, ran.out) == (status, "")
    assert ran.codes == [code] and named in ran.err


def test_an_interval_that_the_quantiles_do_not_reach_is_pointed_out(cli, write):
    ran = cli("calibrate", write("f.csv", "q10,q50,q90,obs\n1,2,3,2"), "--coverage", "0.8,0.9")
    assert ran.value("coverage_80") == 1 and "--coverage 0.9" in ran.err
