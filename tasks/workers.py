"""Fan jobs out on a Dask cluster: the one in the settings, or a local one that starts when there is work for it."""

import pickle
import socket
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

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
from tickloom.workspace import Workspace, location

Result = TypeVar("Result")
_MAX_DEFAULT_WORKERS = 8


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

    def map(self, label: str | None, jobs: Sequence[Callable[[], Result]]) -> list[Result | Failure]:
        """Run jobs, and again those whose fault is transient. Results come in their order. No label, no progress."""
        rules = self._workspace.settings.run
        results = self._try(label, jobs)
        for _ in range(rules.retries):
            if again := [
                at for at, result in enumerate(results) if isinstance(result, Failure) and result.is_transient
            ]:
                time.sleep(rules.retry_seconds)
                with suppress(UnreachableError):  # they keep their failures, and the others their results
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
        client = self._connected()
        packed = [attempt(_Job.of, job, self._terms) for job in jobs]
        results: dict[int, Result | Failure] = {at: job for at, job in enumerate(packed) if isinstance(job, Failure)}
        pending = {client.submit(job, pure=False): at for at, job in enumerate(packed) if isinstance(job, _Job)}
        try:
            for future in as_they_end(client, list(pending)):
                results[pending.pop(future)] = _result_of(future)
                advance()
        except UnreachableError as error:
            results |= dict.fromkeys(pending.values(), Failure(str(error), is_transient=True))
        finally:
            if pending:  # the cluster was lost, or the stage's time is up: no job may go on writing
                self._abandon(list(pending))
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

    def _abandon(self, futures: list[Any]) -> None:
        if self.are_outside:
            attempt(stop_jobs, self._client, futures)
        self.close()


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
class _Job:
    """A job as bytes, so that only the worker meets a user's code, and Dask takes none of it for a graph."""

    pickled: bytes
    terms: _Terms | None

    @classmethod
    def of(cls, job: Callable[[], object], terms: _Terms | None) -> "_Job":
        return cls(_pickled(job, "a study's code cannot be sent to a worker"), terms)

    def __call__(self) -> bytes | Failure:
        return attempt(self._run)

    def _run(self) -> bytes:
        if self.terms:
            self.terms.check()
        return _pickled(pickle.loads(self.pickled)(), "the result cannot be sent back from the worker")


def _pickled(value: object, failing: str) -> bytes:
    try:
        return pickling.pickled(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TickloomError(f"{failing}: {error}") from None


def _result_of(future: Any) -> Any:
    """Dask has by then tried a job whose workers died on several of them."""
    if future.status == "finished":
        result = attempt(fetch, future)
        return result if isinstance(result, Failure) else pickle.loads(result)
    error = future.exception() if future.status == "error" else None
    if type(error).__name__ == "KilledWorker":
        return Failure("its worker died, perhaps for lack of memory")
    return Failure(redact(f"the cluster lost it: {error or future.status}"), is_transient=error is None)
