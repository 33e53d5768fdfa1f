import pytest

FULL = """
    # variable: Precip
    # units: mm
    date hour leadtime location lat lon elev obs fcst p0 p5 q0.25 q0.75 e0 e1 pit spread_x
    20250101 0 6 3 60.1 10.7 94.5 2 3 0 0.7 1 3 1 3 0.4 1.5
    20250101 12 6 3 60.1 10.7 94.5 -999 4 0 0.5 1 3 1 3 -999 1.25
    20250102 0 6 3 60.1 10.7 94.5 6 4 0 0.2 4 8 5 -999.0 0.6 2.5
"""


@pytest.mark.parametrize(
    ("score", "options", "want"),
    [
        ("ae", [], 1.5),
        ("crps", [], (0.5 + 1) / 2),
        ("brier", ["--above", 5], (0.09 + 0.04) / 2),
        ("qs", [], (0.25 + 0.5) / 2),
    ],
)
def test_each_score_takes_its_columns_and_minus_999_is_missing(cli, write, score, options, want):
    ran = cli("score", write("f.txt", FULL), "--score", score, *options, "--doubts", "refuse")
    assert (ran.value("n"), ran.value(score)) == (2, pytest.approx(want))
    assert "--na" not in ran.err


@pytest.mark.parametrize(
    "text",
    [
        "unixtime offset id obs fcst\n1735689600 6 3 2 3\n1735776000 6 3 5 -999",
        "date location obs fcst\n20250101 3 2 3\n20250102 3 -999 3",
        "date leadtime obs e0 e1\n20250101 0 2 3 3\n20250102 0 2 -999 -999",
        "date leadtime obs q0.1 q0.5\n20250101 0 2 1 3\n20250102 0 NA 1 3",
    ],
)
def test_optional_columns(cli, write, text):
    ran = cli("score", write("f.txt", text), "--score", "ae", "--doubts", "refuse")
    assert (ran.value("n"), ran.value("ae")) == (1, 1)


def test_an_hour_beside_the_date_leaves_the_calendar(cli, write):
    ran = cli("score", write("f.txt", FULL), "--score", "ae", "--by", "month")
    assert (ran.value("month"), ran.value("ae")) == (1, 1.5)


def test_observations_in_a_file_of_their_own(cli, write):
    write("f.txt", "date leadtime location fcst\n20250101 6 3 3\n20250101 12 3 3")
    write("o.txt", "date leadtime location obs\n20250101 6 3 2\n20250101 12 3 -999")
    ran = cli("score", "f.txt", "o.txt", "--score", "ae", "--doubts", "refuse")
    assert (ran.value("n"), ran.value("ae")) == (1, 1)


def test_p_columns_are_probabilities_only_where_they_can_be(cli, write):
    text = "date leadtime location obs p1 p2 p3\n20250101 6 3 2 {} {} {}"
    ran = cli("brier", write("f.txt", text.format(0.2, 0.7, 0.9)), "--above", 2)
    assert (ran.value("brier"), ran.err) == (pytest.approx(0.09), "")
    members = cli("brier", write("g.txt", text.format(1, 2, 7)), "--above", 2)
    assert members.value("brier") == pytest.approx(1 / 9)
    write("f.csv", text.format(0.2, 0.7, -999).replace(" ", ","))
    stated = cli("brier", "f.csv", "--above", 2, "--layout", "verif")
    assert (stated.value("brier"), stated.err) == (pytest.approx(0.09), "")


def test_members_under_other_names_are_not_verif(cli, write):
    write("f.txt", "date location obs fcst m1 m2\n20250101 3 1 9 0 2")
    assert "Verif" not in cli("check", "f.txt").out


def test_a_saved_layout_reads_alike(cli, write):
    cli("check", write("f.txt", FULL), "--save", "l.toml")
    assert cli("crps", "f.txt", "--layout", "l.toml") == cli("crps", "f.txt")


def test_real_files(cli, shared_data):
    for name, want in (("raw", 2.19674754), ("kf", 0.90077377)):
        ran = cli("score", shared_data / "verif" / f"{name}.txt", "--score", "ae")
        assert (ran.value("n"), ran.value("ae"), ran.err) == (1525, pytest.approx(want), "")
