"""The spoofing study's tables in the lake."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import polars as pl

from tickloom.features.spoofing.columns import CLOCK_INTERVAL, FLAG_HISTORY_TABLE, ORDER_FEATURE_TABLE
from tickloom.features.spoofing.compute import FEATURE_SCHEMA, features_of_orders, features_on_clock
from tickloom.features.spoofing.history import when_known, with_flag_history
from tickloom.features.spoofing.labels import VERDICTS, flags_on_venue, label_by_rule, match_flags, sample_orders
from tickloom.features.spoofing.reviewed import label_by_verdicts
from tickloom.lake.columns import FLAG_LIST
from tickloom.lake.files import Footer, read_footer, scan_parts, write_frame, writing_table
from tickloom.lake.frames import schema_of
from tickloom.lake.kept import read_small
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.models.spoofing.dataset import label_delay
from tickloom.outcome import counted
from tickloom.simulate.plan import is_for_trading
from tickloom.sql.connection import connect
from tickloom.studies.base import BaseStudy
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition
from tickloom.venues import Venue
from tickloom.verdicts.record import Verdict
from tickloom.verdicts.store import load_verdicts
from tickloom.workspace import Workspace

FLAG_SOURCES = ("simulator", "flags")  # in the order of preference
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
        return stored.settings.spoofing.band_ticks, stored.settings.spoofing.rule.model_dump()

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        settings = stored.settings.spoofing
        with writing_table(stored.path("features_spoofing"), FEATURE_SCHEMA, footer) as table:
            for frame in features_on_clock(stored.recording(), settings.band_ticks, settings.rule):
                table.write(frame)


@dataclass(frozen=True, eq=False)
class Labels(TableBuilder):
    """The orders that the rule picks, ``flags`` name or reviewers confirm; their history; and a sample of orders.

    In a job, ``flags`` are only the partition's, so ``covering`` says which sources speak for it.
    """

    tables: ClassVar[tuple[str, ...]] = ("labels_spoofing", "flag_history_spoofing", "order_features_spoofing")
    upstream: ClassVar[tuple[TableBuilder, ...]] = (Market(),)
    flags: pl.DataFrame
    covering: frozenset[str] = frozenset()
    verdicts: Mapping[Partition, Sequence[Verdict]] = field(default_factory=dict)  # if they are the labels

    @classmethod
    def of(cls, workspace: Workspace) -> "Labels":
        lists = map(read_small, sorted(Lake(workspace.lake).flag_lists.glob("*.parquet")))
        verdicts: dict[Partition, list[Verdict]] = {}
        if workspace.settings.spoofing.labels == VERDICTS:
            for verdict in load_verdicts(workspace):
                verdicts.setdefault(verdict.alert.partition, []).append(verdict)
        return cls(pl.concat([schema_of(FLAG_LIST).to_frame(), *lists]), verdicts=verdicts)

    def verdicts_on(self, stored: StoredPartition) -> Sequence[Verdict]:
        return self.verdicts.get(stored.partition, ())

    @cached_property
    def _by_venue(self) -> dict[tuple[str, str, datetime.time], "_VenueFlags"]:
        return {}

    def _on(self, name: str, venue: Venue) -> "_VenueFlags":
        key = name, venue.tz, venue.day_starts
        if key not in self._by_venue:
            self._by_venue[key] = _VenueFlags(flags_on_venue(self.flags, name, venue))
        return self._by_venue[key]

    def listed(self, partition: Partition, venue: Venue) -> pl.DataFrame | None:
        """Return a partition's flags, or None if no list speaks for it."""
        flags = self._on(partition.venue, venue)
        return flags.of(partition) if flags.sources_covering(partition) else None

    def _flags_of(self, stored: StoredPartition) -> pl.DataFrame:
        return self._on(stored.partition.venue, stored.venue).of(stored.partition)

    def sources_covering(self, stored: StoredPartition) -> set[str]:
        return self._on(stored.partition.venue, stored.venue).sources_covering(stored.partition)

    def applies_to(self, stored: StoredPartition) -> bool:
        return has_orders(stored)

    def for_job(self, stored: StoredPartition) -> "Labels":
        flags = self._flags_of(stored).select(list(FLAG_LIST))
        return Labels(flags, frozenset(self.sources_covering(stored)), {stored.partition: self.verdicts_on(stored)})

    def depends_on(self, stored: StoredPartition) -> object:
        settings = stored.settings.spoofing
        lists = self._on(stored.partition.venue, stored.venue).lists_naming(stored.partition)
        covering = sorted(self.sources_covering(stored))
        verdicts = [verdict.verdict_id for verdict in self.verdicts_on(stored)]
        return settings.rule.model_dump(), settings.flags.model_dump(), settings.labels, lists, covering, verdicts

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        settings = stored.settings.spoofing
        orders = scan_parts(stored.path("orders"))
        flags = self._flags_of(stored)
        matched = match_flags(orders, flags, settings.flags.tolerance_ms)
        counts = {
            source: {"flags": flags.filter(source=source).height, "matched": matched.filter(source=source).height}
            for source in flags["source"].unique()
        }
        confirmed, cleared = label_by_verdicts(orders, self.verdicts_on(stored))
        labels = pl.concat([label_by_rule(orders, settings.rule), matched, confirmed])
        usable = [source for source in self.covering if source not in counts or do_match(counts[source])]
        wanted = FLAG_SOURCES if settings.labels == "auto" else (settings.labels,)
        history_of = next((source for source in wanted if source in usable), None)
        write_frame(stored.path("labels_spoofing"), labels, footer | {"lists": counts, "history_of": history_of})
        known = known_flags(stored)
        ticks = pl.DataFrame({"ts": stored.recording().trading_clock(CLOCK_INTERVAL)})
        history = with_flag_history(ticks.clear() if known is None else ticks, known)
        write_frame(stored.path("flag_history_spoofing"), history.cast(schema_of(FLAG_HISTORY_TABLE)), footer)
        is_shallow = stored.recording().instrument.visible_depth is not None
        sample = sample_orders(orders, pl.concat([labels, cleared]), settings.rule, is_shallow)
        with writing_table(stored.path("order_features_spoofing"), schema_of(ORDER_FEATURE_TABLE), footer) as table:
            table.write(with_flag_history(features_of_orders(stored.recording(), sample, settings.rule), known))


class _VenueFlags:
    """A venue's flags. A night asks about every partition many times, so the answers are looked up."""

    def __init__(self, flags: pl.DataFrame) -> None:
        self._flags = flags.with_columns(
            first_date=pl.col("date").min().over("list_id"), last_date=pl.col("date").max().over("list_id")
        )
        self._spans: dict[str, list[tuple[str, datetime.date, datetime.date]]] = {}
        for symbol, *span in self._flags.select("symbol", "source", "first_date", "last_date").unique().iter_rows():
            self._spans.setdefault(symbol, []).append(tuple(span))
        lists = self._flags.group_by("symbol", "date").agg(pl.col("list_id").unique().sort())
        self._lists = {(symbol, date): ids for symbol, date, ids in lists.iter_rows()}

    def of(self, partition: Partition) -> pl.DataFrame:
        return self._flags.filter(symbol=partition.symbol, date=partition.date)

    def lists_naming(self, partition: Partition) -> list[str]:
        return list(self._lists.get((partition.symbol, partition.date), ()))

    def sources_covering(self, partition: Partition) -> set[str]:
        """A list speaks for the symbols that it names, from its first date to its last."""
        spans = self._spans.get(partition.symbol, ())
        return {source for source, first, last in spans if first <= partition.date <= last}


def do_match(counts: Mapping[str, int]) -> bool:
    """A list that mostly misses is about other data or another clock, and would label its day all negative."""
    return 2 * counts["matched"] >= counts["flags"]


def known_flags(stored: StoredPartition) -> pl.DataFrame | None:
    """Return the ``side`` and ``known_ts`` of a built partition's flags, or None if no list speaks for it."""
    source = (read_footer(stored.path("labels_spoofing")) or {}).get("history_of")
    if source is None:
        return None
    flagged = stored.read("labels_spoofing").filter(source=source)
    return when_known(flagged, label_delay(source, stored.settings.spoofing))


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
