"""Keyword arguments, named as the command line's options, sorted into what each layer takes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from fcscore.analyses.pair_weights import read_pair_weights
from fcscore.diagnostics import UsageError, suggestion, warn
from fcscore.engine.workers import ExecutionOptions
from fcscore.io.tables.base import ReadOptions
from fcscore.schema.checks.rules import resolve_doubts
from fcscore.schema.input_options import INTERNAL, InputOptions
from fcscore.schema.layout import LOSS
from fcscore.schema.saved_layouts import SavedLayouts
from fcscore.scores.measures import ScoreMeasure
from fcscore.scores.options import PAIR_WEIGHTS, option
from fcscore.scores.registry import get_score
from fcscore.scores.settings import ScoreSettings
from fcscore.scores.varying import FIELDS, Entry, VaryingThresholds, entry_of
from fcscore.stats.inference.options import InferenceOptions

_ALIASES = {"level": "levels", "threshold": "thresholds"}
_AS_THEY_ARE = ("where", "na", "layout", "region")  # lists whose items may hold commas
_NUMBERS = ("levels", "component_weights", "bin_edges")


@dataclass(frozen=True)
class RunOptions:
    inputs: InputOptions
    settings: ScoreSettings
    inference: InferenceOptions
    execution: ExecutionOptions
    given: frozenset[str]
    varying: VaryingThresholds  # the thresholds that are not in the settings

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> RunOptions:
        """None and empty lists count as not given. `repeated` names flags that came twice."""
        homes = {
            f.name: (home, f)
            for home in (
                InputOptions,
                ReadOptions,
                ScoreSettings,
                InferenceOptions,
                ExecutionOptions,
            )
            for f in fields(home)
        }
        homes = {name: own for name, own in homes.items() if name not in INTERNAL}
        varying: dict[str, tuple[Entry, ...]] = {}
        sorted_out: dict[type, dict[str, Any]] = {home: {} for home, _ in homes.values()}
        for keyword, value in keywords.items():
            if keyword == "repeated":
                continue
            name = _ALIASES.get(keyword, keyword)
            if name not in homes:
                raise UsageError(f"Unknown option '{keyword}'.{suggestion(keyword, homes)}")
            home, field = homes[name]
            if value is not None and name in FIELDS:
                value = parse_thresholds(name, value)
                if isinstance(value, VaryingThresholds):
                    varying |= value.entries
                    continue
            elif value is not None and isinstance(field.default, tuple):
                value = _as_list(name, value) or None
            if value is not None:
                sorted_out[home][name] = _pair_weights(value) if name == "pair_weights" else value
        if (
            "coverage" in sorted_out[ScoreSettings]
        ):  # it also gives their level to bounds without one
            sorted_out[InputOptions]["coverage"] = sorted_out[ScoreSettings]["coverage"]
        if (
            "circular" in sorted_out[ScoreSettings]
        ):  # the audit and the reader of grids must know too
            sorted_out[InputOptions]["circular"] = sorted_out[ScoreSettings]["circular"]
        options = cls(
            InputOptions(**sorted_out[InputOptions], read=ReadOptions(**sorted_out[ReadOptions])),
            ScoreSettings(**sorted_out[ScoreSettings]),
            InferenceOptions(**sorted_out[InferenceOptions]),
            ExecutionOptions(**sorted_out[ExecutionOptions]),
            frozenset(name for own in (*sorted_out.values(), varying) for name in own),
            VaryingThresholds(varying),
        )
        options.raise_doubts(
            f"{flag} is given more than once, and only its last value counts. Give it once, "
            "with commas between its values if it takes several."
            for flag in split_commas(keywords.get("repeated") or ())
        )
        return options

    def raise_doubts(self, doubts: Iterable[str]) -> None:
        for message in resolve_doubts(doubts, self.inputs.doubts):
            warn(message)

    def doubt_unused(self, names: Iterable[str], why: str) -> None:
        """Raise a doubt for each of these options that was given."""
        self.raise_doubts(
            f"{option(name)} has no effect {why}." for name in names if name in self.given
        )

    def refuse_scale_and_circle(self, what: str) -> None:
        for name in sorted(self.given & {"scale", "circular"}):
            raise UsageError(f"--{name} applies to scores, and not to {what}.")

    @property
    def default_score(self) -> str:
        """Where none is named."""
        saved = SavedLayouts.load(self.inputs.layout).by_model.values()
        losses = self.inputs.loss_col or any("loss_col" in own.declared for own in saved)
        return LOSS if losses else "crps"

    def measures(self, scores: str | Sequence[str] | None) -> list[ScoreMeasure]:
        chosen = dict.fromkeys(
            map(get_score, split_commas(self.default_score if scores is None else scores))
        )
        if not chosen:
            raise UsageError("Name a score with --score; `fcscore scores` lists them.")
        read = {name for score in chosen for name in score.settings}
        read.add("coverage")  # whether some bounds need it is for the audit to say
        read.add("circular")  # a score that cannot take it refuses it
        idle = [f.name for f in fields(ScoreSettings) if f.name not in read]
        self.doubt_unused(idle, f"on {' or '.join(score.name for score in chosen)}")
        return [
            ScoreMeasure(score, self.settings, given=self.given, varying=self.varying)
            for score in chosen
        ]


def split_commas(value: Any) -> tuple[str, ...]:
    """One item, several, or several with commas between them."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(part.strip() for item in items for part in str(item).split(",") if part.strip())


def parse_thresholds(name: str, value: Any) -> Any:
    """The value of `above`, `below` or `thresholds` as `ScoreSettings` holds it, or else `VaryingThresholds`."""
    if isinstance(value, Real) and name != "thresholds":
        return value
    entries = tuple(entry_of(text, name) for text in split_commas(value))
    if not entries and isinstance(value, str) and name != "thresholds":
        raise UsageError(f"{option(name)} is empty. Give a number, a column or a percentile.")
    if any(isinstance(entry, str) for entry in entries) or (name != "thresholds" and entries[1:]):
        return VaryingThresholds({name: entries})
    return (entries if name == "thresholds" else entries[0]) if entries else None


def _as_list(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        return tuple(f"{key}={item}" for key, item in value.items())
    if name in _AS_THEY_ARE:
        return tuple(map(str, value if isinstance(value, list | tuple) else [value]))
    if name not in _NUMBERS:
        return split_commas(value)
    try:
        return tuple(map(float, split_commas(value)))
    except ValueError:
        raise UsageError(
            f"{option(name)} takes numbers, not '{','.join(split_commas(value))}'."
        ) from None


def _pair_weights(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        return np.asarray(value, dtype=np.float64)
    if value in PAIR_WEIGHTS or not os.path.exists(value):
        return os.fspath(value)
    return read_pair_weights(os.fspath(value))
