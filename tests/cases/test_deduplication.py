"""--duplicates newest. Every table is synthetic, and the expected values are by hand or pandas."""

import os

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.engine import deduplication, passes

NEWEST = ("--duplicates", "newest")
HOUR = 3600


@pytest.fixture
def send(write, tmp_path):
    """Write a file that was modified so many seconds after a fixed time."""

    def save(name, content, at=0):
        write(name, content.replace(" ", "\n") if isinstance(content, str) else content)
        os.utime(tmp_path / name, (1.7e9 + at,) * 2)
        return name

    return save


def observed(*values):
    return "date,obs " + " ".join(f"2025-01-0{day},{y}" for day, y in enumerate(values, 1))


def members(values, day=1):
    return " ".join(f"2025-01-0{day},{member},{value}" for member, value in values.items())


def crps(values, y):
    x = np.array(list(values), float)
    return np.abs(x - y).mean() - np.abs(x[:, None] - x).mean() / 2


ZEROS = "date,forecast 2025-01-01,0 2025-01-02,0"
LONG = "date,member,value "


@pytest.mark.parametrize(
    ("old", "new", "later_by", "sure"),
    [
        ("b.csv", "a.csv", HOUR, True),
        ("2025-01-05.csv", "2025-01-05_corrected.csv", 0, True),
        ("2025-01-05.csv", "2025-01-05-fixed.csv", -0.004, True),
        ("2025-01-05.csv", "2025-01-05.v2.csv", -0.004, True),
        ("day.v9.csv", "day.v10.csv", -0.004, True),
        ("day.csv", "day(1).csv", -0.004, True),
        ("z_old.csv", "z.csv", -0.004, True),
        ("z/2025-01-05.csv", "resent/2025-01-05.csv", -0.004, True),
        ("obs.csv", "corrections.csv", -0.004, True),
        ("2024-12-31.csv", "2025-01-01.csv", -0.004, True),
        ("a.csv", "b.csv", 0, False),
        ("b.csv", "a.csv", 0.004, False),
        ("31-01-2025.csv", "01-02-2025.csv", 0.004, False),
        ("corrections.csv", "obs.csv", HOUR, False),
        ("day.v2.csv", "day.v1.csv", HOUR, False),
    ],
)
def test_the_newer_file_is_told_by_its_time_or_else_its_name(cli, send, old, new, later_by, sure):
    send(f"o/{old}", observed(1, 2))
    send(f"o/{new}", observed(5), later_by)
    ran = cli("crps", send("f.csv", ZEROS), "o", *NEWEST)
    assert ran.value("crps") == 3.5
    assert ran.err == "" if sure else ran.codes == ["unsure-version-order"]


def test_a_slow_copy_is_one_burst(cli, send):
    send("o/a.csv", observed(1))
    for second in (1, 2, 3):
        send(f"o/other{second}.csv", f"date,obs 2024-01-0{second},0", second)
    send("o/b.csv", observed(5, 2), 4)
    assert cli("crps", send("f.csv", ZEROS), "o", *NEWEST).codes == ["unsure-version-order"]


def test_an_unsure_order_raises_no_doubt_where_it_changes_no_scored_value(cli, send):
    send("o/a.csv", observed(1, 2, 3))
    send("o/b.csv", observed(1, 2, 4))
    send("f/a.csv", ZEROS)
    send("f/b.csv", ZEROS)
    ran = cli("crps", "f", "o", *NEWEST)
    assert (ran.value("crps"), ran.value("n"), ran.err) == (1.5, 2, "")
    send("f/b.csv", ZEROS + "1")
    assert cli("crps", "f", "o", *NEWEST, "--doubts", "refuse").status == 3


def test_errors_advise_the_option_and_a_note_counts_what_it_replaced(cli, send):
    send("f.csv", ZEROS + " 2025-01-02,1")
    send("o.csv", observed(1, 2) + " 2025-01-01,4")
    send("p.csv", observed(1, 2))
    for obs, code in (("o.csv", "conflicting-observations"), ("p.csv", "duplicate-case")):
        ran = cli("crps", "f.csv", obs)
        assert ran.codes == [code]
        assert ran.tries == [f"fcscore crps f.csv {obs} --duplicates newest"]
    ran = cli("crps", "f.csv", "o.csv", *NEWEST, "-v")
    assert ran.value("crps") == 2.5
    assert "Observations that newer ones replace: 1." in ran.err
    assert "Forecasts that newer ones replace: 1." in ran.err


def test_a_blank_withdraws_the_observation(cli, send):
    ran = cli("crps", send("f.csv", ZEROS), send("o.csv", observed(1, 2) + " 2025-01-01,"), *NEWEST)
    assert (ran.value("crps"), ran.value("n")) == (2, 1)
    assert ran.codes == ["missing-observation"]


OLD, FEWER = members({1: 1, 2: 2, 3: 9}), members({1: 4, 2: 6})


@pytest.mark.parametrize(
    ("files", "kept", "doubted"),
    [
        ([OLD, FEWER], [4, 6], False),
        ([f"{OLD} {members({0: 3, 1: 5})}"], [3, 5], False),
        ([f"{OLD} {FEWER}"], [4, 6], False),
        ([f"{OLD} {members({1: 7, 2: 7}, 2)} {members({0: 3, 1: 5})}"], [3, 5], False),
        ([members({1: 1}), members({2: 2}), members({3: 9}), members({2: 5})], [1, 5, 9], False),
        ([OLD, members({1: 4}), members({2: 6})], [4, 6], False),
        ([" ".join(members({m: v}) for m in (1, 2) for v in (0, 3 * m))], [3, 6], False),
        ([members({1: 1}), members({2: 2}), members({3: 9}), FEWER], [4, 6], True),
        ([OLD, members({2: 5})], [5], True),
        ([OLD, members({2: 2, 3: 9})], [2, 9], True),
        ([f"{OLD} {members({3: 4})}"], [1, 2, 4], True),
    ],
)
def test_a_resent_forecast_replaces_the_whole_case(cli, send, files, kept, doubted):
    for number, rows in enumerate(files):
        send(f"f/{'dcba'[number]}.csv", LONG + rows, number * HOUR)
    ran = cli("crps", "f", send("o.csv", observed(3, 0)), *NEWEST, "--by", "date")
    assert ran.frame.crps[0] == pytest.approx(crps(kept, 3))
    assert ran.codes == ["partial-resend"] if doubted else ran.err == ""


def test_a_filter_on_members_does_not_bring_the_old_ones_back(cli, send):
    send("f/a.csv", f"{LONG}{OLD} {members({3: 2}, 2)}")
    send("f/b.csv", LONG + FEWER, HOUR)
    ran = cli("crps", "f", send("o.csv", observed(3, 0)), *NEWEST, "--where", "member=3")
    assert (ran.value("crps"), ran.value("n")) == (2, 1)


def test_the_newest_part_of_a_case_gives_the_observation_that_it_carries(cli, send):
    head = "date,member,value,obs "
    send("f/a.csv", head + "2025-01-01,1,1,0")
    send("f/b.csv", head + "2025-01-01,2,2,0")
    send("f/c.csv", head + "2025-01-01,2,4,7", HOUR)
    assert cli("crps", "f", *NEWEST).value("crps") == pytest.approx(crps([1, 4], 7))


def test_rows_keep_their_lines_in_messages(cli, send):
    send("f.csv", ZEROS + " 2025-01-01,1 2025-01-03,0")
    assert "f.csv, line 5" in cli("crps", "f.csv", send("o.csv", observed(1, 2)), *NEWEST).err


@pytest.mark.parametrize(("column", "doubted"), [("station", True), ("lead", True), ("rev", False)])
def test_an_ignored_key_is_no_resend(cli, send, column, doubted):
    send("f.csv", f"date,{column},forecast 2025-01-01,1,0 2025-01-01,2,5")
    ran = cli("crps", "f.csv", send("o.csv", observed(1)), *NEWEST, "--ignore", column)
    assert ran.value("crps") == 4
    if doubted:
        assert ran.codes == ["versions-differ-in-key"] and column in ran.err
    else:
        assert ran.err == ""


def test_a_resent_file_without_the_lead_does_not_merge_the_leads_silently(cli, send):
    send("f/a.csv", "date,lead,forecast 2025-01-01,1,0 2025-01-01,2,5")
    send("f/b.csv", "date,forecast 2025-01-02,0", HOUR)
    ran = cli("crps", "f", send("o.csv", observed(1, 2)), *NEWEST)
    assert "versions-differ-in-key" in ran.codes and " lead" in ran.err


def test_a_stamp_that_falls_raises_a_doubt(cli, send):
    send("o.csv", "date,obs,updated_at 2025-01-01,1,2025-02-01 2025-01-01,2,2025-01-02")
    send("f.csv", "date,forecast 2025-01-01,0")
    ran = cli("crps", "f.csv", "o.csv", *NEWEST)
    assert ran.codes == ["newer-version-replaced"] and "updated_at" in ran.err


def test_observations_that_lack_a_key_are_still_refused(cli, send):
    send("f.csv", ZEROS)
    rows = [f"2025-01-0{day},{site},{day + y}" for day in (1, 2) for y, site in enumerate("ab")]
    ran = cli("crps", "f.csv", send("o.csv", " ".join(["date,site,obs", *rows])), *NEWEST)
    assert (ran.status, ran.codes[0]) == (3, "conflicting-observations")
    assert "--key" in ran.err
    send("h.csv", "date,obs 2025-01-01T06:00,1 2025-01-01T12:00,2 2025-01-02T06:00,2")
    ran = cli("crps", "f.csv", "h.csv", "--match", "day", *NEWEST)
    assert (ran.status, ran.codes[0]) == (3, "conflicting-observations")
    assert "--match" in ran.err


def test_files_that_replace_nearly_everything_raise_a_doubt(cli, send):
    days = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=30)})
    for at, name in enumerate(["oslo", "bergen"]):
        send(f"f/{name}.csv", days.assign(forecast=days.index + at), at * HOUR)
        send(f"o/{name}.csv", days.assign(obs=days.index + at), at * HOUR)
    ran = cli("crps", "f", "o", *NEWEST)
    assert ran.codes.count("most-rows-replaced") == 2
    assert "30 of 30 forecasts" in ran.err and "30 of 30 observations" in ran.err


def test_a_hub_takes_a_resent_round_and_corrected_targets(cli, send):
    head = "reference_date,location,target_end_date,output_type,output_type_id,value "

    def quantiles(day, values):
        rows = (f"2025-01-0{day},01,2025-01-11,quantile,{p},{v}" for p, v in values.items())
        return " ".join(rows)

    folder = "hub/model-output/team-a/2025-01-0"
    send(f"{folder}4-team-a.csv", head + quantiles(4, {0.1: 0, 0.5: 1, 0.9: 2}) + " ", HOUR)
    send(f"{folder}5-team-a.csv", head + quantiles(4, {0.25: 4, 0.5: 5, 0.75: 6}), 2 * HOUR)
    truth = "location,target_end_date,oracle_value 01,2025-01-11,1 01,2025-01-11,7"
    send("hub/target-data/oracle-output.csv", truth)
    ran = cli("score", "hub", "--score", "wis", *NEWEST)
    assert ran.value("wis") == pytest.approx(2 * (0.25 * 3 + 0.5 * 2 + 0.75 * 1) / 3)


def test_models_and_leads_side_by_side_are_replaced_row_by_row(cli, send):
    send("f.csv", "date,a,b 2025-01-01,9,9 2025-01-02,2,4 2025-01-01,2,3")
    send("o.csv", observed(1, 2, 3))
    ran = cli("crps", "f.csv", "o.csv", "--forecast-col", "a,b", *NEWEST)
    assert ran.frame.crps.tolist() == [0.5, 2]
    send("f.csv", "issue_date,h1,h2 2024-12-31,9,9 2025-01-01,2,4 2024-12-31,2,3")
    leads = ("--lead-cols", "h1,h2", "--lead-unit", "days")
    assert cli("crps", "f.csv", "o.csv", *leads, *NEWEST).value("crps") == 0.75


def test_a_sample_that_is_fitted_holds_each_day_once(cli, send):
    send("o.csv", observed(1, 2, 4, 3, 7, 5) + " 2025-01-01,6")
    assert cli("fit", "o.csv", "--family", "norm", *NEWEST).frame.n[0] == 6


def test_later_data_frames_are_newer():
    frames = [
        pd.DataFrame({"date": ["2025-01-01"], "forecast": [x], "obs": [1.0]}) for x in (9, 3.0)
    ]
    assert fcscore.evaluate({"m": frames}, duplicates="newest").crps.item() == 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_resends_equal_pandas(cli, send, monkeypatch, seed):
    monkeypatch.setattr(deduplication, "PARTITION_BYTES", 1500)
    monkeypatch.setattr(passes, "WHOLE_TABLE_BYTES", seed % 2 << 20)
    rng, key = np.random.default_rng(seed), ["date", "station"]
    days = pd.date_range("2025-01-01", periods=8).strftime("%Y-%m-%d")
    cases = pd.MultiIndex.from_product([days, list("abc")], names=key).to_frame(index=False)
    forecasts, observations = [], []
    for at, name in enumerate(rng.permutation(list("uvwxyz"))):
        kind, submissions = rng.choice(["csv", "parquet"]), []
        for _ in range(2):
            sent = cases.sample(8, random_state=rng)
            sent = sent.merge(pd.DataFrame({"member": range(rng.integers(2, 5))}), "cross")
            sent = sent.sort_values("member", kind="stable") if seed > 1 else sent
            submissions.append(sent.assign(value=rng.normal(size=len(sent)).round(3)))
            forecasts.append(submissions[-1].assign(submission=len(forecasts)))
        send(f"f/{name}.{kind}", pd.concat(submissions), at * HOUR)
        sent = cases.sample(12, replace=True, random_state=rng)
        observations.append(sent.assign(obs=rng.choice([np.nan, *rng.normal(size=9)], 12)))
        send(f"o/{name}.{kind}", observations[-1], at * HOUR)
    rows = pd.concat(forecasts)
    rows = rows.merge(rows.drop_duplicates(key, keep="last")[[*key, "submission"]])
    rows = rows.merge(pd.concat(observations).drop_duplicates(key, keep="last").dropna())
    want = [crps(sent.value, sent.obs.iloc[0]) for _, sent in rows.groupby(key)]
    one, two = (
        cli("crps", "f", "o", *NEWEST, "--by", *key[:1], "--by", key[1], "--threads", n)
        for n in (1, 2)
    )
    assert one.frame.crps.tolist() == pytest.approx(want)
    assert (one.out, one.err) == (two.out, two.err)
