"""Keys and numbers as the Arrow columns of a result."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcscore.arrays import Array
from fcscore.columns.keys import Key, as_text

_NUMBER_TYPES = {r"^-?[0-9]{1,15}$": pa.int64(), r"^-?[0-9]{1,15}(\.[0-9]+)?$": pa.float64()}


def number_column(values: Array) -> pa.Array:
    """A column of numbers, in which NaN is an empty cell."""
    blank = np.isnan(values)
    return pa.array(values, mask=blank if blank.any() else None)


def label_column(key: Key, text: bool = False) -> pa.Array:
    """A column with each row's label. Unless `text` is set, labels such as "1" become numbers."""
    key = key.compact()
    return (as_text(key.labels) if text else _numbers_if_lossless(key.labels)).take(key.codes)


def _numbers_if_lossless(labels: pa.Array) -> pa.Array:
    """Text labels as numbers, if those are written back the same. So 01 stays text."""
    if not pa.types.is_string(labels.type) or labels.null_count == len(labels):
        return labels
    for pattern, number_type in _NUMBER_TYPES.items():
        if pc.all(pc.match_substring_regex(labels, pattern)).as_py():
            numbers = labels.cast(number_type)
            return numbers if numbers.cast(pa.string()).equals(labels) else labels
    return labels
