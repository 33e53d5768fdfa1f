import pytest


@pytest.fixture
def files(write):
    write("f.csv", "item_id,timestamp,mean,0.1,0.5,0.9\nA,2024-01-01,12.0,8.0,10.0,14.0")
    return "f.csv", write("obs.csv", "item_id,timestamp,target,promotion\nA,2024-01-01,13.0,0.5")


def test_the_mean_serves_the_squared_error_and_the_quantiles_the_rest(cli, files):
    ran = cli("score", *files, "--score", "se,ae,wis")
    assert ran.err == ""
    assert [ran.value(s) for s in ("se", "ae", "wis")] == pytest.approx([1, 3, 2.1 / 1.5])


@pytest.mark.parametrize("saved_for", ["se", "wis"])
def test_a_saved_layout_keeps_the_mean(cli, files, saved_for):
    cli("check", *files, "--score", saved_for, "--save", "f.toml")
    ran = cli("score", *files, "--score", "se,ae", "--layout", "f.toml")
    assert (ran.value("se"), ran.value("ae"), ran.err) == (1, 3, "")


def test_the_mean_may_be_named_as_the_forecast(cli, files):
    assert cli("score", *files, "--score", "ae", "--forecast-col", "mean").value("ae") == 1
