"""What to measure in a calibration."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from fcscore.diagnostics import UsageError
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.varying import Values, VaryingThresholds, spelled

PIT_BINS = 10
MOST_BINS = 1000


@dataclass(frozen=True)
class CalibrationOptions:
    """Checked when it is made."""

    bins: int | None = None  # unset: one for each rank of an ensemble, else PIT_BINS
    coverages: tuple[float, ...] = (0.5, 0.9)  # of central intervals
    above: float | None = None  # the event
    below: float | None = None
    decompose: bool = True  # the ensemble CRPS, for which each distinct observation is kept
    varying: VaryingThresholds = field(
        default_factory=VaryingThresholds
    )  # in place of `above` or `below`
    thresholds: Values = field(default_factory=dict)  # of the cases at hand

    def __post_init__(self) -> None:
        if self.bins is not None and not 2 <= self.bins <= MOST_BINS:
            raise UsageError(f"--bins is {self.bins}, but must be from 2 to {MOST_BINS}.")
        for coverage in self.coverages:
            if not 0 < coverage < 1:
                raise UsageError(
                    f"--coverage is {coverage:g}, but must be between 0 and 1, such as 0.9."
                )
        self.varying.check_event("calibrate", ScoreSettings(above=self.above, below=self.below))

    def at(self, thresholds: Values) -> CalibrationOptions:
        return replace(self, thresholds=thresholds) if self.varying else self

    @property
    def settings(self) -> ScoreSettings:
        """The event, as the Brier score takes it."""
        return self.varying.settle(
            ScoreSettings(above=self.above, below=self.below), self.thresholds
        )

    @property
    def event(self) -> str | None:
        """The event in words, if there is one."""
        bounds = (("above", self.above), ("below", self.below))
        named = {word: (x,) for word, x in bounds if x is not None} | self.varying.entries
        words = (f"{word} {', '.join(map(spelled, named[word]))}" for word in sorted(named))
        said = " and ".join(words)
        return re.sub(r"([0-9.]+%)", r"the station's \1 quantile", said) or None
