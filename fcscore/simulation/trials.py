"""What both kinds of study share: their sizes, their random streams and their batches."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from fcscore.diagnostics import WarningPolicy

Row = dict[str, Any]

VALUES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class TrialSizes:
    """A trial has `cases` forecasts of `members` members, and is run `repeats` times."""

    members: tuple[int | None, ...]  # None for the distribution itself
    cases: tuple[int, ...]
    repeats: int


@dataclass(frozen=True)
class ExperimentLoad:
    """What an experiment multiplies its sizes by."""

    forecasts: int  # of each case
    scores: int  # of each forecast
    rows: int  # of results, for one number of members and of cases
    dimension: int = 1
    available: int = 0


@dataclass(frozen=True)
class SimulationJob:
    """Batches that can run in any order, and the rows that their results come to."""

    batches: list[Callable[[], Any]]
    summarise: Callable[[list[Any]], list[Row]]


class Experiment(Protocol):
    """One experiment of a study, of either kind."""

    @property
    def name(self) -> str:
        """Its name in the study file."""

    @property
    def sizes(self) -> TrialSizes:
        """The sizes of its trials."""

    @property
    def load(self) -> ExperimentLoad:
        """Its numbers of forecasts, scores and rows, for the limits on size."""

    def jobs(self, seed: int, policy: WarningPolicy) -> Iterator[SimulationJob]:
        """Its work, as one job for each set of rows."""


def stream(seed: int, *purpose: str | int | float | None) -> Generator:
    """Random numbers that depend on the seed and on what they are for, and on nothing else.

    So a row stays the same whatever the threads, and when other rows are added or left out.
    """
    digest = hashlib.sha256(repr((seed, *purpose)).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest, "little"))


def chunks(count: int, values_each: int) -> Iterator[range]:
    """Cut `count` things into runs that hold about VALUES_AT_ONCE values."""
    step = max(1, VALUES_AT_ONCE // values_each)
    return (range(start, min(start + step, count)) for start in range(0, count, step))
