"""Doubts about sources that look like one expanded glob, where what they hold agrees."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from fcscore.cases.plan import Plan
from fcscore.description.audit.evidence import Sample
from fcscore.description.guess import names
from fcscore.rows.columns import Columns
from fcscore.rows.tokens import NULL
from fcscore.scores.arrays import Array
from fcscore.tables.expansions import Expansion, is_dated

_NAMED_AS_FORECASTS = set(names.VALUES) - {"value"}
_LEAST_ADVANCE = 0.02  # of a file's span of time, since a sample may miss its ends


def in_observations(plan: Plan) -> Iterator[str]:
    """The observations have the very columns of some forecasts, or are the next of their grids."""
    observed = plan.description.observations
    theirs = next(map(_header, plan.observation_tables), None)
    for found in plan.expansions:
        if found.taken_as == "pair" and plan.description.forecasts[0].grid is not None:
            if is_dated(found.paths):
                yield f"{found.hint} If it does hold them, name the forecasts as NAME=PATH."
        elif observed is None or not plan.observation_tables:
            return
        elif found.taken_as == "pair" and not plan.description.forecasts[0].said.obs_col:
            telling = found.telling or observed.column in _NAMED_AS_FORECASTS
            if telling and _header(plan.readings[0].columns) == theirs:
                column = plan.observation_tables[0].actual[observed.column]
                yield f"{found.hint} If it does hold them, pass --obs-col {column}."
        elif found.taken_as == "observations":
            strays = _tables(plan, found)
            if strays and all(_header(own) == theirs for own in strays):
                yield f"{found.hint} If not, name each model as NAME=PATH."


def in_models(plan: Plan, samples: Mapping[int, list[Sample]]) -> Iterator[str]:
    """The files of supposed models follow each other in time, or each has a station, say."""
    for found in (found for found in plan.expansions if found.taken_as == "models"):
        sources = dict.fromkeys(c.source for c in _tables(plan, found) if c.model == c.fallback)
        drawn = [Sample.merged(samples[source]) for source in sources if source in samples]
        drawn = [sample for sample in drawn if len(sample)]
        for name in plan.identity if len(drawn) > 1 else ():
            if name not in plan.by and all(name in sample.keys for sample in drawn):
                values = [np.setdiff1d(own.keys[name].compact().tokens, [NULL]) for own in drawn]
                if _divide(values, name in plan.dated, is_dated(found.paths)):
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


def _tables(plan: Plan, found: Expansion) -> list[Columns]:
    sources = set(found.sources)
    return [reading.columns for reading in plan.readings if reading.columns.source in sources]


def _header(columns: Columns) -> list[str]:
    return list(columns.whole.types)
