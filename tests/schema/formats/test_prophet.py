import pytest

CV = """
    ds,yhat,yhat_lower,yhat_upper,y,cutoff
    2024-01-02,10.0,8.0,12.0,13.0,2024-01-01
"""


def test_the_interval_has_the_coverage_that_is_given(cli, write):
    ran = cli("score", write("cv.csv", CV), "--score", "is,wis,ae", "--coverage", 0.8)
    assert ran.err == ""
    assert [ran.value(s) for s in ("is", "wis", "ae")] == pytest.approx([14, 2.9 / 1.5, 3])
    assert cli("wis", "cv.csv", "--coverage", 0.5).value("wis") == pytest.approx(3.5 / 1.5)


def test_without_a_coverage_only_the_point_is_scored(cli, write):
    ran = cli("score", write("cv.csv", CV), "--score", "se")
    assert (ran.value("se"), ran.err) == (9, "")
    refused = cli("wis", "cv.csv")
    assert (refused.status, "--coverage" in refused.err) == (2, True)
    assert cli("check", "cv.csv").status == 0


def test_calibrate_takes_the_coverage(cli, write):
    ran = cli(
        "calibrate", write("cv.csv", CV + "2024-01-03,10,8,12,11,2024-01-01"), "--coverage", 0.8
    )
    assert ran.value("coverage_80") == 0.5


def test_the_terms_of_predict_are_set_aside(cli, write):
    terms = (
        "weekly,weekly_lower,weekly_upper,additive_terms,additive_terms_lower,additive_terms_upper"
    )
    write("f.csv", f"""
        ,ds,trend,cap,yhat_lower,yhat_upper,trend_lower,trend_upper,{terms},yhat
        0,2024-01-02,9.5,20,8.0,12.0,9.1,9.9,0.5,0.5,0.5,0.5,0.5,0.5,10.0
    """)  # fmt: skip
    write("obs.csv", "ds,y,cap,temperature\n2024-01-02,13,25,4.5")
    ran = cli("score", "f.csv", "obs.csv", "--score", "is", "--coverage", 0.8)
    assert (ran.value("is"), ran.err) == (pytest.approx(14), "")


def test_a_saved_coverage_is_not_changed_by_asking_for_another_interval(cli, write):
    cli("check", write("cv.csv", CV), "--coverage", 0.8, "--save", "cv.toml")
    assert cli("wis", "cv.csv", "--layout", "cv.toml").value("wis") == pytest.approx(2.9 / 1.5)
    other = cli("score", "cv.csv", "--layout", "cv.toml", "--score", "is", "--coverage", 0.9)
    assert (other.status, other.codes) == (3, ["invalid-forecast"]) and "0.05" in other.err


def test_a_nightly_score_gives_its_coverage_to_the_bounds(cli, write, tmp_path):
    write("cv.csv", CV)
    write("job.toml", 'version=1\noutput="out"\n[scores.is]\ncoverage=0.8\n[models]\nours="cv.csv"')
    assert cli("run", "job.toml").status == 0
    assert "ours,1,14" in (tmp_path / "out/summary.csv").read_text()
