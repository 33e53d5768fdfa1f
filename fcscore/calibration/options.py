"""What to measure in a calibration."""

from dataclasses import dataclass

from fcscore.errors import UsageError
from fcscore.scores.options import check_values, ordered_bounds
from fcscore.scores.settings import Settings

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

    def __post_init__(self) -> None:
        if self.bins is not None and not 2 <= self.bins <= MOST_BINS:
            raise UsageError(f"--bins is {self.bins}, but must be from 2 to {MOST_BINS}.")
        for coverage in self.coverages:
            if not 0 < coverage < 1:
                raise UsageError(
                    f"--coverage is {coverage:g}, but must be between 0 and 1, such as 0.9."
                )
        check_values(self.settings, ("above", "below"))
        ordered_bounds("calibrate", self.settings)

    @property
    def settings(self) -> Settings:
        """The event, as the Brier score takes it."""
        return Settings(above=self.above, below=self.below)

    @property
    def event(self) -> str | None:
        """The event in words, if there is one."""
        bounds = (("above", self.above), ("below", self.below))
        return " and ".join(f"{word} {x:.15g}" for word, x in bounds if x is not None) or None
