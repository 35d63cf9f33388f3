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
from tickloom.simulate.plan import is_for_trading
from tickloom.sql.connection import connect
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.products import Product, Target
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace

_LINES_NAMED = 5


class _OfOrders(Product):
    code = ("features/spoofing/*.py", "tasks/spoofing/products.py")

    def applies_to(self, target: Target) -> bool:
        return "orders" in target.info.content and not is_for_trading(target.partition.venue)


class Features(_OfOrders):
    tables = ("features_spoofing",)

    def depends_on(self, target: Target) -> object:
        return target.settings.spoofing.band_ticks

    def build(self, target: Target, footer: Footer) -> None:
        with writing_table(target.path("features_spoofing"), FEATURE_SCHEMA, footer) as table:
            for frame in features_on_clock(target.recording(), target.settings.spoofing.band_ticks):
                table.write(frame)


@dataclass(frozen=True)
class Labels(_OfOrders):
    """The orders that the rule picks, and those that ``flags`` name; and a sample of orders to learn them from."""

    tables: ClassVar[tuple[str, ...]] = ("labels_spoofing", "order_features_spoofing")
    reads = ("orders",)
    flags: pl.DataFrame

    @classmethod
    def of(cls, workspace: Workspace) -> "Labels":
        lists = map(read_frame, sorted(Lake(workspace.lake).flag_lists.glob("*.parquet")))
        return cls(pl.concat([schema_of(FLAG_LIST).to_frame(), *lists]))

    @cached_property
    def _by_venue(self) -> dict[tuple[str, str, datetime.time], pl.DataFrame]:
        return {}

    def _on_venue(self, target: Target) -> pl.DataFrame:
        key = target.partition.venue, target.venue.tz, target.venue.day_starts
        if key not in self._by_venue:
            self._by_venue[key] = flags_on_venue(self.flags, target.partition.venue, target.venue).with_columns(
                first_date=pl.col("date").min().over("list_id"), last_date=pl.col("date").max().over("list_id")
            )
        return self._by_venue[key]

    def _about(self, target: Target) -> pl.DataFrame:
        return self._on_venue(target).filter(symbol=target.partition.symbol, date=target.partition.date)

    def sources_covering(self, target: Target) -> set[str]:
        """A list speaks for the symbols that it names, from its first date to its last."""
        within = pl.lit(target.partition.date).is_between("first_date", "last_date")
        return set(self._on_venue(target).filter(within, symbol=target.partition.symbol)["source"].unique())

    def for_job(self, target: Target) -> "Labels":
        return Labels(self._about(target).select(list(FLAG_LIST)))

    def depends_on(self, target: Target) -> object:
        settings = target.settings.spoofing
        return (
            settings.rule.model_dump(),
            settings.flags.tolerance_ms,
            sorted(self._about(target)["list_id"].unique()),
        )

    def build(self, target: Target, footer: Footer) -> None:
        settings = target.settings.spoofing
        orders = scan_parts(target.path("orders"))
        flags = self._about(target)
        matched = match_flags(orders, flags, settings.flags.tolerance_ms)
        counts = {
            source: {"flags": flags.filter(source=source).height, "matched": matched.filter(source=source).height}
            for source in flags["source"].unique()
        }
        labels = pl.concat([label_by_rule(orders, settings.rule), matched])
        write_frame(target.path("labels_spoofing"), labels, footer | {"lists": counts})
        with writing_table(target.path("order_features_spoofing"), schema_of(ORDER_FEATURE_TABLE), footer) as table:
            table.write(features_of_orders(target.recording(), sample_orders(orders, labels)))


def _unmatched_flags(workspace: Workspace) -> list[str]:
    """Describe the flags that name no order."""
    if not any(Lake(workspace.lake).flag_lists.glob("*.parquet")):
        return []
    query = """
        SELECT file, status, count(*), list(line ORDER BY line)[:$lines] FROM flags
        WHERE status != 'matched' GROUP BY ALL ORDER BY ALL
    """
    with connect(workspace) as connection:
        groups = connection.execute(query, {"lines": _LINES_NAMED}).fetchall()
    return [
        f"{file}: {counted(count, 'flag')} unmatched, {status} (line {', '.join(map(str, lines))}"
        f"{', ...' * (count > len(lines))}); the flags view lists them"
        for file, status, count, lines in groups
    ]


def note_unmatched(workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
    outcome.notes += _unmatched_flags(workspace)
