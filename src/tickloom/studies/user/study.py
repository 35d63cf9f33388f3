"""A user's study in the registry."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from duckdb import DuckDBPyConnection

from tickloom.backtest.plan import StrategySpec
from tickloom.errors import UsageError
from tickloom.lake.layout import Lake
from tickloom.lake.manifests import Manifest, TableManifest
from tickloom.lake.partition import Partition
from tickloom.models.user.columns import LABEL_TABLE, PREDICTION_MEANINGS, PREDICTION_TABLE
from tickloom.models.user.record import StudyRecord
from tickloom.outcome import Outcome, counted
from tickloom.report.parts import Section
from tickloom.report.user import study_section
from tickloom.research.definitions import Study
from tickloom.research.references import Reference
from tickloom.studies.base import BaseStudy, Groups
from tickloom.studies.group import Executor
from tickloom.studies.user.days import by_venue
from tickloom.studies.user.group import UserGroup
from tickloom.studies.user.tables import tables_of
from tickloom.tables.builder import TableBuilder
from tickloom.tables.stored import stored_partitions
from tickloom.venues import SECOND
from tickloom.workspace import Workspace


class StoredStudy(BaseStudy):
    """What a study has left in the workspace. It needs none of her code, which may be gone or faulty."""

    is_defined = False

    def __init__(self, name: str, source: str) -> None:
        self.name = name
        self.source = source
        self.summary = "its file is gone or faulty"
        self.result_tables = (f"predictions_{name}",)

    def groups(self, workspace: Workspace) -> Groups:
        return Groups([], f"{self.source} no longer defines it")

    def records(self, workspace: Workspace) -> list[StudyRecord]:
        return [record for record in StudyRecord.load_all(workspace) if record.study == self.name]

    def sections(self, workspace: Workspace, connection: DuckDBPyConnection) -> Iterator[Section]:
        return map(study_section, self.records(workspace))


class UserStudy(StoredStudy):
    is_defined = True

    def __init__(self, study: Study, source: str) -> None:
        super().__init__(study.name, source)
        self.study = study
        self.summary = study.label.meaning()
        self.can_tune = bool(study.ranges)
        # Several studies may trade one file.
        self.strategy_names = (f"{study.name}_{study.strategy.stem}",) if study.strategy else ()
        self._features, self._labels = tables_of(study)

    def builders(self, workspace: Workspace) -> list[TableBuilder]:
        return [*self._features.referred, self._features, self._labels]

    def finish_build(
        self, workspace: Workspace, built: Sequence[Partition], executor: Executor, outcome: Outcome
    ) -> None:
        lake = Lake(workspace.lake)
        partitions = stored_partitions(workspace)
        for stored in partitions:
            if not self._features.applies_to(stored):
                lake.path(self.result_tables[0], stored.partition).unlink(missing_ok=True)
        fresh = self._features.fresh_among(partitions)
        features = self._features.manifest(fresh, f"The features of {self.name} {self._clock}, from before each tick")
        known = Manifest.load(lake, self.name)
        if known and not fresh:  # the files that are left have the old columns
            features = known.tables[self._features.table]
        meaning = self.study.label.meaning()
        tables = {
            self._features.table: features,
            self._labels.table: TableManifest(
                about=f"The label of {self.name} {self._clock}",
                columns=LABEL_TABLE,
                meanings={"label": meaning, "known_ts": "When its horizon has passed"},
            ),
            self.result_tables[0]: TableManifest(
                about=f"The out-of-sample predictions of {self.name}",
                columns=PREDICTION_TABLE,
                meanings=PREDICTION_MEANINGS | {"label": meaning},
            ),
        }
        Manifest.of(self.name, [self.source], tables, workspace.home).save(lake)

    @property
    def _clock(self) -> str:
        return f"every {self.study.every / SECOND:g} s"

    def groups(self, workspace: Workspace) -> Groups:
        covered = [stored for stored in stored_partitions(workspace) if self.study.covers(stored.instrument)]
        usable = [stored for stored in covered if self._features.applies_to(stored)]
        fresh = self._labels.fresh_among(self._features.fresh_among(usable))
        notes = []
        if lacking := len(covered) - len(usable):
            views = dict.fromkeys(feature.view for feature in self.study.features if isinstance(feature, Reference))
            notes.append(f"{self.name} leaves out {counted(lacking, 'partition')} with no {' or '.join(views)}")
        if stale := len(usable) - len(fresh):
            notes.append(f"{self.name} leaves out {counted(stale, 'partition')} whose tables could not be built")
        unmatched = f"no VENUE:SYMBOL in the lake matches {' or '.join(self.study.instruments)}"
        if_none = "no partition has its tables" if covered else unmatched
        venues = by_venue(workspace, self._features, self._labels, fresh)
        unbuilt = Counter(stored.partition.venue for stored in usable)
        unbuilt.subtract(stored.partition.venue for stored in fresh)
        return Groups([UserGroup(venue, unbuilt[venue.venue] > 0) for venue in venues], if_none, notes)

    def models_to_tune(self, workspace: Workspace, names: Sequence[str]) -> list[str]:
        if names:
            raise UsageError(f"--model: {self.name} has one model")
        if not self.study.ranges:
            raise UsageError(f'{self.name} has nothing to tune; give its Study ranges={{"PARAMETER": (low, high)}}')
        return [self.name]

    def strategies(self) -> Mapping[str, StrategySpec]:
        from tickloom.backtest.files import strategy_of_file

        path = self.study.strategy
        return {self.strategy_names[0]: strategy_of_file(path, self.name)} if path else {}
