"""Lead-lag arbitrage: one model for each pair of a leader and a lagger."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from tickloom.models.leadlag.columns import PREDICTION_TABLE
from tickloom.studies.base import BaseStudy, Groups

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.backtest.plan import StrategySpec
    from tickloom.lake.columns import Columns
    from tickloom.models.leadlag.record import PairRecord
    from tickloom.report.parts import Section
    from tickloom.studies.group import ModelGroup
    from tickloom.workspace import Workspace

PREDICTIONS = "predictions_leadlag"


class LeadLagStudy(BaseStudy):
    name = "leadlag"
    summary = "forecast one venue's quotes from another's, and trade that"
    result_tables = (PREDICTIONS,)
    strategy_names = ("leadlag", "midquote", "foresight")

    def tables(self) -> Mapping[str, Columns]:
        return {PREDICTIONS: PREDICTION_TABLE}

    def groups(self, workspace: Workspace) -> Groups:
        from tickloom.studies.leadlag.group import LeadLagGroup
        from tickloom.studies.leadlag.pairs import find_pairs

        if_none = "no symbol has quotes on two venues at once; [leadlag] pairs can name others"
        pairs = find_pairs(workspace)
        notes = [
            f"no venue reliably led another on the first day, so {pair.leader} leading {pair.lagger} is the best guess"
            for pair in pairs
            if pair.is_doubtful
        ]
        return Groups([LeadLagGroup(workspace, pair) for pair in pairs], if_none, notes)

    def trained_groups(self, workspace: Workspace) -> Sequence[ModelGroup]:
        """The records name their pairs, which spares choosing them again."""
        from tickloom.studies.leadlag.group import LeadLagGroup
        from tickloom.studies.leadlag.pairs import trained_pairs

        return [LeadLagGroup(workspace, pair) for pair, _ in trained_pairs(workspace)]

    def records(self, workspace: Workspace) -> list[PairRecord]:
        from tickloom.models.leadlag.record import PairRecord

        return PairRecord.load_all(workspace)

    def strategies(self) -> Mapping[str, StrategySpec]:
        from tickloom.studies.leadlag.strategies import STRATEGIES

        return STRATEGIES

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        from tickloom.report import leadlag

        return leadlag.sections(workspace)
