"""How well scores tell candidate forecasts from the truth, by chapter 6 of the thesis.

In a trial, observations are drawn from the truth. Each candidate, and the truth too, forecasts them
with its own random ensembles. d is a candidate's score less the truth's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from fcscore.arrays import Array
from fcscore.diagnostics import WarningPolicy, warning
from fcscore.scores.forecasts import Ensemble, Forecast, MultiEnsemble
from fcscore.scores.score import Score
from fcscore.scores.settings import ScoreSettings
from fcscore.simulation.distributions import Distribution, Univariate
from fcscore.simulation.trials import ExperimentLoad, Row, SimulationJob, TrialSizes, chunks, stream
from fcscore.stats.inference.mean_test import SeriesTotals, assess_mean
from fcscore.stats.inference.options import InferenceOptions

SCHEMA = pa.schema(
    [(name, pa.string()) for name in ("experiment", "truth", "forecast", "parameter")]
    + [("value", pa.float64()), ("score", pa.string())]
    + [(name, pa.int64()) for name in ("members", "cases", "repeats")]
    + [
        (name, pa.float64())
        for name in (
            "mean_score",
            "mean_truth",
            "relative_change",
            "relative_change_se",
            "error_rate",
            "discrimination",
            "dm_statistic",
            "dm_sd",
            "power",
            "misled",
        )
    ]
)


@dataclass(frozen=True)
class LabelledScore:
    """A score with its settings, and its label in the results."""

    label: str
    score: Score
    settings: ScoreSettings


@dataclass(frozen=True)
class CandidateForecast:
    """A forecast, which may be one of a series that varies a parameter."""

    name: str
    distribution: Distribution
    parameter: str | None = None
    value: float | None = None

    def __str__(self) -> str:
        return f"{self.name} ({self.parameter}={self.value:g})" if self.parameter else self.name


@dataclass(frozen=True)
class _TrialBatch:
    """Some trials: their summaries (candidates, scores, case counts, 6, trials)."""

    summaries: Array
    undefined: dict[tuple[str, str], str]  # by (forecast, score): why it has no finite value


@dataclass(frozen=True)
class DiscriminationExperiment:
    """One true distribution, the candidate forecasts of it, and the scores that judge them."""

    name: str
    truth_label: str | None
    truth: Distribution
    candidates: tuple[CandidateForecast, ...]
    scores: tuple[LabelledScore, ...]
    sizes: TrialSizes
    inference: InferenceOptions

    @property
    def load(self) -> ExperimentLoad:
        """Its numbers of forecasts, scores, rows and dimensions, for the limits on size."""
        candidates, scores = len(self.candidates), len(self.scores)
        return ExperimentLoad(
            forecasts=1 + candidates,
            scores=scores,
            rows=candidates * scores,
            dimension=self.truth.dimension or 1,
        )

    def jobs(self, seed: int, policy: WarningPolicy) -> Iterator[SimulationJob]:
        """Its work: one job for each ensemble size."""
        for members in self.sizes.members:
            size = max(self.sizes.cases) * (members or 1) * (self.truth.dimension or 1)
            runs = chunks(self.sizes.repeats, size)
            yield SimulationJob(
                [partial(self._run, seed, members, trials) for trials in runs],
                partial(self._rows, policy, members),
            )

    def _run(self, seed: int, members: int | None, trials: range) -> _TrialBatch:
        """Run some trials with ensembles of one size, or with the distributions themselves."""
        rng = partial(stream, seed, self.name, self.truth_label, members, trials.start)
        y = self.truth.draw(rng("observations"), (len(trials) * max(self.sizes.cases),))
        undefined: dict[tuple[str, str], str] = {}

        def scores(name: str, distribution: Distribution, random: Generator) -> Array:
            values = np.empty((len(self.scores), len(y)))
            for run in chunks(len(y), (members or 1) * (distribution.dimension or 1)):
                cases = slice(run.start, run.stop)
                forecast = _forecast(distribution, len(run), members, random)
                for row, labelled in zip(values, self.scores, strict=True):
                    row[cases], reason = _score(labelled, forecast, y[cases])
                    if reason:
                        undefined.setdefault((name, labelled.label), reason)
            return values.reshape(len(self.scores), len(trials), -1)

        truth = scores("the truth", self.truth, rng("truth"))
        summaries = []
        for candidate in self.candidates:
            candidate_scores = scores(
                str(candidate),
                candidate.distribution,
                rng("rival", candidate.name, candidate.value),
            )
            # A smaller trial is the start of the largest.
            summaries.append(
                [_summary(candidate_scores[..., :n], truth[..., :n]) for n in self.sizes.cases]
            )
        return _TrialBatch(np.transpose(summaries, (0, 3, 1, 2, 4)), undefined)

    def _rows(
        self, policy: WarningPolicy, members: int | None, batches: list[_TrialBatch]
    ) -> list[Row]:
        """The rows of results for one ensemble size, from all its trials."""
        # Reversed, so that the first batch's reason is the one kept.
        undefined = {
            key: reason for batch in reversed(batches) for key, reason in batch.undefined.items()
        }
        for (forecast, score), reason in undefined.items():
            place = ", ".join(filter(None, (self.name, self.truth_label)))
            size = f" with {members} members" if members else ""
            problem = (
                f"{place}: {forecast}{size} has no finite {score}: {reason}. Its figures are blank."
            )
            policy.emit(warning(problem, code="undefined-score"))

        summaries = np.concatenate([batch.summaries for batch in batches], axis=-1)
        rows = []
        for s, labelled in enumerate(self.scores):
            for c, cases in enumerate(self.sizes.cases):
                figures = [
                    _statistics(summary, cases, self.inference) for summary in summaries[:, s, c]
                ]
                heuristic = 1 + np.mean([each["relative_change"] for each in figures])
                shared = {
                    "experiment": self.name,
                    "truth": self.truth_label,
                    "score": labelled.label,
                    "members": members,
                    "cases": cases,
                    "repeats": self.sizes.repeats,
                    "discrimination": heuristic,
                }
                for candidate, statistics in zip(self.candidates, figures, strict=True):
                    which = {"forecast": candidate.name, "parameter": candidate.parameter}
                    rows.append({**shared, **which, "value": candidate.value, **statistics})
        return rows


def _forecast(source: Distribution, cases: int, members: int | None, rng: Generator) -> Forecast:
    """Random ensembles from a distribution, or the distribution itself if `members` is None."""
    if members is None:
        assert isinstance(source, Univariate)
        return source.forecast(cases)
    draws = source.draw(rng, (cases, members))
    if source.dimension is None:
        return Ensemble(draws)
    positions = np.arange(source.dimension, dtype=np.float64)
    return MultiEnsemble(draws, np.broadcast_to(positions, (cases, source.dimension)))


def _score(labelled: LabelledScore, forecast: Forecast, y: Array) -> tuple[Array | float, str]:
    """The scores and "", or NaN and the reason. Leaving out some cases would bias the rest."""
    score, settings = labelled.score, labelled.settings
    if faults := score.faults(forecast, y, settings):
        return np.nan, faults[0].describe(int(np.argmax(faults[0].cases)))
    values = score.compute(forecast, y, settings)[score.name]
    if np.isnan(values).any():
        return np.nan, score.undefined
    if np.isinf(values).any():
        return np.nan, "it is infinite in some cases"
    return values, ""


def _summary(candidate: Array, truth: Array) -> Array:
    """Six figures for each trial, where t is the truth's score and d the candidate's less t.

    They are the means of d and t, the share of d < 0, and the centred sums of d d, d t and t t.
    """
    d = candidate - truth
    mean_d, mean_t = d.mean(axis=-1), truth.mean(axis=-1)
    wrong = (d < 0).mean(axis=-1)
    d, t = d - mean_d[..., None], truth - mean_t[..., None]
    return np.array(
        [mean_d, mean_t, wrong, *((a * b).sum(-1) for a, b in ((d, d), (d, t), (t, t)))]
    )


def _statistics(summary: Array, cases: int, inference: InferenceOptions) -> Row:
    """The result columns of one candidate under one score, from `_summary` of all trials.

    t is the truth's score, and d is the candidate's less t.
    """
    mean_d, mean_t, wrong, dd, dt, tt = summary
    repeats = len(mean_d)
    d, t = mean_d.mean(), mean_t.mean()
    if np.isnan(d):  # one of the two has no finite score
        return {"mean_truth": t, "relative_change": np.nan}

    relative = error = np.nan
    if t != 0:
        # The delta method: d / t varies as the mean of d - ratio * t does.
        relative, ratio = d / abs(t), d / t
        within = (dd - 2 * ratio * dt + ratio**2 * tt).sum()
        between = cases * ((mean_d - ratio * mean_t) ** 2).sum()
        count = cases * repeats
        error = np.sqrt(max(within + between, 0) / (count * (count - 1))) / abs(t)

    totals = SeriesTotals(
        sums=cases * mean_d[:, None],
        weights=np.full((1, 1), float(cases)),
        n=np.full(repeats, cases),
        squares=dd,
        scale=np.abs(mean_t),
    )
    test = assess_mean(totals, inference, has_time=False)
    rejected = test.p_value <= inference.alpha
    with np.errstate(invalid="ignore"):  # a constant difference has an infinite statistic
        statistic = test.statistic.mean()
        spread = test.statistic.std(ddof=1) if repeats > 1 else np.nan
    return {
        "mean_score": t + d,
        "mean_truth": t,
        "relative_change": relative,
        "relative_change_se": error,
        "error_rate": wrong.mean(),
        "dm_statistic": statistic,
        "dm_sd": spread,
        "power": rejected.mean(),
        "misled": (rejected & (mean_d < 0)).mean(),
    }
