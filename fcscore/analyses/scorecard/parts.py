"""The parts of a scorecard: sets of cases that are never pooled, such as each variable's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.formatting import format_label
from fcscore.analyses.results import result_table
from fcscore.arrays import Array
from fcscore.columns.keys import NULL_TOKEN, Key, Keys, combine_codes, combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.diagnostics import Remedy, option, remedy
from fcscore.engine.case_counts import MODEL_COLUMN, SPLIT_COLUMNS, CaseCounts
from fcscore.engine.result_columns import label_column
from fcscore.limits import require_within

MAX_PARTS = 200


def part_name(labels: Iterable[tuple[str, str]]) -> str:
    """A part's name from each key's title and value, such as "variable z, level 500"."""
    return ", ".join(f"{title} {value}" for title, value in labels)


def check_part_count(count: int, limit: int, *remedies: Remedy) -> None:
    """Refuse a page that would have too many parts."""
    choose = remedy("Choose some of the parts with " + option("where"))
    require_within(limit, count, "The number of parts is", *remedies, choose)


@dataclass(frozen=True)
class ScorecardParts:
    """The parts that `split` makes, numbered in the order of their keys.

    With no split there is one part, which has no name. Where a table has a row for each model and
    part, the row's number is model * len(parts) + part.

    Attributes:
        keys: The keys of the split, with a row for each part.
        titles: The names of those keys as the files spell them.
        models: The models in order.
        model_numbers: Each model's place in `models`, by its token.
    """

    keys: Keys
    titles: tuple[str, ...]
    models: Sequence[str]
    model_numbers: dict[int, int]

    @classmethod
    def from_cells(
        cls, titles: dict[str, str], cells: Array, counts: CaseCounts, models: Sequence[str]
    ) -> ScorecardParts:
        """The parts that occur in some cells of `counts`. `titles` has each key of the split."""
        keys = {}
        for name, column in zip(titles, cells[:, SPLIT_COLUMNS].T, strict=True):
            tokens, codes = np.unique(column, return_inverse=True)
            labels = [counts.labels[name, token] for token in tokens.tolist()]
            values = np.array([value for value, _ in labels])
            texts = pa.array([text for _, text in labels], pa.string(), mask=tokens == NULL_TOKEN)
            keys[name] = Key(tokens, values, texts, codes).sorted()
        _, first_cells = factorize(*combine_keys(keys.values(), len(cells)))
        move = remedy("Move a column from " + option("split") + " to " + option("by"))
        check_part_count(len(first_cells), MAX_PARTS, move)
        model_numbers = {
            token: models.index(text)
            for (name, token), (_, text) in counts.labels.items()
            if name == MODEL and text in models
        }
        keys = {name: key.take(first_cells) for name, key in keys.items()}
        return cls(keys, tuple(titles.values()), models, model_numbers)

    def __len__(self) -> int:
        return max(1, len(self._tokens))

    @cached_property
    def _tokens(self) -> list[tuple[int, ...]]:
        """Each part's token in each key."""
        columns = (key.per_row(key.tokens).tolist() for key in self.keys.values())
        return list(zip(*columns, strict=True))

    @cached_property
    def values(self) -> list[dict[str, Any]]:
        """Each part's value under each title."""
        columns = [label_column(key).to_pylist() or [None] for key in self.keys.values()]
        rows = zip(*columns, strict=True) if columns else [()]
        return [dict(zip(self.titles, row, strict=True)) for row in rows]

    @cached_property
    def names(self) -> list[str]:
        """Each part's name. One whose values are all missing is such as "no level"."""
        if not self._tokens:
            return [""]
        return [
            part_name((t, format_label(value)) for t, value in part.items() if value is not None)
            or ", ".join(f"no {title}" for title in part)
            for part in self.values
        ]

    def sentence_opening(self, part: int) -> str:
        """The start of a sentence about a part, such as "At level 500, ", or nothing."""
        return f"At {self.names[part]}, " if self.names[part] else ""

    def numbers_of_keys(self, keys: Keys) -> Array:
        """The number of the part of each row of some keys, or -1."""
        columns = [keys[name].per_row(keys[name].tokens) for name in self.keys]
        return self._numbers_of_tokens(np.array(columns, np.int64).reshape(-1, len(keys[MODEL])).T)

    def _numbers_of_tokens(self, tokens: Array) -> Array:
        """The number of the part of each row of tokens, which has a column for each key; or -1."""
        if not self.keys or not len(tokens):
            return np.zeros(len(tokens), np.int64)
        uniques = [np.unique(column, return_inverse=True) for column in tokens.T]
        columns = ((codes, len(distinct)) for distinct, codes in uniques)
        combinations, first_rows = factorize(*combine_codes(columns, len(tokens)))
        number_of = {part: number for number, part in enumerate(self._tokens)}
        numbers = [number_of.get(tuple(row), -1) for row in tokens[first_rows].tolist()]
        return np.array(numbers)[combinations]

    def model_part_rows(self, cells: Array) -> Array:
        """For each cell of a `CaseCounts`, the row of its model and part, or -1."""
        tokens, codes = np.unique(cells[:, MODEL_COLUMN], return_inverse=True)
        models = np.array([self.model_numbers.get(t, -1) for t in tokens.tolist()], np.int64)[codes]
        parts = self._numbers_of_tokens(cells[:, SPLIT_COLUMNS])
        return np.where((models < 0) | (parts < 0), -1, models * len(self) + parts)

    def count_cases(self, cells: Array) -> list[int]:
        """The number of cases in some cells of a `CaseCounts`, for each model and part."""
        bins = self.model_part_rows(cells) + 1  # bin 0 takes the cells that have no row
        counts = np.bincount(bins, cells[:, -1], len(self.models) * len(self) + 1)
        return counts[1:].astype(np.int64).tolist()

    def label_columns(self, parts: Array | Sequence[int | None]) -> dict[str, pa.Array]:
        """The columns that name these parts in a table."""
        rows = pa.array(parts, pa.int64())
        return {t: pa.array([part[t] for part in self.values]).take(rows) for t in self.titles}

    def model_part_table(self, columns: dict[str, Any]) -> pa.Table:
        """A table of columns that have a row for each model and part, with those named first."""
        models = pa.array(np.repeat(self.models, len(self)).tolist(), pa.string())
        parts = self.label_columns(np.tile(range(len(self)), len(self.models)))
        return result_table({MODEL: models}, parts, columns)

    def respell(self, keys: Keys) -> Keys:
        """The keys with the parts' own labels, so that every table spells a part alike."""
        parts = self.numbers_of_keys(keys)
        return keys | {name: key.take(parts) for name, key in self.keys.items()}

    def split_table(self, table: pa.Table) -> list[pa.Table]:
        """Each part's rows of a table, without the columns that name the part."""
        unlabelled = table.select([name for name in table.column_names if name not in self.titles])
        if not self.keys or not table.num_rows:
            return [unlabelled] * len(self)
        keys = [table[title].combine_chunks().dictionary_encode("encode") for title in self.titles]
        columns = ((key.indices.to_numpy(), len(key.dictionary)) for key in keys)
        combinations, first_rows = factorize(*combine_codes(columns, table.num_rows))
        distinct = zip(*(key.take(first_rows).to_pylist() for key in keys), strict=True)
        number_of = {tuple(map(format_label, p.values())): n for n, p in enumerate(self.values)}
        parts = np.array([number_of[tuple(map(format_label, row))] for row in distinct])
        part_of_row = parts[combinations]
        return [unlabelled.take(np.flatnonzero(part_of_row == part)) for part in range(len(self))]
