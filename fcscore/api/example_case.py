"""One real case beside its observation, as `check` shows it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from fcscore.arrays import Array
from fcscore.cases.block import Block, Collector
from fcscore.cases.plan import RunPlan
from fcscore.columns.table import format_column_names
from fcscore.scores import forecasts as kinds
from fcscore.scores.forecasts import Forecast


class ExampleCase(Collector):
    """Keeps the first case that can be scored."""

    def __init__(self, plan: RunPlan) -> None:
        self._plan = plan
        self._case: Block | None = None

    @property
    def aggregator(self) -> Callable[[Block], Block]:
        return _first_case

    def add(self, partial: Block) -> None:
        if self._case is None or partial.order[0] < self._case.order[0]:
            self._case = partial

    def lines(self) -> Iterator[str]:
        """The case in words, after a blank line: its keys, its forecast and its observation."""
        if (case := self._case) is None:
            return
        schema, categories = self._plan.tables[0].schema, self._plan.categories
        valid_time = schema.times.derived.name if schema.times.derived else None
        keys = [
            f"{'valid at' if name == valid_time else schema.title(name)} {case.keys[name].text(0)}"
            for name in case.identity
        ]
        yield ""
        yield f"For example, {', '.join(keys) or 'the only case'}:"
        for _, forecast in case.forecasts:
            yield f"  forecast     {_describe(forecast, self._category_labels(forecast))}"
        if np.isnan(case.y).all():
            return
        if categories and categories.by_name:
            yield f"  observation  {categories.labels[int(case.y[0])]}"
        else:
            yield f"  observation  {_numbers(case.y)}"

    def _category_labels(self, forecast: Forecast) -> tuple[str, ...]:
        """The labels of a categorical forecast's probabilities, in their order."""
        categories = self._plan.categories
        if not (categories and isinstance(forecast, kinds.Categories)):
            return ()
        label_of = dict(zip(categories.outcomes().tolist(), categories.labels, strict=True))
        return tuple(label_of[outcome] for outcome in forecast.outcomes) or categories.labels


def _first_case(block: Block) -> Block:
    """A block of the case that came first in the input, with its forecast."""
    case = int(np.argmin(block.order))
    first = block.take(np.array([case]))
    for cases, forecast in block.forecasts:  # `cases` is None if the forecast is of them all
        position = np.array([case]) if cases is None else np.flatnonzero(cases == case)
        if len(position):
            first.forecasts.append((None, forecast.take(position)))
    return first


def _describe(forecast: Forecast, categories: tuple[str, ...]) -> str:
    """The forecast of one case in words."""
    match forecast:
        case kinds.Parametric(family, params):
            parameters = (f"{name} {_numbers(values)}" for name, values in params.items())
            return f"{family.name} with {', '.join(parameters)}"
        case kinds.Ensemble(members):
            return f"members {_numbers(members)}"
        case kinds.MultiEnsemble(members):
            return f"members {_numbers(members[:, :, 0])} in the first component"
        case kinds.Quantiles(levels, values):
            return _labelled((f"{100 * level:g}%" for level in levels[0]), values[0])
        case kinds.Histogram(lower=lower, upper=upper, mass=mass):
            return _labelled(map("{:g} to {:g}".format, lower[0], upper[0]), mass[0])
        case kinds.CdfPoints(thresholds, values):
            return _labelled((f"up to {threshold:g}" for threshold in thresholds[0]), values[0])
        case kinds.Categories(probs):
            return _labelled(categories, probs[0])
        case kinds.Event(probability):
            return f"probability {_numbers(probability)}"
        case kinds.Point(values):
            return _numbers(values)
    scores = getattr(forecast, "columns", {})  # of a per-case file
    return _labelled(scores, np.ravel(list(scores.values())))


def _numbers(values: Array) -> str:
    """The values that are not missing, as a short list."""
    return format_column_names([f"{x:.5g}" for x in np.ravel(values) if not np.isnan(x)])


def _labelled(labels: Iterable[str], values: Array) -> str:
    """The values that are not missing, each after its label, as a short list."""
    pairs = zip(labels, values, strict=False)
    return format_column_names([f"{label}: {x:.5g}" for label, x in pairs if not np.isnan(x)])
