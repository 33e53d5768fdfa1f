import json

import numpy as np
import pandas as pd
import pytest

import fcscore

MEMBERS = ["m1", "m2", "m3", "m4", "m5"]
NORMAL = ("--family", "norm", "--score", "logs")


@pytest.fixture
def train():
    """Two stations whose biases are 0 and 10."""
    rng, days = np.random.default_rng(5), 120
    table = pd.DataFrame(
        {
            "station": np.repeat(["01", "02"], days),
            "date": np.tile(pd.date_range("2024-01-01", periods=days).strftime("%Y-%m-%d"), 2),
        }
    )
    centre, spread = rng.normal(5, 3, (2 * days, 1)), rng.uniform(0.5, 2, (2 * days, 1))
    table[MEMBERS] = centre + spread * rng.normal(size=(2 * days, 5))
    table["obs"] = rng.normal(centre, spread)[:, 0] + np.repeat([0, 10], days)
    return table


@pytest.mark.parametrize(
    "name", ["cnorm_logs", "cnorm_crps", "clogis_logs", "clogis_crps", "ct_logs"]
)
def test_innsbruck_coefficients_match_crch(cli, shared_data, name):
    folder = shared_data / "innsbruck"
    expected = json.loads((folder / "expected.json").read_text())["fit"][name]
    family, score = name.split("_")
    ran = cli("fit", folder / "train.csv", "--family", family, "--lower", 0, "--score", score)
    assert ran.err == ""
    assert {key: ran.value(key) for key in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "family", ["cnorm", "gtcnorm", "2pnorm", "gamma", "lnorm", "unif", "mixnorm"]
)
def test_scoring_the_predictions_gives_the_score_of_the_fit(cli, write, train, family):
    train[[*MEMBERS, "obs"]] += 10
    bound = ["--lower", 15] if family in ("cnorm", "gtcnorm") else []
    train["obs"] = np.maximum(train.obs, 15) if bound else train.obs
    fitted = cli("fit", write("train.csv", train), "--family", family, *bound, "--save", "m.json")
    assert cli("predict", "m.json", "train.csv", "-o", "p.parquet").err == ""
    scored = cli("crps", "p.parquet")
    assert scored.err == ""
    assert scored.value("crps") == pytest.approx(fitted.value("crps"), rel=1e-9)


def test_each_group_has_its_own_coefficients_in_any_layout(cli, write, train):
    fitted = cli("fit", write("train.csv", train), *NORMAL, "--by", "station", "--save", "m.json")
    alone = cli("fit", write("two.csv", train[train.station == "02"]), *NORMAL).rows[0]
    assert [row["station"] for row in fitted.rows] == ["01", "02"]
    assert fitted.rows[1]["a0"] == alone["a0"]

    long = train.melt(["station", "date"], MEMBERS, "member").sample(frac=1, random_state=1)
    obs = write("obs.csv", train[["station", "date", "obs"]])
    again = cli("fit", write("long.parquet", long), obs, *NORMAL, "--by", "station").frame
    assert again.b1.tolist() == pytest.approx(fitted.frame.b1.tolist(), abs=1e-7)

    new = train.drop(columns="obs").iloc[::-1].astype({"station": int})
    table = cli("predict", "m.json", write("new.parquet", new)).frame
    a0, a1, b0, b1 = fitted.frame[["a0", "a1", "b0", "b1"]].to_numpy()[new.station - 1].T
    assert list(table) == ["station", "date", "family", "location", "scale"]
    np.testing.assert_allclose(table.location, a0 + a1 * new[MEMBERS].mean(axis=1))
    np.testing.assert_allclose(table.scale, np.exp(b0) * new[MEMBERS].std(axis=1, ddof=1) ** b1)


def test_a_calendar_group_is_found_again_from_the_date(cli, write, train):
    fitted = cli("fit", write("train.csv", train), *NORMAL, "--by", "season", "--save", "m.json")
    cli("predict", "m.json", "train.csv", "-o", "p.csv")
    scored = cli("logs", "p.csv", "--by", "season").frame
    assert scored.logs.tolist() == pytest.approx(fitted.frame.logs.tolist())


def test_a_sample_gives_constants_even_where_its_labels_repeat(cli, write, train):
    sample = write("sample.csv", train[["station", "obs"]].rename(columns={"obs": "wind"}))
    ran = cli("fit", sample, *NORMAL, "--by", "station", "--save", "m.json")
    groups = train.groupby("station").obs
    assert ran.err == ""
    np.testing.assert_allclose(ran.frame.location, groups.mean(), rtol=1e-7)
    np.testing.assert_allclose(ran.frame.scale, groups.std(ddof=0), rtol=1e-7)
    np.testing.assert_allclose(ran.frame.location_se, groups.sem(), rtol=1e-5)

    ignoring = cli("fit", write("train.csv", train), *NORMAL, "--by", "station", "--constant")
    np.testing.assert_allclose(ignoring.frame.scale, ran.frame.scale)
    for cases in (train, train[["station", "date", "obs"]]):
        table = cli("predict", "m.json", write("cases.csv", cases)).frame
        np.testing.assert_allclose(table.location, groups.transform("mean"), rtol=1e-7)


@pytest.mark.parametrize("name", ["x", "value", "waiting_time"])
def test_the_only_column_of_numbers_is_the_sample_whatever_its_name(cli, write, name):
    ran = cli(
        "fit", write("sample.csv", f"{name}\n1.5\n2.5\n5"), "--family", "exp", "--score", "logs"
    )
    assert ran.value("rate") == pytest.approx(1 / 3)


def test_predict_says_what_the_cases_lack(cli, write, train):
    cli("fit", write("train.csv", train), *NORMAL, "--by", "station", "--save", "m.json")
    for dropped, code, named in (
        (["station"], "missing-column", "'station'"),
        (MEMBERS, "no-ensemble", "--members"),
    ):
        ran = cli("predict", "m.json", write("new.csv", train.drop(columns=dropped)))
        assert (ran.status, ran.codes) == (3, [code]) and named in ran.err


def test_members_that_go_unrecognised_are_pointed_out(cli, write, train):
    named = write("t.csv", train.rename(columns=dict(zip(MEMBERS, "abcde", strict=True))))
    assert "--members" in cli("fit", named, *NORMAL).err
    assert cli("fit", named, *NORMAL, "--members", "a,b,c,d,e").value("a1") > 0.5


def test_a_key_called_location_keeps_its_name(cli, write, train):
    train = train.rename(columns={"station": "location"})
    fitted = cli("fit", write("train.csv", train), *NORMAL, "--save", "m.json")
    cli("predict", "m.json", "train.csv", "-o", "p.csv")
    obs = write("obs.csv", train[["location", "date", "obs"]])
    assert cli("logs", "p.csv", obs).value("logs") == pytest.approx(fitted.value("logs"))
    assert cli("logs", "p.csv").value("logs") == pytest.approx(fitted.value("logs"))


def test_an_ensemble_without_spread_is_counted_and_left_out(cli, write, train):
    train.loc[[3, 7], MEMBERS] = 0.1
    train.loc[9, MEMBERS[1:]] = np.nan
    fitted = cli("fit", write("train.csv", train), *NORMAL, "--save", "m.json")
    predicted = cli("predict", "m.json", "train.csv")
    assert fitted.value("n") == len(predicted.rows) == 237
    for ran in (fitted, predicted):
        assert ran.codes == ["undefined-score"] and "3 of 240" in ran.err
        assert "line 5" in ran.err
    assert cli("fit", "train.csv", *NORMAL, "--strict").status == 3

    train[MEMBERS] = 1.0
    for arguments in (
        ("fit", write("flat.csv", train), *NORMAL),
        ("predict", "m.json", "flat.csv"),
    ):
        ran = cli(*arguments)
        assert (ran.status, ran.out) == (3, "")
        assert ran.codes == ["undefined-score", "no-ensemble"]


def test_a_group_that_does_not_converge_fails_the_run_unless_it_is_skipped(
    cli, write, train, tmp_path
):
    exact = train.station == "02"
    train.loc[exact, "obs"] = train[MEMBERS].mean(axis=1)
    arguments = ("fit", write("train.csv", train), *NORMAL, "--by", "station", "--save", "m.json")
    failed = cli(*arguments)
    assert (failed.status, failed.out) == (3, "")
    assert failed.codes == ["fit-failed"] and "station=02" in failed.err
    assert not (tmp_path / "m.json").exists()

    skipped = cli(*arguments, "--skip-invalid")
    assert skipped.codes == ["fit-failed"] and "station=02" in skipped.err
    assert [(row["converged"], bool(row["a0"])) for row in skipped.rows] == [
        ("true", True),
        ("false", False),
    ]
    refused = cli("predict", "m.json", "train.csv")
    assert refused.status == 3
    assert refused.codes == ["cannot-predict"] and "station=02" in refused.err
    assert len(cli("predict", "m.json", "train.csv", "--skip-invalid").rows) == 120


def test_an_impossible_prediction_is_refused(cli, write, train):
    train[[*MEMBERS, "obs"]] += 10
    cli("fit", write("train.csv", train), "--family", "gamma", "--save", "m.json")
    train.loc[2, MEMBERS] -= 1000
    ran = cli("predict", "m.json", write("new.csv", train))
    assert ran.status == 3
    assert ran.codes == ["cannot-predict"] and "date=2024-01-03" in ran.err and "rate" in ran.err


def test_a_bounded_family_without_a_bound_is_fitted_with_a_warning(cli, write, train):
    ran = cli("fit", write("train.csv", train), "--family", "cnorm", "--score", "logs")
    assert ran.codes == ["no-bound"] and "--lower" in ran.err
    assert ran.value("a0") == pytest.approx(cli("fit", "train.csv", *NORMAL).value("a0"))


def test_an_infinite_df_survives_the_model_file(cli, write, train, tmp_path):
    cli("fit", write("train.csv", train), "--family", "t", "--save", "m.json")
    text = (tmp_path / "m.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["version"] == 2
    assert set(cli("predict", "m.json", "train.csv").frame.df) == {np.inf}


@pytest.mark.parametrize(
    ("old", "new", "code", "named"),
    [
        ('"version": 2', '"version": 3', "newer-format", "version"),
        ('"a1"', '"a2"', "unknown-option", "groups[1].coefficients.a2"),
        ('"norm"', '"nrom"', "unknown-family", "'nrom'"),
        ("fcscore-model", "other", "invalid-config", "--save"),
        ("]\n}", "", "invalid-config", "JSON"),
    ],
)
def test_a_damaged_model_is_refused(cli, write, train, tmp_path, old, new, code, named):
    cli("fit", write("train.csv", train), *NORMAL, "--save", "m.json")
    write("m.json", (tmp_path / "m.json").read_text().replace(old, new))
    ran = cli("predict", "m.json", "train.csv")
    assert (ran.status, ran.codes) == (3, [code])
    assert "m.json" in ran.err and named in ran.err


@pytest.mark.parametrize(
    ("arguments", "code", "named"),
    [
        ((), "missing-option", "--family"),
        (("--family", "pois"), "bad-parameters", "pois"),
        (("--family", "norm", "--score", "wis"), "invalid-option", "--score"),
        (("--family", "norm", "--lower", 0), "bad-parameters", "'lower'"),
        (("--family", "t", "--param", "df=nu"), "invalid-option", "--param"),
        (("--family", "t", "--param", "df=0.5"), "bad-parameters", "df > 1"),
        (("--family", "norm", "--save", "train.csv"), "bad-output", "train.csv"),
    ],
)
def test_wrong_usage(cli, write, train, arguments, code, named):
    ran = cli("fit", write("train.csv", train), *arguments)
    assert (ran.status, ran.codes) == (2, [code]) and named in ran.err


def test_python_takes_frames_and_passes_the_model_on(train):
    model = fcscore.fit(train, family="t", param={"df": 5}, by="station")
    forecasts = fcscore.predict(model, train.drop(columns="obs"))
    scores = fcscore.evaluate(forecasts, train[["station", "date", "obs"]], by="station")
    assert set(forecasts.df) == {5}
    np.testing.assert_allclose(scores.crps, model.crps)
