"""Ensembles: a column for each member, one column of lists, or a row for each member."""

import numpy as np

from fcscore.cases.layouts.base import ForecastPart, all_missing, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.columns.keys import composite_key
from fcscore.diagnostics import DataError, remedy
from fcscore.schema.layout import Layout
from fcscore.scores.forecasts import Ensemble


def wide_ensemble(layout: Layout, rows: Rows) -> list[ForecastPart]:
    """Ensembles from a column for each member, or from one column of lists."""
    members = stack_columns(rows, layout.values)
    weights = stack_columns(rows, layout.weights, np.float64) if layout.weights else None
    if weights is not None and weights.shape != members.shape:
        raise DataError(
            "here or in a later row, the lists of members and of weights differ in length.",
            remedy("Give one weight for each member"),
            code="invalid-forecast",
            at=rows.locate(0),
        )
    return [ForecastPart(Ensemble(members, weights), all_missing(members))]


def long_ensemble(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    """Ensembles from a row for each member, which one column or several (chain, draw) name."""
    label = composite_key([rows.keys[name] for name in (*layout.outer_labels, str(layout.label))])
    pivot = Pivot(grouping, label)
    members = pivot.to_wide(rows.numbers[layout.values[0]])
    weights = None
    if layout.weights:
        weights = pivot.to_wide(rows.numbers[layout.weights[0]].astype(np.float64))
    forecast = Ensemble(members, weights)
    return [ForecastPart(forecast, all_missing(members), member_set_hashes=pivot.label_set_hashes)]
