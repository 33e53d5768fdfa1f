"""The t statistics of every pair of M series on the same times, without forming the pairs."""

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference import persistence, rotation, variance
from fcscore.stats.inference.mean_test import ROUNDING
from fcscore.stats.inference.options import InferenceOptions

_MOST_INDEPENDENT_TERMS = 100
_VALUES_AT_ONCE = 1 << 18


def statistics(
    means: Array, u: Array, scale: Array, options: InferenceOptions
) -> tuple[Array, Array]:
    """t[a, b] of a's mean less b's, and each series' v cosine terms.

    `u` is centred, and its plain mean is the error of `means`. `scale` is the size of each
    model's scores. Whichever test a pair gets, t is what gives its p-value on v degrees of freedom.
    """
    from scipy import special

    n_times, method = u.shape[1], options.variance
    v = variance.cosine_terms(n_times)
    if method == "iid":
        v = min(n_times - 1, _MOST_INDEPENDENT_TERMS)
    elif options.horizon:  # the cosines must be slow beside the overlap
        v = max(1, min(v, n_times // (2 * options.horizon)))
    terms = variance.cosines(u, v if method == "iid" else persistence.TERMS_PER_DF * v)
    a, b = np.triu_indices(len(u), 1)
    gap, rounding_error = np.abs(means[a] - means[b]), ROUNDING * np.maximum(scale[a], scale[b])
    gamma0 = _squared_distances(u, a, b) / n_times
    varies = np.sqrt(gamma0) > rounding_error

    @np.errstate(divide="ignore", invalid="ignore")
    def studentised(long_run: Array) -> Array:
        # A pair that varies can have no long-run variance by chance. Its plain variance serves.
        vanishes = long_run <= ROUNDING * gamma0
        return gap / np.sqrt(np.where(vanishes, gamma0, long_run) / n_times)

    if method == "iid":
        t = studentised(gamma0 * n_times / (n_times - 1))
        t = rotation.statistic_of(special.stdtr(n_times - 1, -t), v)
    else:
        long_run = _squared_distances(terms[:, :v], a, b) / v
        t = studentised(long_run)
    if method in (None, "persistent"):
        suspect = varies & (long_run > ROUNDING * gamma0)
        if method is None:
            lagged = variance.inner_products(u[:, 1:], u[:, :-1]) / n_times
            gamma1 = lagged[a, a] + lagged[b, b] - lagged[a, b] - lagged[b, a]
            suspect &= persistence.is_correlated(gamma0, gamma1, long_run, n_times, v)
        for pairs in _in_parts(np.flatnonzero(suspect), terms.shape[1]):
            fit = persistence.PersistenceFit(terms[a[pairs]] - terms[b[pairs]], n_times, v)
            chosen = fit.misleads_ewc() | (method == "persistent")
            tail = fit.mixture().take(chosen).tail(gap[pairs[chosen]], v)
            t[pairs[chosen]] = rotation.statistic_of(tail, v)
        # Several pairs can show persistence that one hides, so take the more cautious t.
        if len(u) > 2:
            terms = terms[:, :v] / np.sqrt(_common_ratios(terms, means, scale, n_times, v))
            t = np.minimum(t, studentised(_squared_distances(terms, a, b) / v))
    t[~varies] = rotation.statistic_of(np.array(0.5**n_times), v)  # the sign test
    t[gap <= rounding_error] = 0
    matrix = np.zeros((len(u), len(u)))
    matrix[a, b] = np.copysign(t, means[a] - means[b])
    return matrix - matrix.T, terms[:, :v]


def _common_ratios(terms: Array, means: Array, scale: Array, n_times: int, v: int) -> Array:
    """The variance of each of v cosine terms over the mean's, in the spectrum the models share.

    It is fitted to the differences between neighbours in rank, and is flat unless two of those
    exceed rounding error. The largest of many statistics tends to belong to a pair whose slow terms
    are small by chance, and which therefore hides its persistence. Together the models show it.
    """
    order = np.argsort(means, kind="stable")
    steps = np.diff(terms[order], axis=0)
    rounding_error = ROUNDING * np.sqrt(n_times) * np.maximum(scale[order[1:]], scale[order[:-1]])
    steps = steps[np.abs(steps).max(axis=1) > rounding_error]
    return (
        persistence.PersistenceFit(steps, n_times, v).common_ratios()
        if len(steps) > 1
        else np.ones(v)
    )


def _squared_distances(x: Array, a: Array, b: Array) -> Array:
    """The squared distance between the rows x[a] and x[b], for each pair of indices."""
    products = variance.inner_products(x, x)
    lengths = products[a, a] + products[b, b]
    distances = lengths - 2 * products[a, b]
    for pairs in _in_parts(np.flatnonzero(distances < 1e-6 * lengths), x.shape[1]):
        differences = x[a[pairs]] - x[b[pairs]]  # so close that the products have cancelled
        distances[pairs] = np.einsum("pt,pt->p", differences, differences)
    return distances


def _in_parts(pairs: Array, width: int) -> list[Array]:
    """The pairs in runs small enough to hold in memory, at `width` values for each pair."""
    step = max(1, _VALUES_AT_ONCE // width)
    return [pairs[first : first + step] for first in range(0, len(pairs), step)]
