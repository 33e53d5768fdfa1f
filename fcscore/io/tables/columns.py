"""What all readers do with columns: choose their names, and find codes for missing numbers."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa

from fcscore.diagnostics import Diagnostic, Location, quoted, remedy, warning
from fcscore.io.errors import limit_error, malformed_error
from fcscore.io.limits import MAX_COLUMNS
from fcscore.io.tables.values import parse_lone_number
from fcscore.times.dates import is_time

SAMPLE_ROWS = 1_000

_R_FORECAST_NAMES = {"point forecast", "point.forecast"}
# No name, or one that pandas, Dask or R gives to a column without one.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|__null_dask_index__|\.\.\.\d+")
_USUAL_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)  # which no variable comes near
# Other codes, which count only far from all other values: runs of one digit, and the ends of types.
_POSSIBLE_CODE = re.compile(
    r"(99+|777+|888+)(\.[7-9]+)?|999+0+|3276[678]|6553[45]|214748364[678]|429496729[45]"
)
_HUGE = 1e15  # as NetCDF's 9.97e36 and CMIP's 1e20 are
_TOO_WIDE_ADVICE = "Write members as rows, or as one list column of a Parquet file"


def check_width(count: int, location: Location, advice: str = _TOO_WIDE_ADVICE) -> None:
    """Refuse a table that has more columns than the limit."""
    if count > MAX_COLUMNS:
        problem = f"The table has {count:,} columns or more, and the limit is {MAX_COLUMNS:,}."
        raise limit_error(location, problem, advice)


def name_columns(
    names: Sequence[str], first_values: Callable[[int], list[object]], location: Location
) -> dict[str, int]:
    """The position of each column that is kept, under its name.

    A column with no name is dropped if it is empty or holds row numbers, and is otherwise given a
    name. `first_values` gives the first values of the column at a position.
    """
    taken = {name.casefold() for name in names}
    is_r_forecast = not _R_FORECAST_NAMES.isdisjoint(taken)
    positions: dict[str, int] = {}
    first_position: dict[str, int] = {}
    for position, name in enumerate(names):
        if _UNNAMED.fullmatch(name):
            values = [value for value in first_values(position) if value is not None]
            if not values:
                continue
            # pandas and Dask name an index so. Other writers put it first.
            is_index = name.startswith("__") or not positions
            # The row names of a forecast in R are its times, which may be whole years.
            holds_times = position == 0 and is_r_forecast and str(values[0]) not in ("0", "1")
            if (is_index or name) and _are_row_numbers(values) and not holds_times:
                continue
            name = "index" if is_index and "index" not in taken else f"column_{position + 1}"
            taken.add(name)
        if (first := first_position.setdefault(name.casefold(), position)) != position:
            problem = f"Columns {first + 1} and {position + 1} are both named {quoted(name)}"
            raise malformed_error(
                location, f"{problem} (case does not count).", "Rename or remove one"
            )
        positions[name] = position
    return positions


def _are_row_numbers(values: list[object]) -> bool:
    """Whether the values are whole numbers, and no dates such as 20240131.

    They need not count up: filtering, sorting and joining frames leave them in any order.
    """
    texts = [str(value) for value in values]
    if not all(re.fullmatch(r"0|[1-9]\d*", text) for text in texts):
        return False
    return not all(len(text) >= 8 and is_time(text) for text in texts[:20])


def batch_rows(columns: int) -> int:
    """The rows of a batch: enough to hide the work per batch, and about two million values."""
    return max(64, min(262_144, 2**21 // max(1, columns)))


class MissingCodes:
    """Handles numbers that stand for a missing value, such as -999, in the columns of one batch.

    Those that `--na` declares become NaN. Others that look like such codes give a warning.
    """

    def __init__(self, na: Sequence[str], location: Location) -> None:
        numbers = map(parse_lone_number, na)
        self._declared = [n for n in numbers if n is not None and not math.isnan(n)]
        self._location = location
        self._suspected: set[str] = set()

    def apply(self, column: pa.Array) -> pa.Array:
        """The float column with NaN in place of the declared codes. It notes any other codes."""
        values = column.to_numpy(zero_copy_only=False)
        if self._declared:
            with np.errstate(over="ignore"):
                is_declared = np.isin(values, np.array(self._declared, values.dtype))
            if is_declared.any():
                values = np.where(is_declared, np.nan, values)
                column = pa.array(values)
        if len(values):
            self._suspected.update(_suspected_codes(values))
        return column

    def warnings(self) -> list[Diagnostic]:
        """A warning for each undeclared code that the columns held."""
        return [
            warning(
                f"The file holds the value {code}, which is read as a number.",
                remedy("If it means a missing value", na=code),
                code="missing-value-code",
                at=self._location,
            )
            for code in sorted(self._suspected, key=float, reverse=True)
        ]


def _suspected_codes(values: np.ndarray) -> list[str]:
    """The values that look like codes for a missing number, as `--na` would name them."""
    least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
    codes = []
    if least <= max(_USUAL_CODES):
        codes = [f"{code:g}" for code in _USUAL_CODES if (values == code).any()]
    for extreme in (least, greatest):
        magnitude = abs(extreme)
        if magnitude < 1e7 and not _POSSIBLE_CODE.fullmatch(str(int(magnitude))):
            continue  # the whole part of a code is a code, and is quicker to write out
        text = np.format_float_positional(extreme, trim="-") if magnitude < _HUGE else str(extreme)
        looks_like_code = _HUGE <= magnitude < np.inf or _POSSIBLE_CODE.fullmatch(
            text.removeprefix("-")
        )
        if looks_like_code and _is_outlier(extreme, values):
            codes.append(text)
    return codes


def _is_outlier(extreme: float, values: np.ndarray) -> bool:
    """Whether the least or the greatest value is over twice as far from 0 as any on its side.

    One below 999 may well be real. It needs ten other values to compare with and, if it occurs
    only once, must be ten times as far.
    """
    magnitude = abs(extreme)
    is_extreme = np.abs(values - extreme) <= 2e-4 * magnitude  # 9998 may stand beside 9999
    others = values[~is_extreme & np.isfinite(values)] * np.sign(extreme)
    if magnitude < 999 and len(others) < 10:
        return False
    factor = (
        10 if magnitude < 999 and np.count_nonzero(is_extreme) < 2 else 2
    )  # a storm may bring 99 mm
    return bool(len(others) or magnitude >= _HUGE) and not (others > magnitude / factor).any()
