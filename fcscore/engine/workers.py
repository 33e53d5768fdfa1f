"""Workers, which run tasks on threads and return the results in the order of the tasks."""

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

from fcscore.diagnostics import UsageError, option, quoted

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_THREADS = 1024
_CGROUPS = Path("/sys/fs/cgroup")
_SIZE = re.compile(r"(?P<number>[0-9]+\.?[0-9]*) *(?P<unit>[kmgt]?)(i?b)?")
_UNIT_BYTES = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


@dataclass(frozen=True)
class ExecutionOptions:
    """Where and with what resources to run. Nothing here changes a result.

    Attributes:
        threads: The number of threads; by default, one for each usable CPU.
        memory: The budget of the spill store, for rows and per-case results that must wait.
        scheduler: The address of a Dask scheduler, to run there instead of on threads.
        progress: Called with the fraction of the input that is done.
    """

    threads: int | None = None
    memory: str | int = "256MB"
    scheduler: str | None = None
    progress: Callable[[float], None] | None = None

    def __post_init__(self) -> None:
        _ = self.memory_bytes  # refuses a malformed size now

    @property
    def thread_count(self) -> int:
        """The number of threads to start."""
        return min(self.threads or usable_cpus(), MAX_THREADS)

    @property
    def memory_bytes(self) -> int:
        """The memory budget in bytes."""
        size = _SIZE.fullmatch(str(self.memory).strip().lower())
        if size is None:
            problem = f" is {quoted(str(self.memory))}, but must be a size such as 500MB or 2GB."
            raise UsageError(option("memory") + problem, code="invalid-option")
        return int(float(size["number"]) * _UNIT_BYTES[size["unit"]])


def usable_cpus() -> int:
    """The CPUs that this process may use: its affinity, within its control groups' quotas."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _cpu_quotas(_CGROUPS, Path("/proc/self/cgroup"))
    return max(1, min([count or 1, *map(math.ceil, quotas)]))


def _cpu_quotas(root: Path, membership: Path) -> Iterator[float]:
    """The quota, in CPUs, of each control group (version 1 or 2) that holds this process.

    `root` is the folder of the control groups, and `membership` the file that lists those of
    this process.
    """

    def read_words(path: Path) -> list[str]:
        try:
            return path.read_text().split()
        except OSError:
            return []

    for line in read_words(membership) or ["0::/"]:  # hierarchy:controllers:path
        controllers, _, path = line.partition(":")[2].partition(":")
        # A line of version 2 names no controllers.
        if controllers and "cpu" not in controllers.split(","):
            continue
        innermost = Path(path.lstrip("/"))
        for group in (innermost, *innermost.parents):
            folder = root / ("cpu" if controllers else "") / group
            quota_and_period = read_words(folder / "cpu.max") or [
                *read_words(folder / "cpu.cfs_quota_us"),
                *read_words(folder / "cpu.cfs_period_us"),
            ]
            # A group without a limit has the quota "max" or -1.
            if len(quota_and_period) == 2 and quota_and_period[0].isdigit():
                quota, period = map(int, quota_and_period)
                yield quota / period


def results_in_order(
    submit: Callable[[Task], Callable[[], Result]],
    tasks: Iterable[Task],
    max_pending: Callable[[], int],
) -> Iterator[Result]:
    """The tasks' results in order, with a bounded number under way so that memory stays flat.

    `submit` starts a task, and returns a function that waits for its result. `max_pending` gives
    the bound, which changes with the size of a cluster.
    """
    pending: deque[Callable[[], Result]] = deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= max_pending():
            yield pending.popleft()()
    while pending:
        yield pending.popleft()()


class Workers(Protocol):
    """Something that runs tasks: threads, or a cluster."""

    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """The result of `function(shared, task)` for each task, in order."""

    def close(self) -> None:
        """Stop the workers, without waiting for tasks under way."""


class ThreadWorkers:
    """Runs tasks on a pool of `count` threads."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="fcscore")

    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """The result of `function(shared, task)` for each task, in order."""

        def submit(task: Task) -> Callable[[], Result]:
            return self._pool.submit(function, shared, task).result

        return results_in_order(submit, tasks, lambda: 2 * self._count)

    def close(self) -> None:
        """Cancel the tasks that have not started."""
        self._pool.shutdown(wait=False, cancel_futures=True)
