"""AutoGluon's TimeSeriesPredictor: the mean, and a column for each quantile, named by its level."""

import re

from fcscore.description.formats.base import Format, Share, Truth
from fcscore.rows.columns import Columns

_OBSERVED = "target"
_LEVEL = re.compile(r"0[.,][0-9]+")


class AutoGluon(Format):
    name = "autogluon"
    title = "AutoGluon"
    known_by = "item_id, timestamp, mean and 0.1, 0.2, ..."

    def recognises(self, columns: Columns) -> bool:
        keyed = all(name in columns for name in ("item_id", "timestamp", "mean"))
        return keyed and any(map(_LEVEL.fullmatch, columns))

    def shares(self, columns: Columns) -> list[Share]:
        """Its quantiles and its mean have the documented names."""
        return [Share({"valid_time": ("timestamp",)})]

    def truth(self, forecasts: Columns, obs: Columns, by_name: bool) -> Truth | None:
        known = self.recognises(forecasts) and _OBSERVED in obs and obs.mostly_numbers(_OBSERVED)
        return Truth(_OBSERVED) if known else None


FORMAT = AutoGluon()
