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
    row_labels = len(cells) == len(cells[-1]) > 1 and not _is_number(cells[0][0])
    header = row_labels or len(cells) == len(cells[-1]) + 1
    d = len(cells) - header
    for (number, _), row in list(zip(lines, cells, strict=True))[header:]:
        if len(row) != d + row_labels or not all(map(_is_number, row[row_labels:])):
            problem = f"each row of the square matrix must hold {d} numbers."
            raise DataError(problem, code="malformed-table", at=Location(path, line=number))
    numbers = [row[row_labels:] for row in cells[header:]]
    matrix = np.array([[float(cell.replace(",", ".")) for cell in row] for row in numbers])
    if not header:
        return matrix
    across = cells[0][-d:]
    down = [row[0] for row in cells[1:]] if row_labels else across
    if len(set(across)) < d or set(across) != set(down):
        problem = f"the rows and the columns must have the same {d} labels, each once."
        raise DataError(problem, code="malformed-table", at=path)
    return matrix[np.ix_(_order(down), _order(across))]


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?", cell) is not None


def _order(labels: list[str]) -> Array:
    """The order that sorts these labels as times, numbers or text, whichever they are."""
    texts = pa.array(labels)
    time_format = infer_time_format(texts)
    if time_format:
        return np.argsort(time_format.parse(texts))
    return np.argsort(KeyReader(duration_hours=1.0).read(texts).sorted().codes)
