"""What ``status`` and the webhook say of nights that did not run, and of files that did not come."""

import datetime
import time
from unittest import mock

import pytest

from tickloom.lake.layout import Lake
from tickloom.lake.nights import NightRecord
from tickloom.tasks.monitoring import note_deliveries, note_served
from tickloom.workspace import Workspace

HOUR = 3600 * 10**9
DEAD = (2**22 + 1, 0.0)


def deliver(home, raw, day, venue="X", **trades):
    """Ingest a day of March 2024, whose 4th is a Monday, and note it as a night would."""
    start = datetime.datetime(2024, 3, day, 15)
    rows = [
        f"{(start + datetime.timedelta(seconds=number)).isoformat()}Z,{venue},{symbol},100,5\n"
        for symbol, count in trades.items()
        for number in range(count)
    ]
    (raw / f"{venue}{day}.csv").write_text("time,venue,symbol,price,size\n" + "".join(rows))
    home.ok("ingest", raw / f"{venue}{day}.csv")
    workspace = Workspace.open(home.path)
    note_deliveries(workspace, Lake(workspace.lake).partitions())


def warnings(home):
    return home.call("status", "--check", "--format", "json").json["warnings"]


def night_ended(home, hours_ago, is_whole=True):
    ts = time.time_ns() - int(hours_ago * HOUR)
    NightRecord("night X", "id", ts, DEAD, ts if is_whole else None).save(Workspace.open(home.path))


def daily(hours_ago):
    due = datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=hours_ago)
    return due, f'[schedule]\ncron = "{due.minute} {due.hour} * * *"\n'


def test_missed_nights_are_counted_once_they_are_late(home):
    due, schedule = daily(hours_ago=0.5)
    home.configure(schedule)
    night_ended(home, 24)
    assert warnings(home) == []
    night_ended(home, 72)
    first = due - datetime.timedelta(days=2)
    assert warnings(home) == [f"the night of {first:%Y-%m-%d %H:%M} UTC did not run, nor did 1 later one"]
    assert "did not run" in home.call("status").out
    home.configure(f"{schedule}[monitoring]\nmissed_nights = false")
    assert warnings(home) == []


def test_no_night_is_expected_of_a_workspace_that_was_never_scheduled(home):
    night_ended(home, 100)
    assert warnings(home) == []
    with mock.patch("time.time_ns", return_value=time.time_ns() - 200 * HOUR):
        note_served(Workspace.open(home.path))
    assert "did not run" in warnings(home)[0]


def test_the_webhook_hears_of_a_killed_night_once(home, webhook):
    home.configure(f'webhook = "http://127.0.0.1:{webhook.server_port}"')
    assert home.call("status", "--check").code == 0
    night_ended(home, 1, is_whole=False)
    assert [home.call("status", "--check").code for _ in range(2)] == [1, 1]
    ((_, call),) = webhook.calls
    assert call["status"] == "warning"
    assert call["warnings"] == ["the run night X was interrupted"]


@pytest.fixture
def regular(home, raw):
    for day in (4, 5, 6, 7):
        deliver(home, raw, day, A=200, B=200, **{"RARE": 5} if day in (4, 7) else {})


def test_a_symbol_that_stops_is_told_until_it_is_back_or_ignored(home, raw, regular):
    assert warnings(home) == []
    deliver(home, raw, 8, A=120)
    assert warnings(home) == ["the files of X:B (nothing after 2024-03-07) stopped coming"]
    home.configure('[monitoring]\nignore = ["*:B"]')
    assert warnings(home) == []
    home.configure("")
    deliver(home, raw, 11, A=200, B=200)
    assert warnings(home) == []


def test_a_day_that_shrank_is_told_but_a_weekend_is_not(home, raw, regular):
    deliver(home, raw, 8, A=200, B=20)
    assert warnings(home) == ["the files of X:B (20 events on 2024-03-08, and usually 200) shrank"]
    deliver(home, raw, 10, A=3)
    assert warnings(home) == []


def test_a_venue_that_stops_is_told_by_the_clock_and_by_the_others(home, raw, regular):
    later = time.time_ns() + 7 * 24 * HOUR
    with mock.patch("time.time_ns", return_value=later):
        assert warnings(home) == []  # nothing is scheduled
        home.configure(f"{daily(0)[1]}[monitoring]\nmissed_nights = false")
        assert warnings(home) == ["the files of X stopped coming: nothing for 5 trading days after 2024-03-07"]
        home.configure("")
        for day in (7, 8, 11):
            deliver(home, raw, day, "Y", C=200)
        assert warnings(home) == ["the files of X stopped coming: nothing for 2 trading days after 2024-03-07"]


def test_the_first_hours_of_a_day_that_starts_the_evening_before_are_not_a_shrunken_day(home, raw):
    home.configure('[venues.X]\ntz = "UTC"\nday_starts = 23:00:00')
    for day in (4, 5, 6, 7):
        minutes = (datetime.datetime(2024, 3, day) + datetime.timedelta(minutes=number) for number in range(1440))
        rows = "".join(f"{minute.isoformat()}Z,X,A,100,5\n" for minute in minutes)
        (raw / f"{day}.csv").write_text(f"time,venue,symbol,price,size\n{rows}")
    home.ok("ingest", raw)
    assert home.value("SELECT count(*) FROM events WHERE date = '2024-03-08'") == 60
    assert warnings(home) == []


def test_a_weekly_schedule_expects_no_files_between_its_nights(home, regular):
    weekday = datetime.datetime.now(datetime.UTC).isoweekday()
    home.configure(f'[schedule]\ncron = "0 0 * * {weekday}"')
    with mock.patch("time.time_ns", return_value=time.time_ns() + 6 * 24 * HOUR):
        assert warnings(home) == []


def test_the_check_waits_while_the_inbox_is_filling_and_refuses_a_missing_workspace(home, raw, regular):
    deliver(home, raw, 8, A=200)
    NightRecord("night X", "id", 1, DEAD, 2, is_for_inbox=True).save(Workspace.open(home.path))
    assert warnings(home) == []
    assert "X:B" in home.ok("status")["warnings"][0]
    home.path.rename(raw / "gone")
    assert home.call("status", "--check").code == 2
