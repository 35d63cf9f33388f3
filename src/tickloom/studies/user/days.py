"""The partitions of a venue that share a model of a user's study."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

import polars as pl

from tickloom.code.blame import blamed
from tickloom.errors import NotEnoughDataError
from tickloom.lake.files import read_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.models.estimators import takes_missing
from tickloom.models.search import Parameters
from tickloom.models.splits import Fold
from tickloom.models.user.baselines import with_history
from tickloom.models.user.predictor import Recipe, Task
from tickloom.models.user.record import LeftOut, StudyTuning
from tickloom.research.definitions import Study
from tickloom.studies.user.tables import FeatureTable, LabelTable
from tickloom.tables.stored import StoredPartition
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class SymbolDay:
    """A partition with the files of its features and its labels."""

    stored: StoredPartition
    features: Path
    labels: Path

    def rows(self) -> pl.DataFrame:
        labels = with_history(read_frame(self.labels)).drop("ts")
        partition = self.stored.partition
        return (
            read_frame(self.features).hstack(labels).with_columns(symbol=pl.lit(partition.symbol), date=partition.date)
        )


def load_rows(days: Sequence[SymbolDay]) -> pl.DataFrame:
    """Rows are in time order, which an estimator that holds out its last rows relies on."""
    return pl.concat((day.rows() for day in days), how="diagonal").sort("ts", "symbol")


@dataclass(frozen=True)
class VenueDays:
    """``partitions`` are those whose tables are built, and ``days`` those of them that have ticks."""

    workspace: Workspace
    study: Study
    venue: str
    features: FeatureTable
    labels: LabelTable
    partitions: list[StoredPartition]

    @cached_property
    def days(self) -> list[SymbolDay]:
        with_ticks = [stored for stored in self.partitions if self.features.footer(stored)["rows"]]
        if not with_ticks:
            raise NotEnoughDataError("no tick of its clock lies in the venue's hours and in the data")
        return [SymbolDay(stored, self.features.path(stored), self.labels.path(stored)) for stored in with_ticks]

    @cached_property
    def periods(self) -> list[tuple[int, int]]:
        """When each date's data starts and ends, in order."""
        by_date: dict[datetime.date, list[tuple[int, int]]] = {}
        for day in self.days:
            by_date.setdefault(day.stored.partition.date, []).append(day.stored.period)
        return sorted((min(start for start, _ in spans), max(end for _, end in spans)) for spans in by_date.values())

    @property
    def folds(self) -> list[Fold]:
        return self.study.split.folds(self.periods)

    def between(self, start: int, end: int) -> list[SymbolDay]:
        return [day for day in self.days if start < day.stored.period[1] and day.stored.period[0] < end]

    @cached_property
    def columns(self) -> dict[str, str]:
        """Each feature column, with a digest of its definition."""
        return self.features.definitions(self.partitions)

    @cached_property
    def task(self) -> Task:
        footers = [self.labels.footer(day.stored) for day in self.days]
        values = sorted({value for footer in footers for value in footer["values"]})
        if not values:
            raise NotEnoughDataError(f"{self.study.label} is null at every tick")
        is_boolean = all(footer["is_boolean"] for footer in footers if footer["values"])
        with blamed(self.study.place, "the model"):
            return Task.of(self.study.model, is_boolean, values)

    @property
    def definitions(self) -> dict[str, str]:
        label = self.study.label
        return self.columns | {"label": fingerprint(label.digest, label.horizon, vars(self.task))}

    def inputs_of(self, stored: StoredPartition) -> str:
        return fingerprint([table.footer(stored)["fingerprint"] for table in (self.features, self.labels)])

    def digest(self, days: Sequence[SymbolDay], *more: object) -> str:
        """Digest some days with the model."""
        inputs = [(day.stored.partition, self.inputs_of(day.stored)) for day in days]
        return fingerprint(inputs, self.study.estimator.digest, self.study.seed, vars(self.task), more)

    @property
    def tuned_definition(self) -> str:
        """Digest what must stay the same for tuned parameters to hold."""
        return fingerprint(self.definitions, self.study.estimator.digest, self.study.ranges)

    @cached_property
    def tuning(self) -> StudyTuning | None:
        tuning = StudyTuning.load(self.workspace, self.study.name, self.venue)
        return tuning if tuning and tuning.definition == self.tuned_definition else None

    def tuned_at(self, time: int) -> Parameters:
        """Return what tuning found, if it saw nothing of that time or later."""
        return self.tuning.parameters if self.tuning and self.tuning.until < time else {}

    def recipe(self, parameters: Parameters) -> Recipe:
        return Recipe(self.study.estimator, tuple(self.columns), self.task, self.study.seed, parameters)

    def left_out(self) -> LeftOut:
        footers = [self.features.footer(day.stored) for day in self.days]
        incomplete = [] if takes_missing(self.study.model) else footers
        return LeftOut(
            rows=sum(footer["rows"] for footer in footers),
            missing_feature=sum(footer["incomplete"] for footer in incomplete),
            missing_label=sum(self.labels.footer(day.stored)["missing"] for day in self.days),
            by_feature=dict(sum((Counter(footer["missing"]) for footer in incomplete), Counter())),
        )


def by_venue(
    workspace: Workspace, features: FeatureTable, labels: LabelTable, partitions: Sequence[StoredPartition]
) -> list[VenueDays]:
    venues = groupby(partitions, key=lambda stored: stored.partition.venue)
    return [VenueDays(workspace, labels.study, venue, features, labels, list(built)) for venue, built in venues]
