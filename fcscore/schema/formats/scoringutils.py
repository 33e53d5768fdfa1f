"""The format of R's package scoringutils."""

from fcscore.columns.names import MODEL
from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.infer import names
from fcscore.schema.intervals import find_intervals

_PAIRS = (("observed", "predicted"), ("true_value", "prediction"))  # since version 2, and before
# The columns that say which quantile, sample or category a row of a long table holds.
_ROW_LABELS = ("quantile_level", "sample_id", "predicted_label", "quantile", "sample")
_SCALE = "scale"  # of transform_forecasts, whose values must not be averaged together
_NAME_TESTS = (
    names.is_time, names.counts_time, names.is_lead, names.is_place, names.is_issue_hour,
    names.is_valid_hour,
)  # fmt: skip


class Scoringutils(Format):
    """`observed` beside `predicted`, and a label column that tells the kind of forecast.

    Its columns have documented names, so most roles are inferred.
    """

    name = title = "scoringutils"
    known_by = "observed and predicted"

    def recognises(self, columns: TableColumns) -> bool:
        # This format reads no bounds such as lower_80, so a table with some is left to inference.
        return self.can_read(columns) and not find_intervals(list(columns))

    def can_read(self, columns: TableColumns) -> bool:
        return _value_columns(columns) is not None

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        """Declare the keys that inference would not know by name, or else a binary probability."""
        observed, predicted = _value_columns(columns) or _PAIRS[0]
        if labels := columns.existing(_ROW_LABELS):
            rest = [name for name in columns if name not in (observed, predicted)]
            return [ForecastDeclaration({"id": _id_columns(columns, rest, labels)})]
        # As in scoringutils, observed labels with no column of categories mean a binary forecast.
        is_factor = columns.types[observed] == "boolean" or not columns.is_mostly_numeric(observed)
        layout_columns = [*names.MEMBERS, *names.CATEGORIES, *names.PROBABILITIES]
        is_binary = is_factor and not columns.existing(layout_columns)
        return [ForecastDeclaration({"prob_col": (predicted,)} if is_binary else {})]


def _value_columns(columns: TableColumns) -> tuple[str, str] | None:
    """The names of the observed and the predicted column, if the table has both."""
    return next((pair for pair in _PAIRS if len(columns.existing(pair)) == 2), None)


def _id_columns(columns: TableColumns, candidates: list[str], labels: list[str]) -> tuple[str, ...]:
    """The `candidates` that have no known meaning, but are needed to tell the rows apart."""
    # Without a model column, an unknown one may name the models. Lists cannot be keys.
    if MODEL not in columns or any(columns.types[name] == "list" for name in candidates):
        return ()
    known = (MODEL, _SCALE, *labels, *names.MEMBERS, *names.VARIABLES, *names.DATE_PARTS)
    distinct_rows = columns.count_distinct(candidates)
    return tuple(
        name
        for name in candidates
        if name not in known and columns.types[name] != "time"
        if not any(test(name) for test in _NAME_TESTS)
        if columns.count_distinct(other for other in candidates if other != name) < distinct_rows
    )


FORMAT = Scoringutils()
