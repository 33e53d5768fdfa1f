"""Telling where a table keeps its forecast. Two readings are never guessed between."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fcscore.description.described import Origin
from fcscore.description.guess import names, numbered
from fcscore.description.guess.bands import band_layout, coverage_for
from fcscore.description.guess.candidates import (
    Search,
    long_readings,
    only_one,
    unrecognised,
    wide_readings,
)
from fcscore.description.guess.mixed import mixed_kinds
from fcscore.description.guess.parameters import (
    FamilyOptions,
    Incomplete,
    parameter_layout,
)
from fcscore.description.guess.probabilities import probability_layout
from fcscore.description.guess.several import takes
from fcscore.description.guess.side_by_side import SCORE_COLUMNS
from fcscore.description.guess.stated import losses, stated_layout
from fcscore.description.layout import LOSS, SCORES, SEVERAL, Choice, Layout
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.lessons import Lessons, Replan
from fcscore.rows.names import fold
from fcscore.scores import registry
from fcscore.tables.bundles import Bundle

_MEAN = "mean"


def find_forecast(search: Search, families: FamilyOptions) -> Layout | None:
    """The layout, or None if the draft's format is to give it. Notes its origin in the draft."""
    draft, columns, free = search.draft, search.columns, search.free
    if draft.share.selector:
        return None
    if draft.share.band:
        return band_layout(draft, draft.share.band, search.needs, search.doubts)
    coverage, draft.said = coverage_for(draft, search.needs), replace(draft.said, coverage=None)
    if LOSS in draft.said.loss_col and LOSS in columns:
        return losses(search)
    if probabilities := probability_layout(draft, free, families, search.doubts):
        return probabilities
    mixture = draft.said.member_col and families.family_of(columns.model or columns.fallback)
    if not mixture and (stated := stated_layout(search, coverage)):
        return _finished(search, stated)
    if draft.share.families:
        draft.layout_origin = Origin.FORMAT
        return mixed_kinds(draft, search.needs)
    incomplete = None
    try:
        if parameters := parameter_layout(columns, free, families, *draft.own("member_col")[:1]):
            return parameters
    except Incomplete as error:
        incomplete = error
    if draft.share.kinds:
        return None
    readings = long_readings(search) or wide_readings(search)
    if incomplete and not any(incomplete.found.isdisjoint(r.numbers()) for r in readings):
        if incomplete.found or readings or not columns.among(names.OBSERVATIONS):
            return _stored(search, incomplete)
        readings = []
    if not readings:
        return _stored(search, unrecognised(search))
    over = draft.said.over
    suitable = [r for r in readings if all(takes(need, r, over) for need in search.needs)]
    chosen = only_one(search, suitable or readings)
    if not _documented(chosen, columns):
        draft.layout_origin = Origin.GUESS
    for other in readings:
        draft.spare |= other.columns() - chosen.columns() if _documented(other, columns) else set()
    return _finished(search, chosen)


def _documented(layout: Layout, columns: Columns) -> bool:
    if layout.long or layout.kind != "ensemble":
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
    rows = np.array([key.spread(key.values) for key in map(columns.head, some)])
    return rows.shape[1] < 3 or bool((np.diff(rows, axis=0) < 0).any())


def _finished(search: Search, layout: Layout) -> Layout:
    if layout.kind == "quantiles" and layout.label:
        percent = bool((search.columns.head(layout.label).values > 1).any())
        if percent and isinstance(search.columns.whole, Bundle):
            raise Replan(Lessons(apart=True))  # another of its files may give fractions
        return replace(layout, percent=percent)
    if layout.kind != "quantiles" or not search.among([_MEAN]) or _MEAN in layout.values:
        return layout
    if not search.columns.numeric(_MEAN):
        return layout
    # The mean beside quantiles serves the squared error, which they could only estimate.
    squared = frozenset(n.name for n in search.needs if getattr(n, "score_name", "") == "se")
    if not squared:
        return replace(layout, unread=(_MEAN,))
    choices = (
        Choice(layout, frozenset(need.name for need in search.needs) - squared, "quantiles"),
        Choice(Layout("point", (_MEAN,)), squared, _MEAN),
    )
    used = tuple(choice for choice in choices if choice.measures)
    return Layout(SEVERAL, choices=used, unread=layout.values, name="quantiles and their mean")


def _stored(search: Search, otherwise: Exception) -> Layout:
    columns, needs = search.columns, search.needs
    if not columns.among(SCORE_COLUMNS):
        raise otherwise from None
    if lacking := [need.name for need in needs if need.columns and fold(need.name) not in columns]:
        raise DataError(
            f"{columns.name} holds the per-case scores "
            f"{columns.listed(n for n in columns if n in registry.SCORES)}, but not {lacking[0]}. "
            "Choose one of those with --score, or pass the forecasts themselves."
        )
    wanted = columns.among(fold(column) for need in needs for column in need.columns)
    others = [name for name in columns if name in SCORE_COLUMNS and name not in wanted]
    return Layout(SCORES, tuple(wanted or others), unread=tuple(others))
