"""Formatting columns of results as the text of their cells in CSV, JSON and Markdown."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import printable
from fcscore.io.tables.escaping import escape_formulas, json_text, markdown_text


def is_number(kind: pa.DataType) -> bool:
    """Whether an Arrow type holds integers, floats or decimals."""
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def csv_cells(column: pa.Array, separator: str, terminal: bool) -> pa.Array:
    """The CSV cells of a column: quoted where they must be, and never run by a spreadsheet.

    For a `terminal`, control characters are spelled out.
    """

    def escape(texts: pa.Array) -> pa.Array:
        texts = escape_formulas(_map_to_strings(printable, texts) if terminal else texts)
        # Also the other separators: a spreadsheet in another locale would start a cell there.
        needs_quotes = pc.match_substring_regex(texts, rf'[{separator};\t"\r\n]|^\s*#')
        if not needs_quotes.true_count:
            return texts
        doubled = pc.replace_substring(texts, '"', '""')
        return pc.if_else(needs_quotes, pc.binary_join_element_wise('"', doubled, '"', ""), texts)

    return _format_cells(column, escape).fill_null("")


def json_cells(column: pa.Array) -> pa.Array:
    """The JSON values of a column, with null for NaN and the strings "Infinity" and "-Infinity"."""
    if pa.types.is_dictionary(column.type):
        return json_cells(column.dictionary).take(column.indices).fill_null("null")
    cells = _format_cells(column, lambda texts: _map_to_strings(json_text, texts))
    if pa.types.is_floating(column.type) and pc.is_inf(column).true_count:
        cells = pc.replace_substring_regex(cells, "^(-?)inf$", r'"\1Infinity"')
    return cells.fill_null("null")


def markdown_cells(column: pa.Array) -> pa.Array:
    """The cells of a column in a Markdown table."""
    return _format_cells(column, lambda texts: _map_to_strings(markdown_text, texts)).fill_null("")


def _format_cells(column: pa.Array, escape: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """A column as text. All but numbers and booleans go through `escape`, once for each value."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        if len(column.dictionary) > len(column):
            return _format_cells(column.dictionary_decode(), escape)
        return _format_cells(column.dictionary, escape).take(column.indices)
    if pa.types.is_floating(kind):
        return _format_floats(column)
    if is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_nested(kind):
        return escape(_map_to_strings(str, column))
    coded = column.dictionary_encode()
    return escape(_format_values(coded.dictionary)).take(coded.indices)


def _format_floats(column: pa.Array) -> pa.Array:
    """Floats in the shortest digits that read back as the same number. 2.0 keeps its point."""
    values = column.to_numpy(zero_copy_only=False)
    texts = column.cast(pa.string())
    if (missing := np.isnan(values)).any():
        texts = pc.if_else(pa.array(missing), None, texts)
    if (values == np.trunc(values)).any():
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        texts = pc.binary_join_element_wise(texts, pc.if_else(is_whole, ".0", ""), "")
    return texts


def _format_values(values: pa.Array) -> pa.Array:
    """Values that are not numbers as text, with times and durations in ISO 8601."""
    kind = values.type
    if pa.types.is_timestamp(kind):
        texts = values.cast(pa.timestamp(kind.unit)).cast(pa.string())
        texts = pc.replace_substring_regex(pc.replace_substring(texts, " ", "T"), r"\.0+$", "")
        return pc.binary_join_element_wise(texts, "Z", "") if kind.tz else texts
    if pa.types.is_duration(kind):
        seconds = values.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return pa.array([_iso_duration(value) for value in seconds], pa.string())
    return values.cast(pa.string())


def _iso_duration(seconds: float) -> str:
    """A duration in ISO 8601, in the largest of hours, minutes and seconds that divides it."""
    larger_units = ((3600, "H"), (60, "M"))
    size, unit = next(((n, unit) for n, unit in larger_units if seconds % n == 0), (1, "S"))
    amount = np.format_float_positional(abs(seconds) / size, trim="-")
    return f"PT{'-' if seconds < 0 else ''}{amount}{unit}"


def _map_to_strings(function: Callable[[str], str], column: pa.Array) -> pa.Array:
    values = column.to_pylist()
    return pa.array([None if value is None else function(value) for value in values], pa.string())
