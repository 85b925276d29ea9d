"""Run a task graph on Dask's threads or on a cluster."""

import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import dask.callbacks
import dask.config
import dask.local
import dask.system
import dask.threaded
from dask.task_spec import Task

from distsel._engine.blas import single_threaded_blas
from distsel._messages import DataError
from distsel._progress import progress

Graph = dict[Any, Any]
Listener = Callable[[Any], None]

_state = threading.local()


@contextmanager
def inside_task() -> Iterator[None]:
    """Work that starts within a task stays in its thread: waiting for tasks could deadlock."""
    outer, _state.inside = getattr(_state, "inside", False), True
    try:
        with single_threaded_blas():
            yield
    finally:
        _state.inside = outer


class Runner(Protocol):
    remote: bool

    @property
    def threads(self) -> int: ...

    def share(self, value: Any) -> Any:
        """A task argument that stands for `value`, and reaches each worker once."""

    def run(self, graph: Graph, wanted: list[Any], watched: list[Any], done: Listener) -> list[Any]:
        """The results of `wanted`. Calls `done` with each key of `watched` as it finishes."""


class LocalRunner:
    remote = False

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def share(self, value: Any) -> Any:
        return value

    def run(self, graph: Graph, wanted: list[Any], watched: list[Any], done: Listener) -> list[Any]:
        listening = set(watched)

        def finished(key: Any, *_: Any) -> None:
            if key in listening:
                done(key)

        get = partial(dask.threaded.get, num_workers=self.threads)
        if self.threads == 1 or len(graph) == 1:
            get = dask.local.get_sync
        # Dask's global callbacks are not safe to swap from several threads, so ours go by argument.
        callbacks = [(None, None, None, finished, None), *dask.callbacks.Callback.active]
        with single_threaded_blas():
            return list(get(graph, wanted, callbacks=callbacks))


def _identity(value: Any) -> Any:
    return value


class ClusterRunner:
    remote = True

    def __init__(self, client: Any) -> None:
        self.client = client

    @property
    def threads(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def share(self, value: Any) -> Any:
        # Scattered data would be lost with its worker; a task's result is computed again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"shared-{uuid.uuid4().hex}"
            return self.client.submit(partial(_identity, value), key=key)

    def run(self, graph: Graph, wanted: list[Any], watched: list[Any], done: Listener) -> list[Any]:
        from distributed import as_completed

        keys = list(dict.fromkeys(watched + wanted))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self.client.get(graph, keys, sync=False)
        results, listening = dict.fromkeys(wanted), set(watched)
        try:
            for batch in as_completed(futures).batches():
                fetch = [f for f in batch if f.key in results or f.status != "finished"]
                results.update(zip((f.key for f in fetch), self.client.gather(fetch), strict=True))
                for future in batch:
                    if future.key in listening:
                        done(future.key)
                    future.release()
        except BaseException:
            self.client.cancel(futures)
            raise
        return [results[key] for key in wanted]


def choose_runner(client: Any) -> Runner:
    """`client`, else the active client, else Dask's threads. Dask's own settings are obeyed."""
    # No client can exist before `distributed` is imported, and importing it takes a while.
    distributed = sys.modules.get("distributed")
    if client is not None and not (distributed and isinstance(client, distributed.Client)):
        raise DataError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    if getattr(_state, "inside", False) or (distributed and _on_worker(distributed)):
        return LocalRunner(1)
    configured = dask.config.get("scheduler", None)
    if client is None and configured in ("sync", "synchronous", "single-threaded"):
        return LocalRunner(1)
    if client is None and distributed and configured not in ("threads", "threading"):
        client = configured if isinstance(configured, distributed.Client) else _active(distributed)
    if client is None:
        return LocalRunner(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    if client.status != "running":
        raise DataError(f"The Dask client is {client.status}. Connect a new one.")
    return ClusterRunner(client)


def _active(distributed: Any) -> Any:
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _on_worker(distributed: Any) -> bool:
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def _call(
    function: Callable[..., Any], arguments: Callable[[], Sequence[Any]], *shared: Any
) -> Any:
    with inside_task():
        return function(*shared, *arguments())


def run_calls(
    runner: Runner,
    function: Callable[..., Any],
    calls: Sequence[Sequence[Any]],
    label: str,
    *shared: Any,
) -> list[Any]:
    """One task for each list of arguments, which follow those that `runner` has `shared`."""
    name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
    graph = {
        (name, k): Task((name, k), _call, function, partial(_identity, a), *shared)
        for k, a in enumerate(calls)
    }
    with progress(label, len(calls), " tasks") as bar:
        return runner.run(graph, list(graph), list(graph), lambda _: bar.update())
