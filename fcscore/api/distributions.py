"""Scores and functions of parametric forecasts held in arrays."""

import math
import re
from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from fcscore.api.arrays import accepts_xarray, argument_error, as_floats, map_slices
from fcscore.arrays import Array, Mask
from fcscore.diagnostics import DataError
from fcscore.scores.families import Family, get_family
from fcscore.scores.families.parameters import PROBABILITY
from fcscore.scores.faults import Fault

Values = Array | float


@accepts_xarray
def crps(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The continuous ranked probability score: the integral of (F(x) - 1{y <= x})^2.

    Args:
        y: The observations.
        family: A name from `list_families()`.
        **parameters: The family's parameters, from `list_families(family)`. A mixture takes `m`,
            `s` and optionally `w` with the components on the last axis, padded with NaN where a
            case has fewer, or else `m1`, `s1`, `w1`, `m2`, ...

    Returns:
        The score of each case, or a float for one. The arguments broadcast. NaN in a case gives
        NaN for it, and an impossible parameter raises a `DataError`.

    Example:
        >>> round(crps(0.0, "cnorm", location=0.5, scale=1, lower=0), 4)
        0.297
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.crps, "crps")


@accepts_xarray
def logs(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """Minus the log of the density, or of the mass where `y` lies on a point mass.

    Args:
        y: The observations.
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The score of each case, or a float for one.

    Example:
        >>> logs(0, "pois", lambda_=2)
        2.0
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.logs, "logs")


@accepts_xarray
def dss(y: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The Dawid-Sebastiani score, (y - mean)^2 / variance + log(variance).

    Args:
        y: The observations.
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The score of each case, or a float for one.

    Example:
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

    Args:
        y: Where to take it.
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The probability for each case, or a float for one.

    Example:
        >>> cdf(0.0, "clogis", location=0, scale=1, lower=0)
        0.5
    """
    cases = CheckedCases(family, parameters, y=y)
    return cases.evaluate(cases.family.cdf, "cdf")


@accepts_xarray
def quantile(level: ArrayLike, family: str, **parameters: ArrayLike) -> Values:
    """The least x with P(X <= x) >= level. Levels 0 and 1 give the ends of the support.

    Args:
        level: The levels, from 0 to 1.
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The quantile of each case, or a float for one.

    Example:
        >>> quantile([0.1, 0.9], "binom", size=10, prob=0.5)
        array([3., 7.])
    """
    cases = CheckedCases(family, parameters, level=level)
    outside = PROBABILITY.excludes(cases.at)
    cases.refuse([Fault(outside, "a quantile needs a level in [0, 1]", "level", cases.at)])
    return cases.evaluate(cases.family.quantile, "cdf")


def mean(family: str, **parameters: ArrayLike) -> Values:
    """The mean of a parametric forecast.

    Args:
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The mean of each case, or a float for one.

    Example:
        >>> mean("gamma", shape=3, rate=2)
        1.5
    """
    cases = CheckedCases(family, parameters)
    return cases.evaluate(lambda _, params: cases.family.mean(params), "mean")


def variance(family: str, **parameters: ArrayLike) -> Values:
    """The variance of a parametric forecast.

    Args:
        family: A name from `list_families()`.
        **parameters: The family's parameters, as for `crps`.

    Returns:
        The variance of each case, or a float for one.

    Example:
        >>> variance("mixnorm", m=[-1, 1], s=[1, 1])
        2.0
    """
    cases = CheckedCases(family, parameters)
    return cases.evaluate(lambda _, params: cases.family.variance(params), "variance")


class CheckedCases:
    """The arguments of a call, broadcast, flattened and cleared of the cases with NaN.

    Attributes:
        family: The family that was named.
        shape: The shape that the arguments broadcast to, without a mixture's last axis.
        kept: The flat indices of the cases without NaN, or None if that is all of them.
        count: The number of those cases.
        at: Their observations or levels, if the function takes any.
        params: Their parameters. One that is the same for all cases stays a single number.
    """

    def __init__(self, family: str, parameters: Mapping[str, ArrayLike], **at: ArrayLike) -> None:
        if not isinstance(family, str):
            kind = type(family).__name__
            raise argument_error(f"family must be a name such as 'norm', not {kind}.")
        self.family = get_family(family)
        arrays = {name: as_floats(name, values) for name, values in at.items()}
        arrays |= self.family.complete(_canonical_parameters(self.family, parameters))
        per_component = {p.name for p in self.family.parameters if p.per_component} & arrays.keys()
        self.shape, components = _broadcast_shapes(arrays, per_component)
        if components == (0,):
            raise argument_error(f"{self.family.name} needs at least one component.")

        count = math.prod(self.shape)
        for name, values in arrays.items():
            last = components if name in per_component else ()
            if values.ndim or last or name in at:
                arrays[name] = np.broadcast_to(values, self.shape + last).reshape(count, *last)
        _pad_like_means(arrays, per_component)

        self.kept: Array | None = None
        if (missing := _missing_cases(arrays, per_component)).any():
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
            problem = fault.describe(0)
            if fault.cases.ndim and self.shape:
                case, count = int(fault.cases.argmax()), int(fault.cases.sum())
                index = np.unravel_index(case if self.kept is None else self.kept[case], self.shape)
                others = f" ({count} such cases)" if count > 1 else ""
                problem = f"at index {list(map(int, index))}: {fault.describe(case)}{others}"
            raise DataError(f"{problem}.", code="invalid-forecast")

    def evaluate(
        self, function: Callable[[Array, Mapping[str, Array]], Array], quantity: str
    ) -> Values:
        """`function(at, params)` in the shape of the arguments, with NaN for the missing cases.

        `quantity`, such as "crps" or "mean", says what the parameters must allow.
        """
        self.refuse(self.family.faults(self.params, quantity))
        result = np.empty(self.count)

        def compute(cases: slice) -> None:
            params = {name: v[cases] if v.ndim else v for name, v in self.params.items()}
            result[cases] = function(self.at[cases] if self.at.ndim else self.at, params)

        if self.count:
            map_slices(compute, self.count, max(v.size for v in (self.at, *self.params.values())))
        if self.kept is not None:
            result, values = np.full(math.prod(self.shape), np.nan), result
            result[self.kept] = values
        return result.reshape(self.shape) if self.shape else result.item()


def _broadcast_shapes(
    arrays: Mapping[str, Array], per_component: set[str]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape of the cases, and that of the last axis of the parameters per component."""
    try:
        cases = (v.shape[:-1] if name in per_component else v.shape for name, v in arrays.items())
        components = (arrays[name].shape[-1:] for name in per_component)
        return np.broadcast_shapes(*cases), np.broadcast_shapes((1,), *components)
    except ValueError:
        shapes = ", ".join(f"{name} {v.shape}" for name, v in arrays.items() if v.ndim)
        raise argument_error(f"these shapes do not broadcast: {shapes}.") from None


def _canonical_parameters(family: Family, parameters: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The parameters under the family's names, with numbered components stacked on a last axis."""
    # The keyword of each parameter, by the number of its component, or by None if it has none.
    keywords: dict[str, dict[int | None, str]] = {}
    for keyword in parameters:
        name, number = _parse_keyword(family, keyword)
        for other_number, other in keywords.setdefault(name, {}).items():
            if other_number == number or None in (other_number, number):
                raise argument_error(f"{name} is given twice, as {other} and as {keyword}.")
        keywords[name][number] = keyword

    arrays = {keyword: as_floats(keyword, values) for keyword, values in parameters.items()}
    numbers = sorted({n for by_number in keywords.values() for n in by_number if n is not None})
    canonical = {}
    for name, by_number in keywords.items():
        if None in by_number:
            canonical[name] = arrays[by_number[None]]
            continue
        if absent := [n for n in numbers if n not in by_number]:
            first = absent[0]
            raise argument_error(f"{family.name} has a component {first}, but no {name}{first}.")
        try:
            components = np.broadcast_arrays(*(arrays[by_number[n]] for n in numbers))
        except ValueError:
            raise argument_error(f"the components of {name} do not broadcast.") from None
        canonical[name] = np.stack(components, axis=-1)
    return canonical


def _parse_keyword(family: Family, keyword: str) -> tuple[str, int | None]:
    """The parameter that a keyword such as `sd` or `m2` names, and its component's number."""
    if name := family.parameter_for(keyword):
        return name, None
    if numbered := re.fullmatch(r"(\D+?)_?(\d+)", keyword):
        name = family.parameter_for(numbered[1])
        if name and any(p.name == name and p.per_component for p in family.parameters):
            return name, int(numbered[2])
    raise family.unknown_parameter(keyword)


def _pad_like_means(arrays: dict[str, Array], per_component: set[str]) -> None:
    """Give NaN to a scale or weight that all components share, wherever the means are padded."""
    for name in per_component - {"m"}:
        if arrays[name].strides[-1] == 0:  # it was broadcast along the components
            arrays[name] = np.where(np.isnan(arrays["m"]), np.nan, arrays[name])


def _missing_cases(arrays: Mapping[str, Array], per_component: set[str]) -> Mask:
    """The cases with NaN in an argument, or in all the components of one."""
    masks = (
        np.isnan(values).all(axis=1) if name in per_component else np.isnan(values)
        for name, values in arrays.items()
        if np.isnan(values.min(initial=0))
    )
    return reduce(np.logical_or, masks, np.asarray(False))
