"""Which column is the observation: in a table of its own, or beside the forecasts."""

from __future__ import annotations

from collections.abc import Collection

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder, observation_names
from fcscore.schema.input_options import InputOptions
from fcscore.schema.layout import CONTROL_MEMBERS
from fcscore.schema.schema import Provenance


def find_carried(draft: SchemaBuilder, needed: bool) -> None:
    """The column in which a table of forecasts carries its observations, if it has one."""
    columns, said = draft.columns, draft.declared
    if said.obs_col:
        if said.obs_col not in columns and not draft.holds_scores and needed:
            raise columns.missing_column_error(said.obs_col, "--obs-col")
        draft.obs = said.obs_col if said.obs_col in columns else None
        draft.obs_origin = draft.origins.get("obs_col", Provenance.OPTION)
    elif found := draft.observation_names() or [
        n for n in draft.other_columns() if n in names.OUTCOMES
    ]:
        draft.obs = _only(found, columns)
        if draft.holds_scores and not columns.is_mostly_numeric(draft.obs):
            draft.obs = None  # the names of outcomes, which stored scores have no use for
    elif draft.layout.kind == "ensemble":
        known = (*names.COORDINATES, *CONTROL_MEMBERS, *said.identity_columns, *said.by)
        spare = [n for n in draft.other_columns() if columns.types[n] == "float" and n not in known]
        spare = [name for name in spare if not names.is_lead(name)]
        if len(spare) == 1:
            alike = all(name.startswith(spare[0]) for name in draft.layout.number_columns())
            draft.obs = spare[0] if needed or alike else None
            draft.obs_origin = (
                Provenance.NAME if alike else Provenance.GUESS
            )  # as rain and rainfc.1 are
    if draft.obs is None and needed and not draft.holds_scores:
        hint = draft.format.observations_hint if draft.format else ""
        raise DataError(
            f"{columns.name} has no observation among its columns, {columns.format_names()}. Pass the "
            "file of observations too (as --obs), or name the column with "
            f"--obs-col. {hint}".strip()
        )


def find_observation_column(
    obs: TableColumns, said: InputOptions, shared: Collection[str], by_name: bool
) -> tuple[str, Provenance]:
    """The column of a table of observations that holds them. `shared` are the forecasts' too."""
    if said.obs_col:
        if said.obs_col not in obs:
            raise obs.missing_column_error(said.obs_col, "--obs-col")
        return said.obs_col, Provenance.OPTION
    if found := [name for name in observation_names(obs, said) if name not in shared]:
        # A y may as well be a year or a northing.
        return _only(found, obs), Provenance.GUESS if found == ["y"] else Provenance.NAME
    taken = {
        *said.by,
        *said.ignore,
        *said.identity_columns,
        *said.obs_time,
        *said.factor_columns,
    }
    taken |= set(said.threshold_cols)
    free = [name for name in obs if name not in taken and not names.is_time(name)]
    own = [name for name in free if name not in shared]
    texts = [name for name in own if obs.types[name] == "text"]
    numbers = [name for name in own if obs.is_mostly_numeric(name)]
    # The forecasts may carry a copy of the observation, under its name.
    placed = [name for name in free if name in names.COORDINATES or names.is_lead(name)]
    numbers += [name for name in free if obs.types[name] == "float" and name not in (*placed, *own)]
    timely = [n for n in numbers if n in names.DATE_PARTS or names.is_valid_hour(n)]
    places = [n for n in obs if n in shared and obs.types[n] != "time" and not names.is_time(n)]
    fixed = [
        n
        for n in numbers
        if names.is_place(n) and obs.count_distinct([*places, n]) == obs.count_distinct(places)
    ]
    numbers = [n for n in numbers if n not in (*names.POSITIONS, *timely, *fixed)] or numbers
    filled = [name for name in numbers if obs.types[name] != "empty"]
    # A column that is blank in the first rows may yet be the observation, so it counts as a rival.
    candidates = (texts if by_name else []) or numbers or texts
    if not candidates:
        raise DataError(
            f"{obs.name}: no observation among its columns, {obs.format_names()}. Name it with --obs-col."
        )
    if len(filled) == 1 and candidates is numbers:
        candidates = [
            n for n in numbers if n in filled or obs.non_missing_texts(n, everywhere=True)
        ]
    return _only(candidates, obs), Provenance.GUESS


def _only(candidates: list[str], columns: TableColumns) -> str:
    if len(candidates) > 1:
        raise DataError(
            f"{columns.name}: {columns.format_names(candidates)} could each be the observation. "
            "Choose one with --obs-col."
        )
    return candidates[0]
