"""Fan jobs out on a Dask cluster: the one in the settings, or a local one that starts when there is work for it."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from tickloom.errors import UnreachableError
from tickloom.faults import Failure, attempt, log_trace
from tickloom.lake.ahead import cores
from tickloom.lake.atomic import remove_folder
from tickloom.lake.layout import Lake
from tickloom.tasks import turns
from tickloom.tasks.bundles import Bundle, Terms, bundles_of, results_of
from tickloom.tasks.cluster import as_they_end, local_cluster, outside_cluster, stop_jobs
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace

Result = TypeVar("Result")
Job: TypeAlias = Callable[[], Result]
_MAX_DEFAULT_WORKERS = 8
_BUNDLES_TO_PIN = 3  # for each worker; with fewer, the last job would wait beside idle cores


class Workers:
    """Runs jobs. Unless ``always_dask`` is set, a lone job or a lone worker stays in this process.

    The workers of an outside cluster share only the lake with this process. ``is_local`` passes over that cluster.
    """

    def __init__(self, workspace: Workspace, *, always_dask: bool = False, is_local: bool = False) -> None:
        self._workspace = workspace
        self._address = "" if is_local else workspace.settings.services.dask
        self._always_dask = always_dask or bool(self._address)
        self._here: Workers | None = None
        self._terms: Terms | None = None
        self.count = workspace.settings.run.workers or min(cores(), _MAX_DEFAULT_WORKERS)
        self._resources = ExitStack()
        self._client: Any = None
        self._futures: set[Any] = set()  # that have not ended, of all studies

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
        self._futures.clear()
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
                turns.sleep(rules.retry_seconds)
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
                return self._on_dask(jobs, bundles_of(sizes, self.count), advance)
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
        priority = -len(bundles)  # a study's few jobs do not wait behind another's many
        keeps_all_busy = not self.are_outside and len(bundles) >= _BUNDLES_TO_PIN * self.count
        sharing = self.count if keeps_all_busy else 1
        try:
            while bundles:
                client = self._connected()
                for bundle in bundles:
                    packed = Bundle.of([jobs[at] for at in bundle], self._terms, sharing)
                    future = client.submit(packed, pure=False, priority=priority)
                    pending[future] = bundle
                    self._futures.add(future)
                bundles = []
                for future in as_they_end(client, list(pending)):
                    bundle = pending.pop(future)
                    self._futures.discard(future)
                    if client is not self._client:  # another study had to abandon the cluster
                        bundles.append(bundle)
                    elif len(bundle) > 1 and future.status == "error":  # one job must not fail those that went with it
                        bundles += [range(at, at + 1) for at in bundle]
                    else:
                        results |= zip(bundle, results_of(future, len(bundle)), strict=True)
                        advance(len(bundle))
        except UnreachableError as error:
            results = dict.fromkeys(range(len(jobs)), Failure(str(error), is_transient=True)) | results
        finally:
            turns.resume()
            # The cluster was lost, or the stage's time is up: no job may go on writing.
            if pending and client is self._client:
                self._abandon()
        return [results[at] for at in range(len(jobs))]

    def _connected(self) -> Any:
        """Return a client, and a new one if the last has given up on its scheduler."""
        if self._client is not None and self._client.status != "running":
            self.close()
        if self._client is None:
            cluster = outside_cluster(self._address) if self._address else local_cluster(self._workspace, self.count)
            self._client = self._resources.enter_context(cluster)
        if self.are_outside and self._terms is None:
            self._terms = Terms.of(Lake(self._workspace.lake))
        return self._client

    def _abandon(self) -> None:
        """Stop the jobs of all studies. The others send theirs again."""
        if self.are_outside:
            attempt(stop_jobs, self._client, list(self._futures))
        self.close()
