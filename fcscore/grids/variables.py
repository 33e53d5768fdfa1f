"""Which variables of a source are the forecast, and which the observations."""

from __future__ import annotations

import fnmatch
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from fcscore.columns.names import OBS, fold_name
from fcscore.columns.table import format_column_names
from fcscore.diagnostics import DataError, suggestion
from fcscore.grids.axes import coordinates, role_of_coordinate
from fcscore.grids.options import LAT, LON, GridOptions
from fcscore.grids.points import GridPoints
from fcscore.grids.series import FieldSeries
from fcscore.grids.stacks import build_stack, is_verif
from fcscore.io.grids.dataset import GridDataset, GridVariable
from fcscore.io.grids.grib import SHORT_NAME, SUMMARY_SUFFIXES
from fcscore.io.tables.base import RECORD_KEY

VariableParts = list[tuple[GridVariable, GridDataset]]  # one variable, in each file that has it

FORECAST = "forecast"
_VERIF = ("fcst", "ensemble", "x", "cdf")


@dataclass(frozen=True)
class ForecastVariable:
    """One thing that is forecast."""

    name: str
    fields: dict[str, VariableParts]  # FORECAST, or else several variables under their own names
    obs: VariableParts  # if the source carries them
    obs_name: str | None  # if the user gave it
    verif: bool = False


class VariableCatalogue:
    """The variables of a source, by name."""

    def __init__(self, datasets: Sequence[GridDataset], asked: GridOptions) -> None:
        self.datasets, self.options = datasets, asked
        self.name = datasets[0].name
        self.variables: dict[str, VariableParts] = defaultdict(list)
        for dataset in datasets:
            for variable in _data(dataset, asked):
                self.variables[variable.name].append((variable, dataset))
        self._variants: dict[str, list[str]] = {}
        for attribute in ("GRIB_typeOfLevel", "GRIB_stepType"):
            self._tell_apart(attribute)
        # The variable that --scale names is no forecast, but in a per-case file is just a column.
        scale = asked.scale and RECORD_KEY not in datasets[0].attrs and self.resolve(asked.scale)
        self.scale = self.variables.pop(scale) if scale else []
        if not self.variables:
            raise DataError(f"{self.name} has no variable of numbers, but for its coordinates.")

    def _tell_apart(self, attribute: str) -> None:
        """GRIB has one name for a temperature at the ground and on pressure levels."""
        for name, parts in list(self.variables.items()):
            kinds = sorted({variable.attribute(attribute) for variable, _ in parts} - {""})
            if len(kinds) > 1:
                del self.variables[name]
                self._variants[fold_name(name)] = [f"{name}_{kind}" for kind in kinds]
                unsaid = "instant" if "instant" in kinds else kinds[0]
                for part in parts:
                    self.variables[f"{name}_{part[0].attribute(attribute) or unsaid}"].append(part)

    def resolve(self, name: str) -> str | None:
        """The variable that goes by a name, which may be GRIB's short one or CF's standard one."""
        for matches in (
            lambda own: own == name,
            lambda own: fold_name(own) == fold_name(name),
            lambda own: (
                fold_name(self.variables[own][0][0].attribute(SHORT_NAME)) == fold_name(name)
            ),
            lambda own: self.variables[own][0][0].attribute("standard_name") == name,
        ):
            if len(found := list(filter(matches, self.variables))) == 1:
                return found[0]
        return None

    def get(self, names: str, option: str = "--var") -> VariableParts:
        """A+B are the members of both, as a control and the others."""
        parts = []
        for name in [names] if self.resolve(names) else names.split("+"):
            if (found := self.resolve(name)) is None:
                variants = self._variants.get(fold_name(name))
                raise DataError(
                    f"{self.name} has {name} as {' and '.join(variants)}. Choose one with {option}."
                    if variants
                    else f"{self.name} has no variable '{name}', which {option} names."
                    f"{suggestion(name, self.variables)} Its variables are {format_column_names(list(self.variables))}."
                )
            parts += self.variables[found]
        return parts

    def forecast_variables(self) -> list[ForecastVariable]:
        asked = self.options
        pairs = [tuple(map(str.strip, entry.partition("=")[::2])) for entry in asked.var]
        said = (pairs[0][1] if len(pairs) == 1 else None) or asked.obs_col
        carried = [name for name in self.variables if asked.role_of_column(fold_name(name)) == OBS]
        obs = (said and self.resolve(said)) or next(iter(carried), None)
        named = [self.resolve(own) for own, _ in pairs]
        obs = None if obs in named or len(self.variables) == 1 else obs
        obs_parts = self.variables[obs] if obs else []
        rest = {name: parts for name, parts in self.variables.items() if name != obs}
        if all(map(is_verif, self.datasets)) and not (any(named) or asked.forecast_patterns):
            fields = {name: rest[name] for name in _VERIF if name in rest}
            if fields:
                return [ForecastVariable(FORECAST, fields, obs_parts, said, verif=True)]
        placed = {
            n
            for own in asked.forecast_patterns
            for n in rest
            if fnmatch.fnmatchcase(fold_name(n), own)
        }
        scores = RECORD_KEY in self.datasets[0].attrs
        if placed or scores or (asked.family and len(rest) > 1 and not any(named)):
            dims = max((set(rest[name][0][0].dims) for name in placed or rest), key=len)
            fields = {name: own for name, own in rest.items() if set(own[0][0].dims) == dims}
            fields |= {name: rest[name] for name in sorted(placed)}
            name = pairs[0][0] if pairs else FORECAST
            return [ForecastVariable(name, fields, obs_parts, said)]
        # GRIB's summaries of an ensemble give way to its members.
        summaries = {f"{name}_{word}" for name in rest for word in SUMMARY_SUFFIXES}
        rest = {
            n: own for n, own in rest.items() if n not in summaries or own[0][1].format != "GRIB"
        }
        if not pairs and len(rest) > 1:
            raise DataError(
                f"{self.name} has the variables {format_column_names(list(rest))}. Choose with --var NAME, or "
                "if they are the parameters of a distribution, pass --family."
            )
        subjects = []
        for own, theirs in pairs or [(next(iter(rest)), "")]:
            own_obs = self.resolve(theirs) if theirs and len(pairs) > 1 else None
            parts = obs_parts if len(pairs) < 2 else self.variables[own_obs] if own_obs else []
            subjects.append(ForecastVariable(own, {FORECAST: self.get(own)}, parts, theirs or said))
        return subjects

    def observed_variable(
        self, name: str, stated: str | None, like: GridVariable | None
    ) -> tuple[VariableParts, str]:
        """The observations of what the forecasts call `name`, and any doubt about that."""
        if stated and (stated != OBS or self.resolve(OBS)):
            return self.get(stated, "--var NAME=OBS_NAME or --obs-col"), ""
        aliases = [like.name, like.attribute(SHORT_NAME)] if like else []
        documented = [
            own for own in self.variables if self.options.role_of_column(fold_name(own)) == OBS
        ]
        for alias in filter(None, [name, *aliases, *documented]):
            if found := self.resolve(alias):
                return self.variables[found], ""
        if len(self.variables) > 1 or len(self.options.var) > 1:
            raise DataError(
                f"{self.name} has the variables {format_column_names(list(self.variables))}. Say which holds the "
                f"observations with --var {name}=OBS_NAME."
            )
        ((own, parts),) = self.variables.items()
        kinds = [
            {one.attribute(attribute) for one in (like, parts[0][0]) if one} - {"", "unknown"}
            for attribute in ("standard_name", SHORT_NAME)
        ]
        doubt = (
            f"{self.name}: {own} is taken as the observation of {name}, but is declared to be "
            f"something else. Confirm it with --var {name}={own}."
        )
        return parts, doubt * any(len(said) > 1 for said in kinds)


def _data(dataset: GridDataset, asked: GridOptions) -> list[GridVariable]:
    """Without what belongs to the places alone, as a station's height or a land mask does."""
    describing = coordinates(dataset, asked)
    data = [own for name, own in dataset.variables.items() if name not in describing]
    roles = ((role_of_coordinate(own, asked), own) for own in describing.values())
    space = {dim for role, own in roles if role and role[1] in (LAT, LON) for dim in own.dims}
    named = {fold_name(name) for entry in asked.var for name in entry.split("=")}
    moving = [
        own
        for own in data
        if not set(own.dims) <= space
        or fold_name(own.name) in (*named, *asked.forecast_patterns, asked.scale)
    ]
    return moving if any(not set(own.dims) <= space for own in data) else data


def build_series(
    parts: VariableParts, asked: GridOptions, observed: bool = False
) -> list[FieldSeries]:
    """One for each set of points."""
    known: list[GridPoints] = []
    stacks = [build_stack(variable, dataset, asked, known) for variable, dataset in parts]
    return [FieldSeries([s for s in stacks if s.points is own], asked, observed) for own in known]
