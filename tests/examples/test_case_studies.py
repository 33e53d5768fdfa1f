import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_innsbruck_gives_the_published_table(shared_data):
    _, scores = example("innsbruck")["case_study"](shared_data / "innsbruck")
    published = {"clogis": 0.875, "cnorm": 0.876, "ct": 0.875, "ensemble": 1.321}
    assert dict(zip(scores.model, scores.crps.round(3), strict=True)) == published


def test_gdp_is_within_five_percent_of_the_published_crps(shared_data):
    table = example("gdp")["case_study"](shared_data / "gdp", draws=1500, burn_in=100)
    assert table.crps_mixture.tolist() == pytest.approx([3.472, 1.346, 1.699, 0.718], rel=0.05)


def test_regimes_are_drawn_from_their_exact_posterior():
    residuals, variances = np.array([0.2, 2.5, -0.4]), np.array([1.0, 6.0])
    transitions = np.array([[0.9, 0.1], [0.3, 0.7]])
    paths = np.array(list(itertools.product([0, 1], repeat=3)))
    weights = stats.norm.pdf(residuals, 0, np.sqrt(variances[paths])).prod(axis=1)
    weights *= transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)

    draw, rng = example("gdp")["draw_regimes"], np.random.default_rng(1)
    drawn = [draw(residuals, variances, transitions, rng) @ [4, 2, 1] for _ in range(4000)]
    assert stats.chisquare(np.bincount(drawn), 4000 * weights / weights.sum()).pvalue > 0.01
