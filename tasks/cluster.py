"""Dask itself: start a local cluster or reach an outside one, and wait on it without waiting for ever."""

import logging
import os
import queue
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from tickloom.addresses import redact
from tickloom.errors import UnreachableError
from tickloom.faults import Failure, attempt
from tickloom.lake.ahead import cores
from tickloom.tasks.turns import waiting
from tickloom.workspace import Workspace

WAIT_SECONDS = 30  # for a scheduler to answer, and for a worker to join it
_LOOK_SECONDS = 3
_FETCH_SECONDS = 600
_THREAD_LIMITS = (
    "POLARS_MAX_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_log = logging.getLogger(__name__)


@contextmanager
def outside_cluster(address: str) -> Iterator[Any]:
    """Lend a client of a cluster that has a worker."""
    import distributed

    if not _log.isEnabledFor(logging.INFO):
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)  # an outage is told in our own words
    with ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=WAIT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
            stack.callback(attempt, client.close, timeout=WAIT_SECONDS)
            client.wait_for_workers(1, WAIT_SECONDS)
        except (OSError, distributed.exceptions.WorkerStartTimeoutError):
            raise UnreachableError(
                f"the Dask scheduler at {redact(address)} does not answer, or has no worker"
            ) from None
        yield client


@contextmanager
def local_cluster(workspace: Workspace, count: int) -> Iterator[Any]:
    """Lend a client of a new cluster. Its members know each other by a key that is made for it alone."""
    import dask.config
    import distributed

    limits = dict.fromkeys(_THREAD_LIMITS, str(max(1, cores() // count)))
    if sys.platform == "darwin":
        limits["OMP_NUM_THREADS"] = "1"  # see Workspace.confine_libraries
    with ExitStack() as stack:
        # Dask sets these in this process too, and leaves them there.
        stack.callback(_restore_environment, {name: os.environ.get(name) for name in limits})
        config = {
            "distributed.worker.multiprocessing-method": "spawn",
            "distributed.worker.profile.enabled": False,
            "distributed.nanny.pre-spawn-environ": limits,
            "temporary-directory": str(stack.enter_context(workspace.scratch_folder())),
            # Each member has a web server that cannot be turned off or given a password.
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
        }
        stack.enter_context(dask.config.set(config))
        resource_tracker.ensure_running()  # starting it would lift the shield
        with _shielding_children():
            cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=count,
                threads_per_worker=1,
                memory_limit=None,
                host="127.0.0.1",
                security=True,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.INFO if _log.isEnabledFor(logging.INFO) else logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = distributed.Client(cluster, set_as_default=False)  # type: ignore[no-untyped-call]
            stack.callback(client.close)
        yield client


@contextmanager
def _shielding_children() -> Iterator[None]:
    """Start processes that do not get the terminal's Ctrl-C, so that this one can end them in order."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _restore_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        os.environ.pop(name, None)
        if value is not None:
            os.environ[name] = value


def as_they_end(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Yield each future once it has ended. Raise UnreachableError when no worker has been seen for too long."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    missing_since = None
    while left:
        try:
            with waiting():
                future = ended.get(timeout=_LOOK_SECONDS)
            yield future
            left -= 1
            missing_since = None
        except queue.Empty:
            fault = _fault_of(client)
            if not fault:
                missing_since = None
            elif missing_since is None:
                missing_since = time.monotonic()
                _log.warning("warning: %s; waiting for %d s", fault, WAIT_SECONDS)
            elif time.monotonic() - missing_since > WAIT_SECONDS:
                raise UnreachableError(fault) from None


def _fault_of(client: Any) -> str | None:
    threads = attempt(lambda: client.sync(client.scheduler.ncores, callback_timeout=WAIT_SECONDS))
    if isinstance(threads, Failure):
        return "the Dask scheduler does not answer"
    return None if threads else "the Dask cluster has no worker"


def fetch(future: Any) -> Any:
    """Return a finished job's result, which is lost if its worker is cut off first."""
    try:
        return future.result(timeout=_FETCH_SECONDS)
    except Exception as error:
        raise UnreachableError(f"the cluster lost its result ({type(error).__name__})") from None


def stop_jobs(client: Any, futures: Sequence[Any]) -> None:
    """Dask cannot stop a job that has begun, so the workers that have one are started anew."""
    keys = {future.key for future in futures}
    processing = client.sync(client.scheduler.processing, callback_timeout=WAIT_SECONDS)
    client.cancel(futures)
    if busy := [worker for worker, held in processing.items() if not keys.isdisjoint(held)]:
        client.restart_workers(busy, timeout=WAIT_SECONDS, raise_for_error=False)
