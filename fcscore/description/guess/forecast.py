"""Telling where a table keeps its forecast. Two readings are never guessed between."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcscore.description import levels
from fcscore.description.described import Origin
from fcscore.description.guess import names, numbered
from fcscore.description.guess.bands import band_layout, coverage_for
from fcscore.description.guess.draft import Draft, Need
from fcscore.description.guess.mixed import mixed_kinds
from fcscore.description.guess.parameters import (
    FamilyOptions,
    Incomplete,
    fitting_families,
    parameter_layout,
)
from fcscore.description.guess.probabilities import probability_layout
from fcscore.description.guess.several import kinds_of, takes
from fcscore.description.guess.side_by_side import SCORE_COLUMNS, unclaimed
from fcscore.description.intervals import bands_among
from fcscore.description.layout import LOSS, SCORES, SEVERAL, Choice, Layout
from fcscore.description.meeting import option
from fcscore.errors import DataError, UsageError
from fcscore.rows.columns import Columns
from fcscore.rows.names import fold
from fcscore.scores import registry

_MEAN = "mean"
_OBSERVED = re.compile(r"actual|obs|tru(e|th)|\breal|measured|target")  # only for a hint
_PARAMETER_STEMS = ("scale", "shape", "sigma", "sd")  # of a two-piece or a beta distribution
_LONE_MEMBER_STEMS = ("m", "member", "mem", "ens")
_LABELS = {
    "ensemble": ("member_col", "members", names.MEMBERS),
    "quantiles": ("level_col", "quantiles", names.LEVELS),
    "categories": ("category_col", "", names.CATEGORIES),
}


@dataclass
class Search:
    """For the forecast of one draft, among the `free` columns, which have no other role."""

    draft: Draft
    free: list[str]
    needs: Sequence[Need]
    doubts: list[str]

    @property
    def columns(self) -> Columns:
        return self.draft.columns

    def among(self, known: Sequence[str]) -> list[str]:
        return [name for name in known if name in self.free]

    @property
    def weights(self) -> list[str]:
        return self.columns.matching(self.draft.said.member_weights)


def find_forecast(search: Search, families: FamilyOptions) -> Layout | None:
    """The layout, or None if the draft's format is to give it. Notes its origin in the draft."""
    draft, columns, free = search.draft, search.columns, search.free
    if draft.share.selector:
        return None
    if draft.share.band:
        return band_layout(draft, draft.share.band, search.needs, search.doubts)
    coverage, draft.said = coverage_for(draft, search.needs), replace(draft.said, coverage=None)
    if LOSS in draft.said.loss_col and LOSS in columns:
        return _losses(search)
    if probabilities := probability_layout(draft, free, families, search.doubts):
        return probabilities
    mixture = draft.said.member_col and families.family_of(columns.model or columns.fallback)
    if not mixture and (stated := _stated(search, coverage)):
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
    readings = _long(search) or _wide(search)
    if incomplete and not any(incomplete.found.isdisjoint(r.numbers()) for r in readings):
        if incomplete.found or readings or not columns.among(names.OBSERVATIONS):
            return _stored(search, incomplete)
        readings = []
    if not readings:
        return _stored(search, _unrecognised(search))
    over = draft.said.over
    suitable = [r for r in readings if all(takes(need, r, over) for need in search.needs)]
    chosen = _only(search, suitable or readings)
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
    others = [n for n in columns if n not in layout.values and names.SUMMARY.fullmatch(n)]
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
        return replace(layout, percent=bool((search.columns.head(layout.label).values > 1).any()))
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


def _stated(search: Search, coverage: float | None) -> Layout | None:
    """The layout that the statements name, in a table that has those columns."""
    draft, columns, said = search.draft, search.columns, search.draft.said
    probs = columns.matching(said.prob_col)
    named = [*columns.matching(said.forecast_col), *probs]
    value = next((name for name in named if name not in said.ignore), None)

    def by(option: str, layout: Layout) -> Layout:
        draft.layout_origin = draft.origins.get(option, Origin.OPTION)
        return layout

    for kind, (label_option, wide_option, _) in _LABELS.items():
        if label := draft.own(label_option):
            value = value or _lone_value(search, label[0], kind)
            layout = _long_layout(search, kind, label[-1], value)
            return by(label_option, replace(layout, outer_labels=label[:-1]))
        patterns = dict(
            p.rpartition("=")[::2] if "=" in p else (p, "") for p in getattr(said, wide_option, ())
        )
        if not (found := _matching(search, list(patterns))):
            continue
        other = value or next(iter(search.among(names.VALUES)), None)
        lone = len(found) == 1 and not numbered.stems(found) and not patterns.get(found[0])
        if lone and other and other != found[0] and columns.types[found[0]] != "list":
            return by(wide_option, _long_layout(search, kind, found[0], other))
        if kind == "ensemble":
            return by(wide_option, _ensemble(search, numbered.in_order(found)))
        given = {name: _level(text) for name, text in patterns.items() if text and name in found}
        return by(wide_option, _stated_quantiles(search, found, given, coverage))
    if value is None:
        return None
    single = Layout("event", (value,)) if value in probs else _point(search, value)
    stated = "prob_col" if value in probs else "forecast_col"
    return by(stated, _only(search, _long(search, value) or [single]))


def _stated_quantiles(
    search: Search, found: list[str], given: dict[str, float], coverage: float | None
) -> Layout:
    """Among them may be bounds, and the point between those."""
    bands = list(bands_among([name for name in found if name not in given]).values())
    if len(bands) == 1 and (quantiles := bands[0].kinds(coverage).get("quantiles")):
        given = dict(zip(quantiles.values, quantiles.at, strict=True)) | given
        if bands[0].bounds:
            search.draft.said = replace(search.draft.said, coverage=coverage)
    return levels.quantile_layout(search.columns, found, given)


def _losses(search: Search) -> Layout:
    draft = search.draft
    if others := [n.name for n in search.needs if n.columns and fold(n.name) != LOSS]:
        raise UsageError(
            f"--loss-col gives the score {LOSS}, and no forecast to take {others[0]} of. Ask for "
            f"{LOSS}, or name forecasts with --forecast-col."
        )
    draft.layout_origin = draft.origins["loss_col"]
    return Layout(SCORES, (LOSS,), name="losses")


def _level(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise UsageError(f"--quantiles: the level '{text}' must be such as 0.05 or 5%.") from None


def _lone_value(search: Search, label: str, kind: str) -> str:
    """The values of a long table whose label is stated."""
    columns = search.columns
    free = [n for n in search.free if n not in (label, *search.weights) and not names.is_place(n)]
    known = [*names.PROBABILITIES * (kind == "categories"), *names.VALUES]
    found = [n for n in known if n in free and columns.mostly_numbers(n)]
    found = found or [n for n in free if columns.types[n] == "float"]
    if len(found) != 1:
        raise DataError(
            f"{columns.name}: which of {columns.listed(found or free)} holds the value for each "
            f"{columns.title(label)}? Name it with --forecast-col."
        )
    return found[0]


def _matching(search: Search, patterns: list[str]) -> list[str]:
    """A wildcard such as m* is not meant to take in the month, or the members' mean."""
    columns, said, found = search.columns, search.draft.said, []
    for name in columns.matching(patterns):
        if name in search.weights or (name not in search.free and name not in patterns):
            continue
        label = name in (*names.DATE_PARTS, *names.COORDINATES) or names.is_lead(name)
        numbers = columns.mostly_numbers(name) or columns.types[name] == "list"
        median = said.quantiles and levels.MEDIAN.fullmatch(name)
        if name not in patterns and names.SUMMARY.fullmatch(name) and not median:
            continue
        if (name in patterns and name not in said.ignore) or (numbers and not label):
            found.append(name)
    return found


def _long_layout(search: Search, kind: str, label: str, value: str) -> Layout:
    stated = search.draft.said.member_weights
    weights = search.weights if stated else search.among(names.MEMBER_WEIGHTS)
    return Layout(kind, (value,), label, weights=tuple(weights[:1] * (kind == "ensemble")))


def _long(search: Search, value: str | None = None) -> list[Layout]:
    columns = search.columns
    values = [v for v in search.among(names.VALUES) if columns.types[v] != "list"]
    values = (
        [value] if value else [v for v in values if v == "value" or columns.numeric(v)] or values
    )
    # A category beside plain values may be no more than a label of point forecasts.
    pointless = all("point" not in need.kinds for need in search.needs)
    pointless |= "predicted_label" in search.free or bool(search.draft.said.categories)
    probs = [value] if value else search.among(names.PROBABILITIES) or values
    probs = [
        p for p in probs if pointless or p in (*names.PROBABILITIES, *search.draft.said.prob_col)
    ]
    readings = [
        _long_layout(search, kind, label, own)
        for kind, (_, _, known) in _LABELS.items()
        for label in search.among(known)
        for own in (probs if kind == "categories" else values)
    ]
    # Beside members or levels, a category is one more thing that tells cases apart.
    return [reading for reading in readings if reading.kind != "categories"] or readings


def _wide(search: Search) -> list[Layout]:
    columns = search.columns
    free = [name for name in search.free if name not in search.weights]
    readings = [_ensemble(search, [name]) for name in free if columns.types[name] == "list"]
    free = [name for name in free if columns.types[name] not in ("list", "time", "duration")]
    if quantiles := levels.named_as_quantiles(free):
        layout = levels.quantile_layout(columns, quantiles)
        medians = [n for n in free if levels.MEDIAN.fullmatch(n) and columns.types[n] != "text"]
        if len(medians) == 1 and 0.5 not in layout.at:
            layout = levels.quantile_layout(columns, quantiles + medians)
        readings.append(layout)
        if numbered.could_be_members(quantiles):
            readings.append(Layout("ensemble", tuple(quantiles)))
    stems = numbered.stems(name for name in free if name not in quantiles)
    for stem, own in stems.items():
        members, numbers = list(own), list(own.values())
        weighs = stem == "w" and list(stems.get("m", {}).values()) == numbers
        if weighs or (stem in _PARAMETER_STEMS and numbers == [1, 2]):
            continue
        if any(map(columns.numeric, members)) and (len(own) > 1 or stem in _LONE_MEMBER_STEMS):
            readings.append(_ensemble(search, members))
            if numbered.could_be_quantiles(stem, numbers):
                readings.append(levels.quantile_layout(columns, members))
    readings += [Layout("event", (name,)) for name in names.PROBABILITIES if name in free]
    points = [name for name in names.VALUES if name in free]
    points = [name for name in points if columns.numeric(name)] or ([] if readings else points)
    return readings + [_point(search, name) for name in points]


def _ensemble(search: Search, members: list[str]) -> Layout:
    if search.draft.said.member_weights:
        weights = numbered.in_order(search.weights)
        if weights and len(weights) != len(members):
            raise DataError(
                f"{search.columns.name}: --member-weights matches {len(weights)} columns, but "
                f"there are {len(members)} members. Give one weight for each."
            )
    else:
        weights = [re.sub(r"^m(?=[._ -]?[0-9])", "w", name) for name in members]
        if not all(w != m and w in search.free for w, m in zip(weights, members, strict=True)):
            weights = []
    return Layout("ensemble", tuple(members), weights=tuple(weights))


def _point(search: Search, column: str) -> Layout:
    """scoringutils gives an event's probability the name that it gives a point forecast."""

    def suits(kind: str) -> bool:
        try:
            for need in search.needs:
                need.check(kind)
        except UsageError:
            return False
        return all(kind in kinds_of(need, None) for need in search.needs)

    return Layout("event" if suits("event") and not suits("point") else "point", (column,))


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


def _unrecognised(search: Search) -> Exception:
    columns = search.columns
    if families := fitting_families(columns, search.free):
        return UsageError(
            f"{columns.name} holds parameters, but of which family? Pass --family, "
            f"with one of {', '.join(families)}; `fcscore families` describes them."
        )
    return DataError(
        f"{columns.name}: no forecast among its columns, {columns.listed()}.{_as_models(search)} "
        "Name the parameters with --family and --param, the members with --members, the "
        "quantiles with --quantiles, probabilities with --prob-col, or points with "
        "--forecast-col. In a long table, add --member-col, --level-col, --category-col or "
        "--bin-cols. If these are the observations, put them after the forecasts, or after --obs "
        "in compare and rank."
    )


def _only(search: Search, readings: list[Layout]) -> Layout:
    if len(readings) == 1:
        return readings[0]
    columns = search.columns

    def settle(layout: Layout) -> str:
        first = layout.values[0]
        if layout.long:
            others = {r.label for r in readings if r.label} - {layout.label}
            label = f"--{_LABELS[layout.kind][0].replace('_', '-')} {layout.label}"
            return (
                f"{label} --id {','.join(sorted(others))}" if others else f"--forecast-col {first}"
            )
        if layout.kind in ("point", "event"):
            return f"--{'prob' if layout.kind == 'event' else 'forecast'}-col {first}"
        pattern = re.sub(r"(0_)?[0-9.]+%?$", "*", first) if len(layout.values) > 1 else first
        return f"--{_LABELS[layout.kind][1]} '{'[0-9]*' if pattern == '*' else pattern}'"

    ways = [
        f"{r.title} in {columns.listed([*r.labels(), *r.numbers()])} ({settle(r)})"
        for r in readings
    ]
    if families := fitting_families(columns, search.free):
        ways.append(f"parameters (--family {families[0]})")
    raise DataError(
        f"{columns.name} can be read as {' or as '.join(ways)}. Pass one of those options."
        + _as_models(search) * all(not r.long and r.kind != "quantiles" for r in readings)
    )


def _as_models(search: Search) -> str:
    """How to ask which of the columns is the best forecast."""
    columns, draft = search.columns, search.draft
    own = [n for n in unclaimed(columns, draft.said) if n in search.free]
    own = [name for name in own if columns.types[name] in ("integer", "float")]
    observed = [name for name in own if _OBSERVED.search(name)]
    heads = [columns.head(name) for name in own if name not in observed]
    own = [columns.title(name) for name in own if name not in observed]
    if len(own) < 2:
        return ""
    totals = sum(head.spread(head.values) for head in heads)
    if any(np.all(np.abs(totals / whole - 1) <= 0.015) for whole in (1, 100)):
        return f" If they are probabilities of categories, pass {option('--prob-col', *own)}."
    asked = option("--forecast-col", *(own if len(own) <= 8 else ["*"]))
    if not (draft.said.obs_col or draft.observation_names()):
        known = len(observed) == 1
        asked += " " + (
            option("--obs-col", columns.title(observed[0]))
            if known
            else "with --obs-col COL or a file of observations"
        )
    return (
        f" If each column is a model, `fcscore rank` finds the best: pass --score ae {asked}, or "
        "--loss-col if they hold losses."
    )
