"""Every score, for every kind of forecast that it takes, through the commands."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcscore.scores import forecasts
from fcscore.scores.families import get_family
from fcscore.scores.registry import SCORES
from fcscore.scores.settings import ScoreSettings, option_name

DAYS = pd.date_range("2024-01-01", periods=12).strftime("%Y-%m-%d")
CASES = pd.MultiIndex.from_product([DAYS, ["north", "south"]], names=["date", "station"])
N = len(CASES)
LEADS, LEVELS, THRESHOLDS = [6, 12, 48], [0.1, 0.25, 0.5, 0.75, 0.9], [0.5, 1.0, 3.0]
SETTINGS = {
    "above": 0.5,
    "levels": (0.25, 0.75),
    "coverage": 0.8,
    "thresholds": (1.0, 3.0),
    "estimator": "fair",
    "beta": 1.5,
    "p": 1.0,
    "pair_weights": "inverse-distance",
}


def wide(**columns):
    return pd.DataFrame(columns, index=CASES).reset_index()


def long(name, values, **inner):
    index = pd.MultiIndex.from_product(
        [*CASES.levels, *inner.values()], names=[*CASES.names, *inner]
    )
    return pd.DataFrame({name: values.ravel()}, index=index).reset_index()


def example(kind, rng):
    """A table, and the forecasts that it holds."""
    x, p = rng.gamma(3, size=(N, 8)), rng.dirichlet([3, 3, 3, 3], size=N)
    match kind:
        case "parametric":
            params = {"shape": x[:, 0], "rate": x[:, 1]}
            return wide(family="gamma", **params), forecasts.Parametric(get_family("gamma"), params)
        case "ensemble":
            x[::3, -1] = np.nan
            return wide(**{f"m{j}": x[:, j] for j in range(8)}), forecasts.Ensemble(x)
        case "quantiles":
            q = np.sort(x[:, :5])
            return long("value", q, quantile=LEVELS), forecasts.Quantiles(
                np.tile(LEVELS, (N, 1)), q
            )
        case "point":
            return wide(forecast=x[:, 0]), forecasts.Point(x[:, 0])
        case "event":
            return wide(prob=p[:, 0]), forecasts.Event(p[:, 0])
        case "categories":
            return long("prob", p, category=range(4)), forecasts.Categories(p, (0.0, 1.0, 2.0, 3.0))
        case "histogram":
            edges = np.tile([0.0, 1, 2, 3, 5], (N, 1))
            table = long("prob", p, bin_lower=edges[0, :-1]).assign(bin_upper=edges[:, 1:].ravel())
            return table, forecasts.Histogram.of(edges[:, :-1], edges[:, 1:], p)
        case "cdf":
            p = p.cumsum(axis=1)[:, :3]
            table = long("value", p, output_type_id=THRESHOLDS).assign(output_type="cdf")
            return table, forecasts.CdfPoints(np.tile(THRESHOLDS, (N, 1)), p)
    x = rng.gamma(3, size=(N, 8, 3))
    table = long("value", x, member=range(8), lead=LEADS).sample(frac=1, random_state=1)
    return table, forecasts.MultiEnsemble(x, np.tile(np.array(LEADS, dtype=float), (N, 1)))


# One run takes many scores, but qwcrps wants a weight function where twcrps has an interval.
MEANS = [score for score in SCORES.values() if not score.based_on]
RUNS = [
    (kind, [score for score in MEANS if kind in score.kinds and score.name != "qwcrps"])
    for kind in get_args(forecasts.Kind)
] + [(kind, [SCORES["qwcrps"]]) for kind in SCORES["qwcrps"].kinds]


@pytest.mark.parametrize(("kind", "scores"), RUNS)
def test_by_cases_and_compare_give_the_scores_of_the_arrays(cli, write, kind, scores):
    rng = np.random.default_rng(8)
    settings = {"weight_function": "tails"} if scores[0].name == "qwcrps" else SETTINGS
    flags = ["--score", ",".join(score.name for score in scores), "--by", "station"]
    for field, value in settings.items():
        flags += [
            "--" + option_name(field).replace("_", "-"),
            ",".join(map(str, np.atleast_1d(value))),
        ]
    if kind == "multivariate":
        y, flags = rng.gamma(3, size=(N, 3)), [*flags, "--over", "lead"]
        write("obs.csv", long("obs", y, lead=LEADS))
    else:
        y = rng.integers(4, size=N) + 0.25 * (kind != "categories")
        write("obs.csv", wide(obs=y))
    (table_a, a), (table_b, b) = example(kind, rng), example(kind, rng)
    files = write("a.csv", table_a), write("b.csv", table_b)

    summary = cli("score", "a.csv", "obs.csv", *flags, "--cases", "cases.csv").frame
    cases = pd.read_csv("cases.csv").sort_values(["date", "station"])
    comparison = cli("compare", *files, "--obs", "obs.csv", *flags).frame
    assert comparison["p_value"].between(0, 1).all()
    for score in scores:
        of_a, of_b = (score.compute(forecast, y, ScoreSettings(**settings)) for forecast in (a, b))
        for column, values in of_a.items():
            assert_allclose(cases[column], values, rtol=1e-11, atol=1e-14, err_msg=column)
            assert_allclose(summary[column], values.reshape(-1, 2).mean(axis=0), rtol=1e-11)
        rows = comparison[comparison["score"] == score.name]
        differences = (of_a[score.name] - of_b[score.name]).reshape(-1, 2)
        assert_allclose(rows["diff"], differences.mean(axis=0), rtol=1e-9, atol=1e-14)
        assert rows["skill"].isna().all() == score.can_be_negative


@pytest.mark.parametrize(
    ("rows", "flags", "code", "cause"),
    [
        (["1,1,,", "2,1,2,3"], "--score crps --estimator fair", "invalid-forecast", "fair"),
        (["1,2,2,2", "2,1,2,3"], "--score logs", "invalid-forecast", "--bandwidth"),
        (["1,2,2,2", "2,1,2,3"], "--score dss", "undefined-score", "variance"),
        (["1,0,0,0", "2,1,2,3"], "--score owcrps --above 0.2", "undefined-score", "region"),
        (["1,1,1,2", "2,4,4,5"], "--score logenergy --over lead", "invalid-forecast", "tied"),
        (["1,1,2,3", "2,2,4,6"], "--score dss --over lead", "undefined-score", "singular"),
        (["1,1,2,3", "2,2,,6"], "--score es --over lead", "invalid-forecast", "component"),
    ],
)
def test_an_undefined_case_names_its_cause(cli, write, rows, flags, code, cause):
    write("f.csv", "\n".join(["lead,m1,m2,m3,obs", *(f"{row},0.5" for row in rows)]))
    ran = cli("score", "f.csv", *flags.split())
    assert ran.status in (0, 3) and ran.codes == [code] and cause in ran.err
    assert "nan" not in ran.out.lower()


def test_pair_weights_come_from_a_file(cli, write):
    write("f.csv", "lead,m1,m2,obs\n1,0,0,0\n2,1,3,5\n3,9,9,1")
    write("w.csv", "0,3,0\n1,0,0\n0,0,0")
    ran = cli("vs", "f.csv", "--over", "lead", "--p", 1, "--pair-weights", "w.csv")
    assert ran.value("vs") == 4 * (5 - 2) ** 2


def test_compare_warns_that_ecdf_favours_the_larger_ensemble(cli, write):
    rng = np.random.default_rng(2)
    write("obs.csv", wide(obs=rng.normal(size=N)))
    for m in (3, 9):
        write(f"e{m}.csv", wide(**{f"m{j}": rng.normal(size=N) for j in range(m)}))
    command = "compare", "e3.csv", "e9.csv", "--obs", "obs.csv"
    assert "--estimator fair" in cli(*command).err
    assert "--estimator fair" not in cli(*command, "--estimator", "fair").err
