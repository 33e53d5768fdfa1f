"""Each layout, with scores small enough to work out by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

OBS = "id,obs\na,2"
ENSEMBLE_CRPS = 2 / 3 - 4 / 9  # members 1, 2, 3 and the observation 2


@pytest.mark.parametrize(
    "header",
    [
        "m1,m2,m3",
        "member_01,member_02,member_03",
        "rainfc.1,rainfc.2,rainfc.3",
        "0,1,2",
        "V3, v1 ,V2",
    ],
)
def test_members_in_columns(cli, write, header):
    ran = cli("crps", write("f.csv", f"id,{header}\na,1,2,3"), write("o.csv", OBS))
    assert (ran.value("crps"), ran.err) == (pytest.approx(ENSEMBLE_CRPS), "")


@pytest.mark.parametrize(
    "header",
    ["member,value", "sample_id,predicted", "realization,value", "number,value", "Draw,Value"],
)
def test_members_in_rows(cli, write, header):
    write("f.csv", f"id,{header}\na,1,3\na,2,1\na,3,2")
    assert cli("crps", "f.csv", write("o.csv", OBS)).value("crps") == pytest.approx(ENSEMBLE_CRPS)


def test_members_in_a_list_column_may_differ_in_number(cli, write):
    table = pd.DataFrame({"id": ["a", "b"], "ens": [[1.0, 2, 3], [1.0, 3]], "obs": 2.0})
    ran = cli("crps", write("f.parquet", table), "--by", "id")
    assert ran.frame["crps"].tolist() == pytest.approx([ENSEMBLE_CRPS, 0.5])


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("id,m1,m2,w1,w2\na,1,3,3,1", []),
        ("id,e1,e2,p1,p2\na,1,3,3,1", ["--member-weights", "p*"]),
        ("id,member,value,weight\na,1,1,3\na,2,3,1", []),
    ],
)
def test_member_weights(cli, write, table, options):
    ran = cli("crps", write("f.csv", table), write("o.csv", OBS), *options)
    assert ran.value("crps") == pytest.approx(1 - 0.75 * 0.25 * 2)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("q0.025,q0.5,q0.975", []),
        ("q2.5,q50,q97.5", []),
        ("q025,q500,q975", []),
        ("q025,q50,q975", []),
        ("quantile_0.025,quantile_0.5,quantile_0.975", []),
        ("0.025,0.5,0.975", []),
        ("2.5%,50%,97.5%", []),
        ("p2.5,p50,p97.5", ["--quantiles", "p*"]),
    ],
)
def test_quantiles_in_columns(cli, write, header, options):
    ran = cli("wis", write("f.csv", f"id,{header}\na,0,1,5"), write("o.csv", OBS), *options)
    assert ran.value("wis") == pytest.approx((0.5 * 1 + 0.025 * 5) / 1.5)


def test_quantile_levels_may_differ_from_case_to_case_and_come_as_float32(cli, write):
    levels = np.float32([0.9, 0.1, 0.5, 0.25, 0.5, 0.75])
    table = pd.DataFrame(
        {"id": list("aaabbb"), "quantile": levels, "value": [5.0, 0, 1, 0, 1, 5], "obs": 2}
    )
    ran = cli("wis", write("f.parquet", table), "--by", "id")
    assert ran.frame["wis"].tolist() == pytest.approx([1 / 1.5, 1.75 / 1.5], rel=1e-14)


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ("id,p10,p50,p90\na,1,2,3", ["--members", "--quantiles"]),
        ("id,q1,q2,q3\na,1,2,3", ["--members", "--quantiles"]),
        ("id,a1,a2,b1,b2\na,1,2,3,4", ["--members 'a*'", "--members 'b*'"]),
        ("id,m1,m2,s1,s2\na,1,2,3,4", ["--members 'm*'", "--family mixnorm"]),
        ("id,m1,m2,forecast\na,1,2,3", ["--members", "--forecast-col forecast"]),
        ("id,location,scale\na,1,2", ["--family", "norm"]),
        ("id,temperature\na,1.5", ["--forecast-col"]),
    ],
)
def test_two_readings_are_named_and_not_guessed_between(cli, write, table, named):
    ran = cli("crps", write("f.csv", table), write("o.csv", OBS))
    assert ran.status in (2, 3)
    assert all(option in ran.err for option in named), ran.err


def test_a_control_member_is_not_dropped_without_a_word(cli, write):
    files = write("f.csv", "id,ctrl,m1,m2\na,2.0,1,3"), write("o.csv", OBS)
    ran = cli("crps", *files)
    assert ran.codes == ["unused-column"] and "ctrl" in ran.err
    assert cli("crps", *files, "--members", "ctrl,m*").value("crps") == pytest.approx(ENSEMBLE_CRPS)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("id,mean,sd\na,1,3", []),
        ("id, MU ,Sigma\na,1,3", []),
        ("id,centre,spread\na,1,3", ["--param", "location=centre", "--param", "scale=spread"]),
        ("id,loc\na,1", ["--param", "sd=3"]),
        ("id,location,mu,sigma\na,Oslo,1,3", []),
        ("id,mean,sd,m1,m2\na,1,3,7,8", []),
    ],
)
def test_parameters_go_by_several_names(cli, write, table, options):
    ran = cli("logs", write("f.csv", table), write("o.csv", OBS), "--family", "normal", *options)
    assert ran.value("logs") == pytest.approx(-stats.norm.logpdf(2, 1, 3))


def test_location_is_a_key_when_the_observations_have_it(cli, write):
    obs = write("o.csv", "location,obs\n1,5\n2,2")
    ran = cli("logs", write("f.csv", "location,mu,sigma\n2,1,3"), obs, "--family", "norm")
    assert ran.value("logs") == pytest.approx(-stats.norm.logpdf(2, 1, 3))
    lacking = cli("logs", write("f.csv", "location,scale\n2,3"), obs, "--family", "norm")
    assert (lacking.status, lacking.codes) == (3, ["missing-column"])
    assert "location is a key" in lacking.err


def test_a_mistyped_parameter_gets_a_suggestion(cli, write):
    ran = cli(
        "crps", write("f.csv", "id,location,sclae\na,1,3"), write("o.csv", OBS), "--family", "norm"
    )
    assert (ran.status, ran.codes) == (3, ["missing-column"])
    assert ran.tries[0].endswith("--param scale=sclae")


def test_a_family_column_gives_each_row_its_own_family_and_parameters(cli, write):
    table = """
        id,family,location,scale,shape,rate,size,prob,mu,obs
        a,norm,1,3,,,,,,2
        b,gamma,,,2,0.5,,,,2
        c,nbinom,,,,,4,,3,2
        d,binom,,,,,4,0.3,,2
        e,Logistic,1,3,,,,,,2
    """
    expected = [
        stats.norm.logpdf(2, 1, 3),
        stats.gamma.logpdf(2, 2, scale=2),
        stats.nbinom.logpmf(2, 4, 4 / 7),
        stats.binom.logpmf(2, 4, 0.3),
        stats.logistic.logpdf(2, 1, 3),
    ]
    assert (
        -cli("logs", write("f.csv", table), "--by", "id").frame["logs"]
    ).tolist() == pytest.approx(expected)
    wrong = cli("logs", write("f.csv", table.replace("gamma", "gama")))
    assert (wrong.status, wrong.codes) == (3, ["unknown-family"])
    assert "line 3" in wrong.err and "'gamma'" in wrong.err


def test_models_in_one_table_may_have_families_of_their_own(cli, write):
    write("f.csv", "model,id,location,scale,obs\nA,a,1,3,2\nB,a,1,3,2")
    ran = cli("logs", "f.csv", "--family", "A=norm", "--family", "B=logis")
    expected = [stats.norm.logpdf(2, 1, 3), stats.logistic.logpdf(2, 1, 3)]
    assert (-ran.frame["logs"]).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "table",
    [
        "id,m1,s1,w1,m2,s2,w2,obs\na,0,1,1,3,2,3,2\nb,1,3,5,,,,2",
        "id,component,m,s,w,obs\na,x,0,1,1,2\nb,z,1,3,5,2\na,y,3,2,3,2",
    ],
)
def test_mixtures_may_differ_in_their_number_of_components(cli, write, table):
    ran = cli("logs", write("f.csv", table), "--family", "mixnorm", "--by", "id")
    mixed = 0.25 * stats.norm.pdf(2) + 0.75 * stats.norm.pdf(2, 3, 2)
    assert (-ran.frame["logs"]).tolist() == pytest.approx(
        [math.log(mixed), stats.norm.logpdf(2, 1, 3)]
    )


@pytest.mark.parametrize("column", ["forecast", "fcst", "predicted", "value"])
def test_the_crps_of_a_point_is_its_absolute_error(cli, write, column):
    assert (
        cli("crps", write("f.csv", f"id,{column}\na,3.5"), write("o.csv", OBS)).value("crps") == 1.5
    )


@pytest.mark.parametrize("table", ["id,prob,obs\na,0.8,1", "id,predicted,observed\na,0.8,TRUE"])
def test_probabilities_of_an_event(cli, write, table):
    assert cli("brier", write("f.csv", table)).value("brier") == pytest.approx(0.04)


CATEGORIES = "id,category,prob\na,none,0.2\na,some,0.5\na,much,0.3\n"


@pytest.mark.parametrize("obs", ["id,obs\na,some", "id,category\na,some"])
def test_named_categories_keep_the_order_of_the_rows(cli, write, obs):
    files = write("f.csv", CATEGORIES), write("o.csv", obs)
    assert cli("score", "--score", "rps", *files, "--cases", "c.csv").value("rps") == pytest.approx(
        0.13
    )
    assert pd.read_csv("c.csv")["obs"].tolist() == ["some"]
    reordered = cli("score", "--score", "rps", *files, "--categories", "some,none,much")
    assert reordered.value("rps") == pytest.approx(0.25 + 0.09)


def test_categories_in_no_one_order_or_an_unknown_outcome_are_errors(cli, write):
    write("f.csv", CATEGORIES + "b,much,0.2\nb,none,0.5\nb,some,0.3")
    ran = cli("score", "--score", "rps", "f.csv", write("o.csv", "id,obs\na,some\nb,some"))
    assert (ran.status, ran.codes) == (3, ["ambiguous-categories"])
    assert "--categories" in ran.err
    ran = cli("score", "--score", "rps", write("f.csv", CATEGORIES), write("o.csv", "id,obs\na,1"))
    assert (ran.status, ran.codes) == (3, ["invalid-forecast"])
    assert "categories" in ran.err


def test_numbered_categories_rise_whatever_the_order_of_the_rows(cli, write):
    write("f.csv", "id,category,prob,obs\na,10,0.3,2\na,1,0.2,2\na,2,0.5,2")
    assert cli("score", "--score", "rps", "f.csv").value("rps") == pytest.approx(0.13)


def test_scoringutils_rows_that_hold_only_an_observation_are_no_forecasts(cli, write):
    table = """
        location,observed,quantile_level,predicted,model
        DE,7,NA,NA,NA
        DE,8,NA,NA,NA
        FR,2,0.5,5,ours
    """
    ran = cli("wis", write("f.csv", table))
    assert (ran.rows[0]["model"], ran.value("n"), ran.value("wis"), ran.err) == ("ours", 1, 3, "")


def test_a_verif_file_gives_each_score_its_own_columns(cli, write):
    write("v.txt", "date leadtime location obs fcst p1 e0 e1 e2\n20120101 0 3 2 6 0.4 1 2 3")
    ran = cli("score", "v.txt", "--score", "ae,crps,brier", "--above", "1")
    assert [ran.value(name) for name in ("ae", "crps", "brier")] == pytest.approx(
        [4, ENSEMBLE_CRPS, 0.16]
    )


@pytest.fixture
def hub(write):
    rows = [
        *(f"cases,quantile,{level},{value}" for level, value in [(0.25, 0), (0.5, 1), (0.75, 5)]),
        *(f"cases,sample,s{value},{value}" for value in (1, 2, 3)),
        "cases,median,NA,7",
        "cases,mean,NA,5",
        *(f"trend,pmf,{name},{p}" for name, p in [("low", 0.2), ("mid", 0.5), ("high", 0.3)]),
        "rate,cdf,1,0.1",
        "rate,cdf,2,0.6",
    ]
    head = "location,target_end_date,target,output_type,output_type_id,"
    lines = [f"{head}value", *(f"01,2024-01-06,{row}" for row in rows)]
    write("hub/model-output/team-a/2024-01-06-team-a.csv", "\n".join(lines))
    vintages = ["cases,2024-01-07,9", "cases,2024-02-01,2", "rate,2024-02-01,1.5"]
    series = "\n".join(f"01,2024-01-06,{row}" for row in vintages)
    write(
        "hub/target-data/time-series.csv",
        f"location,target_end_date,target,as_of,observation\n{series}",
    )
    oracle = [
        f"01,2024-01-06,trend,pmf,{name},{int(name == 'mid')}" for name in ("low", "mid", "high")
    ]
    write("hub/target-data/oracle-output.csv", "\n".join([f"{head}oracle_value", *oracle]))
    return "hub"


def test_in_a_hub_each_score_takes_its_own_rows_and_the_latest_observation(cli, hub):
    ran = cli("score", hub, "--score", "wis,crps,ae,se")
    assert (ran.rows[0]["model"], ran.value("n"), ran.err) == ("team-a", 1, "")
    got = [ran.value(name) for name in ("wis", "crps", "ae", "se")]
    assert got == pytest.approx([1.75 / 1.5, ENSEMBLE_CRPS, 5, 9])
    assert cli("score", hub, "--score", "ae", "--where", "output_type=quantile").value("ae") == 1


def test_a_hubs_categories_meet_its_oracle_and_its_cdf_rows_the_time_series(cli, hub):
    categories = cli("score", hub, "--score", "rps")
    assert categories.value("rps") == pytest.approx(0.13)
    assert categories.codes == ["skipped-targets"] and "cases or rate" in categories.err
    assert cli("score", hub, "--score", "rps", "--where", "target=rate").value(
        "rps"
    ) == pytest.approx(0.17)


def test_one_file_of_a_hub_finds_its_model_and_its_observations(cli, hub):
    ran = cli("crps", f"{hub}/model-output/team-a/2024-01-06-team-a.csv")
    assert (ran.rows[0]["model"], ran.value("crps")) == ("team-a", pytest.approx(ENSEMBLE_CRPS))


def test_too_many_members_are_refused(cli, write, monkeypatch):
    monkeypatch.setattr("fcscore.columns.grouping.MAX_MEMBERS", 2)
    ran = cli("crps", write("f.csv", "id,member,value,obs\na,1,1,0\nb,1,1,0\nb,2,1,0\nb,3,1,0"))
    assert (ran.status, ran.codes) == (3, ["limit-exceeded"])
    assert "line 3" in ran.err and "limit is 2" in ran.err


def test_a_kind_of_row_that_only_a_few_of_many_cases_have(cli, write):
    lines = ["location,output_type,output_type_id,value,obs"]
    lines += [f"s{case},quantile,{k / 4},{k},2" for case in range(1500) for k in (1, 2, 3)]
    lines += [f"s{case},sample,{k},{k},2" for case in (7, 1400) for k in (1, 2, 3)]
    ran = cli("score", write("f.csv", "\n".join(lines)), "--score", "wis,crps")
    assert ran.value("crps") == pytest.approx(ENSEMBLE_CRPS)
    assert ran.value("wis") == pytest.approx(1 / 3)
