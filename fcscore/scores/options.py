"""Checks of the settings, worded in the options of the command line."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from fcscore.diagnostics import UsageError, suggestion
from fcscore.scores.settings import ScoreSettings

Check = Callable[[str, ScoreSettings], None]  # takes the score's name, and raises a UsageError

ESTIMATORS = {
    "ecdf": "ecdf",
    "edf": "ecdf",
    "int": "ecdf",
    "nrg": "ecdf",
    "fair": "fair",
    "pwm": "fair",
    "kde": "kde",
    "split": "split",
}
WEIGHT_FUNCTIONS = {
    "center": "center",
    "centre": "center",
    "tails": "tails",
    "left": "left",
    "right": "right",
    "uniform": "uniform",
}
PAIR_WEIGHTS = ("unit", "inverse-distance")

_POSITIVE = (lambda x: 0 < x < math.inf, "a finite number above 0")
_FINITE = (math.isfinite, "a finite number")
_NUMBER = (lambda x: not math.isnan(x), "a number")
_SHARE = (lambda x: 0 < x < 1, "between 0 and 1, such as 0.9 for 90%")
_DOMAINS: dict[str, tuple[Callable[[float], bool], str]] = {
    "bandwidth": _POSITIVE,
    "beta": (lambda x: 0 < x <= 2, "in (0, 2]; the limit at 0 is the score logenergy"),
    "p": _POSITIVE,
    "above": _NUMBER,
    "below": _NUMBER,
    "levels": _SHARE,
    "coverage": _SHARE,
    "thresholds": _FINITE,
    "weight_location": _FINITE,
    "weight_scale": _POSITIVE,
    "component_weights": (lambda x: 0 <= x < math.inf, "finite and at least 0"),
}


def option(field: str) -> str:
    """The command-line option that sets a field of the settings."""
    singular = {"levels": "level", "thresholds": "threshold"}.get(field, field)
    return "--" + singular.replace("_", "-")


def canonical_estimator(name: str) -> str:
    """One of ecdf, fair, kde and split, from any of their names."""
    return _canonical(name, ESTIMATORS, "--estimator")


def canonical_weight_function(name: str) -> str:
    """One of center, tails, left, right and uniform."""
    return _canonical(name, WEIGHT_FUNCTIONS, "--weight-function")


def check_values(settings: ScoreSettings, fields: Iterable[str]) -> None:
    """Refuse a value that is wrong for any score."""
    for field in fields:
        value = getattr(settings, field)
        if value is None:
            continue
        if field in _DOMAINS:
            allowed, domain = _DOMAINS[field]
            for number in np.ravel(value):
                if not allowed(number):
                    raise UsageError(f"{option(field)} is {number:g}, but must be {domain}.")
        if field in ("levels", "thresholds") and len(set(value)) < len(value):
            raise UsageError(f"{option(field)} has the same value twice.")
        if field == "component_weights" and len(value) and not any(value):
            raise UsageError("--component-weights are all 0. Give some component a weight.")
        if field == "estimator":
            canonical_estimator(value)
        if field == "weight_function":
            canonical_weight_function(value)
        if field == "pair_weights":
            _check_pair_weights(settings)


def needs(field: str, example: str) -> Check:
    """A check that a setting is given."""

    def check(score: str, settings: ScoreSettings) -> None:
        if np.size(value := getattr(settings, field)) == 0 or value is None:
            flag = option(field)
            raise UsageError(f"{score} needs {flag} for these forecasts, as in {flag} {example}.")

    return check


def estimators(*allowed: str) -> Check:
    """A check that the estimator is one of `allowed`."""

    def check(score: str, settings: ScoreSettings) -> None:
        if canonical_estimator(settings.estimator) not in allowed:
            raise UsageError(
                f"{score} has no --estimator {settings.estimator} for these forecasts. "
                f"Choose from: {', '.join(allowed)}."
            )

    return check


def ordered_bounds(score: str, settings: ScoreSettings) -> None:
    """Check that some value is both above --above and below --below."""
    above = -math.inf if settings.above is None else settings.above
    below = math.inf if settings.below is None else settings.below
    if above >= below:
        raise UsageError(
            f"No value is above {above:g} and below {below:g}. "
            f"For {score}, --above must be less than --below."
        )


def needs_event(score: str, settings: ScoreSettings) -> None:
    """Check that --above, --below or both define an event."""
    if settings.above is None and settings.below is None:
        raise UsageError(f"{score} needs an event: pass --above X, --below X or both.")
    ordered_bounds(score, settings)


def needs_weighting(score: str, settings: ScoreSettings) -> None:
    """Check that either an interval or a weight function says which outcomes matter."""
    bounded = settings.above is not None or settings.below is not None
    if bounded == (settings.weight_function is not None):
        raise UsageError(
            f"{score} needs either an interval (--above, --below) or "
            f"--weight-function center|tails|left|right{', not both' if bounded else ''}."
        )
    ordered_bounds(score, settings)


def _canonical(name: str, names: dict[str, str], flag: str) -> str:
    try:
        return names[name.strip().casefold()]
    except KeyError:
        choices = ", ".join(dict.fromkeys(names.values()))
        raise UsageError(
            f"Unknown {flag} '{name}'.{suggestion(name, names)} Choose from: {choices}."
        ) from None


def _check_pair_weights(settings: ScoreSettings) -> None:
    weights = settings.pair_weights
    if isinstance(weights, str):
        if weights not in PAIR_WEIGHTS:
            raise UsageError(
                f"Unknown --pair-weights '{weights}'.{suggestion(weights, PAIR_WEIGHTS)} "
                "Give unit, inverse-distance or a square matrix."
            )
    elif weights.ndim != 2 or weights.shape[0] != weights.shape[1]:
        raise UsageError(f"--pair-weights has shape {weights.shape}, but must be a square matrix.")
    elif not (np.isfinite(weights) & (weights >= 0)).all():
        raise UsageError("--pair-weights must all be finite and at least 0.")
