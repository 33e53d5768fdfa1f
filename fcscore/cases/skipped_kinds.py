"""Cases that a run passes over, because their rows are of another kind than it takes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fcscore.cases.plan import CaseSpec
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import group_rows
from fcscore.columns.keys import NULL_TOKEN, combine_keys, factorize, hash64
from fcscore.columns.names import MODEL
from fcscore.schema.join_hints import option
from fcscore.schema.layout import FAMILY, Layout
from fcscore.schema.schema import Schema
from fcscore.scores.arrays import Array, Mask

RowKind = tuple[str, str, str]  # a model, a subject, and a kind of row or TAKEN
TAKEN = " taken"


def _chooses(layout: Layout) -> bool:
    """Every family is taken, so there is no choice among those."""
    return bool(layout.choices) and layout.selector not in (None, FAMILY)


def of_chosen_kind(rows: Rows, layout: Layout) -> Mask | None:
    """The rows of the kinds that the run takes. None if all are."""
    if not _chooses(layout):
        return None
    kinds = rows.keys[str(layout.selector)]
    chosen = np.isin(kinds.texts(), [choice.name for choice in layout.choices])
    return None if chosen.all() else kinds.per_row(chosen)


def skipped_case_hashes(rows: Rows, casting: CaseSpec) -> Iterator[tuple[RowKind, Array]]:
    """A hash of each case that has forecasts of a kind which the run does not take."""
    layout = casting.layout
    if (chosen := of_chosen_kind(rows, layout)) is not None:
        rows = rows.take(np.flatnonzero(~chosen & ~np.isnan(rows.numbers[layout.values[0]])))
        keys = [rows.keys[name] for name in (MODEL, str(layout.selector), *casting.identity)]
        yield from _hashes(rows.take(group_rows(keys, len(rows)).first), casting, layout.selector)


def scored_case_hashes(heads: Rows, casting: CaseSpec) -> Iterator[tuple[RowKind, Array]]:
    """Likewise for the cases that it does take."""
    if _chooses(casting.layout):
        yield from _hashes(heads, casting, None)


def _hashes(heads: Rows, casting: CaseSpec, kind: str | None) -> Iterator[tuple[RowKind, Array]]:
    hashes = np.zeros(len(heads), np.uint64)
    for name in sorted(casting.identity):
        key = heads.keys[name]
        hashes = np.where(
            key.per_row(key.tokens == NULL_TOKEN),
            hashes,
            hash64(hashes + key.per_row(hash64(key.tokens))),
        )
    keys = [heads.keys.get(name or "") for name in (MODEL, casting.layout.target_key, kind)]
    groups, first = factorize(*combine_keys([key for key in keys if key is not None], len(heads)))
    for number, row in enumerate(first.tolist()):
        model, subject, own = ("" if key is None else key.text(row) for key in keys)
        yield (model, subject, own if kind else TAKEN), hashes[groups == number]


def skipped_kind_doubts(
    sent: Mapping[RowKind, Sequence[Array]], description: Schema
) -> Iterator[str]:
    """Rows that no score could use, about something that the run does not score, raise none."""
    scored = {subject for _, subject, kind in sent if kind == TAKEN}
    layouts = {table.model: table.layout for table in description.forecasts if table.layout.choices}
    lost: dict[tuple[Layout, str], dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
    skipped: dict[Layout, set[str]] = defaultdict(set)
    kinds: dict[Layout, set[str]] = defaultdict(set)
    for (model, subject, kind), hashes in sorted(sent.items(), key=lambda item: item[0]):
        layout = layouts.get(model) or layouts.get(None)
        if kind == TAKEN or layout is None:
            continue
        if subject not in scored:
            skipped[layout] |= {subject} if kind in layout.unused_kinds else set()
            continue
        own = np.concatenate(hashes)
        own = own[~np.isin(own, np.concatenate([own[:0], *sent.get((model, subject, TAKEN), ())]))]
        if len(own):
            lost[layout, model][subject].append(own)
            kinds[layout].add(kind)

    for layout, subjects in skipped.items():
        if subjects:
            yield (
                f"{_taken_from(layout)}, which forecast {' and '.join(sorted(scored))} and not "
                f"{' or '.join(sorted(subjects))}. Choose with --where '{layout.target_key}=NAME'."
            )
    for layout, others in kinds.items():
        counts = {
            model: sum(len(np.unique(np.concatenate(own))) for own in subjects.values())
            for (theirs, model), subjects in lost.items()
            if theirs == layout
        }
        total, shares = sum(counts.values()), [f"{model}: {n:,}" for model, n in counts.items()]
        names = [choice.name for choice in layout.choices]
        advice = (
            f"Confirm that with {option('--where', f'{layout.selector}={names[0]}', *names[1:])}"
        )
        if usable := sorted(others.intersection(layout.unused_kinds)):
            advice += (
                f", or score those rows with {option('--where', f'{layout.selector}={usable[0]}')}"
            )
        yield (
            f"{_taken_from(layout)}, so {total:,} {'case' if total == 1 else 'cases'} "
            f"({', '.join(shares[:6])}{', ...' * (len(shares) > 6)}) with only "
            f"{' or '.join(sorted(others))} rows {'is' if total == 1 else 'are'} left out. "
            f"{advice}."
        )


def _taken_from(layout: Layout) -> str:
    return " and ".join(
        f"{' and '.join(sorted(choice.measures))} {'is' if len(choice.measures) == 1 else 'are'} "
        f"taken from the {choice.name} rows"
        for choice in layout.choices
    )
