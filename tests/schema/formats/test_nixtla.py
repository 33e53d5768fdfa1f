import numpy as np
import pandas as pd
import pytest

import fcscore

LEVELS = {"-lo-95": 0.025, "-lo-80": 0.1, "": 0.5, "-hi-80": 0.9, "-hi-95": 0.975}


def wis(table, levels):
    """Twice the mean pinball loss."""
    errors = {at: table["y"] - table[name] for name, at in levels.items()}
    return 2 * np.mean([np.maximum(at * e, (at - 1) * e) for at, e in errors.items()])


def wis_of(table, model):
    return wis(table, {model + suffix: at for suffix, at in LEVELS.items()})


def by_model(ran, score):
    assert ran.err == ""
    return dict(zip(ran.frame["model"], ran.frame[score], strict=True))


@pytest.fixture
def cv():
    """Two series and overlapping windows, as cross_validation gives them."""
    rng = np.random.default_rng(1)
    days = pd.date_range("2024-01-01", periods=54).strftime("%Y-%m-%d")
    truth = rng.normal(10, 2, (2, 54))
    rows = [
        (series, days[start + h], days[start], truth[at, start + h])
        for at, series in enumerate(["north", "south"])
        for start in range(50)
        for h in (1, 2)
    ]
    table = pd.DataFrame(rows, columns=["unique_id", "ds", "cutoff", "y"])
    for model, noise in (("AutoETS", 1), ("Theta", 2), ("Naive", 3)):
        centre = table["y"] + rng.normal(0, noise, len(table))
        for suffix, at in LEVELS.items():
            table[model + suffix] = centre + 5 * noise * (at - 0.5)
    return table


def test_each_model_is_ranked_on_its_intervals(cli, write, cv):
    got = by_model(cli("rank", write("cv.csv", cv), "--score", "wis"), "wis")
    assert got == pytest.approx({m: wis_of(cv, m) for m in ("AutoETS", "Theta", "Naive")})


def test_a_forecast_meets_the_training_table_with_its_features(cli, write, cv):
    last = cv.drop_duplicates(["unique_id", "ds"])
    write("f.parquet", last.drop(columns=["y", "cutoff"]))
    write("obs.csv", last[["unique_id", "ds", "y"]].assign(price=1.5))
    got = by_model(cli("wis", "f.parquet", "obs.csv"), "wis")
    assert got["Theta"] == pytest.approx(wis_of(last, "Theta"))


@pytest.mark.parametrize("pick", ["naive,AutoETS", "Naive*,Auto*"])
def test_forecast_col_picks_models_with_their_intervals(cli, write, cv, pick):
    got = by_model(cli("wis", write("cv.csv", cv), "--forecast-col", pick), "wis")
    assert got == pytest.approx({m: wis_of(cv, m) for m in ("AutoETS", "Naive")})


def test_a_model_that_is_not_there_is_refused(cli, write, cv):
    ran = cli(
        "wis",
        write("cv.csv", cv[["unique_id", "ds", "y", "Theta", "Naive"]]),
        "--forecast-col",
        "Naiv",
    )
    assert (ran.status, ran.codes) == (3, ["missing-column"]) and "'Naive'" in ran.err


def test_a_training_table_is_still_fitted(cli, write, cv):
    train = cv.drop_duplicates(["unique_id", "ds"])[["unique_id", "ds", "Theta", "Naive", "y"]]
    write("other/train.csv", train.rename(columns={"unique_id": "series"}))
    ours = cli("fit", write("train.csv", train), "--family", "norm", "--obs-col", "y")
    assert ours.out == cli("fit", "other/train.csv", "--family", "norm", "--obs-col", "y").out != ""
    write("train.csv", train.drop(columns="y"))
    assert cli("fit", "train.csv", "--family", "norm").codes == ["ambiguous-observation"]


def test_an_ignored_model_is_left_out_with_its_intervals(cli, write, cv):
    got = by_model(cli("wis", write("cv.csv", cv), "--ignore", "Theta"), "wis")
    assert list(got) == ["AutoETS", "Naive"]


def test_one_named_column_is_a_point_except_to_the_scores_of_intervals(cli, write, cv):
    ran = cli("score", write("cv.csv", cv), "--forecast-col", "Naive", "--score", "crps,wis")
    assert ran.rows[0]["model"] == "cv"
    assert ran.value("crps") == pytest.approx((cv["Naive"] - cv["y"]).abs().mean())
    assert ran.value("wis") == pytest.approx(wis_of(cv, "Naive"))
    assert ran.codes == ["unused-bounds"] and "Naive" in ran.err


@pytest.mark.parametrize(
    "levels",
    [
        {"M-lo-80.0": 0.1, "M-median": 0.5, "M-hi-80.0": 0.9},
        {"M-lo-99.5": 0.0025, "M": 0.5, "M-hi-99.5": 0.9975},
        {"M-lo-80.0": 0.1, "M-median": 0.5, "M-hi-60.0": 0.8},
        {"M_ql0.1": 0.1, "M_ql0.5": 0.5, "M_ql0.75": 0.75},
        {"M-q-5": 0.05, "M-q-50": 0.5, "M-q-90": 0.9},
        {"M.lo.80": 0.1, "M": 0.5, "M.hi.80": 0.9},
        {"m_lo_80_0": 0.1, "m_median": 0.5, "m_hi_80_0": 0.9},
        {"M Lo 80": 0.1, "M": 0.5, "M Hi 80": 0.9},
        {"M_lower_80": 0.1, "M": 0.5, "M_upper_80": 0.9},
    ],
    ids=lambda levels: ",".join(levels),
)
def test_the_spellings_of_quantiles(cli, write, cv, levels):
    table = cv[["unique_id", "ds", "cutoff", "y"]].assign(M=cv["Naive"] + 0.25, Other=cv["Theta"])
    table = table.assign(**{name: cv["Naive"] + 9 * (at - 0.5) for name, at in levels.items()})
    ran = cli("score", write("cv.csv", table), "--score", "qs", "--forecast-col", "M")
    assert (ran.value("qs"), ran.err) == (pytest.approx(wis(table, levels) / 2), "")


def test_a_median_is_the_quantile_and_the_bare_column_the_point(cli, write):
    write("cv.csv", """
        unique_id,ds,cutoff,A,A-median,A-lo-80,A-hi-80,A-loc,A-scale,B-median,B-lo-80,B-hi-80,y
        1,5,4,13,10,8,12,13,2,9,8,12,11
    """)  # fmt: skip
    ran = cli("score", "cv.csv", "--score", "wis,ae")
    assert by_model(ran, "ae") == {"A": 2, "B": 2}
    assert by_model(ran, "wis") == pytest.approx({"A": 0.9 / 1.5, "B": 1.4 / 1.5})
    medians = cli("score", "cv.csv", "--score", "ae", "--forecast-col", "*-median")
    assert by_model(medians, "ae") == {"A-median": 1, "B-median": 2}
    assert cli("wis", "cv.csv", "--forecast-col", "B").value("wis") == pytest.approx(1.4 / 1.5)
    normal = cli("dss", "cv.csv", "--family", "norm", "--param", "mean=A-loc,sd=A-scale")
    assert normal.value("dss") == pytest.approx(1 + np.log(4))


def test_counters_and_leads_are_no_models_but_repeated_names_are(cli, write):
    write(
        "cv.csv",
        ",unique_id,ds,cutoff,h,y,MLP,MLP1,MLP2,MLP_median\n0,a,2024-01-02,2024-01-01,1,5,6,7,8,9",
    )
    got = cli("score", "cv.csv", "--score", "ae", "--by", "h")
    assert by_model(got, "ae") == {"MLP": 1, "MLP1": 2, "MLP2": 3, "MLP_median": 4}


@pytest.mark.parametrize(
    ("columns", "values", "options", "crps"),
    [
        ("forecast,price", "3,9.5", (), 1),
        ("m1,m2", "1,3", (), 0.5),
        ("path1,path2", "1,3", (), 0.5),
        ("min,max", "1,3", ("--family", "unif"), 1 / 6),
        ("crps", "0.25", (), 0.25),
    ],
)
def test_documented_names_keep_their_meaning(cli, write, columns, values, options, crps):
    write("f.csv", f"unique_id,ds,y,{columns}\na,2024-01-02,2,{values}")
    ran = cli("crps", "f.csv", *options)
    assert (ran.rows[0]["model"], ran.value("crps")) == ("f", pytest.approx(crps))


def test_documented_quantiles_keep_their_levels(cli, write):
    write("f.csv", "unique_id,ds,y,net_q_025,net_q_500,net_q_975\na,2024-01-02,2,1,2,3")
    assert cli("wis", "f.csv").value("wis") == pytest.approx(0.05 / 1.5)


def test_whole_numbers_that_are_a_key_stay_one(cli, write):
    write("f.csv", "unique_id,ds,store,y,net\na,2024-01-02,1,2,2.5\na,2024-01-02,2,4,5.5")
    assert cli("crps", "f.csv").value("crps") == 1
    write("f.csv", "unique_id,ds,store,y,net\na,2024-01-02,1,2,2.5")
    cli("crps", "f.csv", "--forecast-col", "net", "--cases", "cases.csv")
    assert "store" in pd.read_csv("cases.csv")


def test_models_of_one_name_in_two_files_go_by_their_files(cv):
    got = fcscore.evaluate({"old": cv, "new": cv}, score="ae", forecast_col="Naive,Theta")
    assert set(got["model"]) == {"old/Naive", "old/Theta", "new/Naive", "new/Theta"}


def test_a_folder_whose_files_differ_in_their_models(cli, write, cv):
    write("cv/a.csv", cv[:40])
    write("cv/b.csv", cv[40:].filter(regex="^(unique_id|ds|cutoff|y|Naive.*)$"))
    assert by_model(cli("wis", "cv"), "n") == {"AutoETS": 40, "Theta": 40, "Naive": 200}


@pytest.mark.parametrize("options", [(), ("--forecast-col", "Naive,Theta", "--crossing", "sort")])
def test_check_names_the_format_and_saves_the_reading(cli, write, cv, options):
    checked = cli("check", write("cv.csv", cv), *options, "--save", "cv.toml", "--format", "table")
    assert "named format: nixtla" in checked.out
    assert "Naive-hi-95: quantile at level 0.975 of Naive" in checked.out
    assert cli("wis", "cv.csv", "--layout", "cv.toml") == cli("wis", "cv.csv", *options)


@pytest.mark.slow
def test_the_nightly_job_compares_the_columns(cli, write, cv, tmp_path):
    write("cv.csv", cv)
    write("job.toml", """
        version = 1
        output = "out"
        baseline = "Naive"
        scores = ["wis"]
        [models]
        cv = "cv.csv"
    """)  # fmt: skip
    for _ in ("fresh", "cached"):
        assert cli("run", "job.toml").status == 0
        summary = pd.read_csv(tmp_path / "out/summary.csv", index_col="model")
        assert summary["wis"].to_dict() == pytest.approx({m: wis_of(cv, m) for m in summary.index})
        assert len(summary) == 3
    write("job.toml", (tmp_path / "job.toml").read_text().replace("Naive", "Naiv"))
    refused = cli("run", "job.toml")
    assert (refused.status, refused.codes) == (2, ["unknown-model"]) and "'Naive'" in refused.err
