"""The feature and label tables of a user's study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tickloom.code.blame import Place
from tickloom.errors import TickloomError, UsageError
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.lake.columns import TIME
from tickloom.lake.files import Footer, read_footer, write_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.frames import NANOSECONDS
from tickloom.lake.layout import Lake
from tickloom.lake.manifests import TableManifest
from tickloom.models.user.baselines import HISTORY
from tickloom.models.user.predictor import MOST_CLASSES
from tickloom.research.day import Day, day_version
from tickloom.research.definitions import Study
from tickloom.research.lookahead import checked_feature, checked_label
from tickloom.research.references import Reference
from tickloom.research.signals import PARTITION_KEYS, Feature, as_numbers
from tickloom.sql.meanings import meaning_of
from tickloom.studies.anomaly import tables as anomaly
from tickloom.studies.fix import tables as fix
from tickloom.studies.spoofing import tables as spoofing
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Books, Market, books_as_built
from tickloom.tables.stored import StoredPartition

_TAKEN = (*PARTITION_KEYS, *HISTORY, "ts", "seq", "label", "known_ts")
_BUILDERS: dict[str, TableBuilder] = {
    "quotes": Market(),
    "trades": Market(),
    "books": Books(),
    "features_spoofing": spoofing.Features(),
    **{features.table: anomaly.Features(features) for features in FEATURE_SETS.values()},
    "features_fix": fix.Features(),
}


@dataclass(frozen=True, eq=False)
class _TickTable(TableBuilder):
    """A table with a row for each tick. It goes ``into`` another lake where a notebook wants nothing kept."""

    table: str
    features: Sequence[Feature | Reference]
    every: int
    study: Study | None = None
    into: Lake | None = None

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.table,)

    @property
    def referred(self) -> list[TableBuilder]:
        views = {feature.view for feature in self.features if isinstance(feature, Reference)}
        return [builder for view, builder in _BUILDERS.items() if view in views]

    def applies_to(self, stored: StoredPartition) -> bool:
        is_covered = self.study is None or self.study.covers(stored.instrument)
        return is_covered and all(builder.applies_to(stored) for builder in self.referred)

    def depends_on(self, stored: StoredPartition) -> object:
        return self.every, stored.period, str(books_as_built(stored)), day_version()

    def path(self, stored: StoredPartition) -> Path:
        return (self.into or stored.lake).path(self.table, stored.partition)

    def fresh_among(self, partitions: Iterable[StoredPartition]) -> list[StoredPartition]:
        return [stored for stored in partitions if self.applies_to(stored) and self.is_fresh(stored)]

    def footer(self, stored: StoredPartition) -> Footer:
        return read_footer(self.path(stored)) or {}


@dataclass(frozen=True, eq=False)
class FeatureTable(_TickTable):
    """Its footer has each column's feature, by number, and counts what is missing."""

    taken: Sequence[str] = ()  # more names that no column may have

    @property
    def upstream(self) -> tuple[TableBuilder, ...]:
        return Market(), Books(), *self.referred

    def depends_on(self, stored: StoredPartition) -> object:
        named = [feature.columns for feature in self.features if isinstance(feature, Reference)]
        return super().depends_on(stored), named, [feature.digest for feature in self.features]

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        day = Day(stored, self.every)
        rows = day.ticks.to_frame()
        times = day.ticks.cast(pl.Int64).to_numpy()
        owners: dict[str, int] = {}
        for number, feature in enumerate(self.features):
            if not len(times):
                break
            values = (
                feature.at_times(stored, times) if isinstance(feature, Reference) else checked_feature(feature, day)
            )
            for column in values.columns:
                self._check_name(column, feature, owners)
                owners[column] = number
            rows = rows.hstack(values)
        counts = {
            "missing": {name: count for name in owners if (count := rows[name].null_count())},
            "incomplete": rows.height - rows.drop_nulls().height,
        }
        write_frame(self.path(stored), rows, footer | {"columns": owners, "rows": rows.height} | counts)

    def _check_name(self, column: str, feature: Feature | Reference, owners: dict[str, int]) -> None:
        """SQL tells no names apart by their case, and Polars reads some as patterns."""
        owner = next((number for name, number in owners.items() if name.lower() == column.lower()), None)
        if owner is not None:
            cause = f"{feature} has the column {column}, and so has {self.features[owner]}"
        elif column.lower() in (*_TAKEN, *self.taken) or column in ("", "*") or column.startswith("^"):
            cause = f"{feature} has a column named {column!r}, which is taken; rename or drop it"
        else:
            return
        place = feature.place if isinstance(feature, Feature) else self.study and self.study.place
        raise place.error(cause) if isinstance(place, Place) else UsageError(cause)

    def definitions(self, partitions: Sequence[StoredPartition]) -> dict[str, str]:
        """Digest how each column is defined, and refuse columns that depend on the day."""
        found = [(stored, columns) for stored in partitions if (columns := self.footer(stored)["columns"])]
        if not found:
            return {}
        first, wanted = found[0]
        for stored, columns in found:
            if odd := sorted(wanted.keys() ^ columns.keys()):
                feature = self.features[(wanted | columns)[odd[0]]]
                raise TickloomError(f"{feature} has {odd[0]} on only one of {first.partition} and {stored.partition}")
        return {column: fingerprint(self.features[number].digest, self.every) for column, number in wanted.items()}

    def manifest(self, partitions: Sequence[StoredPartition], about: str) -> TableManifest:
        """Describe the columns of the fresh partitions."""
        meanings = {}
        for stored in partitions:
            for column, number in self.footer(stored)["columns"].items():
                if column not in meanings:
                    meanings[column] = _meaning(self.features[number], column)
        return TableManifest(about=about, columns={"ts": TIME} | dict.fromkeys(meanings, "DOUBLE"), meanings=meanings)


def _meaning(feature: Feature | Reference, column: str) -> str:
    return meaning_of(feature.view, column) if isinstance(feature, Reference) else feature.meaning(column)


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelTable(_TickTable):
    """Its footer says whether the label is boolean, and lists its values if they are few."""

    study: Study

    @property
    def upstream(self) -> tuple[TableBuilder, ...]:
        return Market(), Books()

    def depends_on(self, stored: StoredPartition) -> object:
        return super().depends_on(stored), self.study.label.digest, self.study.label.horizon

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        day = Day(stored, self.every)
        label = self.study.label
        values = checked_label(label, day, stored.info.last_ts) if len(day.ticks) else pl.Series("label", [], pl.Null)
        known_ts = (pl.col("ts").cast(pl.Int64) + label.horizon).cast(NANOSECONDS)
        rows = day.ticks.to_frame().hstack(as_numbers(values.to_frame())).with_columns(known_ts=known_ts)
        about = {
            "is_boolean": values.dtype == pl.Boolean,
            "values": rows["label"].drop_nulls().unique().sort().head(MOST_CLASSES + 1).to_list(),
            "missing": rows["label"].null_count(),
        }
        write_frame(self.path(stored), rows, footer | about)


def tables_of(study: Study, into: Lake | None = None) -> tuple[FeatureTable, LabelTable]:
    features = FeatureTable(f"features_{study.name}", study.features, study.every, study, into)
    return features, LabelTable(f"labels_{study.name}", study.features, study.every, study=study, into=into)
