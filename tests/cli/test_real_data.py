"""Published figures, from real forecasts."""

import json

import pandas as pd
import pytest

MODELS = {"cnorm": 0.876, "clogis": 0.875, "ct": 0.875, "ensemble": 1.321}


def family(model):
    return [] if model == "ensemble" else ["--family", f"{model}={model}"]


@pytest.fixture
def innsbruck(shared_data):
    return shared_data / "innsbruck"


@pytest.mark.parametrize(("model", "published"), MODELS.items())
def test_innsbruck_matches_r_in_every_case(cli, innsbruck, model, published):
    ran = cli(
        "crps",
        innsbruck / f"{model}.csv",
        innsbruck / "obs.csv",
        *family(model),
        "--cases",
        "c.csv",
    )
    assert (round(ran.value("crps"), 3), ran.err) == (published, "")
    got, expected = pd.read_csv("c.csv"), pd.read_csv(innsbruck / "expected_cases.csv")
    assert list(got) == ["model", "date", "obs", "crps"]
    assert got["date"].tolist() == expected["date"].tolist()
    assert got["crps"].tolist() == pytest.approx(expected[model].tolist(), rel=1e-9, abs=1e-12)


def test_innsbruck_tests_match_r_from_forecasts_and_from_per_case_files(cli, innsbruck):
    obs = innsbruck / "obs.csv"
    for model in ("cnorm", "clogis", "ensemble"):
        cli("crps", innsbruck / f"{model}.csv", obs, *family(model), "--cases", f"{model}.parquet")
    for row in json.loads((innsbruck / "expected.json").read_text())["dm_test"]:
        a, b = row["a"], row["b"]
        options = (
            ["--horizon", row["horizon"], "--variance", row["variance"]] if "horizon" in row else []
        )
        for files in (
            [innsbruck / f"{a}.csv", innsbruck / f"{b}.csv", "--obs", obs, *family(a), *family(b)],
            [f"{a}.parquet", f"{b}.parquet"],
        ):
            ran = cli("compare", *files, *options)
            assert ran.value("statistic") == pytest.approx(row["statistic"], rel=1e-9)
            assert ran.value("p_value") == pytest.approx(row["p_value"], rel=1e-8, abs=0)
            assert ran.rows[0]["method"] == row["variance"]


@pytest.mark.parametrize(("score", "column"), [("wis", "wis"), ("crps", "crps_samples")])
def test_a_hubverse_folder_needs_no_options(cli, shared_data, score, column):
    ran = cli(score, shared_data / "flu_hub")
    expected = pd.read_csv(shared_data / "flu_hub" / "expected_summary.csv")
    assert ran.frame[["model", "n"]].equals(expected[["model", "n"]])
    assert ran.frame[score].tolist() == pytest.approx(expected[column].tolist(), rel=1e-12)
    assert ran.err == ""


@pytest.mark.parametrize(("name", "expected"), [("raw", 2.19674754), ("kf", 0.90077377)])
def test_verif_files_need_no_options(cli, shared_data, name, expected):
    ran = cli("score", "--score", "ae", shared_data / "verif" / f"{name}.txt")
    assert (ran.value("n"), ran.value("ae"), ran.err) == (
        1525,
        pytest.approx(expected, abs=5e-9),
        "",
    )


@pytest.mark.parametrize("score", ["crps", "logs"])
def test_a_mixture_of_5000_components_matches_r(cli, shared_data, score):
    gdp = shared_data / "gdp"
    ran = cli(
        score, gdp / "mixture.csv.gz", gdp / "obs.csv", "--family", "mixnorm", "--by", "quarter"
    )
    expected = json.loads((gdp / "expected.json").read_text())[f"{score}_mixture"]
    assert ran.frame[score].tolist() == pytest.approx(expected, rel=1e-9)
