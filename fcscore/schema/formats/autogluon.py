"""The format of AutoGluon's TimeSeriesPredictor."""

import re

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format, ObservationDeclaration

_OBSERVED = "target"
_LEVEL = re.compile(r"0[.,][0-9]+")


class AutoGluon(Format):
    """A column for the mean, and one for each quantile, which is named by its level."""

    name = "autogluon"
    title = "AutoGluon"
    known_by = "item_id, timestamp, mean and 0.1, 0.2, ..."

    def recognises(self, columns: TableColumns) -> bool:
        has_keys = all(name in columns for name in ("item_id", "timestamp", "mean"))
        return has_keys and any(map(_LEVEL.fullmatch, columns))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        # Its quantiles and its mean have documented names, so they are inferred.
        return [ForecastDeclaration({"valid_time": ("timestamp",)})]

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns
    ) -> ObservationDeclaration | None:
        known = self.recognises(forecasts) and _OBSERVED in obs and obs.is_mostly_numeric(_OBSERVED)
        return ObservationDeclaration(_OBSERVED) if known else None


FORMAT = AutoGluon()
