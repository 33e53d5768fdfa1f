"""Ensembles: a column for each member, one column of lists, or a row for each member."""

import numpy as np

from fcscore.cases.layouts.base import ForecastPart, all_missing, stack_columns
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import Pivot, RowGrouping
from fcscore.columns.keys import composite_key
from fcscore.diagnostics import DataError
from fcscore.schema.layout import Layout
from fcscore.scores.forecasts import Ensemble


def wide_ensemble(layout: Layout, rows: Rows) -> list[ForecastPart]:
    members = stack_columns(rows, layout.values)
    weights = stack_columns(rows, layout.weights, np.float64) if layout.weights else None
    if weights is not None and weights.shape != members.shape:
        raise DataError(
            f"{rows.place(0)} or after: the lists of members and of weights differ in length. "
            "Give one weight for each member."
        )
    return [ForecastPart(Ensemble(members, weights), all_missing(members))]


def long_ensemble(layout: Layout, rows: Rows, grouping: RowGrouping) -> list[ForecastPart]:
    pivot = Pivot(
        grouping, composite_key([rows.keys[n] for n in (*layout.outer_labels, str(layout.label))])
    )
    members = pivot.to_wide(rows.numbers[layout.values[0]])
    weights = [pivot.to_wide(rows.numbers[name].astype(np.float64)) for name in layout.weights]
    return [
        ForecastPart(Ensemble(members, *weights), all_missing(members), members=pivot.signatures)
    ]
