"""What the first rows of a text file show: each column's type, and how it writes numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from fcscore.diagnostics import DataError, Diagnostic, remedy, warning
from fcscore.io.tables.base import ColumnType, ReadOptions
from fcscore.io.tables.columns import name_columns
from fcscore.io.tables.text.decoding import TextBlock
from fcscore.io.tables.values import (
    FORMAT_EVIDENCE_TEXTS,
    LABEL_TYPE,
    NumberFormat,
    declared_number_format,
    infer_column_type,
    is_ambiguous_number,
    normalize_labels,
)

_TYPE_OF_ARROW_TYPE: dict[pa.DataType, ColumnType] = {
    pa.int64(): "integer",
    pa.float64(): "float",
    pa.bool_(): "boolean",
    pa.date32(): "time",
    pa.null(): "empty",
}


class TextSample:
    """The first rows of a text file, and what they show.

    Attributes:
        block: The rows.
        positions: The position of each column that is kept, under its name.
        types: The type of each column.
        decimal: The file's decimal mark.
        formats: The number format of each column.
        ambiguities: A warning or an error for each column whose numbers could be misread. It
            matters only if that column is read as numbers.
    """

    def __init__(self, block: TextBlock, options: ReadOptions) -> None:
        self.block = block
        self._location = block.span.file.stored.location
        dialect = block.span.dialect
        self._separator = dialect.syntax.separator
        # The types that Arrow infers settle most columns of a clean file at once.
        self._arrow_rows = block.parse_if_clean(dict.fromkeys(range(len(dialect.names))))
        self.positions = name_columns(
            dialect.names, lambda at: self.as_labels([at])[0].to_pylist(), self._location
        )
        settled: dict[str, ColumnType | None] = dict.fromkeys(self.positions)
        if self._arrow_rows is not None:
            arrow_types = self._arrow_rows.schema.types
            settled = {
                n: _TYPE_OF_ARROW_TYPE.get(arrow_types[at]) for n, at in self.positions.items()
            }
        self._texts: dict[str, list[str]] = {}  # the distinct texts of some columns
        self._load_texts([name for name, kind in settled.items() if not kind])
        self.types: dict[str, ColumnType] = {
            name: kind or infer_column_type(self._texts[name], options.na)
            for name, kind in settled.items()
        }
        self.ambiguities: dict[str, Diagnostic] = {}
        self.decimal, self.formats = self._find_formats(declared_number_format(options))

    def as_labels(self, positions: Sequence[int]) -> list[pa.Array]:
        """The columns at these positions, as label columns."""
        rows = self._arrow_rows
        if rows is not None and all(rows.column(at).type == pa.string() for at in positions):
            columns = [rows.column(at) for at in positions]
        else:
            types = dict.fromkeys(positions, LABEL_TYPE)
            rows = None if rows is None else self.block.parse_if_clean(types)
            columns = (self.block.parse_line_by_line(types) if rows is None else rows).columns
        return [normalize_labels(column, from_text_file=True) for column in columns]

    def _load_texts(self, names: list[str]) -> None:
        """Note the distinct texts of these columns, unless that is done already."""
        if names := [name for name in names if name not in self._texts]:
            columns = self.as_labels([self.positions[name] for name in names])
            for name, column in zip(names, columns, strict=True):
                self._texts[name] = column.dictionary.to_pylist()

    def _find_formats(self, declared: NumberFormat) -> tuple[str, dict[str, NumberFormat]]:
        """The file's decimal mark, and the number format of each column.

        What a column proves comes first, then what the other columns prove. An option holds for
        all files of a run, so it settles only what a file leaves open.
        """
        floats = [name for name, kind in self.types.items() if kind == "float"]
        may_use_commas = self._separator == ";" or declared.decimal == ","
        arrow_read_all_floats = not any(name in self._texts for name in floats)
        if arrow_read_all_floats and not may_use_commas:
            shared = declared if declared.decimal or not floats else NumberFormat(".")
            return ".", dict.fromkeys(self.types, shared)
        self._load_texts(floats)
        texts = {name: self._texts[name] for name in floats}
        proven = {n: NumberFormat().refined_by(texts[n][:FORMAT_EVIDENCE_TEXTS]) for n in floats}
        has_commas = any("," in text for name in floats for text in texts[name])
        if self._separator == "," and declared == NumberFormat(",") and not has_commas:
            declared = NumberFormat()  # the option is meant for another file
        shared = _shared_format(declared, list(proven.values()))
        formats = dict.fromkeys(self.types, shared)
        for name in floats:
            mark = proven[name].decimal
            if mark not in (None, shared.decimal):
                formats[name] = declared if mark == declared.decimal else proven[name]
            elif mark is None and declared.decimal and declared.decimal in "".join(texts[name]):
                formats[name] = declared
            if self._separator == ";" and formats[name].decimal is None:
                self._note_ambiguous_points(name, texts[name])
        return shared.decimal or ".", formats

    def _note_ambiguous_points(self, name: str, texts: list[str]) -> None:
        """Note a column between semicolons whose points may stand between thousands.

        There 1.234 may be a count, so it is a warning. Beside 987 it probably is one: an error.
        """
        example = next((text for text in texts if "." in text and is_ambiguous_number(text)), None)
        if example is None:
            return
        remedies = (
            remedy("If the points are decimal marks", decimal="."),
            remedy("If they stand between thousands", thousands="."),
        )
        if any(re.fullmatch(r"-?[1-9]\d\d?\d?", text) for text in texts):
            self.ambiguities[name] = DataError(
                f"'{example}' could also be {example.replace('.', '')}.",
                *remedies,
                code="ambiguous-number",
                at=replace(self._location, column=name),
            ).diagnostic
        else:
            self.ambiguities[name] = warning(
                "Every point has three digits after it, and is read as a decimal mark.",
                *remedies,
                code="decimal-mark-assumed",
                at=self._location,
            )


def _shared_format(declared: NumberFormat, proven: list[NumberFormat]) -> NumberFormat:
    """The format of a whole file, from the options and from what each of its columns proves."""
    marks = {number_format.decimal for number_format in proven} - {None}
    if declared.decimal and (not marks or declared.decimal in marks):
        return declared
    if len(marks) == 1:
        return NumberFormat(marks.pop(), any(number_format.grouped for number_format in proven))
    return NumberFormat()
