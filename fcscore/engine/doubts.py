"""Handing the audit what a run knows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from fcscore.cases.plan import RunPlan
from fcscore.columns.names import THRESHOLD
from fcscore.columns.where import SeenValue
from fcscore.engine import expansions
from fcscore.schema.case_metadata import RecordedSettings
from fcscore.schema.checks import missing_keys, rules, stored_scores, unused_options
from fcscore.schema.checks.evidence import CaseSample, Evidence
from fcscore.schema.missing_columns import MissingColumn
from fcscore.schema.schema import Schema
from fcscore.scores.measures import Measure, ScoreMeasure

SampleKey = tuple[int, tuple[str, ...]]  # a source, and the keys of some of its tables


def plan_doubts(plan: RunPlan, measures: Sequence[Measure]) -> list[str]:
    """The doubts that stand before any case is read."""
    description, first = plan.schema, next(iter(plan.observation_tables), None)
    scores = [measure for measure in measures if isinstance(measure, ScoreMeasure)]
    in_effect = settings_in_effect(description, scores)
    of_run = {flag: value for flag, value in _of_run(description).items() if value}
    if any(
        t.holds_scores and not (t.case_metadata or t.declared.loss_col)
        for t in description.forecasts
    ):
        of_run |= {"--scale": plan.inputs.scale} if plan.inputs.scale else {}
    given = {m.name: m.given_settings() | of_run for m in scores}
    doubts = [
        *expansions.in_observations(plan),
        *rules.check_schema(description, first),
        *missing_keys.missing_key_doubts(missing_columns_of(plan)),
    ]
    covers = any("coverage" in measure.score.settings for measure in scores)
    covers |= any(table.declared.coverage for table in description.forecasts)
    if not covers and any("coverage" in measure.given for measure in scores):
        doubts.append(f"--coverage has no effect on {' or '.join(m.score.name for m in scores)}.")
    if not any(table.holds_scores for table in description.forecasts):
        for flag in dict.fromkeys(flag for own in given.values() for flag in own):
            if not any(flag in own for own in in_effect.values()):
                holds = description.forecasts[0]
                why = f"here, where {holds.name} holds {holds.layout.title}"
                unsmoothed = flag == "--bandwidth" and holds.layout.kind == "ensemble"
                doubts.append(
                    f"{flag} has no effect {'without --estimator kde' if unsmoothed else why}."
                )
    pooled = (t for t in description.forecasts if t.holds_scores and THRESHOLD in t.identity)
    if (table := next(pooled, None)) and THRESHOLD not in (
        *plan.by,
        *plan.inputs.where_columns,
        *table.declared.id,
    ):
        doubts.append(
            f"{table.name} holds scores for each {THRESHOLD}, which are now averaged. Pass "
            f"--by {THRESHOLD} to keep them apart, or --id {THRESHOLD} to confirm it."
        )
    return doubts + list(stored_scores.check_recorded_settings(description, given, in_effect))


def missing_columns_of(plan: RunPlan) -> list[MissingColumn]:
    tables = [(reading.columns, reading.schema) for reading in plan.tables]
    return missing_keys.find_missing_keys(plan.schema, tables, plan.observation_tables)


def _of_run(description: Schema) -> dict[str, Any]:
    said = description.forecasts[0].declared
    return {
        "--transform": said.transform,
        "--over": ",".join(said.over) or None,
        "--circular": None if said.circular is None else float(said.circular),
    }


def settings_in_effect(description: Schema, measures: Sequence[Measure]) -> RecordedSettings:
    """For each score, the settings that bear on the forecasts which this run scores itself."""
    settings: dict[str, dict[str, Any]] = {}
    for measure in (measure for measure in measures if isinstance(measure, ScoreMeasure)):
        own = settings.setdefault(measure.name, {})
        for table in (table for table in description.forecasts if not table.holds_scores):
            kind = "multivariate" if table.declared.over else table.layout.kind_for(measure.name)
            own |= measure.settings_in_effect(kind) | _of_run(description)
    return settings


def settings_to_record(description: Schema, measures: Sequence[Measure]) -> RecordedSettings:
    """Scores that are passed on from a file without a record get none."""
    settings = {name: dict(own) for name, own in settings_in_effect(description, measures).items()}
    for table in (table for table in description.forecasts if table.holds_scores):
        recorded = table.case_metadata["settings"] if table.case_metadata else {}
        settings = {n: recorded[n] | own for n, own in settings.items() if n in recorded}
    return settings


def collect_evidence(
    plan: RunPlan, samples: Mapping[SampleKey, list[CaseSample]]
) -> list[Evidence]:
    description, observations = plan.schema, plan.observations
    firsts = {(r.columns.source, r.spec.identity): r for r in reversed(plan.tables)}
    return [
        Evidence(
            description,
            reading.schema,
            sample,
            reading.columns,
            next(iter(plan.observation_tables), None),
            observations if reading.spec.join is not None else None,
        )
        for form, reading in reversed(firsts.items())
        if form in samples and len(sample := CaseSample.merged(samples[form]))
    ]


def case_doubts(
    plan: RunPlan, samples: Mapping[SampleKey, list[CaseSample]], seen: set[SeenValue]
) -> list[str]:
    """The doubts that the cases raise, once all have been read."""
    description, observations = plan.schema, plan.observations
    asked = [c for r in plan.tables for c in r.decoder.conditions]
    for condition in {c for reading in plan.tables for c in reading.spec.conditions}:
        if observations and condition.column in observations.keys:
            asked.append(condition)
            seen = seen | set(condition.seen_values(observations.keys[condition.column]))
    return [
        *expansions.in_models(plan, {source: own for (source, _), own in samples.items()}),
        *rules.check_samples(collect_evidence(plan, samples)),
        *unused_options.check_conditions(
            sorted(asked, key=lambda condition: condition.source), seen
        ),
        *unused_options.check_member_labels(description, seen),
    ]
