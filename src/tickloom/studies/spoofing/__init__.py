"""The spoofing forecast: one model for each venue."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from tickloom.features.spoofing.columns import FEATURE_TABLE, FLAG_HISTORY_TABLE, LABEL_TABLE, ORDER_FEATURE_TABLE
from tickloom.models.spoofing.columns import DRIFT_TABLE, PREDICTION_TABLE
from tickloom.studies.base import BaseStudy, Groups

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.lake.columns import Columns
    from tickloom.lake.partition import Partition
    from tickloom.models.spoofing.record import SpoofingRecord
    from tickloom.outcome import Outcome
    from tickloom.report.parts import Section
    from tickloom.research.definitions import Extension
    from tickloom.settings import SpoofingSettings
    from tickloom.studies.group import Executor
    from tickloom.studies.spoofing.days import VenueDays
    from tickloom.tables.builder import TableBuilder
    from tickloom.workspace import Workspace

PREDICTIONS = "predictions_spoofing"
DRIFT = "drift_spoofing"
NO_ORDERS = "the lake has no built order-by-order data"


class SpoofingStudy(BaseStudy):
    name = "spoofing"
    summary = "forecast spoofing in the next ten seconds"
    result_tables = (PREDICTIONS, DRIFT)
    view_scripts = ("episodes.sql", "features_spoofing.sql", "flags.sql")
    grown_tables = ("features_spoofing", "labels_spoofing", "order_features_spoofing", PREDICTIONS)
    can_tune = True

    def __init__(self, extensions: Sequence[Extension] = ()) -> None:
        self.extensions = extensions

    def extended(self, extensions: Sequence[Extension]) -> SpoofingStudy:
        return SpoofingStudy(extensions)

    def tables(self) -> Mapping[str, Columns]:
        return {
            "features_spoofing": FEATURE_TABLE,
            "labels_spoofing": LABEL_TABLE,
            "flag_history_spoofing": FLAG_HISTORY_TABLE,
            "order_features_spoofing": ORDER_FEATURE_TABLE,
            PREDICTIONS: PREDICTION_TABLE,
            DRIFT: DRIFT_TABLE,
        }

    def settings(self, workspace: Workspace) -> SpoofingSettings:
        """Return its settings, with the estimators that the user has added."""
        from tickloom.studies.spoofing.additions import with_estimators

        return with_estimators(workspace.settings.spoofing, self.extensions)

    def check_settings(self, workspace: Workspace) -> None:
        from tickloom.settings import MODEL_NAMES
        from tickloom.studies.checks import known_models

        known = [*MODEL_NAMES, *(name for extension in self.extensions for name in extension.models)]
        place = f"{workspace.home / 'tickloom.toml'}: spoofing"
        known_models(workspace.settings.spoofing.members, known, f"{place}.members")
        known_models(workspace.settings.spoofing.parameters, known, f"{place}.parameters")

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        from tickloom.studies.spoofing.additions import added_features
        from tickloom.studies.spoofing.tables import Features, Labels

        added = added_features(self.extensions)
        # The view of the features shows the labels' history of flags, so that must be there first.
        return [Labels.of(workspace), Features(), *([added] if added else [])]

    def finish_build(
        self, workspace: Workspace, built: Sequence[Partition], executor: Executor, outcome: Outcome
    ) -> None:
        from tickloom.studies.spoofing.additions import publish_additions
        from tickloom.studies.spoofing.tables import unmatched_flags

        publish_additions(workspace, self.extensions)
        outcome.notes += unmatched_flags(workspace, self)

    def venues(self, workspace: Workspace) -> tuple[list[VenueDays], list[str]]:
        """Return the days of each venue with orders, and notes on the partitions that cannot be used in full."""
        from tickloom.models.spoofing.ensemble import check_members
        from tickloom.studies.spoofing.additions import added_features
        from tickloom.studies.spoofing.days import find_venues

        self.check_settings(workspace)
        settings = self.settings(workspace)
        check_members(settings)
        return find_venues(workspace, settings, added_features(self.extensions))

    def groups(self, workspace: Workspace) -> Groups:
        from tickloom.studies.spoofing.group import SpoofingGroup

        venues, notes = self.venues(workspace)
        return Groups([SpoofingGroup(workspace, days) for days in venues], NO_ORDERS, notes)

    def records(self, workspace: Workspace) -> list[SpoofingRecord]:
        from tickloom.models.spoofing.record import SpoofingRecord

        return SpoofingRecord.load_all(workspace)

    def checked_models(self, workspace: Workspace, names: Sequence[str]) -> tuple[str, ...]:
        """Refuse the models of a command that do not exist or cannot run here."""
        from tickloom.models.spoofing.additions import classifiers_of
        from tickloom.models.spoofing.ensemble import check_members
        from tickloom.studies.checks import known_models

        self.check_settings(workspace)
        settings = self.settings(workspace)
        models = tuple(known_models(names, classifiers_of(settings)))
        check_members(settings.model_copy(update={"members": models}))
        return models

    def models_to_tune(self, workspace: Workspace, names: Sequence[str]) -> list[str]:
        return list(self.checked_models(workspace, names) or workspace.settings.spoofing.members)

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        from tickloom.report import comparison, spoofing

        yield from spoofing.sections(workspace, connection)
        yield from comparison.sections(workspace)
