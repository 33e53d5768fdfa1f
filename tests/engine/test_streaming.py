"""Results do not depend on how the rows are ordered, stored, cut up or shared among threads."""

import numpy as np
import pandas as pd
import pytest

MEMBERS = [f"m{number}" for number in range(1, 8)]
KEYS = ["station", "date", "lead"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    """Cut even small files into many batches, partitions and ranges."""
    monkeypatch.setattr("fcscore.io.tables.parquet.batch_rows", lambda columns: 97)
    for name, size in [("WHOLE_TABLE_BYTES", 0), ("PARTITION_BYTES", 8000), ("EDGES_AT_ONCE", 5)]:
        monkeypatch.setattr(f"fcscore.engine.passes.{name}", size)
    monkeypatch.setattr("fcscore.engine.partitioning._LONG_RUN", 4)
    monkeypatch.setattr("fcscore.engine.block_keys._CASES_AT_ONCE", 150)
    monkeypatch.setattr("fcscore.engine.block_keys.SAMPLE_STEP", 7)
    monkeypatch.setattr("fcscore.engine.totals._GROUPS_BEFORE_MERGING", 600)
    monkeypatch.setattr("fcscore.engine.case_table._MAX_BUFFERED_ROWS", 50)


@pytest.fixture
def wide(write):
    rng = np.random.default_rng(11)
    dates = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")
    obs = pd.MultiIndex.from_product([dates, list("abcd")], names=["date", "station"]).to_frame(
        index=False
    )
    obs["obs"] = rng.normal(size=len(obs))
    write("obs.parquet", obs)
    table = obs.merge(pd.DataFrame({"lead": [1, 2, 3]}), how="cross")
    table[MEMBERS] = rng.normal(size=(len(table), len(MEMBERS)))
    table.loc[rng.random(len(table)) < 0.2, "m3"] = np.nan
    return table


def by_definition(table):
    x, y = table[MEMBERS].to_numpy(), table["obs"].to_numpy()
    spread = np.nanmean(np.abs(x[:, :, None] - x[:, None, :]), axis=(1, 2))
    return table.assign(crps=np.nanmean(np.abs(x - y[:, None]), axis=1) - spread / 2)


def lengthen(table, keep_blanks=False):
    long = table.melt(KEYS, MEMBERS, "member", ignore_index=False).sort_index(kind="stable")
    return long if keep_blanks else long.dropna()


ARRANGEMENTS = {
    "wide": lambda table: table.drop(columns="obs"),
    "wide, shuffled": lambda table: table.drop(columns="obs").sample(frac=1, random_state=1),
    "long": lengthen,
    "long, regular": lambda table: lengthen(table, keep_blanks=True),
    "long, regular, backwards": lambda table: lengthen(table, keep_blanks=True)[::-1],
    "long, regular, in two halves": lambda table: lengthen(table, keep_blanks=True).sort_values(
        "member", key=lambda member: member > "m4", kind="stable"
    ),
    "long, by member": lambda table: lengthen(table).sort_values("member", kind="stable"),
    "long, regular, by member": lambda table: lengthen(table, keep_blanks=True).sort_values(
        "member", key=lambda member: member.str[1].astype(int) * 3 % 7, kind="stable"
    ),
    "long, shuffled": lambda table: lengthen(table).sample(frac=1, random_state=1),
    "long, one row astray": lambda table: lengthen(table).iloc[
        np.r_[:300, 301 : len(lengthen(table)), 300]
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
def test_any_arrangement_gives_the_same_scores_with_the_cases_in_its_order(
    cli, write, wide, tmp_path, arrangement
):
    forecasts = ARRANGEMENTS[arrangement](wide)
    run = ["crps", write("f.parquet", forecasts), "obs.parquet", "--by", "lead", "--cases", "c.csv"]
    ran = cli(*run, "--threads", 1)
    expected = forecasts[KEYS].drop_duplicates().merge(by_definition(wide))
    assert ran.frame["crps"].tolist() == pytest.approx(
        expected.groupby("lead")["crps"].mean().tolist(), rel=1e-13
    )
    cases = pd.read_csv("c.csv")
    assert cases[KEYS].to_numpy().tolist() == expected[KEYS].to_numpy().tolist()
    assert cases["crps"].tolist() == pytest.approx(expected["crps"].tolist(), rel=1e-12)

    written = (tmp_path / "c.csv").read_bytes()
    assert cli(*run, "--threads", 5, "--memory", "1kB").out == ran.out
    assert (tmp_path / "c.csv").read_bytes() == written


def test_a_regular_long_table_keeps_its_filters_weights_and_order_of_members(cli, write, wide):
    wide = wide.fillna(1.0).assign(trust=np.arange(len(wide)) % 5)
    long = wide.melt([*KEYS, "obs", "trust"], MEMBERS, "member", ignore_index=False)
    options = ["--estimator", "split", "--where", "lead>1", "--weight", "trust"]
    ran = cli("crps", write("long.parquet", long.sort_index(kind="stable")[::-1]), *options)
    assert ran.value("crps") == pytest.approx(
        cli("crps", write("wide.csv", wide), *options).value("crps")
    )
    assert ran.value("n") == 240


def test_the_members_of_a_case_may_lie_in_different_files(cli, write, wide):
    for member, rows in lengthen(wide).groupby("member"):
        write(f"ens/{member}.csv", rows)
    assert cli("crps", "ens", "obs.parquet").value("crps") == pytest.approx(
        by_definition(wide)["crps"].mean()
    )


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_file_for_each_level_gives_the_scores_and_places_of_a_sorted_table(
    cli, write, wide, monkeypatch, form
):
    monkeypatch.setattr("fcscore.engine.passes.WHOLE_TABLE_BYTES", 10**6)
    monkeypatch.setattr("fcscore.io.tables.bundles.grouping.BUNDLE_BYTES", 25_000)
    levels, values = np.array([0.1, 0.25, 0.75, 0.9]), np.sort(wide[MEMBERS[3:]].to_numpy())
    for name, at in zip("dbac", range(4), strict=True):
        write(f"q/{name}.{form}", wide[KEYS].assign(quantile=levels[at], value=values[:, at]))
    errors = wide[["obs"]].to_numpy() - values
    ran = cli("score", "q", "obs.parquet", "--score", "qs", "-v")
    pinball = np.maximum(levels * errors, (levels - 1) * errors)
    assert ran.value("qs") == pytest.approx(pinball.mean())
    assert "unsorted=True" in ran.err and "partition_key='date'" in ran.err

    write(f"q/e.{form}", wide[KEYS].assign(quantile=0.9, value=9.0)[200:])
    places = {"csv": "line 202 and q/e.csv, line 2", "parquet": "row 201 and q/e.parquet, row 1"}
    assert f"q/c.{form}, {places[form]}:" in cli("crps", "q", "obs.parquet").err


def test_rows_that_one_key_divides_unevenly_are_partitioned_again(cli, write, wide, monkeypatch):
    monkeypatch.setattr("fcscore.engine.passes.MAX_PARTITION_ROWS", 100)
    monkeypatch.setattr("fcscore.io.tables.parquet.batch_rows", lambda columns: 200)
    ran = cli(
        "crps", write("f.parquet", ARRANGEMENTS["long, by member"](wide)), "obs.parquet", "-v"
    )
    assert ran.value("crps") == pytest.approx(by_definition(wide)["crps"].mean())
    assert "partition_key='date'" in ran.err and "partition_key=''" in ran.err


def test_a_case_may_span_many_batches(cli, write):
    values = np.arange(1000.0)
    write(
        "f.parquet",
        pd.DataFrame(
            {
                "id": np.repeat([1, 2], 1000),
                "draw": np.tile(values, 2),
                "value": np.tile(values, 2),
                "obs": 0.0,
            }
        ),
    )
    expected = values.mean() - np.abs(values[:, None] - values).mean() / 2
    assert cli("crps", "f.parquet", "--by", "id").frame["crps"].tolist() == pytest.approx(
        [expected] * 2
    )


@pytest.mark.parametrize(
    "arrangement", ["wide", "wide, shuffled", "long", "long, regular", "long, regular, by member"]
)
def test_a_duplicate_far_from_its_twin_is_found(cli, write, wide, arrangement):
    forecasts = ARRANGEMENTS[arrangement](wide)
    twin = forecasts.iloc[[120]]
    ran = cli("crps", write("f.parquet", pd.concat([forecasts, twin])), "obs.parquet")
    assert (ran.status, ran.codes) == (3, ["duplicate-case"])
    assert f"row 121 and f.parquet, row {len(forecasts) + 1}" in ran.err
    assert all(f"{name}={twin[name].item()}" in ran.err for name in KEYS)


def test_a_label_that_turns_from_numbers_to_text_stays_whole_in_the_per_case_file(cli, write):
    sites = [*map(str, range(300)), "US"]
    write("f.parquet", pd.DataFrame({"site": sites, "forecast": 1.0, "obs": 0.0}))
    assert cli("crps", "f.parquet", "--cases", "c.parquet").value("n") == 301
    assert pd.read_parquet("c.parquet")["site"].tolist() == sites


@pytest.mark.parametrize("arrangement", ["wide", "long", "long, shuffled"])
def test_multivariate_cases_are_whole_or_left_out(cli, write, wide, arrangement):
    wide = wide.fillna(0.0).drop(index=0)
    ran = cli(
        "es",
        write("f.parquet", ARRANGEMENTS[arrangement](wide)),
        "obs.parquet",
        "--over",
        "station",
    )
    scores = []
    for _, case in wide.groupby(["date", "lead"]):
        x, y = case[MEMBERS].to_numpy().T, case["obs"].to_numpy()
        if len(y) == 4:
            pairs = np.linalg.norm(x[:, None] - x, axis=2)
            scores.append(np.linalg.norm(x - y, axis=1).mean() - pairs.mean() / 2)
    assert (ran.value("n"), ran.value("es")) == (89, pytest.approx(np.mean(scores)))
    assert ran.codes == ["missing-forecast"] and "1 of 90" in ran.err and "component" in ran.err


def test_keys_that_go_with_the_component_do_not_split_its_cases(cli, write):
    table = """
        issue_time,lead,valid_time,site,lat,m1,obs
        2024-01-01,1,2024-01-02,a,1.5,3,0
        2024-01-01,2,2024-01-03,a,1.5,4,0
        2024-01-01,1,2024-01-02,b,2.5,4,0
        2024-01-01,2,2024-01-03,b,2.5,3,0
    """
    for over in ("lead", "valid_time", "site"):
        ran = cli("es", write("f.csv", table), "--over", over)
        assert (ran.value("n"), ran.value("es"), ran.err) == (2, 5, "")


@pytest.mark.parametrize(
    "command", [["compare", "--by", "lead"], ["compare", "--variance", "iid"], ["rank"]]
)
def test_comparing_in_partitions_equals_comparing_at_once(cli, write, wide, monkeypatch, command):
    for number in range(3):
        forecasts = wide.assign(m1=wide["m1"] * number).sample(frac=0.9, random_state=number)
        write(f"{number}.parquet", forecasts)
    run = [*command, "0.parquet", "1.parquet", "2.parquet"]
    at_once = cli(*run).frame
    monkeypatch.setattr("fcscore.engine.case_store.CASES_AT_ONCE", 100)
    pd.testing.assert_frame_equal(cli(*run, "--memory", "0").frame, at_once, rtol=1e-10)
