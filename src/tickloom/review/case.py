"""An alert with its evidence: the market around it, and the orders and events involved."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from tickloom.calendars import Span
from tickloom.errors import TickloomError
from tickloom.lake.atomic import durably
from tickloom.lake.events import EVENT_SCHEMA, writing_events
from tickloom.lake.files import read_frame, write_frame
from tickloom.lake.fingerprint import fingerprint
from tickloom.lake.frames import as_shown
from tickloom.verdicts.record import RaisedAlert, Verdict
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.involved import Involved, surroundings
from tickloom.workspace import Workspace

MOST_EVENTS = 250_000  # of the market that a case keeps
_MARKET = "market.parquet"
_ORDERS = "orders.parquet"
_INVOLVED = "involved.parquet"


@dataclass(frozen=True)
class Case:
    """``market`` is the whole day, or the copy that a verdict kept. ``kept_as`` names that verdict's evidence.

    It ``is_stale`` if the alert was raised on other events than the market's.
    """

    alert: RaisedAlert
    market: EventFile
    involved: Involved
    kept_as: str | None = None
    is_excerpt: bool = False
    is_stale: bool = False

    @classmethod
    def of_verdict(cls, workspace: Workspace, verdict: Verdict, day: EventFile | None) -> "Case":
        """Open what a reviewer saw. While the lake's ``day`` is still the same, it stands in for the copy."""
        folder = workspace.verdicts / "evidence" / verdict.evidence
        kept = EventFile(folder / _MARKET)
        try:
            involved = Involved(read_frame(folder / _ORDERS), read_frame(folder / _INVOLVED))
        except (OSError, pl.exceptions.PolarsError) as error:
            raise TickloomError(f"{folder}: the evidence is missing or damaged ({error})") from None
        market = day if day is not None and day.info.fingerprint == kept.info.fingerprint else kept
        return cls(verdict.alert, market, involved, verdict.evidence, is_excerpt=market is kept)

    @cached_property
    def key(self) -> str:
        """Digest what a reviewer sees of it."""
        orders = self.involved.orders.select("seq", "is_suspect").rows()
        model = self.alert.model_name, self.alert.model_version
        return self.kept_as or fingerprint(self.alert.facts, model, self.market.info.fingerprint, orders)

    @property
    def period(self) -> Span:
        return surroundings(self.alert, self.market.has_book)

    @cached_property
    def kept_rows(self) -> tuple[int, int]:
        """The rows of the market that are evidence: its period, or if that is too long those around its alarm."""
        if self.is_excerpt:
            return 0, len(self.market)
        first, last = map(self.market.row_at, self.period)
        if last - first > MOST_EVENTS:
            centred = self.market.row_at(self.alert.alarm_ts) - MOST_EVENTS // 2
            first = min(max(first, centred), last - MOST_EVENTS)
            last = first + MOST_EVENTS
        return self.market.settled_until(first), self.market.settled_after(last - 1) or last

    @property
    def kept_period(self) -> Span:
        """The part of its period whose events are all evidence."""
        if self.is_excerpt:
            return max(self.period[0], self.market.info.first_ts), min(self.period[1], self.market.info.last_ts + 1)
        first, last = self.kept_rows
        start = self.market.time_of(first - 1) + 1 if first else self.market.info.first_ts
        end = self.market.time_of(last) if last < len(self.market) else self.market.info.last_ts + 1
        return max(self.period[0], start), min(self.period[1], end)

    def events(self) -> pl.DataFrame:
        """Return the kept events and all that are involved, as the ``events`` view has them, with ``is_involved``."""
        market = as_shown(self.market.between(*self.kept_rows))
        events = pl.concat([market, self.involved.events.join(market, on="seq", how="anti")]).sort("seq")
        return events.with_columns(is_involved=pl.col("seq").is_in(self.involved.events["seq"].implode()))

    def keep(self, workspace: Workspace) -> None:
        """Copy the evidence out of the lake. Its events open with the book as it stood, so they replay alone."""
        folder = workspace.verdicts / "evidence" / self.key
        if (folder / _MARKET).exists():  # which is written last
            return
        for name, frame in ((_ORDERS, self.involved.orders), (_INVOLVED, self.involved.events)):
            with durably(folder / name, workspace.home) as temporary:
                write_frame(temporary, frame, {})
        info = self.market.info
        first, last = self.kept_rows
        decimals = {"price_decimals": info.price_decimals, "size_decimals": info.size_decimals}
        opening = self.market.opening(first).with_columns(**decimals)
        events = pl.concat(
            [self.market.between(0, 0), opening, self.market.between(first, last)], how="diagonal_relaxed"
        )
        start, end = self.kept_period
        with durably(folder / _MARKET, workspace.home) as temporary, writing_events(temporary) as writer:
            writer.footer = replace(info, rows=events.height, first_ts=start, last_ts=end - 1).footer()
            writer.write(events.cast(EVENT_SCHEMA))
