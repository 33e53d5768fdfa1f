"""Choosing, for each measure, one of the several kinds of forecast that a table has.

The kinds are rows or columns that a format lists (`listed_kinds_layout`), a point and the quantiles
around it (`interval_layout`), or a family for each case (`mixed_families_layout`).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from fcscore.columns.keys import Keys, distinct_rows
from fcscore.columns.tokens import KeyReader
from fcscore.columns.where import label_passes
from fcscore.diagnostics import NUMBER, Diagnostic, Placeholder, UsageError, listed, option, remedy
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.intervals import IntervalColumns
from fcscore.schema.layout import FAMILY, SEVERAL, Layout, LayoutChoice
from fcscore.schema.schema import Provenance
from fcscore.scores.measures import Measure, ScoreMeasure

# Names of a column that may give the coverage of each row's interval.
_COVERAGE_COLUMNS = (
    "level", "coverage", "confidence", "interval", "interval_range", "range", "alpha", ".width",
)  # fmt: skip
_MOST_COVERAGES = 25
_SUITED, _UNSUITED, _NOT_TAKEN = range(3)  # how well a measure takes a layout; lower is better


def accepted_kinds(measure: Measure, over: Sequence[str]) -> Sequence[str]:
    """The kinds of forecast that a measure takes from a table, the most suitable first."""
    return ("ensemble", "point") if over else measure.kinds


def settings_suit(measure: Measure, kind: str) -> bool:
    """Whether a measure's settings let it score this kind of forecast."""
    try:
        measure.check(kind)
    except UsageError:
        return False
    return True


def score_name(measure: Measure) -> str:
    """The name of the score that a measure is based on, or "" if it is no score."""
    return measure.score_name if isinstance(measure, ScoreMeasure) else ""


def _rank_kinds(measure: Measure, kinds: Mapping[str, Layout], over: Sequence[str]) -> list[str]:
    """The names of those of the kinds that a measure takes, the best first."""
    accepted = list(accepted_kinds(measure, over))
    # The median suits the absolute error and the mean the squared error, so the other comes last.
    last_resort = {"ae": "mean", "se": "median"}.get(score_name(measure))
    usable = [name for name, layout in kinds.items() if layout.kind in accepted]
    return sorted(usable, key=lambda name: (name == last_resort, accepted.index(kinds[name].kind)))


def _choose_kinds(
    measures: Sequence[Measure], kinds: Mapping[str, Layout], over: Sequence[str]
) -> tuple[LayoutChoice, ...]:
    """The kinds that are the best for some measure, each with those measures."""
    taken_by: dict[str, set[str]] = defaultdict(set)
    for measure in measures:
        if ranked := _rank_kinds(measure, kinds, over):
            taken_by[ranked[0]].add(measure.name)
    return tuple(LayoutChoice(kinds[name], frozenset(taken_by[name]), name) for name in taken_by)


def find_row_kinds(
    builders: Sequence[SchemaBuilder], measures: Sequence[Measure]
) -> dict[str | None, set[str]]:
    """The kinds of row that each model has and `--where` keeps, where a column names the kind.

    The search ends once a model has the best kind for every measure, mostly in its first rows.
    """
    present: dict[str | None, set[str]] = defaultdict(set)
    layouts: dict[str, Layout] = {}
    for builder in builders:
        selector, kinds = builder.declaration.selector, builder.declaration.kinds
        if selector is None:
            continue
        layouts |= kinds
        where = builder.declared.where
        allowed = {name: kinds[name] for name in kinds if label_passes(where, selector, name)}
        best = {choice.name for choice in _choose_kinds(measures, allowed, builder.declared.over)}
        seen = present[builder.columns.model]
        label_columns = builder.columns.existing([selector, builder.declaration.target_key or ""])
        batches = _first_rows_then_all(builder, label_columns)
        while not best <= seen and (keys := next(batches, None)):
            for row in distinct_rows(keys.values(), len(keys[selector])).tolist():
                if all(label_passes(where, name, key.text(row)) for name, key in keys.items()):
                    seen.add(keys[selector].text(row))
    # A model with only quantiles does not stop the rps of the others for want of a threshold.
    usable = {name for name in layouts if any(_can_score(m, layouts[name].kind) for m in measures)}
    if any(seen & usable for seen in present.values()):
        return {model: seen & usable for model, seen in present.items()}
    return dict(present)


def _first_rows_then_all(builder: SchemaBuilder, names: Sequence[str]) -> Iterator[Keys]:
    """Some label columns in batches: the first rows, which are in memory, and then every row."""
    yield {name: KeyReader(exact=True).read(builder.columns.first_rows(name)) for name in names}
    yield from (rows.keys for columns in builder.tables for rows in columns.scan(names))


def _can_score(measure: Measure, kind: str) -> bool:
    """Whether a measure takes this kind with its settings, if only as components under `--over`."""
    if kind not in measure.kinds:
        return "multivariate" in measure.kinds and kind in ("ensemble", "point")
    return settings_suit(measure, kind)


def drop_cdf_rows(
    builders: Sequence[SchemaBuilder], present: set[str], measures: Sequence[Measure]
) -> None:
    """Leave out cdf rows where they are every score's last resort and a model has a better kind.

    `present` are the kinds of row that any model has.
    """
    for measure in measures:
        univariate = [kind for kind in measure.kinds if kind != "multivariate"]
        # Kinds are listed best first. A measure with no per-case columns is no score.
        if "cdf" in univariate[:-1] or not measure.columns:
            return
    taken = {kind for measure in measures for kind in measure.kinds}
    for builder in builders:
        declaration = builder.declaration
        rest = {name: layout for name, layout in declaration.kinds.items() if layout.kind != "cdf"}
        if declaration.selector and any(rest[name].kind in taken for name in present & set(rest)):
            builder.declaration = replace(declaration, kinds=rest)


def listed_kinds_layout(
    builder: SchemaBuilder, present: Collection[str], measures: Sequence[Measure]
) -> Layout:
    """The layout of a table whose format lists its kinds. `present` are the kinds of its rows.

    Also notes in the builder that the layout came from the format.
    """
    builder.layout_origin = Provenance.FORMAT
    declaration, over = builder.declaration, builder.declared.over
    kinds, title = declaration.kinds, builder.format.title if builder.format else ""
    if declaration.selector is None:  # each kind has its own columns
        unread = tuple(name for layout in kinds.values() for name in layout.number_columns())
        choices = _choose_kinds(measures, kinds, over)
        return Layout(SEVERAL, choices=choices, unread=unread, name=title)
    choices = _choose_kinds(measures, {n: kinds[n] for n in kinds if n in present}, over)
    scorable = {name for m in measures if m.columns for name in _rank_kinds(m, kinds, over)}
    long = next(layout for layout in kinds.values() if layout.is_long)
    return Layout(
        SEVERAL,
        long.values,
        long.label,
        choices=choices,
        selector=declaration.selector,
        name=title,
        target_key=declaration.target_key,
        unused_kinds=tuple(sorted(scorable - {choice.name for choice in choices})),
    )


def mixed_families_layout(builder: SchemaBuilder, measures: Sequence[Measure]) -> Layout:
    """The layout of a table whose family column gives each case one kind of forecast.

    A family may have several layouts. Each measure takes the first that suits it.
    """
    families, over = builder.declaration.families, builder.declared.over
    if over:
        families = _only_ensemble_family(builder)
    all_layouts = [layout for layouts in families.values() for layout in layouts]
    taken_by: dict[tuple[str, Layout], set[str]] = {}
    for measure in measures:
        ranks = {layout: _suitability(measure, layout.kind, over) for layout in all_layouts}
        # Where the settings suit no family, the measure takes them all, and will say what it lacks.
        best_rank = min(*ranks.values(), _UNSUITED)
        for family, layouts in families.items():
            layout = min(layouts, key=ranks.__getitem__)
            names = taken_by.setdefault((family, layout), set())
            if ranks[layout] == best_rank:
                names.add(measure.name)
    # With no measures, each family takes its first layout.
    taken_by = taken_by or {(family, layouts[0]): set() for family, layouts in families.items()}
    choices = tuple(
        LayoutChoice(layout, frozenset(names), family)
        for (family, layout), names in taken_by.items()
    )
    first, title = choices[0].layout, builder.format.title if builder.format else ""
    return Layout(SEVERAL, first.values, first.label, choices=choices, selector=FAMILY, name=title)


def _suitability(measure: Measure, kind: str, over: Sequence[str]) -> int:
    """Whether a measure takes a kind as it is set, only with other settings, or not at all."""
    if kind not in accepted_kinds(measure, over):
        return _NOT_TAKEN
    return _SUITED if settings_suit(measure, kind) else _UNSUITED


def _only_ensemble_family(builder: SchemaBuilder) -> dict[str, tuple[Layout, ...]]:
    """The one family that `--where` keeps, which for `--over` must be an ensemble."""
    families, where = builder.declaration.families, builder.declared.where
    kept = {name: families[name] for name in families if label_passes(where, FAMILY, name)}
    if [layouts[0].kind for layouts in kept.values()] == ["ensemble"]:
        return kept
    ensembles = [name for name, layouts in families.items() if layouts[0].kind == "ensemble"]
    raise UsageError(
        option("over") + f" needs ensembles alone, but the families are {listed(families)}.",
        *(remedy(where=f"{FAMILY}={name}") for name in ensembles),
        code="option-conflict",
        at=builder.location,
    )


def requested_coverage(builder: SchemaBuilder, measures: Sequence[Measure]) -> float | None:
    """The declared coverage, or else that of a config's scores if they agree on one."""
    coverages = {m.settings.coverage for m in measures if isinstance(m, ScoreMeasure)} - {None}
    return builder.declared.coverage or (coverages.pop() if len(coverages) == 1 else None)


def interval_layout(
    builder: SchemaBuilder,
    interval: IntervalColumns,
    measures: Sequence[Measure],
    diagnostics: list[Diagnostic],
) -> Layout:
    """The layout of a point with bounds, of which each measure takes the point or the quantiles.

    Also sets the builder's coverage and the layout's origin, and adds doubts about unused bounds.
    """
    over = builder.declared.over
    coverage = requested_coverage(builder, measures) if interval.bounds else None
    builder.declare(coverage=coverage)
    kinds = interval.layouts(coverage)
    points = {name: layout for name, layout in kinds.items() if layout.kind == "point"}
    prefer_quantiles = [measure for measure in measures if _prefers_quantiles(measure, over)]
    point_only: list[Measure] = []
    titles = ["points"] if points else []
    if "quantiles" in kinds:
        titles.append("quantiles")

    if coverage:
        _check_one_coverage(builder, interval)
    elif interval.bounds:
        diagnostics += _report_unknown_coverage(builder, interval, prefer_quantiles, bool(points))
        titles.append("bounds that need --coverage")
    elif points and builder.declared.forecast_col == (interval.point or interval.mean,):
        # One named column is a point forecast, to every score that is not about intervals.
        point_only = [m for m in prefer_quantiles if m.columns and m.kinds[0] != "quantiles"]
        if interval.bound_columns:
            diagnostics += [_unused_bounds_doubt(builder, interval, m) for m in point_only]

    others = [measure for measure in measures if measure not in point_only]
    default_origin = Provenance.FORMAT if builder.format else Provenance.NAME
    builder.layout_origin = builder.origins.get("forecast_col", default_origin)
    return Layout(
        SEVERAL,
        choices=_choose_kinds(others, kinds, over) + _choose_kinds(point_only, points, over),
        unread=tuple(interval.columns),
        name=" and ".join(titles),
    )


def _prefers_quantiles(measure: Measure, over: Sequence[str]) -> bool:
    """Whether a measure takes quantiles, and would rather have them than a point."""
    kinds = [kind for kind in accepted_kinds(measure, over) if kind in ("quantiles", "point")]
    return kinds[:1] == ["quantiles"]


def _check_one_coverage(builder: SchemaBuilder, interval: IntervalColumns) -> None:
    """Refuse a table that seems to have a row for each coverage: one `--coverage` cannot suit."""
    columns, declared = builder.columns, builder.declared
    explained = (*declared.where_columns, *declared.identity_columns, *declared.ignore)
    for name in columns.existing(_COVERAGE_COLUMNS):
        if name in explained or not columns.is_numeric(name):
            continue
        values = columns.head_key(name).values
        # Coverages are a few distinct fractions or percentages.
        if 1 < len(values) <= _MOST_COVERAGES and max(values) < 100:
            title, bounds = columns.title(name), columns.format_names(interval.bounds)
            condition = Placeholder(f"{title}=VALUE")
            raise columns.error(
                f"{title} differs between rows, and may be the coverage of {bounds}.",
                remedy("If so, keep the rows of this " + option("coverage"), where=condition),
                remedy("If it only tells cases apart", id=title),
                code="ambiguous-forecast",
            )


def _report_unknown_coverage(
    builder: SchemaBuilder, interval: IntervalColumns, measures: Sequence[Measure], has_point: bool
) -> list[Diagnostic]:
    """A doubt for each measure that must take the point, since the bounds name no coverage.

    It is an error if there is no point, or if a named format shows that the bounds are meant.
    """
    columns = builder.columns
    # Only calibrate and the measures that have per-case columns would use the bounds.
    affected = [m.name for m in measures if m.columns or m.name == "calibrate"]
    problem = f"{columns.format_names(interval.bounds)} do not say how much they cover"
    remedies = [remedy("Give their coverage, such as 0.8 for 80%", coverage=NUMBER)]
    if not has_point or (affected and builder.format):
        if has_point:
            remedies.append(remedy("To score the point alone", score=["ae"]))
        raise UsageError(f"{problem}.", *remedies, code="missing-option", at=columns.location)
    bounds = ",".join(map(columns.title, interval.bounds))
    remedies.append(remedy("To score the point alone", ignore=bounds))
    problems = [f"{problem}, so {name} takes the point alone." for name in affected]
    return [columns.doubt(each, *remedies, code="unknown-coverage") for each in problems]


def _unused_bounds_doubt(
    builder: SchemaBuilder, interval: IntervalColumns, measure: Measure
) -> Diagnostic:
    """The doubt that a measure takes the named point without the bounds beside it."""
    columns = builder.columns
    point = columns.title(builder.declared.forecast_col[0])
    bounds = [columns.title(name) for name in interval.bound_columns]
    return columns.doubt(
        f"{measure.name} takes {point} alone, without its bounds.",
        remedy("To score the bounds too", forecast_col=[point, *bounds]),
        remedy("To score the point alone", ignore=",".join(bounds)),
        code="unused-bounds",
    )
