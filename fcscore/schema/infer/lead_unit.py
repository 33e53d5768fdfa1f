"""What a lead counts, where nothing says so: the unit under which it meets the observations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcscore.columns.keys import NULL_TOKEN, Key
from fcscore.columns.table import TableColumns
from fcscore.columns.times import STEP_UNITS, DerivedTime, TimeStep, gap_hours, shortest_gap_hours
from fcscore.diagnostics import DataError
from fcscore.schema.infer.key_readers import KeyReaders, some_of

_HOURS = TimeStep("hours")


def landing_steps(
    made: DerivedTime, tables: Sequence[TableColumns], observed: Key, readers: KeyReaders
) -> list[TimeStep]:
    """The step to take, and then its rivals. Refuses where none fits, or two fit alike.

    A step fits if every lead that falls within the observations' span lands on one of their times.
    """
    own = readers.combinations(some_of(tables), made.input_keys)
    lead, times = own[str(made.lead)], observed.tokens[observed.tokens != NULL_TOKEN]
    moving = np.abs(lead.values - made.start) > 0
    if not moving.any() or not len(times):
        return [_HOURS]
    if made.period == "month" or (made.period == "day" and np.any(lead.values[moving] % 6)):
        raise DataError(
            f"{tables[0].name}: what does {tables[0].title(str(made.lead))} count? Under --match "
            f"{made.period} any short unit would meet the observations, so say it, as in "
            f"--lead-unit {made.period}s."
        )

    def landing(step: TimeStep) -> tuple[int, int]:
        """How many leads ever meet an observation, and how many ever fall within their span."""
        valid = replace(made, step=step).key(own)
        within = (valid.tokens >= times.min()) & (valid.tokens <= times.max())
        tried = lead.per_row(moving) & valid.per_row(within)
        met = tried & valid.per_row(np.isin(valid.tokens, times))
        return len(np.unique(lead.codes[met])), len(np.unique(lead.codes[tried]))

    leads, steps = lead.values[moving], [TimeStep(unit) for unit in STEP_UNITS]
    # Leads that count 1, 2, 3 may count the observations' own steps.
    if (gap := shortest_gap_hours(observed)) < 24 * 28 and not np.any(leads % 1):
        steps += [TimeStep.from_hours(gap)] * int(np.gcd.reduce(leads.astype(np.int64)) == 1)
    landed = {step: landing(step) for step in sorted(set(steps), key=lambda step: step.hours)}
    fitting = [step for step, (met, tried) in landed.items() if 0 < met == tried]
    issues = replace(made, lead=None).key(own)
    # Weather models count 6, 12, 18, or on past a day, in hours, however often one observes.
    usual = not np.any(leads % 3) or (_HOURS in fitting and leads.max() >= 24)
    if landed[_HOURS][0] and usual:
        taken, rivals = _HOURS, [step for step in fitting if step.hours < 1]
        alike = [step for step in rivals if step == TimeStep("minutes") and gap < 1]
    else:
        fitting += [_HOURS] * (landed[_HOURS][0] > 0 and _HOURS not in fitting)
        plain = [step for step in fitting if step.count == 1] or fitting or [_HOURS]
        taken = max(plain, key=lambda step: landed[step][0])
        # Nobody counts in a unit far longer than the time between two issues.
        rivals = [s for s in fitting if s != taken and s.hours <= 2 * _usual_gap(issues)]
        alike = [s for s in rivals if s.count == 1 and s.hours <= shortest_gap_hours(issues)]
        alike = [s for s in alike if s == _HOURS or landed[s][0] >= landed[taken][0]]
        rivals = [s for s in rivals if s in alike or landed[s][0] >= landed[taken][0]]
    if alike or not landed[taken][0]:
        units = sorted({taken, *rivals}, key=lambda step: step.hours) if alike else [taken, "days"]
        first = tables[0]
        raise DataError(
            f"{first.name}: {first.title(str(made.lead))} is added to "
            f"{first.title(made.parts[0][0])} to meet the observations, but does it count "
            f"{' or '.join(map(str, units[:4]))}? Say so with --lead-unit, which also takes a "
            "length such as 30min."
        )
    return [taken, *rivals]


def _usual_gap(times: Key) -> float:
    """The longest step between times that is not a rare one, in hours."""
    own = gap_hours(times)
    return float(np.quantile(own, 0.75, method="lower")) if len(own) else np.inf
