"""Keyword arguments, named as the command line's options, sorted into what each layer takes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from fcscore.analyses.pair_weights import read_pair_weights
from fcscore.description.audit.rules import settle
from fcscore.description.inputs import INTERNAL, Inputs
from fcscore.description.layout import LOSS
from fcscore.description.saved import Layouts
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.workers import Execution
from fcscore.errors import UsageError, suggestion, warn
from fcscore.inference.procedure import Procedure
from fcscore.scores.options import PAIR_WEIGHTS, option
from fcscore.scores.registry import get_score
from fcscore.scores.settings import Settings
from fcscore.scores.varying import FIELDS, Entry, Varying, entry_of
from fcscore.tables.base import ReadOptions

_ALIASES = {"level": "levels", "threshold": "thresholds"}
_AS_THEY_ARE = ("where", "na", "layout", "region")  # lists whose items may hold commas
_NUMBERS = ("levels", "component_weights", "bin_edges")


@dataclass(frozen=True)
class Options:
    inputs: Inputs
    settings: Settings
    procedure: Procedure
    execution: Execution
    given: frozenset[str]
    varying: Varying  # the thresholds that are not in the settings

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        """None and empty lists count as not given. `repeated` names flags that came twice."""
        homes = {
            f.name: (home, f)
            for home in (Inputs, ReadOptions, Settings, Procedure, Execution)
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
                value = thresholds_in(name, value)
                if isinstance(value, Varying):
                    varying |= value.entries
                    continue
            elif value is not None and isinstance(field.default, tuple):
                value = _as_list(name, value) or None
            if value is not None:
                sorted_out[home][name] = _pair_weights(value) if name == "pair_weights" else value
        if "coverage" in sorted_out[Settings]:  # it also gives their level to bounds without one
            sorted_out[Inputs]["coverage"] = sorted_out[Settings]["coverage"]
        if "circular" in sorted_out[Settings]:  # the audit and the reader of grids must know too
            sorted_out[Inputs]["circular"] = sorted_out[Settings]["circular"]
        options = cls(
            Inputs(**sorted_out[Inputs], read=ReadOptions(**sorted_out[ReadOptions])),
            Settings(**sorted_out[Settings]),
            Procedure(**sorted_out[Procedure]),
            Execution(**sorted_out[Execution]),
            frozenset(name for own in (*sorted_out.values(), varying) for name in own),
            Varying(varying),
        )
        options.doubt(
            f"{flag} is given more than once, and only its last value counts. Give it once, "
            "with commas between its values if it takes several."
            for flag in listed(keywords.get("repeated") or ())
        )
        return options

    def doubt(self, doubts: Iterable[str]) -> None:
        for message in settle(doubts, self.inputs.doubts):
            warn(message)

    def doubt_idle(self, names: Iterable[str], why: str) -> None:
        """Raise a doubt for each of these options that was given."""
        self.doubt(f"{option(name)} has no effect {why}." for name in names if name in self.given)

    def refuse_scale_and_circle(self, what: str) -> None:
        for name in sorted(self.given & {"scale", "circular"}):
            raise UsageError(f"--{name} applies to scores, and not to {what}.")

    @property
    def usual_score(self) -> str:
        """Where none is named."""
        saved = Layouts.load(self.inputs.layout).by_model.values()
        losses = self.inputs.loss_col or any("loss_col" in own.said for own in saved)
        return LOSS if losses else "crps"

    def measures(self, scores: str | Sequence[str] | None) -> list[ScoreMeasure]:
        chosen = dict.fromkeys(
            map(get_score, listed(self.usual_score if scores is None else scores))
        )
        if not chosen:
            raise UsageError("Name a score with --score; `fcscore scores` lists them.")
        read = {name for score in chosen for name in score.settings}
        read.add("coverage")  # whether some bounds need it is for the audit to say
        read.add("circular")  # a score that cannot take it refuses it
        idle = [f.name for f in fields(Settings) if f.name not in read]
        self.doubt_idle(idle, f"on {' or '.join(score.name for score in chosen)}")
        return [
            ScoreMeasure(score, self.settings, given=self.given, varying=self.varying)
            for score in chosen
        ]


def listed(value: Any) -> tuple[str, ...]:
    """One item, several, or several with commas between them."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(part.strip() for item in items for part in str(item).split(",") if part.strip())


def thresholds_in(name: str, value: Any) -> Any:
    """The value of `above`, `below` or `thresholds` as `Settings` holds it, or else `Varying`."""
    if isinstance(value, Real) and name != "thresholds":
        return value
    entries = tuple(entry_of(text, name) for text in listed(value))
    if not entries and isinstance(value, str) and name != "thresholds":
        raise UsageError(f"{option(name)} is empty. Give a number, a column or a percentile.")
    if any(isinstance(entry, str) for entry in entries) or (name != "thresholds" and entries[1:]):
        return Varying({name: entries})
    return (entries if name == "thresholds" else entries[0]) if entries else None


def _as_list(name: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping):
        return tuple(f"{key}={item}" for key, item in value.items())
    if name in _AS_THEY_ARE:
        return tuple(map(str, value if isinstance(value, list | tuple) else [value]))
    if name not in _NUMBERS:
        return listed(value)
    try:
        return tuple(map(float, listed(value)))
    except ValueError:
        raise UsageError(
            f"{option(name)} takes numbers, not '{','.join(listed(value))}'."
        ) from None


def _pair_weights(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        return np.asarray(value, dtype=np.float64)
    if value in PAIR_WEIGHTS or not os.path.exists(value):
        return os.fspath(value)
    return read_pair_weights(os.fspath(value))
