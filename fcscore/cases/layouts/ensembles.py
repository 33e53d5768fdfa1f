"""Ensembles: a column for each member, one column of lists, or a row for each member."""

import numpy as np

from fcscore.cases.layouts.base import Part, all_missing, side_by_side
from fcscore.description.layout import Layout
from fcscore.errors import DataError
from fcscore.rows.decoder import Rows
from fcscore.rows.grouping import Grouping, Pivot
from fcscore.rows.keys import together
from fcscore.scores.forecasts import Ensemble


def wide_ensemble(layout: Layout, rows: Rows) -> list[Part]:
    members = side_by_side(rows, layout.values)
    weights = side_by_side(rows, layout.weights, np.float64) if layout.weights else None
    if weights is not None and weights.shape != members.shape:
        raise DataError(
            f"{rows.place(0)} or after: the lists of members and of weights differ in length. "
            "Give one weight for each member."
        )
    return [Part(Ensemble(members, weights), all_missing(members))]


def long_ensemble(layout: Layout, rows: Rows, grouping: Grouping) -> list[Part]:
    pivot = Pivot(
        grouping, together([rows.keys[n] for n in (*layout.outer_labels, str(layout.label))])
    )
    members = pivot.spread(rows.numbers[layout.values[0]])
    weights = [pivot.spread(rows.numbers[name].astype(np.float64)) for name in layout.weights]
    return [Part(Ensemble(members, *weights), all_missing(members), members=pivot.signatures)]
