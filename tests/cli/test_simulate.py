import pytest

import fcscore

DISCRIMINATION = """
    title = "Costs in $ and $^"
    scores = ["crps", "ae"]
    members = [5, "exact"]
    repeats = 3
    truth = { family = "gamma", shape = 2, rate = 1 }
    [[experiments]]
    name = "cases"
    cases = [10, 20]
    forecasts = [{ name = "slow", rate = 0.5 }]
    [[experiments]]
    name = "forecasts"
    cases = 10
    forecasts = [{ name = "same" }, { name = "shaped", vary.shape = [1, 3] }]
"""
ESTIMATORS = """
    kind = "estimators"
    forecast = { family = "lnorm", meanlog = 0, sdlog = 0.5 }
    members = [4, 8]
    cases = 1
    repeats = 5
"""


@pytest.mark.parametrize(
    ("study", "rows"), [(DISCRIMINATION, 20), (ESTIMATORS, 12)], ids=["scores", "estimators"]
)
def test_a_study_gives_a_table_and_a_plot_and_nothing_else(cli, write, tmp_path, study, rows):
    ran = cli("simulate", write("study.toml", study), "--plot", "study.svg", "--format", "json")
    assert (ran.status, ran.err, len(ran.json)) == (0, "", rows)
    picture = (tmp_path / "study.svg").read_text()
    assert "members" in picture
    assert "mathdefault" not in picture


def test_the_command_and_the_function_agree_for_one_seed(cli, write):
    study = write("study.toml", ESTIMATORS)
    seeded = cli("simulate", study, "--seed", 3, "--threads", 2).frame.estimate.tolist()
    assert seeded == fcscore.simulate(study, seed=3, threads=1).estimate.tolist()
    assert seeded != cli("simulate", study).frame.estimate.tolist()


@pytest.mark.parametrize(
    ("arguments", "code", "named"),
    [
        (("--plot", "study.gif"), "bad-output", ".png"),
        (("-o", "nowhere/out.csv"), "bad-output", "nowhere"),
        (("--experiment", "case"), "invalid-config", "'cases'"),
        (("--repeats", 0), "invalid-option", "--repeats"),
    ],
)
def test_wrong_usage_is_refused_before_the_work(cli, write, arguments, code, named):
    ran = cli("simulate", write("study.toml", DISCRIMINATION), *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert ran.codes == [code] and named in ran.err
