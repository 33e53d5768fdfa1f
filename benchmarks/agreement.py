"""Agreement with scores, Verif and utilsforecast, on seeded synthetic data.

    .venv-bench/bin/python benchmarks/agreement.py [CHECK ...]

Each row gives the largest difference from a peer, relative to its value, and the convention that
had to be bridged to get there. The exit status is 1 if any difference exceeds 1e-9.
"""

import argparse
import operator
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scores
import verif.metric
import xarray as xr
from scores.spatial import fss_2d
from utilsforecast import losses

import fcscore

TOLERANCE = 1e-9
CHECKS = {}


class Row(NamedTuple):
    measure: str
    peer: str
    ours: Any
    theirs: Any
    convention: str = ""  # what differs

    @property
    def difference(self):
        ours, theirs = (np.ravel(np.asarray(own, float)) for own in (self.ours, self.theirs))
        if ours.shape != theirs.shape or not ours.size:
            return np.inf
        return np.max(np.abs(ours - theirs) / np.where(theirs == 0, 1, np.abs(theirs)))


def check(function):
    """Register a function that takes a random generator and yields rows."""
    CHECKS[function.__name__] = function
    return function


def days(n):
    return pd.date_range("2024-01-01", periods=n)


@check
def distribution_functions(rng):
    n, edges = 200, np.array([0.0, 0.5, 1, 2, 5, 10, 20])
    mass = rng.dirichlet(np.ones(len(edges) - 1), n)
    cdf = np.column_stack([np.zeros(n), np.cumsum(mass, axis=1)[:, :-1], np.ones(n)])
    y = rng.uniform(0, 20, n)
    theirs = scores.probability.crps_cdf(
        xr.DataArray(cdf, {"case": range(n), "threshold": edges}),
        xr.DataArray(y, {"case": range(n)}),
        preserve_dims=["case"],
    ).total

    def crps(rows, **columns):
        cases = {"date": days(n).repeat(rows), "obs": y.repeat(rows)}
        return fcscore.evaluate(pd.DataFrame(cases | columns), cases=True).crps

    bins = {"bin_lower": np.tile(edges[:-1], n), "bin_upper": np.tile(edges[1:], n)}
    yield Row(
        "`crps` of a histogram",
        "scores `crps_cdf`",
        crps(len(edges) - 1, **bins, prob=mass.ravel()),
        theirs,
        "it takes the cumulative sums at the edges",
    )
    yield Row(
        "`crps` of points of a distribution function",
        "scores `crps_cdf`",
        crps(len(edges), output_type="cdf", output_type_id=np.tile(edges, n), value=cdf.ravel()),
        theirs,
        "all within the thresholds here: beyond them it extends the lines to the observation, "
        "where we put what is left of a tail on the outermost threshold",
    )


def _rain(rng, n=400):
    """Ten members and the observation."""
    signal = rng.normal(size=n)
    members, y = signal[:, None] + rng.normal(size=(n, 10)), signal + rng.normal(size=n)
    table = pd.DataFrame(members).add_prefix("m").assign(date=days(n), obs=y)
    return table, members, y


@check
def events(rng):
    table, members, y = _rain(rng)
    prob, event = (members > 0.5).sum(axis=1) / 10, (y > 0.5).astype(float)
    p, o = xr.DataArray(prob, dims="case"), xr.DataArray(event, dims="case")
    ours = fcscore.events(table, above=0.5, decision=0.3).iloc[0]
    counted = scores.categorical.BinaryContingencyManager((p >= 0.3) * 1.0, o).transform()
    for name, theirs in {
        "pod": "probability_of_detection",
        "far": "false_alarm_ratio",
        "pofd": "probability_of_false_detection",
        "csi": "critical_success_index",
        "ets": "equitable_threat_score",
        "frequency_bias": "frequency_bias",
        "sedi": "symmetric_extremal_dependence_index",
    }.items():
        yield Row(f"`{name}`", f"scores `{theirs}`", ours[name], getattr(counted, theirs)())

    decisions = np.arange(11) / 10
    roc = scores.probability.roc_curve_data(p, o, decisions)
    curve = fcscore.events(table, above=0.5, table="roc")[:0:-1]
    at = roc.sel(threshold=curve.decision.to_numpy())
    yield Row(
        "the ROC curve", "scores `roc_curve_data`", [curve.pofd, curve.pod], [at.POFD, at.POD]
    )
    yield Row(
        "`auc`",
        "scores `roc_curve_data`",
        ours.auc,
        roc.AUC,
        "it is given every probability that occurs as a threshold",
    )

    ratios = [0.15, 0.35, 0.55, 0.75]
    value = fcscore.events(table, above=0.5, table="value", cost_loss=ratios)
    theirs = (
        scores.probability.relative_economic_value(
            p, o, cost_loss_ratios=ratios, probability_thresholds=decisions.tolist()
        )
        .transpose("cost_loss_ratio", ...)
        .to_numpy()
    )
    peer = "scores `relative_economic_value`"
    at_ratio = theirs[range(4), np.searchsorted(decisions, ratios)]
    yield Row("`value`", peer, value.value, at_ratio, "at the first threshold above the ratio")
    yield Row(
        "`potential_value`", peer, value.potential_value, theirs.max(1), "at its best threshold"
    )


@check
def fractions(rng):
    axes = {"time": days(3), "lat": 40.0 + np.arange(12), "lon": 5.0 + np.arange(15)}
    observed = xr.DataArray(rng.normal(size=(3, 12, 15)), axes, name="rain")
    forecast = observed + rng.normal(size=observed.shape)
    for size in (1, 5):
        yield Row(
            f"`fss`, {size} by {size}",
            "scores `fss_2d`",
            fcscore.events(forecast, observed, above=1, neighbourhood=size, weight="none").fss,
            fss_2d(
                forecast,
                observed,
                event_threshold=1,
                window_size=(size, size),
                spatial_dims=("lat", "lon"),
            ),
            "`--weight none`: it has no areas",
        )


@check
def murphy_diagrams(rng):
    table, members, y = _rain(rng)
    thresholds = [-1.0, 0.05, 0.45, 0.85]

    def theirs(x, y, functional, alpha):
        x, y = (xr.DataArray(own, dims="case") for own in (x, y))
        return scores.continuous.murphy_score(x, y, thresholds, functional=functional, alpha=alpha)

    def ours(**options):
        return fcscore.murphy(table, threshold=thresholds, **options).score

    peer, scaled = "scores `murphy_score`", "ours is 4 times its expectile at 0.5, so that the area"
    yield Row(
        "`murphy` of a quantile",
        peer,
        ours(level=0.8),
        theirs(np.quantile(members, 0.8, axis=1), y, "quantile", 0.8).total,
    )
    yield Row(
        "`murphy` of the mean",
        peer,
        ours(),
        4 * theirs(members.mean(axis=1), y, "expectile", 0.5).total,
        f"{scaled} is the squared error",
    )
    yield Row(
        "`murphy` of an event",
        peer,
        ours(above=0.5),
        4 * theirs((members > 0.5).mean(axis=1), (y > 0.5) * 1.0, "expectile", 0.5).total,
        f"{scaled} is the Brier score",
    )


@check
def errors(rng):
    n = 500
    y, x = rng.uniform(0, 360, (2, n))
    table = pd.DataFrame({"date": days(n), "obs": y, "forecast": x, "w": rng.uniform(0, 2, n)})
    forecast, obs, weights = (xr.DataArray(own) for own in (x, y, table.w.to_numpy()))

    def ours(score, **options):
        ignored = [] if "weight" in options else ["w"]
        return fcscore.evaluate(table, score=score, ignore=ignored, **options)[score]

    yield Row(
        "`rmse`", "Verif `rmse`", ours("rmse"), verif.metric.Rmse().compute_from_obs_fcst(y, x)
    )
    theirs = scores.continuous.rmse(forecast, obs, weights=weights)
    yield Row("`rmse --weight`", "scores `rmse`", ours("rmse", weight="w"), theirs)
    for score, name in (("ae", "mae"), ("se", "mse"), ("rmse", "rmse")):
        theirs = getattr(scores.continuous, name)(forecast, obs, is_angular=True)
        peer = f"scores `{name}`, angular"
        yield Row(f"`{score} --circular 360`", peer, ours(score, circular=360), theirs)


@check
def scale_free(rng):
    levels, season = np.array([0.1, 0.5, 0.9]), 7
    whole = pd.DataFrame({"unique_id": np.repeat(range(8), 90), "ds": np.tile(days(90), 8)})
    whole["y"] = rng.poisson(1 + whole.unique_id**2).astype(float)
    train, test = whole[whole.ds < days(90)[60]], whole[whole.ds >= days(90)[60]].copy()
    columns = [f"q{level}" for level in levels]
    test[columns] = np.sort(test.y.to_numpy()[:, None] + rng.normal(size=(len(test), 3)), axis=1)
    naive = train.groupby("unique_id").y.diff(season).groupby(train.unique_id)
    mae, rmse = (naive.agg(lambda e, p=p: (e.abs() ** p).mean() ** (1 / p)) for p in (1, 2))
    quantiles, median, history = {"model": columns}, "q0.5", (season, train)

    def ours(score, forecast, scale=None):
        table = test[["unique_id", "ds", "y", *forecast]]
        table = table.rename(columns={"unique_id": "station", "ds": "date", "y": "obs"})
        options = {"score": score, "by": "station"}
        if scale is not None:
            table, options["scale"] = table.assign(scale=table.station.map(scale)), "scale"
        if len(forecast) == 1 and score != "wql":
            table = table.rename(columns={median: "forecast"})
        return fcscore.evaluate(table, **options)[score]

    by_series = "it gives a value for each series, as `--by` does; without that we pool the cases"
    trained = "it works out the scale from the training data, and we take it from a column"
    for measure, peer, own, arguments, convention in (
        ("`wql`", "scaled_crps", ours("wql", columns), (quantiles, levels), by_series),
        ("`wql` of the median", "wape", ours("wql", [median]), ([median],), by_series),
        ("`rmse`", "rmse", ours("rmse", [median]), ([median],), by_series),
        ("`mase`", "mase", ours("mase", [median], mae), ([median], *history), trained),
        (
            "`qs --scale`",
            "scaled_mqloss",
            ours("qs", columns, mae),
            (quantiles, levels, *history),
            trained,
        ),
        (
            "`rmse --scale`",
            "rmsse",
            ours("rmse", [median], rmse),
            ([median], *history),
            "its scale is a mean square, and ours the root of that",
        ),
    ):
        theirs = getattr(losses, peer)(test, *arguments).sort_values("unique_id").iloc[:, -1]
        yield Row(measure, f"utilsforecast `{peer}`", own, theirs, convention)


@check
def thresholds(rng):
    n, edges = 300, [0.5, 1.5, 4.0]
    members, y = rng.gamma(2, size=(n, 7)).round(1), rng.gamma(2, size=n).round(1)
    table = pd.DataFrame({"date": days(n), "obs": y} | {f"m{i}": members[:, i] for i in range(7)})

    def theirs(at, fair):
        return scores.probability.brier_score_for_ensemble(
            xr.DataArray(members, dims=["case", "member"]),
            xr.DataArray(y, dims="case"),
            "member",
            at,
            fair_correction=fair,
            event_threshold_operator=operator.gt,
        )

    peer = "scores `brier_score_for_ensemble`"
    for estimator in ("ecdf", "fair"):
        yield Row(
            f"`brier` at several thresholds, {estimator}",
            peer,
            fcscore.evaluate(table, score="brier", above=edges, estimator=estimator).brier,
            theirs(edges, estimator == "fair"),
            "by default it is fair, and its event includes the threshold",
        )
    yield Row(
        "`rps`, fair",
        peer,
        fcscore.evaluate(table, score="rps", threshold=edges, estimator="fair").rps,
        theirs(edges, True).sum(),
        "it has no RPS, so its Brier scores are summed",
    )
    yield Row(
        "`brier` above a percentile",
        peer,
        fcscore.evaluate(table, score="brier", above="90%").brier,
        theirs([float(np.percentile(y, 90))], False),
        "it is given NumPy's percentile",
    )


@check
def anomalies(rng):
    months = pd.date_range("2010-01-01", periods=120, freq="MS")
    y = pd.Series(10 * np.sin(months.month / 2) + rng.normal(size=120))
    forecast = y + rng.normal(size=120)
    normal = (y.groupby(months.month).transform("sum") - y) / 9
    table = pd.DataFrame({"date": months, "obs": y, "forecast": forecast})
    yield Row(
        "`anomaly_correlation`",
        "scores `pearsonr`",
        fcscore.calibrate(table, baseline="seasonal").anomaly_correlation,
        scores.continuous.correlation.pearsonr(
            *(xr.DataArray(own - normal) for own in (forecast, y))
        ),
        "it has no climatology, and is given the anomalies from the other years' mean",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    names = parser.parse_args().checks or CHECKS
    print("| measure | peer | largest difference | convention that differs |\n|---|---|---|---|")
    agree = True
    for name in names:
        for row in CHECKS[name](np.random.default_rng(1)):
            print(f"| {row.measure} | {row.peer} | {row.difference:.0e} | {row.convention} |")
            agree &= bool(row.difference <= TOLERANCE)
    sys.exit(0 if agree else f"Some differences exceed {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
