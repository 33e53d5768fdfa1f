"""The observations' side of the plan: their column, the join keys, and what else they lend."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fcscore.cases.detect import is_hubverse
from fcscore.cases.layouts.mixed import OUTPUT_ID, OUTPUT_TYPE
from fcscore.cases.layouts.simple import Scale
from fcscore.cases.observations import VINTAGE, Observations, keep_identified, read_observations
from fcscore.cases.plan import Reading
from fcscore.cases.readers import Readers
from fcscore.cases.roles import Named, Roles, observation_column
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.description.sources import hub_oracle, open_observations
from fcscore.errors import DataError
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder
from fcscore.rows.names import MODEL, OBS, ROW
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import Condition

_ORACLE = "oracle_value"


class Joiner:
    def __init__(
        self,
        tables: list[Columns],
        forecasts: Sequence[Roles],
        named: Named,
        scale: Scale | None,
        inputs: Inputs,
    ) -> None:
        self.named = named
        self.scale = scale if scale and scale.by_name else None
        self.column = ""
        if all(roles.layout.kind == "scores" for roles in forecasts):
            tables = []
        elif self.scale and tables and _ORACLE not in tables[0] and (oracle := hub_oracle(tables)):
            tables = open_observations(oracle, inputs.read, [])
        self.tables = tables
        if not tables:
            return
        hub = any(
            is_hubverse(roles.columns) and "target_end_date" in roles.columns for roles in forecasts
        )
        for columns in tables:
            for own, theirs in named.keys.items():
                if theirs not in columns and own not in columns:
                    raise columns.lacks(theirs, "--key")
                columns.rename(theirs, own)
            if hub and "target_end_date" not in columns and not named.keys:
                columns.rename("date", "target_end_date")
        if self.scale and _ORACLE in self.first:
            self.column = OUTPUT_ID
        else:
            shared = {name for roles in forecasts for name in roles.others(named)}
            self.column = observation_column(self.first, named, shared, self.scale is not None)

    @property
    def first(self) -> Columns:
        return self.tables[0]

    def keys_for(self, roles: Roles) -> list[str]:
        """The columns on which one forecast table meets the observations."""
        if self.column in roles.others(self.named):
            roles.columns.forget(self.column)  # a copy of the observation identifies nothing
        shared = [name for name in roles.others(self.named) if name in self.first]
        return [name for name in shared if not self.named.only_keys or name in self.named.keys]

    def check_times_meet(self, roles: Roles, readers: Readers) -> None:
        """Refuse a join that leaves the time out, or that may be on the time of issue."""
        columns, join = roles.columns, roles.join or []
        spare = [n for n in roles.identity if n not in join and readers.is_time(n)]
        if self.named.only_keys or not join or not spare:
            return
        joined = list(filter(readers.is_time, join))
        valid = list(filter(names.is_valid_time, spare))
        if joined:
            vague = not any(names.is_valid_time(n) or names.is_issue_time(n) for n in joined)
            theirs = joined if vague and valid and not any(map(names.is_lead, join)) else []
        else:
            theirs = [name for name in self.first if readers.is_time(name)]
        if theirs:
            own, other = columns.actual[(valid or spare)[0]], self.first.actual[theirs[0]]
            raise DataError(
                f"{columns.name} has {own} and {self.first.name} has {other}. If those belong "
                f"together, pass --key {own}={other}; if not, --key {','.join(join)}."
            )

    def settle_positions(self, forecasts: Sequence[Roles], warnings: list[str]) -> bool:
        """Pair rows by position in the sources that share no column with the observations."""
        sources = {roles.columns.source for roles in forecasts if roles.join == []}
        if not sources:
            return False
        observed = sum(columns.count_rows() for columns in self.tables)
        for source in sources:
            own = [roles for roles in forecasts if roles.columns.source == source]
            columns, long = own[0].columns, own[0].layout.long
            if long and observed == 1 and not own[0].identity:
                continue  # one case and one observation
            count = sum(roles.columns.count_rows() for roles in own)
            if columns.model is None:  # each model's rows are numbered apart
                sizes = Counter[str]()
                for rows in (rows for roles in own for rows in roles.columns.scan([MODEL])):
                    key = rows.keys[MODEL].compact()
                    sizes.update(
                        dict(zip(key.texts(), np.bincount(key.codes).tolist(), strict=True))
                    )
                count = next((size for size in sizes.values() if size != observed), observed)
            if long or count != observed:
                counts = (
                    ""
                    if long
                    else f", and {count:,} rows cannot pair by position with {observed:,}"
                )
                raise DataError(
                    f"{columns.name} ({columns.listed()}) and {self.first.name} "
                    f"({self.first.listed()}) share no column to match on{counts}. "
                    "Name the columns that belong together with --key COL=OBS_COL."
                )
            warnings.append(
                f"{columns.name} and {self.first.name} share no column, so their rows are paired "
                "by position. To match on columns, pass --key COL=OBS_COL."
            )
            for roles in own:
                roles.join = [ROW]
        return True

    def read(
        self, readings: Sequence[Reading], readers: Readers, threads: int
    ) -> Observations | None:
        """Read the observations with every column that a forecast table joins on or borrows."""
        joined = [reading for reading in readings if reading.casting.join is not None]
        if not joined:
            return None
        joins = list(dict.fromkeys(reading.casting.join or () for reading in joined))
        keys = list(dict.fromkeys(name for join in joins for name in join))
        lent = [
            *self.named.by,
            *(c.column for reading in joined for c in reading.casting.conditions),
        ]
        vintage = VINTAGE in self.first and VINTAGE not in keys and readers.is_time(VINTAGE)
        labels = [n for n in self.first.among([*keys, *lent]) if n not in (self.column, OBS)]
        labels += [VINTAGE] * vintage
        weight = self.first.among([self.named.weight] if self.named.weight else [])
        decoders = [
            (c, self._decoder(c, labels, weight, ROW in keys, readers)) for c in self.tables
        ]
        observations = read_observations(decoders, self.column, self.scale, threads)
        keep_identified(
            observations,
            [n for n in keys if all(n in join for join in joins)] if not vintage else keys,
            vintage,
        )
        for join in joins:
            observations.index_by(join)
        return observations

    def _decoder(
        self, columns: Columns, keys: list[str], weight: list[str], numbered: bool, readers: Readers
    ) -> Decoder:
        for name in [*keys, *weight, self.column]:
            if name not in columns:
                raise DataError(
                    f"{columns.name} has no column '{name}', as {self.first.name} has. "
                    "Give every file of observations the same columns."
                )
        labels = {name: (columns.actual[name], readers.reader(columns, name)) for name in keys}
        watched = tuple(name for name in labels if readers.watches(name))
        numbers = weight + ([] if self.scale else [self.column])
        if self.scale or self.column in self.named.by:
            labels[self.column] = (
                columns.actual[self.column],
                KeyReader(decimal=columns.table.decimal),
            )
        conditions = []
        if _ORACLE in columns and OUTPUT_TYPE in columns:
            labels[OUTPUT_TYPE] = (columns.actual[OUTPUT_TYPE], KeyReader())
            numbers.append(_ORACLE)
            texts = ["output_type=pmf", f"{_ORACLE}=1"] if self.scale else ["output_type!=pmf,cdf"]
            conditions = [Condition.parse(text).read_as(KeyReader(), False, None) for text in texts]
        return Decoder(
            columns.name,
            labels,
            {name: columns.actual[name] for name in numbers},
            numbered=numbered and ROW not in columns,
            conditions=tuple(conditions),
            watched=watched,
        )
