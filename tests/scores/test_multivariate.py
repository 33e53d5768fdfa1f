import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from fcscore.diagnostics import remedy
from fcscore.scores.forecasts import Ensemble, MultiEnsemble
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings

NAN = np.nan
KERNELS = [
    *(("es", {"beta": b}, lambda r, b=b: r**b) for b in (0.1, 0.5, 1, 1.5, 2)),
    ("mmds", {}, lambda r: -np.exp(-(r**2) / 2)),
    ("mmds", {"bandwidth": 3}, lambda r: -np.exp(-(r**2) / 18)),
    ("logenergy", {}, np.log),
]


def vectors(x, w=None, positions=None):
    n, _, d = x.shape
    positions = np.arange(d, dtype=float) if positions is None else positions
    return MultiEnsemble(x, np.broadcast_to(positions, (n, d)), w)


def ragged(rng, offset, d, least=2):
    x, y = offset + rng.normal(size=(12, 14, d)), offset + rng.normal(size=(12, d))
    x[:, least:][rng.random((12, 14 - least)) < np.linspace(0, 1, 12)[:, None]] = NAN
    return x[:, rng.permutation(14)], y, rng.random((12, 14))


def present(x, y, w):
    for members, obs, weights in zip(x, y, w, strict=True):
        there = ~np.isnan(members[:, 0])
        yield members[there], obs, weights[there] / weights[there].sum()


def kernel_score(x, y, w, kernel, estimator):
    pairs, half = np.outer(w, w), len(x) // 2
    if estimator == "fair":
        np.fill_diagonal(pairs, 0)
    if estimator == "split":
        pairs = np.eye(len(x), k=half) * (np.arange(len(x)) < half)[:, None]
    spread = np.average(kernel(cdist(x, x)[pairs > 0]), weights=pairs[pairs > 0])
    return w @ kernel(cdist(x, y[None])[:, 0]) - spread / 2


@pytest.mark.parametrize(("offset", "d"), [(0, 1), (0, 4), (1e8, 5)])
@pytest.mark.parametrize("estimator", ["ecdf", "fair", "split"])
@pytest.mark.parametrize(("name", "options", "kernel"), KERNELS)
def test_kernel_scores_are_their_sums(score, rng, name, options, kernel, estimator, offset, d):
    x, y, w = ragged(rng, offset, d)
    w = np.ones_like(w) if estimator == "split" else w
    got = score(name, vectors(x, w), y, estimator=estimator, **options)
    estimator = "fair" if (name, estimator) == ("logenergy", "ecdf") else estimator
    want = [kernel_score(*case, kernel, estimator) for case in present(x, y, w)]
    assert_allclose(got, want, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("offset", [0, 1e8])
@pytest.mark.parametrize("p", [0.3, 0.5, 1, 2])
@pytest.mark.parametrize("pairs", ["unit", "inverse-distance", "matrix"])
def test_variogram_score_is_its_sum(score, rng, pairs, p, offset):
    (x, y, w), positions = ragged(rng, offset, 4), np.array([0, 6, 12, 48.0])
    matrix = {
        "unit": np.ones((4, 4)),
        "inverse-distance": 1 / (np.abs(positions[:, None] - positions) + np.eye(4)),
        "matrix": rng.random((4, 4)),
    }[pairs]

    def gaps(v):
        return np.abs(v[..., None] - v[..., None, :]) ** p

    want = [
        (matrix * (gaps(obs) - np.average(gaps(members), axis=0, weights=weights)) ** 2).sum()
        for members, obs, weights in present(x, y, w)
    ]
    chosen = matrix if pairs == "matrix" else pairs
    assert_allclose(score("vs", vectors(x, w, positions), y, p=p, pair_weights=chosen), want, 1e-11)


@pytest.mark.parametrize("offset", [0, 1e8])
def test_dss_uses_the_sample_covariance(score, rng, offset):
    x, y, w = ragged(rng, offset, 3, least=5)
    for weights in (None, w):
        want = []
        for members, obs, p in present(x - offset, y - offset, w ** (weights is not None)):
            cov, error = np.cov(members.T, aweights=p), obs - p @ members
            want.append(np.linalg.slogdet(cov)[1] + error @ np.linalg.solve(cov, error))
        assert_allclose(score("dss", vectors(x, weights), y), want, rtol=1e-10)


def test_a_singular_covariance_has_no_dss_whatever_the_units(score, faults, rng):
    x = rng.normal(size=(3, 9, 3)) * [1e-9, 1, 1e9]
    x[0, :, 2], x[1, :, 1] = 0.3 * x[0, :, 0] - 7 * x[0, :, 1], 0.1
    assert np.isnan(score("dss", vectors(x), np.zeros((3, 3)))).tolist() == [True, True, False]
    assert "singular" in faults("dss", vectors(x[:, :3]), np.zeros((3, 3)))[0]


@pytest.mark.parametrize("estimator", ["ecdf", "fair", "split"])
def test_energy_score_of_one_component_is_the_crps(score, rng, estimator):
    x, y, _ = ragged(rng, 0, 1)
    crps = score("crps", Ensemble(x[:, :, 0]), y[:, 0], estimator=estimator)
    assert_allclose(score("es", vectors(x), y, estimator=estimator), crps, atol=1e-14)


def test_energy_score_at_the_ends_of_beta(score, rng):
    x, y, _ = ragged(rng, 0, 3)
    squared_error = ((np.nanmean(x, axis=1) - y) ** 2).sum(axis=1)
    assert_allclose(score("es", vectors(x), y, beta=2), squared_error, rtol=1e-12)
    limit = (score("es", vectors(x), y, beta=1e-7, estimator="fair") - 0.5) / 1e-7
    assert_allclose(score("logenergy", vectors(x), y), limit, atol=1e-6)


def test_crps_of_vectors_is_the_weighted_sum_over_components(score, faults, rng):
    x, y, w = ragged(rng, 0, 2)
    first, second = (score("crps", Ensemble(x[:, :, k], w), y[:, k]) for k in (0, 1))
    assert_allclose(score("crps", vectors(x, w), y), first + second)
    got = score("sumcrps", vectors(x, w), y, component_weights=(2, 0.5))
    assert_allclose(got, 2 * first + second / 2)
    assert "3 component weights" in faults("sumcrps", vectors(x), y, component_weights=(1, 1, 1))[0]


@pytest.mark.parametrize("name", ["es", "vs", "mmds"])
def test_weighted_forms_chain_or_reweight_the_vectors(score, rng, name):
    x, y = rng.normal(size=(20, 30, 2)), rng.normal(size=(20, 2))
    chained = score(name, vectors(x.clip(-0.5, 1)), y.clip(-0.5, 1))
    assert_allclose(score(f"tw{name}", vectors(x), y, above=-0.5, below=1), chained)
    inside = np.where((x > -0.5).all(axis=2, keepdims=True), x, NAN)
    want = (y > -0.5).all(axis=1) * score(name, vectors(inside), y)
    assert_allclose(score(f"ow{name}", vectors(x), y, above=-0.5), want)
    want = ndtr(y).prod(axis=1) * score(name, vectors(x, ndtr(x).prod(axis=2)), y)
    assert_allclose(score(f"ow{name}", vectors(x), y, weight_function="right"), want)


def test_undefined_cases_name_their_cause(faults, rng):
    x, y = rng.normal(size=(7, 4, 2)), rng.normal(size=(7, 2))
    x[0, 3], y[1], x[2, 1:], x[3, 2, 1], x[4, 0, 0] = x[0, 0], x[1, 2], NAN, NAN, np.inf
    y[5, 0], x[6, :, 0] = NAN, 1e20  # members that share a component are not tied
    found = faults("logenergy", vectors(x), y)
    causes = "members are tied", "with the observation", "one member", "missing", "inf", "missing"
    assert sorted(found) == list(range(6))
    assert all(cause in found[case] for case, cause in enumerate(causes))


def test_pair_weights_must_fit_the_components(faults):
    forecast, y = vectors(np.zeros((1, 2, 2)), positions=np.ones(2)), np.zeros((1, 2))
    assert "3 by 3" in faults("vs", forecast, y, pair_weights=np.ones((3, 3)))[0]
    assert "distinct" in faults("vs", forecast, y, pair_weights="inverse-distance")[0]


def test_pairwise_work_past_the_limit_is_refused_at_once(faults):
    forecast = vectors(np.zeros((1, 500_000, 1)))
    (fault,) = get_score("es").faults(forecast, np.zeros((1, 1)), ScoreSettings())
    assert remedy(estimator="split") in fault.remedies
    assert faults("es", forecast, [[0]], estimator="split") == {}


def test_kernels_work_where_no_cache_can_be_written(tmp_path):
    # Numba may then look nowhere but under a path that is a file.
    (tmp_path / "file").touch()
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    code = "from fcscore.api.samples import *; print(variogram_score([0, 1], [[0, 4]]))"
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert (run.stdout.strip(), run.stderr) == (b"2.0", b"")
