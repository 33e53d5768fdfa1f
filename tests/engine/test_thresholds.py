"""Several thresholds, a column's and a station's percentile, on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.diagnostics import UsageError
from tests.expect import raises

MEMBERS = ["m1", "m2", "m3", "m4"]


@pytest.fixture
def cases():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [pd.date_range("2024-01-01", periods=12), ["dry", "wet"]], names=["date", "station"]
    )
    frame = pd.DataFrame(rng.gamma(2, size=(24, 5)), index, ["obs", *MEMBERS]).reset_index()
    frame[["obs", *MEMBERS]] *= np.where(frame.station == "wet", 2, 1)[:, None]
    return frame.round(dict.fromkeys(("obs", *MEMBERS), 1))


def brier(frame, threshold):
    threshold = np.broadcast_to(threshold, len(frame))
    return (frame[MEMBERS].gt(threshold, axis=0).mean(axis=1) - (frame.obs > threshold)) ** 2


def test_several_thresholds_give_a_row_each_and_count_a_missing_case_once(cli, write, cases):
    cases.loc[3, "obs"] = np.nan
    ran = cli("brier", write("f.csv", cases), "--above", "2.5,1", "--by", "station,threshold")
    kept = cases.dropna()
    want = [brier(group, t).mean() for _, group in kept.groupby("station") for t in (1, 2.5)]
    assert ran.frame.threshold.tolist() == [1, 2.5, 1, 2.5]
    assert ran.frame.brier.tolist() == pytest.approx(want)
    assert ran.codes == ["missing-observation"] and "1 of 24" in ran.err


def test_a_repeated_option_keeps_its_last_value(cli, write, cases):
    ran = cli("brier", write("f.csv", cases), "--above", 1, "--above", 2)
    assert list(ran.frame) == ["model", "n", "brier"]
    assert ran.value("brier") == pytest.approx(brier(cases, 2).mean())
    assert ran.codes == ["repeated-option"]


@pytest.mark.parametrize("home", ["forecasts", "observations", "long"])
def test_a_column_gives_each_case_its_threshold(cli, write, cases, home):
    cases["Limit"] = np.arange(24) % 5
    forecasts, obs = cases.drop(columns="obs"), cases[["date", "station", "obs"]]
    if home == "observations":
        obs = obs.assign(Limit=forecasts.pop("Limit"))
    if home == "long":
        forecasts = forecasts.melt(["date", "station", "Limit"], var_name="member")
    ran = cli("brier", write("f.csv", forecasts), write("o.csv", obs), "--above", "limit")
    assert (ran.value("brier"), ran.err) == (pytest.approx(brier(cases, cases.Limit).mean()), "")


@pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")
@pytest.mark.parametrize("kind", ["ensemble", "normal", "quantiles", "point"])
def test_a_threshold_from_a_column_scores_as_that_number_does(cases, kind):
    mean = cases[MEMBERS].mean(axis=1).round(1)
    columns = {
        "ensemble": cases[MEMBERS].astype("float32"),
        "normal": {"mean": mean, "sd": 1.5},
        "quantiles": {"q0.1": mean - 1, "q0.5": mean, "q0.9": mean + 2},
        "point": {"forecast": mean},
    }[kind]
    frame = cases[["date", "station", "obs"]].assign(**columns)
    edge = np.where(np.arange(24) % 3, cases.obs[1], cases.m1[0])  # so that some values tie
    options = {"score": ["brier", "twcrps", "rps"], "cases": True, "below": 20}
    options |= {"family": "norm"} if kind == "normal" else {}
    got = fcscore.evaluate(
        frame.assign(edge=edge.astype("float32")), above="edge", threshold="edge,4.05", **options
    )
    for value in set(edge):
        want = fcscore.evaluate(frame, above=value, threshold=[value, 4.05], **options)
        pd.testing.assert_frame_equal(got[edge == value], want[edge == value], rtol=1e-12)


@pytest.mark.parametrize("carried", [False, True])
def test_a_percentile_is_of_all_the_stations_observations_each_counted_once(cases, carried):
    limit = cases.groupby("station").obs.transform(lambda obs: np.percentile(obs, 70))
    leads = pd.concat([cases.assign(lead=1), cases[:9].assign(lead=2)])
    tables = [leads] if carried else [leads.drop(columns="obs"), cases[["date", "station", "obs"]]]
    got = fcscore.evaluate(
        *tables, score="brier", above="70%,3", where=["date>=2024-01-04", "lead=1"]
    )
    late = cases.date >= "2024-01-04"
    assert got.threshold.tolist() == ["3", "70%"]
    assert got.brier.tolist() == pytest.approx([brier(cases, t)[late].mean() for t in (3, limit)])


def test_models_are_compared_at_each_threshold_also_from_per_case_files(cli, write, cases):
    other = cases.assign(m1=cases.m1 + 2)
    for name, frame in (("a", cases), ("b", other)):
        cli("brier", write(f"{name}.csv", frame), "--above", "1,3", "--cases", f"{name}.parquet")
    want = [(brier(other, t) - brier(cases, t)).mean() for t in (1, 3)]
    options = ["--score", "brier", "--baseline", "a"]
    for more in (["a.csv", "b.csv", "--above", "1,3"], ["a.parquet", "b.parquet"]):
        frame = cli("compare", *more, *options).frame
        assert (frame.mean_a - frame.mean_b).tolist() == pytest.approx(want)
    refused = cli("compare", "a.parquet", "b.parquet", *options, "--above", "1,2")
    assert refused.status == 3
    assert "--above 1,3" in refused.err


def test_models_must_agree_on_a_threshold_from_their_own_columns(cli, write, cases):
    files = [write(f"{t}.csv", cases.assign(edge=t)) for t in (1.5, 2.5)]
    ran = cli("compare", *files, "--score", "brier", "--above", "edge")
    assert ran.codes[0] == "conflicting-observations" and "thresholds, 1.5 and 2.5" in ran.err


def test_calibration_takes_the_same_thresholds(cases):
    cases["edge"], cases["area"] = np.arange(24) / 7, np.arange(24) % 2
    got = fcscore.calibrate(cases, above="edge,2", weight="area")
    want = [np.average(brier(cases, t), weights=cases.area) for t in (2, cases.edge)]
    assert got.brier.tolist() == pytest.approx(want)


def test_a_case_without_its_threshold_is_left_out_with_a_warning(cli, write, cases):
    ran = cli("brier", write("f.csv", cases.assign(edge=[None] + [2] * 23)), "--above", "edge")
    assert ran.value("brier") == pytest.approx(brier(cases[1:], 2).mean())
    assert ran.codes == ["missing-forecast"] and "1 of 24" in ran.err and "edge" in ran.err


@pytest.mark.parametrize(
    ("options", "code", "named"),
    [
        ({"above": "egde"}, "missing-column", "egde"),
        ({"above": "120%"}, "invalid-option", "120%"),
        ({"above": "1,1"}, "invalid-option", "above"),
        ({"above": "1,2", "below": "3,4"}, "option-conflict", "below"),
        ({"above": "1,5", "below": 3}, "invalid-option", "above 5 and below 3"),
        ({"above": "obs"}, "invalid-option", "obs"),
    ],
)
def test_thresholds_that_mean_nothing_are_refused(cases, options, code, named):
    with raises(code, UsageError, match=named):
        fcscore.evaluate(cases, score="brier", **options)


def test_fair_scores_average_over_pairs_of_different_members(cases):
    cases.loc[::3, "m4"] = np.nan

    def pairs(row, t):
        errors = (row[MEMBERS].dropna().to_numpy(float) > t) - float(row.obs > t)
        return np.outer(errors, errors)[~np.eye(len(errors), dtype=bool)].mean()

    got = fcscore.evaluate(
        cases, score="brier,rps", above=2, threshold="1,2", estimator="fair", cases=True
    )
    at_1, at_2 = (cases.apply(pairs, axis=1, t=t).to_numpy() for t in (1, 2))
    assert got.brier.to_numpy() == pytest.approx(at_2)
    assert got.rps.to_numpy() == pytest.approx(at_1 + at_2)


def test_stored_scores_of_several_thresholds_are_kept_apart_by_the_advice(cli, write):
    rows = "".join(f"2024-01-{day:02},{day},{day + 1},{day % 7}\n" for day in range(1, 21))
    forecasts = write("f.csv", "date,m1,m2,obs\n" + rows)
    cli("score", forecasts, "--score", "brier", "--above", "1,5", "--cases", "c.csv")
    scored = cli("score", "c.csv", "--score", "brier")
    assert "pooled-thresholds" in scored.codes and "--by threshold" in scored.err
    config = 'output = "out"\nscores = ["brier"]\nmodels.a = "c.csv"\n'
    ran = cli("run", write("run.toml", config))
    assert "pooled-thresholds" in ran.codes and 'split = ["threshold"]' in ran.err
    config += 'split = ["threshold"]'
    assert "pooled-thresholds" not in cli("run", write("run.toml", config)).codes
