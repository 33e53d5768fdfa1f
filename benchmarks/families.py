"""CRPS kernels: cases per second for each family, and the ratio to Python scoringrules.

    .venv-bench/bin/python benchmarks/families.py [FAMILY ...]

The cases are the ordinary and the hard rows of the reference table, resampled with a fixed seed.
Times are by the clock, on every CPU, the best of several runs, and include each library's
input checks. The peer's time is that of its faster backend, and its answers are compared with ours.
It prints the ranges and the slowest families, or a row for each family that is named.
"""

import argparse
import csv
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scoringrules

from fcscore.api.distributions import crps
from fcscore.scores.families import FAMILIES

TABLE = Path(__file__).resolve().parent.parent / "tests/scores/families/parametric.csv"
BOUNDED = "location scale lower upper"
MASSES = f"{BOUNDED} lmass umass"
# The peer's function for each family, and our names for its positional parameters.
PEERS = {
    "norm": ("normal", "location scale"),
    "logis": ("logistic", "location scale"),
    "t": ("t", "df location scale"),
    "lapl": ("laplace", "location scale"),
    "2pexp": ("2pexponential", "scale1 scale2 location"),
    "2pnorm": ("2pnormal", "scale1 scale2 location"),
    "mixnorm": ("mixnorm", "m s w"),
    "cnorm": ("cnormal", BOUNDED),
    "tnorm": ("tnormal", BOUNDED),
    "gtcnorm": ("gtcnormal", MASSES),
    "clogis": ("clogistic", BOUNDED),
    "tlogis": ("tlogistic", BOUNDED),
    "gtclogis": ("gtclogistic", MASSES),
    "ct": ("ct", f"df {BOUNDED}"),
    "tt": ("tt", f"df {BOUNDED}"),
    "gtct": ("gtct", f"df {MASSES}"),
    "exp": ("exponential", "rate"),
    "exp2": ("exponentialM", "mass location scale"),
    "expM": ("exponentialM", "mass location scale"),
    "gpd": ("gpd", "shape location scale mass"),
    "gev": ("gev", "shape location scale"),
    "gamma": ("gamma", "shape rate"),
    "csg0": ("csg0", "shape rate"),
    "lnorm": ("lognormal", "locationlog scalelog"),
    "llogis": ("loglogistic", "locationlog scalelog"),
    "llapl": ("loglaplace", "locationlog scalelog"),
    "beta": ("beta", "shape1 shape2 lower upper"),
    "unif": ("uniform", "min max lmass umass"),
    "pois": ("poisson", "lambda"),
    "binom": ("binomial", "size prob"),
    "nbinom": ("negbinom", "size"),
    "hyper": ("hypergeometric", "m n k"),
}
KEYWORDS = {"csg0": ["shift"], "nbinom": ["mu"]}
# Divisors of the case count, for the kernels that are slow in either library.
FEWER = {"mixt": 2000, "hyper": 2000, "binom": 500} | dict.fromkeys(
    ["t", "ct", "tt", "gtct", "gev", "cgev", "csg0", "beta", "pois", "nbinom", "mixnorm"], 20
)
SLOWEST = 5


@dataclass
class Speed:
    title: str
    rate: float  # million cases a second
    hard_rate: float | None
    ratio: float | None  # to the peer's rate
    agreeing: float | None

    def __str__(self):
        cells = [
            (self.rate, ".3g"),
            (self.hard_rate, ".3g"),
            (self.ratio, ".1f"),
            (self.agreeing, ".0%"),
        ]
        texts = ["" if value is None else format(value, form) for value, form in cells]
        return f"| {' | '.join([self.title, *texts])} |"


def resampled(name, regime, count):
    with TABLE.open() as file:
        rows = [r for r in csv.DictReader(file) if (r["family"], r["regime"]) == (name, regime)]
    picks = np.random.default_rng(1).integers(len(rows), size=count)
    columns = [column for column in list(rows[0])[6:] if rows[0][column]]
    params = {c: np.array([float(row[c]) for row in rows])[picks] for c in ["y", *columns]}
    if FAMILIES[name].mixture:
        for part in "msw":
            params[part] = np.stack([params.pop(f"{part}{j}") for j in (1, 2, 3)], axis=1)
        params["w"] /= params["w"].sum(axis=1, keepdims=True)
    return params.pop("y"), params


def timed(function, prepare, y, repeats=3):
    best = np.inf
    for _ in range(repeats):
        argument = prepare(y)
        start = time.perf_counter()
        result = function(argument)
        best = min(best, time.perf_counter() - start)
    return best, result


def peer(name, y, params):
    """The time and the answers of the peer's faster backend."""
    suffix, order = PEERS[name]
    function = getattr(scoringrules, f"crps_{suffix}")
    arguments = [params.get(parameter, 0.0) for parameter in order.split()]
    keywords = {parameter: params[parameter] for parameter in KEYWORDS.get(name, ())}
    # The peer's exponentialM overwrites the observations, so each of its calls needs a copy.
    fresh = np.copy if suffix == "exponentialM" else np.asarray
    with warnings.catch_warnings(action="ignore"):
        runs = [
            timed(lambda y, b=backend: function(y, *arguments, **keywords, backend=b), fresh, y)
            for backend in ("numpy", "numba")
        ]
    return min(runs, key=lambda run: run[0])


def against_peer(name, y, params, seconds, scores):
    if name not in PEERS:
        return None, None
    peer_seconds, peer_scores = peer(name, y, params)
    agreeing = np.isclose(peer_scores, scores, rtol=1e-6, atol=1e-9).mean()
    return peer_seconds / seconds, agreeing


def family_row(name, count):
    count //= FEWER.get(name, 1)
    y, params = resampled(name, "ordinary", count)
    seconds, scores = timed(lambda y: crps(y, name, **params), np.asarray, y)
    hard_y, hard = resampled(name, "hard", count)
    hard_seconds = timed(lambda y: crps(y, name, **hard), np.asarray, hard_y)[0]
    rates = (count / own / 1e6 for own in (seconds, hard_seconds))
    return Speed(f"`{name}`", *rates, *against_peer(name, y, params, seconds, scores))


def precipitation_row(count):
    rng = np.random.default_rng(1)
    location, scale = rng.normal(0.5, 1.5, count), rng.uniform(0.3, 2, count)
    y = np.maximum(rng.normal(location, scale), 0)
    params = {"location": location, "scale": scale, "lower": 0.0, "upper": np.inf}
    seconds, scores = timed(lambda y: crps(y, "cnorm", **params), np.asarray, y)
    ratio = against_peer("cnorm", y, params, seconds, scores)
    return Speed(f"`cnorm`, `lower=0`, {count:,} cases", count / seconds / 1e6, None, *ratio)


def range_row(speeds):
    def span(name, form):
        values = [value for own in speeds if (value := getattr(own, name)) is not None]
        return f"{min(values):{form}} to {max(values):{form}}"

    cells = (
        span("rate", ".3g"),
        span("hard_rate", ".3g"),
        span("ratio", ".1f"),
        span("agreeing", ".0%"),
    )
    return f"| all {len(speeds)} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*")
    parser.add_argument("--cases", type=int, default=2_000_000)
    parser.add_argument("--cnorm-cases", type=int, default=5_000_000)
    options = parser.parse_args()
    print("| family | ordinary, M cases/s | hard, M cases/s | times scoringrules | same answers |")
    print("|---|--:|--:|--:|--:|")
    speeds = [family_row(name, options.cases) for name in options.families or FAMILIES]
    if not options.families:
        print(range_row(speeds))
        speeds = sorted(speeds, key=lambda own: own.rate)[:SLOWEST]
    print(*speeds, sep="\n")
    if "cnorm" in (options.families or FAMILIES):
        print(precipitation_row(options.cnorm_cases))


if __name__ == "__main__":
    main()
