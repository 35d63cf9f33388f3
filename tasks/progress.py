"""Progress on stderr: bars on a terminal, and a line for each step elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show a step, lending a function to call as each of its ``total`` parts ends."""
    console = Console(stderr=True)
    if not console.is_terminal:
        console.out(label if total is None else f"{label} ({total:,})", highlight=False)
        yield lambda: None
        return
    bar = () if total is None else (BarColumn(), MofNCompleteColumn())
    columns = (
        SpinnerColumn(finished_text=" "),
        TextColumn("{task.description}", markup=False),
        *bar,
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=total is None, redirect_stdout=False) as display:
        task = display.add_task(label, total=total)
        yield lambda: display.advance(task)
