"""Fan jobs out on a Dask cluster: the one in the settings, or a local one that starts when there is work for it."""

import atexit
import gc
import pickle
import socket
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from tickloom.addresses import redact
from tickloom.code import pickling
from tickloom.code.version import package_version
from tickloom.errors import TickloomError, UnreachableError
from tickloom.faults import Failure, attempt, log_trace
from tickloom.lake.ahead import cores
from tickloom.lake.atomic import remove_folder, write_json
from tickloom.lake.layout import Lake
from tickloom.tasks.cluster import as_they_end, fetch, local_cluster, outside_cluster, stop_jobs
from tickloom.tasks.progress import progress
from tickloom.tasks.turns import waiting
from tickloom.workspace import Workspace, location

Result = TypeVar("Result")
Job: TypeAlias = Callable[[], Result]
_MAX_DEFAULT_WORKERS = 8
_BUNDLES_A_WORKER = 8
_CANNOT_BE_SENT = "a study's code cannot be sent to a worker"


class Workers:
    """Runs jobs. Unless ``always_dask`` is set, a lone job or a lone worker stays in this process.

    The workers of an outside cluster share only the lake with this process. ``is_local`` passes over that cluster.
    """

    def __init__(self, workspace: Workspace, *, always_dask: bool = False, is_local: bool = False) -> None:
        self._workspace = workspace
        self._address = "" if is_local else workspace.settings.services.dask
        self._always_dask = always_dask or bool(self._address)
        self._here: Workers | None = None
        self._terms: _Terms | None = None
        self.count = workspace.settings.run.workers or min(cores(), _MAX_DEFAULT_WORKERS)
        self._resources = ExitStack()
        self._client: Any = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self._here:
            self._here.close()
        if self._terms:
            attempt(remove_folder, Lake(self._workspace.lake).scratch)  # with what a killed run left there

    @property
    def are_outside(self) -> bool:
        return bool(self._address)

    @property
    def here(self) -> "Workers":
        """The workers for jobs that need this machine's disk."""
        if self.are_outside and self._here is None:
            self._here = Workers(self._workspace, is_local=True)
        return self._here or self

    @contextmanager
    def scratch_folder(self) -> Iterator[Path]:
        """Lend a folder that this process and the jobs can both use. It may be on S3, so write by ``replacing``."""
        if not self.are_outside:
            with self._workspace.scratch_folder() as folder:
                yield folder
            return
        folder = Lake(self._workspace.lake).scratch / uuid.uuid4().hex
        try:
            yield folder
        finally:
            attempt(remove_folder, folder)

    def close(self) -> None:
        self._client = None
        self._resources.close()

    def map(
        self, label: str | None, jobs: Sequence[Job[Result]], sizes: Sequence[float] | None = None
    ) -> list[Result | Failure]:
        """Run jobs, and again those whose fault is transient. Results come in their order. No label, no progress.

        A job's size is roughly its seconds. Jobs that are much shorter than one go to a worker together.
        """
        rules = self._workspace.settings.run
        results = self._try(label, jobs, sizes or [1] * len(jobs))
        for _ in range(rules.retries):
            if again := [
                at for at, result in enumerate(results) if isinstance(result, Failure) and result.is_transient
            ]:
                with waiting():
                    time.sleep(rules.retry_seconds)
                with suppress(UnreachableError):  # they keep their failures, and the others their results
                    retried = self._try(label and f"{label}, again", [jobs[at] for at in again], [1] * len(again))
                    for at, result in zip(again, retried, strict=True):
                        results[at] = result
        for result in results:
            log_trace(result)
        return results

    def _try(self, label: str | None, jobs: Sequence[Job[Result]], sizes: Sequence[float]) -> list[Result | Failure]:
        if not jobs:
            return []
        with progress(label, len(jobs)) if label else nullcontext(lambda parts: None) as advance:
            if self._always_dask or self._client or min(len(jobs), self.count) > 1:
                return self._on_dask(jobs, _bundles(sizes, self.count), advance)
            results = []
            for job in jobs:
                results.append(attempt(job))
                advance(1)
            return results

    def _on_dask(
        self, jobs: Sequence[Job[Result]], bundles: list[range], advance: Callable[[int], None]
    ) -> list[Result | Failure]:
        client = self._connected()
        results: dict[int, Result | Failure] = {}
        pending: dict[Any, range] = {}
        try:
            while bundles:
                for bundle in bundles:
                    packed = _Bundle([attempt(_pickled, jobs[at], _CANNOT_BE_SENT) for at in bundle], self._terms)
                    pending[client.submit(packed, pure=False)] = bundle
                bundles = []
                for future in as_they_end(client, list(pending)):
                    bundle = pending.pop(future)
                    if len(bundle) > 1 and future.status == "error":  # one job must not fail those that went with it
                        bundles += [range(at, at + 1) for at in bundle]
                    else:
                        results |= zip(bundle, _results_of(future, len(bundle)), strict=True)
                        advance(len(bundle))
        except UnreachableError as error:
            results = dict.fromkeys(range(len(jobs)), Failure(str(error), is_transient=True)) | results
        finally:
            if pending:  # the cluster was lost, or the stage's time is up: no job may go on writing
                self._abandon(client, list(pending))
        return [results[at] for at in range(len(jobs))]

    def _connected(self) -> Any:
        """Return a client, and a new one if the last has given up on its scheduler."""
        if self._client is not None and self._client.status != "running":
            self.close()
        if self._client is None:
            cluster = outside_cluster(self._address) if self._address else local_cluster(self._workspace, self.count)
            self._client = self._resources.enter_context(cluster)
        if self.are_outside and self._terms is None:
            self._terms = _Terms.of(Lake(self._workspace.lake))
        return self._client

    def _abandon(self, client: Any, futures: list[Any]) -> None:
        """Another study's jobs are lost with the cluster, and tried again on a new one."""
        if self.are_outside:
            attempt(stop_jobs, client, futures)
        if client is self._client:
            self.close()


def _bundles(sizes: Sequence[float], workers: int) -> list[range]:
    """Put neighbouring jobs together until they are of size 1, or less if workers would else be idle."""
    full = min(1, sum(sizes) / (_BUNDLES_A_WORKER * workers))
    bundles = []
    start = 0
    total = 0.0
    for at, size in enumerate(sizes, 1):
        total += size
        if total >= full or at == len(sizes):
            bundles.append(range(start, at))
            start = at
            total = 0
    return bundles


@dataclass(frozen=True)
class _Terms:
    """What an outside worker must share with the run, or its tables would be made by other code, or go astray.

    ``marker`` is a new file in the lake.
    """

    code: str
    marker: str

    @classmethod
    def of(cls, lake: Lake) -> "_Terms":
        marker = lake.scratch / f"{uuid.uuid4().hex}.json"
        write_json(marker, None)
        return cls(package_version(), str(marker))

    def check(self) -> None:
        worker = f"the worker on {socket.gethostname()}"
        if self.code != package_version():
            raise TickloomError(f"{worker} runs another Tickloom; install the same one there, and restart it")
        if not location(self.marker).exists():
            raise TickloomError(f"{worker} does not see the lake; put that on S3, or on a disk that all share")


@dataclass(frozen=True)
class _Bundle:
    """Jobs as bytes, so that only the worker meets a user's code, and Dask takes none of it for a graph."""

    jobs: list[bytes | Failure]
    terms: _Terms | None

    def __call__(self) -> list[bytes | Failure]:
        _prepare_worker()
        refusal = attempt(self.terms.check) if self.terms else None
        return [refusal or (job if isinstance(job, Failure) else attempt(_run, job)) for job in self.jobs]


@cache
def _prepare_worker() -> None:
    """Spare each import, and the exit, a search for garbage through all the libraries' objects."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _run(job: bytes) -> bytes:
    return _pickled(pickle.loads(job)(), "the result cannot be sent back from the worker")


def _pickled(value: object, failing: str) -> bytes:
    try:
        return pickling.pickled(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TickloomError(f"{failing}: {error}") from None


def _results_of(future: Any, count: int) -> list[Any]:
    found = attempt(fetch, future) if future.status == "finished" else _failure_of(future)
    if isinstance(found, Failure):
        return [found] * count
    return [result if isinstance(result, Failure) else pickle.loads(result) for result in found]


def _failure_of(future: Any) -> Failure:
    """Dask has by then tried a job whose workers died on several of them."""
    error = future.exception() if future.status == "error" else None
    if type(error).__name__ == "KilledWorker":
        return Failure("its worker died, perhaps for lack of memory")
    return Failure(redact(f"the cluster lost it: {error or future.status}"), is_transient=error is None)
