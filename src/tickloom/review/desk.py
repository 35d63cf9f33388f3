"""A workspace's alerts, verdicts and days, kept in memory for as long as their files stay the same."""

import threading
import time
from collections import OrderedDict
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from tickloom.errors import InputError, NotEnoughDataError, TickloomError
from tickloom.lake.events import EventsInfo
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition, is_storable
from tickloom.review.case import Case
from tickloom.studies.views import connect
from tickloom.tables.checkpoints import CHECKPOINTS
from tickloom.verdicts.record import RaisedAlert, Verdict, in_order
from tickloom.verdicts.store import decisions_folder, read_verdict, verdict_files
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.involved import find_involved
from tickloom.viewer.raised import VIEWS, as_alert, is_stale, raised_alerts
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.review.queue import Queue

_KEPT = 32  # open days, and cases
_OLDEST_SECONDS = 600  # a killed run does not say that it has written
Key = TypeVar("Key")
Value = TypeVar("Value")


class UnknownAlertError(TickloomError):
    """Neither a model nor a verdict has this key."""


class ChangedAlertError(TickloomError):
    """The alert is no longer what the reviewer saw."""


class Desk:
    """It takes no lock on the workspace, so it works during a night. Threads may share it."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.lake = Lake(workspace.lake)
        self._lock = threading.RLock()
        self._raised: pl.DataFrame | None = None
        self._raised_as_of = 0
        self._read_at = 0.0
        self._by_file: dict[str, Verdict] = {}
        self._verdicts: list[Verdict] = []
        self._queue: Queue | None = None
        self._days: OrderedDict[object, EventFile] = OrderedDict()
        self._cases: OrderedDict[str, Case] = OrderedDict()
        self.damaged: list[str] = []  # why some verdicts could not be read

    def raised(self) -> pl.DataFrame:
        with self._lock:
            written = self.workspace.last_written()
            is_old = time.monotonic() - self._read_at > _OLDEST_SECONDS
            if self._raised is None or written != self._raised_as_of or is_old:
                with connect(self.workspace, VIEWS) as connection:
                    self._raised = raised_alerts(connection)
                self._raised_as_of = written
                self._read_at = time.monotonic()
                self._queue = None
            return self._raised

    def verdicts(self) -> list[Verdict]:
        """Return every verdict that can be read, oldest first."""
        with self._lock:
            names = set(verdict_files(self.workspace))
            damaged = []
            by_file = {name: verdict for name, verdict in self._by_file.items() if name in names}
            for name in sorted(names - by_file.keys()):
                try:
                    by_file[name] = read_verdict(decisions_folder(self.workspace) / name)
                except (InputError, OSError) as error:
                    damaged.append(str(error))
            self.damaged = damaged
            if by_file.keys() != self._by_file.keys():
                self._by_file = by_file
                self._verdicts = in_order(by_file.values())
                self._queue = None
            return self._verdicts

    def queue(self) -> "Queue":
        from tickloom.review.queue import Queue  # its learner is slow to import, and a verdict does without

        with self._lock:
            raised = self.raised()
            verdicts = self.verdicts()
            if self._queue is None:
                self._queue = Queue.of(raised, verdicts)
            return self._queue

    def verdicts_on(self, alert_id: str) -> list[Verdict]:
        return [verdict for verdict in self.verdicts() if verdict.alert.alert_id == alert_id]

    def verdicts_for(self, alert_id: str) -> list[Verdict]:
        """Return the verdicts that give an alert its state: its own, or those that it inherits."""
        judged_as = self.queue().rows.filter(pl.col("alert_id").eq(alert_id))["judged_as"].drop_nulls()
        return self.verdicts_on(next(iter(judged_as), alert_id))

    def day(self, partition: Partition) -> EventFile:
        path = self.lake.path("events", partition)
        if not (is_storable(partition.venue) and is_storable(partition.symbol) and path.exists()):
            raise NotEnoughDataError(f"the lake has no events for {partition}")
        is_built = self.lake.path(CHECKPOINTS, partition).exists()
        key = partition, EventsInfo.read(path).fingerprint, is_built, self.workspace.last_written()
        with self._lock:
            known = self._days.get(key)
            return _remembered(self._days, key, EventFile.of(self.lake, partition) if known is None else known)

    def case(self, alert_id: str, verdict_id: str | None = None) -> Case:
        """Open an alert as it is raised now. With a verdict's id, or if it is raised no more, open it as judged."""
        verdicts = [verdict for verdict in self.verdicts_on(alert_id) if verdict_id in (None, verdict.verdict_id)]
        alert = None if verdict_id else self._find(alert_id, is_judged=bool(verdicts))
        if alert and (self.lake.path("events", alert.partition).exists() or not verdicts):
            day = self.day(alert.partition)
            involved = find_involved(self.lake, day, alert, self.workspace.settings.spoofing.rule)
            case = Case(alert, day, involved, is_stale=is_stale(self.lake, alert, day.info.fingerprint))
        elif verdicts:
            partition = verdicts[-1].alert.partition
            day_or_none = self.day(partition) if self.lake.path("events", partition).exists() else None
            case = Case.of_verdict(self.workspace, verdicts[-1], day_or_none)
        elif verdict_id:
            raise UnknownAlertError(f"alert {alert_id!r} has no verdict {verdict_id!r}")
        else:
            raise UnknownAlertError(
                f"no alert has the key {alert_id!r}; it is the alert_id of the views alerts and episodes_spoofing"
            )
        with self._lock:
            return _remembered(self._cases, case.key, case)

    def as_judged(self, alert_id: str, verdict_id: str | None = None) -> Case:
        """Open an alert as a verdict saw it, by default its latest. With no verdict, open it as it is raised."""
        if not verdict_id:
            verdicts = self.verdicts_on(alert_id)
            verdict_id = verdicts[-1].verdict_id if verdicts else None
        return self.case(alert_id, verdict_id)

    def as_seen(self, alert_id: str, key: str | None) -> Case:
        """Return the case that a page was made from, even if a night has changed its alert since."""
        with self._lock:
            case = self._cases.get(key or "")
        if case and case.alert.alert_id == alert_id:
            return case
        kept = [verdict.verdict_id for verdict in self.verdicts_on(alert_id) if verdict.evidence == key]
        case = self.case(alert_id, kept[-1] if kept else None)
        if key and case.key != key:
            raise ChangedAlertError("this alert has changed since the page was opened; load it again")
        return case

    def _find(self, alert_id: str, *, is_judged: bool) -> RaisedAlert | None:
        """A night that is still running may have raised a key that is not known yet."""
        found = self.raised().filter(pl.col("alert_id").eq(alert_id))
        if found.is_empty() and not is_judged and time.monotonic() - self._read_at > 1:
            self._read_at = -_OLDEST_SECONDS
            found = self.raised().filter(pl.col("alert_id").eq(alert_id))
        return as_alert(found.row(0, named=True)) if found.height else None


def _remembered(recent: OrderedDict[Key, Value], key: Key, value: Value) -> Value:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > _KEPT:
        recent.popitem(last=False)
    return value
