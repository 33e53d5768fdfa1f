"""`fcscore murphy`, against Ehm et al. (2016) on synthetic data."""

import numpy as np
import pandas as pd
import pytest

import fcscore

KINDS = [{}, {"level": 0.8}, {"above": 0.5}]


def models(seed, n=60, offset=0.0):
    """Two ensembles of five members, at two stations."""
    rng = np.random.default_rng(seed)
    cases = pd.DataFrame(
        {
            "date": pd.date_range("2024-01-01", periods=n // 2).repeat(2),
            "station": ["x", "y"] * (n // 2),
            "obs": offset + rng.normal(size=n).round(1),
            "w": rng.uniform(0, 2, n),
        }
    )
    return {
        name: cases.assign(
            **{f"m{i}": (cases.obs + rng.normal(0, spread, n)).round(1) for i in range(5)}
        )
        for name, spread in (("a", 1), ("b", 2))
    }


def functional(table, level=None, above=None):
    members, y = table.filter(regex=r"^m\d").to_numpy(), table.obs.to_numpy()
    if above is not None:
        return (members > above).mean(axis=1), (y > above) * 1.0
    return members.mean(axis=1) if level is None else np.quantile(members, level, axis=1), y


def elementary(table, t, **kind):
    x, y = functional(table, **kind)
    over, under = (y <= t) & (t < x), (x <= t) & (t < y)
    if "level" in kind:
        return (1 - kind["level"]) * over + kind["level"] * under
    return 2 * np.abs(y - t) * (over | under)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "score"), list(zip(KINDS, ["se", "qs", "brier"], strict=True)))
def test_the_area_under_a_curve_is_its_score(seed, kind, score):
    table = models(seed, offset=0 if "above" in kind else 1000.0 * seed)["a"]
    # Between the forecasts and observations the curve is straight, so the midpoint rule is exact.
    knots = np.unique(np.concatenate(functional(table, **kind)).round(10))
    curve = fcscore.murphy(table, threshold=(knots[1:] + knots[:-1]) / 2, weight="w", **kind)
    expected = fcscore.evaluate(table, score=score, weight="w", **kind)[score][0]
    assert curve.score @ np.diff(knots) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variance", [None, "iid"])
def test_the_band_is_the_interval_that_compare_gives_the_elementary_scores(kind, variance):
    both, options = models(7), {"weight": "w", "variance": variance}
    found = fcscore.murphy(both, threshold=[0.137, 0.411], **kind, **options)
    for row in found[found.model == "a"].itertuples():
        losses = {name: elementary(table, row.threshold, **kind) for name, table in both.items()}
        table = both["a"][["date", "station", "w"]].assign(**losses)
        want = fcscore.compare(table, loss_col="a,b", **options).iloc[0]
        assert [row.score, row.diff, row.ci_low, row.ci_high] == pytest.approx(
            [want.mean_a, want["diff"], want.ci_low, want.ci_high], rel=1e-9
        )
    assert found[found.model == "b"]["diff"].isna().all() and set(found.baseline) == {"b"}


def test_a_threshold_counts_from_the_lower_value_up_to_but_not_at_the_higher():
    table = pd.DataFrame({"id": ["a"], "forecast": [3.0], "obs": [1.0]})
    assert fcscore.murphy(table, level=0.25, threshold=[0, 1, 2, 3]).score.tolist() == [
        0,
        0.75,
        0.75,
        0,
    ]


def test_each_group_has_its_own_range_and_the_cases_that_all_models_have(cli, write):
    both = models(3)
    write("a.csv", both["a"].drop(columns="w"))
    write("b.csv", both["b"].drop(columns="w")[10:])
    ran = cli("murphy", "a.csv", "b.csv", "--by", "station", "--plot", "p.svg")
    assert "unequal-cases" in ran.codes and "10 forecasts" in ran.err
    for (model, station), curve in ran.frame.groupby(["model", "station"]):
        own = both[model][10:].query(f"station == '{station}'")
        assert set(curve.n) == {25} and curve.score.iloc[-1] == 0
        row = curve.iloc[101]
        assert row.score == pytest.approx(elementary(own, row.threshold).mean())


def test_probabilities_need_no_option_and_give_the_brier_score():
    table = pd.DataFrame({"id": ["a", "b"], "prob": [0.25, 0.5], "obs": [1, 0]})
    curve = fcscore.murphy(table, threshold=[0.125, 0.375, 0.625, 0.875])
    assert curve.score.mean() == pytest.approx((0.75**2 + 0.5**2) / 2)


def test_a_grid_counts_by_area(samples):
    files = {"obs": samples / "analysis.nc", "var": "t2m"}
    curve = fcscore.murphy(
        samples / "ens.nc", threshold=np.arange(0.05, 1, 0.1), above=285, **files
    )
    brier = fcscore.evaluate(samples / "ens.nc", score="brier", above=285, **files).brier[0]
    assert curve.score.mean() == pytest.approx(brier, rel=1e-9)  # it has ten members
