"""The detector's tables in the lake."""

from dataclasses import dataclass

from tickloom.calendars import Span
from tickloom.features.anomaly.columns import FeatureSet, feature_set_for
from tickloom.features.anomaly.compute import stream_features
from tickloom.features.anomaly.participants import ParticipantTotals
from tickloom.features.anomaly.patterns.columns import PARTICIPANT_DAYS, PATTERNS
from tickloom.features.anomaly.patterns.compute import PATTERN_SCHEMA, stream_patterns
from tickloom.features.anomaly.patterns.hours import CLOSING, Hours
from tickloom.features.fix.window import fix_time, pip_of
from tickloom.lake.events import read_event_frames
from tickloom.lake.files import Footer, write_frame, writing_table
from tickloom.lake.frames import schema_of
from tickloom.simulate.plan import is_for_trading
from tickloom.tables.builder import TableBuilder
from tickloom.tables.stored import StoredPartition
from tickloom.venues import DAY, SECOND

_BEFORE_THE_FIX = 150 * SECOND  # a price is pushed before the window opens
_CROSS_WITHIN = 5 * SECOND  # of the close, where no auction is listed


def hours_of(stored: StoredPartition) -> Hours:
    """A venue has a close if its hours are known and leave a part of the day. A currency pair has a fix."""
    venue = stored.venue
    date = stored.partition.date
    opens, closes = venue.session(date)
    has_close = (venue.calendar or venue.close) and 0 < closes - opens < DAY
    fix = None
    if pip_of(stored.partition.symbol, stored.settings.fix):
        middle = fix_time(date, venue, stored.settings.fix)
        half = stored.settings.fix.half * SECOND
        fix = middle - half - _BEFORE_THE_FIX, middle + half
    return Hours((opens, closes), stored.pauses, (closes - CLOSING, closes) if has_close else None, fix)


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


@dataclass(frozen=True)
class Patterns(TableBuilder):
    """The tables that come from a partition's moves."""

    @property
    def tables(self) -> tuple[str, ...]:
        return PATTERNS, PARTICIPANT_DAYS

    def applies_to(self, stored: StoredPartition) -> bool:
        return not is_for_trading(stored.partition.venue)

    def depends_on(self, stored: StoredPartition) -> object:
        return vars(hours_of(stored))

    def build(self, stored: StoredPartition, footer: Footer) -> None:
        flow = stored.flow()
        hours = hours_of(stored)
        names_any = any(
            names.to_series().count() for names in read_event_frames(stored.path("events"), ["participant"])
        )
        totals = ParticipantTotals(_closing(stored, hours), stored.info.size_decimals)
        moves = map(totals.add, flow.moves()) if names_any else None
        with writing_table(stored.path(PATTERNS), PATTERN_SCHEMA, footer) as table:
            for frame in stream_patterns(flow, hours, moves) if flow.has_book or hours.marks or names_any else ():
                table.write(frame)
        write_frame(stored.path(PARTICIPANT_DAYS), totals.table(), footer)


def _closing(stored: StoredPartition, hours: Hours) -> Span:
    """Take the last minutes with any auction after them, or where no close is known, those before the last event."""
    if hours.close is None:
        return stored.info.last_ts - CLOSING, stored.info.last_ts + 1
    return hours.close[0], max([hours.close[1] + _CROSS_WITHIN, *(end for _, end in hours.pauses)])
