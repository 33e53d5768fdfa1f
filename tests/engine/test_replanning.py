"""A run starts again only for a cause that another plan can remove."""

import pytest

OLD = "date,station,member,value,obs\n2025-01-01,a,1,9,{obs}\n2025-01-01,a,2,9,0"
NEW = "2025-01-01,a,1,1,0\n2025-01-01,a,2,1,0"


def restarts(ran):
    return ran.err.count("starting again")


@pytest.mark.parametrize("stale_obs", [0, 7])
def test_a_replaced_row_causes_no_error(cli, write, stale_obs):
    write("f.csv", f"{OLD.format(obs=stale_obs)}\n{NEW}")
    ran = cli("crps", "f.csv", "--duplicates", "newest", "-v")
    assert (ran.value("crps"), restarts(ran)) == (1, 1)


def test_a_cell_that_cannot_be_read_starts_no_search_for_duplicates(cli, write):
    rows = [f"{t},{'x' if t == 30 else 1},0" for t in range(40)]
    write("f.csv", "\n".join(["t,forecast,obs", *rows]))
    ran = cli("crps", "f.csv", "--duplicates", "newest", "-v")
    assert (ran.status, ran.codes[0], restarts(ran)) == (3, "bad-number", 0)
    assert "f.csv, line 32" in ran.err


@pytest.fixture
def small_files(write):
    for day in (1, 2, 3):
        write(f"f/{day}.csv", f"date,station,forecast\n2025-01-0{day},a,1\n2025-01-0{day},b,2")
    rows = [f"2025-01-0{day},{station},0" for day in (1, 2, 3) for station in "ab"]
    return "f", write("obs.csv", "\n".join(["date,station,obs", *rows]))


def test_an_error_in_a_bundled_file_is_looked_at_again_in_that_file_alone(cli, write, small_files):
    write("f/3.csv", "date,station,forecast\n2025-01-03,a,1\n2025-01-03,a,2")
    ran = cli("crps", *small_files, "-v")
    assert (ran.status, ran.codes[0], restarts(ran)) == (3, "duplicate-case", 1)
    assert "f/3.csv, line 2 and f/3.csv, line 3" in ran.err


def test_an_error_that_bundling_cannot_cause_ends_the_run_at_once(cli, small_files):
    ran = cli("crps", small_files[0], "absent.csv", "-v")
    assert (ran.codes[0], restarts(ran)) == ("file-not-found", 0)
