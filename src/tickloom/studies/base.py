"""What the runner asks of a study. This module imports nothing heavy, and neither does a study until it is asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from tickloom.errors import UsageError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.backtest.plan import StrategySpec
    from tickloom.lake.columns import Columns
    from tickloom.lake.partition import Partition
    from tickloom.lake.records import ModelRecord
    from tickloom.outcome import Outcome
    from tickloom.report.parts import Section
    from tickloom.research.definitions import Extension
    from tickloom.studies.group import Executor, ModelGroup
    from tickloom.tables.builder import TableBuilder
    from tickloom.workspace import Workspace


@dataclass(frozen=True)
class Groups:
    """A study's model groups, the reason to give if there is none, and notes on what was left out."""

    groups: Sequence[ModelGroup]
    if_none: str
    notes: list[str] = field(default_factory=list)


class BaseStudy(ABC):
    """A study as the registry holds it."""

    name: str
    summary: str  # for the help
    source = "built in"  # or the file that defines it
    is_defined = True  # and not only remembered from its tables
    result_tables: tuple[str, ...] = ()  # that go when a model is withdrawn
    joint_tables: tuple[str, ...] = ()  # that draw on several partitions, and which ``finish_build`` makes
    grown_tables: tuple[str, ...] = ()  # whose files lack some columns if an earlier release wrote them
    view_scripts: tuple[str, ...] = ()  # in sql/views
    strategy_names: tuple[str, ...] = ()  # what a night backtests
    can_tune = False

    def extended(self, extensions: Sequence[Extension]) -> BaseStudy:
        """Return it with what the user has added."""
        raise UsageError(f"nothing can be added to the {self.name} study")

    def tables(self) -> Mapping[str, Columns]:
        """Return the columns of the tables that it stores, each of which becomes a view."""
        return {}

    def check_settings(self, workspace: Workspace) -> None:  # noqa: B027
        """Refuse settings that name what it does not have."""

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        """List what builds its tables of each partition, in order."""
        return []

    def finish_build(  # noqa: B027
        self, workspace: Workspace, built: Sequence[Partition], executor: Executor, outcome: Outcome
    ) -> None:
        """Make the joint tables, and note what the user should know about the partitions just built."""

    @abstractmethod
    def groups(self, workspace: Workspace) -> Groups:
        """Find the partitions that share a model."""

    def trained_groups(self, workspace: Workspace) -> Sequence[ModelGroup]:
        """List the groups that have a record."""
        names = {record.model_name for record in self.records(workspace)}
        if not names:
            return []
        return [group for group in self.groups(workspace).groups if group.model_name in names]

    @abstractmethod
    def records(self, workspace: Workspace) -> Sequence[ModelRecord]:
        """Load the record of each model's latest training."""

    def models_to_tune(self, workspace: Workspace, names: Sequence[str]) -> list[str]:
        """Check the models that ``tune`` names. With none, return the usual ones."""
        raise UsageError(f"the {self.name} study has nothing to tune")

    def strategies(self) -> Mapping[str, StrategySpec]:
        """Return those of its strategies that the simulated exchange runs, by name."""
        return {}

    def replay(self, workspace: Workspace, executor: Executor) -> Outcome | None:
        """Backtest what the simulated exchange cannot, in place of ``strategies``."""
        return None

    @abstractmethod
    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        """Yield its sections of the report."""
