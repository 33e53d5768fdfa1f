"""--match: times match when they fall in the same period."""

import pytest


def table(header, *rows):
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("forecasts", "observed", "options"),
    [
        (
            table("init,lead,forecast", "2019-01-01,0,2", "2019-01-01,1,12"),
            ["2019-01-16 12:00", "2019-02-15 00:00"],
            ["--match=month", "--lead-unit=months"],
        ),
        (
            table("time,forecast", "2019-01-31,2", "2019-02-28,12"),
            ["2019-01-01", "2019-02-01"],
            ["--match=month"],
        ),
        (
            table("year,month,forecast", "2019,1,2", "2019,2,12"),
            ["2019-01-15", "2019-02-15"],
            ["--match=month", "--valid-time=year,month"],
        ),
        (
            table("valid_time,forecast", "2019-01-01,2", "2019-01-02,12"),
            ["2019-01-01 07:00", "2019-01-02 23:59"],
            ["--match=day"],
        ),
        (
            table(
                "time,forecast", "2019-01-01 06:00,2", "2019-01-01 18:00,0", "2019-01-02 00:00,12"
            ),
            ["2019-01-01", "2019-01-02"],
            ["--match=day"],
        ),
        (
            table("time,forecast", "2019-01-01,2", "2019-01-02,12"),
            ["2018-12-31T23:30Z", "2019-01-01T23:30Z"],
            ["--match=day", "--timezone=Europe/Berlin"],
        ),
        (
            table("time,forecast", "2019-10-27T00:00Z,2", "2019-10-27T01:00Z,12"),
            ["2019-10-27T02:50+02:00", "2019-10-27T02:50+01:00"],
            ["--match=hour", "--timezone=Europe/Berlin"],
        ),
    ],
)
def test_times_meet_in_their_period(cli, write, forecasts, observed, options):
    write("f.csv", forecasts)
    write("o.csv", table("time,obs", f"{observed[0]},1", f"{observed[1]},11"))
    ways = [options]
    if "18:00" in forecasts or "init" in forecasts:
        cli("check", "f.csv", "o.csv", *options, "--save", "l.toml")
        ways.append(["--layout=l.toml"])
    for declared in ways:
        ran = cli("crps", "f.csv", "o.csv", *declared)
        assert (ran.value("n"), ran.value("crps"), ran.err) == (forecasts.count("\n"), 1, "")


def test_models_with_different_stamps_are_paired(cli, write):
    for name, column, day, off in (
        ("a", "forecast", 1, 1),
        ("b", "forecast", 28, 3),
        ("o", "obs", 15, 0),
    ):
        rows = (f"2019-{month:02}-{day:02},{month + off}" for month in range(1, 13))
        write(f"{name}.csv", table(f"time,{column}", *rows))
    ranked = cli("rank", "a.csv", "b.csv", "--obs", "o.csv", "--match", "month").frame
    assert (ranked.n.tolist(), ranked.crps.tolist()) == ([12, 12], [1, 3])


def test_two_observations_in_a_period_are_not_averaged(cli, write):
    write("f.csv", table("time,forecast", "2019-01-01,2"))
    write("o.csv", table("time,obs", "2019-01-01,1", "2019-01-02,5"))
    ran = cli("crps", "f.csv", "o.csv", "--match", "month")
    assert (ran.status, ran.codes) == (3, ["conflicting-observations"])
    assert "--match" in ran.err


def test_the_unit_of_a_lead_is_not_guessed_within_a_month(cli, write):
    write("f.csv", table("init,lead,forecast", "2019-01-01,3,2"))
    write("o.csv", table("time,obs", "2019-01-15,1", "2019-04-15,5"))
    ran = cli("crps", "f.csv", "o.csv", "--match", "month")
    assert ran.codes == ["ambiguous-lead"]
    assert ran.tries == ["fcscore crps f.csv o.csv --match month --lead-unit months"]


def test_without_a_table_of_observations_it_has_no_effect(cli, write):
    write("f.csv", table("time,forecast,obs", "2019-01-01,2,1"))
    ran = cli("crps", "f.csv", "--match", "day")
    assert ran.codes == ["unused-option"] and "--match" in ran.err
