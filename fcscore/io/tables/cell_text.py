"""Columns of results as the text of their cells in CSV, JSON and Markdown."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.diagnostics import printable
from fcscore.io.tables.escaping import escape_formulas, json_text, markdown_text


def is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def csv_cells(column: pa.Array, separator: str, terminal: bool) -> pa.Array:
    """Cells that are quoted where they must be, and that no spreadsheet runs."""

    def escape(texts: pa.Array) -> pa.Array:
        texts = escape_formulas(_each(printable, texts) if terminal else texts)
        # Also the other separators: a spreadsheet in another locale would start a cell there.
        special = pc.match_substring_regex(texts, rf'[{separator};\t"\r\n]|^\s*#')
        if not special.true_count:
            return texts
        doubled = pc.replace_substring(texts, '"', '""')
        return pc.if_else(special, pc.binary_join_element_wise('"', doubled, '"', ""), texts)

    return _cells(column, escape).fill_null("")


def json_cells(column: pa.Array) -> pa.Array:
    """JSON values: null for NaN, and the strings "Infinity" and "-Infinity"."""
    if pa.types.is_dictionary(column.type):
        return json_cells(column.dictionary).take(column.indices).fill_null("null")
    cells = _cells(column, lambda texts: _each(json_text, texts))
    if pa.types.is_floating(column.type) and pc.is_inf(column).true_count:
        cells = pc.replace_substring_regex(cells, "^(-?)inf$", r'"\1Infinity"')
    return cells.fill_null("null")


def markdown_cells(column: pa.Array) -> pa.Array:
    return _cells(column, lambda texts: _each(markdown_text, texts)).fill_null("")


def _cells(column: pa.Array, escape: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Numbers and booleans as they are; anything else as text, escaped once for each value."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        if len(column.dictionary) > len(column):
            return _cells(column.dictionary_decode(), escape)
        return _cells(column.dictionary, escape).take(column.indices)
    if pa.types.is_floating(kind):
        return _floats(column)
    if is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.string())
    if pa.types.is_nested(kind):
        return escape(_each(str, column))
    coded = column.dictionary_encode()
    return escape(_texts(coded.dictionary)).take(coded.indices)


def _floats(column: pa.Array) -> pa.Array:
    """The shortest digits that read back as the same number; 2.0 keeps its point."""
    values = column.to_numpy(zero_copy_only=False)
    texts = column.cast(pa.string())
    if (missing := np.isnan(values)).any():
        texts = pc.if_else(pa.array(missing), None, texts)
    if (values == np.trunc(values)).any():
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        texts = pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")
    return texts


def _texts(values: pa.Array) -> pa.Array:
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
    size, unit = next(
        ((size, unit) for size, unit in ((3600, "H"), (60, "M")) if seconds % size == 0), (1, "S")
    )
    amount = np.format_float_positional(abs(seconds) / size, trim="-")
    return f"PT{'-' if seconds < 0 else ''}{amount}{unit}"


def _each(function: Callable[[str], str], column: pa.Array) -> pa.Array:
    values = column.to_pylist()
    return pa.array([None if value is None else function(value) for value in values], pa.string())
