"""`compare` on point forecasts of zero, whose CRPS is the forecast itself."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats


def panel(offsets, days=60, stations=3, leads=(1,), seed=0):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-01", periods=days).strftime("%Y-%m-%d")
    levels = [list(offsets), dates, [f"s{n}" for n in range(stations)], leads]
    index = pd.MultiIndex.from_product(levels, names=["model", "date", "station", "lead"])
    frame = index.to_frame(index=False)
    frame["forecast"] = rng.uniform(2, 3, len(frame)) + frame["model"].map(offsets)
    return frame.assign(obs=0.0)


def common(frame, a, b):
    first, second = (frame[frame["model"] == model] for model in (a, b))
    both = first.merge(second, on=["date", "station", "lead"], suffixes=("", "_b"))
    return both.assign(d=both["forecast"] - both["forecast_b"])


def ewc(cases, weights=None):
    """The mean of the column d, its standard error and the degrees of freedom."""
    w = np.ones(len(cases)) if weights is None else weights
    mean = np.average(cases["d"], weights=w)
    u = (w * (cases["d"] - mean)).groupby(cases["date"]).sum().to_numpy()
    v = int(0.4 * len(u) ** (2 / 3))
    return mean, np.sqrt(len(u) * np.mean(fft.dct(u, norm="ortho")[1 : v + 1] ** 2)) / w.sum(), v


def compare(cli, write, frame, *options):
    return cli("compare", write("f.csv", frame), "--score", "crps", *options)


def test_innsbruck_agrees_with_r_from_the_forecast_files(cli, shared_data):
    folder = shared_data / "innsbruck"
    for want in json.loads((folder / "expected.json").read_text())["dm_test"]:
        files = [folder / f"{want[side]}.csv" for side in "ab"]
        families = [f"--family={want[s]}={want[s]}" for s in "ab" if want[s] != "ensemble"]
        options = [f"--{name}={want[name]}" for name in ("variance", "horizon") if name in want]
        ran = cli("compare", *files, "--obs", folder / "obs.csv", *families, *options)
        assert ran.value("statistic") == pytest.approx(want["statistic"], rel=1e-8)
        assert ran.value("p_value") == pytest.approx(want["p_value"], rel=1e-6, abs=0)
        assert ran.err == ""


@pytest.mark.parametrize("weighted", [False, True])
def test_each_pair_is_tested_on_its_common_cases_in_each_group(cli, write, weighted):
    frame = panel({"a": 0, "b": 0.1, "c": 0.2}, leads=(1, 2)).sample(frac=0.7, random_state=0)
    if weighted:
        frame["area"] = frame["station"].map({"s0": 0.5, "s1": 1.5, "s2": 4.25})
    options = ["--by", "lead", "--alpha", 0.1] + ["--weight", "area"] * weighted
    ran = compare(cli, write, frame, *options)
    assert len(ran.frame) == 6
    assert "unpaired-cases" in ran.codes
    for row in ran.frame.itertuples():
        cases = common(frame[frame["lead"] == row.lead], row.model_a, row.model_b)
        w = cases.get("area")
        mean, error, v = ewc(cases, w)
        a, b = (np.average(cases[name], weights=w) for name in ("forecast", "forecast_b"))
        assert (row.n, row.n_times, row.df) == (len(cases), cases["date"].nunique(), v)
        assert (row.mean_a, row.mean_b, row.skill) == pytest.approx((a, b, 1 - a / b))
        assert (row.diff, row.statistic) == pytest.approx((mean, mean / error))
        assert (row.ci_low, row.ci_high) == pytest.approx(stats.t.interval(0.9, v, mean, error))
        assert row.win_rate == pytest.approx(np.average(cases["d"] < 0, weights=w))


def test_the_warning_counts_the_cases_set_aside(cli, write):
    ran = compare(cli, write, panel({"a": 0, "b": 0})[7:])
    assert ran.codes == ["unpaired-cases"] and "7 of b" in ran.err


def test_files_and_a_model_column_give_the_same_table(cli, write):
    frame = panel({"a": 0, "b": 0.1, "c": 0.2})
    files = [write(f"{m}.csv", own.drop(columns="model")) for m, own in frame.groupby("model")]
    assert cli("compare", *files, "--score", "crps").out == compare(cli, write, frame).out


def test_per_case_scores_give_the_same_test_as_their_forecasts(cli, write):
    direct = compare(cli, write, panel({"a": 0, "b": 0.1}), "--cases", "cases.parquet")
    assert cli("compare", "cases.parquet").out == direct.out


def test_a_baseline_is_always_model_b(cli, write):
    got = compare(cli, write, panel({"a": 0, "b": 0, "c": 0}), "--baseline", "a").frame
    assert got[["model_a", "model_b"]].to_numpy().tolist() == [["b", "a"], ["c", "a"]]


@pytest.mark.parametrize("adjust", ["holm", "bh", "none"])
def test_better_follows_the_p_value_adjusted_over_all_rows(cli, write, adjust):
    frame = panel({"a": 0, "b": 0.08, "c": 0.2}, leads=(1, 2, 3))
    got = compare(cli, write, frame, "--by", "lead", "--adjust", adjust).frame
    p = got["p_value"].to_numpy()
    holm = [min(1, max(q * (p >= q).sum() for q in p[p <= own])) for own in p]
    want = {"holm": np.array(holm), "bh": stats.false_discovery_control(p), "none": p}[adjust]
    assert got["p_adjusted"].to_numpy() == pytest.approx(want)
    winner = got["model_a"].where(got["diff"] < 0, got["model_b"])
    assert got["better"].fillna("").tolist() == np.where(want <= 0.05, winner, "").tolist()
    assert 0 < got["better"].count() < len(got)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_without_a_time_the_test_is_the_paired_t_test(cli, write, alternative):
    frame = panel({"a": 0, "b": 0.1}, days=1, stations=40)
    ran = compare(cli, write, frame.drop(columns=["date", "lead"]), "--alternative", alternative)
    want = stats.ttest_1samp(common(frame, "a", "b")["d"], 0, alternative=alternative)
    assert (ran.value("statistic"), ran.value("p_value")) == pytest.approx(tuple(want))
    assert ran.rows[0]["method"] == "iid"


def test_the_normal_reference_has_no_degrees_of_freedom(cli, write):
    ran = compare(cli, write, panel({"a": 0, "b": 0.05}), "--dist", "normal")
    assert ran.value("p_value") == pytest.approx(2 * stats.norm.sf(abs(ran.value("statistic"))))
    assert ran.rows[0]["df"] == ""


@pytest.mark.parametrize("variance", ["ewc", "iid", "bootstrap"])
def test_the_order_of_rows_and_the_thread_count_change_no_byte(cli, write, variance):
    frame = panel({"a": 0, "b": 0.05}, leads=(1, 2))
    options = ["--by", "lead", "--variance", variance, "--baseline", "b"]
    first = compare(cli, write, frame, *options, "--threads", 1)
    shuffled = frame.sample(frac=1, random_state=1)
    assert compare(cli, write, shuffled, *options, "--threads", 3).out == first.out
    assert set(first.frame["method"]) == {variance}


@pytest.mark.parametrize(
    ("offset", "gate", "status"),
    [
        (offset, gate, int(offset > 0 if gate == "worse" else offset >= 0))
        for offset, gate in itertools.product([-0.5, 0, 0.5], ["worse", "not-better"])
    ],
)
def test_a_gate_sets_the_exit_status_and_still_gives_the_table(cli, write, offset, gate, status):
    frame = panel({"new": offset, "old": 0})
    ran = compare(cli, write, frame, "--baseline", "old", "--fail-if", gate)
    assert (ran.status, len(ran.rows), "new" in ran.err) == (status, 1, bool(status))


def test_a_row_without_a_test_is_not_better(cli, write):
    frame = panel({"new": -1, "old": 0}, days=2)
    assert compare(cli, write, frame, "--baseline", "old", "--fail-if", "not-better").status == 1


def test_a_gate_needs_a_baseline(cli, write):
    ran = compare(cli, write, panel({"a": 0, "b": 0}), "--fail-if", "worse")
    assert (ran.status, "--baseline" in ran.err) == (2, True)


@pytest.mark.parametrize("factor", [1, 1 + 4e-16])
def test_identical_models_give_p_of_one_without_a_warning(cli, write, factor):
    a = panel({"a": 0})
    ran = compare(cli, write, pd.concat([a, a.assign(model="b", forecast=a["forecast"] * factor)]))
    assert (ran.value("p_value"), ran.rows[0]["better"], ran.err) == (1, "", "")


def test_a_constant_difference_is_decided_and_is_valid_json(cli, write):
    a = panel({"a": 0})
    frame = pd.concat([a, a.assign(model="b", forecast=a["forecast"] + 0.1)])
    ran = compare(cli, write, frame, "--format", "json")
    (row,) = json.loads(ran.out, parse_constant=pytest.fail)
    assert (row["method"], row["better"]) == ("sign", "a")


def test_a_negative_variance_shows_in_the_method_and_a_warning(cli, write):
    frame = panel({"a": 0, "b": 0}, stations=1)
    frame.loc[:59:2, "forecast"] += 5
    ran = compare(cli, write, frame, "--horizon", 2)
    assert ran.out == compare(cli, write, frame, "--horizon", 2, "--variance", "bartlett").out
    assert ran.codes == ["variance-fallback"]


def test_groups_without_a_test_say_why_and_the_others_still_run(cli, write):
    frame = panel({"a": 0, "b": 0.3}, leads=(1, 2, 3, 4))
    last = frame["lead"].map({1: "2025", 2: "2024-01-01", 3: "2024-01-04", 4: "2025"})
    frame = frame[(frame["date"] <= last) & ((frame["lead"] < 4) | (frame["model"] == "a"))]
    got = compare(cli, write, frame, "--by", "lead", "--horizon", 4, "--variance", "ewc").frame
    reasons = ["too few times", "horizon as long as the series", "no cases"]
    assert got["method"].tolist() == ["ewc"] + [f"none: {reason}" for reason in reasons]
    assert got["p_adjusted"].dropna().tolist() == [got["p_value"][0]]


def test_an_infinite_score_stops_its_own_row_and_fails_the_gate(cli, write):
    frame = panel({"a": 0, "b": 0}, leads=(1, 2)).rename(columns={"forecast": "logs"})
    frame.loc[0, "logs"] = np.inf
    options = ["--score", "logs", "--by", "lead", "--baseline", "b", "--fail-if", "worse"]
    ran = cli("compare", write("f.csv", frame), *options)
    assert ran.frame["method"].tolist() == ["none: infinite score", "ewc"]
    assert ran.frame["skill"].isna().all()
    assert ran.status == 1


def test_a_drifting_difference_is_warned_of(cli, write):
    frame = panel({"a": 0, "b": 0}, stations=1)
    frame.loc[:59, "forecast"] += np.linspace(0, 8, 60)
    assert compare(cli, write, frame).codes == ["short-series"]


@pytest.mark.parametrize("weighted", [False, True])
def test_ci_gives_each_mean_the_interval_of_the_same_variance(cli, write, weighted):
    frame = panel({"a": 0, "b": 1}, leads=(1, 2)).sample(frac=0.6, random_state=0)
    if weighted:
        frame["area"] = frame["station"].map({"s0": 0.5, "s1": 1.5, "s2": 4.25})
    options = ["--ci", "--by", "lead"] + ["--weight", "area"] * weighted
    got = cli("crps", write("f.csv", frame), *options).frame
    assert len(got) == 4
    for row in got.itertuples():
        own = frame[(frame["model"] == row.model) & (frame["lead"] == row.lead)]
        mean, error, v = ewc(own.rename(columns={"forecast": "d"}), own.get("area"))
        want = stats.t.interval(0.95, v, mean, error)
        assert (row.crps_ci_low, row.crps_ci_high) == pytest.approx(want)


def test_ci_without_a_time_is_the_t_interval(cli, write):
    frame = panel({"a": 0}, days=1, stations=30).drop(columns=["date", "lead"])
    ran = cli("crps", write("f.csv", frame), "--ci")
    want = stats.ttest_1samp(frame["forecast"], 0).confidence_interval()
    assert (ran.value("crps_ci_low"), ran.value("crps_ci_high")) == pytest.approx(tuple(want))


@pytest.mark.parametrize("apart", [False, True])
def test_climatology_is_each_stations_other_observations(cli, write, apart):
    frame = panel({"a": 0}, days=20, leads=(1, 2)).rename(columns={"date": "valid_time"})
    obs = frame[["valid_time", "station"]].drop_duplicates()
    obs["obs"] = np.random.default_rng(1).normal(size=60) + 10 * (obs["station"] == "s1")
    frame = frame.drop(columns="obs")
    options = ["--obs", write("obs.csv", obs)] if apart else []
    frame = frame if apart else frame.merge(obs)
    got = compare(cli, write, frame, "--baseline", "climatology", "--by", "station", *options).frame
    assert got["n"].tolist() == [40] * 3
    for row in got.itertuples():
        record = obs.loc[obs["station"] == row.station, "obs"].to_numpy()
        others = [np.delete(record, case) for case in range(20)]
        want = [
            np.abs(x - y).mean() - np.abs(x - x[:, None]).mean() / 2
            for x, y in zip(others, record, strict=True)
        ]
        assert (row.model_b, row.mean_b) == ("climatology", pytest.approx(np.mean(want)))
