"""Prophet: the tables of `predict` and `cross_validation`, which do not give the interval_width."""

from fcscore.description.formats.base import Format, Share, Truth
from fcscore.description.intervals import Band, bounds_among
from fcscore.rows.columns import Columns

_TIME, _POINT, _OBSERVED = "ds", "yhat", "y"
_BOUNDS = ("yhat_lower", "yhat_upper")
_TERMS = ("trend", "additive_terms", "multiplicative_terms", "cap", "floor")


class Prophet(Format):
    name = "prophet"
    title = "Prophet"
    known_by = "ds and yhat"
    lacking_observations = "Only the table of cross_validation has them, as y."
    gives_way = True

    def recognises(self, columns: Columns) -> bool:
        bounded = all(name in columns for name in _BOUNDS)
        return _TIME in columns and _POINT in columns and (bounded or "unique_id" not in columns)

    def shares(self, columns: Columns) -> list[Share]:
        band = Band(_POINT, bounds=_BOUNDS * all(name in columns for name in _BOUNDS))
        # The seasons, holidays and regressors that add up to yhat are named by the user.
        terms = [n for stem, own in bounds_among(columns).items() for n in (stem, *own.bounds)]
        if "additive_terms" in columns:
            terms += [name for name in columns if columns.types[name] == "float"]
        kept = (*band.columns, _OBSERVED)
        said = {
            "valid_time": (_TIME,),
            "issue_time": tuple(columns.among(["cutoff"])),
            "ignore": tuple(n for n in columns if n in (*_TERMS, *terms) and n not in kept),
        }
        return [Share(said, band=band)]

    def truth(self, forecasts: Columns, obs: Columns, by_name: bool) -> Truth | None:
        known = self.recognises(forecasts) and _OBSERVED in obs and _TIME in obs
        return Truth(_OBSERVED) if known else None


FORMAT = Prophet()
