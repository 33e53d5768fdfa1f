"""Scored cases, and the collectors that they are handed to."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fcscore.columns.keys import Keys, take_keys
from fcscore.columns.names import MODEL
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import Forecast
from fcscore.scores.varying import Values, take

# Columns that ride along with the scores, none of whose names starts with a space.
SCALE_COLUMN = " scale"  # what the scores have been divided by


def ratio_weight_column(score: str) -> str:
    """The column that further weights the cases of a ratio."""
    return f" size {score}"


def score_weights(score: str, columns: Mapping[str, Array], weight: Array | None) -> Array | None:
    sizes = columns.get(ratio_weight_column(score))
    return weight if sizes is None else sizes if weight is None else weight * sizes


@dataclass(frozen=True)
class Block:
    """Cases that have an observation and a valid forecast."""

    keys: Keys  # by folded name: the model, the identity and the --by columns at least
    identity: tuple[str, ...]
    y: Array
    columns: dict[str, Array]  # a measure's terms, with NaN where a case has none
    weight: Array | None
    order: Array  # rises as the cases stand in the forecasts
    # Each with its cases' places in the block, or None for all of them.
    forecasts: list[tuple[Array | None, Forecast]] = field(default_factory=list)
    thresholds: Values = field(default_factory=dict)  # for `Varying.settle`

    def __len__(self) -> int:
        return len(self.order)

    def take(self, cases: Array) -> Block:
        """Some cases, without their forecasts."""
        return Block(
            take_keys(self.keys, cases),
            self.identity,
            self.y[cases],
            {name: column[cases] for name, column in self.columns.items()},
            None if self.weight is None else self.weight[cases],
            self.order[cases],
            thresholds=take(self.thresholds, cases),
        )

    def by_model(self) -> Iterator[tuple[str, Block]]:
        key = self.keys[MODEL].compact()
        for entry, model in enumerate(key.texts()):
            yield model, self if key.size == 1 else self.take(np.flatnonzero(key.codes == entry))


def concat_thresholds(blocks: Sequence[Block]) -> dict[str, Array]:
    """Those of several blocks, one after another."""
    return {
        name: np.concatenate([np.broadcast_to(own.thresholds[name], len(own)) for own in blocks])
        for name in blocks[0].thresholds
    }


class Collector:
    """Takes every block in two steps, so that the heavy one runs where the block was scored."""

    @property
    def aggregator(self) -> Callable[[Block], Any]:
        """A picklable function that boils a block down, on any thread or worker."""
        raise NotImplementedError

    def add(self, digest: Any) -> None:
        """Take a digest, on the main thread, in an order that the input alone decides."""
        raise NotImplementedError

    def flush(self) -> None:
        """Every case that is still to come stands after all those that have been added."""
