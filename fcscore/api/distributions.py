"""Scores and functions of parametric forecasts held in arrays.

The family is named as in `fcscore families`, and its parameters are keywords. All arguments
broadcast, and a single case gives a float. NaN in a case gives NaN for it. An impossible
parameter raises a DataError.

A mixture takes `m`, `s` and optionally `w` with the components on the last axis, padded with NaN
where a case has fewer, or else `m1`, `s1`, `w1`, `m2`, ...
"""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from fcscore.api.parallel import map_slices
from fcscore.api.xarray_inputs import accepts_xarray
from fcscore.diagnostics import DataError, UsageError
from fcscore.scores.arrays import Array, Fault, Mask
from fcscore.scores.families import Family, get_family
from fcscore.scores.families.parameters import PROBABILITY

Values = Array | float


@accepts_xarray
def crps(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The continuous ranked probability score: the integral of (F(x) - 1{y <= x})^2.

    >>> round(crps(0.0, "cnorm", location=0.5, scale=1, lower=0), 4)
    0.297
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.crps, "crps")


@accepts_xarray
def logs(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """Minus the log of the density, or of the mass where `y` lies on a point mass.

    >>> logs(0, "pois", lambda_=2)
    2.0
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.logs, "logs")


@accepts_xarray
def dss(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The Dawid-Sebastiani score, (y - mean)^2 / variance + log(variance).

    >>> dss(3.0, "norm", mean=1, sd=1)
    4.0
    """
    cases = CheckedCases(family, parameters, y=y)

    def score(y: Array, params: Mapping[str, Array]) -> Array:
        spread = cases.family.variance(params)
        cases.refuse([Fault(spread == 0, "dss needs a variance above 0", "the variance", spread)])
        with np.errstate(all="ignore"):
            squared = (y - cases.family.mean(params)) ** 2
            return np.where(np.isinf(spread), np.inf, squared / spread + np.log(spread))

    return cases.evaluate(score, "variance")


@accepts_xarray
def cdf(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The distribution function, P(X <= y).

    >>> cdf(0.0, "clogis", location=0, scale=1, lower=0)
    0.5
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.cdf, "cdf")


@accepts_xarray
def quantile(level: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The least x with P(X <= x) >= level. Levels 0 and 1 give the ends of the support.

    >>> quantile([0.1, 0.9], "binom", size=10, prob=0.5)
    array([3., 7.])
    """
    cases = CheckedCases(family, parameters, level=level)
    outside = PROBABILITY.excludes(cases.at)
    cases.refuse([Fault(outside, "a quantile needs a level in [0, 1]", "level", cases.at)])
    return cases.evaluate(cases.family.quantile, "cdf")


def mean(family: str, **parameters: ArrayLike) -> Values:
    """The mean.

    >>> mean("gamma", shape=3, rate=2)
    1.5
    """
    cases = CheckedCases(family, parameters)
    return cases.evaluate(lambda _, params: cases.family.mean(params), "mean")


def variance(family: str, **parameters: ArrayLike) -> Values:
    """The variance.

    >>> variance("mixnorm", m=[-1, 1], s=[1, 1])
    2.0
    """
    cases = CheckedCases(family, parameters)
    return cases.evaluate(lambda _, params: cases.family.variance(params), "variance")


class CheckedCases:
    """The arguments of a call, broadcast, flattened and cleared of the cases with NaN."""

    def __init__(self, family: str, parameters: Mapping[str, ArrayLike], **at: ArrayLike) -> None:
        if not isinstance(family, str):
            raise UsageError(f"family must be a name such as 'norm', not {type(family).__name__}.")
        self.family = get_family(family)
        arrays = {name: _floats(name, values) for name, values in at.items()}
        arrays |= self.family.complete(_canonical(self.family, parameters))
        wide = {p.name for p in self.family.parameters if p.per_component} & arrays.keys()
        try:
            self.shape = np.broadcast_shapes(
                *(v.shape[:-1] if name in wide else v.shape for name, v in arrays.items())
            )
            components = np.broadcast_shapes((1,), *(arrays[name].shape[-1:] for name in wide))
        except ValueError:
            shapes = ", ".join(f"{name} {v.shape}" for name, v in arrays.items() if v.ndim)
            raise UsageError(f"these shapes do not broadcast: {shapes}.") from None
        if components == (0,):
            raise UsageError(f"{self.family.name} needs at least one component.")

        count = math.prod(self.shape)
        for name, values in arrays.items():
            own = components if name in wide else ()
            if values.ndim or own or name in at:
                arrays[name] = np.broadcast_to(values, self.shape + own).reshape(count, *own)
        if wide:
            _pad_alike(arrays, wide)

        self.kept: Array | None = None
        if (missing := _missing(arrays, wide)).any():
            self.kept = np.flatnonzero(~np.broadcast_to(missing, count))
            arrays = {name: v[self.kept] if v.ndim else v for name, v in arrays.items()}
        self.count = count if self.kept is None else len(self.kept)
        self.at = arrays.pop(*at) if at else np.zeros(())
        self.params = arrays

    def refuse(self, faults: list[Fault]) -> None:
        """Raise the first fault that any case has."""
        for fault in faults:
            if not fault.cases.any():
                continue
            if not (fault.cases.ndim and self.shape):
                raise DataError(f"{fault.describe(0)}.")
            case, count = int(fault.cases.argmax()), int(fault.cases.sum())
            index = np.unravel_index(case if self.kept is None else self.kept[case], self.shape)
            others = f" ({count} such cases)" if count > 1 else ""
            raise DataError(f"at index {list(map(int, index))}: {fault.describe(case)}{others}.")

    def evaluate(
        self, function: Callable[[Array, Mapping[str, Array]], Array], quantity: str
    ) -> Values:
        self.refuse(self.family.faults(self.params, quantity))
        result = np.empty(self.count)

        def compute(share: slice) -> None:
            params = {name: v[share] if v.ndim else v for name, v in self.params.items()}
            result[share] = function(self.at[share] if self.at.ndim else self.at, params)

        if self.count:
            map_slices(compute, self.count, max(v.size for v in (self.at, *self.params.values())))
        if self.kept is not None:
            result, values = np.full(math.prod(self.shape), np.nan), result
            result[self.kept] = values
        return result.reshape(self.shape) if self.shape else result.item()


def _floats(name: str, values: ArrayLike) -> Array:
    if values is None:
        raise UsageError(f"{name} must be numbers, not None.")
    try:
        if (kind := np.asanyarray(values).dtype).kind not in "biufO":
            raise TypeError(f"its type is {kind}")
        return np.ma.filled(np.asanyarray(values, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{name} must be numbers: {error}") from None


def _canonical(family: Family, parameters: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The parameters under their own names, with numbered components stacked on a last axis."""
    wide = {p.name for p in family.parameters if p.per_component}
    found: dict[str, dict[int | None, tuple[str, Array]]] = {}
    for given, values in parameters.items():
        name, number = family.parameter_for(given), None
        if name is None and (numbered := re.fullmatch(r"(\D+?)_?(\d+)", given)):
            name, number = family.parameter_for(numbered[1]), int(numbered[2])
        if name is None or (number is not None and name not in wide):
            raise family.unknown_parameter(given)
        parts = found.setdefault(name, {})
        if rivals := [
            other for n, (other, _) in parts.items() if n == number or None in (n, number)
        ]:
            raise UsageError(f"{name} is given twice, as {rivals[0]} and as {given}.")
        parts[number] = given, _floats(given, values)

    numbers = sorted({n for parts in found.values() for n in parts if n is not None})
    result = {}
    for name, parts in found.items():
        if None in parts:
            result[name] = parts[None][1]
            continue
        if absent := [n for n in numbers if n not in parts]:
            raise UsageError(
                f"{family.name} has a component {absent[0]}, but no {name}{absent[0]}."
            )
        try:
            result[name] = np.stack(np.broadcast_arrays(*(parts[n][1] for n in numbers)), axis=-1)
        except ValueError:
            raise UsageError(f"the shapes of the components' {name} do not broadcast.") from None
    return result


def _pad_alike(arrays: dict[str, Array], wide: set[str]) -> None:
    """Let one scale or weight, given for all components, serve a mixture that is padded."""
    for name in wide - {"m"}:
        if arrays[name].strides[-1] == 0:
            arrays[name] = np.where(np.isnan(arrays["m"]), np.nan, arrays[name])


def _missing(arrays: Mapping[str, Array], wide: set[str]) -> Mask:
    """The cases with NaN in an argument, or in all the components of one."""
    masks = (
        np.isnan(values).all(axis=1) if name in wide else np.isnan(values)
        for name, values in arrays.items()
        if np.isnan(values.min(initial=0))
    )
    return reduce(np.logical_or, masks, np.asarray(False))
