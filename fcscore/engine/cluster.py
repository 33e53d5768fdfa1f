"""Workers on a Dask cluster, which run the same tasks as threads do."""

from __future__ import annotations

import io
import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import fcscore
from fcscore.columns.replan import Replan
from fcscore.diagnostics import FcscoreError, Remedy, SystemFailure, UsageError, option, remedy
from fcscore.engine.workers import Result, Task, results_in_order
from fcscore.io.resource import resource_at
from fcscore.nesting import load_json

CONNECT_SECONDS = 20
IDLE_SECONDS = 300  # how long to wait while the cluster has no worker
_RECOUNT_SECONDS = 2  # how often to ask the scheduler for its number of threads

# What a worker holds: the client's version of fcscore, and a value (None if the versions differ).
_Received = tuple[str, Any]


def _failure(problem: str, advice: str, *more: Remedy) -> SystemFailure:
    """The error for a cluster that cannot do the work."""
    return SystemFailure(problem, remedy(advice), *more, code="cluster-failed")


class ClusterWorkers:
    """Runs tasks through the Dask scheduler at an address, or the one in a scheduler file."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            problem = option("scheduler") + " needs Dask."
            advice = remedy('In a clone of fcscore, run: pip install ".[cluster]"')
            raise UsageError(problem, advice, code="missing-dependency") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # standard error is for faults
        self._address = address
        self._cluster_errors = (distributed.KilledWorker, CancelledError, OSError)
        try:
            self._client = distributed.Client(
                _resolve_address(address), timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            no_answer = f"No Dask scheduler answers at {address} ({error})."
            run_here = remedy("To run on this machine", scheduler=None)
            raise _failure(no_answer, "Start one with `dask scheduler`", run_here) from None
        self._threads, self._counted_at = 0, -float("inf")
        self._broadcast_value: Any = None
        self._broadcast_future: Any = None

    def broadcast(self, value: Any) -> None:
        """Send a large value once, so that later calls of `map` need not send it again."""
        if value is not None:
            self._broadcast_value = value
            self._broadcast_future = self._submit(_receive, _pickle(value), fcscore.__version__)

    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """The result of `function(shared, task)` for each task, in order."""
        try:
            # Made by a task rather than scattered, so that it outlives the worker that held it.
            pickled = _pickle(shared, self._broadcast_value)
            received = self._submit(_receive, pickled, fcscore.__version__, self._broadcast_future)

            def submit(task: Task) -> Callable[[], Result]:
                future = self._submit(_run_task, function, received, pickle.dumps(task, protocol=5))
                return partial(self._wait_for, future)

            # Keep up to three tasks under way for each thread.
            yield from results_in_order(submit, tasks, lambda: 3 * max(1, self.threads()))
        except self._cluster_errors as error:
            problem = f"The cluster at {self._address} failed: {error!r}. Each worker needs memory "
            problem += "for the observations, and the files at the same paths as here."
            raise _failure(problem, "Look at the workers' logs") from None

    def threads(self) -> int:
        """The number of threads that the cluster's workers have now."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads

    def close(self) -> None:
        """Disconnect from the scheduler."""
        self._client.close()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a call on the cluster, and return its future."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=f"fcscore-{uuid.uuid4().hex}")

    def _wait_for(self, future: Any) -> Any:
        """Return the result of a call of `_run_task`, or raise its error."""
        last_had_workers = time.monotonic()
        while True:
            try:
                succeeded, outcome = pickle.loads(future.result(timeout=5))
                break
            except TimeoutError:
                if self.threads():
                    last_had_workers = time.monotonic()
                elif time.monotonic() - last_had_workers > IDLE_SECONDS:
                    problem = f"The cluster has had no worker for {IDLE_SECONDS} seconds."
                    raise _failure(problem, "Start some with `dask worker ADDRESS`") from None
            except ModuleNotFoundError as error:
                advice = "Install fcscore on every worker and on the scheduler"
                raise _failure(f"A worker failed: {error}.", advice) from None
        if not succeeded:
            raise outcome
        return outcome


def _resolve_address(address: str) -> str:
    """The address itself, or the one in a scheduler file. Dask would wait for the file for ever."""
    deadline = time.monotonic() + CONNECT_SECONDS
    while address.endswith(".json"):
        try:
            return str(load_json(resource_at(address).read_text())["address"])
        except (OSError, ValueError, KeyError) as error:
            if time.monotonic() > deadline:
                raise OSError(f"it is no scheduler file: {error}") from None
            time.sleep(0.1)
    return address


def _pickle(value: Any, broadcast: Any = None) -> bytes:
    """Pickle a value, with a mere reference in place of the object that has been broadcast."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            return "broadcast" if part is broadcast and broadcast is not None else None

    stream = io.BytesIO()
    Pickler(stream, protocol=5).dump(value)
    return stream.getvalue()


def _receive(pickled: bytes, version: str, broadcast: _Received | None = None) -> _Received:
    """On a worker, unpickle what `_pickle` made, unless the worker has another version.

    `version` is the client's, and is returned with the value. `broadcast` is the result of an
    earlier call, whose value replaces the reference that `_pickle` left.
    """

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, reference: str) -> Any:
            return broadcast and broadcast[1]

    if version != fcscore.__version__:
        return version, None
    return version, Unpickler(io.BytesIO(pickled)).load()


def _run_task(function: Callable[[Any, Any], Any], received: _Received, task: bytes) -> bytes:
    """On a worker, run a task. Returns a pickle of whether it succeeded, and its result or error.

    Our own errors travel as results, because they are no failure of the cluster.

    `received` is what `_receive` returned: the client's version, and the value that tasks share.
    """
    version, shared = received
    try:
        if version != fcscore.__version__ or shared is None:
            problem = f"A worker has another version of fcscore than {version}."
            raise _failure(problem, "Install the same version on each")
        return pickle.dumps((True, function(shared, pickle.loads(task))), protocol=5)
    except (FcscoreError, Replan) as error:
        return pickle.dumps((False, error))
