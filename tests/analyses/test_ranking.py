import numpy as np
import pytest

from fcscore.analyses import ranking


@pytest.mark.parametrize("seed", range(6))
def test_totals_in_stretches_are_the_sums_over_each_pairs_common_cases(seed):
    rng = np.random.default_rng(seed)
    scores, times = rng.uniform(size=(5, 700)), np.arange(700) // 7
    weight = rng.integers(0, 3, 700) / 2 if seed % 2 else None
    scores[1, rng.integers(700, size=2)] = np.inf
    scores[rng.uniform(size=scores.shape) < seed / 10] = np.nan
    scores[3, :100] = scores[4] = np.nan
    got = ranking.merge_ranking_totals(
        [
            ranking.ranking_totals(
                scores[:, own], weight if weight is None else weight[own], times[own]
            )
            for own in (slice(100), slice(100, 701))
        ]
    )
    w, has = np.ones(700) if weight is None else weight, ~np.isnan(scores)
    for a, b in np.ndindex(5, 5):
        both = has[a] & has[b] & (w > 0)
        assert got.totals[a, b] == pytest.approx(np.sum(w[both] * scores[a, both]))
        assert got.weights[a, b] == pytest.approx(w[both].sum())
    everyone = has[:4].all(axis=0)
    assert (got.shared_n, got.cases) == (everyone.sum(), has.any(axis=0).sum())
    assert got.shared_sums[0] == pytest.approx(
        np.bincount(times, np.where(everyone, w * scores[0], 0))
    )
