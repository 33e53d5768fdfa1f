"""Events whose outcomes are observed by name, such as yes and no."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from fcscore.columns.categories import CategoryScale
from fcscore.columns.table import format_column_names
from fcscore.diagnostics import DataError, UsageError
from fcscore.io.tables.values import is_missing
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.join_hints import option

_PAIRS = (("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"))


def settle_outcomes(drafts: Sequence[SchemaBuilder], doubts: list[str]) -> CategoryScale | None:
    """The outcome that is not the event, then the one that is, unless they are 0 and 1."""
    own = [draft for draft in drafts if not draft.holds_scores]
    if not own or any(draft.layout.kind != "event" for draft in own):
        return None
    labels = next((d.declared.categories for d in own if d.declared.categories), ())
    if labels and not len(labels) == len(set(labels)) == 2:
        raise UsageError(
            "For the probability of an event, --categories takes the two outcomes, the event last."
        )
    if not (labels := labels or _observed(own, doubts)):
        return None
    scale = CategoryScale(labels, by_name=True)
    for draft in own:
        draft.layout = replace(draft.layout, scale=scale)
    return scale


def _observed(drafts: Sequence[SchemaBuilder], doubts: list[str]) -> tuple[str, ...]:
    """As R orders a factor's levels when it is told no order."""
    found: set[str] = set()
    for draft in drafts:
        columns = draft.columns
        name = next(iter(draft.declared_columns("obs_col") or draft.observation_names()), None)
        if name is None or columns.types[name] != "text" or columns.is_mostly_numeric(name):
            return ()
        found.update(
            text for own in draft.tables for text in own.distinct_texts(name, everywhere=True)
        )
    words = [text for text in found if not is_missing(text)]
    # Beside one outcome, none is the other, and no missing value.
    words += [text for text in found if text == "none"] * (len(words) == 1)
    labels = sorted(words, key=lambda text: (text.casefold(), text))
    spelled = {label.casefold(): label for label in labels}
    for pair in _PAIRS:
        if len(spelled) == len(labels) and set(spelled) <= set(pair):
            return tuple(spelled.get(word, word) for word in pair)
    where = f"{columns.name}: {columns.title(str(name))}"
    if len(labels) != 2:
        raise DataError(
            f"{where} holds {format_column_names(labels)}, but an event has two outcomes. Name them with "
            "--categories OTHER,EVENT."
        )
    doubts.append(
        f"{where} is {' or '.join(labels)}, and the probability is taken to be that of "
        f"{labels[1]}, the last in the alphabet. Confirm that with "
        f"{option('--categories', *labels)}, or pass {option('--categories', *labels[::-1])}."
    )
    return tuple(labels)
