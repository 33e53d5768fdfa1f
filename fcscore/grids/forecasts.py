"""From the series of one subject and its observations to tables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fcscore.columns.names import GRID_WEIGHT, OBS
from fcscore.diagnostics import DataError
from fcscore.grids import accumulation, neighbours, periods
from fcscore.grids.collocation import Collocation, collocate, identity_collocation
from fcscore.grids.keys import format_keys
from fcscore.grids.observations import GridObservations, same_level, scale_sources
from fcscore.grids.options import (
    ISSUE,
    LAT,
    LEAD,
    LEVEL,
    LON,
    MEMBER,
    POINT,
    QUANTILE,
    REGION,
    STATION,
    THRESHOLD,
    TIME,
    VARIABLE,
    GridOptions,
)
from fcscore.grids.periods import FieldPeriods
from fcscore.grids.points import IRREGULAR, EncodedLabels, encode_labels
from fcscore.grids.regions import select_regions
from fcscore.grids.series import FieldSeries
from fcscore.grids.slots import (
    count_levels,
    implied_calendar,
    lead_step,
    slots_passing_where,
    table_keys,
)
from fcscore.grids.table import ColumnSource, GridTable, slot_labels
from fcscore.grids.timing import SUM
from fcscore.grids.units import NO_CONVERSION, UnitConversion, unit_conversion
from fcscore.grids.variables import FORECAST, ForecastVariable
from fcscore.io.tables.base import FAMILY_KEY, RECORD_KEY, VERSION_KEY
from fcscore.scores.arrays import Array

MEMBERS = "members"
_KINDS = {QUANTILE: ("quantiles", "q"), THRESHOLD: ("cdf", "p")}


@dataclass
class GridForecast:
    """One subject of one model, at one set of points."""

    variable: ForecastVariable
    fields: dict[str, FieldSeries]
    observations: GridObservations
    with_level: bool  # whether the level is a key, which is so for all models or for none
    doubts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def series(self) -> FieldSeries:
        return next(iter(self.fields.values()))

    @property
    def options(self) -> GridOptions:
        return self.series.options

    def tables(self) -> list[GridTable]:
        """One for each set of files that hold runs whole, so that a new run is a new table."""
        series, against = self.series, self.observations
        slots, earlier = self._slots()
        covered = FieldPeriods.of(series, slots, accumulation.hours_of(self.options.deaccumulate))
        meeting = select_regions(self._meeting(), self.options, series.file)
        feeds = list(self._feeds(covered, earlier, meeting))
        if against.series and against.embedded:
            theirs = self._observed(against.series, covered)
            feeds.append(ColumnSource((OBS,), against.series, theirs, meeting.obs))
            if list(self.fields) == [FORECAST] and series.first.kind != THRESHOLD:
                self.doubts += neighbours.doubts(covered, feeds[0], feeds[-1])
            feeds += scale_sources(against.scale, against.series, theirs, meeting)
        elif against.series and TIME in series.keys and TIME in against.series.keys:
            self._observed(against.series, covered)  # for its checks: the join is by the stamps
        keys, point_keys = self._keys(slots), self._point_keys(meeting)
        weights = self._weights(meeting)
        self._check_levels(slots)
        self.doubts += meeting.doubts + [text for f in feeds for text in f.series.doubts]
        self.warnings += meeting.warnings
        kinds = {
            name: _kind(feed)
            for name, feed in zip(self.fields, feeds, strict=False)
            if self.variable.verif or FORECAST in self.fields
        }
        tables, converted = [], feeds[0].conversion != NO_CONVERSION
        for some in self._runs(slots):
            files = [series.stacks[n].variable.file for n in series.stacks_holding(slots[some])]
            others = len(set(files)) - 1
            own_feeds = [
                replace(
                    f, slots=f.slots[some], earlier=None if f.earlier is None else f.earlier[some]
                )
                for f in feeds
            ]
            table = GridTable(
                files[0] + f" and {others} more" * bool(others),
                {name: (labels, codes[some]) for name, (labels, codes) in keys.items()},
                point_keys,
                meeting.points,
                weights,
                own_feeds,
                self._account(meeting, feeds),
                self._settled([*keys, *point_keys], kinds),
                {n: own for n, own in kinds.items() if n != FORECAST or own[0] == "cdf"},
                # A model that is fitted to these forecasts needs later ones in the same unit.
                {"obs_units": (against.units,)} if converted and len(self.options.var) < 2 else {},
                overlapping=len(np.unique(meeting.point_ids)) < len(meeting.point_ids)
                if REGION in point_keys
                else False,
                padded=RECORD_KEY in series.first.dataset.attrs,
                doubts=[*self.doubts, *against.doubts],
                warnings=self.warnings,
            )
            tables.append(table)
        return tables

    def _slots(self) -> tuple[Array, Array | None]:
        """Those to score, and those to subtract from them."""
        series, slots = self.series, slots_passing_where(self.series)
        obs = self.observations.series
        if (
            obs
            and count_levels(obs) == 1
            and obs.first.on_pressure_levels
            and series.first.on_pressure_levels
        ):
            same = series.keys[LEVEL][slots] == obs.keys[LEVEL][0]
            slots = slots[same] if same.any() else slots
        counts = series.counts[slots]
        if counts.min() < counts.max():
            self.warnings.append(
                f"{series.file}: {series.name} has up to {counts.max()} {series.first.kind}s, but "
                f"only {counts.min()} at {format_keys(series.keys, int(slots[counts.argmin()]))}. If a "
                "file is missing or cut short, copy it again."
            )
        if (hours := accumulation.hours_of(self.options.deaccumulate)) is None:
            return slots, None
        if self.options.family and FORECAST not in self.fields:
            raise series.refusal("is a parameter, which --deaccumulate cannot take differences of")
        kept, earlier, warnings = accumulation.earlier_totals(
            series, slots, hours, self._due(slots)
        )
        self.warnings += warnings
        return slots[kept], earlier

    def _due(self, slots: Array) -> Array:
        """Which of them may have an observation, as far as the times of day say."""
        series, obs = self.series, self.observations.series
        if not obs or self.options.match or not (series.is_dated and obs.is_dated):
            return np.ones(len(slots), bool)
        own = series.keys[TIME][slots]
        theirs = np.where(np.isnat(obs.period_ends), obs.keys[TIME], obs.period_ends)
        return np.isin(own - own.astype("M8[D]"), theirs - theirs.astype("M8[D]"))

    def _meeting(self) -> Collocation:
        series, against = self.series, self.observations
        if against.series:
            return collocate(series, against.series.points, against.name, against.series)
        if against.stations and series.points.kind not in ("stations", "nowhere"):
            return collocate(series, against.stations, against.name)
        return identity_collocation(series.points)

    def _feeds(
        self, covered: FieldPeriods, earlier: Array | None, meeting: Collocation
    ) -> Iterator[ColumnSource]:
        first, slots = self.series, covered.slots
        for name, series in self.fields.items():
            own, before = slots, earlier
            if series is not first:
                if (
                    not series.points.same_as(first.points)
                    or series.keys.keys() - first.keys.keys()
                ):
                    raise series.refusal(f"does not have the axes of {first.name}")
                own = series.find_slots({n: first.keys[n][slots] for n in series.keys}, len(slots))
                if earlier is not None:
                    kept, before, _ = accumulation.earlier_totals(
                        series, own, accumulation.hours_of(self.options.deaccumulate) or 0
                    )
                    if not kept.all() or own.min() < 0:
                        raise series.refusal(f"does not have the leads of {first.name}")
            kind, labels = series.first.kind, series.member_labels.tolist()
            if kind != MEMBER:
                columns = tuple(f"{_KINDS[kind][1]}{label:.12g}" for label in labels)
            else:
                columns = (MEMBERS if name == FORECAST and len(labels) > 1 else name,)
            yield ColumnSource(
                columns, series, own, meeting.forecast, self._conversion(name, covered), before
            )

    def _conversion(self, name: str, covered: FieldPeriods) -> UnitConversion:
        series, against = self.fields[name], self.observations
        if series.first.kind == THRESHOLD or name == GRID_WEIGHT:
            return NO_CONVERSION
        found = unit_conversion(series.units, against.units, series.all_names)
        plain = name == FORECAST or self.variable.verif
        if found == NO_CONVERSION or (not plain and (found is None or series.units in ("1", "%"))):
            return (
                NO_CONVERSION  # a probability, or a parameter that has no unit of the observations'
            )
        both = f"is in {series.units}, and the observations in {against.name} in {against.units}"
        # A total over an hour, as a rate.
        hourly = unit_conversion(f"{series.units} h-1", against.units, series.all_names)
        if found is None and hourly and covered.method in (SUM, ""):
            hours = covered.hours[self._due(covered.slots)]
            if not len(hours) or not hours[0] > 0 or np.ptp(hours) != 0:
                raise series.refusal(
                    f"{both}, which is a rate. For a total that runs from the time of issue, pass "
                    "--deaccumulate with the period of the observations' means, such as 6h; "
                    "otherwise divide it by its period"
                )
            found = hourly[0] / float(hours[0]), 0.0
        if found is None:
            raise series.refusal(
                f"{both}, which it cannot be converted to. If those are wrongly declared, say "
                "what they are with --obs-units"
            )
        if not plain and self.options.family:
            raise series.refusal(f"{both}. Parameters are not converted: write them in one unit")
        return found

    def _observed(self, obs: FieldSeries, covered: FieldPeriods) -> Array:
        """The slot of each one's observation, or -1."""
        series, slots = self.series, covered.slots
        if len(obs.member_labels) > 1:
            raise obs.refusal(
                f"has {len(obs.member_labels)} {obs.first.kind}s, but an observation is one value. The "
                "forecasts come first, and the observations second"
            )
        keys = {name: own[slots] for name, own in series.keys.items()}
        wanted = {name: keys[name] for name in obs.keys if name in keys}
        if max(count_levels(series), count_levels(obs)) < 2:
            if wanted.pop(LEVEL, None) is not None:
                self.doubts += same_level(series, obs, self.variable)
        elif (
            LEVEL not in keys
            and len(levels := np.unique(obs.keys[LEVEL][slots_passing_where(obs)])) == 1
        ):
            wanted[LEVEL] = levels.repeat(len(slots))
        for name, own in wanted.items():
            if own.dtype.kind != obs.keys[name].dtype.kind:
                raise DataError(
                    f"{series.file} has {format_keys({name: own}, 0)} and {obs.file} has "
                    f"{format_keys({name: obs.keys[name]}, 0)}, which cannot meet. Give both units, "
                    "such as 'hours since 2024-01-01' for a time."
                )
        if TIME in keys and TIME not in obs.keys and len(np.unique(keys[TIME])) > 1:
            raise obs.refusal("has no time to meet the forecasts on. Name it with --obs-time")
        theirs = periods.match_slots(covered, obs, wanted)
        if not self.observations.embedded:
            periods.check_stamps(covered, obs, wanted, theirs)
        if theirs.max() < 0:
            self.doubts.append(
                f"{series.file} begins with {format_keys(wanted, 0)}, and {obs.file} runs from "
                f"{format_keys(obs.keys, 0)} to {format_keys(obs.keys, len(obs) - 1)}, so nothing meets. If "
                "they stamp a day or a month differently, pass --match day or --match month."
            )
        self.doubts += periods.check_periods(covered, obs, theirs)
        return theirs

    def _check_levels(self, slots: Array) -> None:
        """And the other things that are doubtful only against observations."""
        series, against, asked = self.series, self.observations, self.options
        if not against.name:
            return
        known = (
            against.series is not None
            and not np.isnan(against.series.period_hours + series.period_hours[0]).all()
        )
        if not (asked.deaccumulate or known):
            self.doubts += accumulation.seems_accumulated(series, self._due(np.arange(len(series))))
        if ISSUE in series.keys and LEAD not in series.keys:
            self.doubts.append(
                f"{series.file}: {series.name} has a time of issue and no lead, and is taken as "
                "valid at that time. Name a lead with --lead, or confirm with --valid-time."
            )
        levels = np.unique(series.keys[LEVEL][slots]) if LEVEL in series.keys else ()
        if len(levels) < 2:
            return
        if not against.has_level:
            raise series.refusal(
                f"has {len(levels)} levels, and {against.name} has none. Choose one, as in "
                f"--where {format_keys({LEVEL: np.asarray(levels)}, 0)}"
            )
        if LEVEL not in asked.separate_keys and not any(
            c.column == LEVEL for c in asked.conditions
        ):
            self.doubts.append(
                f"{series.file}: the {len(levels)} levels of {series.name} are averaged together. "
                "Keep them apart with --by level, or confirm with --id level."
            )

    def _keys(self, slots: Array) -> dict[str, EncodedLabels]:
        asked, known = self.options, (ISSUE, LEAD, TIME, LEVEL)
        keys = {name: own[slots] for name, own in table_keys(self.series).items()}
        if not self.with_level:
            keys.pop(LEVEL, None)
        elif LEVEL not in keys and len(asked.var) > 1:
            keys[LEVEL] = np.full(len(slots), np.nan)
        if len(asked.var) > 1 or VARIABLE in asked.mentioned_keys:
            keys = {VARIABLE: np.full(len(slots), self.variable.name)} | keys
        zoned = asked.timezone is not None  # which is then not the zone of these
        return {name: slot_labels(own, zoned, name in known) for name, own in keys.items()}

    def _point_keys(self, meeting: Collocation) -> dict[str, EncodedLabels]:
        points, asked = meeting.points, self.options
        keys = dict(points.keys)
        if POINT in asked.over:
            keys = {POINT: encode_labels(meeting.point_ids)} | {
                n: keys[n] for n in keys if n == REGION
            }
        elif POINT in asked.id:
            keys[POINT] = encode_labels(meeting.point_ids)
        for name, values in ((LAT, points.lat), (LON, points.lon)):
            if values is not None and name in asked.mentioned_keys and name not in keys:
                keys[name] = encode_labels(values)
        names = self.observations.column_names
        return {names.get(n, n): (own, codes.astype(np.int32)) for n, (own, codes) in keys.items()}

    def _weights(self, meeting: Collocation) -> Array | None:
        points, asked = meeting.points, self.options
        spread_out = not {POINT, STATION, *points.keys}.isdisjoint(asked.over)
        if asked.weight not in (None, GRID_WEIGHT) or spread_out or GRID_WEIGHT in self.fields:
            return None
        if RECORD_KEY in self.series.first.dataset.attrs:  # cases that were scored without weights
            return None
        if points.kind == IRREGULAR and points.area is None:
            self.doubts.append(
                f"{self.series.file}: the areas of its cells are not known, so all points count "
                "alike. Confirm that with --weight none."
            )
        return points.area

    def _runs(self, slots: Array) -> list[Array]:
        """The slots, in sets that share neither a file nor a time of issue."""
        series = self.series
        when = series.keys.get(ISSUE, series.keys.get(TIME, np.zeros(len(series))))
        run = np.unique(when, return_inverse=True)[1]
        files = np.unique([s.variable.file for s in series.stacks], return_inverse=True)[1]
        slot, stack = series.links()
        runs, file = np.divmod(np.unique(run[slot] * len(files) + files[stack]), len(files))
        group = np.arange(run.max() + 1)
        while True:
            lowest = np.full(len(files), len(group))
            np.minimum.at(lowest, file, group[runs])
            if (lowest[file] == group[runs]).all():
                break
            np.minimum.at(group, runs, lowest[file])
            group = group[group]
        order = np.argsort(group[run[slots]], kind="stable")
        return np.split(order, np.flatnonzero(np.diff(group[run[slots]][order])) + 1)

    def _settled(self, keys: list[str], kinds: dict[str, Any]) -> dict[str, Any]:
        asked, step = self.options, lead_step(self.series)
        # The reader has done what --where says of these, unless they are keys.
        chosen = {
            MEMBER: True,
            REGION: asked.region or asked.mask,
            LEVEL: self.observations.embedded and self.observations.has_level,
        }
        spent = {name for name, done in chosen.items() if done and name not in keys}
        settled: dict[str, Any] = {
            "issue_time": (ISSUE,) * (ISSUE in keys),
            "valid_time": (TIME,) * (TIME in keys),
            "lead": LEAD if LEAD in keys else None,
            "lead_unit": str(step) if step and LEAD in keys else None,
            "id": tuple(
                dict.fromkeys([*asked.id, *(n for n in keys if n in (POINT, MEMBER, REGION))])
            ),
            "where": tuple(own.source for own in asked.conditions if own.column not in spent),
            "member_col": (),
            **dict.fromkeys(("lead_start", "level_col", "shift")),
        }
        settled |= implied_calendar(self.series)
        if FAMILY_KEY in self.series.first.dataset.attrs:
            settled["family"] = asked.family
        if self.observations.embedded:
            settled |= {"obs_col": OBS, "obs_time": (), "match": None}
        elif len(asked.var) < 2 and self.observations.column_names.get(OBS):
            settled["obs_col"] = self.observations.column_names[OBS]
        if FORECAST in self.fields and (kind := kinds[FORECAST])[0] != "cdf":
            option = {"ensemble": "members", "point": "forecast_col"}.get(kind[0], "quantiles")
            levels = tuple(f"{name}={at!r}" for name, at in zip(kind[1], kind[2], strict=False))
            settled[option] = levels or kind[1]
        return settled

    def _account(self, meeting: Collocation, feeds: list[ColumnSource]) -> dict[str, str]:
        """For `fcscore check`."""
        series, feed = self.series, feeds[0]
        dataset, slab = series.first.dataset, series.first.array
        scale, shift = feed.conversion
        facts = {
            "format": dataset.format,
            "variable": ", ".join(own.name for own in self.fields.values()),
            "dimensions": ", ".join(slab.variable.dims),
            "points": str(series.points),
            f"{series.first.kind}s": str(len(series.member_labels))
            * (len(series.member_labels) > 1),
            "lead in": str(lead_step(series) or ""),
            "units": series.units,
            "converted": f"to {self.observations.units}: times {scale:g}, plus {shift:g}"
            * (feed.conversion != NO_CONVERSION),
            "interpolation": meeting.method,
            "points scored": f"{meeting.points.size:,}",
        }
        if self.observations.series and self.observations.embedded:
            facts["observations"] = (
                f"{self.observations.series.name} in {self.observations.series.file}"
            )
        facts |= {name: str(dataset.attrs.get(name, "")) for name in (VERSION_KEY, RECORD_KEY)}
        return {name: text for name, text in facts.items() if text}


def _kind(feed: ColumnSource) -> tuple[str, tuple[str, ...], tuple[float, ...]]:
    """The kind of forecast, its columns, and the level or threshold of each."""
    series = feed.series
    if series.first.kind == MEMBER:
        return "ensemble" if feed.listed else "point", feed.columns, ()
    return _KINDS[series.first.kind][0], feed.columns, tuple(series.member_labels.tolist())
