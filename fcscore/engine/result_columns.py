"""Keys as the columns of a result."""

import pyarrow as pa
import pyarrow.compute as pc

from fcscore.columns.keys import Key, as_text


def label_column(key: Key, text: bool = False) -> pa.Array:
    """Each row's label. Text becomes numbers only if they are written back the same: 01 is text."""
    key = key.compact()
    return (as_text(key.labels) if text else _natural(key.labels)).take(key.codes)


def _natural(labels: pa.Array) -> pa.Array:
    if not pa.types.is_string(labels.type) or labels.null_count == len(labels):
        return labels
    for pattern, kind in (
        (r"^-?[0-9]{1,15}$", pa.int64()),
        (r"^-?[0-9]{1,15}(\.[0-9]+)?$", pa.float64()),
    ):
        if pc.all(pc.match_substring_regex(labels, pattern)).as_py():
            numbers = labels.cast(kind)
            return numbers if numbers.cast(pa.string()).equals(labels) else labels
    return labels
