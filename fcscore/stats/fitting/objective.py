"""The mean score of a training sample, as a function of the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.fitting import gradients
from fcscore.stats.fitting.specification import LINKS, Specification, Term

STEP = 2e-4  # of a numerical difference, in units of the scale for a position, and else of 1
_CASES_AT_ONCE = 1 << 15


class Covariate(NamedTuple):
    """The name of a covariate that varies, with its weighted mean and standard deviation."""

    name: str
    mean: float
    sd: float

    def centred(self, sample: "TrainingSample") -> Array:
        """Its values in a sample, less its mean."""
        return sample.covariates[self.name] - self.mean


@dataclass(frozen=True)
class TrainingSample:
    """Observations, with the ensembles' `mean` and `log_sd` for a regression."""

    y: Array
    weights: Array  # they sum to 1
    covariates: Mapping[str, Array]
    times: Array | None = None  # integers that rise with time, if the cases have one

    def take(self, cases: slice) -> "TrainingSample":
        """Some of the cases, without their times."""
        covariates = {name: values[cases] for name, values in self.covariates.items()}
        return TrainingSample(self.y[cases], self.weights[cases], covariates)

    def varying_covariate(self, covariate: str | None) -> Covariate | None:
        """A covariate's mean and sd, or None if it does not vary by more than rounding."""
        if covariate is None:
            return None
        x = self.covariates[covariate]
        centre = float(self.weights @ x)
        spread = float(np.sqrt(self.weights @ (x - centre) ** 2))
        # A difference of logarithms is already relative.
        rounding = 1e-6 if covariate == "log_sd" else 1e-12 * abs(centre)
        return Covariate(covariate, centre, spread) if spread > rounding else None


@dataclass(frozen=True)
class StartingValues:
    """A first guess: each term's value at the covariate's mean, on the scale of its link."""

    levels: Mapping[str, float]
    slope: float  # a1
    spread: float  # of the data: the unit of the coordinates of a position, such as a location


class Objective:
    """The mean score at a point whose coordinates are of order one, and 0 at the start.

    A term has one coordinate for its level, and one for its slope in the standardised covariate.
    The terms in `held` stay at the given values, and have none. A term's predictor is its value
    on the scale of its link.

    Attributes:
        terms: The terms that are free.
        covariates: Each one's covariate, or None if the term is constant and so has no slope.
        coordinate_stops: For each one, the index after its last coordinate in a point.
        size: The number of coordinates.
        at_start: The mean score at the start.
        unit: What scores are divided by: `at_start` for the CRPS, which has a unit, and else 1.
    """

    def __init__(
        self,
        specification: Specification,
        score: str,
        sample: TrainingSample,
        start: StartingValues,
        held: Mapping[str, float],
    ) -> None:
        self.specification, self.score, self.sample = specification, score, sample
        self.start, self.held = start, held
        self.terms = [term for term in specification.terms if term.name not in held]
        self.covariates = [sample.varying_covariate(term.covariate) for term in self.terms]
        self.coordinate_stops = np.cumsum(
            [1 if covariate is None else 2 for covariate in self.covariates]
        )
        self.size = int(self.coordinate_stops[-1]) if self.terms else 0
        self.unit = 1.0
        self.at_start = self.value(np.zeros(self.size))
        if score == "crps" and 0 < self.at_start < np.inf:
            self.unit = self.at_start

    def value(self, point: Array) -> float:
        """The mean score in units of `unit`. It is infinite where the point is impossible."""
        scores = self.scores(self.predictors(point, self.sample), self.sample)
        if not np.isfinite(scores).all():
            return np.inf
        return float(self.sample.weights @ scores) / self.unit

    def derivatives(self, point: Array, step: float = STEP) -> tuple[Array, Array]:
        """Each case's gradient (n, size), and the Hessian of the mean."""
        case_gradients = np.empty((len(self.sample.y), self.size))
        hessian = np.zeros((self.size, self.size))
        # The chain rule takes each coordinate's derivative from that in its term's predictor.
        term_of = np.searchsorted(self.coordinate_stops, np.arange(self.size), side="right")
        for first_case in range(0, len(case_gradients), _CASES_AT_ONCE):
            cases = slice(first_case, first_case + _CASES_AT_ONCE)
            block = self.sample.take(cases)
            design = np.array([row for rows in self._designs(block) for row in rows])
            with np.errstate(all="ignore"):
                predictors = self.predictors(point, block)
                first, second = self._predictor_derivatives(predictors, block, step)
                case_gradients[cases] = (first[term_of] * design).T
                pairs = second[np.ix_(term_of, term_of)]
                hessian += np.einsum("pn,pqn,qn->pq", design * block.weights, pairs, design)
        return case_gradients / self.unit, hessian / self.unit

    def levels_and_slopes(self, point: Array) -> list[tuple[float, float]]:
        """Each term's level at the mean of its covariate, and its slope, at these coordinates.

        The coordinates are scaled changes from the start: a term's level, and then any slope.
        """
        lines = []
        for term, covariate, stop in zip(
            self.terms, self.covariates, self.coordinate_stops, strict=True
        ):
            unit, level = self._change_per_coordinate(term), self.start.levels[term.name]
            if covariate is None:
                lines.append((level + unit * point[stop - 1], 0.0))
            else:
                # Only the location has a first guess of its slope.
                slope = self.start.slope if term.position else 0.0
                slope += unit * point[stop - 1] / covariate.sd
                lines.append((level + unit * point[stop - 2], slope))
        return lines

    def predictors(self, point: Array, sample: TrainingSample) -> list[Array]:
        """Each term on the scale of its link: one value, or one for each case."""
        lines = self.levels_and_slopes(point)
        return [
            level + slope * covariate.centred(sample) if covariate else np.array(level)
            for covariate, (level, slope) in zip(self.covariates, lines, strict=True)
        ]

    def coefficients(self, point: Array) -> dict[str, float]:
        """The coefficients of the free terms, on the scale of their links."""
        coefficients: dict[str, float] = {}
        lines = self.levels_and_slopes(point)
        for term, covariate, (level, slope) in zip(self.terms, self.covariates, lines, strict=True):
            intercept = level - slope * covariate.mean if covariate else level
            coefficients.update(zip(term.coefficients, (intercept, slope), strict=False))
        return coefficients

    def jacobian(self) -> dict[str, Array]:
        """The gradient of each estimated coefficient in the minimiser's coordinates, by name.

        A term has a coordinate for its level and, if its covariate varies, a next one for its
        slope. The coefficients are linear in these, so the gradients are constant.
        """
        gradient_of = {}
        for term, covariate, stop in zip(
            self.terms, self.covariates, self.coordinate_stops, strict=True
        ):
            scaled_axes = self._change_per_coordinate(term) * np.eye(self.size)
            if covariate is None:
                gradient_of[term.coefficients[0]] = scaled_axes[stop - 1]
            else:
                slope = scaled_axes[stop - 1] / covariate.sd
                # intercept = level - slope * the covariate's mean
                gradient_of[term.coefficients[0]] = scaled_axes[stop - 2] - covariate.mean * slope
                gradient_of[term.coefficients[1]] = slope
        return gradient_of

    def values(self, predictors: list[Array]) -> dict[str, Array]:
        """The value of every term."""
        values = {name: np.array(value) for name, value in self.held.items()}
        for term, predictor in zip(self.terms, predictors, strict=True):
            values[term.name] = LINKS[term.link][1](predictor)
        return values

    def scores(self, predictors: list[Array], sample: TrainingSample) -> Array:
        """Each case's score, or all NaN if some case's parameters are impossible."""
        family = self.specification.family
        with np.errstate(all="ignore"):
            params = self._parameters(predictors, sample)
        if any(np.isnan(x).any() for x in params.values()) or family.faults(params, self.score):
            return np.full(len(sample.y), np.nan)
        return getattr(family, self.score)(sample.y, params)

    def _parameters(self, predictors: list[Array], sample: TrainingSample) -> dict[str, Array]:
        """The family's parameters for each case."""
        columns = self.specification.columns(self.values(predictors))
        return self.specification.parameters(columns, len(sample.y))

    def _change_per_coordinate(self, term: Term) -> float:
        """How much a term's predictor changes when its coordinate changes by 1.

        A position, such as a location, is in the data's units, and so changes by their spread.
        """
        return self.start.spread if term.position else 1.0

    def _designs(self, sample: TrainingSample) -> list[list[Array]]:
        """For each term, the derivatives of its predictor in its own coordinates."""
        designs = []
        for term, covariate in zip(self.terms, self.covariates, strict=True):
            rows = [np.ones(len(sample.y))]
            if covariate is not None:
                rows.append(covariate.centred(sample) / covariate.sd)
            designs.append([self._change_per_coordinate(term) * row for row in rows])
        return designs

    def _predictor_derivatives(
        self, predictors: list[Array], sample: TrainingSample, step: float
    ) -> tuple[Array, Array]:
        """The first (k, n) and second (k, k, n) derivatives of n cases' scores in k predictors.

        They are analytic where fcscore has the formulas, and central differences elsewhere.
        """
        count, values = len(predictors), self.values(predictors)
        first, second = np.empty((count, len(sample.y))), np.empty((count, count, len(sample.y)))
        analytic = self._fill_analytic(predictors, sample, first, second)

        # A position steps by a share of the distribution's scale, whatever the family calls it.
        scales = [values[name] for name in ("scale", "scalelog", "scale1", "s1") if name in values]
        scale = scales[0] if scales else self.start.spread
        # Each predictor's step, as it comes out after rounding.
        h = [
            (x + step * (scale if term.position else 1)) - x
            for term, x in zip(self.terms, predictors, strict=True)
        ]

        @cache
        def stepped(sign: int, *terms: int) -> Array:
            """The scores, with these terms' predictors a step up (1) or down (-1)."""
            moved = [x + sign * h[i] if i in terms else x for i, x in enumerate(predictors)]
            return self.scores(moved, sample)

        def second_difference(*terms: int) -> Array:
            return stepped(1, *terms) - 2 * stepped(0) + stepped(-1, *terms)

        for i in range(count):
            if i not in analytic:
                first[i] = (stepped(1, i) - stepped(-1, i)) / (2 * h[i])
                second[i, i] = second_difference(i) / h[i] ** 2
            for j in range(i):
                if not {i, j} <= analytic:
                    mixed = second_difference(i, j) - second_difference(i) - second_difference(j)
                    second[i, j] = second[j, i] = mixed / (2 * h[i] * h[j])
        return first, second

    def _fill_analytic(
        self, predictors: list[Array], sample: TrainingSample, first: Array, second: Array
    ) -> set[int]:
        """Fill in the derivatives in the location and log(scale), and say which terms those are."""
        family = self.specification.family
        if self.score != "crps" or family.name not in gradients.FAMILIES:
            return set()
        params = self._parameters(predictors, sample)
        gradient, hessian = gradients.crps_derivatives(family, sample.y, params)
        chain = (1.0, params["scale"])  # d location / d location, and d scale / d log(scale)
        order = ("location", "scale")
        axis_of_term = {i: order.index(t.name) for i, t in enumerate(self.terms) if t.name in order}
        for i, p in axis_of_term.items():
            first[i] = gradient[:, p] * chain[p]
            for j, q in axis_of_term.items():
                second[i, j] = hessian[:, p, q] * chain[p] * chain[q]
            if order[p] == "scale":  # the chain rule's second term, since exp is its own derivative
                second[i, i] += first[i]
        return set(axis_of_term)
