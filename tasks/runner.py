"""What the runner lends a study: the workers, and the backtester."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from tickloom.faults import Failure, all_done
from tickloom.outcome import Outcome
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.backtest.plan import StrategySpec

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runner:
    """A workspace that is held for writing, with its workers. It is the studies' ``Executor``."""

    workspace: Workspace
    workers: Workers

    def attempt(self, label: str | None, jobs: Sequence[Callable[[], Result]]) -> list[Result | Failure]:
        return self.workers.map(label, jobs)

    def run(self, label: str, jobs: Sequence[Callable[[], Result]], what: str) -> list[Result]:
        return all_done(self.attempt(label, jobs), what)

    def backtest(self, name: str, strategy: "StrategySpec") -> None:
        from tickloom.backtest.plan import Request
        from tickloom.tasks.backtest import backtest

        backtest(self, name, strategy, Request.of_settings(self.workspace), Outcome("backtest"))

    def scratch_folder(self) -> AbstractContextManager[Path]:
        return self.workers.scratch_folder()
