"""The format of R's package forecast."""

import re
from dataclasses import replace

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.intervals import IntervalColumns, find_bounds

# data.frame() and read.csv() turn the space into a dot, and other tools into an underscore.
_POINT = re.compile(r"point[ ._]forecast")


class RForecast(Format):
    """A forecast as a data frame, with its intervals in columns and its times as row names."""

    name = "r-forecast"
    title = "R's forecast"
    known_by = "Point Forecast, with any Lo 80, Hi 80, ..."
    is_fallback = True

    def recognises(self, columns: TableColumns) -> bool:
        return any(map(_POINT.fullmatch, columns))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        point = next(filter(_POINT.fullmatch, columns))
        # Lo 80 and Hi 80 have no prefix, so their stem is "".
        bounds = find_bounds(columns).get("", IntervalColumns())
        return [ForecastDeclaration(interval=replace(bounds, point=point))]


FORMAT = RForecast()
