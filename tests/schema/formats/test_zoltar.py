"""Synthetic files. The WIS of a lone median is its absolute error."""

import json

import pytest

HEAD = "forecast_date,target,target_end_date,location,type,quantile,value"
TRUTH = "date,location,location_name,value"


def forecasts(*targets):
    """Each target's median is 100 for 19 November, and its point forecast 101."""
    ends = ("quantile,0.5,100", "point,NA,101")
    rows = (f"2022-11-14,{target},2022-11-19,01,{end}" for target in targets for end in ends)
    return "\n".join([HEAD, *rows])


def truth(values):
    return "\n".join([TRUTH, *(f"2022-11-{day:02},01,Alabama,{y}" for day, y in values.items())])


def test_each_score_takes_its_own_rows_and_meets_the_truth_on_its_date(cli, write):
    write("2022-11-14-a-b.csv", forecasts("1 wk ahead inc flu hosp"))
    write("truth.csv", truth({12: 1, 19: 105}))
    arguments = ["2022-11-14-a-b.csv", "truth.csv"]
    ran = cli("score", *arguments, "--score", "wis,ae")
    assert (ran.rows[0]["model"], ran.value("wis"), ran.value("ae")) == ("2022-11-14-a-b", 5, 4)
    assert ran.err == "" and cli("check", *arguments, "--save", "saved.toml").status == 0
    assert cli("score", *arguments, "--score", "wis,ae", "--layout", "saved.toml").out == ran.out
    told = ["--where", "type=quantile", "--key", "location,target_end_date=date"]
    assert cli("wis", *arguments, *told).value("wis") == 5


def test_a_hub_finds_the_truth_of_each_target_and_sums_daily_counts_into_weeks(cli, write):
    targets = ["1 wk ahead inc death", "1 wk ahead cum death", "5 day ahead inc hosp"]
    for model in ("a-one", "b-two"):
        write(f"hub/data-processed/{model}/2022-11-14-{model}.csv", forecasts(*targets))
    write("hub/data-processed/a-one/metadata-a-one.txt", "team_name: A")
    days = range(10, 22)
    for name, step in [
        ("Incident Deaths", 1),
        ("Cumulative Deaths", 6),
        ("Incident Hospitalizations", 5),
    ]:
        write(f"hub/data-truth/truth-{name}.csv", truth({day: step * day for day in days}))
    ran = cli("wis", "hub", "--by", "target")
    want = dict(zip(targets, [sum(range(13, 20)) - 100, 6 * 19 - 100, 100 - 5 * 19], strict=True))
    assert {(row["model"], row["target"]): float(row["wis"]) for row in ran.rows} == {
        (model, target): wis for model in ("a-one", "b-two") for target, wis in want.items()
    }
    assert ran.err == ""


def test_a_week_that_lacks_a_day_has_no_observation(cli, write):
    write("f.csv", forecasts("1 wk ahead inc death", "5 day ahead inc death"))
    ran = cli("wis", "f.csv", write("truth.csv", truth(dict.fromkeys(range(14, 21), 90))))
    assert ran.value("wis") == 10 and ran.codes == ["missing-observation"] and "1 of 2" in ran.err


def test_one_truth_file_does_not_serve_two_quantities(cli, write):
    write("f.csv", forecasts("1 wk ahead inc death", "1 wk ahead cum death"))
    ran = cli("wis", "f.csv", write("truth.csv", truth({19: 105})))
    assert (ran.status, ran.codes) == (3, ["ambiguous-observation"])
    assert ran.tries[0].endswith("--where 'target=1 wk ahead inc death'")
    assert (
        cli("wis", "f.csv", "truth.csv", "--where", "target=1 wk ahead inc death").value("n") == 1
    )
    named = cli("wis", "f.csv", write("truth-Cumulative Deaths.csv", truth({19: 105})))
    assert (
        named.value("n") == 1 and named.codes == ["missing-observation"] and "1 of 2" in named.err
    )
    other = cli("wis", "f.csv", write("truth-Incident Cases.csv", truth({19: 1})))
    assert other.codes == ["no-observation"]


def test_zoltars_own_exports_meet_on_timezero_unit_and_target(cli, write):
    head = "model,timezero,season,unit,target,class,value,cat,prob,sample,quantile,family,"
    head += "param1,param2,param3"
    rows = [
        f"m,2020-05-04,2019-2020,US,{week} wk ahead inc death,{end}"
        for week in (1, 2)
        for end in ("quantile,100,,,,0.5,,,,", "point,101,,,,,,,,", "bin,,90,1.0,,,,,,")
    ]
    write("f.csv", "\n".join([head, *rows]))
    truths = [f"2020-05-04,US,{week} wk ahead inc death,{y}" for week, y in ((1, 104), (2, 110))]
    write("truth.csv", "\n".join(["timezero,unit,target,value", *truths]))
    ran = cli("score", "f.csv", "truth.csv", "--score", "wis,ae")
    assert (ran.value("wis"), ran.value("ae"), ran.err) == (7, 6, "")


def test_flusight_of_2022_has_the_scores_of_pandas(cli, shared_data):
    folder = shared_data / "tables" / "zoltar-flusight"
    want = json.loads((folder / "expected.json").read_text())["right"]
    ran = cli("wis", folder / "data-forecasts", folder / "truth.csv")
    got = {row["model"]: float(row["wis"]) for row in ran.rows}
    assert (got, ran.err) == (
        pytest.approx({model: scores["wis"] for model, scores in want.items()}),
        "",
    )
