"""Which cases of one model are the same as which of another."""

import pytest

LEADS = "t,lead,forecast\n1,1,1\n1,2,2\n2,1,3\n2,2,5\n3,1,4\n3,2,9"
OBS = "t,obs\n1,0\n2,0\n3,0"


def test_a_model_without_a_lead_serves_every_lead(cli, write):
    files = write("a.csv", LEADS), write("b.csv", "t,forecast\n1,2\n2,2\n3,5")
    got = cli("compare", *files, "--obs", write("o.csv", OBS), "--by", "t").frame
    assert got[["n", "mean_a", "mean_b"]].to_numpy().tolist() == [
        [2, 1.5, 2],
        [2, 4, 2],
        [2, 6.5, 5],
    ]


def test_it_does_so_also_when_grouped_by_lead(cli, write):
    files = write("a.csv", LEADS), write("b.csv", "t,forecast\n1,2\n2,2\n3,5")
    got = cli("compare", *files, "--obs", write("o.csv", OBS), "--by", "lead").frame
    assert got["mean_b"].tolist() == [3, 3]
    assert got["mean_a"].tolist() == pytest.approx([8 / 3, 16 / 3])


def test_a_label_that_only_one_model_has_does_not_keep_them_apart(cli, write):
    a, b = "t,run,forecast\n1,x,1\n2,y,2\n3,z,4", "t,version,forecast\n1,7,2\n2,7,2\n3,8,2"
    ran = cli("compare", write("a.csv", a), write("b.csv", b), "--obs", write("o.csv", OBS))
    assert (ran.value("n"), ran.value("diff")) == (3, pytest.approx(1 / 3))


def test_no_case_in_common_shows_a_case_of_each(cli, write):
    files = write("a.csv", "t,v,forecast\n1,x,1"), write("b.csv", "t,v,forecast\n1,y,1")
    ran = cli("compare", *files, "--obs", write("o.csv", OBS))
    assert ran.status == 3 and "v=x" in ran.err and "v=y" in ran.err
    assert cli("compare", *files, "--obs", "o.csv", "--ignore", "v").value("n") == 1


def test_models_must_agree_on_the_observations(cli, write):
    files = (
        write("a.csv", "t,forecast,obs\n1,1,0\n2,1,5"),
        write("b.csv", "t,forecast,obs\n1,1,0\n2,1,6"),
    )
    ran = cli("compare", *files)
    assert ran.status == 3 and "different observations, 5 and 6, for t=2" in ran.err


def test_files_with_the_same_stem_or_the_same_model_are_told_apart(cli, write):
    obs = write("o.csv", OBS)
    for folder in ("new", "old"):
        cli(
            "score",
            "--score",
            "ae",
            write(f"{folder}/f.csv", LEADS),
            obs,
            "--cases",
            f"{folder}.csv",
        )
    (row,) = cli("compare", "new/f.csv", "old/f.csv", "--obs", obs).rows
    assert (row["model_a"], row["model_b"], float(row["p_value"])) == ("new/f", "old/f", 1)
    (row,) = cli("compare", "new.csv", "old.csv").rows
    assert (row["model_a"], row["model_b"], row["score"]) == ("new", "old", "ae")


def test_on_a_terminal_a_sentence_says_who_is_better(cli, samples):
    files = samples / "ensemble.parquet", samples / "forecasts.parquet"
    run = ["compare", *files, "--obs", samples / "obs.parquet", "--family", "cnorm"]
    gain = 100 * cli(*run).value("diff") / cli(*run).value("mean_a")
    said = " ".join(cli(*run, "--format", "table").out.split())
    assert f"forecasts is better than ensemble: its mean crps is lower by {gain:.3g}%" in said
    assert "p < 0.001" in said
