"""What the engine works out for each case: a score, or any other function of a forecast."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.options import canonical_estimator, canonical_weight_function, option
from fcscore.scores.pooling import Pooling
from fcscore.scores.registry import Score
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.varying import Values, VaryingThresholds, spelled

_SPELLINGS = {"estimator": canonical_estimator, "weight_function": canonical_weight_function}


class Measure:
    """Must be picklable and safe to call from several threads."""

    name: str
    undefined_reason = "it is not defined for them"  # why a case may have no value
    takes_all_levels = False  # so that it changes with the set of quantiles that a case has
    varying = VaryingThresholds()  # its thresholds that are not one number
    pooling = Pooling()

    @property
    def kinds(self) -> Sequence[str]:
        """The kinds of forecast that it takes, the most suitable first."""
        raise NotImplementedError

    @property
    def columns(self) -> Sequence[str]:
        """The names of its per-case columns. NaN in the first means that a case has no value."""
        return (self.name,)

    def with_thresholds(self, thresholds: Values) -> Measure:
        """The measure for cases that have these thresholds."""
        return self

    def check(self, kind: Any) -> None:
        """Raise a UsageError if it cannot take this kind of forecast."""

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return []

    def cautions(self, forecast: Any, y: Array) -> dict[str, Mask]:
        return {}

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        """An array of shape (n,) for each column, from cases without faults."""
        raise NotImplementedError


@dataclass
class ScoreMeasure(Measure):
    """A score with its settings, under its own name or another."""

    score: Score
    settings: ScoreSettings
    name: str = ""
    given: frozenset[str] = frozenset()  # the settings that the user gave
    varying: VaryingThresholds = field(default_factory=VaryingThresholds)

    def __post_init__(self) -> None:
        self.name = self.name or self.score.name
        self.varying = self.varying.only(self.score.settings)
        self.score_name = self.score.based_on or self.score.name
        self.pooling = self.score.pooling
        self.undefined_reason = self.score.undefined
        by_level = self.score_name in ("crps", "wis", "qs", "twcrps", "qwcrps")
        self.takes_all_levels = by_level and not (
            "levels" in self.score.settings and self.settings.levels
        )

    @property
    def weights_pairs_by_distance(self) -> bool:
        """Whether it asks how far apart the components of a case are."""
        weights = self.settings.pair_weights if "pair_weights" in self.score.settings else None
        return isinstance(weights, str) and weights == "inverse-distance"

    def given_settings(self) -> dict[str, Any]:
        """The given settings that the score takes, by option."""
        return self._by_option(name for name in self.score.settings if name in self.given)

    def settings_in_effect(self, kind: str) -> dict[str, Any]:
        """The settings that bear on this kind of forecast, by option."""
        name, sampled = self.score.name, kind in ("ensemble", "multivariate")
        smoothed = "estimator" not in self.score.settings or name.endswith("mmds")
        smoothed |= canonical_estimator(self.settings.estimator) == "kde"
        counted = name in ("brier", "rps")  # members are only counted, fairly or not
        estimated = not counted or canonical_estimator(self.settings.estimator) in ("ecdf", "fair")
        bears = {
            "estimator": sampled and estimated,
            "bandwidth": sampled and smoothed,
            "component_weights": kind == "multivariate",
            **dict.fromkeys(("above", "below"), name != "logs" or kind == "event"),
        }
        return self._by_option(own for own in self.score.settings if bears.get(own, True))

    def _by_option(self, names: Iterable[str]) -> dict[str, Any]:
        """In one spelling, as JSON can hold them."""
        values = {}
        for name in names:
            value = getattr(self.settings, name)
            if name in self.varying.entries:
                value = sorted(map(spelled, self.varying.entries[name]))
            elif name in _SPELLINGS and value:
                value = _SPELLINGS[name](value)
            elif isinstance(value, np.ndarray):
                value = f"a matrix with checksum {zlib.crc32(value.tobytes()):x}"
            elif isinstance(value, tuple):
                value = list(value if name == "component_weights" else sorted(value)) or None
            values[option(name)] = float(value) if isinstance(value, Real) else value
        return values

    @property
    def kinds(self) -> Sequence[str]:
        return self.score.kinds

    @property
    def columns(self) -> Sequence[str]:
        prefix = "" if self.name == self.score.name else f"{self.name}_"
        return (self.name, *(prefix + part for part in self.score.parts))

    def check(self, kind: Any) -> None:
        for settings in self.varying.examples(self.settings):
            self.score.check(kind, settings)

    def with_thresholds(self, thresholds: Values) -> ScoreMeasure:
        if not self.varying:
            return self
        settings = self.varying.settle(self.settings, thresholds)
        return replace(self, settings=settings, varying=VaryingThresholds())

    def faults(self, forecast: Any, y: Array) -> list[Fault]:
        return self.score.faults(forecast, y, self.settings)

    def cautions(self, forecast: Any, y: Array) -> dict[str, Mask]:
        return self.score.cautions(forecast, y, self.settings)

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        computed = self.score.compute(forecast, y, self.settings)
        return dict(zip(self.columns, computed.values(), strict=True))
