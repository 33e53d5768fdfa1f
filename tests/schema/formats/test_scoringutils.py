import numpy as np
import pandas as pd
import pytest

LABELLED = "model,date,observed,predicted_label,predicted"


def binary(event, other):
    return f"model,date,observed,predicted\nm,2025-01-01,{event},0.8\nm,2025-01-02,{other},0.3"


@pytest.mark.parametrize("outcomes", [("yes", "no"), ("TRUE", "FALSE"), ("Y", "N"), (1, 0)])
def test_binary(cli, write, outcomes):
    ran = cli("score", write("f.csv", binary(*outcomes)), "--score", "brier,logs")
    assert (ran.value("brier"), ran.err) == (pytest.approx(0.065), "")
    assert ran.value("logs") == pytest.approx(-np.log(0.8 * 0.7) / 2)


def test_per_case_scores_of_named_outcomes_read_back(cli, write):
    cli("brier", write("f.csv", binary("yes", "no")), "--cases", "cases.csv")
    assert cli("brier", "cases.csv").value("brier") == pytest.approx(0.065)


def test_an_event_that_never_happened(cli, write):
    assert cli("brier", write("f.csv", binary("no", "no"))).value("brier") == pytest.approx(0.365)


def test_other_outcomes_raise_a_doubt_that_categories_ends(cli, write):
    write("f.csv", binary("flood", "none"))
    doubted = cli("brier", "f.csv")
    assert doubted.codes == ["event-outcome"]
    assert "fcscore brier f.csv --categories none --categories flood" in doubted.tries
    cli("check", "f.csv", "--categories", "none,flood", "--save", "l.toml")
    for options in (["--categories", "none,flood"], ["--layout", "l.toml"]):
        ran = cli("brier", "f.csv", *options)
        assert (ran.value("brier"), ran.err) == (pytest.approx(0.065), "")
    assert cli("brier", "f.csv", "--categories", "none,flod").status == 3


def test_levels_that_are_numbers_and_observations_apart(cli, write):
    ran = cli("brier", write("f.csv", binary(2, 1)), "--categories", "1,2")
    assert ran.value("brier") == pytest.approx(0.065)
    write("p.csv", "date,prob\n2025-01-01,0.8\n2025-01-02,0.3")
    write("o.csv", "date,obs\n2025-01-01,wet\n2025-01-02,dry")
    ran = cli("brier", "p.csv", "o.csv", "--categories", "dry,wet")
    assert (ran.value("brier"), ran.err) == (pytest.approx(0.065), "")


@pytest.mark.parametrize("observed", [pd.Categorical(["yes", "no"]), [True, False]])
def test_binary_in_parquet(cli, write, observed):
    frame = pd.DataFrame({"id": [1, 2], "observed": observed, "predicted": [0.8, 0.3]})
    assert cli("brier", write("f.parquet", frame)).value("brier") == pytest.approx(0.065)


def test_three_outcomes_are_no_event(cli, write):
    ran = cli("brier", write("f.csv", binary("yes", "no") + "\nm,2025-01-03,maybe,0.5"))
    assert ran.status == 3
    assert ran.codes == ["ambiguous-categories"] and "maybe" in ran.err


def test_nominal_categories_need_no_order(cli, write):
    text = f"""{LABELLED}
        NA,2024-12-31,a,NA,NA
        m,2025-01-01,b,a,0.2
        m,2025-01-01,b,b,0.7
        m,2025-01-01,b,c,0.1
        m,2025-01-02,c,c,0.5
        m,2025-01-02,c,b,0.25
        m,2025-01-02,c,a,0.25"""
    ran = cli("logs", write("f.csv", text))
    assert (ran.value("logs"), ran.err) == (pytest.approx(-np.log(0.35) / 2), "")
    assert "--categories" in cli("score", "f.csv", "--score", "rps").err


@pytest.mark.parametrize(
    ("labels", "options"),
    [(("mid", "low", "high"), ["--categories=low,mid,high"]), ((9, 1, 10), [])],
)
def test_ordinal(cli, write, labels, options):
    lines = [
        f"m,2025-01-01,{labels[0]},{n},{p}" for n, p in zip(labels, (0.7, 0.2, 0.1), strict=True)
    ]
    ran = cli("score", write("f.csv", "\n".join([LABELLED, *lines])), "--score", "rps", *options)
    assert (ran.value("rps"), ran.err) == (pytest.approx(0.05), "")


def test_any_column_may_belong_to_the_forecast_unit(cli, write):
    frame = pd.MultiIndex.from_product(
        [[1, 2, 3], ["open", "shut"], [0.5, 1.5], [1, 2]], names=["t", "policy", "r0", "sample_id"]
    ).to_frame()
    frame = frame.assign(model="m", observed=frame.t, predicted=frame.t + 2 * frame.sample_id - 3)
    ran = cli("crps", write("f.csv", frame))
    assert (ran.value("n"), ran.value("crps"), ran.err) == (12, 0.5, "")


def test_bounds_beside_the_same_names_stay_bounds(cli, write):
    write("f.csv", "date,observed,predicted,lower_80,upper_80\n2025-01-01,2,2,1,4")
    assert cli("score", "f.csv", "--score", "is").value("is") == 3


def test_the_european_hub_raises_no_doubt(cli, shared_data):
    folder = shared_data / "covid_hub"
    ran = cli("wis", folder / "quantiles.csv.gz", "--doubts", "refuse")
    want = pd.read_csv(folder / "expected_cases.csv").groupby("model").wis.mean()
    assert ran.frame.set_index("model").wis.to_dict() == pytest.approx(want.to_dict())
