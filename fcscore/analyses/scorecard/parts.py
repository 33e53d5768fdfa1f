"""The parts of a run: one for each value of `split`, or else one for all the cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from fcscore.analyses.formatting import format_label
from fcscore.analyses.results import result_table
from fcscore.columns.keys import NULL_TOKEN, Key, Keys, combine_codes, combine_keys, factorize
from fcscore.columns.names import MODEL
from fcscore.diagnostics import UsageError
from fcscore.engine import result_columns
from fcscore.engine.case_counts import MODEL_COLUMN, SPLIT_COLUMNS, CaseCounts
from fcscore.scores.arrays import Array

MAX_PARTS = 200


@dataclass(frozen=True)
class ScorecardParts:
    keys: Keys  # a row for each part, in order
    titles: tuple[str, ...]  # of those keys
    models: Sequence[str]
    model_tokens: dict[int, int]  # each model's place

    @classmethod
    def of(
        cls, split: dict[str, str], cells: Array, census: CaseCounts, models: Sequence[str]
    ) -> ScorecardParts:
        """Those that these cells are in. `split` has each key with its title."""
        keys = {}
        for name, column in zip(split, cells[:, SPLIT_COLUMNS].T, strict=True):
            tokens, codes = np.unique(column, return_inverse=True)
            found = [census.labels[name, token] for token in tokens.tolist()]
            texts = pa.array([text for _, text in found], pa.string(), mask=tokens == NULL_TOKEN)
            keys[name] = Key(tokens, np.array([value for value, _ in found]), texts, codes).sorted()
        first = factorize(*combine_keys(keys.values(), len(cells)))[1]
        if len(first) > MAX_PARTS:
            raise UsageError(
                f"split makes {len(first):,} parts, and the limit is {MAX_PARTS}. Move "
                f"{[*split.values()][-1]} to groups, or choose some values with input.where."
            )
        places = {
            token: models.index(text)
            for (name, token), (_, text) in census.labels.items()
            if name == MODEL and text in models
        }
        keys = {name: key.take(first) for name, key in keys.items()}
        return cls(keys, tuple(split.values()), models, places)

    def __len__(self) -> int:
        """With nothing to split, one part without a name stands for the run."""
        return max(1, len(self._tokens))

    @cached_property
    def _tokens(self) -> list[tuple[int, ...]]:
        return list(zip(*(k.per_row(k.tokens).tolist() for k in self.keys.values()), strict=True))

    @cached_property
    def values(self) -> list[dict[str, Any]]:
        """Each part's value under each title."""
        columns = [
            result_columns.label_column(key).to_pylist() or [None] for key in self.keys.values()
        ]
        rows = zip(*columns, strict=True) if columns else [()]
        return [dict(zip(self.titles, row, strict=True)) for row in rows]

    @cached_property
    def names(self) -> list[str]:
        """Such as "variable z, level 500"."""
        return [
            ", ".join(
                f"{title} {format_label(own)}" for title, own in part.items() if own is not None
            )
            or ", ".join(f"no {title}" for title in part if self._tokens)
            for part in self.values
        ]

    def opening(self, number: int) -> str:
        """Of a sentence about one part."""
        return f"At {self.names[number]}, " if self.names[number] else ""

    def numbers(self, tokens: Array) -> Array:
        """The part of each row of tokens, or -1."""
        found = np.zeros(len(tokens), np.int64)
        if self.keys and len(tokens):
            dense = [np.unique(column, return_inverse=True) for column in tokens.T]
            codes, first = factorize(
                *combine_codes(((own, len(u)) for u, own in dense), len(tokens))
            )
            known = {part: number for number, part in enumerate(self._tokens)}
            found = np.array([known.get(tuple(row), -1) for row in tokens[first].tolist()])[codes]
        return found

    def of_keys(self, keys: Keys) -> Array:
        columns = [keys[name].per_row(keys[name].tokens) for name in self.keys]
        return self.numbers(np.array(columns, np.int64).reshape(-1, len(keys[MODEL])).T)

    def owners(self, cells: Array) -> Array:
        """For each cell, the place of its model and part among all their pairs, or -1."""
        tokens, codes = np.unique(cells[:, MODEL_COLUMN], return_inverse=True)
        models = np.array([self.model_tokens.get(t, -1) for t in tokens.tolist()], np.int64)[codes]
        parts = self.numbers(cells[:, SPLIT_COLUMNS])
        return np.where((models < 0) | (parts < 0), -1, models * len(self) + parts)

    def sums(self, cells: Array) -> list[int]:
        """The count of the cells' cases for each model and part."""
        counts = np.bincount(self.owners(cells) + 1, cells[:, -1], len(self.models) * len(self) + 1)
        return counts[1:].astype(np.int64).tolist()

    def columns(self, numbers: Array | Sequence[int | None]) -> dict[str, pa.Array]:
        """The columns that name these parts."""
        rows = pa.array(numbers, pa.int64())
        return {t: pa.array([own[t] for own in self.values]).take(rows) for t in self.titles}

    def table(self, columns: dict[str, Any]) -> pa.Table:
        """From columns with a row for each model and part."""
        models = {MODEL: pa.array(np.repeat(self.models, len(self)).tolist(), pa.string())}
        return result_table(
            models, self.columns(np.tile(range(len(self)), len(self.models))), columns
        )

    def named(self, keys: Keys) -> Keys:
        """The keys with the parts' own labels, so that every table spells them alike."""
        numbers = self.of_keys(keys)
        return keys | {name: key.take(numbers) for name, key in self.keys.items()}

    def slices(self, table: pa.Table) -> list[pa.Table]:
        """Each part's rows, without the columns that name it."""
        if not self.keys or not table.num_rows:
            return [table.select([n for n in table.column_names if n not in self.titles])] * len(
                self
            )
        known = {tuple(map(format_label, own.values())): n for n, own in enumerate(self.values)}
        keys = [table[title].combine_chunks().dictionary_encode("encode") for title in self.titles]
        columns = ((key.indices.to_numpy(), len(key.dictionary)) for key in keys)
        codes, first = factorize(*combine_codes(columns, table.num_rows))
        rows = zip(*(key.take(first).to_pylist() for key in keys), strict=True)
        numbers = np.array([known[tuple(map(format_label, row))] for row in rows])[codes]
        rest = table.drop_columns(list(self.titles))
        return [rest.take(np.flatnonzero(numbers == n)) for n in range(len(self))]
