"""Keyword arguments, named as the command line's options, sorted into what each layer takes."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fcscore.analyses.pair_weights import read_pair_weights
from fcscore.description.inputs import Inputs
from fcscore.engine.measures import ScoreMeasure
from fcscore.engine.workers import Execution
from fcscore.errors import UsageError, suggestion, warn
from fcscore.inference.procedure import Procedure
from fcscore.scores.options import PAIR_WEIGHTS, option
from fcscore.scores.registry import canonical_estimator, get_score
from fcscore.scores.settings import Settings
from fcscore.tables.base import ReadOptions

_ALIASES = {"level": "levels", "threshold": "thresholds"}
_AS_THEY_ARE = ("where", "na")  # lists whose items may hold commas
_NUMBERS = ("levels", "thresholds", "component_weights")


@dataclass(frozen=True)
class Options:
    inputs: Inputs
    settings: Settings
    procedure: Procedure
    execution: Execution
    given: frozenset[str]
    repeated: tuple[str, ...] = ()  # flags given with several values, of which the last counts

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        """None and empty lists count as not given."""
        homes = {
            f.name: (home, f)
            for home in (Inputs, ReadOptions, Settings, Procedure, Execution)
            for f in fields(home)
        }
        del homes["read"]
        sorted_out: dict[type, dict[str, Any]] = {home: {} for home, _ in homes.values()}
        for keyword, value in keywords.items():
            if keyword == "repeated":
                continue
            name = _ALIASES.get(keyword, keyword)
            if name not in homes:
                raise UsageError(f"Unknown option '{keyword}'.{suggestion(keyword, homes)}")
            home, field = homes[name]
            if value is not None and isinstance(field.default, tuple):
                value = _as_list(name, value) or None
            if value is not None:
                sorted_out[home][name] = _pair_weights(value) if name == "pair_weights" else value
        return cls(
            Inputs(**sorted_out[Inputs], read=ReadOptions(**sorted_out[ReadOptions])),
            Settings(**sorted_out[Settings]),
            Procedure(**sorted_out[Procedure]),
            Execution(**sorted_out[Execution]),
            frozenset(name for own in sorted_out.values() for name in own),
            listed(keywords.get("repeated") or ()),
        )

    def measures(self, scores: str | Sequence[str]) -> list[ScoreMeasure]:
        chosen = dict.fromkeys(map(get_score, listed(scores)))
        if not chosen:
            raise UsageError("Name a score with --score; `fcscore scores` lists them.")
        read = {name for score in chosen for name in score.settings}
        for name in [f.name for f in fields(Settings) if f.name in self.given - read]:
            warn(f"{option(name)} has no effect on {' or '.join(score.name for score in chosen)}.")
        smoothed = canonical_estimator(self.settings.estimator) == "kde"
        if (
            "bandwidth" in self.given
            and not smoothed
            and [score.name for score in chosen] == ["crps"]
        ):
            warn("--bandwidth has no effect on crps without --estimator kde.")
        return [ScoreMeasure(score, self.settings) for score in chosen]


def listed(value: Any) -> tuple[str, ...]:
    """One item, several, or several with commas between them."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(part.strip() for item in items for part in str(item).split(",") if part.strip())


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
