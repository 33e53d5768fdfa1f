"""The level of tests and intervals for a root and for a ratio of means, on synthetic series."""

import numpy as np
import pytest

from fcscore.analyses import pair_totals
from fcscore.analyses.comparison import ComparisonOptions, assess_pairs
from fcscore.scores import pooling
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.registry import SCORES
from fcscore.scores.settings import ScoreSettings
from fcscore.stats.inference.options import InferenceOptions

RUNS, TIMES = 600, 200


def compared(name, a, b, weight, variance):
    """One pair for each run."""
    iid, paired = variance == "iid", [(run, len(a) + run) for run in range(len(a))]
    totals = pair_totals.pair_totals(np.vstack([a, b]), weight, np.arange(TIMES), paired, iid, True)
    rules = ComparisonOptions(InferenceOptions(variance=variance))
    return assess_pairs(
        ScoreMeasure(SCORES[name], ScoreSettings()), totals, paired, rules, True
    ).columns


def covered(columns, truth):
    return np.mean((columns["ci_low"] <= truth) & (truth <= columns["ci_high"]))


@pytest.mark.parametrize("variance", ["iid", "ewc"])
@pytest.mark.parametrize("ratio", [1, 0.1])
def test_the_interval_of_a_difference_in_rmse_holds_its_level(variance, ratio):
    shared, own = np.random.default_rng(1).normal(size=(2, RUNS, TIMES))
    a, b = shared**2, (ratio * (0.8 * shared + 0.6 * own)) ** 2
    roots, squares = (compared(name, a, b, None, variance) for name in ("rmse", "se"))
    assert 0.925 < covered(roots, 1 - ratio) < 0.975
    assert (roots["p_value"] == squares["p_value"]).all()
    assert ((roots["ci_low"] < 0) & (roots["ci_high"] > 0) <= (roots["p_value"] > 0.05)).all()
    assert ((roots["ci_low"] > 0) | (roots["ci_high"] < 0) <= (roots["p_value"] <= 0.05)).all()


@pytest.mark.parametrize("variance", ["iid", "ewc"])
def test_the_interval_of_a_difference_in_wql_allows_for_its_divisor(variance):
    rng, hits = np.random.default_rng(2), []
    for _ in range(300):
        y = rng.gamma(2, size=TIMES) * (rng.random(TIMES) < 0.5)  # of mean 1, and often 0
        loss, size = 0.9 * y + rng.uniform(0, 0.4, (1, TIMES)), pooling.size(y)
        hits.append(covered(compared("wql", loss / size, 0.1 / size[None], size, variance), 1))
    assert 0.91 < np.mean(hits) < 0.98
