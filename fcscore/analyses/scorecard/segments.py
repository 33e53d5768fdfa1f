"""Segments: scored cases, encoded in runs of one model and one period of 16 days.

Models are paired one period at a time, so a new day's forecasts change only one period's totals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fcscore.analyses.calibration import GroupedCalibration
from fcscore.analyses.scorecard import codec
from fcscore.analyses.scorecard.window import DAY
from fcscore.cases.block import Block, Collector
from fcscore.columns.keys import Key
from fcscore.columns.names import MODEL
from fcscore.engine.spill import SpillHandle, SpillStore
from fcscore.stats.calibration.grouped_sums import GroupedSums

PERIOD = 16 * DAY
CALIBRATION_CLASSES = (Key, GroupedCalibration, GroupedSums)


@dataclass(frozen=True)
class Segment:
    """The index entry of one block's cases of one model and period, or of calibration totals.

    Attributes:
        period: The period's number since 1970, or None if the cases have no dates.
        digest: The SHA-256 of its bytes.
        offset: Where its bytes start, if those of a file's segments are laid end to end.
        size: The number of its bytes.
    """

    period: int | None
    digest: str
    offset: int
    size: int


class EncodedSegment(NamedTuple):
    """A segment's bytes, with their period and digest."""

    period: int | None
    digest: str
    data: bytes

    @classmethod
    def of(cls, period: int | None, content: object) -> EncodedSegment:
        """Encode some cases or calibration totals."""
        data = codec.encode(content)
        return cls(period, codec.sha256_hex(data), data)


class SegmentStore:
    """The bytes of the segments that a run has at hand, by digest. They may spill to disk."""

    def __init__(self, spill_store: SpillStore) -> None:
        self._spill_store = spill_store
        self._handles: dict[str, SpillHandle] = {}

    def __contains__(self, segment: Segment) -> bool:
        return segment.digest in self._handles

    def put(self, digest: str, data: bytes) -> None:
        """Keep a segment's bytes."""
        self._handles[digest] = self._spill_store.put((0, data))  # 0: not compressed

    def read(self, segment: Segment) -> bytes:
        """A segment's bytes."""
        return self._spill_store.read_blob(self._handles[segment.digest])[1]

    def decode(self, segments: Iterable[Segment]) -> tuple[list[Block], list[GroupedCalibration]]:
        """The cases and the calibration totals in some segments."""
        blocks, calibrations = [], []
        for segment in segments:
            content = codec.decode(self.read(segment), CALIBRATION_CLASSES)
            if isinstance(content, GroupedCalibration):
                calibrations.append(content)
                continue
            keys, identity, y, columns, weight, thresholds = content
            order = np.arange(len(y))
            blocks.append(Block(keys, identity, y, columns, weight, order, [], thresholds))
        return blocks, calibrations


class SegmentCollector(Collector):
    """Cuts blocks into segments, lists them in `segments`, and puts their bytes in a store.

    The cases keep their identity and the keys in `by`. `time` is their key of dates, if any.
    """

    def __init__(self, by: Sequence[str], time: str | None, store: SegmentStore) -> None:
        self._by, self._time, self._store = by, time, store
        self.segments: list[Segment] = []
        self._offset = 0

    @property
    def aggregator(self) -> Callable[[Block], list[EncodedSegment]]:
        return partial(_encode_block, tuple(self._by), self._time)

    def add(self, encoded: list[EncodedSegment]) -> None:
        """Store one block's segments, and note where each lies."""
        for period, digest, data in encoded:
            self.segments.append(Segment(period, digest, self._offset, len(data)))
            self._offset += len(data)
            self._store.put(digest, data)


def _encode_block(by: Sequence[str], time: str | None, block: Block) -> list[EncodedSegment]:
    """A block's cases as one segment for each model and period."""
    encoded = []
    for _, model_cases in block.by_model():
        for period, cases in _split_by_period(model_cases, time):
            names = [name for name in (MODEL, *cases.identity, *by) if name in cases.keys]
            keys = {name: cases.keys[name].compact() for name in names}
            thresholds = dict(cases.thresholds)
            content = [keys, cases.identity, cases.y, cases.columns, cases.weight, thresholds]
            encoded.append(EncodedSegment.of(period, content))
    return encoded


def _split_by_period(block: Block, time: str | None) -> Iterator[tuple[int | None, Block]]:
    """Each period's number with its cases, in the order of time."""
    if time is None or time not in block.keys:
        yield None, block
        return
    periods = block.keys[time].per_row(block.keys[time].tokens // PERIOD)
    order = np.argsort(periods, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(periods[order])) + 1):
        yield int(periods[rows[0]]), block.take(rows)
