"""From decoded rows to cases: a forecast, an observation and an identity each."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fcscore.cases.conflicts import CaseDoubt, file_name_advice, observation_doubts
from fcscore.cases.layouts.base import ForecastPart
from fcscore.cases.layouts.build import build_forecasts
from fcscore.cases.layouts.quantiles import handle_crossing
from fcscore.cases.observations import Observations
from fcscore.cases.plan import CaseSpec
from fcscore.cases.skipped_kinds import of_chosen_kind
from fcscore.columns.decoder import Rows
from fcscore.columns.grouping import CaseTooLargeError, RepeatedLabelError, RowGrouping, group_rows
from fcscore.columns.keys import NULL_TOKEN, Keys, describe_keys, take_keys
from fcscore.columns.names import MODEL, OBS
from fcscore.diagnostics import DataError
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.forecasts import Ensemble
from fcscore.scores.thresholds import as_typed
from fcscore.scores.varying import Values

_ROUNDING = 1e-7  # in single precision, the cosine of a right angle is -4e-8
_TRANSFORMS = {"sqrt": (np.sqrt, "values >= 0"), "log1p": (np.log1p, "values > -1")}


@dataclass(frozen=True)
class Cases:
    """A block of cases, each with the keys and the place of its first row."""

    first_rows: Rows
    identity: tuple[str, ...]
    y: Array  # (n,), or (n, d) for multivariate cases; NaN where there is no observation
    parts: list[ForecastPart]
    weight: Array | None
    faults: list[Fault]
    selected: Mask | None  # the cases that pass the filters on the observations
    components: int = 0  # the size of the largest multivariate case
    component_sets: frozenset[int] = frozenset()  # a hash of each set that the whole cases have
    scale: Array | None = None  # what --scale divides the scores by
    thresholds: Values = field(default_factory=dict)
    doubts: tuple[CaseDoubt, ...] = ()  # about their observations

    def __len__(self) -> int:
        return len(self.first_rows)

    @property
    def keys(self) -> Keys:
        return self.first_rows.keys


def forecast_rows(rows: Rows, casting: CaseSpec) -> Rows:
    """Drop the rows that hold only an observation, as scoringutils' tables have them.

    Rows of a kind that the run does not take go too.
    """
    if (chosen := of_chosen_kind(rows, casting.layout)) is not None:
        rows = rows.take(np.flatnonzero(chosen))
    blank = np.zeros(len(rows), bool)
    for name in [MODEL, *list(casting.layout.label_columns())[:1]]:
        key = rows.keys[name]
        if (missing := key.missing()).any():
            blank |= key.per_row(missing)
    if not blank.any():
        return rows
    for name in casting.layout.number_columns():
        blank &= np.isnan(rows.numbers[name]).reshape(len(rows), -1).all(axis=1)
    rows = rows.take(np.flatnonzero(~blank))
    nameless = rows.keys[MODEL].per_row(rows.keys[MODEL].tokens == NULL_TOKEN)
    if nameless.any():
        raise DataError(
            f"{rows.place(int(np.argmax(nameless)))}: the model is empty. Fill it in, or name the "
            "whole file's model with NAME=PATH."
        )
    return rows


def case_keys(rows: Rows, casting: CaseSpec) -> Keys:
    """The keys that the rows of one case have in common."""
    return {name: rows.keys[name] for name in (MODEL, *casting.identity)}


def assemble_cases(rows: Rows, casting: CaseSpec, observations: Observations | None) -> Cases:
    """Build univariate cases from rows that hold each of them whole."""
    heads, grouping = rows, None
    if casting.layout.is_long:
        keys = case_keys(rows, casting) | {name: rows.keys[name] for name in casting.within}
        grouping = group_rows(list(keys.values()), len(rows))
        heads = replace(rows, numbers={}).take(grouping.first)
    try:
        parts = build_forecasts(casting.layout, rows, grouping)
    except RepeatedLabelError as repeat:
        shown = [MODEL, *casting.identity, *casting.within, *casting.layout.label_columns()]
        raise duplicate_rows_error(rows, shown, repeat.earlier, repeat.later) from None
    except CaseTooLargeError as error:
        raise DataError(f"{rows.place(error.row)}: {error}") from None

    def own(values: Array, what: str) -> Array:
        values = values.astype(np.float64, copy=False)
        return values if grouping is None else _one_for_each(values, grouping, rows, casting, what)

    found = None
    doubts: tuple[CaseDoubt, ...] = ()
    if casting.join is not None and observations is not None:
        found = observations.indexes[casting.join].find(heads.keys, len(heads))
        doubts = (
            *observation_doubts(observations.issues.get(casting.join, ()), heads.keys, len(heads)),
        )
        y = _borrow(observations.y, found)
        lent = {*casting.by, *(condition.column for condition in casting.conditions)}
        keys = {n: k for n, k in observations.rows.keys.items() if n in lent - set(heads.keys)}
        heads = replace(heads, keys=heads.keys | take_keys(keys, found))
    elif casting.obs is None:
        y = np.full(len(heads), np.nan)
    elif casting.categories:
        y = own(casting.categories.observed(rows.keys[casting.obs]), "observations")
    else:
        y = own(rows.numbers[casting.obs], "observations")

    def factor(name: str | None, what: str) -> Array | None:
        if name in rows.numbers:
            return own(rows.numbers[name], what)
        if name and observations is not None and found is not None:
            return _borrow(observations.rows.numbers[name].astype(np.float64), found)
        return None

    faults = [Fault(np.isinf(y), "an observation must be finite", "the observation", y)]
    weight, scale = factor(casting.weight, "case weights"), factor(casting.scale_column, "scales")
    if scale is not None:
        unfit = ~((scale > 0) & (scale < np.inf))
        faults.append(
            Fault(unfit, "a scale must be finite and > 0", casting.scale_column or "", scale)
        )
    if weight is not None:
        weight = np.where((weight < 0) & (weight > -_ROUNDING), 0, weight)
        unfit = ~((weight >= 0) & (weight < np.inf))
        faults.append(
            Fault(unfit, "a case weight must be finite and >= 0", casting.weight or "", weight)
        )

    thresholds = {}
    for name in casting.threshold_cols:
        if name in rows.numbers:
            thresholds[name] = own(_widened(rows.numbers[name]), f"values of {name}")
        elif observations is not None and found is not None:
            lent_values = _borrow(observations.rows.numbers[name], found)
            thresholds[name] = _widened(lent_values)

    wanted = None
    for condition in casting.conditions:
        holds = condition.holds(
            y if condition.column == OBS else heads.keys.get(condition.column, y)
        )
        holds |= np.isnan(y)  # still to be counted as lacking an observation
        wanted = holds if wanted is None else wanted & holds
    if casting.crossing in ("keep", "sort"):
        parts = [handle_crossing(part, casting.crossing) for part in parts]
    if casting.transform:
        y, fault = _transform(y, casting.transform, "the observation")
        faults.append(fault)
        parts = [_transform_part(part, casting.transform) for part in parts]
    return Cases(
        heads,
        casting.identity,
        y,
        parts,
        weight,
        faults,
        wanted,
        scale=scale,
        thresholds=thresholds,
        doubts=doubts,
    )


def duplicate_rows_error(rows: Rows, names: list[str], earlier: int, later: int) -> DataError:
    key = describe_keys({name: rows.keys[name] for name in names}, later)
    return duplicate_case_error(rows.place(earlier), rows.place(later), key)


def duplicate_case_error(first: str, second: str, key: str) -> DataError:
    return DataError(
        f"{first} and {second}: the same case appears twice ({key}). Remove the duplicate. If "
        "another column tells them apart, name it with --id, --lead, --member-col or --level-col; "
        "if they are different models, name their column with --model-col or pass the files one "
        "by one."
        + file_name_advice(first, second)
        + " If the forecast was sent again, pass --duplicates newest."
    )


def _widened(thresholds: Array) -> Array:
    return as_typed(thresholds) if thresholds.dtype == np.float32 else thresholds


def _borrow(values: Array, found: Array) -> Array:
    taken = values.take(found)
    if found.min() < 0:
        taken[found < 0] = np.nan
    return taken


def _one_for_each(
    values: Array, grouping: RowGrouping, rows: Rows, casting: CaseSpec, what: str
) -> Array:
    """A value that every row of a case repeats, or that only some of them hold."""
    own = values[grouping.first]
    if np.isnan(own).any():
        np.fmax.at(own, grouping.cases, values)
    differs = (values != own[grouping.cases]) & ~np.isnan(values)
    if differs.any():
        row = int(np.argmax(differs))
        raise DataError(
            f"{rows.place(row)}: two different {what}, {values[row]:.15g} and "
            f"{own[grouping.cases[row]]:.15g}, for {describe_keys(case_keys(rows, casting), row)}. "
            "Give every row of a case the same one."
        )
    return own


def _transform(values: Array, name: str, what: str) -> tuple[Array, Fault]:
    function, domain = _TRANSFORMS[name]
    outside = values < 0 if name == "sqrt" else values <= -1
    transformed = function(np.where(outside, 0, values), dtype=np.float64)
    if values.ndim == 2:
        outside, values = np.any(outside, axis=1), np.fmin.reduce(values, axis=1)
    return transformed, Fault(outside, f"--transform {name} needs {domain}", what, values)


def _transform_part(part: ForecastPart, name: str) -> ForecastPart:
    held = "members" if isinstance(part.forecast, Ensemble) else "values"
    values, fault = _transform(getattr(part.forecast, held), name, "a forecast value")
    return replace(
        part, forecast=replace(part.forecast, **{held: values}), faults=[*part.faults, fault]
    )
