"""Fan jobs out on a Dask cluster: the one in the settings, or a local one that starts when there is work for it."""

import logging
import os
import pickle
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from tickloom.addresses import redact
from tickloom.code import pickling
from tickloom.errors import TickloomError, UnreachableError
from tickloom.faults import Failure, attempt, log_trace
from tickloom.lake.ahead import cores
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace

Result = TypeVar("Result")
_THREAD_LIMITS = (
    "POLARS_MAX_THREADS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)
_MAX_DEFAULT_WORKERS = 8
_WAIT_SECONDS = 30
_log = logging.getLogger(__name__)


@contextmanager
def shielding_children() -> Iterator[None]:
    """Start processes that do not get the terminal's Ctrl-C, so that this one can end them in order."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Workers:
    """Runs jobs. Unless ``always_dask`` is set, a lone job or a lone worker stays in this process."""

    def __init__(self, workspace: Workspace, *, always_dask: bool = False) -> None:
        self._workspace = workspace
        self._always_dask = always_dask or bool(workspace.settings.services.dask)
        self._cores = cores()
        self.count = workspace.settings.run.workers or min(self._cores, _MAX_DEFAULT_WORKERS)
        self._resources = ExitStack()
        self._client: Any = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()
        self._client = None

    def map(self, label: str | None, jobs: Sequence[Callable[[], Result]]) -> list[Result | Failure]:
        """Run jobs, and again those whose fault is transient. Results come in their order. No label, no progress."""
        rules = self._workspace.settings.run
        results = self._try(label, jobs)
        for _ in range(rules.retries):
            if again := [
                at for at, result in enumerate(results) if isinstance(result, Failure) and result.is_transient
            ]:
                time.sleep(rules.retry_seconds)
                retried = self._try(label and f"{label}, again", [jobs[at] for at in again])
                for at, result in zip(again, retried, strict=True):
                    results[at] = result
        for result in results:
            log_trace(result)
        return results

    def _try(self, label: str | None, jobs: Sequence[Callable[[], Result]]) -> list[Result | Failure]:
        if not jobs:
            return []
        with progress(label, len(jobs)) if label else nullcontext(lambda: None) as advance:
            if self._always_dask or self._client or min(len(jobs), self.count) > 1:
                return self._on_dask(jobs, advance)
            results = []
            for job in jobs:
                results.append(attempt(job))
                advance()
            return results

    def _on_dask(self, jobs: Sequence[Callable[[], Result]], advance: Callable[[], None]) -> list[Result | Failure]:
        import distributed

        if self._client is None:
            resource_tracker.ensure_running()  # starting it would lift the shield
            with shielding_children():
                self._client = self._start()
        packed = [attempt(_Job.of, job) for job in jobs]
        futures = {at: self._client.submit(job, pure=False) for at, job in enumerate(packed) if isinstance(job, _Job)}
        for _ in distributed.as_completed(futures.values()):  # type: ignore[no-untyped-call]
            advance()
        return [job if isinstance(job, Failure) else _result_of(futures[at]) for at, job in enumerate(packed)]

    def _start(self) -> Any:
        import dask.config
        import distributed

        if address := self._workspace.settings.services.dask:
            try:
                client = self._resources.enter_context(distributed.Client(address, timeout=_WAIT_SECONDS))  # type: ignore[no-untyped-call]
                client.wait_for_workers(1, _WAIT_SECONDS)
            except (OSError, distributed.exceptions.WorkerStartTimeoutError):
                raise UnreachableError(
                    f"the Dask scheduler at {redact(address)} does not answer, or has no worker"
                ) from None
            return client
        threads = str(max(1, self._cores // self.count))
        limits = dict.fromkeys(_THREAD_LIMITS, threads)
        # Dask sets these in this process too, and leaves them there.
        self._resources.callback(_restore_environment, {name: os.environ.get(name) for name in limits})
        config = {
            "distributed.worker.multiprocessing-method": "spawn",
            "distributed.worker.profile.enabled": False,
            "distributed.nanny.pre-spawn-environ": limits,
            "temporary-directory": str(self._resources.enter_context(self._workspace.scratch_folder())),
        }
        self._resources.enter_context(dask.config.set(config))
        cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=self.count,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.INFO if _log.isEnabledFor(logging.INFO) else logging.CRITICAL,
        )
        self._resources.enter_context(cluster)
        return self._resources.enter_context(distributed.Client(cluster))  # type: ignore[no-untyped-call]


@dataclass(frozen=True)
class _Job:
    """A job as bytes, so that only the worker meets a user's code, and Dask takes none of it for a graph."""

    pickled: bytes

    @classmethod
    def of(cls, job: Callable[[], object]) -> "_Job":
        return cls(_pickled(job, "a study's code cannot be sent to a worker"))

    def __call__(self) -> bytes | Failure:
        return attempt(self._run)

    def _run(self) -> bytes:
        return _pickled(pickle.loads(self.pickled)(), "the result cannot be sent back from the worker")


def _pickled(value: object, failing: str) -> bytes:
    try:
        return pickling.pickled(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TickloomError(f"{failing}: {error}") from None


def _result_of(future: Any) -> Any:
    """Dask has by then tried a job whose workers died on several of them."""
    if future.status == "finished":
        result = future.result()
        return result if isinstance(result, Failure) else pickle.loads(result)
    error = future.exception() if future.status == "error" else None
    if type(error).__name__ == "KilledWorker":
        return Failure("its worker died, perhaps for lack of memory")
    return Failure(redact(f"the cluster lost it: {error or future.status}"), is_transient=error is None)


def _restore_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        os.environ.pop(name, None)
        if value is not None:
            os.environ[name] = value
