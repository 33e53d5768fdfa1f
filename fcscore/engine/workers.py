"""Where the work runs, and handing back its results in the order in which it was set."""

from __future__ import annotations

import math
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from fcscore.diagnostics import UsageError

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_THREADS = 1024
_CGROUPS = Path("/sys/fs/cgroup")
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


@dataclass(frozen=True)
class ExecutionOptions:
    """How to run. Nothing here changes a result."""

    threads: int | None = None
    memory: str | int = "256MB"  # for rows and per-case results that must wait; the rest spills
    scheduler: str | None = None
    progress: Callable[[float], None] | None = None  # called with the share that is done

    def __post_init__(self) -> None:
        if self.threads is not None and self.threads < 1:
            raise UsageError(f"--threads is {self.threads}, but must be at least 1.")
        _ = self.memory_bytes

    @property
    def thread_count(self) -> int:
        return min(self.threads or usable_cpus(), MAX_THREADS)

    @property
    def memory_bytes(self) -> int:
        match = re.fullmatch(
            r"([0-9]+\.?[0-9]*) *([kmgt]?)(i?b)?", str(self.memory).strip().lower()
        )
        if match is None:
            raise UsageError(
                f"--memory is '{self.memory}', but must be a size such as 500MB or 2GB."
            )
        return int(float(match[1]) * _UNITS[match[2]])


def usable_cpus() -> int:
    """The CPUs that this process may use: its affinity, within its control groups' quotas."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([count or 1, *map(math.ceil, _quotas(_CGROUPS, Path("/proc/self/cgroup")))]))


def _quotas(root: Path, membership: Path) -> Iterator[float]:
    def words(path: Path) -> list[str]:
        try:
            return path.read_text().split()
        except OSError:
            return []

    for line in words(membership) or ["0::/"]:
        _, controllers, own = ([*line.split(":", 2), "", ""])[:3]
        if controllers and "cpu" not in controllers.split(","):
            continue
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            folder = root / ("cpu" if controllers else "") / group
            limit = words(folder / "cpu.max") or [
                *words(folder / "cpu.cfs_quota_us"),
                *words(folder / "cpu.cfs_period_us"),
            ]
            if len(limit) == 2 and limit[0].isdigit():
                yield int(limit[0]) / int(limit[1])


class Pending(Protocol):
    def result(self) -> Any: ...


def results_in_order(
    submit: Callable[[Task], Pending], tasks: Iterable[Task], window: Callable[[], int]
) -> Iterator[Any]:
    """Keep a bounded number of tasks under way, so that memory stays flat."""
    pending: deque[Pending] = deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= window():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


class Workers(Protocol):
    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """`function(shared, task)` for each task, in order."""

    def close(self) -> None: ...


class ThreadWorkers:
    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="fcscore")

    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        return results_in_order(
            lambda task: self._pool.submit(function, shared, task), tasks, lambda: 2 * self._count
        )

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
