"""Which of a point and the quantiles around it each score takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.diagnostics import DataError, UsageError
from fcscore.schema.infer.builder import MeasureNeeds, SchemaBuilder
from fcscore.schema.infer.kinds import kinds_of, several_kinds
from fcscore.schema.intervals import IntervalColumns
from fcscore.schema.join_hints import option
from fcscore.schema.layout import Layout
from fcscore.schema.schema import Provenance

_WIDTHS = (
    "level",
    "coverage",
    "confidence",
    "interval",
    "interval_range",
    "range",
    "alpha",
    ".width",
)
_MOST_WIDTHS = 25


def band_layout(
    draft: SchemaBuilder, band: IntervalColumns, needs: Sequence[MeasureNeeds], doubts: list[str]
) -> Layout:
    said, columns = draft.declared, draft.columns
    coverage = coverage_for(draft, needs) if band.bounds else None
    draft.declared = replace(said, coverage=coverage)
    kinds = band.layouts(coverage)
    points = {name: layout for name, layout in kinds.items() if layout.kind == "point"}
    wanting = [need for need in needs if _wants_quantiles(need, said.over)]
    held_back: list[MeasureNeeds] = []
    if coverage:
        _check_one_width(draft, band)
    if band.bounds and not coverage:
        remedy = (
            f"{columns.format_names(band.bounds)} do not say how much they cover. Pass that as "
            "--coverage, such as 0.8 for 80%"
        )
        asking = [need.name for need in wanting if need.columns or need.name == "calibrate"]
        if not points or (asking and draft.format):
            alone = ", or score the point alone with --score ae" * bool(points)
            raise UsageError(f"{columns.name}: {remedy}{alone}.")
        doubts += [
            f"{columns.name}: {name} takes the point alone, since {remedy}, or pass "
            f"{option('--ignore', *map(columns.title, band.bounds))}."
            for name in asking
        ]
    elif points and said.forecast_col == (band.point or band.mean,) and not coverage:
        # One column that is named is a point forecast, to every score that is not about intervals.
        held_back = [n for n in wanting if n.columns and n.kinds[0] != "quantiles"]
        edges = [columns.title(name) for name in band.bound_columns]
        title = columns.title(said.forecast_col[0])
        doubts += [
            f"{columns.name}: {need.name} takes {title} alone. To take in its bounds, pass "
            f"{option('--forecast-col', title, *edges)}; if not, {option('--ignore', *edges)}."
            for need in held_back
            if edges
        ]

    def choices(offered: dict[str, Layout], takers: Sequence[MeasureNeeds]) -> Layout:
        share = replace(draft.declaration, kinds=offered)
        return several_kinds(replace(draft, declaration=share), (), takers)

    layout = choices(kinds, [need for need in needs if need not in held_back])
    draft.layout_origin = draft.origins.get(
        "forecast_col", Provenance.FORMAT if draft.format else Provenance.NAME
    )
    parts = ["points"] * bool(points) + ["quantiles"] * ("quantiles" in kinds)
    parts += ["bounds that need --coverage"] * bool(band.bounds and not coverage)
    return replace(
        layout,
        choices=layout.choices + choices(points, held_back).choices,
        unread=tuple(band.columns),
        name=" and ".join(parts),
    )


def _check_one_width(draft: SchemaBuilder, band: IntervalColumns) -> None:
    """With a row for each interval, one --coverage would be wrong for all rows but some."""
    columns, said = draft.columns, draft.declared
    for name in columns.existing(_WIDTHS):
        if name in (
            *said.where_columns,
            *said.identity_columns,
            *said.ignore,
        ) or not columns.is_numeric(name):
            continue
        widths = columns.head_key(name).values
        if 1 < len(widths) <= _MOST_WIDTHS and max(widths) < 100:
            title = columns.title(name)
            raise DataError(
                f"{columns.name}: if {title} says how much {columns.format_names(band.bounds)} cover, "
                f"keep the rows of this --coverage with --where {title}=VALUE. If not, pass "
                f"{option('--id', title)}."
            )


def coverage_for(draft: SchemaBuilder, needs: Sequence[MeasureNeeds]) -> float | None:
    """As it was stated, or else as the scores of a config have it, if they agree."""
    asked = {getattr(getattr(need, "settings", None), "coverage", None) for need in needs} - {None}
    return draft.declared.coverage or (asked.pop() if len(asked) == 1 else None)


def _wants_quantiles(need: MeasureNeeds, over: Sequence[str]) -> bool:
    return next((k for k in kinds_of(need, over) if k in ("quantiles", "point")), "") == "quantiles"
