"""Progress on stderr: bars on a terminal, and a line for each step elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

_is_brief = ContextVar("is_brief", default=False)


@contextmanager
def briefly() -> Iterator[None]:
    """Leave no line for each step."""
    before = _is_brief.set(True)
    try:
        yield
    finally:
        _is_brief.reset(before)


@cache
def _display() -> Progress:
    """The steps of studies that run side by side share one."""
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn("{task.completed:,.0f}/{task.total:,.0f}"),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Show a step, lending a function to call with how many more of its ``total`` parts have ended."""
    console = Console(stderr=True)
    if not console.is_terminal:
        if not _is_brief.get():
            console.out(label if total is None else f"{label} ({total:,})", highlight=False)
        yield lambda parts: None
        return
    display = _display()
    task = display.add_task(label, total=total)
    display.start()
    try:
        yield lambda parts: display.advance(task, parts)
    finally:
        display.remove_task(task)
        if not display.tasks:
            display.stop()
