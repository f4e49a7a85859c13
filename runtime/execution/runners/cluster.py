"""Makes runs on a Dask cluster."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sopt.common.errors import Error
from sopt.runtime.execution.errors import summary
from sopt.runtime.execution.runners.executor import ExecutorRunner
from sopt.runtime.execution.runners.runner import Runnable
from sopt.runtime.execution.runners.task import Task

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 0.4  # The cluster's threads are counted at most this often.
_KILL_SECONDS = 0.3  # A worker needs about this long to notice that its task is cancelled.


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Give a client for the scheduler. Its log is silenced, since we report a lost connection ourselves."""
    try:
        from distributed import Client
    except ImportError:
        raise Error('a scheduler needs Dask: in a clone of sopt, run `pip install ".[cluster]"`') from None
    with ExitStack() as cleanup:
        log = logging.getLogger("distributed.client")
        cleanup.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise Error(f"cannot connect to a Dask scheduler at '{address}': {summary(error)}") from None
        cleanup.callback(client.close)
        yield client


class ClusterRunner(ExecutorRunner):
    """Submits each run to a Dask scheduler, and follows the number of threads as workers join and leave."""

    _isolates_retries = True

    def __init__(self, runnables: Mapping[str, Runnable], journal: Path | None, dask: Any, workers: int) -> None:
        """`dask` is a client, or the executor of one, whose options say on which workers a run may be made."""
        super().__init__(runnables, journal, getattr(dask, "_client", dask), workers)
        self._options: dict[str, Any] = getattr(dask, "_kwargs", {})
        self._cluster_threads, self._counted_at = 0, float("-inf")
        self._check_picklable()
        self._check_connection()

    @property
    def capacity(self) -> int:
        """The cluster's threads, but at least `workers`. An adaptive cluster grows only if runs are waiting."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS and self._executor.status == "running":
            with suppress(OSError):
                self._cluster_threads = sum(self._executor.nthreads().values())
            self._counted_at = time.monotonic()
        return max(self._workers, self._cluster_threads)

    def _submit(self, task: Task) -> Any:
        return self._submit_call(_on_worker, task, name=task.bundle.simulator.name)

    def _submit_call(self, *call: Any, name: str = "sopt") -> Any:
        return self._executor.submit(*call, key=f"{name}-{uuid.uuid4().hex}", **self._options)

    def _cancel(self, futures: list[Any]) -> None:
        with suppress(Exception):  # A scheduler that is gone has nothing left to cancel.
            self._executor.cancel(futures)
        if self._killable:
            time.sleep(_KILL_SECONDS)  # A cancelled future does not tell when its task has stopped.

    def _on_lost_worker(self, error: BaseException) -> None:
        self._check_connection()
        if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError):
            cause = summary(error.__cause__ or error)
            raise Error(f"the scheduler and its workers need sopt installed, in the same version: {cause}")

    def _check_connection(self) -> None:
        if self._executor.status != "running":
            raise Error("the connection to the Dask scheduler is closed or lost; runs that had finished are kept")


def _on_worker(task: Task) -> bytes:
    from distributed import get_worker
    from distributed.utils import sync

    worker = get_worker()
    key = worker.get_current_task()
    # Dask gives a dead worker's task to the next worker. If the task caused the crash, it would kill them all in turn.
    if sync(worker.loop, worker.scheduler.get_metadata, keys=[key], default=False):
        task.isolated = True
    else:
        sync(worker.loop, worker.scheduler.set_metadata, keys=[key], value=True)

    def is_cancelled() -> bool:
        state = worker.state.tasks.get(key)
        return state is None or state.state == "cancelled"

    return task(is_cancelled, worker.local_directory)
