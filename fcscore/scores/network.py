"""The ensemble CRPS by a sorting network, which sorts a block of cases side by side.

A network compares the same pairs of members whatever their values, so one vector instruction
serves many cases, and members that lie along a slow axis need no transposing.

The result has the bits of `ensemble.sorted_crps`. Both make the same operations in the same
order, so no arithmetic here may be compiled with `fastmath`.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_item_pointer
from numba.extending import intrinsic

from fcscore.arrays import Array
from fcscore.scores.compiling import Kernel, compiled, given

_CASES = 64  # in a block
_LINE = 64  # bytes in a line of the CPU's cache
# An unsigned index spares the test for a negative one, which would prevent vectorising.
_index = np.uintp


def crps(members: Array, y: Array, fair: bool) -> Array:
    """The CRPS of float32 or float64 members (n, m) with any strides. NaN is an absent member."""
    n, m = members.shape
    # A vector that straddles two lines takes twice as long to store.
    room = np.zeros((m + 1) * _CASES + _LINE, members.dtype)
    start = -room.ctypes.data % _LINE // room.itemsize
    block = room[start : start + (m + 1) * _CASES].reshape(-1, _CASES)  # the last row counts
    y = np.ascontiguousarray(y, np.float64)
    return _kernel(members.dtype.name)(members, y, fair, comparisons(m), block, np.empty(n))


@cache
def comparisons(m: int) -> Array:
    """The pairs (k, 2) of Batcher's merge exchange: Knuth's Algorithm 5.2.2M."""
    powers = [1 << k for k in reversed(range((m - 1).bit_length()))]
    pairs = [
        (i, i + distance)
        for p in powers
        for distance, bit in [(p, 0), *((q - p, p) for q in powers if q > p)]
        for i in range(m - distance)
        if i & p == bit
    ]
    return np.array(pairs, np.uint32).reshape(-1, 2)


# The steps of the kernel treat a row of the block as one vector, which LLVM splits to suit the CPU.
# Written as loops over the cases, they take over twice as long to run.


def _row(context: Any, builder: Any, kind: Any, array: Any, *index: Any) -> Any:
    """A pointer to the vector that starts at an index of an array, or at its first element."""
    index += (context.get_constant(types.intp, 0),) * (kind.ndim - len(index))
    first = get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )
    return builder.bitcast(first, ir.VectorType(first.type.pointee, _CASES).as_pointer())


def _all(builder: Any, value: Any) -> Any:
    """A vector with one value throughout."""
    blank, word = ir.VectorType(value.type, _CASES)(None), ir.IntType(32)
    first = builder.insert_element(blank, value, word(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(word, _CASES)(None))


@intrinsic
def _fetch(_: Any, block: Any, members: Any, first: Any, i: Any, sizes: Any) -> Any:
    """block[i] = members[first : first + _CASES, i], which must be adjacent in memory.

    A member that is present adds 1 to `sizes`, and one that is absent becomes inf, to sort last.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        source = _row(context, builder, members, *values[1:4])
        target = _row(context, builder, block, values[0], values[3])
        counts = _row(context, builder, sizes, values[4])
        x = builder.load(source, align=1)
        present = builder.fcmp_ordered("==", x, x)
        builder.store(builder.select(present, x, x.type([np.inf] * _CASES)), target, align=_LINE)
        more = builder.select(present, x.type([1.0] * _CASES), x.type(None))
        builder.store(builder.fadd(builder.load(counts, align=_LINE), more), counts, align=_LINE)

        # A CPU does not foresee the reads of so many streams, so ask for a later block.
        word, address = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [address, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        later = builder.bitcast(builder.gep(source, [word(2)]), address)
        for offset in range(0, _CASES * members.dtype.bitwidth // 8, _LINE):
            # To read, into the level 2 cache, as data. An address beyond the array does no harm.
            builder.call(prefetch, [builder.gep(later, [word(offset)]), word(0), word(2), word(1)])

    return types.void(block, members, types.intp, types.intp, sizes), generate


@intrinsic
def _exchange(_: Any, block: Any, i: Any, j: Any) -> Any:
    """Leave the lesser of block[i] and block[j] in the first, and the greater in the second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = [_row(context, builder, block, values[0], index) for index in values[1:]]
        pair = [builder.load(row, align=_LINE) for row in rows]
        kind = ir.FunctionType(pair[0].type, [pair[0].type] * 2)
        # LLVM would turn a comparison and a choice into a masked store, which is slow.
        for row, name in zip(rows, ("minnum", "maxnum"), strict=True):
            full_name = f"llvm.{name}.v{_CASES}f{block.dtype.bitwidth}"
            extreme = builder.module.declare_intrinsic(full_name, fnty=kind)
            builder.store(builder.call(extreme, pair, fastmath=("nnan", "nsz")), row, align=_LINE)

    return types.void(block, types.intp, types.intp), generate


@intrinsic
def _add(_: Any, totals: Any, block: Any, i: Any, y: Any, sizes: Any, below: Any, upto: Any) -> Any:
    """totals += max(e * (sizes - upto), e * -below) for e = block[i] - y, where it is present."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def wide(kind: Any, *place: Any) -> Any:
            vector = builder.load(_row(context, builder, kind, *place), align=1)
            return vector if kind.dtype == types.float64 else builder.fpext(vector, total.type)

        total = wide(totals, values[0])
        error = builder.fsub(wide(block, *values[1:3]), wide(y, values[3]))
        above = builder.fsub(wide(sizes, values[4]), _all(builder, values[6]))
        over = builder.fmul(error, above)
        under = builder.fmul(error, _all(builder, builder.fneg(values[5])))
        term = builder.select(builder.fcmp_ordered(">", over, under), over, under)
        present = builder.fcmp_ordered(">=", above, total.type(None))
        total = builder.select(present, builder.fadd(total, term), total)
        builder.store(total, _row(context, builder, totals, values[0]), align=1)

    return types.void(totals, block, types.intp, y, sizes, types.float64, types.float64), generate


def _crps(members: Array, y: Array, fair: bool, pairs: Array, block: Array, scores: Array) -> Array:
    n, m = members.shape
    half = 0.0 if fair else 0.5
    sizes, totals, observed = block[m], np.empty(_CASES), np.zeros(_CASES)
    gathered = block.T
    for first in range(0, n, _CASES):
        count = min(_CASES, n - first)
        for c in range(_CASES):
            sizes[c] = totals[c] = 0.0
        for c in range(count):
            observed[c] = y[_index(first + c)]
        if count == _CASES and members.strides[0] == members.itemsize:
            for i in range(m):
                _fetch(block, members, first, i, sizes)
        else:
            for c in range(_index(count)):
                for i in range(_index(m)):
                    block[i, c] = members[_index(first) + c, i]
            for i in range(m):
                _fetch(block, gathered, 0, i, sizes)
        for k in range(len(pairs)):
            _exchange(block, pairs[k, 0], pairs[k, 1])
        for i in range(m):
            _add(totals, block, i, observed, sizes, i + half, i + 1 - half)
        for c in range(count):
            size = np.float64(sizes[c])
            score = totals[c] / (size * (size - fair) / 2)
            scores[_index(first + c)] = score if abs(score) < np.inf else np.nan
    return scores


@cache
def _kernel(dtype: str) -> Kernel:
    real = getattr(types, dtype)
    arguments = given(2, real, "A"), given(1), types.boolean, given(2, types.uint32)
    written = real[:, ::1], types.float64[::1]
    return compiled(*arguments, *written, nogil=True, error_model="numpy")(_crps)
