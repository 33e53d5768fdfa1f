"""Bounds of intervals in tables of no named format, and quantiles that cross."""

import numpy as np
import pandas as pd
import pytest

import fcscore
from tests.expect import warns


def table(write, columns, values):
    return write("f.csv", f"date,obs,{columns}\n2024-01-01,13,{values}")


@pytest.mark.parametrize(
    "columns",
    [
        "forecast,lower_80,upper_80",
        "mean,lo80,hi80",
        "median,Lower 80%,Upper 80%",
        "fit,lwr.80,upr.80",
        "temp,temp_lower_80,temp_upper_80",
        "y_pred,y_lower_0.8,y_upper_0.8",
        "prediction,80%_lower,80%_upper",
        "value,ci80_low,ci80_high",
        "value,pi_lower_80,pi_upper_80",
        "forecast,lower_bound_80,upper_bound_80",
        "forecast,lower_10,upper_90",
    ],
)
def test_the_spellings_of_an_interval(cli, write, columns):
    ran = cli("wis", table(write, columns, "10,8,12"))
    assert (ran.rows[0]["model"], ran.err) == ("f", "")
    assert ran.value("wis") == pytest.approx((0.5 + 1.5 + 0.9) / 1.5)


@pytest.mark.parametrize("options", [(), ("--quantiles", "lower,upper")])
def test_bounds_alone_take_their_level_from_the_coverage(cli, write, options):
    ran = cli("wis", table(write, "upper,lower", "12,8"), "--coverage", 0.8, *options)
    assert (ran.value("wis"), ran.err) == (pytest.approx(1.4), "")


def test_bounds_without_a_level_leave_the_point_and_a_doubt(cli, write):
    ran = cli("crps", table(write, "forecast,lower,upper", "10,8,12"))
    assert (ran.value("crps"), "--coverage" in ran.err) == (3, True)
    for options in (("--score", "ae"), ("--ignore", "lower,upper")):
        assert cli("score", "f.csv", *options).err == ""


def test_a_coverage_that_nothing_takes_is_doubted(cli, write):
    ran = cli("wis", table(write, "forecast,lo80,hi80", "10,8,12"), "--coverage", 0.5)
    assert ran.codes == ["unused-option"] and "--coverage" in ran.err


def test_a_row_for_each_interval_is_not_given_one_coverage(cli, write):
    table(write, "forecast,level,lower,upper", "10,80,8,12\n2024-01-01,13,10,95,7,13")
    assert "--where level=" in cli("wis", "f.csv", "--coverage", 0.8).err
    ran = cli("wis", "f.csv", "--coverage", 0.8, "--where", "level=80")
    assert (ran.value("wis"), ran.err) == (pytest.approx(2.9 / 1.5), "")


def test_a_named_point_takes_the_bounds_that_have_none(cli, write):
    ran = cli("wis", table(write, "temp,lower_80,upper_80", "10,8,12"), "--forecast-col", "temp")
    assert (ran.value("wis"), ran.err) == (pytest.approx(2.9 / 1.5), "")


def test_a_mean_and_a_median_each_serve_their_score(cli, write):
    ran = cli("score", table(write, "mean,median,lo80,hi80", "11,10,8,12"), "--score", "se,ae,wis")
    assert [ran.value(s) for s in ("se", "ae", "wis")] == pytest.approx([4, 3, 2.9 / 1.5])


def test_each_stem_is_a_model(cli, write):
    ran = cli(
        "score",
        table(write, "A,A-lo-80,A-hi-80,B,B-lo-50,B-hi-50", "10,8,12,10,8,12"),
        "--score",
        "is",
    )
    assert ran.frame.set_index("model")["is"].to_dict() == pytest.approx({"A": 14, "B": 8})


@pytest.mark.parametrize(
    ("columns", "values", "options", "crps"),
    [
        ("m1,m2,lower_95,upper_95", "12,14,0.5,20.5", (), 0.5),
        ("location,scale,lower,upper", "-99,1,0,50", ("--family", "cnorm"), 13),
        ("forecast,obs_lower,obs_upper", "10,12.5,13.5", ("--coverage", 0.8), 3),
        ("forecast,low,high", "10,8.5,12.5", ("--coverage", 0.8), 3),
    ],
)
def test_what_only_looks_like_bounds(cli, write, columns, values, options, crps):
    assert cli("crps", table(write, columns, values), *options).value("crps") == pytest.approx(crps)


def test_parameters_with_bounds_still_ask_for_their_family(cli, write):
    ran = cli("crps", table(write, "mean,sd,lower,upper", "10,1,0,50"))
    assert ran.codes == ["missing-option"] and "--family" in ran.err


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("how", ["keep", "sort"])
def test_crossing_quantiles_have_their_pinball_loss(how, long):
    rng, levels = np.random.default_rng(3), np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    y, values = rng.normal(size=30), rng.normal(size=(30, 5))
    values[::3, [1, 3]] = np.nan
    frame = pd.DataFrame(values, columns=levels).assign(t=range(30), obs=y)
    frame = (
        frame.melt(["t", "obs"], var_name="quantile").dropna().astype(float)
        if long
        else frame.rename(columns=str)
    )
    with warns("uneven-levels"):
        got = fcscore.evaluate(frame, score="qs,wis,is,ae", coverage=0.8, crossing=how, cases=True)
    for case, row in got.sort_values("t").reset_index().iterrows():
        there = ~np.isnan(values[case])
        quantiles = np.sort(values[case, there]) if how == "sort" else values[case, there]
        errors = y[case] - quantiles
        loss = np.maximum(levels[there] * errors, (levels[there] - 1) * errors)
        want = [loss.mean(), 2 * loss.mean(), 10 * (loss[0] + loss[-1]), 2 * loss[len(loss) // 2]]
        assert list(row[["qs", "wis", "is", "ae"]]) == pytest.approx(want)


@pytest.mark.parametrize(
    "words", [("wis",), ("crps", "--crossing", "keep"), ("calibrate", "--crossing", "keep")]
)
def test_crossing_is_refused_by_default_and_where_a_distribution_is_needed(cli, write, words):
    ran = cli(*words, table(write, "q0.1,q0.5,q0.9", "9,8,12"))
    assert (ran.status, "--crossing sort" in ran.err) == (3, True)
