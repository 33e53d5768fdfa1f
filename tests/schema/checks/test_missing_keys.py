"""Files of one source that do not all have the same columns. Values are worked by hand."""

import pytest

DAYS = [f"2024-01-0{day}" for day in range(1, 5)]


def rows(header, *cells):
    return "\n".join([header, *(f"{day},{row}" for day in DAYS for row in cells)]) + "\n"


@pytest.mark.parametrize("more", [(), ("--duplicates", "newest")])
def test_surface_variables_need_no_level_in_files_of_their_own(cli, write, more):
    write("o/msl.csv", rows("date,variable,obs", "msl,5"))
    write("o/t.csv", rows("date,variable,level,obs", "t,850,3", "t,500,30"))
    write("f/msl.csv", rows("date,variable,forecast", "msl,4"))
    write("f/t.csv", rows("date,variable,level,forecast", "t,850,1"))
    ran = cli("crps", "f", "o", "--by", "variable", *more)
    assert (list(ran.frame.crps), ran.err) == ([1, 2], "")


def test_a_column_that_comes_late_is_doubted_only_if_it_tells_rows_apart(cli, write):
    write("f.csv", rows("date,station,forecast", "a,1"))
    for day in DAYS[:3]:
        write(f"o/{day}.csv", f"date,obs\n{day},3\n")
    write("o/late.csv", f"date,station,obs\n{DAYS[3]},a,3\n")
    ran = cli("crps", "f.csv", "o", "--duplicates", "newest")
    assert (ran.value("crps"), ran.err) == (2, "")
    write("o/late.csv", f"date,station,obs\n{DAYS[3]},a,3\n{DAYS[3]},b,9\n")
    ran = cli("crps", "f.csv", "o", "--duplicates", "newest")
    assert ran.codes == ["missing-key"]
    assert f"{DAYS[0]}.csv and 2 more" in ran.err and "station" in ran.err


def test_files_of_one_model_may_differ_in_percent_and_in_a_note_on_each_row(cli, write):
    write("o.csv", rows("date,obs", "0"))
    for number, day in enumerate(DAYS):
        levels = (10, 50, 90) if number % 2 else (0.1, 0.5, 0.9)
        lines = [f"{day},{level},{value}" for level, value in zip(levels, (-1, 0, 3), strict=True)]
        write(f"f/{day}.csv", "\n".join(["date,quantile,value", *lines, ""]))
    want = 2 * (0.1 * 1 + 0.1 * 3) / 3
    assert cli("wis", "f", "o.csv").value("wis") == pytest.approx(want)
    lines = [f"{line},{note}" for line, note in zip(lines, ("x", "y", "y"), strict=True)]
    write(f"f/{day}.csv", "\n".join(["date,quantile,value,note", *lines, ""]))
    ran = cli("wis", "f", "o.csv")
    assert (ran.value("wis"), ran.err) == (pytest.approx(want), "")
