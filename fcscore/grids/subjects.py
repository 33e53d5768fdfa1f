"""Which variables of a source are the forecast, and which the observations."""

from __future__ import annotations

import fnmatch
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from fcscore.errors import DataError, suggestion
from fcscore.grids.asked import LAT, LON, Asked
from fcscore.grids.axes import coordinates, role_of
from fcscore.grids.dataset import Dataset, Variable
from fcscore.grids.files.grib import ALIAS, SUMMARIES
from fcscore.grids.points import Points
from fcscore.grids.series import Series
from fcscore.grids.stacks import is_verif, stack_of
from fcscore.rows.columns import listed
from fcscore.rows.names import OBS, fold
from fcscore.tables.base import RECORD

Parts = list[tuple[Variable, Dataset]]  # one variable, in each file that has it

FORECAST = "forecast"
_VERIF = ("fcst", "ensemble", "x", "cdf")


@dataclass(frozen=True)
class Subject:
    """One thing that is forecast."""

    name: str
    fields: dict[str, Parts]  # FORECAST, or else several variables under their own names
    obs: Parts  # if the source carries them
    obs_name: str | None  # if the user gave it
    verif: bool = False


class Catalogue:
    """The variables of a source, by name."""

    def __init__(self, datasets: Sequence[Dataset], asked: Asked) -> None:
        self.datasets, self.asked = datasets, asked
        self.name = datasets[0].name
        self.parts: dict[str, Parts] = defaultdict(list)
        for dataset in datasets:
            for variable in _data(dataset, asked):
                self.parts[variable.name].append((variable, dataset))
        self._variants: dict[str, list[str]] = {}
        for attribute in ("GRIB_typeOfLevel", "GRIB_stepType"):
            self._tell_apart(attribute)
        # The variable that --scale names is no forecast, but in a per-case file is just a column.
        scale = asked.scale and RECORD not in datasets[0].attrs and self.called(asked.scale)
        self.scale = self.parts.pop(scale) if scale else []
        if not self.parts:
            raise DataError(f"{self.name} has no variable of numbers, but for its coordinates.")

    def _tell_apart(self, attribute: str) -> None:
        """GRIB has one name for a temperature at the ground and on pressure levels."""
        for name, parts in list(self.parts.items()):
            kinds = sorted({variable.text(attribute) for variable, _ in parts} - {""})
            if len(kinds) > 1:
                del self.parts[name]
                self._variants[fold(name)] = [f"{name}_{kind}" for kind in kinds]
                unsaid = "instant" if "instant" in kinds else kinds[0]
                for part in parts:
                    self.parts[f"{name}_{part[0].text(attribute) or unsaid}"].append(part)

    def called(self, name: str) -> str | None:
        """The variable that goes by a name, which may be GRIB's short one or CF's standard one."""
        for matches in (
            lambda own: own == name,
            lambda own: fold(own) == fold(name),
            lambda own: fold(self.parts[own][0][0].text(ALIAS)) == fold(name),
            lambda own: self.parts[own][0][0].text("standard_name") == name,
        ):
            if len(found := list(filter(matches, self.parts))) == 1:
                return found[0]
        return None

    def get(self, names: str, option: str = "--var") -> Parts:
        """A+B are the members of both, as a control and the others."""
        parts = []
        for name in [names] if self.called(names) else names.split("+"):
            if (found := self.called(name)) is None:
                variants = self._variants.get(fold(name))
                raise DataError(
                    f"{self.name} has {name} as {' and '.join(variants)}. Choose one with {option}."
                    if variants
                    else f"{self.name} has no variable '{name}', which {option} names."
                    f"{suggestion(name, self.parts)} Its variables are {listed(list(self.parts))}."
                )
            parts += self.parts[found]
        return parts

    def subjects(self) -> list[Subject]:
        asked = self.asked
        pairs = [tuple(map(str.strip, entry.partition("=")[::2])) for entry in asked.var]
        said = (pairs[0][1] if len(pairs) == 1 else None) or asked.obs_col
        carried = [name for name in self.parts if asked.role_of(fold(name)) == OBS]
        obs = (said and self.called(said)) or next(iter(carried), None)
        named = [self.called(own) for own, _ in pairs]
        obs = None if obs in named or len(self.parts) == 1 else obs
        obs_parts = self.parts[obs] if obs else []
        rest = {name: parts for name, parts in self.parts.items() if name != obs}
        if all(map(is_verif, self.datasets)) and not (any(named) or asked.columns):
            fields = {name: rest[name] for name in _VERIF if name in rest}
            if fields:
                return [Subject(FORECAST, fields, obs_parts, said, verif=True)]
        placed = {n for own in asked.columns for n in rest if fnmatch.fnmatchcase(fold(n), own)}
        scores = RECORD in self.datasets[0].attrs
        if placed or scores or (asked.family and len(rest) > 1 and not any(named)):
            dims = max((set(rest[name][0][0].dims) for name in placed or rest), key=len)
            fields = {name: own for name, own in rest.items() if set(own[0][0].dims) == dims}
            fields |= {name: rest[name] for name in sorted(placed)}
            name = pairs[0][0] if pairs else FORECAST
            return [Subject(name, fields, obs_parts, said)]
        # GRIB's summaries of an ensemble give way to its members.
        summaries = {f"{name}_{word}" for name in rest for word in SUMMARIES}
        rest = {
            n: own for n, own in rest.items() if n not in summaries or own[0][1].format != "GRIB"
        }
        if not pairs and len(rest) > 1:
            raise DataError(
                f"{self.name} has the variables {listed(list(rest))}. Choose with --var NAME, or "
                "if they are the parameters of a distribution, pass --family."
            )
        subjects = []
        for own, theirs in pairs or [(next(iter(rest)), "")]:
            own_obs = self.called(theirs) if theirs and len(pairs) > 1 else None
            parts = obs_parts if len(pairs) < 2 else self.parts[own_obs] if own_obs else []
            subjects.append(Subject(own, {FORECAST: self.get(own)}, parts, theirs or said))
        return subjects

    def observed(self, name: str, stated: str | None, like: Variable | None) -> tuple[Parts, str]:
        """The observations of what the forecasts call `name`, and any doubt about that."""
        if stated and (stated != OBS or self.called(OBS)):
            return self.get(stated, "--var NAME=OBS_NAME or --obs-col"), ""
        aliases = [like.name, like.text(ALIAS)] if like else []
        documented = [own for own in self.parts if self.asked.role_of(fold(own)) == OBS]
        for alias in filter(None, [name, *aliases, *documented]):
            if found := self.called(alias):
                return self.parts[found], ""
        if len(self.parts) > 1 or len(self.asked.var) > 1:
            raise DataError(
                f"{self.name} has the variables {listed(list(self.parts))}. Say which holds the "
                f"observations with --var {name}=OBS_NAME."
            )
        ((own, parts),) = self.parts.items()
        kinds = [
            {one.text(attribute) for one in (like, parts[0][0]) if one} - {"", "unknown"}
            for attribute in ("standard_name", ALIAS)
        ]
        doubt = (
            f"{self.name}: {own} is taken as the observation of {name}, but is declared to be "
            f"something else. Confirm it with --var {name}={own}."
        )
        return parts, doubt * any(len(said) > 1 for said in kinds)


def _data(dataset: Dataset, asked: Asked) -> list[Variable]:
    """Without what belongs to the places alone, as a station's height or a land mask does."""
    describing = coordinates(dataset, asked)
    data = [own for name, own in dataset.variables.items() if name not in describing]
    roles = ((role_of(own, asked), own) for own in describing.values())
    space = {dim for role, own in roles if role and role[1] in (LAT, LON) for dim in own.dims}
    named = {fold(name) for entry in asked.var for name in entry.split("=")}
    moving = [
        own
        for own in data
        if not set(own.dims) <= space or fold(own.name) in (*named, *asked.columns, asked.scale)
    ]
    return moving if any(not set(own.dims) <= space for own in data) else data


def series_of(parts: Parts, asked: Asked, observed: bool = False) -> list[Series]:
    """One for each set of points."""
    known: list[Points] = []
    stacks = [stack_of(variable, dataset, asked, known) for variable, dataset in parts]
    return [Series([s for s in stacks if s.points is own], asked, observed) for own in known]
