"""R's scoringutils: `observed` beside `predicted`, and a label column that tells the type."""

from fcscore.columns.names import MODEL
from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.infer import names
from fcscore.schema.intervals import find_intervals

_PAIRS = (("observed", "predicted"), ("true_value", "prediction"))  # since version 2, and before
_LABELS = ("quantile_level", "sample_id", "predicted_label", "quantile", "sample")
_SCALE = "scale"  # of transform_forecasts, whose values must not be averaged together
_MEANINGS = (
    names.is_time, names.counts_time, names.is_lead, names.is_place, names.is_issue_hour,
    names.is_valid_hour,
)  # fmt: skip


class Scoringutils(Format):
    """Its columns have documented names, so little is left to say."""

    name = title = "scoringutils"
    known_by = "observed and predicted"

    def recognises(self, columns: TableColumns) -> bool:
        return self.can_read(columns) and not find_intervals(list(columns))

    def can_read(self, columns: TableColumns) -> bool:
        return _pair(columns) is not None

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        observed, predicted = _pair(columns) or _PAIRS[0]
        if labels := columns.existing(_LABELS):
            rest = [name for name in columns if name not in (observed, predicted)]
            return [ForecastDeclaration({"id": _forecast_unit(columns, rest, labels)})]
        factor = columns.types[observed] == "boolean" or not columns.is_mostly_numeric(observed)
        plain = not columns.existing([*names.MEMBERS, *names.CATEGORIES, *names.PROBABILITIES])
        return [ForecastDeclaration({"prob_col": (predicted,)} if factor and plain else {})]


def _pair(columns: TableColumns) -> tuple[str, str] | None:
    return next((pair for pair in _PAIRS if len(columns.existing(pair)) == 2), None)


def _forecast_unit(columns: TableColumns, rest: list[str], labels: list[str]) -> tuple[str, ...]:
    """The columns of no known meaning that it takes to tell one model's forecasts apart."""
    if MODEL not in columns or any(columns.types[name] == "list" for name in rest):
        return ()
    known = (MODEL, _SCALE, *labels, *names.MEMBERS, *names.VARIABLES, *names.DATE_PARTS)
    whole = columns.count_distinct(rest)
    return tuple(
        name
        for name in rest
        if name not in known and columns.types[name] != "time"
        if not any(means(name) for means in _MEANINGS)
        if columns.count_distinct(other for other in rest if other != name) < whole
    )


FORMAT = Scoringutils()
