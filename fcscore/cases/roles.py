"""The role of each column beside the forecast itself: observation, key, identity and time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from fcscore.cases.layouts.base import Layout
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.names import MODEL, OBS, fold


@dataclass(frozen=True)
class Named:
    """The columns that the options name, folded."""

    keys: dict[str, str]  # a forecast's column: the observations' column
    by: tuple[str, ...]
    time: tuple[str, ...]
    id: tuple[str, ...]
    ignore: tuple[str, ...]
    obs: str | None
    weight: str | None
    over: str | None
    only_keys: bool  # --key lists every key. Pairs alone add to the columns that match anyway

    @classmethod
    def of(cls, inputs: Inputs) -> Named:
        def folded(given: Sequence[str]) -> tuple[str, ...]:
            return tuple(dict.fromkeys(map(fold, given)))

        pairs = [fold(entry).partition("=") for entry in inputs.key]
        single = [
            fold(name) if name else None for name in (inputs.obs_col, inputs.weight, inputs.over)
        ]
        by = tuple(name for name in folded(inputs.by) if name not in names.MODELS)
        keys = {own.strip(): theirs.strip() or own.strip() for own, _, theirs in pairs}
        obs, weight, over = single
        time, own, ignore = folded(inputs.time), folded(inputs.id), folded(inputs.ignore)
        only_keys = not all(theirs for _, _, theirs in pairs)
        named = cls(keys, by, time, own, ignore, obs, weight, over, only_keys)
        if named.over in by:
            raise UsageError(
                f"--over {inputs.over} joins what --by {inputs.over} keeps apart. Drop one."
            )
        return named

    @property
    def identifying(self) -> list[str]:
        return [*self.keys, *self.time, *self.id, *([self.over] if self.over else [])]

    def reserved(self, columns: Columns, obs: Columns | None) -> set[str]:
        """The columns of a forecast table that cannot hold its forecast."""
        reserved = {
            *self.identifying,
            *self.ignore,
            *names.MODELS,
            *names.OBSERVATIONS,
            self.weight,
        }
        if obs is None:
            reserved.add(self.obs)
        elif "location" in obs:
            reserved.add("location")
        return set(columns) & reserved


@dataclass
class Roles:
    """One forecast table, as far as it has been understood."""

    columns: Columns
    layout: Layout
    identity: list[str] = field(default_factory=list)
    join: list[str] | None = None  # None when the table needs no other for its observations
    obs: str | None = None  # its own column of observations

    @property
    def values(self) -> set[str]:
        return {*self.layout.numbers(), *self.layout.labels(), *self.layout.unread()} - {MODEL}

    def others(self, named: Named) -> list[str]:
        """The columns that are neither forecast, model, observation nor weight."""
        taken = {*self.values, *names.MODELS, *named.ignore, self.obs}
        if named.weight and not (
            named.weight in (*named.identifying, *names.COORDINATES) or names.is_lead(named.weight)
        ):
            taken.add(named.weight)
        taken |= set(observation_names(self.columns, named))
        return [name for name in self.columns if name not in taken]

    def find_identity(self, named: Named) -> None:
        """Text, whole numbers and times tell cases apart; other numbers only when known to."""

        order = list(self.columns)
        ours = self.layout.kind == "scores" and order[0] == MODEL and OBS in order
        stored = order[: order.index(OBS)] if ours else []  # as --cases lays them out

        def identifies(name: str) -> bool:
            known = name in (*named.identifying, *named.by, *(self.join or ()), *stored)
            placed = name in names.COORDINATES or names.is_lead(name) or names.counts_time(name)
            plain = self.columns.types[name] not in ("float", "list", "empty")
            return known or placed or plain or names.is_time(name)

        self.identity = [name for name in self.others(named) if identifies(name)]


def settle_names(forecasts: Sequence[Columns], named: Named, issue_time: str | None) -> None:
    """Give the model, the issue time and the keys the same names in every table of forecasts."""
    issue = fold(issue_time or "")
    paired = [own for own, theirs in named.keys.items() if own != theirs]
    for option, wanted in (("--issue-time", [issue] if issue else []), ("--key", paired)):
        for name in wanted:
            if not any(name in columns for columns in forecasts):
                raise forecasts[0].lacks(name, option)
    for columns in forecasts:
        columns.rename(issue, "issue_time")
        if MODEL not in columns:
            columns.rename("model_id", MODEL)
        for own, theirs in named.keys.items():
            if own not in columns:
                columns.rename(theirs, own)


def agree_on_identity(tables: Sequence[Roles]) -> None:
    """Make one model's files tell cases apart alike, or a case could come twice unnoticed."""
    files = defaultdict(list)
    for roles in tables:
        files[roles.columns.model or roles.columns.source].append(roles)
    for own in files.values():
        candidates = dict.fromkeys(name for roles in own for name in roles.identity)
        common = [
            name
            for name in candidates
            if all(name in r.identity or r.columns.types.get(name) == "empty" for r in own)
        ]
        for roles in own:
            roles.identity = [n for n in candidates if n in common or n in (roles.join or ())]


def observation_names(columns: Columns, named: Named) -> list[str]:
    found = [name for name in columns.among(names.OBSERVATIONS) if name not in named.identifying]
    return [name for name in found if name != "y" or "x" not in columns]


def own_observation(roles: Roles, named: Named, cautions: list[str]) -> str | None:
    """The column in which a forecast table carries its observations, if it has one."""
    columns = roles.columns
    if named.obs:
        if named.obs not in columns and roles.layout.kind != "scores":
            raise columns.lacks(named.obs, "--obs-col")
        return named.obs if named.obs in columns else None
    if found := observation_names(columns, named):
        return _only(found, columns)
    spare = [
        name
        for name in roles.others(named)
        if columns.types[name] == "float"
        and name not in (*names.COORDINATES, *names.CONTROLS, *named.identifying, *named.by)
        and not names.is_lead(name)
    ]
    if len(spare) != 1 or roles.layout.kind != "ensemble":
        return None
    if not all(member.startswith(spare[0]) for member in roles.layout.numbers()):  # rain, rainfc.1
        cautions.append(
            f"{columns.name}: taking {columns.actual[spare[0]]} as the observation. Confirm that "
            f"with --obs-col {columns.actual[spare[0]]}, or pass a file of observations."
        )
    return spare[0]


def observation_column(obs: Columns, named: Named, shared: Collection[str], by_name: bool) -> str:
    """The column of a table of observations that holds them."""
    if named.obs:
        if named.obs not in obs:
            raise obs.lacks(named.obs, "--obs-col")
        return named.obs
    if found := [name for name in observation_names(obs, named) if name not in shared]:
        return _only(found, obs)
    taken = {*named.keys.values(), *named.by, *named.ignore, *named.identifying, named.weight}
    free = [name for name in obs if name not in taken and not names.is_time(name)]
    own = [name for name in free if name not in shared]
    texts = [name for name in own if obs.types[name] == "text"]
    numbers = [name for name in own if obs.mostly_numbers(name)]
    # The forecasts may carry a copy of the observation, under its name.
    placed = [name for name in free if name in names.COORDINATES or names.is_lead(name)]
    copied = [name for name in free if obs.types[name] == "float" and name not in (*placed, *own)]
    numbers += copied
    filled = [name for name in numbers if obs.types[name] != "empty"]
    # A column that is blank in the first rows may yet be the observation, so it counts as a rival.
    candidates = (texts if by_name else []) or numbers or texts
    if not candidates:
        raise DataError(
            f"{obs.name}: no observation among its columns, {obs.listed()}. Name it with --obs-col."
        )
    if len(filled) == 1 and candidates is numbers:
        candidates = [
            name for name in numbers if name in filled or obs.present(name, everywhere=True)
        ]
    return _only(candidates, obs)


def _only(candidates: list[str], columns: Columns) -> str:
    if len(candidates) > 1:
        raise DataError(
            f"{columns.name}: {columns.listed(candidates)} could each be the observation. "
            "Choose one with --obs-col."
        )
    return candidates[0]


def time_columns(
    shared: Sequence[str], joined: Collection[str], times: Collection[str], numbers: Collection[str]
) -> list[tuple[str, ...]]:
    """The readings of which columns order the cases in time: none, one, or rivals."""
    found = [name for name in shared if name in times]
    if not found:
        parts = tuple(name for name in names.DATE_PARTS if name in shared and name in numbers)
        if "year" in parts or (len(parts) > 1 and "day" in parts):
            return [parts]
        found = [name for name in shared if name in numbers and names.counts_time(name)]
    for preferred in (
        joined.__contains__,
        names.is_valid_time,
        lambda n: not names.is_issue_time(n),
    ):
        found = list(filter(preferred, found)) or found
    return [(name,) for name in found]
