"""A cron line is accepted only if Prefect, which starts the nights, reads it as Tickloom does."""

import asyncio
import datetime
import random
from itertools import islice

import pytest
from cronsim import CronSim
from prefect.server.schemas.schedules import CronSchedule
from pydantic import ValidationError

from tickloom.settings.operations import ScheduleSettings

TERMS = (
    "0 30 * */15 5/15 0-59 5-5 5-5/2 59/2 */60 10-20/30",
    "2 * */5 3/6 2-2 23/2 1-4",
    "* * * * * 1 L LW */2 2/10 5-5 31/2 1-7 1-31",
    "* * * JAN jan-mar */3 FEB/3 5-5 12/2 dec-dec",
    "* * 0 7 0-7 1-5 5-7 mon-fri sun-sun 5L 5#2 FRI#1 */2 1/2 7/2 1-7/2 0-0 0-7/7",
)


def is_accepted(line):
    try:
        return ScheduleSettings(cron=line).fault is None
    except ValidationError:
        return False


def test_prefect_runs_every_accepted_line_at_the_same_times():
    draws = random.Random(0)
    start = datetime.datetime(2027, 1, 1, 0, 0, 1, tzinfo=datetime.UTC)
    lines = (
        " ".join(",".join(draws.sample(terms.split(), draws.choice((1, 1, 1, 2)))) for terms in TERMS)
        for _ in range(2000)
    )
    accepted = list(filter(is_accepted, lines))
    assert len(accepted) > 50
    for line in accepted:
        theirs = asyncio.run(CronSchedule(cron=line, timezone="UTC").get_dates(20, start))
        assert list(islice(CronSim(line, start), 20)) == theirs, line


@pytest.mark.parametrize(
    "line", ["0 2 * * *", "30 1 * * mon-fri", "*/30 * * * *", "0 2 L * *", "0 2 1,15 * 6", "0 2 * * 6#1"]
)
def test_the_usual_lines_are_accepted(line):
    assert is_accepted(line)


def test_a_line_with_seconds_is_refused_with_the_line_to_write(home):
    home.configure('[schedule]\ncron = "0 0 2 * * *"')
    result = home.call("serve")
    assert result.code == 2
    assert "give five fields, without the seconds, as in '0 2 * * *'" in result.err
    assert "give five fields" in home.ok("status")["warnings"][0]
