"""Notice what did not happen: a night that never ran, and files that stopped coming or shrank."""

import datetime
import fnmatch
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, islice, takewhile
from typing import TypedDict
from zoneinfo import ZoneInfo

from cronsim import CronSim

from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.nights import NightRecord
from tickloom.lake.partition import Partition
from tickloom.outcome import counted
from tickloom.tables.stored import StoredPartition
from tickloom.venues import Venue, from_ns, midnight
from tickloom.workspace import Workspace

_SERVED = "monitoring_served.json"
_DELIVERIES = "monitoring_deliveries.json"
_USUAL_DAYS = 10  # that show what is usual for a symbol
_FEWEST_DAYS = 3
_REGULAR_SHARE = 0.8
_FEWEST_EVENTS = 100  # below which a day's size is mostly chance
_LAPSE = datetime.timedelta(days=30)  # after which a symbol is taken to have gone for good
_MOST_COUNTED = 1000
_MOST_NAMED = 5
_ONE_DAY = datetime.timedelta(days=1)

Sizes = Mapping[datetime.date, int]


@dataclass(frozen=True)
class Finding:
    """``keys`` stay the same while the trouble does, so that the webhook tells of it once."""

    keys: frozenset[str]
    message: str


class _Delivery(TypedDict):
    """How many nights have brought a venue a later day, when the last did, and which day."""

    nights: int
    ts: int
    date: str


def note_served(workspace: Workspace) -> None:
    """From now on nights are expected, whether ``serve`` runs or not."""
    if not (workspace.state / _SERVED).exists():
        write_json(workspace.state / _SERVED, time.time_ns())


def _is_scheduled(workspace: Workspace) -> bool:
    return "cron" in workspace.settings.schedule.model_fields_set or (workspace.state / _SERVED).exists()


def missed_nights(workspace: Workspace) -> list[Finding]:
    """Tell of a last night that was cut short, and of those that were due since and never began."""
    rules = workspace.settings.monitoring
    schedule = workspace.settings.schedule
    night = NightRecord.load(workspace)
    if not rules.missed_nights or (night and night.state == "running"):
        return []
    findings = []
    if night and night.state == "interrupted":
        findings.append(Finding(frozenset([night.flow_run_id]), f"the run {night.name} was interrupted"))
    since = max(read_json(workspace.state / _SERVED) or 0, (night.ended_ts or night.started_ts) if night else 0)
    if not since or not _is_scheduled(workspace):
        return findings
    now = datetime.datetime.now(ZoneInfo(schedule.tz))
    due = list(islice(takewhile(now.__gt__, CronSim(schedule.cron, from_ns(since, schedule.tz))), _MOST_COUNTED))
    if due and now - due[-1] < datetime.timedelta(minutes=rules.late_minutes):
        due.pop()  # it may be starting
    if due:
        later = f", nor did {counted(len(due) - 1, 'later one')}" if len(due) > 1 else ""
        message = f"the night of {due[0]:%Y-%m-%d %H:%M} {schedule.tz} did not run{later}"
        findings.append(Finding(frozenset([f"missed {due[-1]:%Y-%m-%d}"]), message))
    return findings


def standing_faults(workspace: Workspace) -> list[str]:
    """Tell of a schedule that cannot be served, and of a last night that failed, which has told the webhook itself."""
    faults = [workspace.settings.schedule.fault]
    night = NightRecord.load(workspace)
    if night and night.state == "failed":
        failed = [task for task in night.tasks if task["failures"]]
        titles = ", ".join(task["title"] for task in failed)
        faults.append(f"the last run, {night.name}, failed in {titles}; first: {failed[0]['failures'][0]}")
    return list(filter(None, faults))


def note_deliveries(workspace: Workspace, partitions: Iterable[Partition]) -> None:
    """Remember which venues have got a later day since the night before."""
    deliveries: dict[str, _Delivery] = read_json(workspace.state / _DELIVERIES) or {}
    latest = {partition.venue: str(partition.date) for partition in sorted(partitions, key=lambda day: day.date)}
    for venue, date in latest.items():
        before = deliveries.get(venue, _Delivery(nights=0, ts=0, date=""))
        if date > before["date"]:
            deliveries[venue] = _Delivery(nights=before["nights"] + 1, ts=time.time_ns(), date=date)
    write_json(workspace.state / _DELIVERIES, deliveries)


def feed_troubles(workspace: Workspace, partitions: Sequence[StoredPartition]) -> list[Finding]:
    """Tell of the venues and symbols whose files have stopped coming, and of those whose latest day is small."""
    rules = workspace.settings.monitoring
    sizes: dict[str, dict[str, dict[datetime.date, int]]] = {}
    calendars = {}
    for stored in _without_days_begun(partitions):
        day = stored.partition
        if not any(fnmatch.fnmatchcase(stored.instrument, pattern) for pattern in rules.ignore):
            sizes.setdefault(day.venue, {}).setdefault(day.symbol, {})[day.date] = stored.info.rows
            calendars[day.venue] = stored
    findings = []
    for venue, symbols in sizes.items():
        calendar = calendars[venue].venue
        dates = sorted({date for days in symbols.values() for date in days})
        findings += _venue_stopped(workspace, venue, calendar, dates[-1])
        findings += _in_one(venue, "stopped coming", dict(_stopped(symbols, dates, calendar)))
        findings += _in_one(venue, "shrank", dict(_shrunken(symbols, dates[-1], calendar, rules.shrunk_to)))
    return findings


def _without_days_begun(partitions: Sequence[StoredPartition]) -> Iterator[StoredPartition]:
    """A file that is cut at UTC midnight has the first hours of a day that starts the evening before."""
    for _, of_symbol in groupby(partitions, key=lambda stored: stored.instrument):
        *earlier, last = of_symbol
        yield from earlier
        is_spilled = bool(earlier) and set(last.info.sources) <= set(earlier[-1].info.sources)
        if not is_spilled or last.info.last_ts > midnight(last.partition.date):
            yield last


def _trades_on(calendar: Venue, date: datetime.date) -> bool:
    return bool(calendar.phases(date)) and (calendar.calendar is not None or date.weekday() < 5)


def _trading_days(calendar: Venue, after: datetime.date, until: datetime.date) -> int:
    dates = (after + _ONE_DAY * ahead for ahead in range(1, min((until - after).days, _MOST_COUNTED) + 1))
    return sum(_trades_on(calendar, date) for date in dates)


def _venue_stopped(workspace: Workspace, venue: str, calendar: Venue, latest: datetime.date) -> list[Finding]:
    """Only a venue that several nights have fed is waited for. The clock counts, and so do the other venues' days."""
    deliveries: dict[str, _Delivery] = read_json(workspace.state / _DELIVERIES) or {}
    regular = {name: delivery for name, delivery in deliveries.items() if delivery["nights"] >= _FEWEST_DAYS}
    if venue not in regular or str(latest) > regular[venue]["date"]:
        return []
    came = regular[venue]["ts"]
    fed_since = [datetime.date.fromisoformat(other["date"]) for other in regular.values() if other["ts"] > came + 10**9]
    quiet = _trading_days(calendar, latest, max(fed_since, default=latest))
    if _is_scheduled(workspace):
        schedule = workspace.settings.schedule
        last_due = next(CronSim(schedule.cron, from_ns(time.time_ns(), schedule.tz), reverse=True))
        # A day's files may come on the next.
        since = from_ns(came, schedule.tz).date() - _ONE_DAY
        quiet = max(quiet, _trading_days(calendar, since, last_due.date() - _ONE_DAY))
    if quiet < workspace.settings.monitoring.quiet_days:
        return []
    message = f"the files of {venue} stopped coming: nothing for {counted(quiet, 'trading day')} after {latest}"
    return [Finding(frozenset([f"{venue} stopped {latest}"]), message)]


def _stopped(symbols: Mapping[str, Sizes], dates: list[datetime.date], calendar: Venue) -> Iterator[tuple[str, str]]:
    """Yield the symbols that came nearly every day, and that the venue's latest trading day lacks."""
    recent = [date for date in dates if dates[-1] - date <= 2 * _LAPSE and _trades_on(calendar, date)]
    for symbol, days in symbols.items():
        last = max(days)
        if not recent or not datetime.timedelta(0) < recent[-1] - last <= _LAPSE:
            continue
        before = [date for date in recent if min(days) <= date <= last][-_USUAL_DAYS:]
        if len(before) >= _FEWEST_DAYS and sum(date in days for date in before) >= _REGULAR_SHARE * len(before):
            yield symbol, f"nothing after {last}"


def _shrunken(
    symbols: Mapping[str, Sizes], latest: datetime.date, calendar: Venue, share: float
) -> Iterator[tuple[str, str]]:
    for symbol, days in symbols.items():
        earlier = [days[date] for date in sorted(days)[-_USUAL_DAYS - 1 : -1]]
        if latest not in days or len(earlier) < _FEWEST_DAYS:
            continue
        usual = statistics.median(earlier)
        # Some weekdays are always thin, such as a Sunday evening's.
        expected = min(usual, days.get(latest - 7 * _ONE_DAY, usual))
        if usual >= _FEWEST_EVENTS and days[latest] < share * expected and _trades_on(calendar, latest):
            yield symbol, f"{days[latest]:,} events on {latest}, and usually {usual:,.0f}"


def _in_one(venue: str, what: str, details: Mapping[str, str]) -> list[Finding]:
    """A vendor's fault may touch thousands of symbols."""
    if not details:
        return []
    named = [f"{venue}:{symbol} ({detail})" for symbol, detail in islice(details.items(), _MOST_NAMED)]
    others = f" and {len(details) - _MOST_NAMED:,} more" if len(details) > _MOST_NAMED else ""
    keys = frozenset(f"{venue}:{symbol} {what} {detail}" for symbol, detail in details.items())
    return [Finding(keys, f"the files of {', '.join(named)}{others} {what}")]
