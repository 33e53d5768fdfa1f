"""One real case beside its observation, as `check` shows it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fcscore.cases.block import Block, Collector
from fcscore.cases.plan import RunPlan
from fcscore.columns.table import format_column_names
from fcscore.scores import forecasts as kinds
from fcscore.scores.arrays import Array
from fcscore.scores.forecasts import Forecast


def _first_case(block: Block) -> Block:
    case = int(np.argmin(block.order))
    own = block.take(np.array([case]))
    for places, forecast in block.forecasts:
        if len(at := np.array([case]) if places is None else np.flatnonzero(places == case)):
            own.forecasts.append((None, forecast.take(at)))
    return own


class ExampleCase(Collector):
    """Keeps the first case that can be scored."""

    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._case: Block | None = None

    @property
    def aggregator(self) -> Callable[[Block], Block]:
        return _first_case

    def add(self, digest: Block) -> None:
        if self._case is None or digest.order[0] < self._case.order[0]:
            self._case = digest

    def lines(self) -> Iterator[str]:
        if (case := self._case) is None:
            return
        table, scale = self._plan.tables[0].schema, self._plan.categories
        made = table.times.derived.name if table.times.derived else None
        keys = [
            f"{'valid at' if name == made else table.title(name)} {case.keys[name].text(0)}"
            for name in case.identity
        ]
        yield ""
        yield f"For example, {', '.join(keys) or 'the only case'}:"
        for _, forecast in case.forecasts:
            labels = scale.labels if scale else ()
            if scale and (own := getattr(forecast, "outcomes", ())):
                labels = tuple(labels[scale.outcomes().tolist().index(one)] for one in own)
            yield f"  forecast     {_shown(forecast, labels)}"
        if not np.isnan(case.y).all():
            y = scale.labels[int(case.y[0])] if scale and scale.by_name else _numbers(case.y)
            yield f"  observation  {y}"


def _shown(forecast: Forecast, categories: tuple[str, ...]) -> str:
    match forecast:
        case kinds.Parametric(family, params):
            return f"{family.name} with " + ", ".join(
                f"{n} {_numbers(v)}" for n, v in params.items()
            )
        case kinds.Ensemble(members) | kinds.MultiEnsemble(members):
            return f"members {_numbers(members if members.ndim == 2 else members[:, :, 0])}" + (
                " in the first component" * (members.ndim == 3)
            )
        case kinds.Quantiles(at, values):
            return _pairs((f"{100 * level:g}%" for level in at[0]), values[0])
        case kinds.Histogram(lower=lower, upper=upper, mass=mass):
            return _pairs(map("{:g} to {:g}".format, lower[0], upper[0]), mass[0])
        case kinds.CdfPoints(at, values):
            return _pairs((f"up to {threshold:g}" for threshold in at[0]), values[0])
        case kinds.Categories(probs):
            return _pairs(categories, probs[0])
        case kinds.Point(values) | kinds.Event(values):
            return "probability " * (forecast.kind == "event") + _numbers(values)
    scores = getattr(forecast, "columns", {})
    return _pairs(scores, np.ravel(list(scores.values())))


def _numbers(values: Array) -> str:
    return format_column_names([f"{value:.5g}" for value in np.ravel(values) if value == value])


def _pairs(names: Iterable[str], values: Array) -> str:
    return format_column_names(
        [f"{n}: {v:.5g}" for n, v in zip(names, values, strict=False) if v == v]
    )
