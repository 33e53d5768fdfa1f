"""A symmetric distribution truncated to an interval, however narrow or far out that lies.

Everything is measured from the anchor, the point of the interval nearest to the location, and in
units of the density there. So nothing underflows, and the two sides of the anchor are both upper
tails of the base. In a narrow interval those tails cancel, and a Gauss rule takes over.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fcscore.arrays import Array, Mask
from fcscore.scores.families.distribution import Distribution, amend, either
from fcscore.scores.families.far_tails import Tail
from fcscore.scores.families.lookup import InterpolationTable
from fcscore.scores.families.roots import solve_quantile
from fcscore.scores.families.special import gauss_legendre, weighted_sum
from fcscore.scores.families.symmetric import FARTHEST, Symmetric

_End = tuple[Array, Array, Array, Array]  # the gap from the anchor to a bound, and the tail beyond


def is_absent(bound: Array) -> bool:
    """Whether a bound is the constant -inf or inf."""
    return np.ndim(bound) == 0 and bool(np.isinf(bound))


@dataclass(frozen=True)
class Truncated(Distribution):
    """A symmetric distribution truncated to an interval. It needs scale > 0 and lower < upper."""

    base: Symmetric
    location: Array
    scale: Array
    lower: Array
    upper: Array

    @cached_property
    def anchor(self) -> Array:
        """The point of the interval that is nearest to the location."""
        return np.minimum(np.maximum(self.location, self.lower), self.upper)

    @cached_property
    def depth(self) -> Array:
        """How many scales the anchor lies from the location."""
        return self.distance(self.anchor, self.location)

    def distance(self, a: Array, b: Array) -> Array:
        """|a - b| in units of the scale, cut off so that its powers stay finite."""
        return np.minimum(np.abs(a - b) / self.scale, FARTHEST)

    def _decay(self, x: Array) -> Array:
        """The density at x, over that at the anchor."""
        gap = self.distance(x, self.anchor)
        return self.base.decay(self.depth, gap) * (gap < FARTHEST)

    def _is_narrow(self) -> Mask:
        if is_absent(self.lower) or is_absent(self.upper):
            return np.asarray(False)
        return self.upper - self.lower < self.base.narrow(self.depth) * self.scale

    def _gauss_rule(self) -> tuple[Array, Array]:
        return gauss_legendre(self.base.gauss_nodes)

    def _sampled(self, start: Array, width: Array) -> Array:
        """The density, over that at the anchor, at the Gauss nodes of a part of the interval."""
        nodes = self._gauss_rule()[0][:, np.newaxis]
        gap = np.abs((start - self.anchor) / self.scale + nodes * (width / self.scale))
        return self.base.decay(self.depth, gap)

    @cached_property
    def mass(self) -> Array:
        """The base's probability of the interval, over its density at the anchor."""
        return either(self._is_narrow(), Truncated._narrow_mass, Truncated._wide_mass, self)

    def _wide_mass(self) -> Array:
        def beyond(base: Symmetric, depth: Array, gap: Array) -> Array:
            return base.decay(depth, gap) * base.mills(depth + gap)

        mills = amend(self.base.central_tail()[0], self.depth > 0, beyond, self.base, self.depth, 0)
        mass: Array = np.zeros(())
        for bound in (self.lower, self.upper):
            gap = self.distance(bound, self.anchor)
            between = (gap > 0) & (gap < FARTHEST)
            floor = amend(mills * (gap == 0), between, beyond, self.base, self.depth, gap)
            mass = mass + (mills - floor)
        return mass

    def _narrow_mass(self) -> Array:
        width = self.upper - self.lower
        total = weighted_sum(self._gauss_rule()[1], self._sampled(self.lower, width))
        return total * width / self.scale

    def probability(self) -> Array:
        """The base's probability of the interval."""
        return self.mass * self.base.density(self.depth)

    def crps(self, y: Array) -> Array:
        inside = np.minimum(np.maximum(y, self.lower), self.upper)
        return np.abs(y - inside) + self.crps_terms(inside)[0]

    def crps_terms(self, y: Array) -> tuple[Array, Array, Array]:
        """The CRPS, E max(y - X, 0) and E max(X - y, 0), for y in the interval."""
        table = self.base.plain_tail
        if table is None:
            return self._careful_crps_terms(y)
        unfit = self._is_narrow() | (self.depth > self.base.plain_depth)
        if unfit.all():
            return self._careful_crps_terms(y)
        return amend(
            self._plain_crps_terms(y, table), unfit, Truncated._careful_crps_terms, self, y
        )

    def _careful_crps_terms(self, y: Array) -> tuple[Array, Array, Array]:
        routes = Truncated._narrow_crps_terms, Truncated._scaled_crps_terms
        return either(self._is_narrow(), *routes, self, y)

    def _plain_crps_terms(self, y: Array, table: InterpolationTable) -> tuple[Array, Array, Array]:
        """From the tails as they are, which is quicker, and safe while the anchor is shallow."""

        def distance(x: Array) -> Array:
            return np.minimum(np.abs(x - self.location) / self.scale, float(table.end))

        def end(bound: Array) -> _End:
            floor, excess, square = table.several(at := distance(bound), slice(None))
            return at - self.depth, floor, excess, square

        ends = [None if is_absent(bound) else end(bound) for bound in (self.lower, self.upper)]
        mills, excess, square = table.several(self.depth, slice(None))
        at = distance(y)
        return self._from_tails(y, (mills, excess, square), ends, at - self.depth, table(at, 1))

    def _scaled_crps_terms(self, y: Array) -> tuple[Array, Array, Array]:
        """From the tails in units of the density at the anchor."""
        base, zero = self.base, np.zeros(())
        at_anchor = base.central_tail()
        ends: list[_End | None] = []
        for bound in (self.lower, self.upper):
            gap = self.distance(bound, self.anchor)
            tail = amend((zero, zero, zero), gap < FARTHEST, _tail_beyond, base, self.depth, gap)
            at_anchor = amend(at_anchor, gap == 0, lambda *ratios: ratios, *tail)
            ends.append((gap, *tail))
        gap = self.distance(y, self.anchor)
        beyond = amend(at_anchor[1], gap > 0, _excess_beyond, base, self.depth, gap)
        return self._from_tails(y, at_anchor, ends, gap, beyond)

    def _from_tails(
        self, y: Array, at_anchor: Tail, ends: list[_End | None], gap: Array, beyond: Array
    ) -> tuple[Array, Array, Array]:
        """`crps_terms`, given also the gap from the anchor to y and the excess beyond y."""
        mills, excess, square = at_anchor
        squares, losses, floors = [], [], []
        for end in ends:
            # Towards this bound, the probability that lies further out is (S - floor) / mass.
            floor, loss, squared = np.zeros(()), excess, square
            if end is not None:
                length, floor, end_excess, end_square = end
                passed = excess - end_excess
                loss = passed - length * floor
                squared = square - end_square - floor * (passed + loss)
            squares.append(squared)
            losses.append(loss)
            floors.append(floor)

        mass, offset = (mills - floors[0]) + (mills - floors[1]), y - self.anchor
        right = np.maximum(offset, 0)
        left = right - offset
        floor = floors[0] * (offset < 0) + floors[1] * (offset > 0)
        passed, unit = excess - beyond - gap * floor, self.scale / mass
        return (
            left + right + unit * ((squares[0] + squares[1]) / mass - 2 * passed),
            right + unit * (losses[0] - passed),
            left + unit * (losses[1] - passed),
        )

    def _narrow_crps_terms(self, y: Array) -> tuple[Array, Array, Array]:
        weights, width = self._gauss_rule()[1], self.upper - self.lower
        mass, squares, losses = 0.0, 0.0, []
        for bound in (self.lower, self.upper):
            density, share = self._sampled(bound, y - bound), np.abs(y - bound) / width
            outer = share * np.einsum("ij,j...->i...", _running_integral(len(weights)), density)
            mass = mass + share * weighted_sum(weights, density)
            squares = squares + share * weighted_sum(weights, outer * outer)
            losses.append(share * weighted_sum(weights, outer))
        return width * squares / mass**2, width * losses[0] / mass, width * losses[1] / mass

    def logs(self, y: Array) -> Array:
        decay = self.base.log_decay(self.depth, np.abs(y - self.anchor) / self.scale)
        inside = (y >= self.lower) & (y <= self.upper)
        return np.where(inside, np.log(self.scale) + np.log(self.mass) - decay, np.inf)

    def cdf(self, y: Array) -> Array:
        part = replace(self, upper=np.clip(y, self.lower, self.upper))
        return np.where(y >= self.upper, 1.0, self._share(part))

    def sf(self, y: Array) -> Array:
        part = replace(self, lower=np.clip(y, self.lower, self.upper))
        return np.where(y <= self.lower, 1.0, self._share(part))

    def _share(self, part: Truncated) -> Array:
        return part.mass / self.mass * self._decay(part.anchor)

    def cut(self, lower: Array, upper: Array) -> tuple[Truncated, Array, Array, Array]:
        """The part within new bounds, and the probabilities below it, above it and of it."""

        def mass(part: Truncated, whole: Truncated) -> Array:
            return part.mass * whole._decay(part.anchor)

        below, above = (
            amend(np.zeros(()), np.asarray(part.lower < part.upper), mass, part, self)
            for part in (replace(self, upper=lower), replace(self, lower=upper))
        )
        part = replace(self, lower=lower, upper=upper)
        between = mass(part, self)
        total = below + between + above
        return part, below / total, above / total, between / total

    def quantile(self, level: Array) -> Array:
        base, probability = self.base, self.probability()
        below = base.sf((self.location - self.lower) / self.scale) + level * probability
        above = base.sf((self.upper - self.location) / self.scale) + (1 - level) * probability
        outer = np.minimum(below, above)
        x = self.location + np.where(below < above, self.scale, -self.scale) * base.quantile(outer)
        x = np.clip(x, self.lower, self.upper)
        lost = (outer < 1e-30) | (np.minimum(level, 1 - level) * probability < 1e-4 * outer)
        return amend(x, lost, Truncated._solved_quantile, self, level)

    def _solved_quantile(self, level: Array) -> Array:
        # The guess takes the density to fall exponentially from the bound nearer the level.
        reach = self.scale * self.mass
        from_lower = self.lower - reach * np.log1p(-level) / self._decay(self.lower)
        from_upper = self.upper + reach * np.log(level) / self._decay(self.upper)
        use_lower = np.where(self.depth > 0, self.anchor == self.lower, level < 0.5)
        guess = np.where(use_lower, from_lower, from_upper)
        guess = np.where(self._is_narrow(), self.lower + level * (self.upper - self.lower), guess)
        return solve_quantile(self, level, self.lower, self.upper, guess)

    def offset(self) -> Array:
        """The mean less the anchor."""
        return self.scale * self._moment(1)

    def mean(self) -> Array:
        return self.anchor + self.offset()

    def variance(self) -> Array:
        return self.scale**2 * (self._moment(2) - self._moment(1) ** 2)

    def _moment(self, order: int) -> Array:
        """The first or second moment about the anchor, in scales."""
        narrow = self._is_narrow()
        moment = either(narrow, Truncated._narrow_moment, Truncated._wide_moment, self, order)
        return moment / self.mass

    def _wide_moment(self, order: int) -> Array:
        def from_here_on(x: Array, gap: Array | float) -> Array:
            mills, excess = self.base.mills(x), self.base.excess(x)
            if order == 1:
                return excess + gap * mills
            return self.base.second(x) + gap * (2 * excess + gap * mills)

        whole = from_here_on(self.depth, 0.0)
        left, right = (
            whole
            if is_absent(bound)
            else whole
            - self._decay(bound)
            * from_here_on(self.distance(bound, self.location), self.distance(bound, self.anchor))
            for bound in (self.lower, self.upper)
        )
        return right + (-1) ** order * left

    def _narrow_moment(self, order: int) -> Array:
        nodes, weights = self._gauss_rule()
        width = self.upper - self.lower
        x = (self.lower - self.anchor + nodes[:, np.newaxis] * width) / self.scale
        density = self._sampled(self.lower, width)
        return weighted_sum(weights, x**order * density) * width / self.scale

    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper


def _tail_beyond(base: Symmetric, depth: Array, gap: Array) -> Tail:
    """The tail from depth + gap, in units of the density at depth."""
    decay, (mills, excess, square) = base.decay(depth, gap), base.tail(depth + gap)
    return decay * mills, decay * excess, decay * square * decay


def _excess_beyond(base: Symmetric, depth: Array, gap: Array) -> Array:
    return base.decay(depth, gap) * base.excess(depth + gap)


@cache
def _running_integral(count: int) -> Array:
    """The matrix that takes values at the Gauss nodes to their integral from 0 to each node."""
    legendre = np.polynomial.legendre
    nodes = 2 * gauss_legendre(count)[0] - 1
    basis = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T / 2
