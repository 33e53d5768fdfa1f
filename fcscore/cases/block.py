"""Blocks of scored cases, and the collectors that aggregate them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcscore.arrays import Array
from fcscore.columns.keys import Keys, take_keys
from fcscore.columns.names import MODEL
from fcscore.scores.forecasts import Forecast
from fcscore.scores.varying import Values, take

SCALE_COLUMN = " scale"  # the auxiliary column with what the scores have been divided by


def is_auxiliary(column: str) -> bool:
    """Whether a block's column is no score. The names of such columns start with a space."""
    return column.startswith(" ")


def ratio_weight_column(score: str) -> str:
    """The name of the auxiliary column that weights the cases of a ratio score, such as `wape`."""
    return f" size {score}"


def score_weights(score: str, columns: Mapping[str, Array], weight: Array | None) -> Array | None:
    """Each case's weight in a score: its case weight times any ratio weight. None means equal."""
    ratio_weight = columns.get(ratio_weight_column(score))
    if ratio_weight is None:
        return weight
    return ratio_weight if weight is None else weight * ratio_weight


@dataclass(frozen=True)
class Block:
    """The scored cases of one batch. Each has an observation and a valid forecast.

    Attributes:
        keys: The label columns by folded name: at least the model, the identity and `--by`.
        identity: The names of the keys that, with the model, tell the cases apart.
        y: The observations.
        columns: The measures' per-case terms, with NaN where a case has none.
        weight: The case weights, if there are any.
        order: Numbers that rise with the cases' positions in the input.
        forecasts: Each kind of forecast, after the indices of its cases (None for all).
        thresholds: The thresholds that differ from case to case.
    """

    keys: Keys
    identity: tuple[str, ...]
    y: Array
    columns: dict[str, Array]
    weight: Array | None
    order: Array
    forecasts: list[tuple[Array | None, Forecast]] = field(default_factory=list)
    thresholds: Values = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.order)

    def take(self, cases: Array) -> Block:
        """The block of the cases at these indices, without their forecasts."""
        keys, thresholds = take_keys(self.keys, cases), take(self.thresholds, cases)
        columns = {name: column[cases] for name, column in self.columns.items()}
        weight = None if self.weight is None else self.weight[cases]
        y, order = self.y[cases], self.order[cases]
        return Block(keys, self.identity, y, columns, weight, order, thresholds=thresholds)

    def by_model(self) -> Iterator[tuple[str, Block]]:
        """Each model's name, with the block of its cases."""
        key = self.keys[MODEL].compact()
        for code, model in enumerate(key.texts()):
            yield model, self if key.size == 1 else self.take(np.flatnonzero(key.codes == code))


def concat_thresholds(blocks: Sequence[Block]) -> dict[str, Array]:
    """The thresholds of several blocks, with one value for each of their cases."""
    return {
        name: np.concatenate([np.broadcast_to(b.thresholds[name], len(b)) for b in blocks])
        for name in blocks[0].thresholds
    }


class Collector:
    """Aggregates blocks in two steps, so that the heavy step runs where the block was scored.

    A subclass sets `_aggregator`, or overrides the property.
    """

    _aggregator: Callable[[Block], Any]

    @property
    def aggregator(self) -> Callable[[Block], Any]:
        """A picklable function that reduces a block to a partial result, on any worker."""
        return self._aggregator

    def add(self, partial: Any, /) -> None:
        """Take a partial result, on the main thread, in an order that the input alone decides."""
        raise NotImplementedError

    def flush(self) -> None:
        """Pass on what is held back: all cases to come follow those added so far in the input."""
