"""The EFI standard, on synthetic tables. Expected scores are SciPy's, from the definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

HEADER = "model_id,datetime,reference_datetime,site_id,family,parameter,variable,prediction"
DISTRIBUTIONS = {
    "normal": ({"mu": 1, "sigma": 2}, stats.norm(1, 2), 0.7),
    "lognormal": ({"mu": 0.2, "sigma": 0.5}, stats.lognorm(0.5, scale=np.exp(0.2)), 0.7),
    "bernoulli": ({"prob": 0.3}, stats.bernoulli(0.3), 1),
    "beta": ({"shape1": 2, "shape2": 3}, stats.beta(2, 3), 0.7),
    "uniform": ({"min": -1, "max": 3}, stats.uniform(-1, 4), 0.7),
    "gamma": ({"shape": 2, "rate": 4}, stats.gamma(2, scale=1 / 4), 0.7),
    "logistic": ({"location": 1, "scale": 2}, stats.logistic(1, 2), 0.7),
    "exponential": ({"rate": 3}, stats.expon(scale=1 / 3), 0.7),
    "poisson": ({"lambda": 3}, stats.poisson(3), 2),
}


def rows(family, values, site="A", model="m", day=13):
    start = f"{model},2023-01-{day},2023-01-12,{site},{family}"
    return [f"{start},{name},oxygen,{value}" for name, value in values.items()]


@pytest.fixture
def files(write):
    def save(lines, observed):
        targets = [f"2023-01-13,{site},oxygen,{y}" for site, y in observed.items()]
        write("targets.csv", "\n".join(["datetime,site_id,variable,observation", *targets]))
        return write("f.csv", "\n".join([HEADER, *lines])), "targets.csv"

    return save


def by_definition(law, y):
    if hasattr(law, "pmf"):
        return sum((law.cdf(k) - (k >= y)) ** 2 for k in range(40)), -law.logpmf(y)
    low, high = law.ppf([1e-8, 1 - 1e-8])
    below, above = (
        integrate.fixed_quad(lambda x, f=f: f(x) ** 2, a, b, n=200)[0]
        for f, a, b in ((law.cdf, low, y), (law.sf, y, high))
    )
    return below + above, -law.logpdf(y)


def test_every_distribution_in_one_shuffled_file(cli, files):
    lines = [
        row for name, (values, _, _) in DISTRIBUTIONS.items() for row in rows(name, values, name)
    ]
    np.random.default_rng(1).shuffle(lines)
    paths = files(lines, {name: y for name, (_, _, y) in DISTRIBUTIONS.items()})
    ran = cli("score", *paths, "--score", "crps,logs", "--by", "site_id")
    assert (len(ran.rows), ran.err) == (9, "")
    for row in ran.frame.itertuples():
        assert (row.crps, row.logs) == pytest.approx(by_definition(*DISTRIBUTIONS[row.site_id][1:]))


def test_members_beside_parameters_and_a_saved_layout(cli, files):
    lines = rows("ensemble", {1: 0, 2: 2}) + rows("uniform", {"min": 0, "max": 3}, "B")
    paths = files(lines, {"A": 1, "B": 0})
    assert "EFI" in cli("check", *paths, "--save", "l.toml").out
    for more in ([], ["--layout", "l.toml"]):
        ran = cli("crps", *paths, *more)
        assert (ran.value("crps"), ran.err) == (pytest.approx((0.5 + 1) / 2), "")
    assert cli("crps", *paths, "--by", "family").frame.crps.tolist() == pytest.approx([0.5, 1])


def test_models_of_different_families_are_paired(cli, files, write):
    sites = dict.fromkeys("ABC", 0)
    files([r for s in sites for r in rows("uniform", {"min": 0, "max": 3}, s)], sites)
    members = [r for s in sites for r in rows("sample", {1: 0, 2: 2}, s, "other")]
    write("g.csv", "\n".join([HEADER, *members]))
    ranked = cli("rank", "f.csv", "g.csv", "--obs", "targets.csv").frame
    assert dict(zip(ranked.model, ranked.crps, strict=True)) == pytest.approx(
        {"m": 1, "other": 0.5}
    )


def test_bernoulli_is_the_probability_of_an_event(cli, files):
    paths = files(rows("bernoulli", {"prob": 0.3}), {"A": 1})
    ran = cli("score", *paths, "--score", "brier,crps,logs")
    assert [ran.value(n) for n in ("brier", "crps", "logs")] == pytest.approx(
        [0.49, 0.49, -np.log(0.3)]
    )


def test_a_family_that_the_score_cannot_take_is_counted_and_left_out(cli, files):
    lines = rows("ensemble", {1: 0, 2: 2}) + rows("bernoulli", {"prob": 0.3}, "B")
    paths = files(lines, {"A": 1, "B": 1})
    ran = cli("brier", *paths)
    assert ran.value("brier") == pytest.approx(0.49)
    assert ran.codes == ["undefined-score"] and "1 of 2" in ran.err
    assert cli("crps", *paths, "--transform", "sqrt").status == 2
    assert "--where family=" in cli("es", *paths, "--over", "site_id").err
    ran = cli("crps", *paths, "--over", "site_id", "--where", "family=ensemble")
    assert ran.value("crps") == 0.5


def test_a_case_that_lacks_a_parameter_is_counted_as_missing(cli, files):
    lines = rows("uniform", {"min": 0, "max": 3}) + rows("uniform", {"min": 0}, "B")
    ran = cli("crps", *files(lines, {"A": 0, "B": 0}))
    assert (ran.value("n"), ran.value("crps")) == (1, pytest.approx(1))
    assert ran.codes == ["missing-forecast"] and "no max" in ran.err


@pytest.mark.parametrize(
    ("lines", "code", "named"),
    [
        (rows("normal", {"mu": 1, "variance": 4}), "invalid-forecast", ["line 3", "'variance'"]),
        (rows("normal", {"mu": 1, "sigma": -4}), "invalid-forecast", ["line 2", "sigma", "-4"]),
        (rows("weibull", {"shape": 1}), "invalid-forecast", ["line 2", "'weibull'"]),
        (
            rows("poisson", {"lambda": 1}) + rows("", {"lambda": 1}, "B"),
            "invalid-forecast",
            ["line 3", "family"],
        ),
        (rows("poisson", {"lambda": 1}) * 2, "duplicate-case", ["line 2", "line 3"]),
        (
            rows("poisson", {"lambda": 1}) + rows("ensemble", {1: 1}),
            "duplicate-case",
            ["poisson", "ensemble"],
        ),
    ],
)
def test_faults_are_refused_with_their_place(cli, files, lines, code, named):
    ran = cli("crps", *files(lines, {"A": 1}))
    assert (ran.status, ran.codes) == (3, [code])
    assert all(name in ran.err for name in named)


def test_the_further_columns_of_the_challenges(cli, write):
    keys = {"project_id": "p", "site_id": "lake", "duration": "PT1H", "variable": "temp"}
    keys["datetime"] = pd.Timestamp("2023-01-13 06:00", tz="UTC")
    forecasts = pd.DataFrame({"depth_m": [None, None, 1.5, 1.5], "parameter": ["1", "2"] * 2})
    forecasts = forecasts.assign(
        **keys,
        reference_datetime=keys["datetime"].floor("D"),
        pub_datetime=keys["datetime"].ceil("D"),
        model_id="m",
        family="ensemble",
        prediction=[0.0, 2, 5, 5],
    )
    targets = pd.DataFrame({"depth_m": [1.5, None], "observation": [4.0, 1]}).assign(**keys)
    ran = cli("crps", write("f.parquet", forecasts), write("targets.csv", targets))
    assert (ran.value("crps"), ran.err) == (0.75, "")


def test_real_submissions(cli, shared_data):
    folder = shared_data / "tables" / "efi-aquatics"
    for name, n, crps in (("normal", 46, 1.520411285995163), ("ensemble", 203, 2.11042048603266)):
        ran = cli(
            "crps", folder / f"{name}.csv", folder / "targets-SYNTHETIC.csv", "--doubts=refuse"
        )
        assert (ran.value("n"), ran.value("crps")) == (n, pytest.approx(crps))
