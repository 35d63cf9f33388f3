"""The detector's feature tables in the lake."""

from dataclasses import dataclass

from tickloom.features.anomaly.columns import FeatureSet, feature_set_for
from tickloom.features.anomaly.compute import stream_features
from tickloom.lake.files import Footer, writing_table
from tickloom.lake.frames import schema_of
from tickloom.simulate.plan import is_for_trading
from tickloom.tables.builder import TableBuilder
from tickloom.tables.stored import StoredPartition


@dataclass(frozen=True)
class Features(TableBuilder):
    feature_set: FeatureSet

    @property
    def tables(self) -> tuple[str, ...]:
        return (self.feature_set.table,)

    def applies_to(self, stored: StoredPartition) -> bool:
        return feature_set_for(stored.info.content) == self.feature_set and not is_for_trading(stored.partition.venue)

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        with writing_table(stored.path(self.feature_set.table), schema_of(self.feature_set.columns), footer) as table:
            for frame in stream_features(stored.recording(), self.feature_set):
                table.write(frame)
