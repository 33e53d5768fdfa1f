"""Holding the user's options against the layouts that were found."""

from fcscore.cases.layouts.parametric import Parameters
from fcscore.cases.parameter_columns import FamilyOptions
from fcscore.cases.roles import Named, Roles
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError
from fcscore.scores.families import FAMILIES


def check_options_used(
    tables: list[Roles], families: FamilyOptions, inputs: Inputs, named: Named
) -> list[str]:
    """Refuse an option that fits no table, and warn of one that seems to be lacking."""
    warnings = []
    layouts = {roles.layout: roles.columns for roles in reversed(tables)}
    bindings = {
        b: c for own, c in layouts.items() if isinstance(own, Parameters) for _, b in own.bindings
    }
    first = tables[0]
    if families.default and not bindings and any(own.kind != "scores" for own in layouts):
        raise DataError(
            f"{first.columns.name} holds {first.layout.title}, and not the parameters of "
            f"{families.default}: its columns are {first.columns.listed()}. Leave out "
            "--family, "
            "or name the parameters' columns with --param NAME=COLUMN."
        )
    models = list(dict.fromkeys(r.columns.model or r.columns.fallback for r in tables))
    families.check_all_used(models, sorted({binding.family for binding in bindings}))
    for binding, columns in bindings.items():
        given = {name for name, _ in (*binding.columns, *binding.constants)}
        if FAMILIES[binding.family].bounded and not given & {"lower", "upper"}:
            warnings.append(
                f"{columns.name}: {binding.family} has no bound here, so it is scored as "
                "unbounded. Give one with --lower or --upper, or in a column of that name."
            )
    for option, pattern in (
        ("--members", inputs.members),
        ("--quantiles", inputs.quantiles),
        ("--forecast-col", inputs.forecast_col),
        ("--member-weights", inputs.member_weights),
    ):
        if pattern and not any(set(r.columns.matching(pattern)) & r.values for r in tables):
            raise first.columns.lacks(pattern, option)
    for layout, columns in layouts.items():
        spare = set(columns.among(names.CONTROLS)) - {*layout.numbers(), *named.ignore}
        if layout.kind == "ensemble" and not inputs.members and any(map(columns.numeric, spare)):
            warnings.append(
                f"{columns.name}: {columns.listed(spare)} is not counted as a member. Add it "
                "with --members, which takes several patterns, or leave it out with --ignore."
            )
    return warnings
