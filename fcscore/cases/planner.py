"""Making the plan from the tables' first rows and the user's options."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from fcscore.cases import leads, surveys
from fcscore.cases.detect import Detector, Need, is_hubverse
from fcscore.cases.joining import Joiner
from fcscore.cases.layouts.mixed import OUTPUT_TYPE, Hubverse
from fcscore.cases.option_use import check_options_used
from fcscore.cases.parameter_columns import FamilyOptions
from fcscore.cases.plan import Casting, Plan, Reading
from fcscore.cases.readers import Readers
from fcscore.cases.roles import (
    Named,
    Roles,
    agree_on_identity,
    own_observation,
    settle_names,
    time_columns,
)
from fcscore.description.guess import names
from fcscore.description.inputs import Inputs
from fcscore.errors import DataError, UsageError, suggestion
from fcscore.rows.columns import Columns
from fcscore.rows.decoder import Decoder, ValidTime
from fcscore.rows.lessons import Lessons
from fcscore.rows.names import CALENDAR, MODEL, OBS, ROW, fold
from fcscore.rows.tokens import KeyReader
from fcscore.rows.where import Condition


def make_plan(
    forecasts: list[Columns],
    observations: list[Columns],
    inputs: Inputs,
    needs: Sequence[Need],
    lessons: Lessons,
    threads: int = 1,
    observed: bool = True,
    broadcast: bool = False,
) -> Plan:
    """Understand the tables and index the observations.

    With `observed` off, cases need none. With `broadcast`, a table may lack a key of the others
    that --by or --where names, since its cases will serve for every value of that key.
    """
    return _Planner(forecasts, observations, inputs, needs, lessons, observed, broadcast).plan(
        threads
    )


class _Planner:
    def __init__(
        self,
        forecasts: list[Columns],
        observations: list[Columns],
        inputs: Inputs,
        needs: Sequence[Need],
        lessons: Lessons,
        observed: bool,
        broadcast: bool,
    ) -> None:
        self.broadcast = broadcast
        self.inputs, self.needs, self.lessons, self.observed = inputs, needs, lessons, observed
        self.named = Named.of(inputs)
        self.conditions = [Condition.parse(text) for text in inputs.where]
        self.warnings: list[str] = []
        settle_names(forecasts, self.named, inputs.issue_time)
        self.tables = self._detect(forecasts, next(iter(observations), None))
        self.scale = surveys.settle_categories(self.tables, inputs, needs, self.warnings)
        self.joiner = Joiner(observations, self.tables, self.named, self.scale, inputs)
        self.readers = Readers(
            [r.columns for r in self.tables] + self.joiner.tables, inputs, lessons
        )

    def _detect(self, forecasts: list[Columns], obs: Columns | None) -> list[Roles]:
        families = FamilyOptions.of(self.inputs)
        detector = Detector(self.inputs, self.needs, families, self.warnings)
        types = surveys.output_types(forecasts, self.conditions)
        tables, known = [], {}
        for columns in forecasts:
            alike = (columns.model, columns.fallback, tuple(columns.types.items()))
            if alike not in known or "family" in columns or families.by_model:
                offered = types.get(columns.model, {})
                known[alike] = detector.layout(columns, self.named.reserved(columns, obs), offered)
            tables.append(Roles(columns, known[alike]))
        self.warnings += families.cautions
        self.warnings += check_options_used(tables, families, self.inputs, self.named)
        return self._with_forecasts(tables)

    def _with_forecasts(self, tables: list[Roles]) -> list[Roles]:
        """Leave out the models of a hub that have no rows for these scores."""

        def serves(roles: Roles) -> bool:
            return any(roles.layout.kind_for(need.name) for need in self.needs)

        idle = [roles for roles in tables if self.needs and not serves(roles)]
        wanted = " or ".join(need.name for need in self.needs)
        if len(idle) == len(tables):
            raise DataError(
                f"{tables[0].columns.name} holds no kind of forecast that {wanted} takes. "
                "Run `fcscore scores` to see what each score takes."
            )
        for model in dict.fromkeys(roles.columns.model or roles.columns.name for roles in idle):
            self.warnings.append(
                f"{model} is left out: it has no kind of forecast that {wanted} takes."
            )
        return [roles for roles in tables if not self.needs or serves(roles)]

    def plan(self, threads: int) -> Plan:
        warnings = list(self.warnings)
        for roles in self.tables:
            self._find_observation(roles, warnings)
        for roles in {(r.columns.source, r.layout): r for r in reversed(self.tables)}.values():
            counters = surveys.row_counters(roles, self.named, self.readers)
            for other in (r for r in self.tables if r.columns.source == roles.columns.source):
                other.identity = [name for name in other.identity if name not in counters]
        agree_on_identity(self.tables)
        valid = self._valid_times()
        for roles in self.tables:
            for name in self.named.keys if roles.join is not None else ():
                if name not in (roles.join or ()):
                    raise roles.columns.lacks(name, "--key")
            self.joiner.check_times_meet(roles, self.readers)
            if (
                roles.columns.types.get("step") == "duration"
                and "time" in (roles.join or ())
                and not (valid or self.named.keys or "step" in (roles.join or ()))
            ):
                warnings.append(
                    f"{roles.columns.name}: time is taken as the valid time. If step is to be "
                    "added to it, as in GRIB, pass --issue-time time; if not, name it in --key."
                )
        numbered = self.joiner.settle_positions(self.tables, warnings)
        within = surveys.varying_with(self.named.over, self.tables, self.readers, self.named)

        identities = [
            self._identity(roles, valid.get(id(roles)), numbered, within) for roles in self.tables
        ]
        dated = frozenset(
            n for own in identities for n in own if n != ROW and self.readers.is_time(n)
        )
        titles: dict[str, str] = {}
        for columns in reversed([*(roles.columns for roles in self.tables), *self.joiner.tables]):
            titles |= {name: title for name, title in columns.actual.items() if name == fold(title)}
        plan = Plan(
            self.inputs,
            self.lessons,
            [],
            None,
            self.joiner.tables,
            self.named.by,
            self._times(identities, dated),
            dated,
            titles | {MODEL: MODEL},
            list(dict.fromkeys(warnings)),
            self.scale,
        )
        self.keys = {name for own in identities for name in own}
        plan.readings = [
            self._reading(roles, identity, valid.get(id(roles)), within, plan)
            for roles, identity in zip(self.tables, identities, strict=True)
        ]
        plan.observations = self.joiner.read(plan.readings, self.readers, threads)
        return plan

    def _find_observation(self, roles: Roles, warnings: list[str]) -> None:
        columns, stored = roles.columns, roles.layout.kind == "scores"
        for option, wanted in (
            ("--id", self.named.id),
            ("--over", [self.named.over] * (not stored)),
        ):
            for name in wanted:
                if name and not any(name in c for c in self.readers.tables):
                    raise columns.lacks(name, option)
        if self.joiner.tables and not stored:
            roles.join = self.joiner.keys_for(roles)
        else:
            roles.obs = own_observation(roles, self.named, warnings if self.observed else [])
            if roles.obs is None and self.observed and not stored:
                hub = " A hub keeps them in target-data/time-series.csv." * is_hubverse(columns)
                raise DataError(
                    f"{columns.name} has no observation among its columns, {columns.listed()}. "
                    "Pass the file of observations too (to compare and rank as --obs), or name "
                    f"the column with --obs-col.{hub}"
                )
        roles.find_identity(self.named)

    def _valid_times(self) -> dict[int, ValidTime]:
        """By the id of each table's roles, for those that meet the observations through a lead."""
        alike = defaultdict(list)
        for roles in self.tables:
            if roles.join is None:
                continue
            parts = leads.valid_time_parts(
                roles.identity, roles.columns, self.joiner.first, self.readers
            )
            if parts and parts[1] not in self.named.keys:
                alike[parts, roles.columns.source].append(roles)
        found = {}
        for (parts, _), own in alike.items():
            valid = leads.find_unit(
                parts, [r.columns for r in own], self.joiner.tables, self.readers
            )
            for roles in own:
                found[id(roles)] = valid
                roles.join = [*(roles.join or ()), valid.name]
        return found

    def _identity(
        self, roles: Roles, valid: ValidTime | None, numbered: bool, within: Sequence[str]
    ) -> tuple[str, ...]:
        identity = roles.identity + ([valid.name] if valid else [])
        over, stored = self.named.over, roles.layout.kind == "scores"
        if over and not stored and over not in identity:
            raise roles.columns.lacks(over, "--over")
        if not roles.layout.long and not over and (not identity or (numbered and roles.join)):
            identity.append(ROW)
        return tuple(name for name in dict.fromkeys(identity) if name not in within)

    def _times(
        self, identities: list[tuple[str, ...]], dated: frozenset[str]
    ) -> list[tuple[str, ...]]:
        if self.named.time:
            for roles, identity in zip(self.tables, identities, strict=True):
                for name in self.named.time:
                    if name not in identity:
                        raise roles.columns.lacks(name, "--time")
            return [self.named.time]
        shared = [name for name in identities[0] if all(name in own for own in identities)]
        joined = {name for roles in self.tables for name in roles.join or ()}
        numbers = [name for name in shared if name != ROW and self.readers.is_numeric(name)]
        return time_columns(shared, joined, dated, numbers)

    def _locate(
        self, roles: Roles, own: set[str], identity: tuple[str, ...], plan: Plan
    ) -> tuple[dict[str, str], set[str]]:
        """Find what --by, --where and --weight name, beyond the columns of either table.

        Gives the parts of the calendar, each with its time key, and the keys that the table lacks.
        """
        columns, layout, named = roles.columns, roles.layout, self.named
        lent = set(self.joiner.first) if roles.join is not None else set()
        calendar, lacking = {}, set()
        asked = [(name, "--by") for name in named.by] + [
            (c.column, "--where") for c in self.conditions
        ]
        for name, option in [*asked, *([(named.weight, "--weight")] if named.weight else [])]:
            of_rows = layout.long and name in roles.values - {"family"}
            listed = columns.types.get(name) == "list" or (name, option) == (MODEL, "--weight")
            if listed or (of_rows and option != "--where"):
                raise UsageError(
                    f"{option} {name}: in {columns.name} that is not one "
                    f"{'number' if option == '--weight' else 'value'} for each case."
                    + (" To score one quantile, pass --level." if name in names.LEVELS else "")
                )
            if name in own or name in lent or (name == OBS and option == "--where"):
                continue
            if self.broadcast and name in self.keys and option != "--weight":
                lacking.add(name)
                continue
            if name not in CALENDAR or option == "--weight":
                known = [*columns.actual.values(), *lent, *CALENDAR]
                raise UsageError(
                    f"{option} {name}: {columns.name} has no such column.{suggestion(name, known)} "
                    f"Its columns are {columns.listed()}."
                )
            if len(plan.time) != 1 or plan.time[0] not in plan.dated:
                raise UsageError(
                    f"{option} {name} needs a column of dates, and {columns.name} has none."
                )
            clocks = [
                n for n in identity if columns.types.get(n) == "duration" and not names.is_lead(n)
            ]
            if name == "hour" and clocks:
                title = columns.actual[clocks[0]]
                raise UsageError(
                    f"{option} hour: {columns.name} has the time of day in {title}. Name that."
                )
            calendar[name] = plan.time[0]
        return calendar, lacking

    def _reading(
        self,
        roles: Roles,
        identity: tuple[str, ...],
        valid: ValidTime | None,
        within: tuple[str, ...],
        plan: Plan,
    ) -> Reading:
        columns, layout, named = roles.columns, roles.layout, self.named
        stored = layout.kind == "scores"
        by_name = self.scale if self.scale and self.scale.by_name else None
        own = {*columns, MODEL, *([valid.name] if valid else [])}
        calendar, lacking = self._locate(roles, own, identity, plan)

        numbers = [*layout.numbers(), *columns.among([named.weight] if named.weight else [])]
        numbers += [roles.obs] if roles.obs and not by_name else []
        early = [c for c in self.conditions if c.column in own | set(calendar) and c.column != OBS]
        late = [c for c in self.conditions if c not in early and c.column not in lacking]
        labelled = [
            *identity,
            *within,
            *named.by,
            *(c.column for c in early if c.column not in numbers),
        ]
        labels = {
            n: (columns.actual[n], self.readers.reader(columns, n))
            for n in columns.among(labelled)
            if n != MODEL
        }
        watched = tuple(name for name in labels if self.readers.watches(name))
        for name in [*layout.labels(), *([roles.obs] if roles.obs and by_name else [])]:
            labels[name] = (columns.actual[name], KeyReader(decimal=columns.table.decimal))
        if columns.model is None:
            labels[MODEL] = (columns.actual[MODEL], KeyReader(exact=True))

        def bound(condition: Condition) -> Condition:
            name = condition.column
            if name == MODEL or name in calendar:
                numeric = name not in (MODEL, "season")
                reader = KeyReader(exact=not numeric)
            elif name not in labels and (name in numbers or name in (OBS, self.joiner.column)):
                reader, numeric = KeyReader(), True
            else:
                reader = labels[name][1] if name in labels else self.readers.any_reader(name)
                # Labels that begin as numbers, as a hub's locations do, may go on as text.
                strict = condition.orders or names.is_lead(name)
                numeric = strict and self.readers.is_numeric(name) and not reader.time
            return condition.read_as(reader, numeric, self.inputs.date_order)

        conditions = list(map(bound, early))
        if isinstance(layout, Hubverse):
            types = ",".join(choice.output_type for choice in layout.choices)
            conditions.append(
                Condition.parse(f"{OUTPUT_TYPE}={types}").read_as(KeyReader(), False, None)
            )
        decoder = Decoder(
            columns.name,
            labels,
            {name: columns.actual[name] for name in numbers},
            columns.model,
            numbered=ROW in (*identity, *(roles.join or ())) and ROW not in columns,
            valid=valid,
            calendar=calendar,
            conditions=tuple(conditions),
            watched=watched,
        )
        casting = Casting(
            layout,
            identity,
            None if roles.join is None else tuple(sorted(roles.join)),
            roles.obs,
            by_name,
            tuple(name for name in named.by if name not in lacking),
            named.weight,
            tuple(map(bound, late)),
            named.over,
            tuple(name for name in within if name in own),
            self.inputs.transform,
            titles={name: columns.actual[name] for name in numbers},
        )
        if stored:
            casting = replace(casting, over=None, within=(), transform=None)
        return Reading(columns, decoder, casting)
