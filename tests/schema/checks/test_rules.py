"""Rules 2 to 5. Read rightly, every error here is 1 unless a test says otherwise."""

import numpy as np
import pandas as pd
import pytest

from fcscore.io.tables import parquet


@pytest.fixture
def table(write, daily, off_by_one):
    write("o.csv", daily)
    return off_by_one(daily)


def offers_na(ran, code):
    return f"--na={code}" in ran.err or f"--na {code}" in ran.err


def test_a_decimal_column_without_a_role(doubted, write, table):
    write("f.csv", table.assign(width=0.5))
    doubted("crps f.csv o.csv", "--ignore width", code="unused-column")


def test_a_member_under_another_stem(doubted, write, table, daily):
    y = daily["temp"]
    write("f.csv", table.drop(columns="forecast").assign(gep01=y - 1, gep02=y + 1, gec00=y))
    doubted("crps f.csv o.csv", "--members 'gep*,gec00'", 2 / 9, code="unused-column")


def test_a_member_of_whole_numbers_is_no_label(doubted, write, table, daily):
    y = (10 * daily["temp"]).round().astype(int)
    write("o.csv", daily.assign(temp=y))
    write("f.csv", table.drop(columns="forecast").assign(m1=y - 1, m2=y + 1, main=y))
    doubted(
        "crps f.csv o.csv", "--ignore main", 2 / 9, "--members m1,m2,main", code="unused-column"
    )


def test_numbered_columns_may_be_models(doubted, write, table, daily):
    y = daily["temp"]
    write("f.csv", table.drop(columns="forecast").assign(try_1=y - 1, try_2=y + 2))
    doubted("crps f.csv o.csv", "--forecast-col 'try_*'", [1, 2], code="guessed-members")


def test_what_is_known_to_be_harmless_raises_no_doubt(run, write, table, daily):
    y, height = daily["temp"], table["station"].map({"A": 12, "B": 430})
    extras = {"ens_mean": y, "lat": height / 10, "wmo": height, "name": table["station"] + "x"}
    write("f.csv", table.drop(columns="forecast").assign(m1=y - 1, m2=y + 1, source="x", **extras))
    ran = run("crps f.csv o.csv")
    assert (ran.value("crps"), ran.err) == (pytest.approx(0.5), "")


def test_the_median_and_levels_with_an_underscore_are_quantiles(run, write):
    write("f.csv", "q2_5,median,q97_5,obs\n0,1,5,2")
    ran = run("wis f.csv")
    assert (ran.value("wis"), ran.err) == (pytest.approx((0.5 + 0.025 * 5) / 1.5), "")


def test_a_summary_among_the_members(doubted, write, table):
    rows = [table.assign(member=m) for m in ("1", "2")] + [table.assign(member="sd", forecast=0.0)]
    write("f.csv", pd.concat(rows))
    doubted("crps f.csv o.csv", "--where 'member!=sd'", code="unnumbered-members")


@pytest.mark.parametrize(
    "other", [{"y": 2025}, {"temp": lambda t: t["temp"].astype(str) + " C", "height": 3}]
)
def test_a_guessed_observation_with_another_candidate(run, write, table, daily, other):
    write("f.csv", table)
    write("o.csv", daily.assign(**other))
    ran = run("crps f.csv o.csv")
    assert "guessed-observation" in ran.codes
    assert "fcscore crps f.csv o.csv --obs-col temp" in ran.tries


@pytest.mark.parametrize("carried", [False, True])
def test_a_column_that_multiplies_the_forecasts(doubted, write, table, daily, carried):
    table = table.assign(obs=daily["temp"]) if carried else table
    write(
        "f.csv",
        pd.concat(
            table.assign(zug=z, forecast=daily["temp"] + d)
            for z, d in zip("ab", (-1, 3), strict=True)
        ),
    )
    line = "crps f.csv" + ("" if carried else " o.csv")
    doubted(line, "--member-col zug", 1, code="shared-observation")
    doubted(line, "--model-col zug", [1, 3], code="shared-observation")
    doubted(line, "--id zug", 2, code="shared-observation")


def test_sharing_is_seen_far_beyond_the_first_rows(run, write, monkeypatch):
    monkeypatch.setattr(parquet, "batch_rows", lambda _: 4096)
    obs = pd.DataFrame({"t": np.arange(20_000), "obs": np.arange(20_000) % 7})
    write("f.parquet", pd.concat(obs[["t"]].assign(team=name, forecast=3.5) for name in "ab"))
    ran = run(f"crps f.parquet {write('o.parquet', obs)}")
    assert ran.codes == ["shared-observation"] and "--model-col team" in ran.err


def test_stations_are_not_scored_against_the_one_that_was_observed(run, write, table, daily):
    write("f.csv", table)
    write("o.csv", daily[daily["station"] == "A"].rename(columns={"station": "wmo"}))
    assert run("crps f.csv o.csv").tries[0] == "fcscore crps f.csv o.csv --key station=wmo"
    assert run("crps f.csv o.csv --key station=wmo").value("crps") == pytest.approx(1)


def test_models_are_not_paired_across_leads(doubted, write, table, daily):
    table = table.assign(obs=daily["temp"])
    write(
        "a.csv", pd.concat([table.assign(lead=1), table.assign(lead=2, forecast=table["obs"] + 9)])
    )
    write("b.csv", table.assign(h=1, forecast=table["obs"] * 1.2))
    ran_with = "--lead h --where lead=1"
    doubted("compare a.csv b.csv", "--lead h", 1, ran_with, "mean_a", code="different-leads")


@pytest.mark.parametrize(
    ("option", "code", "named"),
    [
        ("--estimator fair", "unused-option", "--estimator"),
        ("--beta 1", "unused-option", "--beta"),
        ("--alpha 0.1", "unused-option", "--ci"),
        ("--lead-unit days", "unused-option", "--lead-unit"),
        ("--categories a,b", "unused-option", "--categories"),
        ("--ignore nothing", "unused-option", "nothing"),
        ("--where station=A,b", "where-matches-nothing", "station b"),
        ("--where station!=b", "where-matches-nothing", "station b"),
        ("--obs-col x --obs-col temp", "repeated-option", "--obs-col"),
    ],
)
def test_an_option_that_does_nothing(run, write, table, option, code, named):
    line = f"crps {write('f.csv', table)} o.csv {option}"
    ran = run(line)
    assert ran.codes == [code] and named in ran.err
    assert run(f"{line} --allow {code} --doubts refuse").err == ""
    assert run(f"{line} --doubts ignore").err == ""
    assert run(f"{line} --doubts refuse").status == 3


@pytest.mark.parametrize(
    ("where", "cuts"), [("=", True), ("<=", True), (">", True), ("<", False), (">=", False)]
)
def test_a_date_that_cuts_its_day(run, write, weather, off_by_one, where, cuts):
    write("f.csv", off_by_one(weather).assign(obs=weather["temp"]))
    ran = run(f"crps f.csv --where 'time{where}2025-03-20'")
    assert ("where-date-is-midnight" in ran.codes) == cuts
    assert run(f"crps f.csv --where 'time{where}2025-03-20T00:00'").err == ""


@pytest.mark.parametrize("code", ["9999", "999.9", "-99", "32767", "-8888", "1e+20", "9.96921e+36"])
def test_fill_codes(run, write, table, daily, code):
    write("f.csv", table)
    write(
        "o.csv", daily.assign(temp=np.where(np.arange(len(daily)) < 2, float(code), daily["temp"]))
    )
    assert offers_na(run("crps f.csv o.csv"), code)
    assert run(f"crps f.csv o.csv --na={code}").value("crps") == pytest.approx(1)


def test_9999_among_large_counts_is_a_count(run, write):
    write("f.csv", "id,forecast,obs\na,9000,9999\nb,7000,7200")
    assert run("crps f.csv").err == ""


@pytest.mark.parametrize(
    "convert", [lambda c: c + 273.15, lambda c: c * 1.8 + 32, lambda c: c / 1000]
)
def test_forecasts_in_another_unit(run, write, table, convert):
    write("f.csv", table.assign(forecast=convert(table["forecast"])))
    assert "different-ranges" in run("crps f.csv o.csv").codes


def test_variables_of_unlike_size_are_not_averaged_in_silence(doubted, write, table, daily):
    table = table.assign(obs=daily["temp"])
    large = table.assign(size="p", obs=table["obs"] * 1000, forecast=table["forecast"] * 1000)
    write("f.csv", pd.concat([large, table.assign(size="t")]))
    doubted("crps f.csv", "--by size", [1000, 1], code="pooled-scales")


def test_a_needless_key_that_keeps_cases_from_their_observations(doubted, write, table, daily):
    write("f.csv", table.assign(height=table["station"].map({"A": 12, "B": 431})))
    write("o.csv", daily.assign(height=daily["station"].map({"A": 12, "B": 430})))
    doubted("crps f.csv o.csv", "--ignore height", code="needless-key")


def test_a_climatology_that_holds_its_own_answer(run, write):
    rows = [(f"{y}Q{q}", y, 2.0, y % 7) for y in range(2010, 2020) for q in (1, 2, 3, 4)]
    write("f.csv", pd.DataFrame(rows, columns=["round", "about", "forecast", "obs"]))
    assert "leaking-climatology" in run("compare f.csv --baseline climatology").codes
    ran = run("compare f.csv --baseline climatology --time about --issue-time round")
    assert "leaking-climatology" not in ran.codes and ran.value("mean_b") > 1


def test_a_refusal_writes_nothing(run, write, table, tmp_path):
    write("f.csv", table.assign(width=0.5))
    assert run("crps f.csv o.csv --doubts refuse --cases c.csv -o s.csv").status == 3
    assert not [*tmp_path.glob("[cs].csv")]


def test_cases_with_fewer_quantiles_than_others(run, write):
    write("f.csv", "id,obs,q0.1,q0.5,q0.9\na,3,1,2,4\nb,3,,2,")
    assert "uneven-levels" in run("wis f.csv").codes
    assert run("wis f.csv --strict").status == 3
    assert run("wis f.csv --level 0.5 --strict").value("wis") == 1


def test_a_weight_that_is_zero_but_for_rounding(run, write):
    write("f.csv", "id,area,forecast,obs\na,-4.371139e-08,9,0\nb,1,1,0")
    assert run("crps f.csv --weight area").value("crps") == 1


def test_a_control_run_under_the_name_of_the_observation(doubted, write, table, daily):
    y = daily["temp"]
    write("f.csv", table.drop(columns="forecast").assign(m1=y + 1, m2=y + 1, temp=y + 1))
    doubted("crps f.csv o.csv", "--members 'm*,temp'", code="unused-column")


def test_advice_names_every_member_that_is_left(doubted, write, table):
    members = {f"m{n}": table["forecast"] for n in range(1, 31)}
    write("f.csv", table.drop(columns="forecast").assign(**members))
    write("l.toml", 'members = ["m1", "m2"]')
    doubted("crps f.csv o.csv --layout l.toml", "--members 'm*'", code="unused-column")


def test_bare_numbers_over_rising_values_may_be_percentiles(run, write, table):
    levels = {str(n): table["forecast"] + n / 10 for n in range(1, 100)}
    write("f.csv", pd.concat([table[["date", "station"]], pd.DataFrame(levels)], axis=1))
    assert "--quantiles" in run("wis f.csv o.csv").err
    assert run("wis f.csv o.csv --quantiles '[0-9]*'").err == ""


def test_the_weights_of_stated_members_are_not_dropped(doubted, write, table, daily):
    rows = [
        table.assign(s=s, chance=p, forecast=daily["temp"] + s) for s, p in ((1, 1.0), (9, 0.0))
    ]
    write("f.csv", pd.concat(rows))
    doubted("crps f.csv o.csv --member-col s", "--member-weights chance", code="unused-column")


def test_draws_that_are_numbered_anew_in_each_chain(doubted, write, table, daily):
    draws = [(chain, draw, 2 * chain - 3) for chain in (1, 2) for draw in (1, 2)]
    write(
        "f.csv",
        pd.concat(table.assign(chain=c, draw=d, forecast=daily["temp"] + e) for c, d, e in draws),
    )
    doubted("crps f.csv o.csv", "--member-col chain,draw", 0.5, code="shared-observation")


@pytest.mark.parametrize("code", [0, -1])
def test_a_low_code_far_from_the_other_observations(run, write, table, daily, code):
    write("f.csv", table.assign(forecast=table["forecast"] + 400))
    write(
        "o.csv", daily.assign(temp=np.where(np.arange(len(daily)) < 5, code, daily["temp"] + 400))
    )
    ran = run("crps f.csv o.csv")
    assert "missing-value-code" in ran.codes and offers_na(ran, code)


def test_tables_that_state_different_units(run, write, table, daily):
    write("f.csv", table.assign(units="m/s"))
    write("o.csv", daily.assign(unit="kt"))
    ran = run("crps f.csv o.csv")
    assert ran.codes == ["units-differ"] and "m/s" in ran.err and "kt" in ran.err


def test_grouping_by_the_column_that_multiplies_is_enough(run, write, table):
    ran = run(
        f"crps {write('f.csv', pd.concat(table.assign(team=t) for t in 'xy'))} o.csv --by team"
    )
    assert (len(ran.rows), ran.err) == (2, "")


def test_a_stations_coordinates_are_not_taken_for_the_observation(run, write, table, daily):
    height = daily["station"].map({"A": 12, "B": 430})
    write("o.csv", daily.assign(lat=height / 10, elevation=height))
    ran = run(f"crps {write('f.csv', table)} o.csv")
    assert (ran.value("crps"), ran.err) == (pytest.approx(1), "")


def test_the_inputs_of_a_regression_are_not_members(run, write):
    write("f.csv", "mean,sd,x1,x2,obs\n1.5,2.5,3,4,5")
    assert "--family" in run("crps f.csv").err


def test_a_summary_among_named_members(doubted, write, table):
    rows = [table.assign(member=m) for m in "ab"] + [table.assign(member="spread", forecast=0.0)]
    write("f.csv", pd.concat(rows))
    doubted("crps f.csv o.csv", "--where 'member!=spread'", code="summary-as-member")


def test_rows_of_units_that_differ(run, write):
    write("f.csv", "date,forecast\n,m/s\n2024-01-01,3.5")
    write("o.csv", "date,obs\n,knots\n2024-01-01,6.5")
    ran = run("crps f.csv o.csv")
    assert ran.codes == ["units-differ"] and "m/s" in ran.err and "knots" in ran.err


def test_a_grid_is_converted_to_a_row_of_units(run, write, samples):
    results = []
    for unit, value in (("K", 283.15), ("degC", 10.0)):
        write(
            "o.csv",
            f"time,lat,lon,t\nUTC,degrees_north,degrees_east,{unit}\n2025-01-04T00:00,62.5,-2.5,{value}",
        )
        results.append(run(f"crps {samples / 'ens.nc'} o.csv --var t2m").value("crps"))
    assert results[0] == pytest.approx(results[1], rel=1e-4)
