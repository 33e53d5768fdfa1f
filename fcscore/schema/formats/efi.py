"""The standard of the Ecological Forecasting Initiative."""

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
    """A row for each parameter or member, with the distribution in the column `family`."""

    name = "efi"
    title = "EFI standard"
    known_by = "family, parameter and prediction"
    observations_hint = "A challenge publishes them as its targets."

    def recognises(self, columns: TableColumns) -> bool:
        return FAMILY in columns and _LABEL in columns and bool(columns.existing(_VALUES))

    def declare_forecasts(self, columns: TableColumns) -> list[ForecastDeclaration]:
        """Declare a long ensemble if every row is a member, and else each family's layouts."""
        value = columns.existing(_VALUES)[0]
        declared = {
            "issue_time": tuple(columns.existing(["reference_datetime"])),
            "id": tuple(columns.existing(["depth_m", "depth"])),
            "ignore": tuple(columns.existing(_UNUSED)),
        }
        labels = columns.distinct_texts(FAMILY, everywhere=True)
        if all(fold_name(label) in _ENSEMBLES for label in labels):
            declared["ignore"] += (FAMILY,)
            declared |= {"member_col": (_LABEL,), "forecast_col": (value,)}
            return [ForecastDeclaration(declared)]
        known = [label for label in labels if fold_name(label) in (*_ENSEMBLES, *_DISTRIBUTIONS)]
        # A layout needs at least one family, so offer all if the table has no known one. Reading
        # the rows then refuses the unknown family, and names its line.
        families = {label: _layouts(fold_name(label), value) for label in known or _DISTRIBUTIONS}
        return [ForecastDeclaration(declared, families=families)]

    def declare_observations(
        self, forecasts: TableColumns, obs: TableColumns
    ) -> ObservationDeclaration | None:
        # A variable that has no depth leaves that key blank on both sides.
        return ObservationDeclaration(blanks_match=True) if self.recognises(forecasts) else None


def _layouts(distribution: str, value: str) -> tuple[Layout, ...]:
    """The ways to read the rows of one distribution, whose numbers are in the column `value`."""
    if distribution in _ENSEMBLES:
        return (Layout("ensemble", (value,), _LABEL),)
    family, labels = _DISTRIBUTIONS[distribution]
    is_event = distribution == "bernoulli"  # a binomial with one trial
    columns = tuple((parameter, (label,)) for parameter, label in labels.items())
    binding = ParameterBinding(family, columns, (("size", 1.0),) if is_event else ())
    layout = Layout(
        "parametric", (value,), _LABEL, bindings=(("", binding),), names=tuple(labels.values())
    )
    return (layout, replace(layout, kind="event", bindings=())) if is_event else (layout,)


FORMAT = Efi()
