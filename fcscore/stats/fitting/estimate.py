"""Estimate a model's coefficients by minimum mean score, with their standard errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fcscore.arrays import Array
from fcscore.diagnostics import Diagnostic, remedy, warning
from fcscore.stats.fitting.minimise import Minimum, newton, simplex
from fcscore.stats.fitting.objective import STEP, Objective, StartingValues, TrainingSample
from fcscore.stats.fitting.specification import LINKS, Specification
from fcscore.stats.fitting.standard_errors import StandardErrors, standard_errors
from fcscore.stats.fitting.starts import first_guesses
from fcscore.stats.inference.options import InferenceOptions

# The log scores that have a corner at the location, and those that jump at the support's end.
_CORNERED = ("lapl", "llapl", "2pexp")
_EDGED = ("unif", "exp2", "expM", "gpd")
_COVARIATES = {"mean": "mean", "log_sd": "standard deviation"}


@dataclass(frozen=True)
class Estimate:
    """A fit, or in `problem` the reason that there is none."""

    n: int
    score: float = np.nan  # the mean over the training cases
    coefficients: Mapping[str, float] = field(default_factory=dict)
    errors: StandardErrors = field(default_factory=StandardErrors)
    notes: tuple[Diagnostic, ...] = ()  # what the user should know about a fit that stands
    problem: str = ""


@dataclass(frozen=True)
class _Search:
    """An objective, and where its minimisation ended."""

    objective: Objective
    minimum: Minimum

    @property
    def score(self) -> float:
        """The mean score at the end, in its own units."""
        return self.minimum.value * self.objective.unit


def estimate(
    specification: Specification, score: str, sample: TrainingSample, options: InferenceOptions
) -> Estimate:
    """Minimise the mean of `score`, which is "crps" or "logs"."""
    n, count = len(sample.y), len(specification.coefficients)
    if n <= count:
        return Estimate(n, problem=f"{count} coefficients need more cases than {n}")
    if np.ptp(sample.y) == 0:
        return Estimate(n, problem=f"every observation is {sample.y[0]:g}")

    # A point mass with no observation on it is best left empty.
    point_masses = [term for term in specification.terms if term.site is not None]
    held = {term.name: 0.0 for term in point_masses if not (sample.y == term.site).any()}
    search = _best_search(specification, score, sample, held)
    if isinstance(search, str):
        return Estimate(n, problem=search)
    if search.minimum.problem:
        return Estimate(n, problem=f"{search.minimum.problem}, {_describe_end(search)}")
    return _conclude(search, options)


def _best_search(
    specification: Specification, score: str, sample: TrainingSample, held: Mapping[str, float]
) -> _Search | str:
    """The best of the searches from each set of first guesses, or why none could begin."""
    if specification.components > 1 and score == "crps":
        # A mixture has many local minima, and its log score is far cheaper to explore.
        pilot = _best_search(specification, "logs", sample, held)
        if isinstance(pilot, _Search) and not pilot.minimum.problem:
            objective = Objective(specification, score, sample, _restart(pilot), held)
            if np.isfinite(objective.at_start):
                search = _up_to_limits(_search(objective))
                if not search.minimum.problem:
                    return search

    searches, tried = [], []
    for guesses in first_guesses(specification, sample):
        objectives = [Objective(specification, score, sample, start, held) for start in guesses]
        tried += objectives
        best = min(objectives, key=lambda objective: objective.at_start, default=None)
        if best is not None and np.isfinite(best.at_start):
            searches.append(_up_to_limits(_search(best)))
    if not searches:
        return _why_impossible(specification, score, tried)
    return min(searches, key=lambda search: (bool(search.minimum.problem), search.score))


def _restart(search: _Search) -> StartingValues:
    """The place where a search ended, as a first guess."""
    objective = search.objective
    ended = objective.levels_and_slopes(search.minimum.point)
    lines = list(zip(objective.terms, ended, strict=True))
    levels = {term.name: level for term, (level, _) in lines}
    slope = sum(slope for term, (_, slope) in lines if term.position)
    return StartingValues({**objective.start.levels, **levels}, slope, objective.start.spread)


def _is_nonsmooth_log_score(objective: Objective, families: tuple[str, ...]) -> bool:
    """Whether this is the log score of one of these families, with a position to estimate.

    The score is then not smooth, since a position moves the density's corner or its end.
    """
    return (
        objective.score == "logs"
        and objective.specification.family.name in families
        and any(term.position for term in objective.terms)
    )


def _derivatives(objective: Objective, point: Array) -> tuple[Array, Array]:
    """Each case's gradient and the Hessian, by a shorter step near the end of the support."""
    case_gradients, hessian = objective.derivatives(point)
    if np.isfinite(hessian).all():
        return case_gradients, hessian
    return objective.derivatives(point, STEP / 50)


def _search(objective: Objective) -> _Search:
    """Minimise the objective from its start: by Newton's method if it is smooth."""

    def derivatives(point: Array) -> tuple[Array, Array]:
        case_gradients, hessian = _derivatives(objective, point)
        with np.errstate(invalid="ignore"):
            return objective.sample.weights @ case_gradients, hessian

    origin = np.zeros(objective.size)
    if not objective.size:
        return _Search(objective, Minimum(origin, objective.value(origin)))
    if _is_nonsmooth_log_score(objective, _CORNERED + _EDGED):
        return _Search(objective, simplex(objective.value, origin))
    return _Search(objective, newton(objective.value, derivatives, origin))


def _up_to_limits(search: _Search) -> _Search:
    """Try each term at its limit, such as df = inf, if the search failed or ran towards it."""
    original = search.objective
    for term in original.terms:
        current = search.objective
        if term.limit is None or term.name in current.held:
            continue
        level = current.coefficients(search.minimum.point)[term.coefficients[0]]
        # On a log or logit scale, a move of 4 is a factor of about 55.
        if search.minimum.problem or abs(level - original.start.levels[term.name]) > 4:
            held = {**current.held, term.name: term.limit}
            at_limit = Objective(
                current.specification, current.score, current.sample, current.start, held
            )
            if np.isfinite(at_limit.at_start):
                limited = _search(at_limit)
                if (
                    not limited.minimum.problem
                    and limited.score <= search.score + 1e-9 * current.unit
                ):
                    search = limited
    return search


def _reported(search: _Search) -> tuple[dict[str, float], dict[str, float]]:
    """The coefficients as they are shown, and the derivative of each in its linked value.

    A regression shows them on the scale of their links, and a constant model as parameters.
    """
    objective = search.objective
    specification = objective.specification
    linked = objective.coefficients(search.minimum.point)
    shown, slopes = {}, {}
    with np.errstate(all="ignore"):
        for term in specification.terms:
            link, inverse = LINKS[term.link]
            for name in term.coefficients:
                if term.name in objective.held:
                    linked[name] = float(link(np.array(objective.held[term.name])))
                shown[name], slopes[name] = float(linked[name]), 1.0
                if not specification.regression:
                    shown[name] = value = float(inverse(np.array(linked[name])))
                    slopes[name] = {"log": value, "logit": value * (1 - value)}.get(term.link, 1.0)
    return shown, slopes


def _describe_end(search: _Search) -> str:
    """The coefficients at which a search ended, in words."""
    shown, _ = _reported(search)
    return "at " + ", ".join(f"{name} = {value:.4g}" for name, value in shown.items())


def _conclude(search: _Search, options: InferenceOptions) -> Estimate:
    """The estimate from a search that found a minimum, with its standard errors and warnings."""
    objective, point = search.objective, search.minimum.point
    notes = []
    for term in objective.specification.terms:
        # A point mass that is held at 0 needs no warning.
        if term.name in objective.held and term.site is None:
            text = (
                f"the score is lowest in the limit {term.name} = {term.limit:g}, "
                "so that is the estimate, and it has no standard error."
            )
            notes.append(warning(text, code="estimate-at-limit"))
        if term.covariate and objective.sample.varying_covariate(term.covariate) is None:
            text = (
                f"the ensemble's {_COVARIATES[term.covariate]} is the same in every case, "
                f"so {term.coefficients[1]} cannot be estimated and is set to 0."
            )
            notes.append(warning(text, code="constant-covariate"))

    shown, slopes = _reported(search)
    influence = _influence(objective, point)
    errors = StandardErrors()
    if influence is None:
        text = "there are no standard errors, because the score is not smooth at its minimum."
        notes.append(warning(text, remedy(score="crps"), code="no-standard-errors"))
    elif jacobian := objective.jacobian():
        moves = {name: slopes[name] * (influence @ row) for name, row in jacobian.items()}
        errors = standard_errors(moves, objective.sample, options)
    return Estimate(len(objective.sample.y), search.score, shown, errors, (*notes, *errors.notes))


def _influence(objective: Objective, point: Array) -> Array | None:
    """How far each case moves the minimum's coordinates, or None if the score is not smooth.

    The sums of their products are the sandwich variance. The inverse Hessian alone is a variance
    only for the log score of a model that is true.
    """
    if not objective.size:
        return np.empty((0, 0))
    if _is_nonsmooth_log_score(objective, _EDGED):
        return None
    case_gradients, hessian = _derivatives(objective, point)
    if _is_nonsmooth_log_score(objective, _CORNERED):
        # All the curvature is in the corners, so a difference must span many of them.
        _, hessian = objective.derivatives(point, 1.5 * len(case_gradients) ** (-1 / 3))
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        return None
    return objective.sample.weights[:, None] * np.linalg.solve(hessian, case_gradients.T).T


def _why_impossible(specification: Specification, score: str, tried: list[Objective]) -> str:
    """Why no first guess has a finite score."""
    family = specification.family
    fewest: Array | None = None  # the observations with no finite score, at the best guess
    for objective in tried:
        sample = objective.sample
        predictors = objective.predictors(np.zeros(objective.size), sample)
        scores = objective.scores(predictors, sample)
        if not np.isnan(scores).all():  # all NaN means impossible parameters
            unscored = sample.y[~np.isfinite(scores)]
            fewest = unscored if fewest is None or len(unscored) < len(fewest) else fewest
    if fewest is None or not len(fewest):
        return f"the observations lie outside the values that {family.name} can take"
    hint = "; the score crps can take them" if score == "logs" else ""
    return (
        f"{family.name} gives {len(fewest)} of the observations, such as {fewest[0]:g}, "
        f"no finite score{hint}"
    )
