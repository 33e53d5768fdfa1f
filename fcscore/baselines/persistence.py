"""The persistence baseline: the latest observation that was known when a forecast was issued."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcscore.arrays import Array
from fcscore.baselines.base import Baseline, BaselineMembers, table_with_keys
from fcscore.baselines.record import UNIT, ObservationRecord, valid_time_keys
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import Key, Keys
from fcscore.columns.names import fold_name
from fcscore.columns.times import key_times
from fcscore.diagnostics import COLUMN, FILE, DataError, UsageError, doubt, option, remedy
from fcscore.schema.schema import ForecastSchema
from fcscore.scores.measures import ScoreMeasure

PERSISTENCE = "persistence"
_STALE_OBSERVATIONS = doubt(
    "Most issue times have no observation, so persistence takes older ones and is easier to beat.",
    remedy("Pass the whole record of observations", obs=FILE),
    code="stale-persistence",
)


class Persistence(Baseline):
    """Forecasts the latest observation at or before the issue time, and before the valid time."""

    name = PERSISTENCE
    missing_reason = "no earlier observation"

    def __init__(
        self, plan: RunPlan, measures: Sequence[ScoreMeasure], record: ObservationRecord
    ) -> None:
        """Choose the table whose keys give the cases' times, with an issue time if any has one."""
        self._record, self._record_time = record, record.require_times(PERSISTENCE)
        with_issue_time = table_with_keys(plan, _issue_time_keys)
        table = with_issue_time or table_with_keys(plan, valid_time_keys)
        assert table is not None  # since the record has times
        assert table.case_times.valid is not None
        self._table, self._valid = table, table.case_times.valid
        self._has_issue_time = with_issue_time is not None
        leads = [name for name in plan.schema.leads if name in plan.identity]
        if leads and not self._has_issue_time:
            lead, time = plan.title(leads[0]), ",".join(map(plan.title, self._valid.input_keys))
            raise UsageError(
                option("baseline", PERSISTENCE)
                + f" needs the issue time, but the table does not say how long a step of {lead} "
                "is. Its unit may be hours or days, for example.",
                remedy(f"If {time} is the valid time", lead=lead, lead_unit=UNIT, valid_time=time),
                remedy(f"If {time} is the issue time", lead=lead, lead_unit=UNIT, issue_time=time),
                code="baseline-unavailable",
                at=table.location,
            )
        # A deterministic forecast has no sampling error for an estimator to allow for.
        measures = [replace(m, settings=replace(m.settings, estimator="ecdf")) for m in measures]
        time_keys = _issue_time_keys(table) or self._valid.input_keys
        super().__init__(plan, measures, (*record.stations.names, *time_keys))
        declared = set(map(fold_name, table.declared.valid_time))
        time_is_declared = bool(table.times.valid) and declared.issuperset(table.times.valid)
        if not self._has_issue_time and not time_is_declared:
            no_issue_time = doubt(
                "There is no issue time, so persistence is the last observation before each case.",
                remedy("If the forecasts were made earlier, name that time", issue_time=COLUMN),
                remedy("If a column holds their lead", lead=COLUMN, lead_unit=UNIT),
                remedy("To confirm it, name the time that is forecast", valid_time=COLUMN),
                code="no-issue-time",
                at=table.location,
            )
            self.doubts.append(no_issue_time)

    def members(self, keys: Keys, y: Array) -> BaselineMembers:
        """One member for each case: its station's latest known observation, or NaN.

        This adds to `doubts`: about the observations used, and if most of them are stale.
        """
        record, valid_times = self._record, self._row_times(self._valid.key(keys))
        times, time_index = np.unique(self._row_times(self._record_time), return_inverse=True)
        times_known = np.searchsorted(times, valid_times)  # how many of the times each case may use
        if self._has_issue_time:
            issue_times = self._issue_times(keys, valid_times)
            times_known = np.minimum(times_known, np.searchsorted(times, issue_times, side="right"))
            times_known[np.isnan(issue_times)] = 0
        # In the order of station and time, a case's observation is the last before its limit.
        positions = record.station * len(times) + time_index
        order = np.argsort(positions)
        station = record.stations.find(keys, len(y)).astype(np.int64)
        last_known = np.searchsorted(positions[order], station * len(times) + times_known) - 1
        rows = order[last_known]
        has_earlier = (last_known >= 0) & (record.station[rows] == station) & ~np.isnan(valid_times)
        latest = np.where(has_earlier, record.y[rows], np.nan)
        self.doubts += record.doubts_about(rows[has_earlier])
        if self._has_issue_time and len(times) > 1:
            # At lead 0 the observation is a step old by design, so that does not count.
            ages = (issue_times - times[time_index[rows]])[
                has_earlier & (issue_times < valid_times)
            ]
            if 2 * np.count_nonzero(ages >= np.diff(times).min()) > len(ages):
                self.doubts.append(_STALE_OBSERVATIONS)
        return BaselineMembers(lambda cases: latest[cases, None], 1)

    def _row_times(self, key: Key) -> Array:
        """Each row's time: a datetime64, or a number where times are plain counts."""
        return key.per_row(key_times(key) if self._valid.is_dated else key.values)

    def _issue_times(self, keys: Keys, valid_times: Array) -> Array:
        """Each case's issue time: from its own keys, or else its valid time less its lead."""
        table, valid = self._table, self._valid
        if table.case_times.issue:
            return self._row_times(table.case_times.issue.key(keys))
        lead = keys[str(table.times.lead)]
        steps = lead.per_row(lead.values) - (table.declared.lead_start or 0)
        if not valid.is_dated:
            return valid_times - steps
        if np.isnan(lead.values).all() or table.times.step is None:
            raise DataError(
                "The lead is not a number, so persistence cannot work out the issue time.",
                remedy("Name it", issue_time=COLUMN),
                code="baseline-unavailable",
                at=table.location,
            )
        return table.times.step.add_to(valid_times, -steps, valid.zone, valid.calendar)


def _issue_time_keys(table: ForecastSchema) -> tuple[str, ...]:
    """The names of the keys that give a case's valid time and its issue time, if any do."""
    valid_time, issue_time, times = table.case_times.valid, table.case_times.issue, table.times
    if valid_time is None:
        return ()
    if issue_time:
        return (*valid_time.input_keys, *issue_time.input_keys)
    # A lead needs a unit to be taken from a date, but none to be taken from a plain count.
    has_known_lead = times.lead in table.identity and (times.step or not valid_time.is_dated)
    return (*valid_time.input_keys, str(times.lead)) if has_known_lead else ()
