"""A run's tables are those of the commands that take all the cases at once."""

import numpy as np
import pandas as pd
import pytest

import fcscore
from fcscore.analyses.scorecard import scoring
from fcscore.engine import passes

pytestmark = pytest.mark.filterwarnings("ignore::fcscore.FcscoreWarning")


def assert_same(got, want):
    pd.testing.assert_frame_equal(got, want, rtol=1e-9, atol=1e-12, check_dtype=False)


def sources(site):
    return {"raw": site.folder / "raw", "emos": site.folder / "emos"}, site.folder / "obs.csv"


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("", {}),
        (
            'window = { last = "30d", as_of = 2024-02-05 }',
            {"where": ["date>2024-01-06", "date<=2024-02-05"]},
        ),
        (
            'test = { variance = "iid", adjust = "bh" }\ninput.weight = "w"',
            {"variance": "iid", "adjust": "bh", "weight": "w"},
        ),
        (
            'test = { variance = "bootstrap", resamples = 199 }',
            {"variance": "bootstrap", "resamples": 199},
        ),
    ],
)
@pytest.mark.slow
def test_tables_match_compare_evaluate_and_calibrate(site, lines, options):
    site.write(
        "obs.csv", site.obs.assign(w=site.rng.integers(0, 3, len(site.obs)) / 2).drop(index=[4, 50])
    )
    site.edit("raw/1.parquet", lambda frame: frame.iloc[5:])
    (site.folder / "emos/3.csv").unlink()
    site.configure(
        lines + '\ninput.obs_col = "obs"',
        groups='groups = ["lead", ["station", "month"]]',
        scores="scores.crps = {}\nscores.brier = { below = 0 }",
    )
    tables = site.run().tables
    models, obs = sources(site)
    options = options | {"family": "norm", "below": 0, "obs_col": "obs"}
    scores = ["crps", "brier"]
    for suffix, by in (
        ("", []),
        ("_by_lead", ["lead"]),
        ("_by_station_month", ["station", "month"]),
    ):
        want = fcscore.compare(models, obs=obs, baseline="raw", by=by, score=scores, **options)
        assert_same(tables[f"comparison{suffix}"], want)
        rest = {name: value for name, value in options.items() if name != "adjust"}
        want = fcscore.evaluate(models, obs, by=by, score=scores, ci=len(by) < 2, **rest)
        assert_same(tables[f"summary{suffix}"], want)
    want = fcscore.calibrate(models, obs, **rest)
    assert_same(tables["calibration"], want.drop(columns=want.filter(like="crps").columns))


def test_the_cumulative_difference_is_a_running_sum_over_common_cases(site):
    site.edit("raw/1.parquet", lambda frame: frame.iloc[5:])
    cases = fcscore.evaluate(*sources(site), family="norm", cases=True)
    wide = cases.pivot(index=["date", "station", "lead"], columns="model", values="crps").dropna()
    got = site.run().tables["cumulative"]
    np.testing.assert_allclose(
        got.cumulative_diff, (wide.emos - wide.raw).groupby("date").sum().cumsum()
    )


def test_climatology_is_the_baseline_that_compare_builds(site):
    site.configure(baseline='baseline = "climatology"', scores="")
    models, obs = sources(site)
    want = fcscore.compare(models, obs=obs, baseline="climatology", family="norm", by="lead")
    assert_same(site.run().tables["comparison_by_lead"], want)


def test_infinite_scores_give_the_rows_that_compare_gives(site):
    site.edit("emos/0.csv", lambda frame: frame.assign(scale=frame.scale * (frame.index > 0)))
    site.configure(
        models='models.raw = "emos"\nmodels.emos = "emos"\ninput.family = "norm"',
        scores='scores = "logs"',
    )
    twins = dict.fromkeys(["raw", "emos"], site.folder / "emos")
    want = fcscore.compare(
        twins, obs=site.folder / "obs.csv", baseline="raw", family="norm", score="logs", by="lead"
    )
    assert_same(site.run().tables["comparison_by_lead"], want)


def test_cases_without_times_or_keys_pair_by_position(site):
    values = site.rng.normal(size=(3, 40))
    site.write("obs.csv", pd.DataFrame({"obs": values[0]}))
    for model, forecasts in zip("ab", values[1:], strict=True):
        for part in (0, 1):
            site.write(
                f"{model}/{part}.csv", pd.DataFrame({"forecast": forecasts[20 * part :][:20]})
            )
    site.configure(models='models = { a = "a", b = "b" }', baseline="", groups="", scores="")
    row = site.run().tables["comparison"].iloc[0]
    errors = np.abs(values[1:] - values[0]).mean(axis=1)
    assert (row.model_b, row.method, row["diff"]) == (
        "a",
        "iid",
        pytest.approx(errors[1] - errors[0]),
    )


def test_vectors_are_scored_whole_also_from_a_file_for_each_component(site):
    whole = pd.read_parquet(site.folder / "raw")
    for station, rows in whole.groupby("station"):
        site.write(f"stations/{station}.parquet", rows)
    site.configure(
        'input.over = "station"',
        models='models = { raw = "raw", split = "stations" }',
        groups="",
        scores='scores = "es"',
    )
    want = fcscore.evaluate(whole, site.obs, score="es", over="station").es[0]
    assert site.run().tables["summary"].es.tolist() == pytest.approx([want, want])


def test_a_hub_names_its_own_models(site, shared_data):
    hub = shared_data / "flu_hub"
    site.config.write_text(f'output = "out"\nforecasts = "{hub}"\nscores = "wis"')
    got = site.run().tables["summary"]
    want = fcscore.evaluate(hub, score="wis")
    assert_same(got[want.columns], want)


@pytest.mark.parametrize("order", [["date", "station", "lead"], ["member"]])
def test_a_large_long_table_is_cut_by_the_window_like_any_other(site, monkeypatch, order):
    monkeypatch.setattr(passes, "WHOLE_TABLE_BYTES", 0)
    monkeypatch.setattr(scoring, "LARGE_FILE", 0)
    wide = pd.read_parquet(site.folder / "raw")
    long = wide.melt(["date", "station", "lead"], var_name="member")
    site.write("long.parquet", long.sort_values(order, kind="stable"))
    site.configure('window.last = "20d"', models='models.raw = "long.parquet"', baseline="")
    want = fcscore.evaluate(wide[wide.date.between("2024-01-11", "2024-01-30")], site.obs)
    for rescored in (1, 0):
        result = site.run(as_of="2024-01-30", threads=2)
        assert len(result.scored) == rescored
        assert_same(result.tables["summary"][["n", "crps"]], want[["n", "crps"]])


@pytest.mark.parametrize("leads", [[1, 2], [1]])
def test_a_baseline_without_leads_serves_every_lead(site, leads):
    site.write("flat.csv", site.obs[["date", "station"]].assign(forecast=0.5))
    site.write(
        "two.parquet", pd.read_parquet(site.folder / "raw").iloc[130:].query(f"lead in {leads}")
    )
    site.configure(
        'gates.max_age = "0d"', models='models = { raw = "flat.csv", two = "two.parquet" }'
    )
    result = site.run(as_of="2024-02-11")
    models = {"raw": site.folder / "flat.csv", "two": site.folder / "two.parquet"}
    for name, by in (("comparison", []), ("comparison_by_lead", ["lead"])):
        want = fcscore.compare(models, obs=site.obs, baseline="raw", by=by)
        assert_same(result.tables[name], want)
    assert result.passed
