"""The Ecological Forecasting Initiative's standard: a row for each parameter or member."""

from dataclasses import replace

from fcscore.description.formats.base import Format, Share, Truth
from fcscore.description.layout import FAMILY, Binding, Layout
from fcscore.rows.columns import Columns
from fcscore.rows.names import fold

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
    lacking_observations = "A challenge publishes them as its targets."

    def recognises(self, columns: Columns) -> bool:
        return FAMILY in columns and _LABEL in columns and bool(columns.among(_VALUES))

    def shares(self, columns: Columns) -> list[Share]:
        value = columns.among(_VALUES)[0]
        said = {
            "issue_time": tuple(columns.among(["reference_datetime"])),
            "id": tuple(columns.among(["depth_m", "depth"])),
            "ignore": tuple(columns.among(_UNUSED)),
        }
        written = columns.texts(FAMILY, everywhere=True)
        if all(fold(family) in _ENSEMBLES for family in written):
            said["ignore"] += (FAMILY,)
            return [Share({**said, "member_col": (_LABEL,), "forecast_col": (value,)})]
        known = [family for family in written if fold(family) in (*_ENSEMBLES, *_DISTRIBUTIONS)]
        families = {name: _readings(fold(name), value) for name in known or _DISTRIBUTIONS}
        return [Share(said, families=families)]

    def truth(self, forecasts: Columns, obs: Columns, by_name: bool) -> Truth | None:
        """A variable that has no depth leaves that key blank on both sides."""
        return Truth(blanks_meet=True) if self.recognises(forecasts) else None


def _readings(distribution: str, value: str) -> tuple[Layout, ...]:
    if distribution in _ENSEMBLES:
        return (Layout("ensemble", (value,), _LABEL),)
    family, names = _DISTRIBUTIONS[distribution]
    trials = (("size", 1.0),) if distribution == "bernoulli" else ()
    binding = Binding(family, tuple((own, (name,)) for own, name in names.items()), trials)
    layout = Layout(
        "parametric", (value,), _LABEL, bindings=(("", binding),), names=tuple(names.values())
    )
    return (layout, replace(layout, kind="event", bindings=())) if trials else (layout,)


FORMAT = Efi()
