"""Probabilities of bins, and of categories that have a column each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fcscore.columns.categories import CategoryScale
from fcscore.columns.names import fold_name
from fcscore.diagnostics import DataError, UsageError
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.parameters import FamilyOptions
from fcscore.schema.join_hints import option
from fcscore.schema.layout import Layout
from fcscore.schema.schema import Provenance

_NUMBERED = re.compile(r"([^0-9]*?)((?:(?<![a-zA-Z])-)?[0-9]+(?:\.[0-9]+)?)")
_BIN_EDGES = (("bin_lower", "bin_upper"), ("bin_start_incl", "bin_end_notincl"))


def probability_layout(
    draft: SchemaBuilder, free: list[str], families: FamilyOptions, doubts: list[str]
) -> Layout | None:
    """A histogram or categories side by side, if that is what the table holds."""
    said = draft.declared
    if len(said.bin_cols) not in (0, 2):
        raise UsageError("--bin-cols takes two columns: that of the lower edges, then the upper.")
    probs = _probability_columns(draft, free)
    others = (said.members, said.quantiles, said.member_col, said.level_col, said.category_col)
    named = next((pair for pair in _BIN_EDGES if set(pair) <= set(free)), ())
    edges = draft.declared_columns("bin_cols") or named * (not any(others) and len(probs) < 2)
    if edges and (layout := _long_histogram(draft, edges, probs, free)):
        origin = (
            draft.origins["bin_cols"] if draft.declared_columns("bin_cols") else Provenance.NAME
        )
    elif len(probs) > 1:
        layout = _between(draft, probs) if said.bin_edges else _categories(draft, probs, doubts)
        origin = draft.origins["prob_col"]
    else:
        return None
    draft.layout_origin = origin
    if layout.kind != "histogram":
        return layout
    families.used |= {"lower", "upper"}
    least = -np.inf if said.lower is None else said.lower
    return replace(layout, ends=(least, np.inf if said.upper is None else said.upper))


def _probability_columns(draft: SchemaBuilder, free: list[str]) -> list[str]:
    """In the order of --prob-col. Those of a glob go by their numbers, or as in the table."""
    columns = draft.columns
    found: list[str] = []
    for pattern in draft.declared.prob_col:
        own = columns.matching([pattern])
        if pattern not in columns:
            own = [name for name in own if name in free and columns.is_mostly_numeric(name)]
        runs = list(numbered.runs_by_stem(own).values())
        found += runs[0] if len(runs) == 1 and len(runs[0]) == len(own) else own
    return [name for name in dict.fromkeys(found) if name not in draft.declared.ignore]


def _long_histogram(
    draft: SchemaBuilder, edges: Sequence[str], probs: list[str], free: list[str]
) -> Layout | None:
    columns = draft.columns
    found = probs or columns.matching(draft.declared.forecast_col)
    found = found or [name for name in names.PROBABILITIES if name in free]
    found = found or [name for name in free if name == "value"]
    if len(found) == 1:
        return Layout("histogram", (found[0],), edges[0], upper=edges[1])
    if not draft.declared_columns("bin_cols"):
        return None
    raise DataError(
        f"{columns.name}: which of {columns.format_names(found or [n for n in free if n not in edges])} "
        "holds the probability of each bin? Name one with --prob-col."
    )


def _between(draft: SchemaBuilder, probs: list[str]) -> Layout:
    edges = list(draft.declared.bin_edges)
    falling = edges[0] > edges[-1]
    edges = edges[::-1] if falling else edges
    if not all(low < high for low, high in pairwise(edges)):
        raise UsageError("--bin-edges must rise, or else fall, in the order of the columns.")
    if len(edges) == len(probs) - 1 and np.isfinite(edges).all():
        edges = [-np.inf, *edges, np.inf]
    if len(edges) != len(probs) + 1:
        raise DataError(
            f"{draft.columns.name}: --prob-col takes in {len(probs)} bins, "
            f"{draft.columns.format_names(probs)}, but --bin-edges has {len(edges)} edges. Give "
            f"{len(probs) + 1}, or the {len(probs) - 1} inner ones if both ends are open."
        )
    return Layout("histogram", tuple(probs[::-1] if falling else probs), edges=tuple(edges))


def _categories(draft: SchemaBuilder, probs: list[str], doubts: list[str]) -> Layout:
    """Columns are named for their categories, or else take those of --categories in turn."""
    columns, stated = draft.columns, draft.declared.categories
    labels = _distinguishing([columns.title(name) for name in probs])
    spelled = {fold_name(label): label for label in stated}
    if all(fold_name(label) in spelled for label in labels):
        labels = [spelled[fold_name(label)] for label in labels]
    elif len(stated) == len(probs):
        labels = list(stated)
    elif stated:
        raise DataError(
            f"{columns.name}: --categories names {len(stated)}, but --prob-col takes in "
            f"{len(probs)} columns, {columns.format_names(probs)}. Give a category for each, in turn."
        )
    else:
        scale = CategoryScale(tuple(labels))
        order = (
            tuple(scale.key().merge_equal_entries().sorted().texts())
            if scale.numeric
            else scale.labels
        )
        draft.declared = replace(draft.declared, categories=order)
        globbed = not set(probs) <= set(draft.declared.prob_col)
        if (
            globbed
            and not scale.numeric
            and len(labels) > 2
            and labels == sorted(labels, key=fold_name)
        ):
            doubts.append(
                f"{columns.name}: the categories are taken in the order of the columns, which is "
                "alphabetical and may not be their own. Give their order, as in "
                f"{option('--categories', *labels)}."
            )
    return Layout("categories", tuple(probs), names=tuple(labels))


def _distinguishing(titles: list[str]) -> list[str]:
    """Without the words that all have at either end: p_dry is dry, and prob1 is 1."""
    matches = list(filter(None, map(_NUMBERED.fullmatch, titles)))
    if len(matches) == len(titles) and len({match[1] for match in matches}) == 1:
        return [match[2] for match in matches]
    words = [re.split(r"([_. ])", title) for title in titles]
    for end in (0, -1):
        while all(len(own) > 1 and own[end] == words[0][end] for own in words):
            for own in words:
                del own[end]
    labels = ["".join(own) for own in words]
    return labels if all(labels) else titles
