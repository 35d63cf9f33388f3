"""Cross-listed arbitrage: one tree that chooses stocks for each home venue."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from tickloom.features.crosslisted.columns import CONDITION_TABLE, SPREAD_TABLE, STATIONARITY_TABLE
from tickloom.studies.base import BaseStudy, Groups

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.backtest.plan import StrategySpec
    from tickloom.lake.columns import Columns
    from tickloom.lake.partition import Partition
    from tickloom.models.crosslisted.record import SelectionRecord
    from tickloom.outcome import Outcome
    from tickloom.report.parts import Section
    from tickloom.studies.group import Executor
    from tickloom.tables.builder import TableBuilder
    from tickloom.workspace import Workspace


class CrossListedStudy(BaseStudy):
    name = "crosslisted"
    summary = "trade the spread between a stock's listings"
    joint_tables = ("spreads", "stationarity")
    strategy_names = ("crosslisted", "crosslisted-market", "crosslisted-selected", "budish", "wah")

    def tables(self) -> Mapping[str, Columns]:
        return {"conditions": CONDITION_TABLE, "spreads": SPREAD_TABLE, "stationarity": STATIONARITY_TABLE}

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        from tickloom.studies.crosslisted.stocks import ConditionsTable

        return [ConditionsTable.of(workspace)]

    def finish_build(
        self, workspace: Workspace, built: Sequence[Partition], executor: Executor, outcome: Outcome
    ) -> None:
        from tickloom.studies.crosslisted.spreads import build_spreads

        build_spreads(workspace, executor, outcome)

    def groups(self, workspace: Workspace) -> Groups:
        from tickloom.studies.crosslisted.group import find_universes

        return find_universes(workspace)

    def records(self, workspace: Workspace) -> list[SelectionRecord]:
        from tickloom.models.crosslisted.record import SelectionRecord

        return SelectionRecord.load_all(workspace)

    def strategies(self) -> Mapping[str, StrategySpec]:
        from tickloom.studies.crosslisted.strategies import STRATEGIES

        return STRATEGIES

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        from tickloom.report import crosslisted

        return crosslisted.sections(workspace, connection)
