"""The file of weights for the variogram score: a square matrix, with or without labels."""

import re

import numpy as np
import pyarrow as pa

from fcscore.arrays import Array
from fcscore.columns.tokens import KeyReader
from fcscore.diagnostics import DataError, Location
from fcscore.io.resource import resource_at
from fcscore.times.dates import infer_time_format


def read_pair_weights(path: str) -> Array:
    """The matrix in a text file. With labels, it is sorted on them, as the components are."""
    try:
        text = resource_at(path).read_text()
    except (OSError, UnicodeError) as error:
        problem = f"it cannot be read as UTF-8 text ({error})."
        raise DataError(problem, code="unreadable-file", at=path) from None
    numbered = enumerate(text.splitlines(), 1)
    lines = [(n, line) for n, line in numbered if line.strip() and not line.startswith("#")]
    separator = next((mark for mark in ";\t," if mark in text), None)
    cells = [[cell.strip().strip('"') for cell in line.split(separator)] for _, line in lines]
    if not cells:
        raise DataError("it is empty, but must hold a square matrix.", code="empty-file", at=path)
    # With labels on both sides the cells form a square, whose corner is not a number.
    has_row_labels = len(cells) == len(cells[-1]) > 1 and not _is_number(cells[0][0])
    has_header = has_row_labels or len(cells) == len(cells[-1]) + 1
    size = len(cells) - has_header
    for (number, _), row in list(zip(lines, cells, strict=True))[has_header:]:
        if len(row) != size + has_row_labels or not all(map(_is_number, row[has_row_labels:])):
            problem = f"each row of the square matrix must hold {size} numbers."
            raise DataError(problem, code="malformed-table", at=Location(path, line=number))
    numbers = [row[has_row_labels:] for row in cells[has_header:]]
    matrix = np.array([[float(cell.replace(",", ".")) for cell in row] for row in numbers])
    if not has_header:
        return matrix
    column_labels = cells[0][-size:]
    row_labels = [row[0] for row in cells[1:]] if has_row_labels else column_labels
    if len(set(column_labels)) < size or set(column_labels) != set(row_labels):
        problem = f"the rows and the columns must have the same {size} labels, each once."
        raise DataError(problem, code="malformed-table", at=path)
    return matrix[np.ix_(_order(row_labels), _order(column_labels))]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?", cell) is not None


def _order(labels: list[str]) -> Array:
    """The order that sorts these labels as times, numbers or text, whichever they are."""
    texts = pa.array(labels)
    time_format = infer_time_format(texts)
    if time_format:
        return np.argsort(time_format.parse(texts))
    return np.argsort(KeyReader(duration_hours=1.0).read(texts).sorted().codes)
