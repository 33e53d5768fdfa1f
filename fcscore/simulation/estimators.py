"""The error of the CRPS estimators, by protocols 1 to 3 of Zamo and Naveau (2018).

In a trial, one estimate of the mean CRPS is made from some cases, and set against the closed form
for the same observations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from fcscore.arrays import Array
from fcscore.diagnostics import WarningPolicy
from fcscore.scores.forecasts import Ensemble
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.simulation.distributions import Univariate
from fcscore.simulation.trials import ExperimentLoad, Row, SimulationJob, TrialSizes, chunks, stream

ENSEMBLES = ("random", "regular", "optimal")
TIES = ("keep", "interpolate-unique", "interpolate-available")
_LEVELS = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}

SCHEMA = pa.schema(
    [("experiment", pa.string()), ("ensemble", pa.string()), ("available", pa.int64())]
    + [("ties", pa.string()), ("estimator", pa.string())]
    + [(name, pa.int64()) for name in ("members", "cases", "repeats")]
    + [(name, pa.float64()) for name in ("true_crps", "estimate", "bias", "bias_se", "rmse")]
    + [(f"relative_{name}", pa.float64()) for name in _LEVELS]
)


@dataclass(frozen=True)
class EnsembleDesign:
    """How an ensemble is made. `available` limits a quantile ensemble to so many random orders."""

    ensemble: str
    available: int | None = None
    ties: str | None = None


@dataclass(frozen=True)
class EstimatorExperiment:
    """One forecast distribution, and the ensembles that stand in for it."""

    name: str
    forecast: Univariate
    observation: Univariate | float
    designs: tuple[EnsembleDesign, ...]
    estimators: tuple[str, ...]
    sizes: TrialSizes

    @property
    def load(self) -> ExperimentLoad:
        """Its numbers of forecasts, scores, rows and available orders, for the limits on size."""
        available = max(design.available or 0 for design in self.designs)
        scores = len(self.estimators)
        return ExperimentLoad(
            forecasts=len(self.designs), scores=scores, rows=scores, available=available
        )

    def jobs(self, seed: int, policy: WarningPolicy) -> Iterator[SimulationJob]:
        """Its work: one job for each design and ensemble size."""
        available = self.load.available
        for design in self.designs:
            for members in self.sizes.members:
                assert members is not None
                runs = chunks(self.sizes.repeats, max(max(self.sizes.cases) * members, available))
                yield SimulationJob(
                    [partial(self._run, seed, design, members, trials) for trials in runs],
                    partial(self._rows, design, members),
                )

    def _run(self, seed: int, design: EnsembleDesign, members: int, trials: range) -> Array:
        """Mean scores (1 + estimators, case counts, trials), the closed form first."""
        # Every design meets the same observations, and the same available orders.
        rng = partial(stream, seed, self.name, members, trials.start)
        cases = max(self.sizes.cases)
        if isinstance(self.observation, Univariate):
            y = self.observation.draw(rng("observations"), (len(trials) * cases,))
        else:
            y = np.full(len(trials) * cases, self.observation)

        crps, random = get_score("crps"), rng("members", design.available)
        scores = np.empty((1 + len(self.estimators), len(y)))
        scores[0] = crps.compute(self.forecast.forecast(len(y)), y, ScoreSettings())["crps"]
        if design.ensemble != "random":
            quantiles = quantile_ensembles(self.forecast, design, members, len(trials), random)
        for run in chunks(len(y), members):
            block = np.arange(run.start, run.stop)
            if design.ensemble == "random":
                ensemble = Ensemble(self.forecast.draw(random, (len(run), members)))
            else:
                ensemble = Ensemble(quantiles[block // cases])
            for row, estimator in zip(scores[1:], self.estimators, strict=True):
                row[block] = crps.compute(ensemble, y[block], ScoreSettings(estimator))["crps"]
        by_trial = scores.reshape(len(scores), len(trials), cases)
        return np.stack([by_trial[..., :n].mean(axis=-1) for n in self.sizes.cases], axis=1)

    def _rows(self, design: EnsembleDesign, members: int, batches: list[Array]) -> list[Row]:
        """The rows of results for one design and ensemble size, from all its trials."""
        exact, *estimates = np.concatenate(batches, axis=-1)
        return [
            {
                "experiment": self.name,
                **vars(design),
                "estimator": estimator,
                "members": members,
                "cases": cases,
                "repeats": self.sizes.repeats,
                **_statistics(estimate[c], exact[c]),
            }
            for estimator, estimate in zip(self.estimators, estimates, strict=True)
            for c, cases in enumerate(self.sizes.cases)
        ]


def orders(ensemble: str, members: int) -> Array:
    """The quantile levels of the members of an "optimal" ensemble, or else a regular one.

    The last of a regular ensemble stops short of 1, where the quantile can be infinite.
    """
    ranks = np.arange(1.0, members + 1)
    if ensemble == "optimal":
        return (ranks - 0.5) / members
    return np.minimum(ranks, members - 0.1) / members


def quantile_ensembles(
    forecast: Univariate, design: EnsembleDesign, members: int, trials: int, rng: Generator
) -> Array:
    """One ensemble of quantiles for each trial."""
    wanted = orders(design.ensemble, members)
    if design.available is None:
        return np.broadcast_to(forecast.quantile(wanted), (trials, members))
    available = np.sort(rng.random((trials, design.available)), axis=1)
    pairs = zip(available, forecast.quantile(available), strict=True)
    return np.array([from_available(wanted, *pair, design.ties) for pair in pairs])


def from_available(wanted: Array, available: Array, quantiles: Array, ties: str | None) -> Array:
    """The quantiles at the wanted levels, when only those at the available levels are known.

    Rounding a level down to an available one makes equal members. `ties` says whether to keep them,
    to interpolate between the distinct ones, or to interpolate without rounding.
    """
    if ties == "interpolate-available":
        return np.interp(wanted, available, quantiles)
    rounded = quantiles[np.maximum(np.searchsorted(available, wanted, side="right") - 1, 0)]
    if ties == "keep":
        return rounded
    unique, lowest = np.unique(rounded, return_index=True)
    return np.interp(wanted, wanted[lowest], unique)


def _statistics(estimate: Array, exact: Array) -> Row:
    """The bias and error of the trials' estimates against their exact values."""
    error, repeats = estimate - exact, len(exact)
    with np.errstate(all="ignore"):  # a point mass on the observation has a CRPS of 0
        relative = np.quantile(error / exact, list(_LEVELS.values()))
    return {
        "true_crps": exact.mean(),
        "estimate": estimate.mean(),
        "bias": error.mean(),
        # Less the first, so that equal errors have a deviation of exactly 0.
        "bias_se": (error - error[0]).std(ddof=1) / np.sqrt(repeats) if repeats > 1 else np.nan,
        "rmse": np.sqrt(np.mean(error**2)),
        **{f"relative_{name}": value for name, value in zip(_LEVELS, relative, strict=True)},
    }
