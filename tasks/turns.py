"""Let studies run side by side, so that one's jobs keep the workers busy while another registers or draws.

Each has a thread, but only one runs at a time. It lets the others have a turn only while it waits for workers.
So no code of this process need be safe for threads.
"""

import contextvars
import ctypes
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

_LOOK_SECONDS = 0.2  # a thread that is blocked cannot be stopped, so none blocks for longer


class Turn:
    """A lock that knows its holder, since a thread may be stopped at any line."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._holder: threading.Thread | None = None

    def take(self) -> None:
        """Wait for the turn, unless this thread has it."""
        with self._changed:
            while self._holder not in (None, threading.current_thread()):
                self._changed.wait(_LOOK_SECONDS)
            self._holder = threading.current_thread()

    def give_up(self) -> None:
        """End this thread's turn, if it has one."""
        with self._changed:
            if self._holder is threading.current_thread():
                self._holder = None
                self._changed.notify_all()


_turn: contextvars.ContextVar[Turn | None] = contextvars.ContextVar("turn", default=None)


def resume() -> None:
    """Take the turn back after a wait, which a stage's time limit may have cut short."""
    if turn := _turn.get():
        turn.take()


@contextmanager
def waiting() -> Iterator[None]:
    """Let the others run during a block that only waits."""
    try:
        if turn := _turn.get():
            turn.give_up()
        yield
    finally:
        resume()


def sleep(seconds: float) -> None:
    """Let the others run for a time, during which this thread can be stopped."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        with waiting():
            time.sleep(min(left, _LOOK_SECONDS))


@contextmanager
def alone(turn: Turn) -> Iterator[None]:
    """Keep the others out of a block, even while it waits."""
    try:
        with waiting():
            turn.take()
        yield
    finally:
        turn.give_up()


def side_by_side(works: Sequence[Callable[[], None]]) -> None:
    """Do all works, starting them in order. If one raises or the user interrupts, stop the rest and raise."""
    turn = Turn()
    errors: list[BaseException] = []
    ended: list[threading.Event] = []

    def do(work: Callable[[], None], has_begun: threading.Event, has_ended: threading.Event) -> None:
        try:
            _turn.set(turn)
            turn.take()
            has_begun.set()
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            turn.give_up()
            has_begun.set()
            has_ended.set()

    threads = []
    try:
        for work in works:
            events = threading.Event(), threading.Event()
            thread = threading.Thread(target=contextvars.copy_context().run, args=[do, work, *events], daemon=True)
            thread.start()
            threads.append(thread)
            ended.append(events[1])
            events[0].wait()
        for has_ended in ended:
            while not errors and not has_ended.wait(_LOOK_SECONDS):
                pass
        if errors:
            raise errors[0]
    finally:
        for thread, has_ended in zip(threads, ended, strict=False):
            if not has_ended.is_set():
                _interrupt(thread)
        for thread in threads:  # none may go on writing
            thread.join()


def _interrupt(thread: threading.Thread) -> None:
    """Python gives Ctrl-C to the main thread alone."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(KeyboardInterrupt))
