"""The WMR fix: one forecast for each currency pair."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from tickloom.features.fix.columns import DYNAMICS_TABLE, FEATURE_TABLE, FIX_TABLE, MOVE_TABLE
from tickloom.models.fix.columns import PREDICTION_TABLE
from tickloom.studies.base import BaseStudy, Groups

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.lake.columns import Columns
    from tickloom.lake.partition import Partition
    from tickloom.models.fix.record import FixRecord
    from tickloom.outcome import Outcome
    from tickloom.report.parts import Section
    from tickloom.studies.group import Executor
    from tickloom.tables.builder import TableBuilder
    from tickloom.workspace import Workspace

PREDICTIONS = "predictions_fix"
NO_PAIRS = "the lake has no quotes of a currency pair"


class FixStudy(BaseStudy):
    name = "fix"
    summary = "forecast the WMR fix, and schedule orders against it"
    result_tables = (PREDICTIONS,)
    view_scripts = ("fixes.sql",)
    strategy_names = ("fix",)
    can_tune = True

    def tables(self) -> Mapping[str, Columns]:
        return {
            "fixes": FIX_TABLE,
            "features_fix": FEATURE_TABLE,
            "dynamics_fix": DYNAMICS_TABLE,
            "moves_fix": MOVE_TABLE,
            PREDICTIONS: PREDICTION_TABLE,
        }

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        from tickloom.studies.fix.tables import Features, Fixes

        return [Fixes.of(workspace), Features()]

    def finish_build(
        self, workspace: Workspace, built: Sequence[Partition], executor: Executor, outcome: Outcome
    ) -> None:
        from tickloom.studies.fix.tables import notes_on_fixes

        outcome.notes += notes_on_fixes(workspace, built)

    def groups(self, workspace: Workspace) -> Groups:
        from tickloom.models.deep import NEEDS_TORCH
        from tickloom.studies.fix.group import FixGroup
        from tickloom.studies.fix.pairs import find_pairs, usable_models

        pairs = find_pairs(workspace)
        models = workspace.settings.fix.models
        left_out = [name for name in models if name not in usable_models(models)]
        notes = [f"the fix study leaves out {', '.join(left_out)}: {NEEDS_TORCH}"] if pairs and left_out else []
        return Groups([FixGroup(workspace, pair) for pair in pairs], NO_PAIRS, notes)

    def records(self, workspace: Workspace) -> list[FixRecord]:
        from tickloom.models.fix.record import FixRecord

        return FixRecord.load_all(workspace)

    def models_to_tune(self, workspace: Workspace, names: Sequence[str]) -> list[str]:
        from tickloom.settings import FIX_MODELS
        from tickloom.studies.checks import known_models

        return known_models(names or workspace.settings.fix.models, FIX_MODELS)

    def replay(self, workspace: Workspace, executor: Executor) -> Outcome:
        from tickloom.studies.fix.replay import replay

        return replay(workspace, executor, workspace.settings.fix.execution)

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        from tickloom.report import fix

        return fix.sections(workspace, connection)
