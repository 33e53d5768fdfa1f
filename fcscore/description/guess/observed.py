"""Which column is the observation: in a table of its own, or beside the forecasts."""

from __future__ import annotations

from collections.abc import Collection

from fcscore.description.described import Origin
from fcscore.description.guess import names
from fcscore.description.guess.draft import Draft, observation_names
from fcscore.description.inputs import Inputs
from fcscore.description.layout import CONTROLS
from fcscore.errors import DataError
from fcscore.rows.columns import Columns


def find_carried(draft: Draft, needed: bool) -> None:
    """The column in which a table of forecasts carries its observations, if it has one."""
    columns, said = draft.columns, draft.said
    if said.obs_col:
        if said.obs_col not in columns and not draft.stored and needed:
            raise columns.lacks(said.obs_col, "--obs-col")
        draft.obs = said.obs_col if said.obs_col in columns else None
        draft.obs_origin = draft.origins.get("obs_col", Origin.OPTION)
    elif found := draft.observation_names() or [n for n in draft.others() if n in names.OUTCOMES]:
        draft.obs = _only(found, columns)
        if draft.stored and not columns.mostly_numbers(draft.obs):
            draft.obs = None  # the names of outcomes, which stored scores have no use for
    elif draft.layout.kind == "ensemble":
        known = (*names.COORDINATES, *CONTROLS, *said.identifying, *said.by)
        spare = [n for n in draft.others() if columns.types[n] == "float" and n not in known]
        spare = [name for name in spare if not names.is_lead(name)]
        if len(spare) == 1:
            alike = all(name.startswith(spare[0]) for name in draft.layout.numbers())
            draft.obs = spare[0] if needed or alike else None
            draft.obs_origin = Origin.NAME if alike else Origin.GUESS  # as rain and rainfc.1 are
    if draft.obs is None and needed and not draft.stored:
        hint = draft.format.lacking_observations if draft.format else ""
        raise DataError(
            f"{columns.name} has no observation among its columns, {columns.listed()}. Pass the "
            "file of observations too (as --obs), or name the column with "
            f"--obs-col. {hint}".strip()
        )


def observation_column(
    obs: Columns, said: Inputs, shared: Collection[str], by_name: bool
) -> tuple[str, Origin]:
    """The column of a table of observations that holds them. `shared` are the forecasts' too."""
    if said.obs_col:
        if said.obs_col not in obs:
            raise obs.lacks(said.obs_col, "--obs-col")
        return said.obs_col, Origin.OPTION
    if found := [name for name in observation_names(obs, said) if name not in shared]:
        # A y may as well be a year or a northing.
        return _only(found, obs), Origin.GUESS if found == ["y"] else Origin.NAME
    taken = {
        *said.by,
        *said.ignore,
        *said.identifying,
        *said.obs_time,
        *said.factors,
    }
    taken |= set(said.threshold_cols)
    free = [name for name in obs if name not in taken and not names.is_time(name)]
    own = [name for name in free if name not in shared]
    texts = [name for name in own if obs.types[name] == "text"]
    numbers = [name for name in own if obs.mostly_numbers(name)]
    # The forecasts may carry a copy of the observation, under its name.
    placed = [name for name in free if name in names.COORDINATES or names.is_lead(name)]
    numbers += [name for name in free if obs.types[name] == "float" and name not in (*placed, *own)]
    timely = [n for n in numbers if n in names.DATE_PARTS or names.is_valid_hour(n)]
    places = [n for n in obs if n in shared and obs.types[n] != "time" and not names.is_time(n)]
    fixed = [
        n
        for n in numbers
        if names.is_place(n) and obs.distinct([*places, n]) == obs.distinct(places)
    ]
    numbers = [n for n in numbers if n not in (*names.POSITIONS, *timely, *fixed)] or numbers
    filled = [name for name in numbers if obs.types[name] != "empty"]
    # A column that is blank in the first rows may yet be the observation, so it counts as a rival.
    candidates = (texts if by_name else []) or numbers or texts
    if not candidates:
        raise DataError(
            f"{obs.name}: no observation among its columns, {obs.listed()}. Name it with --obs-col."
        )
    if len(filled) == 1 and candidates is numbers:
        candidates = [n for n in numbers if n in filled or obs.present(n, everywhere=True)]
    return _only(candidates, obs), Origin.GUESS


def _only(candidates: list[str], columns: Columns) -> str:
    if len(candidates) > 1:
        raise DataError(
            f"{columns.name}: {columns.listed(candidates)} could each be the observation. "
            "Choose one with --obs-col."
        )
    return candidates[0]
