"""`fcscore events`, against its definitions on synthetic data."""

from math import log

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fcscore
from tests.expect import warns

COUNTS = ["hits", "misses", "false_alarms", "correct_negatives"]


def chances(prob, obs, **columns):
    dates = pd.date_range("2024-01-01", periods=len(prob))
    return pd.DataFrame({"date": dates, "prob": prob, "obs": obs, **columns})


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    prob = rng.integers(0, 11, 300) / 10
    return chances(prob, (rng.random(300) < prob**2).astype(int), w=rng.integers(0, 4, 300))


def test_finleys_tornadoes_have_their_published_scores(cli, write):
    counts = [28, 23, 72, 2680]
    write("f.csv", chances(np.repeat([1.0, 0, 1, 0], counts), np.repeat([1, 1, 0, 0], counts)))
    ran = cli("events", "f.csv")
    assert [ran.rows[0][name] for name in COUNTS] == list(map(str, counts)) and not ran.err
    h, f, chance = 28 / 51, 72 / 2752, 100 * 51 / 2803
    expected = {
        "base_rate": 51 / 2803,
        "auc": (1 + h - f) / 2,
        "pod": h,
        "far": 0.72,
        "pofd": f,
        "csi": 28 / 123,
        "ets": (28 - chance) / (123 - chance),
        "frequency_bias": 100 / 51,
        "sedi": log(f * (1 - h) / (h * (1 - f))) / log(f * h * (1 - f) * (1 - h)),
    }
    assert {name: ran.value(name) for name in expected} == pytest.approx(expected, rel=1e-12)
    assert round(ran.value("ets"), 3) == 0.216  # Wilks, Statistical Methods, on Finley (1884)


def test_the_area_is_the_chance_that_an_event_ranks_higher_and_lies_under_the_curve(table):
    yes, no = (table[table.obs == outcome] for outcome in (1, 0))
    higher = (1 + np.sign(np.subtract.outer(yes.prob.values, no.prob.values))) / 2
    expected = np.average(higher, weights=np.outer(yes.w, no.w))
    assert fcscore.events(table, weight="w").auc[0] == pytest.approx(expected, rel=1e-12)
    curve = fcscore.events(table, weight="w", table="roc")
    assert np.trapezoid(curve.pod, curve.pofd) == pytest.approx(expected, rel=1e-12)
    for row in curve.itertuples():
        assert row.pod == pytest.approx(np.average(yes.prob >= row.decision, weights=yes.w))
        assert row.pofd == pytest.approx(np.average(no.prob >= row.decision, weights=no.w))


@pytest.mark.parametrize("decision", [None, 0.4])
def test_value_is_the_share_of_a_perfect_forecasts_saving(table, decision):
    def value(ratio, acted):
        def expense(acts):
            return np.average(np.where(acts, ratio, table.obs), weights=table.w)

        climate = min(expense(True), expense(False))
        return (climate - expense(acted)) / (climate - expense(table.obs == 1))

    found = fcscore.events(
        table, weight="w", table="value", cost_loss=[0.1, 0.3, 0.95], decision=decision
    )
    for row in found.itertuples():
        ratio = row.cost_loss
        best = max(value(ratio, table.prob >= p / 10) for p in range(12))
        assert row.value == pytest.approx(value(ratio, table.prob >= (decision or ratio)))
        assert row.potential_value == pytest.approx(best)
        assert value(ratio, table.prob >= row.best_decision) == pytest.approx(best)


def test_a_probability_equal_to_the_decision_is_a_warning_however_it_is_stored():
    narrow = chances(np.float32([0.7, 0.6]), [1, 0])
    assert fcscore.events(narrow, decision=0.7)[COUNTS].values.tolist() == [[1, 0, 0, 1]]
    members = (
        pd.DataFrame([[9.0] + [0.0] * 9] * 2).add_prefix("m").assign(obs=[9, 0], id=["a", "b"])
    )
    found = fcscore.events(members, above=5, decision=0.1)
    assert found[COUNTS].values.tolist() == [[1, 0, 1, 0]]


def test_files_merge_and_groups_stay_apart(cli, write, table):
    table = table.assign(station=["a", "b", "c"] * 100).drop(columns="w")
    for number in range(4):
        write(f"parts/{number}.csv", table[number::4])
    found = cli("events", "parts", "--by", "station", "--plot", "p.png").frame
    for row, (_, own) in zip(found.itertuples(), table.groupby("station"), strict=True):
        assert row.hits == ((own.prob >= 0.5) & (own.obs == 1)).sum()
        assert row.auc == pytest.approx(fcscore.events(own).auc[0])


def test_an_event_that_never_happens_has_blank_scores_and_says_so(cli, write):
    ran = cli("events", write("f.csv", chances([0.2, 0.6], [0, 0])))
    assert [ran.rows[0][name] for name in ("auc", "pod", "sedi")] == ["", "", ""]
    assert ran.value("far") == 1 and ran.codes == ["constant-event"]


@pytest.mark.parametrize(
    ("words", "code", "option"),
    [
        ([], "missing-option", "--above"),
        (["--above", 1, "--decision", 30], "invalid-option", "--decision"),
        (["--above", 1, "--cost-loss", 1], "invalid-option", "--cost-loss"),
        (["--above", 1, "--neighbourhood", 4], "invalid-option", "--neighbourhood"),
        (["--above", 1, "--neighbourhood", 3], "option-conflict", "--neighbourhood"),
    ],
)
def test_wrong_usage_names_the_remedy(cli, write, words, code, option):
    ran = cli("events", write("f.csv", "date,m1,m2,obs\n2024-01-01,1,2,3"), *words)
    assert (ran.status, ran.codes) == (2, [code]) and option in ran.err


@pytest.mark.parametrize(
    ("lon", "periodic"),
    [
        (np.arange(8.0), False),
        (np.arange(8) * 45.0, True),
        (np.array([356.0, 357, 358, 359, 0, 1, 2, 3]), False),
    ],
)
def test_fss_is_of_the_whole_squares_weighted_by_area(lon, periodic):
    rng, lat = np.random.default_rng(2), np.arange(7) * 10.0
    axes = {"time": pd.date_range("2024-01-01", periods=2), "lat": lat, "lon": lon}
    observed = xr.DataArray(rng.normal(size=(2, 7, 8)), axes, name="t")
    forecast = observed.expand_dims(member=range(4)) + rng.normal(size=(4, 2, 7, 8))
    observed[0, 3, 3] = np.nan
    p, o = (forecast > 0).mean("member").values, (observed > 0).where(observed.notnull()).values
    sums = np.zeros((2, 2))
    for time, row, column in np.ndindex(2, 7, 8):
        if 0 < row < 6 and (periodic or 0 < column < 7):
            square = np.ix_([time], range(row - 1, row + 2), np.arange(column - 1, column + 2) % 8)
            a, b = p[square].mean(), o[square].mean()
            terms = np.nan_to_num([(a - b) ** 2, a * a + b * b])
            sums[time] += np.cos(np.radians(lat[row])) * terms
    pair = forecast.sortby("lon"), observed.sortby("lon")
    with warns("missing-observation") as said:
        pooled = fcscore.events(*pair, above=0, neighbourhood=3)
        apart = fcscore.events(*pair, above=0, neighbourhood=[1, 3], by="time")
    assert len(said) == 2
    assert pooled.fss[0] == pytest.approx(1 - sums[:, 0].sum() / sums[:, 1].sum(), rel=1e-9)
    assert apart.fss_3.tolist() == pytest.approx(1 - sums[:, 0] / sums[:, 1], rel=1e-9)


def test_thresholds_may_be_several_a_column_or_a_percentile():
    rng = np.random.default_rng(3)
    cases = pd.DataFrame(rng.normal(size=(80, 3)), columns=["forecast", "obs", "limit"])
    cases = cases.assign(
        date=pd.date_range("2024-01-01", periods=40).repeat(2), station=["a", "b"] * 40
    )

    def hits(threshold):
        return ((cases.forecast > threshold) & (cases.obs > threshold)).sum()

    plain = cases.drop(columns="limit")
    several = fcscore.events(plain, above=[-1, 0.5])
    assert several[["threshold", "hits"]].values.tolist() == [[-1, hits(-1)], [0.5, hits(0.5)]]
    assert fcscore.events(cases, above="limit").hits[0] == hits(cases.limit)
    medians = cases.groupby("station").obs.transform("median")
    assert fcscore.events(plain, above="50%").hits[0] == hits(medians)


def test_each_threshold_has_its_own_fields(samples):
    def fss(above):
        files = samples / "ens.nc", samples / "analysis.nc"
        return fcscore.events(*files, var="t2m", above=above, neighbourhood=3).fss.tolist()

    assert fss([280, 285]) == pytest.approx(fss(280) + fss(285), rel=1e-12)
