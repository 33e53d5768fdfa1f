"""Handing the audit what a run knows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fcscore.cases.plan import Plan
from fcscore.description.audit import options, rules, stored, uneven
from fcscore.description.audit.evidence import Evidence, Sample
from fcscore.description.described import Description
from fcscore.description.record import Settings
from fcscore.description.uneven import Lack
from fcscore.engine import expansions
from fcscore.engine.measures import Measure, ScoreMeasure
from fcscore.rows.names import THRESHOLD
from fcscore.rows.where import Sighting

Form = tuple[int, tuple[str, ...]]  # a source, and the keys of some of its tables


def of_plan(plan: Plan, measures: Sequence[Measure]) -> list[str]:
    """The doubts that stand before any case is read."""
    description, first = plan.description, next(iter(plan.observation_tables), None)
    scores = [measure for measure in measures if isinstance(measure, ScoreMeasure)]
    in_effect = settings_in_effect(description, scores)
    of_run = {flag: value for flag, value in _of_run(description).items() if value}
    if any(t.stored and not (t.record or t.said.loss_col) for t in description.forecasts):
        of_run |= {"--scale": plan.inputs.scale} if plan.inputs.scale else {}
    given = {m.name: m.asked() | of_run for m in scores}
    doubts = [
        *expansions.in_observations(plan),
        *rules.before_reading(description, first),
        *uneven.doubts(lacks_of(plan)),
    ]
    covers = any("coverage" in measure.score.settings for measure in scores)
    covers |= any(table.said.coverage for table in description.forecasts)
    if not covers and any("coverage" in measure.given for measure in scores):
        doubts.append(f"--coverage has no effect on {' or '.join(m.score.name for m in scores)}.")
    if not any(table.stored for table in description.forecasts):
        for flag in dict.fromkeys(flag for own in given.values() for flag in own):
            if not any(flag in own for own in in_effect.values()):
                holds = description.forecasts[0]
                why = f"here, where {holds.name} holds {holds.layout.title}"
                unsmoothed = flag == "--bandwidth" and holds.layout.kind == "ensemble"
                doubts.append(
                    f"{flag} has no effect {'without --estimator kde' if unsmoothed else why}."
                )
    pooled = (t for t in description.forecasts if t.stored and THRESHOLD in t.identity)
    if (table := next(pooled, None)) and THRESHOLD not in (
        *plan.by,
        *plan.inputs.filtered,
        *table.said.id,
    ):
        doubts.append(
            f"{table.name} holds scores for each {THRESHOLD}, which are now averaged. Pass "
            f"--by {THRESHOLD} to keep them apart, or --id {THRESHOLD} to confirm it."
        )
    return doubts + list(stored.mismatches(description, given, in_effect))


def lacks_of(plan: Plan) -> list[Lack]:
    tables = [(reading.columns, reading.described) for reading in plan.readings]
    return uneven.lacks(plan.description, tables, plan.observation_tables)


def _of_run(description: Description) -> dict[str, Any]:
    said = description.forecasts[0].said
    return {
        "--transform": said.transform,
        "--over": ",".join(said.over) or None,
        "--circular": None if said.circular is None else float(said.circular),
    }


def settings_in_effect(description: Description, measures: Sequence[Measure]) -> Settings:
    """For each score, the settings that bear on the forecasts which this run scores itself."""
    settings: dict[str, dict[str, Any]] = {}
    for measure in (measure for measure in measures if isinstance(measure, ScoreMeasure)):
        own = settings.setdefault(measure.name, {})
        for table in (table for table in description.forecasts if not table.stored):
            kind = "multivariate" if table.said.over else table.layout.kind_for(measure.name)
            own |= measure.in_effect(kind) | _of_run(description)
    return settings


def settings_to_record(description: Description, measures: Sequence[Measure]) -> Settings:
    """Scores that are passed on from a file without a record get none."""
    settings = {name: dict(own) for name, own in settings_in_effect(description, measures).items()}
    for table in (table for table in description.forecasts if table.stored):
        recorded = table.record["settings"] if table.record else {}
        settings = {n: recorded[n] | own for n, own in settings.items() if n in recorded}
    return settings


def evidence_of(plan: Plan, samples: Mapping[Form, list[Sample]]) -> list[Evidence]:
    description, observations = plan.description, plan.observations
    firsts = {(r.columns.source, r.casting.identity): r for r in reversed(plan.readings)}
    return [
        Evidence(
            description,
            reading.described,
            sample,
            reading.columns,
            next(iter(plan.observation_tables), None),
            observations if reading.casting.join is not None else None,
        )
        for form, reading in reversed(firsts.items())
        if form in samples and len(sample := Sample.merged(samples[form]))
    ]


def of_cases(plan: Plan, samples: Mapping[Form, list[Sample]], seen: set[Sighting]) -> list[str]:
    """The doubts that the cases raise, once all have been read."""
    description, observations = plan.description, plan.observations
    asked = [c for r in plan.readings for c in r.decoder.conditions]
    for condition in {c for reading in plan.readings for c in reading.casting.conditions}:
        if observations and condition.column in observations.keys:
            asked.append(condition)
            seen = seen | set(condition.sightings(observations.keys[condition.column]))
    return [
        *expansions.in_models(plan, {source: own for (source, _), own in samples.items()}),
        *rules.after_reading(evidence_of(plan, samples)),
        *options.conditions(sorted(asked, key=lambda condition: condition.source), seen),
        *options.odd_members(description, seen),
    ]
