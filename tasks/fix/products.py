"""The fix study's tables, which every currency pair with quotes gets."""

import datetime
from dataclasses import dataclass, field, replace

import polars as pl

from tickloom.errors import NotEnoughDataError
from tickloom.features.fix.columns import DYNAMICS_TABLE, FEATURE_TABLE, FIX_TABLE
from tickloom.features.fix.compute import fix_features
from tickloom.features.fix.dynamics import dynamics
from tickloom.features.fix.fixing import twap_mid, wmr
from tickloom.features.fix.window import HALF, fix_time, pip_of
from tickloom.lake.files import Footer, read_footer, read_frame, write_frame
from tickloom.lake.frames import schema_of
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition
from tickloom.tasks.instruments import has_quotes, quotes_of
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.products import Product, Target
from tickloom.tasks.workers import Workers
from tickloom.venues import SECOND, currency_pair
from tickloom.workspace import Workspace


def fix_of(target: Target) -> int:
    return fix_time(target.partition.date, target.venue, target.settings.fix)


def pip_size(target: Target) -> float:
    """Return 0 for what is no currency pair."""
    return pip_of(target.partition.symbol, target.settings.fix) or 0


class _OfAPair(Product):
    code = ("features/fix/*.py", "tasks/fix/products.py")
    reads = ("quotes", "trades")

    def applies_to(self, target: Target) -> bool:
        return bool(pip_size(target)) and has_quotes(target)

    def depends_on(self, target: Target) -> tuple[object, ...]:
        return fix_of(target), pip_size(target), target.settings.fix.max_gap_seconds


@dataclass(frozen=True)
class Fixes(_OfAPair):
    """Its footer has the ``twap_mid`` as ``fix``, or the ``reason`` why there is none."""

    tables = ("fixes",)
    published: dict[tuple[str | None, datetime.date], float] = field(default_factory=dict)

    @classmethod
    def of(cls, workspace: Workspace) -> "Fixes":
        """Of two rates for one day, the one ingested last holds."""
        paths = Lake(workspace.lake).published_fixes.glob("*.parquet")
        tables = map(read_frame, sorted(paths, key=lambda path: (read_footer(path) or {}).get("ingested_ns", 0)))
        return cls({(pair, date): rate for table in tables for pair, date, rate in table.iter_rows()})

    def _key(self, target: Target) -> tuple[str | None, datetime.date]:
        return currency_pair(target.partition.symbol), target.partition.date

    def depends_on(self, target: Target) -> tuple[object, ...]:
        return *super().depends_on(target), self.published.get(self._key(target))

    def for_job(self, target: Target) -> "Fixes":
        key = self._key(target)
        return replace(self, published={key: self.published[key]} if key in self.published else {})

    def build(self, target: Target, footer: Footer) -> None:
        quotes, fix, reason = quotes_of(target), fix_of(target), None
        values = {"twap_mid": None, "wmr": None, "published": self.published.get(self._key(target))}
        try:
            values["twap_mid"] = twap_mid(quotes, fix, target.settings.fix.max_gap_seconds)
            values["wmr"] = wmr(quotes, read_frame(target.path("trades")), fix)
        except NotEnoughDataError as error:
            reason = str(error)
        rows = [(method, value) for method, value in values.items() if value or method == "twap_mid"]
        frame = pl.DataFrame(rows, {"method": pl.String, "value": pl.Float64}, orient="row").with_columns(
            error_pips=(pl.col("value") - pl.col("value").first()) / pip_size(target),
            ts=fix,
            reason=pl.when(pl.col("value").is_null()).then(pl.lit(reason)),
        )
        write_frame(
            target.path("fixes"),
            frame.cast(schema_of(FIX_TABLE)),
            footer | {"fix": values["twap_mid"], "reason": reason},
        )


class Features(_OfAPair):
    tables = ("features_fix", "dynamics_fix")

    def build(self, target: Target, footer: Footer) -> None:
        inputs = (
            target.recording(),
            quotes_of(target),
            read_frame(target.path("trades")),
            fix_of(target),
            pip_size(target),
        )
        # The last quote is good for a while, as it is within the window.
        until = min(
            inputs[3] + HALF * SECOND, target.info.last_ts + round(target.settings.fix.max_gap_seconds * SECOND)
        )
        write_frame(target.path("features_fix"), fix_features(*inputs, until).cast(schema_of(FEATURE_TABLE)), footer)
        write_frame(target.path("dynamics_fix"), dynamics(*inputs).cast(schema_of(DYNAMICS_TABLE)), footer)


def note_missing(workspace: Workspace, workers: Workers, outcome: Outcome) -> None:
    for partition in (Partition(**own) for own in outcome.facts["built"]):
        if reason := (read_footer(Lake(workspace.lake).path("fixes", partition)) or {}).get("reason"):
            outcome.notes.append(f"{partition} has no fix: {reason}")
