"""Columns that declare their types, from Parquet or a data frame, as labels and numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import DataError
from fcscore.io.streams import decode_leniently
from fcscore.io.tables.base import Batch, ColumnType, ReadOptions, RowLocator
from fcscore.io.tables.columns import MissingCodes, check_width, name_columns
from fcscore.io.tables.values import (
    WHITESPACE,
    declared_number_format,
    infer_column_type,
    lenient,
    normalize_labels,
    parse_numbers,
)
from fcscore.options.nesting import load_json
from fcscore.times.periods import decode_periods, is_fiscal, period_frequency

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class RowNumberLocator:
    name: str
    start: int

    def locate(self, row: int) -> str:
        return f"{self.name}, row {self.start + row + 1}"


@dataclass(frozen=True)
class ColumnSelection:
    """The columns that are wanted, each as its name and the name that it is stored under."""

    source: str
    labels: tuple[tuple[str, str], ...]
    numbers: tuple[tuple[str, str], ...]
    options: ReadOptions
    ranges: tuple[tuple[str, int, int], ...]  # name, start and step of what pandas does not store
    periods: tuple[tuple[str, str], ...]  # stored name and frequency

    @property
    def stored(self) -> list[str]:
        names = dict.fromkeys(stored for _, stored in self.labels + self.numbers)
        return [name for name in names if all(name != other for other, _, _ in self.ranges)]

    def batch(self, rows: pa.RecordBatch, start: int, origin: RowLocator | None = None) -> Batch:
        """Convert stored rows, of which the first is row `start` of the table."""
        origin = origin or RowNumberLocator(self.source, start)
        stored = dict(zip(rows.schema.names, rows.columns, strict=True))
        for name, first, step in self.ranges:
            stored[name] = pa.array(first + step * np.arange(start, start + rows.num_rows))
        warnings = []
        for key, frequency in self.periods:
            if key in stored:
                stored[key] = decode_periods(
                    _plain(stored[key]), frequency, f"{self.source}: {key}"
                )
            if key in stored and is_fiscal(frequency):
                warnings.append(
                    f"{self.source}: {key} holds fiscal periods ({frequency}), which meet other "
                    "times by their first day and not by their names. Store them as timestamps."
                )
        codes = MissingCodes(self.options.na, self.source)
        columns = [_as_label(stored[key], self.source, name) for name, key in self.labels]
        columns += [self._number(stored[key], name, origin, codes) for name, key in self.numbers]
        names = [name for name, _ in self.labels + self.numbers]
        converted = pa.RecordBatch.from_arrays(columns, names) if columns else rows.select([])
        return Batch(converted, origin, warnings + codes.warnings())

    def _number(
        self, column: pa.Array, name: str, origin: RowLocator, codes: MissingCodes
    ) -> pa.Array:
        if not is_list(column.type):
            return codes.apply(self._floats(column, name, origin.locate))
        column = _plain(column)
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)

        def place(index: int) -> str:
            return origin.locate(int(np.searchsorted(offsets, index, side="right")) - 1)

        values = codes.apply(self._floats(column.flatten(), name, place))
        absent = column.is_null() if column.null_count else None
        return pa.ListArray.from_arrays(pa.array(offsets), values, mask=absent)

    def _floats(self, column: pa.Array, name: str, place: Callable[[int], str]) -> pa.Array:
        if column.type in (pa.float32(), pa.float64()):
            return column
        column = column if is_text(column.type) else _plain(column)
        if is_text(column.type):
            texts = _as_label(column, self.source, name)
            marks = declared_number_format(self.options)
            return parse_numbers(texts, marks, self.options.na, place, name)
        if pa.types.is_duration(column.type):
            return pa.array(column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "h"))
        if pa.types.is_temporal(column.type) or pa.types.is_nested(column.type):
            raise DataError(f"{self.source}: {name} holds values of {column.type}, not numbers.")
        return column if column.type == pa.float32() else column.cast(pa.float64(), safe=False)


@dataclass(frozen=True)
class InMemoryPiece:
    """A piece that carries its rows."""

    rows: pa.RecordBatch
    start: int
    size: int
    selection: ColumnSelection

    @lenient
    def read(self) -> Iterator[Batch]:
        yield self.selection.batch(self.rows, self.start)


class TypedTable:
    """What Parquet files and data frames share. A subclass supplies the first rows."""

    typed = True

    def __init__(
        self,
        name: str,
        schema: pa.Schema,
        rows: int,
        options: ReadOptions,
        periods: Mapping[str, str] | None = None,
    ) -> None:
        """`periods` has the frequency of columns whose Arrow type does not tell it."""
        check_width(len(schema), name)
        self.name = name
        self.decimal = declared_number_format(options).decimal or "."
        self._options = options
        self._ranges = pandas_range_indexes(schema, rows)
        fields = [field for field in schema if _is_readable(field.type)]
        self._periods = {field.name: own for field in fields if (own := period_frequency(field))}
        self._periods |= periods or {}
        fields += [pa.field(name, pa.int64()) for name, _, _ in self._ranges]
        positions = name_columns(
            [field.name.strip(WHITESPACE) for field in fields],
            lambda position: self._first_values(fields[position].name),
            name,
        )
        self._fields = {name: fields[position] for name, position in positions.items()}
        self._sampled: dict[str, pa.Array] = {}
        self.types = self._find_types()

    def _head(self, stored: Sequence[str]) -> pa.RecordBatch:
        """The first rows of these columns, as they are stored."""
        raise NotImplementedError

    def _first_values(self, stored: str) -> list[object]:
        column = self._head([stored]).column(0)
        if is_list(column.type) or pa.types.is_temporal(column.type) or stored in self._periods:
            return [column.type]  # whatever its values, they are not row numbers
        return _as_label(column, self.name, stored).to_pylist()

    def _select(self, labels: Sequence[str], numbers: Sequence[str]) -> ColumnSelection:
        return ColumnSelection(
            self.name,
            tuple((name, self._fields[name].name) for name in labels),
            tuple((name, self._fields[name].name) for name in numbers),
            self._options,
            self._ranges,
            tuple(self._periods.items()),
        )

    def _sample(self, names: Sequence[str]) -> list[pa.Array]:
        if unread := [name for name in names if name not in self._sampled]:
            selection = self._select(unread, [])
            rows = selection.batch(self._head(selection.stored), 0).rows
            self._sampled.update(zip(unread, rows.columns, strict=True))
        return [self._sampled[name] for name in names]

    def sample_column(self, name: str) -> pa.Array:
        return self._sample([name])[0]

    def _read_sample(self) -> pa.Table:
        return pa.Table.from_arrays(self._sample(list(self._fields)), list(self._fields))

    sample: pa.Table = cached_property(_read_sample)

    def _find_types(self) -> dict[str, ColumnType]:
        kinds = {
            name: self.sample_column(name).type if field.name in self._periods else field.type
            for name, field in self._fields.items()
        }
        types = {name: _declared_type(kind) for name, kind in kinds.items()}
        texts = [name for name, kind in kinds.items() if is_text(_unpacked(kind))]
        for name, column in zip(texts, self._sample(texts), strict=True):
            distinct = column.unique().drop_null().dictionary_decode()
            types[name] = infer_column_type(distinct.to_pylist(), self._options.na)
        return types


def is_text(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return is_text(kind.value_type)
    return pa.types.is_fixed_size_binary(kind) or kind in (
        *(pa.string(), pa.large_string(), pa.string_view()),
        *(pa.binary(), pa.large_binary(), pa.binary_view()),
    )


def _unpacked(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_run_end_encoded(kind) else kind


def is_list(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.FixedShapeTensorType):  # of two axes, either could hold the members
        return sum(length > 1 for length in kind.shape) <= 1
    return isinstance(
        kind,
        pa.ListType
        | pa.LargeListType
        | pa.FixedSizeListType
        | pa.ListViewType
        | pa.LargeListViewType,
    )


def _is_readable(kind: pa.DataType) -> bool:
    if is_list(kind):
        return not pa.types.is_nested(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return _is_readable(kind.storage_type) and not is_list(kind.storage_type)
    return not pa.types.is_nested(_unpacked(kind))


def pandas_range_indexes(schema: pa.Schema, rows: int) -> tuple[tuple[str, int, int], ...]:
    """pandas stores an index of evenly spaced integers in the metadata alone."""
    try:
        return tuple(
            (str(index["name"]), int(index["start"]), int(index["step"]))
            for index in load_json((schema.metadata or {})[b"pandas"]).get("index_columns", [])
            if isinstance(index, dict)
            and index["name"] not in (None, *schema.names)
            and len(range(index["start"], index["stop"], index["step"])) == rows
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return ()  # not the metadata that pandas writes


def _declared_type(kind: pa.DataType) -> ColumnType:
    if is_list(kind):
        return "list"
    if pa.types.is_null(kind):
        return "empty"
    kind = _unpacked(kind)
    if is_text(kind):
        return "text"
    if kind not in (pa.float32(), pa.float64()):
        kind = _plain(pa.nulls(0, kind)).type
    tests: dict[ColumnType, bool] = {
        "integer": pa.types.is_integer(kind),
        "float": pa.types.is_floating(kind),
        "boolean": pa.types.is_boolean(kind),
        "duration": pa.types.is_duration(kind),
        "time": pa.types.is_timestamp(kind) or pa.types.is_date(kind),
    }
    return next((name for name, holds in tests.items() if holds), "text")


def _as_label(column: pa.Array, source: str, name: str) -> pa.Array:
    column = column if is_text(column.type) else _plain(column)
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    if not is_text(column.type):
        return column
    if column.type in (pa.string_view(), pa.binary_view()):
        column = column.cast(pa.string() if column.type == pa.string_view() else pa.binary())
    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    try:
        texts = _decoded(coded.dictionary)
        texts.validate(full=True)
        coded = pa.DictionaryArray.from_arrays(coded.indices.cast(pa.int32()), texts)
    except (pa.ArrowInvalid, IndexError):
        raise DataError(
            f"{source}: {name} holds bytes that are not UTF-8 text. Write the column as text."
        ) from None
    return normalize_labels(coded, from_text_file=False)


def _decoded(values: pa.Array) -> pa.Array:
    """Older writers store text as bytes. Other bytes, such as a geometry, are spelled in hex."""
    if values.type in (pa.string(), pa.large_string(), pa.string_view()):
        return values.cast(pa.string())

    def text(value: bytes | None) -> str | None:
        if value is None:
            return None
        return f"0x{value.hex()}" if _CONTROL.search(value) else decode_leniently(value)

    return pa.array(map(text, values.to_pylist()), pa.string())


def _plain(column: pa.Array) -> pa.Array:
    """The same values in one of the few types that the rest of fcscore knows."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.dictionary_decode())
    if pa.types.is_run_end_encoded(kind):
        return _plain(pc.run_end_decode(column))
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.bool8":
            return column.storage.cast(pa.bool_())
        if kind.extension_name == "arrow.uuid":
            return pa.array([item and str(item) for item in column.to_pylist()], pa.string())
        return _plain(column.storage)
    if pa.types.is_decimal(kind):
        if kind.scale == 0 and kind.precision <= 18:
            return column.cast(pa.int64())
        # Arrow's direct cast can miss the nearest double, and then 0.1 would not meet "0.1".
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    if pa.types.is_time(kind):
        return column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    return column
