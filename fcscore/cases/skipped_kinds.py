"""Cases that are left out because their rows are of a kind that the run does not score.

A hub's table has rows of several kinds, such as quantiles and samples, and each score takes one.
A case that has only rows of another kind would vanish in silence. So every case is hashed with its
kind, and the hashes are compared at the end.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.cases.plan import CaseSpec
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import group_rows
from fcscore.columns.keys import NULL_TOKEN, combine_keys, factorize, hash64
from fcscore.columns.names import MODEL
from fcscore.diagnostics import Diagnostic, Placeholder, counted, doubt, listed, remedy
from fcscore.schema.layout import FAMILY, Layout
from fcscore.schema.schema import Schema

RowKind = tuple[str, str, str]  # a model, a target, and a kind of row or _SCORED
_SCORED = " scored"  # any kind that the run scores. No real kind starts with a space


def rows_of_scored_kinds(rows: Rows, layout: Layout) -> Mask | None:
    """The rows of the kinds that the run scores, or None if it scores them all."""
    if not _may_skip_kinds(layout):
        return None
    kinds = rows.keys[str(layout.selector)]
    is_scored = np.isin(kinds.texts(), [choice.name for choice in layout.choices])
    return None if is_scored.all() else kinds.per_row(is_scored)


def skipped_case_hashes(rows: Rows, spec: CaseSpec) -> Iterator[tuple[RowKind, Array]]:
    """Yield each model, target and skipped kind in the rows, with a hash of each of its cases."""
    layout = spec.layout
    if (is_scored := rows_of_scored_kinds(rows, layout)) is not None:
        has_value = ~np.isnan(rows.numbers[layout.values[0]])
        rows = rows.take(np.flatnonzero(~is_scored & has_value))
        keys = [rows.keys[name] for name in (MODEL, str(layout.selector), *spec.identity)]
        first_rows = rows.take(group_rows(keys, len(rows)).first)
        yield from _case_hashes(first_rows, spec, layout.selector)


def scored_case_hashes(first_rows: Rows, spec: CaseSpec) -> Iterator[tuple[RowKind, Array]]:
    """Yield each model and target of some scored cases, with a hash of each of those cases."""
    if _may_skip_kinds(spec.layout):
        yield from _case_hashes(first_rows, spec, kind_key=None)


def _may_skip_kinds(layout: Layout) -> bool:
    """Whether a column gives each row's kind. Families do not count, since all are scored."""
    return bool(layout.choices) and layout.selector not in (None, FAMILY)


def _case_hashes(
    first_rows: Rows, spec: CaseSpec, kind_key: str | None
) -> Iterator[tuple[RowKind, Array]]:
    """Hashes of the cases' identities, by model, target and kind. No `kind_key` means scored."""
    hashes = np.zeros(len(first_rows), np.uint64)
    for name in sorted(spec.identity):
        key = first_rows.keys[name]
        is_empty = key.per_row(key.tokens == NULL_TOKEN)  # another file may lack the column
        hashes = np.where(is_empty, hashes, hash64(hashes + key.per_row(hash64(key.tokens))))
    keys = [first_rows.keys.get(name or "") for name in (MODEL, spec.layout.target_key, kind_key)]
    present_keys = [key for key in keys if key is not None]
    groups, first = factorize(*combine_keys(present_keys, len(first_rows)))
    for group, row in enumerate(first.tolist()):
        model, target, kind = ("" if key is None else key.text(row) for key in keys)
        yield (model, target, kind if kind_key else _SCORED), hashes[groups == group]


def skipped_kind_doubts(
    case_hashes: Mapping[RowKind, Sequence[Array]], schema: Schema
) -> Iterator[Diagnostic]:
    """Yield the doubts about targets and cases that have only rows of a skipped kind.

    A target that is not scored raises none if no score could have used its rows.
    """
    scored_targets = {target for _, target, kind in case_hashes if kind == _SCORED}
    layouts = {table.model: table.layout for table in schema.forecasts if table.layout.choices}
    skipped_targets: dict[Layout, set[str]] = defaultdict(set)
    skipped_kinds: dict[Layout, set[str]] = defaultdict(set)
    lost_cases: dict[tuple[Layout, str, str], list[Array]] = defaultdict(list)
    for model, target, kind in sorted(case_hashes):
        layout = layouts.get(model) or layouts.get(None)  # None: a column names the models
        if kind == _SCORED or layout is None:
            continue
        if target in scored_targets:
            hashes = np.concatenate(case_hashes[model, target, kind])
            if scored := case_hashes.get((model, target, _SCORED)):
                hashes = hashes[~np.isin(hashes, np.concatenate(scored))]
            if len(hashes):
                lost_cases[layout, model, target].append(hashes)
                skipped_kinds[layout].add(kind)
        elif kind in layout.unused_kinds:
            skipped_targets[layout].add(target)

    for layout, targets in skipped_targets.items():
        yield doubt(
            f"{_describe_scored_kinds(layout)}. Those rows forecast "
            f"{listed(sorted(scored_targets))}, and not {listed(sorted(targets), 'or')}.",
            remedy("Choose the target", where=Placeholder(f"{layout.target_key}=NAME")),
            code="skipped-targets",
        )
    lost_counts: dict[Layout, Counter[str]] = defaultdict(Counter)
    for (layout, model, _), by_kind in lost_cases.items():
        lost_counts[layout][model] += len(np.unique(np.concatenate(by_kind)))
    for layout, kinds in skipped_kinds.items():
        yield _skipped_cases_doubt(layout, kinds, lost_counts[layout])


def _skipped_cases_doubt(layout: Layout, kinds: set[str], by_model: Counter[str]) -> Diagnostic:
    """The doubt about the cases, counted by model, that have only rows of these skipped kinds."""
    scored_kinds = ",".join(choice.name for choice in layout.choices)
    remedies = [remedy("To confirm that", where=f"{layout.selector}={scored_kinds}")]
    if usable := sorted(kinds.intersection(layout.unused_kinds)):
        remedies.append(remedy("To score those rows", where=f"{layout.selector}={usable[0]}"))
    shares = listed([f"{model}: {count:,}" for model, count in by_model.items()], most=6)
    return doubt(
        f"{_describe_scored_kinds(layout)}. That leaves out {counted(by_model.total(), 'case')} "
        f"({shares}) with only {listed(sorted(kinds), 'or')} rows.",
        *remedies,
        code="skipped-cases",
    )


def _describe_scored_kinds(layout: Layout) -> str:
    """A sentence without its full stop, such as "The quantile rows give is and wis"."""
    clauses = [f"{c.name} rows give {listed(sorted(c.measures))}" for c in layout.choices]
    return "The " + ", and the ".join(clauses)
