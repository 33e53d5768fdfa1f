"""Running the same tasks on a Dask cluster."""

from __future__ import annotations

import io
import logging
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import fcscore
from fcscore.columns.replan import Replan
from fcscore.diagnostics import FcscoreError, SystemFailure, UsageError
from fcscore.engine.workers import Result, Task, results_in_order
from fcscore.options.nesting import load_json

CONNECT_SECONDS = 20
IDLE_SECONDS = 300  # how long to wait while the cluster has no worker


class ClusterWorkers:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise UsageError(
                '--scheduler needs Dask. In a clone of fcscore, run: pip install ".[cluster]"'
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # standard error is for faults
        self._address = address
        self._lost = (distributed.KilledWorker, CancelledError, OSError)
        try:
            self._client = distributed.Client(
                _located(address), timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise SystemFailure(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, or leave out --scheduler to run on this machine."
            ) from None
        self._threads, self._counted = 0, -float("inf")
        self._kept: tuple[Any, Any] = (None, None)  # a thing, and its future

    def broadcast(self, thing: Any) -> None:
        """Send once what would otherwise be a part of what many maps share."""
        if thing is not None:
            self._kept = thing, self._submit(_receive, _pickled(thing), fcscore.__version__)

    def map(
        self, function: Callable[[Any, Task], Result], shared: Any, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        try:
            # Made by a task rather than scattered, so that it outlives the worker that held it.
            kept, future = self._kept
            held = self._submit(_receive, _pickled(shared, kept), fcscore.__version__, future)

            def submit(task: Task) -> _Pending:
                return _Pending(
                    self, self._submit(_call, function, held, pickle.dumps(task, protocol=5))
                )

            yield from results_in_order(submit, tasks, lambda: 3 * max(1, self.threads()))
        except self._lost as error:
            raise SystemFailure(
                f"The cluster at {self._address} failed: {error!r}. Look at the workers' logs; "
                "each needs memory for the observations, and the files at the same paths as here."
            ) from None

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(function, *arguments, key=f"fcscore-{uuid.uuid4().hex}")

    def threads(self) -> int:
        if time.monotonic() - self._counted > 2:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def close(self) -> None:
        self._client.close()


def _located(address: str) -> str:
    """The address itself, or the one in a scheduler file. Dask would wait for that for ever."""
    deadline = time.monotonic() + CONNECT_SECONDS
    while address.endswith(".json"):
        try:
            return str(load_json(Path(address).read_text())["address"])
        except (OSError, ValueError, KeyError) as error:
            if time.monotonic() > deadline:
                raise OSError(f"it is no scheduler file: {error}") from None
            time.sleep(0.1)
    return address


class _Pending:
    def __init__(self, cluster: ClusterWorkers, future: Any) -> None:
        self._cluster, self._future = cluster, future

    def result(self) -> Any:
        staffed = time.monotonic()
        while True:
            try:
                done, outcome = pickle.loads(self._future.result(timeout=5))
                break
            except TimeoutError:
                if self._cluster.threads():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > IDLE_SECONDS:
                    raise SystemFailure(
                        f"The cluster has had no worker for {IDLE_SECONDS} seconds. "
                        "Start some with `dask worker ADDRESS`."
                    ) from None
            except ModuleNotFoundError as error:
                raise SystemFailure(
                    f"A worker failed: {error}. Install fcscore on every worker and on the "
                    "scheduler."
                ) from None
        if not done:
            raise outcome
        return outcome


def _pickled(thing: Any, kept: Any = None) -> bytes:
    """With a mere mark in place of what the workers have been sent already."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, own: Any) -> str | None:
            return "kept" if own is kept and kept is not None else None

    stream = io.BytesIO()
    Pickler(stream, protocol=5).dump(thing)
    return stream.getvalue()


def _receive(shared: bytes, version: str, kept: tuple[str, Any] | None = None) -> tuple[str, Any]:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, mark: str) -> Any:
            return kept and kept[1]

    return version, Unpickler(io.BytesIO(shared)).load() if version == fcscore.__version__ else None


def _call(function: Callable[[Any, Any], Any], held: tuple[str, Any], task: bytes) -> bytes:
    """Faults in the data travel as results: they are no failure of the cluster's."""
    version, shared = held
    try:
        if version != fcscore.__version__ or shared is None:
            raise SystemFailure(
                f"A worker has another fcscore than {version}. Install the same on each."
            )
        return pickle.dumps((True, function(shared, pickle.loads(task))), protocol=5)
    except (FcscoreError, Replan) as error:
        return pickle.dumps((False, error))
