"""A run starts again only for a cause that another plan can remove."""

import pytest

import fcscore

OLD = "date,station,member,value,obs\n2025-01-01,a,1,9,{obs}\n2025-01-01,a,2,9,0"
NEW = "2025-01-01,a,1,1,0\n2025-01-01,a,2,1,0"


def restarts(ran):
    return ran.err.count("starting again")


@pytest.mark.parametrize("stale_obs", [0, 7])
def test_a_replaced_row_causes_no_error(cli, write, stale_obs):
    write("f.csv", f"{OLD.format(obs=stale_obs)}\n{NEW}")
    ran = cli("crps", "f.csv", "--duplicates", "newest", "-v")
    assert (ran.value("crps"), restarts(ran)) == (1, 1)


def test_a_replaced_component_needs_no_observation(cli, write):
    old = [f"2025-01-01,{station},9,9" for station in "abc"]
    new = ["2025-01-01,a,3,3", "2025-01-01,b,4,4"]
    write("f.csv", "\n".join(["date,station,m1,m2", *old, *new]))
    rows = [f"2025-01-{day:02},{station},0" for day in range(1, 29) for station in "ab"]
    write("obs.csv", "\n".join(["date,station,obs", *rows, "2025-01-01,c,broken"]))
    ran = cli("es", "f.csv", "obs.csv", "--over", "station", "--duplicates", "newest")
    assert ran.value("es") == 5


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


def test_a_bad_file_of_observations_does_not_make_a_bundled_one_bad(cli, write, small_files):
    rows = [f"s{number};2025-01-01;0.5" for number in range(30_000)]
    write("obs/0.csv", "\n".join(["station;date;obs", *rows, "a;b;c;d;e", "a;2025-01-01;1"]))
    rows = [f"2025-01-02;s{number};0.5" for number in range(30_000)]
    write("obs/1.csv", "\n".join(["date;station;obs", *rows]))
    write("obs/2.csv", "date;station;obs\n2025-01-03;a;1.000,5\n2025-01-03;b;0,5")
    with pytest.raises(fcscore.DataError) as raised:
        fcscore.evaluate("f", "obs")
    assert [error.locations[0].file for error in raised.value.errors] == ["obs/0.csv"]
