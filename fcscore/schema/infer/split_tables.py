"""A table with a column for each model or each lead reads as so many tables."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from fcscore.columns.names import MODEL, fold_name
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, UsageError
from fcscore.io.tables.partitions import SingleLeadTable
from fcscore.schema.formats.base import ForecastDeclaration
from fcscore.schema.infer import splitting
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.input_options import flag
from fcscore.schema.intervals import IntervalColumns
from fcscore.schema.layout import LOSS
from fcscore.schema.schema import Provenance

_NUMBER = re.compile(r"((?<![0-9])(?<![a-z_])-)?([0-9]+(?:\.[0-9]+)?)(?: ?(h|d|min)(?![a-z]))?")
_AT_LEAD = "forecast at its lead"
_CLOCK = re.compile(r"[^0-9]*([0-9]{1,2}):([0-5][0-9])(:00)?")


def copy_of(
    columns: TableColumns,
    model: str | None,
    without: Collection[str] = (),
    lead: tuple[str, str] | None = None,
) -> TableColumns:
    table = SingleLeadTable(columns.table, *lead) if lead else columns.table
    actual = {
        name: column for name, column in columns.original_names.items() if name not in without
    }
    copy = columns.with_table(table, actual | ({lead[0]: lead[0]} if lead else {}))
    copy.model = model or columns.model
    return copy


def by_model(
    drafts: Sequence[tuple[SchemaBuilder, list[ForecastDeclaration]]],
) -> Iterator[SchemaBuilder]:
    """Each draft comes with its bands. A source with only one model gives that its own name."""
    found = [_models(draft, shares) for draft, shares in drafts]
    titles: dict[int, set[str]] = defaultdict(set)
    for draft, shares in found:
        titles[draft.columns.source] |= {fold_name(share.model or "") for share in shares}
    for (draft, shares), (_, offered) in zip(found, drafts, strict=True):
        several = len(titles[draft.columns.source]) > 1
        if not shares:
            yield draft
            continue
        if len(shares) > 1:
            _check_no_model_column(draft)
        taken = {name for share in shares if share.interval for name in share.interval.columns}
        free = set(splitting.unclaimed(draft.columns, draft.declared)) - taken
        # Whole numbers that stand alone and were not chosen may be a key.
        bands = [s.interval.columns for s in offered if s.interval]
        bands = [b for b in bands if len(b) != 1 or draft.columns.types[b[0]] != "integer"]
        idle = [name for band in bands for name in band if name in free]
        draft = replace(
            draft, declared=replace(draft.declared, ignore=(*draft.declared.ignore, *idle))
        )
        # Patterns that match nothing stay, to be told of.
        patterns = draft.declared.loss_col + draft.declared.forecast_col
        lost = [p for p in patterns if p not in draft.columns and not draft.columns.matching([p])]
        for share in shares:
            yield _one_model(draft, share if several else replace(share, model=None), taken, lost)


def _models(
    draft: SchemaBuilder, shares: list[ForecastDeclaration]
) -> tuple[SchemaBuilder, list[ForecastDeclaration]]:
    columns, said = draft.columns, draft.declared
    losses, found = _usable(draft, said.loss_col), _usable(draft, said.forecast_col)
    if losses and (found or _usable(draft, said.lead_cols)):
        raise UsageError(
            f"{columns.name}: --loss-col names scores, and "
            f"{flag('forecast_col' if found else 'lead_cols')} forecasts. Pass one of the two."
        )
    if shares and found:
        return draft, splitting.picked(columns, shares, found)
    if shares:  # a model whose column has been given another role is left out
        free = set(splitting.unclaimed(columns, said))
        kept = [
            s for s in shares if s.interval and s.interval.columns and s.interval.columns[0] in free
        ]
        return draft, [share for share in kept if fold_name(share.model or "") not in said.ignore]
    if _usable(draft, said.lead_cols):
        if len(found) > 1:
            raise UsageError(
                f"{columns.name}: a column is a model under --forecast-col, or a lead under "
                "--lead-cols. Pass one of the two, with a file for each model."
            )
        return draft, []
    if draft.declaration.selector:
        return draft, []
    return draft, [
        replace(draft.declaration, model=columns.title(n), interval=IntervalColumns(n))
        for n in losses or found
    ]


def _check_no_model_column(draft: SchemaBuilder) -> None:
    columns = draft.columns
    if (
        columns.model is None
        and MODEL not in draft.declared.ignore
        and any(len(own.non_missing_texts(MODEL, everywhere=True)) > 1 for own in draft.tables)
    ):
        raise DataError(
            f"{columns.name} has models both side by side and in its column "
            f"{columns.title(MODEL)}. Name one column with --forecast-col, or pass --ignore model."
        )


def _one_model(
    draft: SchemaBuilder, share: ForecastDeclaration, taken: Collection[str], lost: Sequence[str]
) -> SchemaBuilder:
    band = share.interval or IntervalColumns()
    own = _part(draft, band.columns, taken, share.model)
    own.declaration = replace(share, model=share.model or draft.declaration.model)
    if len(band.columns) > 1:
        return own
    (name,) = band.columns
    own.declaration = replace(own.declaration, interval=None)
    if name in _usable(own, draft.declared.loss_col):
        for columns in own.tables:
            columns.rename(name, LOSS)
        own.declared = replace(own.declared, loss_col=(LOSS, *lost))
    else:
        own.declared = replace(own.declared, forecast_col=(name, *lost))
        own.origins.setdefault("forecast_col", Provenance.FORMAT)
    return own


def _part(
    draft: SchemaBuilder,
    own: Collection[str],
    among: Collection[str],
    model: str | None,
    lead: tuple[str, str] | None = None,
) -> SchemaBuilder:
    """A draft that knows nothing of the others' columns, unless an option asks for them."""
    said = draft.declared
    others = set(among) - set(own)
    asked = others & {*said.by, *said.where_columns, *said.factor_columns, *said.threshold_cols}
    tables = [copy_of(columns, model, others - asked, lead) for columns in draft.tables]
    said = replace(said, ignore=(*said.ignore, *sorted(asked)))
    return replace(draft, tables=tables, declared=said, origins=dict(draft.origins), spare=set())


def _usable(draft: SchemaBuilder, patterns: Sequence[str]) -> list[str]:
    """A wildcard is not meant to take in a key, the observation, or what only counts the rows."""
    if not patterns:
        return []
    columns, said = draft.columns, draft.declared
    free = set(splitting.unclaimed(columns, said))
    return [
        name
        for name in columns.matching(patterns)
        if (name in patterns and name not in said.ignore)
        or (name in free and columns.is_mostly_numeric(name))
    ]


def by_lead(draft: SchemaBuilder) -> Iterator[SchemaBuilder]:
    columns, lead = draft.columns, draft.declared.lead or "lead"
    numbered = [n for n in columns.matching(draft.declared.lead_cols) if re.search("[0-9]", n)]
    found = _usable(draft, draft.declared.lead_cols)
    found = [
        name for name in found if name in numbered or name in draft.declared.lead_cols
    ] or found
    if not found:
        yield draft
        return
    if lead in columns:
        raise DataError(
            f"{columns.name} has a column {lead}, beside those of --lead-cols. Give the "
            "leads of those another name with --lead NAME."
        )
    for name, value in _leads(columns, found).items():
        own = _part(draft, [name], found, None, (lead, value))
        if lead in draft.declared.over:  # the parts of one case must be read alike
            own.rename(name, _AT_LEAD)
            name = _AT_LEAD
        own.declared = replace(own.declared, lead=lead, forecast_col=(name,))
        own.origins |= dict.fromkeys(("lead", "forecast_col"), draft.origins["lead_cols"])
        yield own


def _leads(columns: TableColumns, names: list[str]) -> dict[str, str]:
    """The number in each name. Of several, as in t2m_24, it is the one in which they differ."""
    clocks = [_CLOCK.fullmatch(name) for name in names]
    if all(clocks):
        each = [[f"{60 * int(clock[1]) + int(clock[2])}min"] for clock in clocks if clock]
    else:
        each = [
            [f"{sign}{float(number):.15g}{unit}" for sign, number, unit in _NUMBER.findall(name)]
            for name in names
        ]
    if bare := [name for name, own in zip(names, each, strict=True) if not own]:
        raise DataError(
            f"{columns.name}: --lead-cols takes in {columns.format_names(bare)}, with no number in the "
            "name. Narrow the pattern, or rename the column."
        )
    places = list(zip(*each, strict=False)) if len(set(map(len, each))) == 1 else []
    varying = [own for own in places if len(set(own)) > 1] or places[-1:]
    if len(varying) != 1 or len(set(varying[0])) < len(names):
        raise DataError(
            f"{columns.name}: no one number in the names {columns.format_names(names)} tells their "
            "leads apart. Narrow the pattern of --lead-cols to one column for each lead."
        )
    return dict(zip(names, varying[0], strict=True))
