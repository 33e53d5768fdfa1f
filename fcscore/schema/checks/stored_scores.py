"""Rule 6: stored results keep their settings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from fcscore.diagnostics import DataError
from fcscore.schema.case_metadata import RecordedSettings
from fcscore.schema.schema import Schema


def check_recorded_settings(
    description: Schema, given: RecordedSettings, in_effect: RecordedSettings
) -> Iterator[str]:
    """Hold per-case files against the settings that are `given`, or `in_effect` on forecasts.

    Two values that differ are refused. A value against none may yet agree, so that is a doubt.
    """
    stored = [table for table in description.forecasts if table.holds_scores]
    scaled = {table.declared.scale is not None: table for table in description.forecasts}
    if len(scaled) > 1:
        raise DataError(
            f"{scaled[True].name} was scored with --scale {scaled[True].declared.scale}, but "
            f"{scaled[False].name} has none. Score all the models with it, or none."
        )
    for table in stored:
        weight = table.case_metadata and table.case_metadata.get("weight")
        if weight and table.declared.weight is None:
            yield (
                f"{table.name} was written with --weight {weight}, but its cases now count alike. "
                "Pass that again, or write the file without it."
            )
    for score in dict.fromkeys([*given, *in_effect]):
        asked = given.get(score, {})
        claims: list[tuple[str, Mapping[str, Any]]] = [
            ("this run has", {**in_effect.get(score, {}), **asked})
        ]
        for table in stored:
            recorded: Mapping[str, Any] | None = table.case_metadata and table.case_metadata[
                "settings"
            ].get(score)
            if recorded is not None:
                recorded = {"--circular": None, **recorded}  # which an older record lacks
                claims.append((f"{table.name} was scored with", recorded))
            elif asked:
                yield (
                    f"{table.name} holds {score} as it was computed, with no record of how, and "
                    f"{_spelled(asked)} cannot change that. Check that it was made so, or write it "
                    "again with --cases FILE.parquet, which keeps the settings."
                )
        for name in dict.fromkeys(name for _, own in claims for name in own):
            yield from _agree(score, name, [(who, own[name]) for who, own in claims if name in own])


def _agree(score: str, name: str, claims: list[tuple[str, Any]]) -> Iterator[str]:
    claims = sorted(claims, key=lambda claim: claim[1] is None)
    who, value = claims[0]
    for other, theirs in (claim for claim in claims if claim[1] != value):
        message = (
            f"For {score}, {other} {_spelled({name: theirs})}, but {who} "
            f"{_spelled({name: value})}. Use the same setting for all, or pass the forecasts in "
            "place of their scores."
        )
        if theirs is not None:
            raise DataError(message)
        yield message
        return


def _spelled(settings: Mapping[str, Any]) -> str:
    def one(flag: str, value: Any) -> str:
        values = value if isinstance(value, list) else [value]
        texts = (f"{own:g}" if isinstance(own, float) else str(own) for own in values)
        return f"no {flag}" if value is None else f"{flag} {','.join(texts)[:60]}"

    return " ".join(one(flag, value) for flag, value in settings.items())
