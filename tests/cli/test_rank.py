import numpy as np
import pandas as pd
import pytest


def scores(offsets, days=120, seed=0):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2024-01-01", periods=days).strftime("%Y-%m-%d")
    index = pd.MultiIndex.from_product([list(offsets), dates], names=["model", "date"])
    frame = index.to_frame(index=False)
    return frame.assign(crps=rng.uniform(2, 3, len(frame)) + frame["model"].map(offsets))


def test_relative_skill_on_the_covid_hub_is_that_of_scoringutils(cli, shared_data):
    folder = shared_data / "covid_hub"
    got = cli("rank", folder / "quantiles.csv.gz", "--score", "wis").frame
    want = pd.read_csv(folder / "expected_summary.csv").sort_values("wis_relative_skill")
    assert got["model"].tolist() == want["model"].tolist()
    assert got["wis"].to_numpy() == pytest.approx(want["wis"], rel=1e-12)
    assert got["relative_skill"].to_numpy() == pytest.approx(want["wis_relative_skill"], rel=1e-12)
    assert got["share"].to_numpy() == pytest.approx(got["n"] / 256)


def test_the_set_keeps_the_equally_good_and_drops_the_clearly_worse(cli, write):
    ran = cli("rank", write("f.csv", scores({"bad": 0.5, "a": 0, "b": 0})))
    got = ran.frame.set_index("model")
    assert got["in_mcs"].to_dict() == {"a": True, "b": True, "bad": False}
    assert got["rank"].tolist() == [1, 2, 3]
    assert (got["mcs_p_value"].iloc[0], ran.err) == (1, "")


def test_skipping_the_hard_cases_does_not_win(cli, write):
    frame = scores({"honest": 0, "choosy": 0.5})
    hard = frame["date"] >= "2024-03-01"
    frame.loc[hard, "crps"] += 10
    frame = frame[~hard | (frame["model"] == "honest")]
    ran = cli("rank", write("f.csv", frame), "--baseline", "honest")
    easy = frame[frame["date"] < "2024-03-01"].groupby("model")["crps"].mean()
    got = ran.frame
    assert got["model"].tolist() == ["honest", "choosy"]
    assert got[["n", "share", "mcs_n"]].to_numpy().tolist() == [[120, 1, 60], [60, 0.5, 60]]
    assert got["scaled_relative_skill"][1] == pytest.approx(easy["choosy"] / easy["honest"])
    assert ran.codes == ["unequal-cases"]


def test_weights_enter_the_means_and_the_ratios(cli, write):
    frame = scores({"a": 0, "b": 0.2}).assign(area=np.tile(np.linspace(0.1, 5, 120), 2))
    got = cli("rank", write("f.csv", frame), "--weight", "area").frame
    a, b = (np.average(own["crps"], weights=own["area"]) for _, own in frame.groupby("model"))
    assert got["crps"].tolist() == pytest.approx([a, b])
    assert got["relative_skill"].tolist() == pytest.approx([np.sqrt(a / b), np.sqrt(b / a)])


def test_a_short_group_has_ranks_but_no_set(cli, write):
    ran = cli("rank", write("f.csv", scores({"a": 0, "b": 1}, days=34)), "--by", "month")
    assert ran.frame["rank"].tolist() == [1, 2, 1, 2]
    assert ran.frame["in_mcs"].isna().tolist() == [False, False, True, True]
    assert ran.codes == ["no-test"] and "month=2" in ran.err


def test_scores_that_can_be_negative_are_ranked_without_ratios(cli, write):
    frame = scores({"a": -2, "b": -4, "c": 0}).rename(columns={"crps": "logs"})
    frame.loc[300, "logs"] = np.inf
    got = cli("rank", write("f.csv", frame), "--score", "logs").frame
    assert got["model"].tolist() == ["b", "a", "c"]
    assert got["rank"].tolist() == [1, 2, 3]
    assert got["relative_skill"].isna().all()
    assert got["in_mcs"].tolist() == [True, False, False]


@pytest.mark.parametrize("variance", [[], ["--variance", "iid"]])
def test_the_set_of_two_models_agrees_with_compare(cli, write, variance):
    frame = scores({"a": 0, "b": 0.05})
    other = scores({"a": 0, "b": 0.05}, seed=1)
    write("f.csv", pd.concat([frame.assign(station="x"), other.assign(station="y")]))
    want = cli("compare", "f.csv", *variance).value("p_value")
    ran = cli("rank", "f.csv", *variance)
    assert (ran.frame["mcs_p_value"].tolist(), ran.err) == (pytest.approx([1, want]), "")


def test_a_block_length_selects_the_bootstrap_which_warns_on_few_times(cli, write):
    write("f.csv", scores({"a": 0, "b": 1}, days=30))
    ran = cli("rank", "f.csv", "--block-length", 3)
    assert ran.frame["mcs_p_value"].tolist() == [1, 1 / 2000]
    assert (ran.codes, ran.tries) == (["short-series"], ["fcscore rank f.csv"])
    assert cli("rank", "f.csv").err == ""
    assert cli("rank", "f.csv", "--block-length", 3, "--variance", "ewc").codes == ["unused-option"]
    assert cli("rank", "f.csv", "--variance", "acf").status == 2


def test_the_advice_for_cases_without_a_time_ends_the_doubt(cli, write):
    frame = scores({"a": 0, "b": 0.1}, days=40)
    write("f.csv", frame.assign(station=[f"s{n % 40}" for n in range(80)]).drop(columns="date"))
    doubted, advised = cli("rank", "f.csv"), cli("rank", "f.csv", "--variance", "iid")
    assert doubted.tries == ["fcscore rank f.csv --variance iid"]
    assert (advised.out, advised.err) == (doubted.out, "")


def test_dropping_a_model_on_a_drifting_series_is_warned_of(cli, write):
    frame = scores({"a": 0, "b": 100}, days=30)
    frame.loc[30:, "crps"] += np.linspace(0, 9, 30)
    assert cli("rank", write("f.csv", frame)).codes == ["short-series"]
