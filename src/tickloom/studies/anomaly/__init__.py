"""Manipulation detection: one detector for each venue and kind of features."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from tickloom.errors import UsageError
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.features.anomaly.patterns.columns import PARTICIPANT_COLUMNS, PARTICIPANT_DAYS, PATTERN_COLUMNS, PATTERNS
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.studies.base import BaseStudy, Groups

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from tickloom.lake.columns import Columns
    from tickloom.models.anomaly.record import AnomalyRecord
    from tickloom.report.parts import Section
    from tickloom.research.definitions import Extension
    from tickloom.settings import AnomalySettings
    from tickloom.studies.anomaly.days import VenueDays
    from tickloom.tables.builder import TableBuilder
    from tickloom.workspace import Workspace

ALERTS = "alerts"
NO_DATA = "the lake has no built data"


class AnomalyStudy(BaseStudy):
    name = "anomaly"
    summary = "detect manipulation, and say who and why"
    result_tables = (ALERTS,)
    grown_tables = (ALERTS,)

    def __init__(self, extensions: Sequence[Extension] = ()) -> None:
        self.extensions = extensions

    def extended(self, extensions: Sequence[Extension]) -> AnomalyStudy:
        return AnomalyStudy(extensions)

    def tables(self) -> Mapping[str, Columns]:
        of_features = {features.table: features.columns for features in FEATURE_SETS.values()}
        return of_features | {PATTERNS: PATTERN_COLUMNS, PARTICIPANT_DAYS: PARTICIPANT_COLUMNS, ALERTS: ALERT_TABLE}

    def detector_names(self) -> list[str]:
        from tickloom.settings import DETECTOR_NAMES

        return [*DETECTOR_NAMES, *(name for extension in self.extensions for name in extension.detectors)]

    def settings(self, workspace: Workspace) -> AnomalySettings:
        """Return its settings, with the detectors that the user has added."""
        from tickloom.models.anomaly.additions import with_detectors

        added = {name: model for extension in self.extensions for name, model in extension.estimators.items()}
        return with_detectors(workspace.settings.anomaly, added)

    def check_settings(self, workspace: Workspace) -> None:
        from tickloom.studies.checks import known_models

        place = f"{workspace.home / 'tickloom.toml'}: anomaly.detector"
        known_models([workspace.settings.anomaly.detector], self.detector_names(), place)

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        from tickloom.studies.anomaly.tables import Features, Patterns

        return [*(Features(features) for features in FEATURE_SETS.values()), Patterns()]

    def venues(self, workspace: Workspace) -> tuple[list[VenueDays], list[str]]:
        """Return the days that share a detector, and notes on the partitions that cannot be used."""
        from tickloom.studies.anomaly.days import find_venues

        self.check_settings(workspace)
        return find_venues(workspace, self.settings(workspace))

    def groups(self, workspace: Workspace) -> Groups:
        from tickloom.models.anomaly.catalog import spec_of
        from tickloom.models.deep import NEEDS_TORCH, has_torch
        from tickloom.studies.anomaly.group import AnomalyGroup

        venues, notes = self.venues(workspace)
        name = workspace.settings.anomaly.detector
        if spec_of(name).needs_torch and not has_torch():
            raise UsageError(f"the detector {name} cannot be used: {NEEDS_TORCH}")
        return Groups([AnomalyGroup(workspace, days) for days in venues], NO_DATA, notes)

    def records(self, workspace: Workspace) -> list[AnomalyRecord]:
        from tickloom.models.anomaly.record import AnomalyRecord

        return AnomalyRecord.load_all(workspace)

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        from tickloom.report import anomaly, anomaly_comparison

        yield from anomaly.sections(workspace, connection)
        yield from anomaly_comparison.sections(workspace)
