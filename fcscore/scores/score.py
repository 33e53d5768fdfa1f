"""What a score is: a name, and a rule for each kind of forecast that it accepts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, cast

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.diagnostics import UsageError, remedy
from fcscore.scores import options, validity, varying
from fcscore.scores.faults import Cautions, Fault
from fcscore.scores.forecasts import Forecast, Kind
from fcscore.scores.pooling import Pooling
from fcscore.scores.settings import ScoreSettings

BLOCK_VALUES = 1 << 17  # forecast values scored at a time, so that the work stays in the cache


@dataclass(frozen=True)
class ScoreRule:
    """How one score treats one kind of forecast.

    `compute` returns shape (n,), or (1 + parts, n) for a score with parts. `faults` sees only
    forecasts that are valid in themselves. Where `at_once` holds, `compute` keeps its own work in
    the cache, and gives NaN for every case that has a fault.
    """

    compute: Callable[[Any, Array, ScoreSettings], Array]
    faults: Callable[[Any, Array, ScoreSettings], list[Fault]] | None = None
    cautions: Callable[[Any, Array, ScoreSettings], Cautions] | None = None
    checks: tuple[options.Check, ...] = ()
    at_once: Callable[[Any, ScoreSettings], bool] | None = None


@dataclass(frozen=True, eq=False)
class Score:
    """A scoring rule. Lower is better."""

    name: str
    title: str
    rules: Mapping[Kind, ScoreRule] = field(repr=False)
    settings: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    can_be_negative: bool = False
    takes_crossing: bool = False  # it needs no distribution, only each quantile by itself
    per_case: tuple[Kind, ...] = ()  # whose rules take a threshold for each case in one go
    undefined: str = "its values are too large for floating-point arithmetic"
    circular: Mapping[Kind, ScoreRule] = field(default_factory=dict, repr=False)  # for directions
    pooling: Pooling = field(default_factory=Pooling)  # `compute` gives its terms
    based_on: str = ""  # the score whose values it pools in another way

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The forecasts that it accepts, the most suitable first."""
        return tuple(self.rules)

    def check(self, kind: Kind, settings: ScoreSettings) -> None:
        """Raise a UsageError if the score cannot take this kind with these settings."""
        rule = self._rule(kind, settings)
        options.check_values(settings, self.settings)
        for check in rule.checks:
            check(self.name, settings)

    def faults(self, forecast: Forecast, y: Array, settings: ScoreSettings) -> list[Fault]:
        """The cases that cannot be scored, and why."""
        if self._in_groups(forecast, settings):
            return _occurring(varying.faults(settings)) or [
                _among_all(fault, _mask(cases, len(y)))
                for cases, subset in varying.alike(settings)
                for fault in self.faults(forecast.take(cases), y[cases], subset)
            ]
        rule = self._rule(forecast.kind, settings)
        with np.errstate(all="ignore"):
            found = _occurring(
                validity.faults(forecast if self.takes_crossing else validity.strictly(forecast), y)
            )
            found += _occurring(varying.faults(settings))
            if rule.faults is None or not len(y):
                return found
            if not found:
                return _occurring(rule.faults(forecast, y, settings))
            valid = np.ones(len(y), dtype=bool)
            for fault in found:
                valid &= ~fault.cases
            if valid.any():
                subset = settings.take(valid)
                further = _occurring(rule.faults(forecast.take(valid), y[valid], subset))
                found += [_among_all(fault, valid) for fault in further]
        return found

    def cautions(self, forecast: Forecast, y: Array, settings: ScoreSettings) -> Cautions:
        """Warnings about cases that can be scored, each with the cases that it concerns."""
        rule = self._rule(forecast.kind, settings)
        if rule.cautions is None or not len(y):
            return {}
        if self._in_groups(forecast, settings):
            merged: Cautions = defaultdict(lambda: np.zeros(len(y), bool))
            for cases, subset in varying.alike(settings):
                for caution, some in self.cautions(forecast.take(cases), y[cases], subset).items():
                    merged[caution][cases] = some
            return merged
        with np.errstate(all="ignore"):
            found = rule.cautions(forecast, y, settings)
        return {caution: cases for caution, cases in found.items() if cases.any()}

    def compute(self, forecast: Forecast, y: Array, settings: ScoreSettings) -> dict[str, Array]:
        """The score and its parts for cases without faults; NaN where it is `undefined`."""
        rule = self._rule(forecast.kind, settings)
        y = np.asarray(y, dtype=np.float64)
        columns = np.empty((1 + len(self.parts), len(y)))
        at_once = self.at_once(forecast, settings)
        with np.errstate(all="ignore"):
            if self._in_groups(forecast, settings):
                for cases, subset in varying.alike(settings):
                    columns[:, cases] = [
                        *self.compute(forecast.take(cases), y[cases], subset).values()
                    ]
            else:
                for block in [slice(None)] if at_once else _blocks(forecast, len(y)):
                    subset = settings.take(block)
                    columns[:, block] = rule.compute(forecast.take(block), y[block], subset)
        return dict(zip((self.name, *self.parts), columns, strict=True))

    def at_once(self, forecast: Forecast, settings: ScoreSettings) -> bool:
        """Whether faults may be looked for after `compute`, and only if it gave a NaN."""
        holds = self._rule(forecast.kind, settings).at_once
        return holds is not None and holds(forecast, settings)

    def _in_groups(self, forecast: Forecast, settings: ScoreSettings) -> bool:
        return forecast.kind not in self.per_case and bool(settings.per_case())

    def _rule(self, kind: str, settings: ScoreSettings) -> ScoreRule:
        if kind not in self.rules:
            raise UsageError(
                f"{self.name} does not score {kind} forecasts, only: {', '.join(self.kinds)}. "
                "`fcscore scores` shows which scores do.",
                code="unsupported-score",
            )
        if settings.circular is None:
            return self.rules[cast(Kind, kind)]
        if kind not in self.circular:
            raise UsageError(
                f"{self.name} does not score {kind} forecasts of directions. Directions can be "
                "scored as ensembles or points, one at a time, with crps, ae, se, rmse or mase.",
                remedy("If the values are not directions", circular=None),
                code="unsupported-score",
            )
        return self.circular[cast(Kind, kind)]


def _blocks(forecast: Forecast, n: int) -> Iterator[slice]:
    held = [getattr(forecast, each.name) for each in fields(forecast)]
    arrays = [a for value in held for a in (value.values() if isinstance(value, dict) else [value])]
    size = max((a.size for a in arrays if isinstance(a, np.ndarray)), default=1)
    step = max(1, BLOCK_VALUES * n // max(size, n, 1))
    return (slice(start, start + step) for start in range(0, n, step))


def _mask(cases: Array, n: int) -> Mask:
    return np.bincount(cases, minlength=n) > 0


def _occurring(faults: list[Fault]) -> list[Fault]:
    return [fault for fault in faults if np.any(fault.cases)]


def _among_all(fault: Fault, subset: Mask) -> Fault:
    """Restate a fault that was found in a subset of the cases."""
    cases = np.zeros(len(subset), dtype=bool)
    cases[subset] = fault.cases
    if fault.values is None:
        return replace(fault, cases=cases)
    values = np.full(len(subset), np.nan)
    values[subset] = fault.values
    return replace(fault, cases=cases, values=values)
