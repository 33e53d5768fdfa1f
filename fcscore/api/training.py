"""How `fit` and `predict` read their cases: as ensembles, or as the rows of a plain sample."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, get_args

import numpy as np
import pyarrow as pa

from fcscore.analyses.run_options import RunOptions
from fcscore.cases.block import Block, Collector
from fcscore.cases.plan import RunPlan, TablePlan
from fcscore.columns.keys import Keys, as_text, concat_key_sets, take_keys
from fcscore.columns.names import ROW
from fcscore.columns.table import TableColumns
from fcscore.diagnostics import DataError, UsageError
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.tables.base import ReadOptions
from fcscore.schema.infer import names, numbered
from fcscore.schema.infer.builder import SchemaBuilder
from fcscore.schema.infer.declarations import start_builders
from fcscore.schema.infer.observations import find_observation_column
from fcscore.schema.input_options import InputOptions
from fcscore.schema.sources import Sources, open_forecasts
from fcscore.scores import members
from fcscore.scores.arrays import Array, Fault
from fcscore.scores.forecasts import Ensemble, Kind
from fcscore.scores.measures import Measure
from fcscore.scores.validity import faults
from fcscore.stats.fitting.model import Label

MODEL_ATTRIBUTE = "fcscore_model"  # the entry of a data frame's attrs that holds a model
SPREAD, MEAN = "spread", "ensemble mean"

# Options that say how to read a forecast that is not an ensemble, or that change its units.
_NOT_READ = {"family", "lower", "upper", "param", "quantiles", "categories", "over", "transform"}
_NOT_READ |= {"family_col", "level_col", "category_col", "prob_col", "lead_cols"}
_NOT_READ |= {"loss_col", "crossing", "coverage"}
_NOT_READ |= {"bin_cols", "bin_edges", "window_days", "scale", "circular"}


class EnsembleMoments(Measure):
    """An ensemble's standard deviation, dividing by m - 1 as R does, and its mean."""

    name = f"ensemble {SPREAD}"
    undefined_reason = (
        "the members are all equal or there is only one, but the regression needs log(sd)"
    )
    kinds = ("ensemble",)
    columns = (SPREAD, MEAN)

    def faults(self, forecast: Ensemble, y: Array) -> list[Fault]:
        return faults(forecast, y)

    def compute(self, forecast: Ensemble, y: Array) -> dict[str, Array]:
        sd, mean = np.full((2, len(y)), np.nan)
        with np.errstate(all="ignore"):
            for sample, rows in members.samples(forecast):
                sd[rows] = np.sqrt(sample.variance() / sample.distinct_pairs())
                mean[rows] = sample.mean()
        return {SPREAD: np.where(sd > 0, sd, np.nan), MEAN: mean}


class NoMeasure(Measure):
    """Constant parameters ask nothing of a case's forecast."""

    name = "a constant model"
    kinds = (
        "ensemble",
        *(kind for kind in get_args(Kind) if kind not in ("ensemble", "multivariate")),
    )
    columns = ()

    def compute(self, forecast: Any, y: Array) -> dict[str, Array]:
        return {}


def reading_options(keywords: Mapping[str, Any], command: str, *more: str) -> RunOptions:
    """The options of a command that reads ensembles but scores none."""
    options = RunOptions.from_keywords(keywords)
    known = {f.name for home in (InputOptions, ReadOptions, ExecutionOptions) for f in fields(home)}
    for name in sorted(options.given - (known - _NOT_READ) - set(more)):
        raise UsageError(f"{command} has no option '{name}'.")
    return options


def first_builders(sources: Sources, inputs: InputOptions) -> list[SchemaBuilder]:
    """The first table of each source, with what has been said of it."""
    return start_builders(open_forecasts(sources, inputs, first_only=True), inputs, whole=False)


def has_members(draft: SchemaBuilder) -> bool:
    """Whether a table looks like an ensemble. If it does, guessing decides how to read it."""
    table, said = draft.columns, draft.declared
    reserved = {*draft.reserved_columns(None), *said.by}
    free = [name for name in table if name not in reserved]
    stems = numbered.runs_by_stem(name for name in free if table.is_numeric(name))
    values = table.existing([*names.VALUES, *said.forecast_col])
    return bool(
        said.members
        or said.member_col
        or draft.declaration.selector
        or any(len(own) > 1 for own in stems.values())
        or any(table.types[name] == "list" for name in free)
        or (values and set(names.MEMBERS).intersection(free))
    )


def no_members(table: TableColumns, remedy: str) -> DataError:
    return DataError(
        f"{table.name} has no ensemble among its columns, {table.format_names()}. "
        f"Name the members with --members{remedy}."
    )


def sample_column(draft: SchemaBuilder) -> str:
    """The column of a table without forecasts that holds its observations."""
    table, said = draft.columns, draft.declared
    numeric = [name for name in table if table.is_numeric(name) and name not in said.by]
    if len(numeric) == 1 and not said.obs_col and not table.existing(names.OBSERVATIONS):
        return numeric[0]
    floats = [name for name in table if table.types[name] == "float"]
    # Nothing is joined here to show which columns are keys, so go by their types and names.
    keys = [
        name
        for name in table
        if name in names.COORDINATES
        or names.is_lead(name)
        or (floats and name not in floats and name not in names.OBSERVATIONS)
    ]
    return find_observation_column(table, said, keys, by_name=False)[0]


def by_rows(plan: RunPlan) -> list[TablePlan]:
    """The readings of a sample, in which every row is a case even if its labels repeat."""
    return [
        replace(
            reading,
            decoder=replace(reading.decoder, numbers_rows=True),
            spec=replace(
                reading.spec,
                identity=tuple(dict.fromkeys([*reading.spec.identity, ROW])),
            ),
        )
        for reading in plan.tables
    ]


def plain_labels(column: pa.Array) -> list[Label]:
    """Labels as JSON can hold them."""
    if pa.types.is_integer(column.type):
        return column.to_pylist()
    return as_text(column).to_pylist()


def covariates(columns: Mapping[str, Array]) -> dict[str, Array]:
    """What the regression takes from the columns of `EnsembleMoments`, if there are any."""
    if SPREAD not in columns:
        return {}
    return {"mean": columns[MEAN], "log_sd": np.log(columns[SPREAD])}


@dataclass(frozen=True)
class _Stripper:
    keys: tuple[str, ...]

    def __call__(self, block: Block) -> Block:
        keys: Keys = {name: block.keys[name].compact() for name in self.keys}
        return replace(block, keys=keys, forecasts=[])


class AllCasesCollector(Collector):
    """Every case, in memory and in the order of the input."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._stripper = _Stripper(tuple(dict.fromkeys(keys)))
        self._blocks: list[Block] = []

    @property
    def aggregator(self) -> Callable[[Block], Block]:
        return self._stripper

    def add(self, digest: Block) -> None:
        self._blocks.append(digest)

    def result(self) -> Block:
        blocks = self._blocks
        order = np.concatenate([block.order for block in blocks])
        cases = np.argsort(order)
        columns = {n: np.concatenate([b.columns[n] for b in blocks]) for n in blocks[0].columns}
        weights = [np.ones(len(b)) if b.weight is None else b.weight for b in blocks]
        return Block(
            take_keys(concat_key_sets([block.keys for block in blocks]), cases),
            (),
            np.concatenate([block.y for block in blocks], dtype=np.float64)[cases],
            {name: column[cases] for name, column in columns.items()},
            np.concatenate(weights, dtype=np.float64)[cases],
            order[cases],
        )
