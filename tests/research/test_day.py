import datetime

import pytest
from polars.testing import assert_frame_equal

import tickloom
from support.files import moex_file
from support.studies import FIRST_DATE, SECONDS, VENUE, planted_quotes
from tickloom.errors import NotEnoughDataError


@pytest.mark.parametrize("table", ["events", "quotes", "trades", "orders", "books"])
def test_a_day_shows_what_the_views_show(home, raw, table):
    home.ok("ingest", moex_file(raw))
    rows = getattr(tickloom.open_day("MOEX", "ABC", "2019-01-15", home.path), table)
    assert_frame_equal(rows, home.frame(f"FROM {table}"), check_row_order=False)
    assert rows.height or table == "books"  # the file is shorter than the books' interval


def test_the_mid_is_that_of_the_last_quote_before_each_time(one_day):
    day = tickloom.open_day(VENUE, "A", FIRST_DATE, one_day.path, every="1s")
    quotes = planted_quotes(0)
    mids = ((quotes["bid"] + quotes["ask"]) / 2).round(2).to_list()
    assert day.ticks[0] == datetime.datetime(2024, 1, 1, 10, 0, 1)
    assert len(day.ticks) == SECONDS - 1
    assert day.mid().to_list() == mids[:-1]
    assert day.mid(after="2s").to_list() == [*mids[2:-1], None, None]
    assert day.mid(after="-2s").to_list() == [None, None, *mids[:-3]]
    assert day.mid(after="500ms").to_list() == mids[:-1]  # the quote of that very time is not before it


def test_a_day_that_the_lake_lacks_is_named(one_day):
    with pytest.raises(NotEnoughDataError, match=f"{VENUE}:B 2024-01-01"):
        tickloom.open_day(VENUE, "B", FIRST_DATE, one_day.path)
