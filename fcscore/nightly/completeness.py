"""How many of the cases that were expected of each model it delivered."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fcscore.analyses.formatting import format_label, format_percent
from fcscore.analyses.scorecard.extents import SEEN, Bounds
from fcscore.analyses.scorecard.parts import ScorecardParts
from fcscore.analyses.scorecard.tables import as_times
from fcscore.cases.plan import RunPlan
from fcscore.columns.keys import NULL_TOKEN, sorted_unique
from fcscore.columns.names import CALENDAR_PARTS, MODEL
from fcscore.engine.case_counts import (
    KEY_SET_COLUMN,
    LEAD_COLUMN,
    TIME_COLUMN,
    CaseCounts,
    CountAxes,
    sum_equal_cells,
)
from fcscore.engine.case_diagnostics import ENSEMBLES, MEMBERS, SCORED, UNOBSERVED
from fcscore.nightly.schedule import DAY, Schedule, nearest
from fcscore.scores.arrays import Array

_REMEMBERED = 56 * DAY  # a feed's habits are those of the window and at least this long before it
_MOST_TOLD, _MOST_CELLS = 5, 1 << 22

Feed = tuple[int, int, int, int]  # the model, the part, the form and the lead


@dataclass
class _Account:
    """Of one model in one part. The gaps are those of the shortest lead that has any."""

    delivered: int = 0
    expected: int = 0
    gaps: Array = field(default_factory=lambda: np.empty(0, np.int64))
    times: int = 0
    lead: str = ""
    thin: Array = field(default_factory=lambda: np.empty(0, np.int64))  # times short of members
    leads: list[int] = field(default_factory=list)  # how many times each lacks
    resumed: bool = False  # after a gap, so that it is not merely late

    @property
    def lacks_runs(self) -> bool:
        """One time at one of many leads is no lost run: the day of a clock change is short."""
        return sum(self.leads) > (len(self.leads) > 12)


class Completeness:
    """A time is due if another model has it at that lead, or if the model's own rhythm has it.

    Each is expected to hold as many cases as the fullest so far, of any model, at that time
    of day. An ensemble with under half the members that it has had counts as not delivered.
    """

    def __init__(
        self,
        plan: RunPlan,
        axes: CountAxes,
        parts: ScorecardParts,
        census: CaseCounts,
        bounds: Bounds | None,
    ) -> None:
        self._parts, self._dated, self._bounds = parts, axes.time in plan.dated, bounds
        self._start, self._stop = bounds or (NULL_TOKEN, np.iinfo(np.int64).max)
        self._observed = _observed_times(plan, axes.time) if self._dated else None
        # A choice of times leaves gaps on purpose, and one of values makes the counts uneven.
        chosen = {*plan.inputs.where_columns, *axes.split}
        self._steady = self._dated and not chosen & {*plan.dated, *CALENDAR_PARTS}
        counted = chosen <= {*plan.identity, *plan.dated, *CALENDAR_PARTS, MODEL, *axes.split}

        seen = recent(census.cell_rows([SEEN], axes), bounds)
        # A model is of one form, even if its files have gained a column on the way.
        self._forms = np.zeros(len(parts.models) * len(parts) + 1, np.int64)
        np.maximum.at(self._forms, parts.owners(seen), seen[:, KEY_SET_COLUMN])
        self._seen = {feed: times for feed, times, _ in self._feeds(seen)}
        if counted:
            cases = census.cell_rows([SCORED, UNOBSERVED], axes)
        else:
            cases = seen[seen[:, TIME_COLUMN] >= self._start]
            cases[:, -1] = 1
        self._cases = {feed: (times, counts) for feed, times, counts in self._feeds(cases)}
        sizes = zip(
            *(self._feeds(census.cell_rows([n], axes)) for n in (MEMBERS, ENSEMBLES)), strict=True
        )
        self._thin = {
            feed: times[2 * members / count < self._most_so_far(times, members / count, times)]
            for (feed, times, members), (_, _, count) in sizes
        }
        self._issued = self._issues_skipped() if axes.issue and self._steady else None

        self._peers: dict[tuple[int, int], list[Feed]] = defaultdict(list)
        for feed in self._seen:
            self._peers[feed[1], feed[3]].append(feed)
        self._accounts = [_Account() for _ in range(len(parts.models) * len(parts))]
        leads = {f[3]: census.labels.get((axes.lead or "", f[3]), (0, "")) for f in self._seen}
        for feed in sorted(self._seen, key=lambda feed: (np.nan_to_num(leads[feed[3]][0]), feed)):
            self._add(feed, leads[feed[3]][1])
        for number, account in enumerate(self._accounts):
            if not account.expected:  # no feed at all: as much as of the fullest of the others
                others = self._accounts[number % len(parts) :: len(parts)]
                account.expected = max(own.expected for own in others)

    def _feeds(self, cells: Array) -> Iterator[tuple[Feed, Array, Array]]:
        """Each feed's times in order, with their counts."""
        owners = self._parts.owners(cells)
        rows = np.column_stack(
            [owners, self._forms[owners], cells[:, [LEAD_COLUMN, TIME_COLUMN, -1]]]
        )
        rows = sum_equal_cells(rows[owners >= 0])
        starts = np.flatnonzero((rows[1:, :3] != rows[:-1, :3]).any(axis=1)) + 1
        for own in np.split(rows, starts) if len(rows) else ():
            owner, form, lead = own[0, :3].tolist()
            yield (*divmod(owner, len(self._parts)), form, lead), own[:, 3], own[:, 4]

    def _add(self, feed: Feed, lead: str) -> None:
        own, peers = self._seen[feed], self._peers[feed[1], feed[3]]
        offered = sorted_unique(*(self._seen[peer] for peer in peers))
        missing, likely = np.setdiff1d(offered, own, assume_unique=True), own[:0]
        if self._dated and len(dates := own[own != NULL_TOKEN]):
            rhythm = Schedule(dates)
            missing = missing[rhythm.keeps(missing)]
            if self._steady:
                skipped, likely = self._skipped(rhythm, sorted_unique(dates, missing))
                if self._issued is not None:
                    skipped, likely = (self._of_lost_runs(feed, own) for own in (skipped, likely))
                missing = sorted_unique(missing, skipped)
        own, missing, likely = (times[times >= self._start] for times in (own, missing, likely))

        account = self._accounts[feed[0] * len(self._parts) + feed[1]]
        alike = [self._cases[peer] for peer in peers if peer[2] == feed[2] and peer in self._cases]
        due, thin = np.concatenate([own, missing, likely]), self._thin.get(feed, own[:0])
        if alike:
            times, counts = (np.concatenate(own) for own in zip(*alike, strict=True))
            account.expected += int(self._most_so_far(times, counts, due).sum())
        else:
            account.expected += len(due)
        times, counts = self._cases.get(feed, (own[:0], own[:0]))
        account.delivered += int(counts[~np.isin(times, thin)].sum())
        account.thin = sorted_unique(account.thin, thin)
        account.leads.append(len(missing))
        account.resumed |= bool(len(missing) and missing[0] < self._seen[feed][-1])
        if len(missing) and not len(account.gaps):
            account.gaps, account.times, account.lead = missing, len(own) + len(missing), lead

    def _skipped(self, rhythm: Schedule, known: Array) -> tuple[Array, Array]:
        """The times that no model has: those surely due, and those that only a gate counts."""
        last, observed, step = int(rhythm.times[-1]), self._observed, rhythm.step
        if (
            step is None
            and observed is not None
            and len(observed) > 1
            and 1 < len(rhythm.times) < 4
        ):
            step = float(max(np.diff(observed).min(), min(DAY, np.diff(rhythm.times).min())))
        if step is None:
            return known[:0], known[:0]
        # Where the forecasts carry their observations, the newest cannot have come yet.
        stop = last if self._bounds is None else self._stop - int(step) * (observed is None)
        due = rhythm.skipped(step, stop, observed)
        due = due[np.abs(nearest(known, due) - due) >= step / 2]
        overdue = (due < last) | ((observed is not None) & (due < self._stop - DAY))
        sure = overdue & (rhythm.step is not None)
        return due[sure], due[~sure]

    def _issues_skipped(self) -> dict[tuple[int, int], tuple[Array, float]]:
        """For leads that are mere distances from an issue time, and so may come and go."""
        issues = defaultdict(list)
        for feed, times in self._seen.items():
            issues[feed[:2]].append(times[times != NULL_TOKEN] - feed[3])
        found = {}
        for owner, own in issues.items():
            rhythm = Schedule(sorted_unique(*own))
            if rhythm.step:
                stop = self._stop if self._bounds else int(rhythm.times[-1])
                found[owner] = np.sort(rhythm.skipped(rhythm.step, stop, None)), rhythm.step
        return found

    def _of_lost_runs(self, feed: Feed, times: Array) -> Array:
        lost, step = (self._issued or {}).get(feed[:2], (times[:0], 0))
        issued = times - feed[3]
        return times[np.abs(nearest(lost, issued) - issued) <= step / 8] if len(lost) else lost

    def _most_so_far(self, times: Array, counts: Array, due: Array) -> Array:
        """For each due time the largest count up to it, at its time of day; else the first."""
        if not self._dated:
            return np.full(len(due), counts.max())
        slots, hours = np.unique(np.concatenate([times, due]) % DAY, return_inverse=True)
        dates, days = np.unique(np.concatenate([times, due]) // DAY, return_inverse=True)
        if len(slots) * len(dates) > _MOST_CELLS:  # times that keep to no clock
            hours, slots = np.zeros_like(hours), slots[:1]
        most = np.zeros((len(slots), len(dates)))
        np.maximum.at(most, (hours[: len(times)], days[: len(times)]), counts)
        first = most[np.arange(len(slots)), np.argmax(most > 0, axis=1)]
        most = np.maximum(
            np.maximum.accumulate(most, axis=1), np.where(first, first, counts.max())[:, None]
        )
        return most[hours[len(times) :], days[len(times) :]]

    def table(self) -> pa.Table:
        accounts = self._accounts
        shares = [own.delivered / own.expected if own.expected else 0.0 for own in accounts]
        firsts = [own.gaps[0] if self._dated and len(own.gaps) else NULL_TOKEN for own in accounts]
        return self._parts.table(
            {
                "delivered": pa.array([own.delivered for own in accounts], pa.int64()),
                "expected": pa.array([own.expected for own in accounts], pa.int64()),
                "complete": pa.array(shares, pa.float64()),
                "missing_times": pa.array([len(own.gaps) for own in accounts], pa.int64()),
                "first_missing": as_times(np.array(firsts, np.int64)),
            }
        )

    def warnings(self, of_lateness: bool) -> list[str]:
        """One for all the models. A model that has nothing at all is warned of elsewhere."""
        parts, found = self._parts, defaultdict(list)
        rows = self.table().to_pylist()
        active = {row[MODEL] for row in rows if row["delivered"]}
        for number, (row, own) in enumerate(zip(rows, self._accounts, strict=True)):
            part = parts.names[number % len(parts)]
            if row[MODEL] in active and not own.delivered and own.expected:
                found[row[MODEL]].append(f"has no forecast for {part}")
            elif row[MODEL] in active and own.lacks_runs and (own.resumed or of_lateness):
                where = ", ".join(filter(None, [part, own.lead and f"lead {own.lead}"]))
                since = f", first {format_label(row['first_missing'])}" * self._dated
                found[row[MODEL]].append(
                    f"lacks {len(own.gaps):,} of {own.times:,} times{f' at {where}' * bool(where)}"
                    f"{since}, and delivered {format_percent(row['complete'])} of its expected cases"
                )
            elif len(own.thin) and self._dated:
                found[row[MODEL]].append(
                    f"has under half of its members at {len(own.thin):,} "
                    f"time{'s' * (len(own.thin) > 1)}{f' for {part}' * bool(part)}, first "
                    f"{format_label(as_times(own.thin[:1])[0].as_py())}"
                )
        lines = [
            f"{model} {own[0]}{f'; it has gaps in {len(own)} parts' * (len(own) > 1)}."
            for model, own in found.items()
        ]
        if len(lines) > _MOST_TOLD:
            lines[_MOST_TOLD - 1 :] = [
                f"So do {len(lines) - _MOST_TOLD + 1} more: see delivery.csv."
            ]
        advice = "Check the feed, or say with gates.min_complete what share will do."
        return ["\n".join([*lines, advice])] if lines else []


def recent(cells: Array, bounds: Bounds | None) -> Array:
    """Those in the window, or in as long a time before it."""
    if bounds is None:
        return cells
    earliest = max(NULL_TOKEN, bounds[0] - max(_REMEMBERED, bounds[1] - bounds[0]))
    return cells[(cells[:, TIME_COLUMN] >= earliest) & (cells[:, TIME_COLUMN] < bounds[1])]


def _observed_times(plan: RunPlan, time: str | None) -> Array | None:
    """None if no table of observations can tell."""
    if plan.observations is None or time not in plan.observations.keys:
        return None
    tokens = plan.observations.keys[time].compact().tokens
    return np.sort(tokens[tokens != NULL_TOKEN]) if (tokens != NULL_TOKEN).any() else None
