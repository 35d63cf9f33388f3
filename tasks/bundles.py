"""What goes to a Dask worker, and what comes back. A bundle is one job, or several short ones."""

import pickle
import socket
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tickloom.addresses import redact
from tickloom.code import pickling
from tickloom.code.version import package_version
from tickloom.errors import TickloomError
from tickloom.faults import Failure, attempt
from tickloom.lake.atomic import write_json
from tickloom.lake.layout import Lake
from tickloom.process import take_cores, tune_memory
from tickloom.tasks.cluster import fetch
from tickloom.workspace import location

_BUNDLES_A_WORKER = 8


def bundles_of(sizes: Sequence[float], workers: int) -> list[range]:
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
class Terms:
    """What an outside worker must share with the run, or its tables would be made by other code, or go astray.

    ``marker`` is a new file in the lake.
    """

    code: str
    marker: str

    @classmethod
    def of(cls, lake: Lake) -> "Terms":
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
class Bundle:
    """Jobs as bytes, so that only the worker meets a user's code, and Dask takes none of it for a graph."""

    jobs: list[bytes | Failure]
    terms: Terms | None
    sharing: int  # how many workers divide this machine's cores among them

    @classmethod
    def of(cls, jobs: Sequence[Callable[[], object]], terms: Terms | None, sharing: int) -> "Bundle":
        return cls(
            [attempt(_pickled, job, "a study's code cannot be sent to a worker") for job in jobs], terms, sharing
        )

    def __call__(self) -> list[bytes | Failure]:
        if not self.terms:  # an outside worker's process is for its owner to tune
            from distributed import get_worker

            tune_memory()
            take_cores(get_worker().name, self.sharing)
        refusal = attempt(self.terms.check) if self.terms else None
        return [refusal or (job if isinstance(job, Failure) else attempt(_run, job)) for job in self.jobs]


def _run(job: bytes) -> bytes:
    return _pickled(pickle.loads(job)(), "the result cannot be sent back from the worker")


def _pickled(value: object, failing: str) -> bytes:
    try:
        return pickling.pickled(value)
    except (TypeError, pickle.PicklingError) as error:
        raise TickloomError(f"{failing}: {error}") from None


def results_of(future: Any, count: int) -> list[Any]:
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
