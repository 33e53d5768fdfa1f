"""Telling where a table keeps its forecast. Two readings are never guessed between."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fcscore.columns.names import fold_name
from fcscore.columns.replan import Replan, ReplanHints
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError
from fcscore.io.tables.bundles import BundledTable
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.bands import band_layout, coverage_for
from fcscore.schema.infer.candidates import (
    LayoutSearch,
    long_readings,
    only_one,
    unrecognised,
    wide_readings,
)
from fcscore.schema.infer.kinds import takes
from fcscore.schema.infer.mixed import mixed_kinds
from fcscore.schema.infer.parameters import FamilyOptions, MissingParametersError, parameter_layout
from fcscore.schema.infer.probabilities import probability_layout
from fcscore.schema.infer.splitting import SCORE_COLUMNS
from fcscore.schema.infer.stated import losses, stated_layout
from fcscore.schema.layout import LOSS, SCORES, SEVERAL, Layout, LayoutChoice
from fcscore.schema.schema import Provenance
from fcscore.scores import registry

_MEAN = "mean"


def find_forecast(search: LayoutSearch, families: FamilyOptions) -> Layout | None:
    """The layout, or None if the draft's format is to give it. Notes its origin in the draft."""
    draft, columns, free = search.draft, search.columns, search.free
    if draft.declaration.selector:
        return None
    if draft.declaration.interval:
        return band_layout(draft, draft.declaration.interval, search.needs, search.doubts)
    coverage, draft.declared = (
        coverage_for(draft, search.needs),
        replace(draft.declared, coverage=None),
    )
    if LOSS in draft.declared.loss_col and LOSS in columns:
        return losses(search)
    if probabilities := probability_layout(draft, free, families, search.doubts):
        return probabilities
    mixture = draft.declared.member_col and families.family_of(
        columns.model or columns.default_model
    )
    if not mixture and (stated := stated_layout(search, coverage)):
        return _finished(search, stated)
    if draft.declaration.families:
        draft.layout_origin = Provenance.FORMAT
        return mixed_kinds(draft, search.needs)
    incomplete = None
    try:
        if parameters := parameter_layout(
            columns, free, families, *draft.declared_columns("member_col")[:1]
        ):
            return parameters
    except MissingParametersError as error:
        incomplete = error
    if draft.declaration.kinds:
        return None
    readings = long_readings(search) or wide_readings(search)
    if incomplete and not any(incomplete.found.isdisjoint(r.number_columns()) for r in readings):
        if incomplete.found or readings or not columns.existing(names.OBSERVATIONS):
            return _stored(search, incomplete)
        readings = []
    if not readings:
        return _stored(search, unrecognised(search))
    over = draft.declared.over
    suitable = [r for r in readings if all(takes(need, r, over) for need in search.needs)]
    chosen = only_one(search, suitable or readings)
    if not _documented(chosen, columns):
        draft.layout_origin = Provenance.GUESS
    for other in readings:
        draft.spare |= other.columns() - chosen.columns() if _documented(other, columns) else set()
    return _finished(search, chosen)


def _documented(layout: Layout, columns: TableColumns) -> bool:
    if layout.is_long or layout.kind != "ensemble":
        return True
    if not numbered.named_as_members(layout.values):
        return False
    # R's default names are also those of a regression's inputs, which stand beside other numbers.
    others = [n for n in columns if names.SUMMARY.fullmatch(n) and n not in layout.values]
    if others and re.fullmatch(r"[vx].?[0-9]+", layout.values[0]):
        return False
    # Under bare numbers, values that always rise may be percentiles.
    some = layout.values[:: max(1, len(layout.values) // 6)]
    if len(some) < 4 or not some[0].isdigit():
        return True
    rows = np.array([key.per_row(key.values) for key in map(columns.head_key, some)])
    return rows.shape[1] < 3 or bool((np.diff(rows, axis=0) < 0).any())


def _finished(search: LayoutSearch, layout: Layout) -> Layout:
    if layout.kind == "quantiles" and layout.label:
        percent = bool((search.columns.head_key(layout.label).values > 1).any())
        if percent and isinstance(search.columns.base_table, BundledTable):
            raise Replan(
                ReplanHints(separate_files=True)
            )  # another of its files may give fractions
        return replace(layout, percent=percent)
    if layout.kind != "quantiles" or not search.among([_MEAN]) or _MEAN in layout.values:
        return layout
    if not search.columns.is_numeric(_MEAN):
        return layout
    # The mean beside quantiles serves the squared error, which they could only estimate.
    squared = frozenset(n.name for n in search.needs if getattr(n, "score_name", "") == "se")
    if not squared:
        return replace(layout, unread=(_MEAN,))
    choices = (
        LayoutChoice(layout, frozenset(need.name for need in search.needs) - squared, "quantiles"),
        LayoutChoice(Layout("point", (_MEAN,)), squared, _MEAN),
    )
    used = tuple(choice for choice in choices if choice.measures)
    return Layout(SEVERAL, choices=used, unread=layout.values, name="quantiles and their mean")


def _stored(search: LayoutSearch, otherwise: Exception) -> Layout:
    columns, needs = search.columns, search.needs
    if not columns.existing(SCORE_COLUMNS):
        raise otherwise from None
    if lacking := [
        need.name for need in needs if need.columns and fold_name(need.name) not in columns
    ]:
        raise DataError(
            f"{columns.name} holds the per-case scores "
            f"{columns.format_names(n for n in columns if n in registry.SCORES)}, but not {lacking[0]}. "
            "Choose one of those with --score, or pass the forecasts themselves."
        )
    wanted = columns.existing(fold_name(column) for need in needs for column in need.columns)
    others = [name for name in columns if name in SCORE_COLUMNS and name not in wanted]
    return Layout(SCORES, tuple(wanted or others), unread=tuple(others))
