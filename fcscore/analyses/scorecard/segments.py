"""Scored cases as the cache keeps them: in pieces, each of one model and period."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fcscore.analyses.calibration import GroupedCalibration
from fcscore.analyses.scorecard import codec
from fcscore.cases.block import Block, Collector
from fcscore.columns.keys import Key
from fcscore.columns.names import MODEL
from fcscore.engine.spill import SpillHandle, SpillStore
from fcscore.nightly.cache import sha256_hex
from fcscore.stats.calibration.grouped_sums import GroupedSums

# Models are paired a period at a time, so that a new day reopens only its own period.
PERIOD = 16 * 86_400_000_000  # microseconds


@dataclass(frozen=True)
class Segment:
    """Attached to a cache entry: a block's cases of one model and period, or calibration totals."""

    period: int | None  # None when the cases have no dates
    digest: str
    offset: int
    size: int


class SegmentCollector(Collector):
    """Cuts blocks into pieces, and keeps them on the shelf."""

    def __init__(self, by: Sequence[str], time: str | None, shelf: SpillStore) -> None:
        self._by, self._time, self._shelf = by, time, shelf
        self.pieces: list[Segment] = []
        self.tickets: dict[str, SpillHandle] = {}

    @property
    def aggregator(self) -> Callable[[Block], list[tuple[int | None, str, bytes]]]:
        return partial(_cut, tuple(self._by), self._time)

    def add(self, digest: list[tuple[int | None, str, bytes]]) -> None:
        for period, name, data in digest:
            offset = self.pieces[-1].offset + self.pieces[-1].size if self.pieces else 0
            self.pieces.append(Segment(period, name, offset, len(data)))
            self.tickets[name] = self._shelf.put((0, data))


def _cut(by: Sequence[str], time: str | None, block: Block) -> list[tuple[int | None, str, bytes]]:
    pieces: list[tuple[int | None, Block]] = []
    for _, own in block.by_model():
        if time is None or time not in own.keys:
            pieces.append((None, own))
            continue
        periods = own.keys[time].per_row(own.keys[time].tokens // PERIOD)
        order = np.argsort(periods, kind="stable")
        for cases in np.split(order, np.flatnonzero(np.diff(periods[order])) + 1):
            pieces.append((int(periods[cases[0]]), own.take(cases)))
    encoded = ((period, _encode(by, own)) for period, own in pieces)
    return [(period, sha256_hex(data), data) for period, data in encoded]


def _encode(by: Sequence[str], block: Block) -> bytes:
    kept = [name for name in (MODEL, *block.identity, *by) if name in block.keys]
    keys = {name: block.keys[name].compact() for name in kept}
    return codec.encode(
        [keys, block.identity, block.y, block.columns, block.weight, dict(block.thresholds)]
    )


def unpack(
    shelf: SpillStore, tickets: Iterable[SpillHandle]
) -> tuple[list[Block], list[GroupedCalibration]]:
    """The cases and the calibration totals in some pieces."""
    classes = {kind.__name__: kind for kind in (Key, GroupedCalibration, GroupedSums)}
    blocks, calibrations = [], []
    for ticket in tickets:
        content = codec.decode(shelf.read_blob(ticket)[1], classes)
        if isinstance(content, GroupedCalibration):
            calibrations.append(content)
        else:
            keys, identity, y, columns, weight, thresholds = content
            blocks.append(
                Block(keys, identity, y, columns, weight, np.arange(len(y)), [], thresholds)
            )
    return blocks, calibrations
