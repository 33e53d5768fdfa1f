"""The layout of every draft, and whether the statements about layouts all found a use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.description.described import Origin
from fcscore.description.guess.candidates import Search
from fcscore.description.guess.draft import Draft, Need
from fcscore.description.guess.forecast import find_forecast
from fcscore.description.guess.parameters import FamilyOptions
from fcscore.description.guess.several import offers, several_kinds
from fcscore.description.guess.statements import source_of
from fcscore.description.inputs import FORECAST_FIELDS
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.scores.families import FAMILIES


def find_layouts(
    drafts: list[Draft],
    obs: Columns | None,
    needs: Sequence[Need],
    doubts: list[str],
    warnings: list[str],
) -> list[Draft]:
    """The drafts, each with its layout, but for the models that have nothing for these scores."""
    offered = offers(drafts, needs)
    families: dict[object, tuple[FamilyOptions, list[Draft]]] = {}
    _spare_cdf_rows(drafts, {name for own in offered.values() for name in own}, needs)
    for draft in drafts:
        said = draft.said
        options, users = families.setdefault(
            (said.family, said.param, said.lower, said.upper), (FamilyOptions.of(said), [])
        )
        users.append(draft)
        reserved = draft.reserved(obs)
        free = [name for name in draft.columns if name not in reserved]
        if layout := find_forecast(Search(draft, free, needs, doubts), options):
            draft.layout = layout
        else:
            offer = offered.get(draft.columns.model, set())
            draft.layout = several_kinds(draft, offer, needs)
            draft.layout_origin = Origin.FORMAT
    for options, users in families.values():
        doubts += options.cautions
        warnings += _check_families(users, options)
    _check_columns_used(drafts)
    return _with_forecasts(drafts, needs, warnings)


def _spare_cdf_rows(drafts: Sequence[Draft], offered: set[str], needs: Sequence[Need]) -> None:
    """Scores that only estimate from cdf rows pass them over where any model has another kind."""
    ranked = [[kind for kind in need.kinds if kind != "multivariate"] for need in needs]
    if any("cdf" in kinds[:-1] for kinds in ranked) or not all(need.columns for need in needs):
        return
    for draft in (draft for draft in drafts if draft.share.selector):
        rest = {name: own for name, own in draft.share.kinds.items() if own.kind != "cdf"}
        if any(rest[name].kind in need.kinds for name in offered & set(rest) for need in needs):
            draft.share = replace(draft.share, kinds=rest)


def _check_families(drafts: Sequence[Draft], options: FamilyOptions) -> list[str]:
    """Refuse a family that fits no table, and warn of a bound that seems to be lacking."""
    bindings = {b: d.columns for d in reversed(drafts) for _, b in d.layout.bindings}
    first = drafts[0]
    if options.default and not bindings and not all(draft.stored for draft in drafts):
        raise DataError(
            f"{first.columns.name} holds {first.layout.title}, and not the parameters of "
            f"{options.default}: its columns are {first.columns.listed()}. Leave out --family, "
            "or name the parameters' columns with --param NAME=COLUMN."
        )
    models = list(dict.fromkeys(d.columns.model or d.columns.fallback for d in drafts))
    options.check_all_used(models, sorted({binding.family for binding in bindings}))
    return [
        f"{columns.name}: {binding.family} has no bound here, so it is scored as unbounded. "
        "Give one with --lower or --upper, or in a column of that name."
        for binding, columns in bindings.items()
        if FAMILIES[binding.family].bounded
        and not {"lower", "upper"} & {name for name, _ in (*binding.columns, *binding.constants)}
    ]


def _check_columns_used(drafts: Sequence[Draft]) -> None:
    for option in FORECAST_FIELDS:
        for value in dict.fromkeys(getattr(draft.said, option) for draft in drafts):
            users = [draft for draft in drafts if getattr(draft.said, option) == value]
            patterns = [value] if isinstance(value, str) else [p.split("=")[0] for p in value or ()]
            if patterns and not any(
                d.layout.columns().intersection(d.columns.matching(patterns))
                or (option == "lead_cols" and d.columns.table is not d.columns.whole)
                for d in users
            ):
                raise users[0].columns.lacks(",".join(patterns), source_of(users[0], option))


def _with_forecasts(drafts: list[Draft], needs: Sequence[Need], warnings: list[str]) -> list[Draft]:
    def serves(draft: Draft) -> bool:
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
