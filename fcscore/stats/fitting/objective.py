"""The mean score of a training sample, as a function of the coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.fitting import gradients
from fcscore.stats.fitting.specification import LINKS, Specification, Term

STEP = 2e-4  # of a numerical difference, in a term's natural units
_BLOCK = 1 << 15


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

    def standardising(self, covariate: str | None) -> tuple[float, float] | None:
        """A covariate's mean and sd, or None if it does not vary by more than rounding."""
        if covariate is None:
            return None
        x = self.covariates[covariate]
        centre = float(self.weights @ x)
        spread = float(np.sqrt(self.weights @ (x - centre) ** 2))
        rounding = 1e-6 if covariate == "log_sd" else 1e-12 * abs(centre)
        return (centre, spread) if spread > rounding else None


@dataclass(frozen=True)
class StartingValues:
    """A first guess: each term's value at the covariate's mean, on the scale of its link."""

    levels: Mapping[str, float]
    slope: float  # a1
    spread: float  # the natural unit of a position


class Objective:
    """The mean score at a point whose coordinates are of order one, and 0 at the start.

    A term has one coordinate for its level, and one for its slope in the standardised covariate.
    The terms in `held` stay at the given values, and have none.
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
        self.standard = [sample.standardising(term.covariate) for term in self.terms]
        self.ends = np.cumsum([1 if standard is None else 2 for standard in self.standard])
        self.size = int(self.ends[-1]) if self.terms else 0
        self.unit = 1.0
        self.at_start = self.value(np.zeros(self.size))
        if score == "crps" and 0 < self.at_start < np.inf:
            self.unit = self.at_start

    def value(self, point: Array) -> float:
        """The mean score in units of `unit`. It is infinite where the point is impossible."""
        scores = self.scores(self.predictors(point, self.sample), self.sample)
        return (
            float(self.sample.weights @ scores) / self.unit if np.isfinite(scores).all() else np.inf
        )

    def derivatives(self, point: Array, step: float = STEP) -> tuple[Array, Array]:
        """Each case's gradient (n, size), and the Hessian of the mean."""
        each = np.empty((len(self.sample.y), self.size))
        hessian = np.zeros((self.size, self.size))
        owner = np.searchsorted(self.ends, np.arange(self.size), side="right")
        for first_case in range(0, len(each), _BLOCK):
            cases = slice(first_case, first_case + _BLOCK)
            block = self.sample.take(cases)
            design = np.array([row for rows in self._designs(block) for row in rows])
            with np.errstate(all="ignore"):
                first, second = self._by_term(self.predictors(point, block), block, step)
                each[cases] = (first[owner] * design).T
                pairs = second[np.ix_(owner, owner)]
                hessian += np.einsum("pn,pqn,qn->pq", design * block.weights, pairs, design)
        return each / self.unit, hessian / self.unit

    def lines(self, point: Array) -> list[tuple[float, float]]:
        """Each term's level at the mean of its covariate, and its slope."""
        lines = []
        for term, standard, end in zip(self.terms, self.standard, self.ends, strict=True):
            unit, level = self._natural_unit(term), self.start.levels[term.name]
            if standard is None:
                lines.append((level + unit * point[end - 1], 0.0))
            else:
                slope = self.start.slope if term.position else 0.0
                slope += unit * point[end - 1] / standard[1]
                lines.append((level + unit * point[end - 2], slope))
        return lines

    def predictors(self, point: Array, sample: TrainingSample) -> list[Array]:
        """Each term on the scale of its link: one value, or one for each case."""
        found = []
        for term, standard, (level, slope) in zip(
            self.terms, self.standard, self.lines(point), strict=True
        ):
            if standard is None:
                found.append(np.array(level))
            else:
                found.append(level + slope * (sample.covariates[str(term.covariate)] - standard[0]))
        return found

    def coefficients(self, point: Array) -> dict[str, float]:
        """The coefficients of the free terms, on the scale of their links."""
        found: dict[str, float] = {}
        for term, standard, (level, slope) in zip(
            self.terms, self.standard, self.lines(point), strict=True
        ):
            values = (level - slope * standard[0] if standard else level, slope)
            found.update(zip(term.coefficients, values, strict=False))
        return found

    def jacobian(self) -> dict[str, Array]:
        """How each coefficient that is estimated moves with the point."""
        rows = {}
        for term, standard, end in zip(self.terms, self.standard, self.ends, strict=True):
            axes = self._natural_unit(term) * np.eye(self.size)
            if standard is None:
                rows[term.coefficients[0]] = axes[end - 1]
            else:
                slope = axes[end - 1] / standard[1]
                rows[term.coefficients[0]] = axes[end - 2] - standard[0] * slope
                rows[term.coefficients[1]] = slope
        return rows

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
        columns = self.specification.columns(self.values(predictors))
        return self.specification.parameters(columns, len(sample.y))

    def _natural_unit(self, term: Term) -> float:
        return self.start.spread if term.position else 1.0

    def _designs(self, sample: TrainingSample) -> list[list[Array]]:
        """For each term, the derivatives of its predictor in its own coordinates."""
        designs = []
        for term, standard in zip(self.terms, self.standard, strict=True):
            rows = [np.ones(len(sample.y))]
            if standard is not None:
                rows.append((sample.covariates[str(term.covariate)] - standard[0]) / standard[1])
            designs.append([self._natural_unit(term) * row for row in rows])
        return designs

    def _by_term(self, at: list[Array], sample: TrainingSample, step: float) -> tuple[Array, Array]:
        """Each case's derivatives (k, n) and (k, k, n) in the predictors.

        They are analytic where fcscore has the formulas, and central differences elsewhere.
        """
        count, values = len(at), self.values(at)
        first, second = np.empty((count, len(sample.y))), np.empty((count, count, len(sample.y)))
        exact = self._analytic(at, sample, first, second)

        scales = [values[name] for name in ("scale", "scalelog", "scale1", "s1") if name in values]
        scale = scales[0] if scales else self.start.spread
        h = [
            (x + step * (scale if t.position else 1)) - x
            for t, x in zip(self.terms, at, strict=True)
        ]

        @cache
        def moved(sign: int, *which: int) -> Array:
            return self.scores(
                [x + sign * h[i] if i in which else x for i, x in enumerate(at)], sample
            )

        def bend(*which: int) -> Array:
            return moved(1, *which) - 2 * moved(0) + moved(-1, *which)

        for i in range(count):
            if i not in exact:
                first[i] = (moved(1, i) - moved(-1, i)) / (2 * h[i])
                second[i, i] = bend(i) / h[i] ** 2
            for j in range(i):
                if not {i, j} <= exact:
                    second[i, j] = second[j, i] = (bend(i, j) - bend(i) - bend(j)) / (
                        2 * h[i] * h[j]
                    )
        return first, second

    def _analytic(
        self, at: list[Array], sample: TrainingSample, first: Array, second: Array
    ) -> set[int]:
        """Fill in the derivatives in the location and log(scale), and say which terms those are."""
        family = self.specification.family
        if self.score != "crps" or family.name not in gradients.FAMILIES:
            return set()
        params = self._parameters(at, sample)
        gradient, hessian = gradients.crps_derivatives(family, sample.y, params)
        chain = (1.0, params["scale"])
        order = ("location", "scale")
        places = {i: order.index(t.name) for i, t in enumerate(self.terms) if t.name in order}
        for i, p in places.items():
            first[i] = gradient[:, p] * chain[p]
            for j, q in places.items():
                second[i, j] = hessian[:, p, q] * chain[p] * chain[q]
            if p == 1:
                second[i, i] += first[i]
        return set(places)
