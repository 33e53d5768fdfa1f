"""Groups, filters, weights and transforms, against the same done in pandas."""

import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def table(write):
    rng = np.random.default_rng(5)
    times = pd.date_range("2023-11-20", periods=40, freq="102h")
    obs = pd.MultiIndex.from_product(
        [["S2", "S10", "S1"], times], names=["station", "time"]
    ).to_frame(index=False)
    obs["region"] = np.where(obs["station"] == "S1", "north", "south")
    obs["obs"], obs["area"] = rng.gamma(2, size=(2, len(obs)))
    forecasts = obs[["station", "time"]].merge(pd.DataFrame({"lead": [120, 6, 24]}), how="cross")
    forecasts["forecast"], forecasts["trust"] = rng.gamma(2, size=(2, len(forecasts)))
    write("f.csv", forecasts)
    write("o.parquet", obs)
    both = forecasts.merge(obs)
    time = both["time"].dt
    return both.assign(
        crps=(both["forecast"] - both["obs"]).abs(),
        year=time.year,
        month=time.month,
        hour=time.hour,
    )


@pytest.mark.parametrize("by", [["lead"], ["region", "lead"], ["year", "month"], ["hour"]])
def test_groups(cli, table, by):
    got = cli("crps", "f.csv", "o.parquet", "--by", ",".join(by)).frame
    expected = table.groupby(by)["crps"].agg(n="size", crps="mean").reset_index()
    assert list(got) == ["model", *by, "n", "crps"]
    pd.testing.assert_frame_equal(got.drop(columns="model"), expected, check_dtype=False)


def test_seasons_and_stations_come_in_their_natural_order(cli, table):
    got = cli("crps", "f.csv", "o.parquet", "--by", "season", "--by", "station").frame
    assert got["season"].unique().tolist() == ["DJF", "MAM", "SON"]
    assert got["station"].unique().tolist() == ["S1", "S2", "S10"]
    winter = table[table["month"].isin([12, 1, 2]) & (table["station"] == "S1")]
    assert got["crps"][0] == pytest.approx(winter["crps"].mean())


@pytest.mark.parametrize(
    ("where", "query"),
    [
        (["lead<=24"], "lead <= 24"),
        (["Lead != 6,24"], "lead == 120"),
        (["station=S1,'S2'", "lead>6"], "station != 'S10' and lead > 6"),
        (["time>=2024-02-01"], "time >= '2024-02-01'"),
        (["region==south"], "region == 'south'"),
        (["obs>1.5"], "obs > 1.5"),
        (["area<1", "trust>=1"], "area < 1 and trust >= 1"),
        (["season=DJF"], "month in (12, 1, 2)"),
        (["forecast<2", "year=2024"], "forecast < 2 and year == 2024"),
    ],
)
def test_filters(cli, table, where, query):
    options = [word for text in where for word in ("--where", text)]
    ran = cli("crps", "f.csv", "o.parquet", "--ignore", "trust", *options)
    kept = table.query(query)["crps"]
    assert (ran.value("n"), ran.value("crps"), ran.err) == (
        len(kept),
        pytest.approx(kept.mean()),
        "",
    )


@pytest.mark.parametrize(
    ("where", "status"), [("lead>999", 3), ("lead<soon", 2), ("time>later", 2), ("leed=6", 2)]
)
def test_a_filter_that_cannot_be_met_is_an_error(cli, table, where, status):
    ran = cli("crps", "f.csv", "o.parquet", "--where", where)
    assert ran.status == status and "--where" in ran.err


@pytest.mark.parametrize("weight", ["trust", "area"])
def test_case_weights_come_from_either_table(cli, table, weight):
    ran = cli("crps", "f.csv", "o.parquet", "--weight", weight)
    assert ran.value("crps") == pytest.approx(np.average(table["crps"], weights=table[weight]))


def test_a_negative_weight_is_invalid(cli, write):
    ran = cli("crps", write("f.csv", "id,forecast,obs,w\na,1,0,-1"), "--weight", "w")
    assert (ran.status, ran.codes) == (3, ["invalid-forecast"])
    assert "line 2: w " in ran.err and "-1" in ran.err


@pytest.mark.parametrize(("name", "function"), [("sqrt", np.sqrt), ("log1p", np.log1p)])
@pytest.mark.parametrize("header", ["m1,m2,m3", "q25,q50,q75"])
def test_a_transform_applies_to_forecasts_and_observations_together(
    cli, write, name, function, header
):
    values = np.array([0.0, 4, 9, 7])
    for file, own in (("raw.csv", values), ("done.csv", function(values))):
        write(file, f"{header},obs\n{','.join(map(str, own))}")
    score = ["score", "--score", "crps" if header.startswith("m") else "wis"]
    assert cli(*score, "raw.csv", "--transform", name).value(score[2]) == pytest.approx(
        cli(*score, "done.csv").value(score[2])
    )
    outside = cli(*score, write("raw.csv", f"{header},obs\n-2,4,9,7"), "--transform", name)
    assert (outside.status, outside.codes) == (3, ["invalid-forecast"]) and "-2" in outside.err


def test_every_output_format_holds_the_same_numbers(cli, table, tmp_path):
    run = ["crps", "f.csv", "o.parquet", "--by", "lead"]
    exact = [float(row["crps"]) for row in cli(*run).rows]
    assert [(row["lead"], row["crps"]) for row in cli(*run, "--format", "json").json] == list(
        zip([6, 24, 120], exact, strict=True)
    )
    assert repr(exact[0]) in cli(*run, "--format", "markdown").out
    assert f"{exact[0]:.3f}" in cli(*run, "--format", "table").out
    for name in ("s.parquet", "s.json"):
        assert cli(*run, "-o", name).out == ""
    assert pd.read_parquet("s.parquet")["crps"].tolist() == exact
    assert [row["crps"] for row in json.loads((tmp_path / "s.json").read_text())] == exact


def test_a_label_is_never_markup_on_a_terminal(cli, write):
    write("f.csv", "site,forecast,obs\n[red]x[/] \x1b[2J,1,0")
    shown = cli("crps", "f.csv", "--by", "site", "--format", "table").out
    assert "[red]x[/] \\x1b[2J" in shown and "\x1b" not in shown


def test_a_table_too_wide_for_the_terminal_comes_in_parts_with_every_number_whole(cli, table):
    run = ["score", "f.csv", "o.parquet", "--score", "crps,ae,se,wis", "--ci", "--by", "lead"]
    shown = cli(*run, "--format", "table").out
    assert max(map(len, shown.splitlines())) <= 120 and shown.count("model") == 2
    assert set(cli(*run).rows[0]) <= set(shown.split())
