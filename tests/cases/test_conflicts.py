"""An observation that cannot be used stops a run only if the run needs it. Synthetic tables."""

import pandas as pd
import pytest

DAYS = pd.date_range("2023-01-01", "2025-01-10").strftime("%Y-%m-%d")
OBS = pd.MultiIndex.from_product([DAYS, ["a", "b"]], names=["date", "station"]).to_frame(
    index=False
)
OBS["obs"] = (OBS.index * 7 % 11).astype(str)
FORECASTS = OBS.query("date > '2025-01-05' and station == 'a'").rename(columns={"obs": "forecast"})


def spoiled(date, station, fault):
    row = OBS.query("date == @date and station == @station")
    rest = OBS if fault == "conflict" else OBS.drop(row.index)
    return pd.concat([rest, row.assign(obs="5.5" if fault == "conflict" else "sensor down")])


BASELINE = ("compare", "--valid-time", "date", "--variance", "iid", "--baseline")


@pytest.mark.parametrize(
    ("command", "needed", "unneeded", "fault"),
    [
        (("crps",), ("2025-01-07", "a"), ("2025-01-07", "b"), "conflict"),
        (("crps",), ("2025-01-07", "a"), ("2025-01-05", "a"), "word"),
        (("crps", "--where", "date>2025-01-07"), ("2025-01-08", "a"), ("2025-01-07", "a"), "word"),
        ((*BASELINE, "persistence"), ("2025-01-05", "a"), ("2025-01-04", "a"), "conflict"),
        ((*BASELINE, "seasonal"), ("2024-01-02", "a"), ("2024-06-02", "a"), "word"),
        ((*BASELINE, "climatology"), ("2023-06-02", "a"), ("2023-06-02", "b"), "conflict"),
        (("brier", "--above", "80%"), ("2023-06-02", "a"), ("2023-06-02", "b"), "conflict"),
    ],
)
def test_only_an_observation_that_is_needed_stops_the_run(
    cli, write, command, needed, unneeded, fault
):
    def run(obs):
        obs_flag = ["--obs"] if command[0] == "compare" else []
        return cli(*command, write("f.csv", FORECASTS), *obs_flag, write("o.csv", obs))

    clean = run(OBS)
    assert clean.status == 0, clean.err
    assert run(spoiled(*unneeded, fault)) == clean
    ran = run(spoiled(*needed, fault))
    assert ran.status == 3
    if fault == "conflict":
        assert ran.codes[0] == "conflicting-observations"
    else:
        assert ran.codes[0] == "bad-number" and "line 1483" in ran.err and "sensor down" in ran.err


def test_a_correction_replaces_a_word(cli, write):
    write("o.csv", "date,obs\n2025-01-01,broken\n2025-01-01,3")
    write("f.csv", "date,forecast\n2025-01-01,1")
    assert cli("crps", "f.csv", "o.csv", "--duplicates", "newest").value("crps") == 2


def test_a_missing_key_is_refused_even_where_the_scored_day_hides_it(cli, write):
    obs = OBS[-40:-1].rename(columns={"station": "gauge"})
    ran = cli("crps", write("f.csv", "date,forecast\n2025-01-10,1"), write("o.csv", obs))
    assert (ran.status, ran.codes[0]) == (3, "conflicting-observations")
    assert "--key" in ran.err
    assert "--duplicates" not in ran.err
