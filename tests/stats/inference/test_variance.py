import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import fft

from fcscore.stats.inference.variance import cosine_terms, ewc


@pytest.mark.parametrize("n_times", [999, *range(1000, 8000, 613), 3652, 7999, 8000])
def test_ewc_is_exact_to_rounding_even_beside_strong_fast_waves(n_times):
    u = np.random.default_rng(n_times).normal(size=(3, n_times))
    v = cosine_terms(n_times)
    u[1] = np.cos(np.pi * v * (np.arange(n_times) + 0.5) / n_times)
    u[2] += 100 * (-1) ** np.arange(n_times)
    want = np.mean(fft.dct(u, norm="ortho")[:, 1 : v + 1] ** 2, axis=1)
    assert ewc(u) == pytest.approx(want, rel=1e-12)


def test_ewc_of_no_series_is_empty():
    assert ewc(np.empty((0, 3652))).shape == (0,)


def test_ewc_gives_the_same_bytes_for_any_number_of_blas_threads():
    script = """
import numpy as np
from fcscore.stats.inference.variance import ewc
for n_times in (3652, 7999):
    print(ewc(np.random.default_rng(0).normal(size=(40, n_times))).tolist())
"""
    one, several = (
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "OPENBLAS_NUM_THREADS": threads}
        )
        for threads in "14"
    )
    assert one == several
