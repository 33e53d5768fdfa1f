"""The layouts that the names of the free columns allow, and the choice among them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, UsageError
from fcscore.schema import quantile_levels
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.infer.kinds import kinds_of
from fcscore.schema.infer.parameters import fitting_families
from fcscore.schema.infer.splitting import unclaimed
from fcscore.schema.join_hints import option
from fcscore.schema.layout import Layout

_OBSERVED = re.compile(r"actual|obs|tru(e|th)|\breal|measured|target")  # only for a hint
_PARAMETER_STEMS = ("scale", "shape", "sigma", "sd")  # of a two-piece or a beta distribution
_MOST_CATEGORIES = 200
_LONE_MEMBER_STEMS = ("m", "member", "mem", "ens")
LABELS = {
    "ensemble": ("member_col", "members", names.MEMBERS),
    "quantiles": ("level_col", "quantiles", names.LEVELS),
    "categories": ("category_col", "", names.CATEGORIES),
}


@dataclass
class LayoutSearch:
    """For the forecast of one draft, among the `free` columns, which have no other role."""

    draft: SchemaBuilder
    free: list[str]
    needs: Sequence[MeasureNeeds]
    doubts: list[str]

    @property
    def columns(self) -> TableColumns:
        return self.draft.columns

    def among(self, known: Sequence[str]) -> list[str]:
        return [name for name in known if name in self.free]

    @property
    def weights(self) -> list[str]:
        return self.columns.matching(self.draft.declared.member_weights)


def long_layout(search: LayoutSearch, kind: str, label: str, value: str) -> Layout:
    stated = search.draft.declared.member_weights
    weights = search.weights if stated else search.among(names.MEMBER_WEIGHTS)
    return Layout(kind, (value,), label, weights=tuple(weights[:1] * (kind == "ensemble")))


def long_readings(search: LayoutSearch, value: str | None = None) -> list[Layout]:
    columns = search.columns
    values = [v for v in search.among(names.VALUES) if columns.types[v] != "list"]
    values = (
        [value] if value else [v for v in values if v == "value" or columns.is_numeric(v)] or values
    )
    # A category beside plain values may be no more than a label of point forecasts.
    pointless = all("point" not in need.kinds for need in search.needs)
    pointless |= "predicted_label" in search.free or bool(search.draft.declared.categories)
    probs = [value] if value else search.among(names.PROBABILITIES) or values
    probs = [
        p
        for p in probs
        if pointless or p in (*names.PROBABILITIES, *search.draft.declared.prob_col)
    ]
    readings = [
        long_layout(search, kind, label, own)
        for kind, (_, _, known) in LABELS.items()
        for label in search.among(known)
        for own in (probs if kind == "categories" else values)
    ]
    # Beside members or levels, a category is one more thing that tells cases apart.
    return [reading for reading in readings if reading.kind != "categories"] or readings


def wide_readings(search: LayoutSearch) -> list[Layout]:
    columns = search.columns
    weights = set(search.weights)
    free = [name for name in search.free if name not in weights]
    readings = [wide_ensemble(search, [name]) for name in free if columns.types[name] == "list"]
    free = [name for name in free if columns.types[name] not in ("list", "time", "duration")]
    if quantiles := quantile_levels.named_as_quantiles(free):
        layout = quantile_levels.quantile_layout(columns, quantiles)
        medians = [
            n for n in free if quantile_levels.MEDIAN.fullmatch(n) and columns.types[n] != "text"
        ]
        if len(medians) == 1 and 0.5 not in layout.at:
            layout = quantile_levels.quantile_layout(columns, quantiles + medians)
        readings.append(layout)
        if numbered.could_be_members(quantiles):
            readings.append(Layout("ensemble", tuple(quantiles)))
    taken = set(quantiles)
    stems = numbered.runs_by_stem(name for name in free if name not in taken)
    for stem, own in stems.items():
        members, numbers = list(own), list(own.values())
        weighs = stem == "w" and list(stems.get("m", {}).values()) == numbers
        if weighs or (stem in _PARAMETER_STEMS and numbers == [1, 2]):
            continue
        if any(map(columns.is_numeric, members)) and (len(own) > 1 or stem in _LONE_MEMBER_STEMS):
            readings.append(wide_ensemble(search, members))
            if numbered.could_be_quantiles(stem, numbers):
                readings.append(quantile_levels.quantile_layout(columns, members))
    readings += [Layout("event", (name,)) for name in names.PROBABILITIES if name in free]
    points = [name for name in names.VALUES if name in free]
    points = [name for name in points if columns.is_numeric(name)] or ([] if readings else points)
    return readings + [one_number(search, name) for name in points]


def wide_ensemble(search: LayoutSearch, members: list[str]) -> Layout:
    if search.draft.declared.member_weights:
        weights = numbered.sort_by_number(search.weights)
        if weights and len(weights) != len(members):
            raise DataError(
                f"{search.columns.name}: --member-weights matches {len(weights)} columns, but "
                f"there are {len(members)} members. Give one weight for each."
            )
    else:
        weights = [re.sub(r"^m(?=[._ -]?[0-9])", "w", name) for name in members]
        free = set(search.free)
        if not all(w != m and w in free for w, m in zip(weights, members, strict=True)):
            weights = []
    return Layout("ensemble", tuple(members), weights=tuple(weights))


def one_number(search: LayoutSearch, column: str) -> Layout:
    """scoringutils gives an event's probability the name that it gives a point forecast."""

    def suits(kind: str) -> bool:
        try:
            for need in search.needs:
                need.check(kind)
        except UsageError:
            return False
        return all(kind in kinds_of(need, ()) for need in search.needs)

    return Layout("event" if suits("event") and not suits("point") else "point", (column,))


def unrecognised(search: LayoutSearch) -> Exception:
    columns = search.columns
    if families := fitting_families(columns, search.free):
        return UsageError(
            f"{columns.name} holds parameters, but of which family? Pass --family, "
            f"with one of {', '.join(families)}; `fcscore families` describes them."
        )
    return DataError(
        f"{columns.name}: no forecast among its columns, {columns.format_names()}.{_as_models(search)} "
        "Name the members with --members, or the parameters with --family and --param, or the "
        "quantiles with --quantiles, or probabilities with --prob-col, or points with "
        "--forecast-col. In a long table, add --member-col, --level-col, --category-col or "
        "--bin-cols. If these are the observations, pass them after the forecasts, or as --obs."
    )


def only_one(search: LayoutSearch, readings: list[Layout]) -> Layout:
    if len(readings) == 1:
        return readings[0]
    columns = search.columns

    def settle(layout: Layout) -> str:
        first = layout.values[0]
        if layout.is_long:
            others = {r.label for r in readings if r.label} - {layout.label}
            label = f"--{LABELS[layout.kind][0].replace('_', '-')} {layout.label}"
            return (
                f"{label} --id {','.join(sorted(others))}" if others else f"--forecast-col {first}"
            )
        if layout.kind in ("point", "event"):
            return f"--{'prob' if layout.kind == 'event' else 'forecast'}-col {first}"
        pattern = re.sub(r"(0_)?[0-9.]+%?$", "*", first) if len(layout.values) > 1 else first
        return f"--{LABELS[layout.kind][1]} '{'[0-9]*' if pattern == '*' else pattern}'"

    ways = [
        f"{r.title} in {columns.format_names([*r.label_columns(), *r.number_columns()])} ({settle(r)})"
        for r in readings
    ]
    if families := fitting_families(columns, search.free):
        ways.append(f"parameters (--family {families[0]})")
    raise DataError(
        f"{columns.name} can be read as {' or as '.join(ways)}. Pass one of those options."
        + _as_models(search) * all(not r.is_long and r.kind != "quantiles" for r in readings)
    )


def _as_models(search: LayoutSearch) -> str:
    """How to ask which of the columns is the best forecast."""
    columns, draft = search.columns, search.draft
    free = set(search.free)
    own = [n for n in unclaimed(columns, draft.declared) if n in free]
    own = [name for name in own if columns.types[name] in ("integer", "float")]
    observed = [name for name in own if _OBSERVED.search(name)]
    few = len(own) <= _MOST_CATEGORIES  # each head is a pass over the first rows
    heads = [columns.head_key(name) for name in own if few and name not in observed]
    own = [columns.title(name) for name in own if name not in observed]
    if len(own) < 2:
        return ""
    totals = sum(head.per_row(head.values) for head in heads)
    if any(np.all(np.abs(totals / whole - 1) <= 0.015) for whole in (1, 100)):
        return f" If they are probabilities of categories, pass {option('--prob-col', *own)}."
    asked = option("--forecast-col", *(own if len(own) <= 8 else ["*"]))
    if not (draft.declared.obs_col or draft.observation_names()):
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
