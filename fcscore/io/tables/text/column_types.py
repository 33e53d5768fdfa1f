"""What the first rows of a text file show: each column's type, and how it writes numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from fcscore.io.tables.base import ColumnType, ReadOptions
from fcscore.io.tables.columns import name_columns
from fcscore.io.tables.text.decoding import LABEL_TYPE, TextBlock
from fcscore.io.tables.values import (
    NumberFormat,
    declared_number_format,
    infer_column_type,
    is_ambiguous_number,
    normalize_labels,
)

_ARROW_TYPES: dict[pa.DataType, ColumnType] = {
    pa.int64(): "integer",
    pa.float64(): "float",
    pa.bool_(): "boolean",
    pa.date32(): "time",
    pa.null(): "empty",
}
_PROVING_TEXTS = 200  # of each column


@dataclass(frozen=True)
class AmbiguousNumbers:
    """Why a column's numbers could be misread. It matters only if they are asked for."""

    message: str
    fatal: bool


class TextSample:
    def __init__(self, head: TextBlock, options: ReadOptions) -> None:
        self._head = head
        self._name = head.span.file.stored.name
        dialect = head.span.dialect
        self._separator = dialect.syntax.separator
        # Arrow's own view of the sample settles most columns of a clean file at once.
        self._inferred = head.read_clean(dict.fromkeys(range(len(dialect.names))))
        self.positions = name_columns(
            dialect.names, lambda position: self.labels([position])[0].to_pylist(), self._name
        )
        kinds = self._inferred.schema.types if self._inferred is not None else None
        known = {name: kinds and _ARROW_TYPES.get(kinds[at]) for name, at in self.positions.items()}
        self._texts: dict[str, list[str]] = {}
        self._look_at([name for name, kind in known.items() if not kind])
        self.types: dict[str, ColumnType] = {
            name: kind or infer_column_type(self._texts[name], options.na)
            for name, kind in known.items()
        }
        self.doubts: dict[str, AmbiguousNumbers] = {}
        self.decimal, self.marks = self._find_marks(declared_number_format(options))

    def labels(self, positions: Sequence[int]) -> list[pa.Array]:
        """The sample of these columns, as text."""
        rows = self._inferred
        if rows is not None and all(rows.column(at).type == pa.string() for at in positions):
            columns = [rows.column(at) for at in positions]
        else:
            types = dict.fromkeys(positions, LABEL_TYPE)
            rows = None if rows is None else self._head.read_clean(types)
            columns = (self._head.read_carefully(types) if rows is None else rows).columns
        return [
            normalize_labels(column, from_text_file=True) for column in columns[: len(positions)]
        ]

    def _look_at(self, names: list[str]) -> None:
        if names := [name for name in names if name not in self._texts]:
            columns = self.labels([self.positions[name] for name in names])
            for name, column in zip(names, columns, strict=True):
                self._texts[name] = column.dictionary.to_pylist()

    def _find_marks(self, declared: NumberFormat) -> tuple[str, dict[str, NumberFormat]]:
        """The file's decimal mark, and the marks of each column.

        What a column proves comes first, then what the other columns prove. An option holds for
        all files of a run, so it settles only what a file leaves open.
        """
        floats = [name for name, kind in self.types.items() if kind == "float"]
        wary = self._separator == ";" or declared.decimal == ","
        if not wary and not any(name in self._texts for name in floats):
            shared = declared if declared.decimal or not floats else NumberFormat(".")
            return ".", dict.fromkeys(self.types, shared)
        self._look_at(floats)
        texts = {name: self._texts[name] if name in floats else [] for name in self.types}
        own = {name: NumberFormat().refined_by(texts[name][:_PROVING_TEXTS]) for name in floats}
        proven = {marks.decimal for marks in own.values()} - {None}
        commas = any("," in text for name in floats for text in texts[name])
        if self._separator == "," and declared == NumberFormat(",") and not commas:
            declared = NumberFormat()
        if declared.decimal and (not proven or declared.decimal in proven):
            shared = declared
        elif len(proven) == 1:
            shared = NumberFormat(proven.pop(), any(marks.grouped for marks in own.values()))
        else:
            shared = NumberFormat()
        marks = dict.fromkeys(self.types, shared)
        for name in floats:
            if own[name].decimal not in (None, shared.decimal):
                marks[name] = declared if own[name].decimal == declared.decimal else own[name]
            elif own[name].decimal is None and self._is_settled_by(declared, texts[name]):
                marks[name] = declared
            if self._separator == ";" and marks[name].decimal is None:
                self._doubt_points(name, texts[name])
        return shared.decimal or ".", marks

    @staticmethod
    def _is_settled_by(declared: NumberFormat, texts: list[str]) -> bool:
        return declared.decimal is not None and any(declared.decimal in text for text in texts)

    def _doubt_points(self, name: str, texts: list[str]) -> None:
        """Between semicolons 1.234 may be a count, and beside 987 it probably is."""
        pointed = next((text for text in texts if "." in text and is_ambiguous_number(text)), None)
        if pointed is None:
            return
        remedy = "Pass --decimal '.' if so, or --thousands '.' if they stand between thousands."
        if any(re.fullmatch(r"-?[1-9]\d\d?\d?", text) for text in texts):
            whole = pointed.replace(".", "")
            message = f"{self._name}: {name} holds '{pointed}', which could also be {whole}."
            self.doubts[name] = AmbiguousNumbers(
                f"{message} Are its points decimal? {remedy}", fatal=True
            )
        else:
            message = f"{self._name} has three digits after every point, which is read as decimal."
            self.doubts[name] = AmbiguousNumbers(f"{message} {remedy}", fatal=False)
