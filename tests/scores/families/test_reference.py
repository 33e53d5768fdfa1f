"""The reference table, and fresh draws against the textbook formulas in high precision."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from fcscore.scores.families import FAMILIES
from tests.scores.families import draws, exact

ABSOLUTE = {"crps": 1e-12, "logs": 1e-9, "cdf": 1e-9}


@cache
def table():
    with Path(__file__).with_name("parametric.csv").open() as file:
        return list(csv.DictReader(file))


def reference(name):
    rows = [row for row in table() if row["family"] == name]
    columns = {c: np.array([float(row[c] or "nan") for row in rows]) for c in list(rows[0])[2:]}
    y, wanted = columns.pop("y"), {score: columns.pop(score) for score in ABSOLUTE}
    params = {c: values for c, values in columns.items() if not np.isnan(values).all()}
    if FAMILIES[name].mixture:
        for part in "msw":
            params[part] = np.stack([params.pop(f"{part}{j}") for j in (1, 2, 3)], axis=1)
    return y, FAMILIES[name].complete(params), wanted


def assert_right(name, score, y, params, wanted):
    assert FAMILIES[name].faults(params, score) == []
    got, known = getattr(FAMILIES[name], score)(y, params), ~np.isnan(wanted)
    np.testing.assert_allclose(got[known], wanted[known], rtol=1e-9, atol=ABSOLUTE[score])


def test_the_table_covers_every_family():
    assert len(table()) == 2100
    assert {row["family"] for row in table()} == set(FAMILIES)


@pytest.mark.parametrize("name", FAMILIES)
def test_reference_rows(name):
    y, params, wanted = reference(name)
    for score in ABSOLUTE:
        assert_right(name, score, y, params, wanted[score])


@pytest.mark.parametrize("name", FAMILIES)
def test_draws_from_wider_ranges(name):
    slow = FAMILIES[name].discrete or name in ("t", "ct", "tt", "gtct", "mixt", "csg0")
    _, y, params = draws.cases(name, 4 if slow else 20, hard=True)
    wanted = np.array([exact.scores(name, y, params, case) for case in range(len(y))])
    for score, values in zip(ABSOLUTE, wanted.T, strict=True):
        assert_right(name, score, y, params, values)


@pytest.mark.parametrize(
    ("name", "y", "params"),
    [
        ("cnorm", 0, {"location": -11, "scale": 1, "lower": 0}),
        ("cnorm", 0, {"location": -20, "scale": 1, "lower": 0}),
        ("clogis", 0, {"location": -100, "scale": 1, "lower": 0}),
        ("ct", 0, {"location": -1e4, "scale": 1, "df": 1.000001, "lower": 0}),
        ("cgev", 0, {"location": -40, "scale": 1, "shape": 1e-12, "lower": 0}),
        ("csg0", 0, {"shape": 2, "rate": 1, "shift": 30}),
        ("csg0", 0, {"shape": 5000, "rate": 1, "shift": 1000}),
        ("gamma", 1e-30, {"shape": 1e-9, "rate": 1}),
        ("gamma", 1e7 - 16000, {"shape": 1e7, "rate": 1}),
        ("tnorm", 1e-6, {"location": -1e5, "scale": 1, "lower": 0}),
        ("gev", 0.2499999999, {"location": 0, "scale": 1, "shape": -4 + 1e-15}),
        ("gpd", 0.43333333333, {"location": 0.1, "scale": 1, "shape": -3}),
        ("lnorm", 1, {"locationlog": 0, "scalelog": 45}),
        ("pois", 0, {"lambda": 1e-12}),
        ("binom", 5, {"size": 5, "prob": 1 - 1e-12}),
        ("nbinom", 16709.6, {"size": 0.358, "mu": 42834.8}),
    ],
)
def test_tiny_scores_keep_their_relative_accuracy(name, y, params):
    family, y = FAMILIES[name], np.array([float(y)])
    params = family.complete(params)
    got = [getattr(family, score)(y, params)[0] for score in ABSOLUTE]
    assert got[0] == pytest.approx(exact.scores(name, y, params, 0)[0], rel=1e-9, abs=0)
    assert got[1:] == pytest.approx(exact.scores(name, y, params, 0)[1:], rel=1e-9, abs=1e-14)
