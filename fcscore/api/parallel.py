"""Sharing a large array of cases among the CPUs. No result depends on how it is shared."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fcscore.engine.workers import usable_cpus

T = TypeVar("T")
_VALUES_IN_A_SHARE = 1 << 18


def map_slices(work: Callable[[slice], T], cases: int, values: int) -> list[T]:
    """`work` on consecutive slices of the cases, which hold that many values in all."""
    count = min(cases, values // _VALUES_IN_A_SHARE)
    if count < 2:
        return [work(slice(None))]
    threads = usable_cpus()
    count = min(count, 16 * threads)
    shares = [slice(cases * i // count, cases * (i + 1) // count) for i in range(count)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, shares))
