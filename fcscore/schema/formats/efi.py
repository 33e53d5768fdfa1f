"""The Ecological Forecasting Initiative's standard: a row for each parameter or member."""

from dataclasses import replace

from fcscore.columns.names import fold_name
from fcscore.columns.table import TableColumns
from fcscore.schema.formats.base import ForecastDeclaration, Format, ObservationDeclaration
from fcscore.schema.layout import FAMILY, Layout, ParameterBinding

_LABEL, _VALUES = "parameter", ("prediction", "predicted")
_ENSEMBLES = ("ensemble", "sample")
# Each distribution's family here, and the standard's names of that family's parameters.
_DISTRIBUTIONS = {
    "normal": ("norm", {"location": "mu", "scale": "sigma"}),
    "lognormal": ("lnorm", {"locationlog": "mu", "scalelog": "sigma"}),
    "bernoulli": ("binom", {"prob": "prob"}),
    "beta": ("beta", {"shape1": "shape1", "shape2": "shape2"}),
    "uniform": ("unif", {"min": "min", "max": "max"}),
    "gamma": ("gamma", {"shape": "shape", "rate": "rate"}),
    "logistic": ("logis", {"location": "location", "scale": "scale"}),
    "exponential": ("exp", {"rate": "rate"}),
    "poisson": ("pois", {"lambda": "lambda"}),
}
_UNUSED = ("pub_datetime", "forecast", "data_assimilation")


class Efi(Format):
    name = "efi"
    title = "EFI standard"
    known_by = "family, parameter and prediction"
    observations_hint = "A challenge publishes them as its targets."

    def recognises(self, columns: TableColumns) -> bool:
        return FAMILY in columns and _LABEL in columns and bool(columns.existing(_VALUES))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        value = columns.existing(_VALUES)[0]
        said = {
            "issue_time": tuple(columns.existing(["reference_datetime"])),
            "id": tuple(columns.existing(["depth_m", "depth"])),
            "ignore": tuple(columns.existing(_UNUSED)),
        }
        written = columns.distinct_texts(FAMILY, everywhere=True)
        if all(fold_name(family) in _ENSEMBLES for family in written):
            said["ignore"] += (FAMILY,)
            return [
                ForecastDeclaration({**said, "member_col": (_LABEL,), "forecast_col": (value,)})
            ]
        known = [
            family for family in written if fold_name(family) in (*_ENSEMBLES, *_DISTRIBUTIONS)
        ]
        families = {name: _readings(fold_name(name), value) for name in known or _DISTRIBUTIONS}
        return [ForecastDeclaration(said, families=families)]

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns, by_name: bool
    ) -> ObservationDeclaration | None:
        """A variable that has no depth leaves that key blank on both sides."""
        return ObservationDeclaration(blanks_match=True) if self.recognises(forecasts) else None


def _readings(distribution: str, value: str) -> tuple[Layout, ...]:
    if distribution in _ENSEMBLES:
        return (Layout("ensemble", (value,), _LABEL),)
    family, names = _DISTRIBUTIONS[distribution]
    trials = (("size", 1.0),) if distribution == "bernoulli" else ()
    binding = ParameterBinding(family, tuple((own, (name,)) for own, name in names.items()), trials)
    layout = Layout(
        "parametric", (value,), _LABEL, bindings=(("", binding),), names=tuple(names.values())
    )
    return (layout, replace(layout, kind="event", bindings=())) if trials else (layout,)


FORMAT = Efi()
