"""Giving the same thing the same name in every table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.columns.table import TableColumns
from fcscore.columns.times import TimeStep
from fcscore.diagnostics import DataError
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.declarations import source_of
from fcscore.schema.layout import FAMILY
from fcscore.schema.schema import Provenance

ISSUE_TIME = "issue_time"


def name_keys_alike(drafts: Sequence[SchemaBuilder]) -> dict[str, str]:
    """Rename the forecasts' columns. Gives the new name of each paired one of the observations."""
    paired: dict[str, str] = {}
    for draft in drafts:
        for own, theirs in draft.declared.key_pairs.items():
            if own != theirs and not any(own in d.columns for d in drafts):
                raise draft.columns.missing_column_error(own, source_of(draft, "key"))
            if own != theirs:
                paired.setdefault(theirs, own)
    for draft in drafts:
        draft.rename(draft.declared.family_col or "", FAMILY)
        said = draft.declared
        if draft.origins.get("issue_time") is Provenance.OPTION and len(said.issue_time) == 1:
            # The results call it issue_time, unless another option goes by its own name.
            asked = (*said.key_pairs, *said.by, *said.time, *said.valid_time, *said.where_columns)
            if said.issue_time[0] not in asked or ISSUE_TIME in asked:
                draft.rename(said.issue_time[0], ISSUE_TIME, statements=False)
                draft.declared = replace(said, issue_time=(ISSUE_TIME,))
        for own, theirs in said.key_pairs.items():
            draft.rename(own, paired.get(theirs, own))
        for theirs, own in paired.items():
            if own not in draft.columns:
                draft.rename(theirs, own)
        keys = [paired.get(theirs, own) for own, theirs in said.key_pairs.items()]
        spelled = (name if said.lists_all_keys else f"{name}={name}" for name in keys)
        obs_time = tuple(paired.get(name, name) for name in said.obs_time)
        draft.declared = replace(draft.declared, key=tuple(spelled), obs_time=obs_time)
    return paired


def name_observations_alike(tables: Sequence[TableColumns], paired: dict[str, str]) -> None:
    for columns in tables:
        for theirs, own in paired.items():
            if theirs not in columns and own not in columns:
                raise columns.missing_column_error(theirs, "--key")
            columns.rename(theirs, own)


def name_times_alike(drafts: Sequence[SchemaBuilder], obs: TableColumns | None) -> None:
    """Let models meet on their leads and times, where all but one has been told what they are."""
    for option, is_named in (
        ("lead", names.is_lead),
        ("issue_time", names.is_issue_time),
        ("valid_time", names.is_valid_time),
    ):
        found = [
            (d, d.declared_columns(option) or tuple(filter(is_named, d.other_columns())))
            for d in drafts
        ]
        single = [(draft, own[0]) for draft, own in found if len(own) == 1]
        if len({name for _, name in single}) < 2:
            continue
        if option == "lead":
            _check_units_agree(single)
        first = single[0][1]
        for draft, name in single:
            joined = obs is not None and (name in obs or first in obs)
            if first not in draft.columns and not joined:
                unit = names.lead_unit(name) if option == "lead" else None
                draft.rename(name, first)
                draft.declared = replace(draft.declared, lead_unit=unit or draft.declared.lead_unit)
                if not is_named(first):
                    value = first if option == "lead" else (first,)
                    draft.declared = replace(draft.declared, **{option: value})  # type: ignore[arg-type]


def _check_units_agree(leads: list[tuple[SchemaBuilder, str]]) -> None:
    """Leads of different names are the same thing only if they are known to count the same."""

    def unit(draft: SchemaBuilder, name: str) -> object:
        named = names.lead_unit(name)
        step = TimeStep(named) if named else draft.declared.lead_step
        return "duration" if draft.columns.types[name] == "duration" else step and step.hours

    units = {unit(*own) for own in leads}
    stated = len({name for draft, name in leads if not draft.declared_columns("lead")}) < 2
    if len(units - {None, "duration"}) > 1 or (None in units and not stated):
        listed = dict.fromkeys(f"{d.columns.name} has {d.columns.title(name)}" for d, name in leads)
        raise DataError(
            f"The models name their leads differently: {' and '.join(list(listed)[:3])}. If they "
            f"count the same, pass --lead {leads[-1][0].columns.title(leads[-1][1])}. If not, give "
            "them one name and one unit."
        )
