"""What all readers do to columns: settle their names, and deal with codes for missing numbers."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import DataError, quoted
from fcscore.io.limits import MAX_COLUMNS
from fcscore.io.tables.values import NumberFormat
from fcscore.times.dates import is_time

SAMPLE_ROWS = 1_000

_R_FORECAST = {"point forecast", "point.forecast"}
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|__null_dask_index__|\.\.\.\d+")
_USUAL_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)  # which no variable comes near
# Other codes, which count only far from all other values: runs of one digit, and the ends of types.
_CODE = re.compile(
    r"(99+|777+|888+)(\.[7-9]+)?|999+0+|3276[678]|6553[45]|214748364[678]|429496729[45]"
)
_HUGE = 1e15  # as NetCDF's 9.97e36 and CMIP's 1e20 are


def check_width(count: int, source: str) -> None:
    if count > MAX_COLUMNS:
        raise DataError(
            f"{source} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Write members as rows, or as one list column of a Parquet file."
        )


def name_columns(
    names: Sequence[str], sample: Callable[[int], list[object]], source: str
) -> dict[str, int]:
    """The position of each column that is kept, under its name.

    A column with no name is dropped if it is empty or holds row numbers. `sample` gives the first
    values at a position.
    """
    taken = {name.casefold() for name in names}
    positions: dict[str, int] = {}
    seen: dict[str, int] = {}
    for position, name in enumerate(names):
        if _UNNAMED.fullmatch(name):
            values = [value for value in sample(position) if value is not None]
            is_index = name.startswith("__") or not positions
            # The row names of a forecast in R are its times, which may be whole years.
            timed = (
                position == 0
                and _R_FORECAST & taken
                and values
                and str(values[0]) not in ("0", "1")
            )
            if not values or ((is_index or name) and _are_row_numbers(values) and not timed):
                continue
            name = "index" if is_index and "index" not in taken else f"column_{position + 1}"
            taken.add(name)
        if (first := seen.setdefault(name.casefold(), position)) != position:
            raise DataError(
                f"{source}: columns {first + 1} and {position + 1} are both named {quoted(name)} "
                "(case does not count). Rename or remove one."
            )
        positions[name] = position
    return positions


def _are_row_numbers(values: list[object]) -> bool:
    """Filtering, sorting and joining frames leave row numbers with gaps, unordered and repeated."""
    texts = [str(value) for value in values]
    if not all(re.fullmatch(r"0|[1-9]\d*", text) for text in texts):
        return False
    return not all(len(text) >= 8 and is_time(text) for text in texts[:20])


def batch_rows(columns: int) -> int:
    """Rows to a batch: enough to hide the work per batch, and about two million values."""
    return max(64, min(262_144, 2**21 // max(1, columns)))


class MissingCodes:
    """Blank the numbers that `--na` declares, and notice the usual codes that it does not."""

    def __init__(self, na: Sequence[str], source: str) -> None:
        numbers = (NumberFormat().refined_by([text]).parse(text) for text in na)
        self._declared = [n for n in numbers if n is not None and not math.isnan(n)]
        self._source = source
        self._found: set[str] = set()

    def apply(self, column: pa.Array) -> pa.Array:
        """The float column, with NaN in place of the declared numbers."""
        values = column.to_numpy(zero_copy_only=False)
        if self._declared:
            with np.errstate(over="ignore"):
                declared = np.isin(values, np.array(self._declared, values.dtype))
            if declared.any():
                values = np.where(declared, np.nan, values)
                column = pa.array(values)
        ends = (np.fmin.reduce(values), np.fmax.reduce(values)) if len(values) else (0, 0)
        if ends[0] <= max(_USUAL_CODES):
            self._found.update(f"{code:g}" for code in _USUAL_CODES if (values == code).any())
        for end in ends:
            if abs(end) < 1e7 and not _CODE.fullmatch(str(int(abs(end)))):
                continue  # the whole part of a code is a code, and is quicker to write out
            text = np.format_float_positional(end, trim="-") if abs(end) < _HUGE else str(end)
            coded = _HUGE <= abs(end) < np.inf or _CODE.fullmatch(text.removeprefix("-"))
            if coded and _stands_apart(end, values):
                self._found.add(text)
        return column

    def warnings(self) -> list[str]:
        return [
            f"{self._source} holds the value {code}, which is read as a number. "
            f"If it means missing, pass --na={code}."
            for code in sorted(self._found, key=float, reverse=True)
        ]


def _stands_apart(end: float, values: np.ndarray) -> bool:
    """Whether the least or the greatest value is over twice as far from 0 as any on its side."""
    at_end = np.abs(values - end) <= 2e-4 * abs(end)  # 9998 may stand beside 9999
    others = values[~at_end & np.isfinite(values)] * np.sign(end)
    if abs(end) < 999 and len(others) < 10:
        return False
    factor = 10 if abs(end) < 999 and np.count_nonzero(at_end) < 2 else 2  # a storm may bring 99 mm
    return bool(len(others) or abs(end) >= _HUGE) and not (others > abs(end) / factor).any()
