"""Overlap two steps of a stream on two threads. Polars, Arrow and compiled loops all release the GIL."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
_ITEMS_AHEAD = 2  # with only one, the threads wake each other in turn and end up sharing a core


def cores() -> int:
    """Count the cores that this thread may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """Make the next few items in the background while one is in use. No item may be None."""
    if cores() == 1:
        yield from items
        return
    background = ThreadPoolExecutor(1)
    try:
        coming = deque(background.submit(next, items, None) for _ in range(_ITEMS_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(background.submit(next, items, None))
            yield item
    finally:
        # The collector may close an abandoned stream in any thread, where waiting for another could deadlock.
        background.shutdown(wait=not isinstance(sys.exception(), GeneratorExit), cancel_futures=True)


class Behind:
    """Does one piece of work at a time in the background, while the caller prepares the next."""

    def __init__(self) -> None:
        self._work: Future[None] | None = None

    def start(self, work: Callable[[], None]) -> None:
        self.wait()
        if cores() == 1:
            work()
            return
        background = ThreadPoolExecutor(1)
        self._work = background.submit(work)
        background.shutdown(wait=False)

    def wait(self) -> None:
        """Return when the last work is done, or raise its error."""
        if work := self._work:
            error = work.exception()  # if this is interrupted, the next call waits again
            self._work = None
            if error:
                raise error
