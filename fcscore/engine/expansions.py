"""Doubts about sources that look like one expanded glob, where what they hold agrees."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fcscore.cases.plan import RunPlan
from fcscore.columns.table import TableColumns
from fcscore.columns.tokens import NULL_TOKEN
from fcscore.io.shell_globs import ExpandedGlob, is_dated_series
from fcscore.schema.checks.evidence import CaseSample
from fcscore.schema.infer import names
from fcscore.scores.arrays import Array

_NAMED_AS_FORECASTS = set(names.VALUES) - {"value"}
_LEAST_ADVANCE = 0.02  # of a file's span of time, since a sample may miss its ends


def in_observations(plan: RunPlan) -> Iterator[str]:
    """The observations have the very columns of some forecasts, or are the next of their grids."""
    observed = plan.schema.observations
    theirs = next(map(_header, plan.observation_tables), None)
    for found in plan.expansions:
        if found.taken_as == "pair" and plan.schema.forecasts[0].grid_options is not None:
            if is_dated_series(found.paths):
                yield f"{found.hint} If it does hold them, name the forecasts as NAME=PATH."
        elif observed is None or not plan.observation_tables:
            return
        elif found.taken_as == "pair" and not plan.schema.forecasts[0].declared.obs_col:
            telling = found.evident_from_names or observed.column in _NAMED_AS_FORECASTS
            if telling and _header(plan.tables[0].columns) == theirs:
                column = plan.observation_tables[0].original_names[observed.column]
                yield f"{found.hint} If it does hold them, pass --obs-col {column}."
        elif found.taken_as == "observations":
            strays = _tables(plan, found)
            if strays and all(_header(own) == theirs for own in strays):
                yield f"{found.hint} If not, name each model as NAME=PATH."


def in_models(plan: RunPlan, samples: Mapping[int, list[CaseSample]]) -> Iterator[str]:
    """The files of supposed models follow each other in time, or each has a station, say."""
    for found in (found for found in plan.expansions if found.taken_as == "models"):
        sources = dict.fromkeys(
            c.source for c in _tables(plan, found) if c.model == c.default_model
        )
        drawn = [CaseSample.merged(samples[source]) for source in sources if source in samples]
        drawn = [sample for sample in drawn if len(sample)]
        for name in plan.identity if len(drawn) > 1 else ():
            if name not in plan.by and all(name in sample.keys for sample in drawn):
                values = [
                    np.setdiff1d(own.keys[name].compact().tokens, [NULL_TOKEN]) for own in drawn
                ]
                if _divide(values, name in plan.dated, is_dated_series(found.paths)):
                    yield f"{found.hint} If not, name each as NAME=PATH."
                    break


def _divide(values: Sequence[Array], times: bool, may_overlap: bool) -> bool:
    """Whether the files share out a key's values, of which each has these, in order."""
    if not all(map(len, values)):
        return False
    if not times:
        return all(len(own) == 1 for own in values) and len({own[0] for own in values}) > 1
    spans = sorted((own[0], own[-1]) for own in values)
    steps = [
        min(c - a, d - b) > _LEAST_ADVANCE * (b - a) if may_overlap else c > b
        for (a, b), (c, d) in pairwise(spans)
    ]
    return any(steps) and (may_overlap or 2 * sum(steps) > len(steps))


def _tables(plan: RunPlan, found: ExpandedGlob) -> list[TableColumns]:
    sources = set(found.source_indices)
    return [reading.columns for reading in plan.tables if reading.columns.source in sources]


def _header(columns: TableColumns) -> list[str]:
    return list(columns.base_table.types)
