"""The layout of every draft, and whether the statements about layouts all found a use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.infer.candidates import LayoutSearch
from fcscore.schema.infer.declarations import source_of
from fcscore.schema.infer.forecast import find_forecast
from fcscore.schema.infer.kinds import offers, several_kinds
from fcscore.schema.infer.parameters import FamilyOptions
from fcscore.schema.input_options import FORECAST_OPTIONS
from fcscore.schema.schema import Provenance
from fcscore.scores.families import FAMILIES


def find_layouts(
    drafts: list[SchemaBuilder],
    obs: TableColumns | None,
    needs: Sequence[MeasureNeeds],
    doubts: list[str],
    warnings: list[str],
) -> list[SchemaBuilder]:
    """The drafts, each with its layout, but for the models that have nothing for these scores."""
    offered = offers(drafts, needs)
    families: dict[object, tuple[FamilyOptions, list[SchemaBuilder]]] = {}
    _spare_cdf_rows(drafts, {name for own in offered.values() for name in own}, needs)
    for draft in drafts:
        said = draft.declared
        options, users = families.setdefault(
            (said.family, said.param, said.lower, said.upper), (FamilyOptions.of(said), [])
        )
        users.append(draft)
        reserved = draft.reserved_columns(obs)
        free = [name for name in draft.columns if name not in reserved]
        if layout := find_forecast(LayoutSearch(draft, free, needs, doubts), options):
            draft.layout = layout
        else:
            offer = offered.get(draft.columns.model, set())
            draft.layout = several_kinds(draft, offer, needs)
            draft.layout_origin = Provenance.FORMAT
    for options, users in families.values():
        doubts += options.cautions
        warnings += _check_families(users, options)
    _check_columns_used(drafts)
    return _with_forecasts(drafts, needs, warnings)


def _spare_cdf_rows(
    drafts: Sequence[SchemaBuilder], offered: set[str], needs: Sequence[MeasureNeeds]
) -> None:
    """Scores that only estimate from cdf rows pass them over where any model has another kind."""
    ranked = [[kind for kind in need.kinds if kind != "multivariate"] for need in needs]
    if any("cdf" in kinds[:-1] for kinds in ranked) or not all(need.columns for need in needs):
        return
    for draft in (draft for draft in drafts if draft.declaration.selector):
        rest = {name: own for name, own in draft.declaration.kinds.items() if own.kind != "cdf"}
        if any(rest[name].kind in need.kinds for name in offered & set(rest) for need in needs):
            draft.declaration = replace(draft.declaration, kinds=rest)


def _check_families(drafts: Sequence[SchemaBuilder], options: FamilyOptions) -> list[str]:
    """Refuse a family that fits no table, and warn of a bound that seems to be lacking."""
    bindings = {b: d.columns for d in reversed(drafts) for _, b in d.layout.bindings}
    first = drafts[0]
    if options.default and not bindings and not all(draft.holds_scores for draft in drafts):
        raise DataError(
            f"{first.columns.name} holds {first.layout.title}, and not the parameters of "
            f"{options.default}: its columns are {first.columns.format_names()}. Leave out --family, "
            "or name the parameters' columns with --param NAME=COLUMN."
        )
    models = list(dict.fromkeys(d.columns.model or d.columns.default_model for d in drafts))
    options.check_all_used(models, sorted({binding.family for binding in bindings}))
    return [
        f"{columns.name}: {binding.family} has no bound here, so it is scored as unbounded. "
        "Give one with --lower or --upper, or in a column of that name."
        for binding, columns in bindings.items()
        if FAMILIES[binding.family].bounded
        and not {"lower", "upper"} & {name for name, _ in (*binding.columns, *binding.constants)}
    ]


def _check_columns_used(drafts: Sequence[SchemaBuilder]) -> None:
    for option in FORECAST_OPTIONS:
        for value in dict.fromkeys(getattr(draft.declared, option) for draft in drafts):
            users = [draft for draft in drafts if getattr(draft.declared, option) == value]
            patterns = [value] if isinstance(value, str) else [p.split("=")[0] for p in value or ()]
            if patterns and not any(
                d.layout.columns().intersection(d.columns.matching(patterns))
                or (option == "lead_cols" and d.columns.table is not d.columns.base_table)
                for d in users
            ):
                raise users[0].columns.missing_column_error(
                    ",".join(patterns), source_of(users[0], option)
                )


def _with_forecasts(
    drafts: list[SchemaBuilder], needs: Sequence[MeasureNeeds], warnings: list[str]
) -> list[SchemaBuilder]:
    def serves(draft: SchemaBuilder) -> bool:
        return not needs or any(draft.layout.kind_for(need.name) for need in needs)

    idle = [draft.columns.model or draft.columns.name for draft in drafts if not serves(draft)]
    wanted = " or ".join(need.name for need in needs)
    if len(idle) == len(drafts):
        raise DataError(
            f"{drafts[0].columns.name} holds no kind of forecast that {wanted} takes. "
            "Run `fcscore scores` to see what each score takes."
        )
    warnings += [f"{m} is left out: it has no kind of forecast that {wanted} takes." for m in idle]
    return list(filter(serves, drafts))
