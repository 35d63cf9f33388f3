"""The fix study's tables, which every currency pair with quotes gets."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.columns import DYNAMICS_TABLE, FEATURE_TABLE, FIX_TABLE, MOVE_TABLE
from tickloom.features.fix.compute import fix_features
from tickloom.features.fix.dynamics import dynamics
from tickloom.features.fix.fixing import twap_mid, wmr
from tickloom.features.fix.moves import moves
from tickloom.features.fix.window import fix_time, pip_of, window_warning
from tickloom.lake.files import Footer, read_footer, read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.tables.builder import TableBuilder
from tickloom.tables.market import Market
from tickloom.tables.stored import StoredPartition
from tickloom.venues import SECOND, currency_pair
from tickloom.workspace import Workspace


def fix_of(stored: StoredPartition) -> int:
    return fix_time(stored.partition.date, stored.venue, stored.settings.fix)


def pip_size(stored: StoredPartition) -> float:
    """Return 0 for what is no currency pair."""
    return pip_of(stored.partition.symbol, stored.settings.fix) or 0


class _OfAPair(TableBuilder):
    upstream: ClassVar[tuple[TableBuilder, ...]] = (Market(with_orders=False),)

    def applies_to(self, stored: StoredPartition) -> bool:
        return bool(pip_size(stored)) and stored.has_quotes

    def depends_on(self, stored: StoredPartition) -> tuple[object, ...]:
        return fix_of(stored), pip_size(stored), stored.settings.fix.max_gap_seconds, stored.settings.fix.half


@dataclass(frozen=True)
class Fixes(_OfAPair):
    """Its footer has the ``twap_mid`` as ``fix``, or the ``reason`` why there is none."""

    tables: ClassVar[tuple[str, ...]] = ("fixes",)
    published: dict[tuple[str | None, datetime.date], float] = field(default_factory=dict)

    @classmethod
    def of(cls, workspace: Workspace) -> "Fixes":
        """Of two rates for one day, the one ingested last holds."""
        paths = Lake(workspace.lake).published_fixes.glob("*.parquet")
        tables = map(read_frame, sorted(paths, key=lambda path: (read_footer(path) or {}).get("ingested_ns", 0)))
        return cls({(pair, date): rate for table in tables for pair, date, rate in table.iter_rows()})

    def _key(self, stored: StoredPartition) -> tuple[str | None, datetime.date]:
        return currency_pair(stored.partition.symbol), stored.partition.date

    def depends_on(self, stored: StoredPartition) -> tuple[object, ...]:
        return *super().depends_on(stored), self.published.get(self._key(stored))

    def for_job(self, stored: StoredPartition) -> "Fixes":
        key = self._key(stored)
        return replace(self, published={key: self.published[key]} if key in self.published else {})

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        settings = stored.settings.fix
        quotes = stored.read("quotes")
        fix = fix_of(stored)
        values = {"twap_mid": None, "wmr": None, "published": self.published.get(self._key(stored))}
        reason = None
        try:
            values["twap_mid"] = twap_mid(quotes, fix, settings.max_gap_seconds, settings.half)
            values["wmr"] = wmr(quotes, stored.read("trades"), fix, settings.half)
        except NotEnoughDataError as error:
            reason = str(error)
        rows = [(method, value) for method, value in values.items() if value or method == "twap_mid"]
        frame = pl.DataFrame(rows, {"method": pl.String, "value": pl.Float64}, orient="row").with_columns(
            error_pips=(pl.col("value") - pl.col("value").first()) / pip_size(stored),
            ts=fix,
            reason=pl.when(pl.col("value").is_null()).then(pl.lit(reason)),
        )
        footer = footer | {"fix": values["twap_mid"], "reason": reason}
        write_frame(stored.path("fixes"), frame.cast(schema_of(FIX_TABLE)), footer)


@dataclass(frozen=True)
class Features(_OfAPair):
    tables: ClassVar[tuple[str, ...]] = ("features_fix", "dynamics_fix", "moves_fix")

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        settings = stored.settings.fix
        fix = fix_of(stored)
        pip = pip_size(stored)
        quotes = stored.read("quotes")
        inputs = stored.recording(), quotes, stored.read("trades"), fix, pip
        # The last quote is good for a while, as it is within the window.
        until = min(fix + settings.half * SECOND, stored.info.last_ts + round(settings.max_gap_seconds * SECOND))
        features = fix_features(*inputs, until, settings.half)
        moved = moves(quotes, stored.partition.date, fix, pip, settings.half, settings.max_gap_seconds)
        write_frame(stored.path("features_fix"), features.cast(schema_of(FEATURE_TABLE)), footer)
        write_frame(stored.path("dynamics_fix"), dynamics(*inputs).cast(schema_of(DYNAMICS_TABLE)), footer)
        write_frame(stored.path("moves_fix"), moved.cast(schema_of(MOVE_TABLE)), footer)


def notes_on_fixes(workspace: Workspace, partitions: Sequence[Partition]) -> list[str]:
    """Name the days that have no fix, and count those on which WMR had another window."""
    lake = Lake(workspace.lake)
    footers = {day: footer for day in partitions if (footer := read_footer(lake.path("fixes", day)))}
    notes = [f"{day} has no fix: {footer['reason']}" for day, footer in footers.items() if footer.get("reason")]
    dates = {day.date for day, footer in footers.items() if footer.get("fix")}
    if warning := window_warning(dates, workspace.settings.fix.averaging_seconds):
        notes.append(warning)
    return notes
