"""Renaming columns, so that the same key has the same name in every table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, listed, option, remedy
from fcscore.schema.infer import names
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.layout import FAMILY
from fcscore.times.durations import TimeStep


def rename_forecast_keys(builders: Sequence[SchemaBuilder]) -> dict[str, str]:
    """Rename the forecasts' columns as `--key`, `--family-col` and `--issue-time` ask.

    Returns the new name of each column of the observations that `--key` pairs with another name.
    That is its name in the first forecasts which pair it, and all the forecasts take it too.
    """
    renames: dict[str, str] = {}
    for builder in builders:
        for name, obs_name in builder.declared.key_pairs.items():
            if name == obs_name:
                continue
            if not any(name in other.columns for other in builders):
                raise builder.missing_column_error(name, "key")
            renames.setdefault(obs_name, name)
    for builder in builders:
        builder.rename(builder.declared.family_col or "", FAMILY)
        _rename_issue_time(builder)
        declared = builder.declared
        keys = []
        for name, obs_name in declared.key_pairs.items():
            keys.append(renames.get(obs_name, name))
            builder.rename(name, keys[-1])
        for obs_name, name in renames.items():
            if name not in builder.columns:
                builder.rename(obs_name, name)
        # Pairs stay pairs, since a bare name in --key would shut out the keys that are not listed.
        entries = tuple(name if declared.lists_all_keys else f"{name}={name}" for name in keys)
        obs_time = tuple(renames.get(name, name) for name in declared.obs_time)
        builder.declare(key=entries, obs_time=obs_time)
    return renames


def _rename_issue_time(builder: SchemaBuilder) -> None:
    """Call the column of `--issue-time` issue_time, unless another option uses its own name."""
    declared = builder.declared
    if not builder.is_set_by_option("issue_time") or len(declared.issue_time) != 1:
        return
    (name,) = declared.issue_time
    used = {*declared.key_pairs, *declared.by, *declared.where_columns}
    used |= {*declared.time, *declared.valid_time}
    if name not in used or names.ISSUE_TIME in used:
        builder.rename(name, names.ISSUE_TIME, in_options=False)
        builder.declare(issue_time=(names.ISSUE_TIME,))


def rename_observation_keys(tables: Sequence[TableColumns], renames: Mapping[str, str]) -> None:
    """Give the observations' columns the names that the forecasts have for them."""
    for columns in tables:
        for old, new in renames.items():
            if old not in columns and new not in columns:
                raise columns.missing_column_error(old, option("key"))
            columns.rename(old, new)


def unify_time_names(builders: Sequence[SchemaBuilder], obs: TableColumns | None) -> None:
    """Give every model's lead, issue time and valid time the name that the first model has for it.

    A column keeps its name if the observations have either name, since the join depends on that.
    """
    for role, has_usual_name in (
        ("lead", names.is_lead),
        ("issue_time", names.is_issue_time),
        ("valid_time", names.is_valid_time),
    ):
        role_columns = []  # each builder that has just one column in this role, with that column
        for builder in builders:
            by_name = tuple(filter(has_usual_name, builder.other_columns()))
            if len(candidates := builder.declared_columns(role) or by_name) == 1:
                role_columns.append((builder, candidates[0]))
        if len({name for _, name in role_columns}) < 2:
            continue
        if role == "lead":
            _check_lead_units_agree(role_columns)
        _, common = role_columns[0]
        for builder, name in role_columns:
            if common in builder.columns or (obs is not None and (name in obs or common in obs)):
                continue
            builder.rename(name, common)
            # What the old name said, and the new one does not, is now declared.
            if role == "lead" and (unit := names.lead_unit(name)):
                builder.declare(lead_unit=unit)
            if not has_usual_name(common):
                builder.declare(**{role: common if role == "lead" else (common,)})


def _check_lead_units_agree(leads: list[tuple[SchemaBuilder, str]]) -> None:
    """Refuse leads of different names, unless they are known or declared to count the same."""
    hours_per_unit: set[float | None] = set()
    for builder, name in leads:
        if builder.columns.types[name] != "duration":  # a duration suits any unit
            unit = names.lead_unit(name)
            step = TimeStep(unit) if unit else builder.declared.lead_step
            hours_per_unit.add(step.hours if step else None)
    undeclared = {name for builder, name in leads if not builder.declared_columns("lead")}
    # None is an unknown unit, which is accepted if --lead names all but one of the leads.
    if len(hours_per_unit - {None}) > 1 or (None in hours_per_unit and len(undeclared) > 1):
        titles = [builder.columns.title(name) for builder, name in leads]
        files = list(dict.fromkeys(builder.location for builder, _ in leads))
        raise DataError(
            f"the models name their leads differently: {listed(dict.fromkeys(titles))}.",
            remedy("If they count the same unit", lead=titles[-1]),
            remedy("If their units differ, give them one name and one unit"),
            code="ambiguous-lead",
            at=files[:3],
        )
