"""Agreement with scores, Verif and utilsforecast, on seeded synthetic data.

    .venv-bench/bin/python benchmarks/agreement.py [CHECK ...]

Each row gives the largest difference from a peer, relative to its value, and the convention that
had to be bridged to get there. The exit status is 1 if any difference exceeds 1e-9.
"""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scores
import xarray as xr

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
