"""Prophet's format."""

from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format
from fcscore.schema.intervals import IntervalColumns, find_bounds

_TIME, _POINT, _OBSERVED = "ds", "yhat", "y"
_BOUNDS = ("yhat_lower", "yhat_upper")
_TERMS = ("trend", "additive_terms", "multiplicative_terms", "cap", "floor")


class Prophet(Format):
    """The tables of `predict` and `cross_validation`. They do not give the interval's coverage."""

    name = "prophet"
    title = "Prophet"
    known_by = "ds and yhat"
    observations_hint = "Only the table of cross_validation has them, as y."
    obs_columns = (_OBSERVED, _TIME)
    is_fallback = True

    def recognises(self, columns: TableColumns) -> bool:
        has_bounds = all(name in columns for name in _BOUNDS)
        # With unique_id and no bounds, it is Nixtla's table with a model called yhat.
        return _TIME in columns and _POINT in columns and (has_bounds or "unique_id" not in columns)

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        has_bounds = all(name in columns for name in _BOUNDS)
        interval = IntervalColumns(_POINT, bounds=_BOUNDS if has_bounds else ())
        # The seasons, holidays and regressors that add up to yhat are named by the user.
        terms = set(_TERMS)
        for stem, term in find_bounds(columns).items():
            terms |= {stem, *term.bounds}
        # The table of `predict` has this column. There, terms may come without bounds.
        if "additive_terms" in columns:
            terms |= {name for name in columns if columns.types[name] == "float"}
        terms -= {*interval.columns, _OBSERVED}
        declared = {
            "valid_time": (_TIME,),
            "issue_time": tuple(columns.existing(["cutoff"])),
            "ignore": tuple(name for name in columns if name in terms),
        }
        return [ForecastDeclaration(declared, interval=interval)]


FORMAT = Prophet()
