"""Models that stand side by side in one table, each with a point or with bounds around it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.schema import quantile_levels
from fcscore.schema.formats.base import ForecastDeclaration
from fcscore.schema.infer import names, numbered
from fcscore.schema.input_options import InputOptions
from fcscore.schema.intervals import IntervalColumns, find_intervals
from fcscore.schema.layout import FAMILY
from fcscore.scores import registry
from fcscore.scores.families import FAMILIES, get_family

SCORE_COLUMNS = {name for own in registry.SCORES.values() for name in (own.name, *own.parts)}

_LABELS = {*names.MEMBERS, *names.LEVELS, *names.CATEGORIES, FAMILY, "component"}
_COUNTERS = ("index", "row", "level_0", "unnamed: 0", "h", "fold", "window", "x")


def unclaimed(columns: TableColumns, said: InputOptions) -> list[str]:
    """The columns to which neither a statement nor their name gives another role."""
    taken = {
        *said.identity_columns,
        *said.ignore,
        *said.by,
        *said.factor_columns,
        said.obs_col,
        MODEL,
    }
    taken |= set(said.threshold_cols)
    taken |= {*names.OBSERVATIONS, *names.DATE_PARTS, *_COUNTERS}
    return [
        name
        for name in columns
        if name not in taken
        and not (names.is_lead(name) or names.is_place(name) or names.counts_time(name))
    ]


def of_bounds(
    columns: TableColumns, free: Sequence[str], share: ForecastDeclaration
) -> list[ForecastDeclaration]:
    """A share for each set of bounds, in a table of no named format."""
    numbers = [name for name in free if columns.types[name] in ("integer", "float", "text")]
    return [
        replace(
            share, model=columns.title(band.bound_columns[0])[: len(stem)] or None, interval=band
        )
        for stem, band in find_intervals(numbers).items()
        if all(map(columns.is_mostly_numeric, band.columns))
    ]


def read_otherwise(
    columns: TableColumns, free: Sequence[str], bands: Sequence[IntervalColumns], said: InputOptions
) -> bool:
    """Whether the table has a forecast in documented names, beside these or in their place."""
    own = {name for band in bands if len(band.columns) > 1 for name in band.columns}
    rest = [name for name in free if name not in own]
    if _LABELS.intersection(rest):
        return True
    if columns.matching(said.forecast_col):
        return False
    numbers = list(filter(columns.is_numeric, rest))
    runs = [list(run) for run in numbered.runs_by_stem(numbers).values() if len(run) > 1]
    return bool(
        {*names.VALUES, *names.PROBABILITIES}.intersection(rest)
        # With a model that is repeated, as in MLP, MLP1, MLP2, there is more than the run.
        or any(
            numbered.named_as_members(run) or (len(run) == len(numbers) and not own) for run in runs
        )
        or quantile_levels.named_as_quantiles(rest)
        or any(columns.types[name] == "list" for name in rest)
        or (numbers and SCORE_COLUMNS.issuperset(numbers) and not own)
        or _parameters(columns, free, bands, said)
    )


def _parameters(
    columns: TableColumns, free: Sequence[str], bands: Sequence[IntervalColumns], said: InputOptions
) -> bool:
    if any(fold_name(entry.partition("=")[2]) in columns for entry in said.param):
        return True
    numbers = list(filter(columns.is_numeric, free))
    named = [get_family(entry.rpartition("=")[2]) for entry in said.family]
    if any(family.parameter_for(name) for family in named for name in numbers):
        return True
    centres = [name for name in numbers if not any(name in band.bounds for band in bands)]
    return len(centres) > 1 and all(
        any(family.parameter_for(name) for family in FAMILIES.values()) for name in centres
    )


def spelled_out(patterns: Sequence[str], shares: Sequence[ForecastDeclaration]) -> tuple[str, ...]:
    """A model may have no column of its own name, but only NAME-median and the like."""
    bare = {
        fold_name(s.model or ""): s.interval.columns
        for s in shares
        if s.interval and not s.interval.point
    }
    return tuple(name for pattern in patterns for name in bare.get(pattern, [pattern]))


def picked(
    columns: TableColumns, shares: Sequence[ForecastDeclaration], found: Collection[str]
) -> list[ForecastDeclaration]:
    """The models that --forecast-col chooses by matching these columns."""
    chosen, left = [], list(found)
    for share in shares:
        band = share.interval or IntervalColumns()
        edges = sum(name in found for name in band.bound_columns)
        centre = band.point or band.mean
        others = [name for name in found if name not in band.columns]
        if len(shares) == len(others) == 1 and not (
            share.model or centre or 0.5 in band.levels.values()
        ):
            # Bounds that are named after nothing stand by any point.
            return [replace(share, interval=replace(band, point=others[0]))]
        if centre in found or edges > 1:
            chosen.append(share)
            # A median that is named beside the point alone is its rival.
            left = [n for n in left if n != centre and not (edges and n in band.columns)]
    return chosen + [
        replace(shares[0], model=columns.title(n), interval=IntervalColumns(n)) for n in left
    ]
