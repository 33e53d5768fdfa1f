"""Every score, by name. Importing this module imports neither SciPy nor Numba."""

from fcscore.errors import UsageError, suggestion
from fcscore.scores import ensemble, parametric
from fcscore.scores.options import canonical_estimator
from fcscore.scores.score import Rule, Score

__all__ = ["SCORES", "Score", "canonical_estimator", "get_score"]

_SCORES = (
    Score(
        "crps",
        "continuous ranked probability score",
        {
            "parametric": Rule(parametric.crps, parametric.faults("crps")),
            "ensemble": Rule(ensemble.crps, ensemble.crps_faults),
        },
        settings=("estimator", "bandwidth"),
    ),
    Score(
        "logs",
        "logarithmic score",
        {
            "parametric": Rule(parametric.logs, parametric.faults("logs")),
            "ensemble": Rule(ensemble.smoothed(parametric.logs), ensemble.bandwidth_faults),
        },
        settings=("bandwidth",),
        can_be_negative=True,
    ),
)
SCORES = {score.name: score for score in _SCORES}


def get_score(name: str) -> Score:
    """The score of that name, in any case."""
    try:
        return SCORES[name.strip().casefold()]
    except KeyError:
        raise UsageError(
            f"Unknown score '{name}'.{suggestion(name, SCORES)} Run 'fcscore scores' for the list."
        ) from None
