import numpy as np
import pytest

from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def score():
    """Check and compute a score as the engine does, for cases that have no fault."""

    def compute(name, forecast, y, part=None, **options):
        rule, y, settings = get_score(name), np.array(y, dtype=float), ScoreSettings(**options)
        rule.check(forecast.kind, settings)
        assert rule.faults(forecast, y, settings) == []
        return rule.compute(forecast, y, settings)[part or name]

    return compute


@pytest.fixture
def faults():
    """The message for each faulty case, by its position."""

    def describe(name, forecast, y, **options):
        found = get_score(name).faults(forecast, np.array(y, dtype=float), ScoreSettings(**options))
        return {
            int(case): fault.describe(case)
            for fault in reversed(found)
            for case in np.flatnonzero(fault.cases)
        }

    return describe
