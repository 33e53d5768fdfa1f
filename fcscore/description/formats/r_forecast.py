"""R's package forecast: a forecast as a data frame, whose row names are the times."""

import re
from dataclasses import replace

from fcscore.description.formats.base import Format, Share
from fcscore.description.intervals import Band, bounds_among
from fcscore.rows.columns import Columns

# data.frame() and read.csv() turn the space into a dot, and other tools into an underscore.
_POINT = re.compile(r"point[ ._]forecast")


class RForecast(Format):
    name = "r-forecast"
    title = "R's forecast"
    known_by = "Point Forecast, with any Lo 80, Hi 80, ..."
    gives_way = True

    def recognises(self, columns: Columns) -> bool:
        return any(map(_POINT.fullmatch, columns))

    def shares(self, columns: Columns) -> list[Share]:
        point = next(filter(_POINT.fullmatch, columns))
        return [Share(band=replace(bounds_among(columns).get("", Band()), point=point))]


FORMAT = RForecast()
