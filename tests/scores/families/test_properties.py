"""What must hold for every family, on seeded draws."""

import itertools

import numpy as np
import pytest

from fcscore.scores.families import FAMILIES
from fcscore.scores.families import family as family_module
from tests.scores.families import draws

pytestmark = pytest.mark.parametrize("name", FAMILIES)

FUNCTIONS = ("crps", "logs", "cdf", "cdf_left", "sf")
POSITIONS = {"location", "lower", "upper", "min", "max"}
LENGTHS = {"scale", "scale1", "scale2", "s", "shift"}


def repeated(params, case, count):
    return {k: np.repeat(v[case : case + 1], count, 0) if v.ndim else v for k, v in params.items()}


def rule(family, params, y):
    """Nodes and weights over the whole distribution of one case, with panels that end at y."""
    outer = 10.0 ** -np.arange(1.0, 15.5, 0.5)
    levels = np.concatenate([outer, np.linspace(0, 1, 21), 1 - outer])
    edges = family.quantile(levels, repeated(params, 0, len(levels)))
    edges = edges[np.isfinite(edges)]
    if family.discrete:
        edges = np.arange(edges.min(), edges.max() + 1)
    kinks = [params[k].ravel() for k in ("location", "m") if k in params and not family.discrete]
    edges = np.unique(np.concatenate([edges, [y], *kinks]))
    if not family.discrete:
        edges = np.interp(np.arange(4 * len(edges) - 3) / 4, np.arange(len(edges)), edges)
    nodes, weights = np.polynomial.legendre.leggauss(1 if family.discrete else 8)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def test_scores_are_finite_and_probabilities_add_up(name):
    family, y, params = draws.cases(name, 60, hard=True, seed=1)
    crps, logs, cdf, cdf_left, sf = (getattr(family, f)(y, params) for f in FUNCTIONS)
    assert np.all(np.isfinite(crps) & (crps >= 0))
    assert not np.isnan(logs).any()
    np.testing.assert_allclose(cdf + sf, 1, atol=1e-10)
    assert np.all(cdf_left <= cdf + 1e-12)
    on_mass = cdf - cdf_left > 1e-4
    np.testing.assert_allclose((cdf - cdf_left)[on_mass], np.exp(-logs[on_mass]), atol=1e-10)


@pytest.mark.parametrize("hard", [False, True])
def test_quantile_inverts_the_distribution_function(name, hard):
    family, rng = FAMILIES[name], np.random.default_rng(2)
    params = family.complete(draws.Draws(2, 120, hard).parameters(name))
    level = np.concatenate([rng.random(80), 10 ** -rng.uniform(2, 9, 40)])
    level[100:] = 1 - level[100:]
    x = family.quantile(level, params)
    size = sum(np.nan_to_num(np.abs(params.get(k, 0)), posinf=0) for k in POSITIONS | {"shift"})
    rounding = 1e-14 * (np.abs(x) + size) + 1e-300
    slack = 1e-9 * np.minimum(level, 1 - level) + 1e-14
    assert np.all(family.cdf_left(x - rounding, params) <= level + slack)
    assert np.all(family.cdf(x + rounding, params) >= level - slack)


def test_crps_and_moments_agree_with_numerical_integration(name):
    family, ys, all_params = draws.cases(name, 3, hard=False, seed=3)
    for case, y in enumerate(ys):
        params = repeated(all_params, case, 1)
        x, weights = rule(family, params, y)
        at_nodes = repeated(params, 0, len(x))
        outer = np.where(x < y, family.cdf(x, at_nodes), family.sf(x, at_nodes))
        offset = family.mean(params)[0] - y
        assert family.crps(np.array([y]), params)[0] == pytest.approx(weights @ outer**2, rel=1e-8)
        assert offset == pytest.approx(weights @ (np.sign(x - y) * outer), rel=1e-7, abs=1e-8)
        square = weights @ (2 * np.abs(x - y) * outer)
        assert family.variance(params)[0] + offset**2 == pytest.approx(square, rel=1e-6)


def test_shifting_and_stretching_the_axis(name):
    family, y, params = draws.cases(name, 40, hard=False, seed=4)
    if family.discrete:
        # Counts have no scale, but below the support the score grows with the distance.
        rise = family.crps(np.full(40, -3.5), params) - family.crps(np.full(40, -1.0), params)
        np.testing.assert_allclose(rise, 2.5)
        return
    positions = params.keys() & (POSITIONS | {"m"})
    shift, stretch = 1.5 * bool(positions and name != "sqrttnorm"), 4.0
    root = np.sqrt(stretch) if name == "sqrttnorm" else stretch
    moved = params | {k: root * params[k] + shift for k in positions}
    moved |= {k: root * params[k] for k in params.keys() & LENGTHS}
    moved |= {k: params[k] / stretch for k in params.keys() & {"rate"}}
    moved |= {k: params[k] + np.log(stretch) for k in params.keys() & {"locationlog"}}
    wanted = stretch * family.crps(y, params)
    np.testing.assert_allclose(family.crps(stretch * y + shift, moved), wanted, 1e-10, 1e-13)


def test_constants_and_blocks_change_nothing(name, monkeypatch):
    family, y, params = draws.cases(name, 7, hard=True, seed=5)
    level = np.linspace(0, 1, 7)
    whole = family.crps(y, params)
    columns = [k for k, v in params.items() if v.ndim == 1]
    for constants in [columns, columns[:1], columns[1:]]:
        full = repeated(params, len(constants) % 7, 7)
        mixed = full | {k: np.asarray(full[k][0]) for k in constants}
        for function, at in [*((f, y) for f in FUNCTIONS), ("quantile", level)]:
            method = getattr(family, function)
            np.testing.assert_allclose(method(at, mixed), method(at, full), rtol=1e-11)
        if not family.faults(full, "variance"):
            np.testing.assert_allclose(family.mean(mixed), family.mean(full)[0], rtol=1e-11)
            np.testing.assert_allclose(family.variance(mixed), family.variance(full)[0], rtol=1e-11)
    monkeypatch.setattr(family_module, "BLOCK", 3)
    np.testing.assert_allclose(family.crps(y, params), whole, rtol=1e-11)


def test_observations_far_away_and_at_infinity(name):
    family, _, params = draws.cases(name, 4, hard=False, seed=6)
    for sign, size in itertools.product((-1, 1), (1e20, 1e160, 1e305, np.inf)):
        y = np.full(4, sign * size)
        np.testing.assert_allclose(family.crps(y, params), size, rtol=1e-12)
        np.testing.assert_allclose(family.cdf(y, params), sign > 0, atol=1e-12)
        np.testing.assert_allclose(family.sf(y, params), sign < 0, atol=1e-12)
        assert np.all(family.logs(y, params) > 30)
