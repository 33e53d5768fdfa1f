"""The stationary bootstrap of Politis and Romano (1994), on running sums.

A resample is a chain of blocks of consecutive times, with geometric lengths and uniform starts on
the series bent into a circle. The sum of a block is a difference of two running sums, so the work
grows with the number of blocks and not with the number of times.

A batch is a fixed range of a resample's times, and a piece is what lies in one block and one batch.
`u` has a row for each series, with its weighted sum at each time. `weights` has the sum of the
weights at each time, in a row for each series or in one for all.
"""

import math
from collections.abc import Iterator

import numpy as np

from fcscore.arrays import Array
from fcscore.stats.inference.options import InferenceOptions
from fcscore.stats.inference.variance import cosine_terms

FEWEST_TIMES = 8
_PIECES_AT_ONCE = 1 << 14
_SERIES_AT_ONCE = 16


def resampled_means(u: Array, weights: Array, options: InferenceOptions) -> Array:
    """sum(u) / sum(weights) in each resample, shape (series, resamples)."""
    options = options.with_block_length(math.sqrt(u.shape[1]))
    means = np.empty((len(u), options.resamples))
    for index, sums, weight_sums in _resampled_batches(u, weights, np.zeros(1, np.int64), options):
        means[index] = sums[..., 0] / weight_sums[..., 0]
    return means


def studentised(u: Array, weights: Array, options: InferenceOptions) -> tuple[Array, Array]:
    """The standard error of each series' mean, and the t statistics of its resamples.

    The series and its resamples are studentised alike, by the sums of consecutive batches, so the
    resamples reproduce the bias and the noise of that standard error (Gonçalves and Vogelsang
    2011). `u` is centred, which makes the null hypothesis true of the resamples.
    """
    n_times = u.shape[1]
    # Long batches and shorter blocks give up some power to hold the level on persistent series.
    n_batches = max(2, cosine_terms(n_times) // 2) + 1
    options = options.with_block_length(math.sqrt(n_times) / 2)
    edges = np.arange(n_batches) * n_times // n_batches
    _, error = _mean_and_error(*(np.add.reduceat(x, edges, axis=1) for x in (u, weights)))
    statistics = np.empty((len(u), options.resamples))
    for index, sums, weight_sums in _resampled_batches(u, weights, edges, options):
        mean, resampled_error = _mean_and_error(sums, weight_sums)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics[index] = np.where(mean == 0, 0, mean / resampled_error)
    return error, statistics


def _mean_and_error(sums: Array, weight_sums: Array) -> tuple[Array, Array]:
    """The weighted mean and its standard error, from independent batches on the last axis."""
    n_batches = sums.shape[-1]
    total = weight_sums.sum(axis=-1)
    mean = sums.sum(axis=-1) / total
    residuals = sums - mean[..., None] * weight_sums
    squares = np.einsum("...b,...b->...", residuals, residuals)
    return mean, np.sqrt(squares * n_batches / (n_batches - 1)) / total


def _resampled_batches(
    u: Array, weights: Array, edges: Array, options: InferenceOptions
) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
    """Sums of `u` and of `weights` over the batches that start at `edges`, a part at a time.

    It yields the slices of the series and the resamples in a part, and then the two sums, of shape
    (series, resamples, batches). The draws depend on the seed and the length alone, not on the
    other series.
    """
    n_times = u.shape[1]
    block_length = options.block_length or 1
    rng = np.random.default_rng(options.seed)
    running_u, running_weights = _running_sums(u), _running_sums(weights)
    step = max(1, int(_PIECES_AT_ONCE / (n_times / block_length + len(edges))))
    for done in range(0, options.resamples, step):
        count = min(step, options.resamples - done)
        pieces = _draw_pieces(rng, count, n_times, block_length, edges)
        for first in range(0, len(u), _SERIES_AT_ONCE):
            rows = slice(first, first + _SERIES_AT_ONCE)
            if len(weights) > 1 or first == 0:  # one row of weights serves all the series
                weight_sums = _batch_sums(running_weights[rows], *pieces)
            sums = _batch_sums(running_u[rows], *pieces)
            yield (rows, slice(done, done + count)), sums, weight_sums


def _running_sums(series: Array) -> Array:
    """Running sums from 0 over each series laid twice, so that a block can pass its end."""
    running = np.zeros((len(series), 2 * series.shape[1] + 1))
    np.cumsum(np.tile(series, 2), axis=1, out=running[:, 1:])
    return running


def _draw_pieces(
    rng: np.random.Generator, count: int, n_times: int, block_length: float, edges: Array
) -> tuple[Array, Array, Array]:
    """Lay `count` resamples end to end, and cut them wherever a block or a batch begins.

    Returns where each piece starts and stops in the series, and the first piece of each batch.
    """
    length = count * n_times
    origins = np.arange(count) * n_times
    # A block begins at each time with probability 1 / block_length.
    jumps = rng.choice(length, rng.binomial(length, 1 / block_length), replace=False, shuffle=False)
    block_starts = np.sort(np.concatenate([origins, jumps]))
    # Adding its shift to a position in a block gives the time in the series that it is drawn from.
    shifts = rng.integers(n_times, size=len(block_starts)) - block_starts
    batch_starts = (origins[:, None] + edges).ravel()
    # Equal cuts leave empty pieces, which add nothing.
    cuts = np.sort(np.concatenate([block_starts, batch_starts]))
    block_of_cut = np.searchsorted(block_starts, cuts, side="right") - 1
    start = (cuts + shifts[block_of_cut]) % n_times
    stop = start + np.diff(cuts, append=length)
    return start, stop, np.searchsorted(cuts, batch_starts).reshape(count, -1)


def _batch_sums(running: Array, start: Array, stop: Array, first_pieces: Array) -> Array:
    """The sum over each batch, shape (series, resamples, batches), of what `_draw_pieces` drew."""
    pieces = running.take(stop, axis=1) - running.take(start, axis=1)
    return np.add.reduceat(pieces, first_pieces.ravel(), axis=1).reshape(-1, *first_pieces.shape)
