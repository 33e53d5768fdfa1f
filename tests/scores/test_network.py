import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from fcscore.api.samples import crps_ensemble
from fcscore.diagnostics import DataError
from fcscore.scores import network, workload
from fcscore.scores.forecasts import Ensemble
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings


@pytest.fixture
def both_ways(monkeypatch):
    """What some work gives in a small run and in a large one, which must use the network."""

    def run(work):
        calls = []
        monkeypatch.setattr(
            workload, "_network", lambda _: lambda *a: calls.append(1) or network.crps(*a)
        )
        monkeypatch.setattr(workload, "_values", 0)
        small = work()
        assert not calls
        workload.expect(workload.LARGE)
        large = work()
        assert calls
        return small, large

    return run


def crps(x, y, estimator):
    return get_score("crps").compute(Ensemble(x), y, ScoreSettings(estimator))["crps"]


def test_the_comparisons_sort_any_number_of_members(rng):
    for m in [*range(1, 70), 100, 127, 129, 255, 256]:
        # A network that sorts all zeros and ones sorts anything.
        x = np.arange(2**m) >> np.arange(m)[:, None] & 1 if m <= 12 else rng.random((m, 200))
        expected = np.sort(x, axis=0)
        for i, j in network.comparisons(m).tolist():
            x[i], x[j] = np.minimum(x[i], x[j]), np.maximum(x[i], x[j])
        assert (x == expected).all(), m


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("fair", [False, True])
def test_the_network_gives_the_double_sum_over_the_members_present(rng, dtype, fair):
    x, y = np.asfortranarray(280 + rng.normal(size=(150, 51)), dtype), 280 + rng.normal(size=150)
    x[rng.random(x.shape) < 0.2] = np.nan
    wide, m = x.astype(float), (~np.isnan(x)).sum(axis=1)
    spread = np.nansum(np.abs(wide[:, :, None] - wide[:, None]), axis=(1, 2)) / (m * (m - fair))
    expected = np.nanmean(np.abs(wide - y[:, None]), axis=1) - spread / 2
    assert_allclose(network.crps(x, y, fair), expected, rtol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("estimator", ["ecdf", "fair"])
@pytest.mark.parametrize("m", [1, 2, 3, 8, 17, 51, 64, 128])
def test_the_network_and_numpy_give_the_same_bits(both_ways, rng, dtype, estimator, m):
    x, y = rng.normal(size=(333, m)).astype(dtype), rng.normal(size=333)
    x[:60], y[:60] = x[:60].round(), y[:60].round()  # ties, and zeros of both signs
    x[60], y[60], x[61], y[61] = -0.0, 0.0, 0.0, -0.0
    x[62:70] *= np.finfo(dtype).smallest_normal
    x[70:80] = np.finfo(dtype).max * rng.uniform(-1, 1, (10, m))
    x[80, 0], x[81, 0], x[82], y[83], y[84] = np.inf, -np.inf, np.nan, np.nan, np.inf
    x[200:][rng.random((133, m)) < rng.random((133, 1))] = np.nan
    columns = np.asfortranarray(x)
    views = [
        x,
        columns,
        columns[5:],
        columns[::-2],
        columns[:, ::-1],
        np.broadcast_to(x[99], x.shape),
    ]
    for view in views:
        small, large = both_ways(lambda v=view: crps(v, y[: len(v)], estimator))
        assert (np.isnan(small) == np.isnan(large)).all()
        assert small[~np.isnan(small)].tobytes() == large[~np.isnan(large)].tobytes()
    assert columns.tobytes() == x.tobytes()


def test_a_case_has_the_same_bits_alone_and_in_an_array_too_wide_for_the_network(rng):
    x, y = rng.standard_normal((40, 200), np.float32), rng.normal(size=40)
    wide = np.pad(x, ((0, 0), (0, 1000)), constant_values=np.nan)
    alone = [crps_ensemble(*case) for case in zip(y, x, strict=True)]
    assert network.crps(x, y, False).tolist() == alone == crps_ensemble(y, wide).tolist()


def test_a_table_gives_the_same_bytes_in_a_large_run(both_ways, cli, rng, tmp_path):
    x = rng.standard_normal((11, 500), np.float32)
    x[2:][rng.random((9, 500)) < 0.1] = np.nan
    columns = {f"m{i}": own for i, own in enumerate(x, 1)} | {"obs": rng.normal(size=500)}
    pq.write_table(pa.table(columns), tmp_path / "f.parquet")

    def run():
        cli(
            "score",
            tmp_path / "f.parquet",
            "--score",
            "crps,twcrps",
            "--above",
            "0",
            "--cases",
            tmp_path / "cases.csv",
        )
        return (tmp_path / "cases.csv").read_bytes()

    small, large = both_ways(run)
    assert small == large


@pytest.mark.parametrize(
    ("case", "observed", "words"),
    [
        ([1, 2, 3, 4, 5, np.inf], 0, r"index \[70\].*must be finite"),
        ([-np.inf, np.nan, 3, 4, 5, 6], 0, r"index \[70\].*must be finite"),
        ([np.nan] * 5 + [1], 0, r"index \[70\].*one member"),
        ([1, 2, 3, 4, 5, 6], -np.inf, "y must be finite"),
    ],
)
def test_a_large_call_refuses_faulty_cases(monkeypatch, case, observed, words):
    monkeypatch.setattr(workload, "_values", workload.LARGE)
    x, y = np.ones((200, 6), order="F"), np.zeros(200)
    x[10, :4] = np.nan  # two members are enough, wherever they stand
    x[70], y[70] = case, observed
    with pytest.raises(DataError, match=words):
        crps_ensemble(y, x, "fair")


def test_work_that_nobody_announced_is_found_large_by_counting(monkeypatch):
    monkeypatch.setattr(workload, "_values", 0)
    monkeypatch.setattr(workload, "LARGE", 1000)
    x, y = np.ones((60, 10), np.float32), np.zeros(60)
    for _ in range(2):
        assert workload.network_for(x) is None
        crps_ensemble(y, x)
    assert workload.network_for(x) is network.crps
    for unsuited in (x[:3], np.ones((60, 300), np.float32), x.astype(x.dtype.newbyteorder())):
        assert workload.network_for(unsuited) is None


def test_a_large_run_falls_back_on_numpy_where_numba_cannot_be_used():
    code = (
        "import sys; sys.modules['numba'] = None;"
        "from fcscore.api.samples import crps_ensemble; from fcscore.scores import workload;"
        "workload.expect(10**10); print(crps_ensemble([2.0] * 64, [1.0, 3.0]).mean())"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (run.stdout.strip(), run.stderr) == (b"0.5", b"")
