"""Rule 5, on times: a rival reading that the columns suggest must not fit far better."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcscore.columns.keys import Key, Keys
from fcscore.columns.names import MODEL
from fcscore.columns.times import (
    COUNT,
    INSTANT,
    MICROSECONDS_PER_HOUR,
    DerivedTime,
    TimeStep,
    shortest_gap_hours,
)
from fcscore.schema.checks.evidence import Evidence, ObservationLookup, rank_correlation
from fcscore.schema.checks.unused_columns import NUMBERS
from fcscore.schema.join_hints import option
from fcscore.schema.schema import Provenance, Role
from fcscore.scores.arrays import Array
from fcscore.scores.circular import turn

_FEWEST = 12  # cases
_LEAST_GAIN = 0.05  # errors smaller by a tenth
_STEPS = tuple(map(TimeStep, ("minutes", "hours", "days", "weeks", "months", "quarters", "years")))


@dataclass(frozen=True)
class AlternativeAlignment:
    time: DerivedTime  # in place of the joined key of its name
    # Persistence repeats the past, which can resemble the rival's time more than the true one.
    past: DerivedTime | None
    reading: str
    advice: str


def better_times(evidence: Evidence) -> Iterator[str]:
    sample, lookup, join = evidence.sample, evidence.lookup, evidence.table.join
    known = np.isfinite(sample.y) & np.isfinite(sample.centre)
    if lookup is None or not join or np.count_nonzero(known) < _FEWEST:
        return
    transform, period = evidence.table.declared.transform, evidence.table.declared.circular

    def observed(time: DerivedTime) -> tuple[Array, Key]:
        key = time.key(sample.keys)
        y = lookup.lookup({name: sample.keys[name] for name in join} | {time.name: key})
        assert y is not None
        with np.errstate(all="ignore"):
            return getattr(np, transform)(y) if transform else y, key

    def off(centre: Array, y: Array) -> Array:
        return turn(centre - y, period) if period else centre - y

    def alike(centre: Array, y: Array, places: Array) -> float:
        pairs = [(centre, y)]
        if period:
            angles = 2 * np.pi / period * np.stack([centre, y])
            pairs = [tuple(np.sin(angles)), tuple(np.cos(angles))]
        anomalies = ([_anomalies(own, places) for own in pair] for pair in pairs)
        return float(np.mean([rank_correlation(*pair) for pair in anomalies]))

    best, gain = None, 0.0
    for rival in (*_leads_to_add(evidence), *_other_steps(evidence), *_shifts(evidence)):
        y, key = observed(rival.time)
        taken = sample.keys[rival.time.name]
        own = known & np.isfinite(y) & (key.per_row(key.tokens) != taken.per_row(taken.tokens))
        if np.count_nonzero(own) < _FEWEST:
            continue
        places = sample.groups(n for n in (MODEL, *join) if n != rival.time.name)[0][own]
        centre, y = sample.centre[own], y[own]
        errors = _errors(off(centre, y), places)
        gains = _gains(_errors(centre - sample.y[own], places), errors)
        if gains.mean() <= max(gain, _LEAST_GAIN) or not _surely_positive(gains, taken.codes[own]):
            continue
        past = observed(rival.past)[0][own] if rival.past else np.full(len(y), np.nan)
        if rival.past is None and np.mean(np.isclose(y + off(centre, y), y, rtol=1e-3)) > 0.9:
            continue  # persistence itself
        both = np.isfinite(past)
        copied = both.sum() >= 3 and (
            _gains(_errors(off(centre, past)[both], places[both]), errors[both]).mean()
            < _LEAST_GAIN
        )
        # A forecast that says nothing fits best wherever the observations vary least.
        follows = [alike(centre, o, places) for o in (y, sample.y[own])]
        if follows[0] > max(follows[1], 0.2) and not copied:
            best, gain = rival, float(gains.mean())
    if best:
        yield f"the forecasts fit the observations far better if {best.reading}. {best.advice}"
    elif (first := next(_leads_to_add(evidence), None)) and _repeats_observation(evidence, known):
        yield (
            "the forecasts equal their observations, as persistence does at its time of issue. "
            + first.advice.replace(f" --lead-unit {first.time.step}", "")
        )


def _repeats_observation(evidence: Evidence, known: Array) -> bool:
    y, centre = evidence.sample.y[known], evidence.sample.centre[known]
    return len(np.unique(y)) >= _FEWEST // 2 and bool((y == centre).all())


def _errors(differences: Array, places: Array) -> Array:
    """Without the bias, which would favour whichever reading happens to make up for it."""
    return np.abs(_anomalies(differences, places))


def _anomalies(values: Array, places: Array) -> Array:
    """Less each place's median, or that of all where a place has too few."""
    counts = np.bincount(places)
    if np.median(counts[places]) < 8:
        return values - np.median(values)
    ordered, starts = values[np.lexsort((values, places))], (np.cumsum(counts) - counts)[places]
    middle = ordered[starts + (counts[places] - 1) // 2] + ordered[starts + counts[places] // 2]
    return values - middle / 2


def _gains(errors: Array, rival_errors: Array) -> Array:
    """Each between -1 and 1, so that no heavy tail and no large station decides."""
    return (errors - rival_errors) / np.maximum(errors + rival_errors, 1e-300)


def _surely_positive(gains: Array, times: Array) -> bool:
    """By a t test at a level near 1 in 5,000, in which the cases of one time count as one."""
    counts = np.bincount(times)
    means = np.bincount(times, gains)[counts > 0] / counts[counts > 0]
    if len(means) < 8:  # too few to test: ask for a plain majority of the cases instead
        return bool(gains.mean() > 0.3 and gains.mean() > 4.5 * gains.std() / np.sqrt(len(gains)))
    error = means.std(ddof=1) / np.sqrt(len(means))
    return bool(means.mean() > (3.5 + 16 / (len(means) - 1)) * error)


def _steps(evidence: Evidence, name: str) -> list[TimeStep]:
    assert evidence.lookup is not None
    gap = shortest_gap_hours(evidence.lookup.keys[name])
    own = [TimeStep.from_hours(gap)] if gap < 24 * 28 else []
    return list(dict.fromkeys([*_STEPS, *own]))


def _leads_to_add(evidence: Evidence) -> Iterator[AlternativeAlignment]:
    """The joined time may be the time of issue."""
    table, sample, dated = evidence.table, evidence.sample, evidence.schema.time_keys
    times, join = table.times, table.join or ()
    made = times.derived.name if times.derived else None
    if times.issue or (
        times.valid and table.columns[times.valid[0]].origin is not Provenance.GUESS
    ):
        return
    leads = [
        n for n in table.with_role(Role.LEAD, Role.LABEL) if n in sample.keys and n not in join
    ]
    leads = [n for n in leads if table.columns[n].type in NUMBERS and sample.values(n).any()]
    counted = [
        n for n in table.with_role(Role.TIME, Role.HOUR, Role.LABEL, Role.VALID) if n in join
    ]
    counted = [n for n in counted if table.columns[n].type == "integer" and n not in dated]
    named = [n for n in counted if table.columns[n].role is not Role.LABEL]
    start = [table.title(name) for name in times.valid or named]
    for lead in leads[:4]:
        hours = table.readers[lead].duration_hours
        known = times.step if lead == times.lead else hours and TimeStep.from_hours(hours)
        for name in (n for n in join if n in dated or n in counted):
            timed = name in dated or (name == made and times.derived and times.derived.is_dated)
            for step in ([known] if known else _steps(evidence, name)) if timed else [None]:
                time = DerivedTime(
                    name,
                    ((name, INSTANT if timed else COUNT),),
                    lead,
                    step,
                    zone=table.declared.timezone,
                    calendar=evidence.schema.calendar,
                )
                own, title = start or [table.title(name)], table.title(lead)
                unit = f" --lead-unit {step}" if step else " --lead-unit UNIT" * (len(own) > 1)
                yield AlternativeAlignment(
                    time,
                    replace(
                        time,
                        step=replace(step, count=-step.count) if step else None,
                        lead=lead if step else None,
                    ),
                    f"{', '.join(own)} is the time of issue and {title} is added to it",
                    f"If so, pass {option('--issue-time', *own)} {option('--lead', title)}{unit}; "
                    f"if it is the valid time, {option('--valid-time', *own)}.",
                )


def _other_steps(evidence: Evidence) -> Iterator[AlternativeAlignment]:
    """The lead may count another unit, or start from 1."""
    table, sample, made = evidence.table, evidence.sample, evidence.table.times.derived
    if (
        made is None
        or made.lead is None
        or not all(name in sample.keys for name in made.input_keys)
    ):
        return
    title = table.title(made.lead)
    issued = replace(made, lead=None)
    if made.is_dated and table.times.step_origin is Provenance.GUESS:
        for step in _steps(evidence, made.name):
            advice = f"Say which with --lead-unit {step} or --lead-unit {made.step}."
            yield AlternativeAlignment(
                replace(made, step=step), issued, f"{title} counts {step}", advice
            )
    start = {0.0: -1, 1.0: 1}.get(float(np.nanmin(sample.values(made.lead), initial=np.inf)))
    if start and table.declared.lead_start is None:
        reading = (
            f"{title} {max(start, 0)} is {'' if start > 0 else 'one step after '}the time of issue"
        )
        advice = f"If so, pass --lead-start={start}; if not, --lead-start=0."
        yield AlternativeAlignment(replace(made, start=start), issued, reading, advice)


def _shifts(evidence: Evidence) -> Iterator[AlternativeAlignment]:
    """The two tables may be in different zones, or stamp a period at different ends.

    Honest forecasts resemble the recent past, so an earlier time counts only from two steps back.
    """
    table, sample, lookup = evidence.table, evidence.sample, evidence.lookup
    times, said, made = table.times, table.declared, table.times.derived
    dated = [name for name in table.join or () if name in evidence.schema.time_keys]
    if len(dated) != 1 or lookup is None or said.shift is not None or said.match:
        return
    name, gap = dated[0], shortest_gap_hours(lookup.keys[dated[0]])
    hours = [gap] if gap < 24 * 28 else []
    ahead = times.issue or times.lead or table.with_role(Role.LEAD, Role.ISSUE)
    issued = replace(made, lead=None) if made and made.lead else None
    if gap <= 3:
        earlier = range(-12, 0) if issued or not ahead else ()
        hours += [h for h in (*earlier, *range(1, 15)) if h % gap == 0 and h != -gap]
    if len(times.valid) == 2 and gap == 1 and np.nanmax(sample.values(times.valid[1])) == 24:
        hours.append(-1)
    calendar = made.calendar if made else table.readers[name].calendar
    time = DerivedTime(name, ((name, INSTANT),), zone=said.timezone, calendar=calendar)
    for hour in _most_alike(evidence, name, sorted(set(hours))):
        step = TimeStep.from_hours(abs(hour))
        shift, back = (replace(step, count=sign * np.sign(hour) * step.count) for sign in (1, -1))
        text = f"{'-' * (hour < 0)}{'1' * (step.count == 1)}{step}"
        zone = " If the files are in different zones, pass --timezone." * (
            abs(hour) in range(1, 15)
        )
        yield AlternativeAlignment(
            replace(time, shift=shift),
            issued or (replace(time, shift=back) if hour > 0 else None),
            f"they are moved by {text}",
            f"If so, pass --shift={text}; if not, --shift=0.{zone}",
        )


def _most_alike(evidence: Evidence, name: str, hours: list[float]) -> list[float]:
    """Of many shifts, the one at which some of the forecasts follow the observations best."""
    sample, lookup = evidence.sample, evidence.lookup
    if len(hours) < 2 or lookup is None:
        return hours
    some = sample.take(np.flatnonzero(np.isfinite(sample.centre))[:: 1 + len(sample) // 1024])
    keys = {n: some.keys[n] for n in evidence.table.join or ()}

    def error(hour: float) -> float:
        y = _moved(lookup, keys, name, hour)
        off = (some.centre - y)[np.isfinite(y)]
        off = turn(off, period) if (period := evidence.table.declared.circular) else off
        return float(np.abs(off - np.median(off)).mean()) if len(off) >= _FEWEST else np.inf

    return [min(hours, key=error)]


def fits_midnight(evidence: Evidence, name: str) -> bool:
    """Whether forecasts for dates follow their midnight at least as well as the day's mean."""
    sample, lookup = evidence.sample, evidence.lookup
    some = sample.take(np.flatnonzero(np.isfinite(sample.centre + sample.y))[:512])
    if len(some) < _FEWEST or lookup is None:
        return False
    keys = {n: some.keys[n] for n in evidence.table.join or ()}
    hours = np.array([_moved(lookup, keys, name, hour) for hour in range(24)])
    mean = np.nansum(hours, axis=0) / np.maximum(np.isfinite(hours).sum(axis=0), 1)
    places = some.groups(n for n in (MODEL, *keys) if n != name)[0]
    said = _anomalies(some.centre, places)
    follows = [rank_correlation(said, _anomalies(y, places)) for y in (hours[0], mean)]
    return follows[0] >= follows[1] - 0.02


def _moved(lookup: ObservationLookup, keys: Keys, name: str, hours: float) -> Array:
    """The observations so many hours after the time in the key `name`."""
    y = lookup.lookup(
        keys
        | {
            name: replace(
                keys[name], tokens=keys[name].tokens + round(hours * MICROSECONDS_PER_HOUR)
            )
        }
    )
    assert y is not None
    return y
