"""The spoofing study's tables in the lake."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import polars as pl

from tickloom.features.spoofing.columns import ORDER_FEATURE_TABLE
from tickloom.features.spoofing.compute import FEATURE_SCHEMA, features_of_orders, features_on_clock
from tickloom.features.spoofing.labels import flags_on_venue, label_by_rule, match_flags, sample_orders
from tickloom.lake.columns import FLAG_LIST
from tickloom.lake.files import Footer, read_frame, scan_parts, write_frame, writing_table
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.outcome import counted
from tickloom.simulate.plan import is_for_trading
from tickloom.sql.connection import connect
from tickloom.studies.base import BaseStudy
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition
from tickloom.workspace import Workspace

_LINES_NAMED = 5
_UNMATCHED = """
    SELECT file, status, count(*), list(line ORDER BY line)[:$lines] FROM flags
    WHERE status != 'matched' GROUP BY ALL ORDER BY ALL
"""


def has_orders(stored: StoredPartition) -> bool:
    return "orders" in stored.info.content and not is_for_trading(stored.partition.venue)


@dataclass(frozen=True)
class Features(TableBuilder):
    tables: ClassVar[tuple[str, ...]] = ("features_spoofing",)

    def applies_to(self, stored: StoredPartition) -> bool:
        return has_orders(stored)

    def depends_on(self, stored: StoredPartition) -> object:
        return stored.settings.spoofing.band_ticks

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        with writing_table(stored.path("features_spoofing"), FEATURE_SCHEMA, footer) as table:
            for frame in features_on_clock(stored.recording(), stored.settings.spoofing.band_ticks):
                table.write(frame)


@dataclass(frozen=True, eq=False)
class Labels(TableBuilder):
    """The orders that the rule picks, and those that ``flags`` name; and a sample of orders to learn them from."""

    tables: ClassVar[tuple[str, ...]] = ("labels_spoofing", "order_features_spoofing")
    upstream: ClassVar[tuple[TableBuilder, ...]] = (Market(),)
    flags: pl.DataFrame

    @classmethod
    def of(cls, workspace: Workspace) -> "Labels":
        lists = map(read_frame, sorted(Lake(workspace.lake).flag_lists.glob("*.parquet")))
        return cls(pl.concat([schema_of(FLAG_LIST).to_frame(), *lists]))

    @cached_property
    def _by_venue(self) -> dict[tuple[str, str, datetime.time], pl.DataFrame]:
        return {}

    def _on_venue(self, stored: StoredPartition) -> pl.DataFrame:
        key = stored.partition.venue, stored.venue.tz, stored.venue.day_starts
        if key not in self._by_venue:
            self._by_venue[key] = flags_on_venue(self.flags, stored.partition.venue, stored.venue).with_columns(
                first_date=pl.col("date").min().over("list_id"), last_date=pl.col("date").max().over("list_id")
            )
        return self._by_venue[key]

    def _flags_of(self, stored: StoredPartition) -> pl.DataFrame:
        return self._on_venue(stored).filter(symbol=stored.partition.symbol, date=stored.partition.date)

    def sources_covering(self, stored: StoredPartition) -> set[str]:
        """A list speaks for the symbols that it names, from its first date to its last."""
        within = pl.lit(stored.partition.date).is_between("first_date", "last_date")
        return set(self._on_venue(stored).filter(within, symbol=stored.partition.symbol)["source"].unique())

    def applies_to(self, stored: StoredPartition) -> bool:
        return has_orders(stored)

    def for_job(self, stored: StoredPartition) -> "Labels":
        return Labels(self._flags_of(stored).select(list(FLAG_LIST)))

    def depends_on(self, stored: StoredPartition) -> object:
        settings = stored.settings.spoofing
        lists = sorted(self._flags_of(stored)["list_id"].unique())
        return settings.rule.model_dump(), settings.flags.tolerance_ms, lists

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        settings = stored.settings.spoofing
        orders = scan_parts(stored.path("orders"))
        flags = self._flags_of(stored)
        matched = match_flags(orders, flags, settings.flags.tolerance_ms)
        counts = {
            source: {"flags": flags.filter(source=source).height, "matched": matched.filter(source=source).height}
            for source in flags["source"].unique()
        }
        labels = pl.concat([label_by_rule(orders, settings.rule), matched])
        write_frame(stored.path("labels_spoofing"), labels, footer | {"lists": counts})
        with writing_table(stored.path("order_features_spoofing"), schema_of(ORDER_FEATURE_TABLE), footer) as table:
            table.write(features_of_orders(stored.recording(), sample_orders(orders, labels)))


def unmatched_flags(workspace: Workspace, study: BaseStudy) -> list[str]:
    """Describe the flags that name no order."""
    if not any(Lake(workspace.lake).flag_lists.glob("*.parquet")):
        return []
    with connect(workspace, [study], ["flags"]) as connection:
        groups = connection.execute(_UNMATCHED, {"lines": _LINES_NAMED}).fetchall()
    notes = []
    for file, status, count, lines in groups:
        named = ", ".join(map(str, lines)) + (", ..." if count > len(lines) else "")
        notes.append(f"{file}: {counted(count, 'flag')} unmatched, {status} (line {named}); the flags view lists them")
    return notes
