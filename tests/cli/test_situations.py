"""What happens when the data are not as they should be."""

import math

import pytest

# The CRPS of a normal distribution at its own mean, for a scale of 1.
AT_MEAN = (math.sqrt(2) - 1) / math.sqrt(math.pi)
OBS = "id,obs\na,0\nb,1\nc,2"


@pytest.fixture
def norm(cli, write):
    def run(forecasts, *options, obs=OBS, command="crps", family="norm"):
        return cli(
            command, write("f.csv", forecasts), write("o.csv", obs), "--family", family, *options
        )

    return run


def test_a_clean_run_writes_nothing_to_standard_error(norm):
    ran = norm("id,location,scale\na,0,1\nb,1,1")
    assert (ran.status, ran.err) == (0, "")
    assert list(ran.rows[0]) == ["model", "n", "crps"]
    assert ran.value("crps") == pytest.approx(AT_MEAN, rel=1e-14)


@pytest.mark.parametrize(
    ("forecasts", "obs", "code"),
    [
        ("id,location,scale\na,0,1\nz,9,1", OBS, "missing-observation"),
        ("id,location,scale\na,0,1\nb,9,1", "id,obs\na,0\nb,NA", "missing-observation"),
        ("id,location,scale\na,0,1\nb,9,", OBS, "missing-forecast"),
    ],
)
def test_an_incomplete_case_is_left_out_and_counted(norm, forecasts, obs, code):
    ran = norm(forecasts, obs=obs)
    assert (ran.value("n"), ran.value("crps")) == (1, pytest.approx(AT_MEAN))
    assert ran.err.startswith("warning: f.csv, line 3: 1 of 2") and ran.codes == [code]
    strict = norm(forecasts, "--strict", obs=obs)
    assert (strict.status, strict.out) == (3, "")
    assert strict.codes == [code]
    assert norm(forecasts, "-q", obs=obs).err == ""


@pytest.mark.parametrize(("estimator", "expected"), [("ecdf", [0.5, 2 / 9]), ("fair", [0, 0])])
def test_missing_members_are_scored_with_those_present(cli, write, estimator, expected):
    write("e.csv", "id,m1,m2,m3,obs\na,1,3,,2\nb,1,2,3,2")
    ran = cli("crps", "e.csv", "--estimator", estimator, "--by", "id")
    assert ran.frame["crps"].tolist() == pytest.approx(expected)
    assert ran.err == ""


def test_an_impossible_parameter_names_file_line_column_and_value(norm):
    forecasts = "id,location,SD\na,0,1\nb,1,-0.3\nc,2,-2"
    ran = norm(forecasts)
    assert (ran.status, ran.out) == (3, "")
    assert ran.codes == ["invalid-forecast"] and ran.tries[0].endswith("--skip-invalid")
    for words in ("f.csv, line 3", "SD", "-0.3", "(2 "):
        assert words in ran.err
    skipped = norm(forecasts, "--skip-invalid")
    assert skipped.value("n") == 1
    assert skipped.codes == ["skipped-invalid"] and "2 of 3" in skipped.err


def test_a_scale_of_zero_is_a_point_mass(norm):
    assert norm("id,location,scale\nc,0.5,0").value("crps") == 1.5


def test_the_same_case_twice_shows_its_key_and_both_lines(norm):
    ran = norm("id,location,scale\na,0,1\nb,1,1\na,5,1")
    assert (ran.status, ran.codes) == (3, ["duplicate-case"])
    assert "id=a" in ran.err and "line 2" in ran.err and "line 4" in ran.err


def test_the_same_member_twice_is_an_error(cli, write):
    ran = cli("crps", write("e.csv", "id,member,value,obs\na,1,0,0\na,2,1,0\na,1,5,0"))
    assert (ran.status, ran.codes) == (3, ["duplicate-case"])
    assert "id=a, member=1" in ran.err


def test_two_different_observations_show_their_key(norm, cli, write):
    ran = norm("id,location,scale\na,0,1\nb,0,1", obs="id,obs\na,0\nb,1\nb,2")
    assert (ran.status, ran.codes) == (3, ["conflicting-observations"]) and "id=b" in ran.err
    assert norm("id,location,scale\na,0,1", obs="id,obs\na,0\na,0").value("n") == 1
    carried = cli("crps", write("e.csv", "id,member,value,obs\na,1,0,0\na,2,1,7"))
    assert (carried.status, carried.codes) == (3, ran.codes) and "id=a" in carried.err


def test_nothing_matching_shows_a_key_from_each_side(norm):
    ran = norm("id,location,scale\nx,0,1")
    assert (ran.status, ran.codes) == (3, ["no-cases"])
    assert "id=x" in ran.err and "id=a" in ran.err


@pytest.mark.parametrize("family", ["cnorm", "tnorm"])
def test_a_bounded_family_without_a_bound_is_unbounded_with_a_warning(norm, family):
    ran = norm("id,location,scale\na,0,1", family=family)
    assert ran.value("crps") == pytest.approx(AT_MEAN)
    assert ran.codes == ["no-bound"] and "--lower" in ran.err
    assert norm("id,location,scale\na,0,1", "--lower", "0", family=family).err == ""


def test_an_infinite_score_stays_in_the_mean_and_is_counted(norm):
    ran = norm("id,location,scale,lower\na,0,1,0.5\nb,0,1,0.5", command="logs", family="tnorm")
    assert (ran.value("n"), ran.value("logs")) == (2, math.inf)
    assert ran.codes == ["infinite-score"] and "1 of 2" in ran.err


def test_an_infinite_observation_is_invalid(norm):
    ran = norm("id,location,scale\na,0,1", obs="id,obs\na,inf")
    assert (ran.status, ran.codes) == (3, ["invalid-forecast"]) and "inf" in ran.err


def test_a_failed_run_leaves_no_file_and_keeps_the_old_one(norm, tmp_path):
    (tmp_path / "cases.csv").write_text("old")
    assert norm("id,location,scale\na,0,-1", "--cases", "cases.csv", "-o", "out.csv").status == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cases.csv", "f.csv", "o.csv"]
    assert (tmp_path / "cases.csv").read_text() == "old"


@pytest.mark.parametrize(
    "options",
    [("-o", "f.csv"), ("--cases", "o.csv"), ("-o", "x.csv", "--cases", "./x.csv"), ("-o", "x.doc")],
)
def test_an_output_never_replaces_an_input_or_another_output(norm, tmp_path, options):
    assert norm("id,location,scale\na,0,1", *options).status == 2
    assert (tmp_path / "f.csv").read_text().startswith("id,location")
    assert (tmp_path / "o.csv").read_text().startswith("id,obs")


@pytest.mark.parametrize(
    ("options", "code", "named"),
    [
        (("--by", "idd"), "missing-column", "'id'"),
        (("--format", "jsn"), "invalid-option", "'json'"),
        (("--threads", "0"), "invalid-option", "--threads"),
        (("--memory", "lots"), "invalid-option", "--memory"),
        (("--param", "scal=1"), "invalid-option", "'scale'"),
        (("--lower", "0"), "invalid-option", "'lower'"),
        (("--where", "__import__('os')"), "invalid-option", "--where"),
        (("--transform", "sqrt"), "option-conflict", "--transform"),
        (("--family", "other=logis"), "unknown-model", "other"),
        (("--by", "month"), "missing-column", "--by"),
    ],
)
def test_wrong_usage_has_status_2_and_says_what_to_do(norm, options, code, named):
    ran = norm("id,location,scale\na,0,1", *options)
    assert (ran.status, ran.out) == (2, "")
    assert ran.codes == [code] and named in ran.err and "Traceback" not in ran.err


def test_a_setting_that_no_score_reads_is_pointed_out(norm):
    ran = norm("id,location,scale\na,0,1", "--above", "3")
    assert ran.codes == ["unused-option"] and "--above" in ran.err


def test_our_own_failure_has_status_4_and_a_traceback_only_on_request(norm, monkeypatch):
    monkeypatch.setattr("fcscore.api.evaluate.summarise", None)
    plain, verbose = norm("id,location,scale\na,0,1"), norm("id,location,scale\na,0,1", "-v")
    assert plain.status == verbose.status == 4 and plain.codes == ["internal-error"]
    assert "Traceback" not in plain.err and "Traceback" in verbose.err
