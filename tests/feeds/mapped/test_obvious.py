"""Tables that need no mapping."""

import datetime
import itertools
from decimal import Decimal

import polars as pl
import pytest

from tickloom.feeds import text

NAMED = ("--venue", "X", "--symbol", "A")
IN_UTC = (*NAMED, "--tz", "UTC")
QUOTES = "SELECT bid, bid_size, ask, ask_size FROM quotes ORDER BY date, seq"
TRADES = "SELECT ts::VARCHAR, price, size, aggressor FROM trades ORDER BY date, seq"


def table(folder, *lines, name="data.csv"):
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def test_quotes_with_no_sizes_one_side_and_negative_prices(home, raw):
    lines = (
        "2020-04-20 14:00:00,1.5,1.6",
        "2020-04-20 14:00:01,1.5,1.6",
        "2020-04-20 14:00:02,,-37.5",
        "2020-04-20 14:00:03,-38,NaN",
    )
    home.load(table(raw, "time,bid,ask", *lines), *IN_UTC)
    assert home.rows(QUOTES) == [(1.5, None, 1.6, None), (None, None, -37.5, None), (-38, None, None, None)]


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("date,last", "2018-08-12 00:00:19,681008.0", ("2018-08-12 00:00:19", 681008, None, None)),
        (
            "timestamp,price,amount,side",
            "1561309495124,1.348e-05,0.00000001,sell",
            ("2019-06-23 17:04:55.124", 1.348e-05, 1e-8, "sell"),
        ),
        ("Time,Price,Qty", "1561309495.000000001,5,2", ("2019-06-23 17:04:55.000000001", 5, 2, None)),
        ("ts,px,size,side", "1561309495124000001,5,2,B", ("2019-06-23 17:04:55.124000001", 5, 2, "buy")),
        ("Date,Time,Last,Volume", "20190623,17:04:55.5,5,2", ("2019-06-23 17:04:55.5", 5, 2, None)),
        ("datetime,price", "2019-06-23T19:04:55+02:00,5", ("2019-06-23 17:04:55", 5, None, None)),
    ],
)
def test_trades(home, raw, header, row, expected):
    home.load(table(raw, header, row), *IN_UTC)
    assert home.rows(TRADES) == [expected]


def test_half_past_nine_in_new_york_in_january_and_july(home, raw):
    path = table(raw, "time,price", "2021-01-04 09:30:00,1", "2021-07-06 09:30:00,1", "2021-07-06 21:00:00,1")
    home.ok("ingest", path, *NAMED, "--tz", "America/New_York")
    assert home.rows("SELECT date::VARCHAR, ts::VARCHAR FROM events ORDER BY ts") == [
        ("2021-01-04", "2021-01-04 14:30:00"), ("2021-07-06", "2021-07-06 13:30:00"),
        ("2021-07-06", "2021-07-07 01:00:00"),
    ]  # fmt: skip


def test_a_venues_day_may_start_the_evening_before(home, raw):
    home.configure("[venues.X]\ntz = 'America/New_York'\nday_starts = '17:00'")
    home.ok("ingest", table(raw, "time,price", "2021-07-06T20:59:59.999Z,1", "2021-07-06T21:00:00Z,2"), *NAMED)
    assert home.rows("SELECT date::VARCHAR, price FROM events ORDER BY ts") == [("2021-07-06", 1), ("2021-07-07", 2)]


@pytest.mark.parametrize(
    ("time", "options", "complaint"),
    [
        ("2021-03-04 09:30:00", NAMED, "line 2: time '2021-03-04 09:30:00' has no zone; give --tz"),
        (
            "03/04/2021 09:30:00",
            IN_UTC,
            "may have the day or the month first; give --date-order",
        ),
        (
            "2021-11-07 01:30:00",
            (*NAMED, "--tz", "America/New_York"),
            "is skipped or repeated when clocks change in America/New_York; give --tz",
        ),
        ("1.00E+11", IN_UTC, "line 2: time '1.00E+11' has lost digits"),
        ("1.56E+12", IN_UTC, "line 2: time '1.56E+12' has lost digits"),
        ("34200.5", IN_UTC, "is a number of unknown unit; give --mapping"),
        ("09:30:00", IN_UTC, "give --date"),
        ("1561309495", ("--symbol", "A"), "give --venue"),
        ("1561309495", ("--venue", "X"), "give one --symbol"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(home, raw, time, options, complaint):
    assert complaint in home.refused(table(raw, "time,price", f"{time},1"), *options)


def test_a_date_far_down_the_file_or_an_option_settles_day_and_month(home, raw, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 64)
    early = ["03/04/2021 09:30:00,1"] * 20
    home.ok("ingest", table(raw, "time,price", *early, "13/04/2021 09:30:00,1"), *IN_UTC)
    assert home.value("SELECT min(date)::VARCHAR FROM events") == "2021-04-03"
    home.ok("ingest", table(raw, "time,price", *early), *IN_UTC, "--date-order", "mdy")
    assert home.rows("SELECT DISTINCT date::VARCHAR FROM events") == [("2021-03-04",)]


def test_one_file_of_several_days_symbols_and_venues(home, raw):
    keys = list(
        itertools.product(["N", "NA"], ["BRK.B", "ADX/BTC", "NA", "0700", "../x"], ["2021-03-04", "2021-03-05"])
    )
    lines = (f"{day}T10:00:00Z,{venue},{symbol},{number}" for number, (venue, symbol, day) in enumerate(keys))
    home.load(table(raw, "time,exchange,symbol,price", *lines))
    assert home.rows("SELECT venue, symbol, date::VARCHAR FROM trades ORDER BY price") == keys
    assert "10 rows of other venues were left out" in home.ok("ingest", raw, "--venue", "N")["notes"][0]


def test_five_columns_that_may_be_trades_or_flags_need_a_word(home, raw):
    path = table(raw, "symbol,time,side,price,size", "A,2021-03-04T10:00:00Z,buy,1,2")
    assert "give --venue for trades, or --feed flags" in home.refused(path)
    assert home.ok("ingest", path, "--venue", "X")["ingest"]["files"][0]["feed"] == "table"
    assert home.ok("ingest", path, "--feed", "flags")["ingest"]["files"][0]["feed"] == "flags"


def test_a_file_that_runs_backwards_is_reversed(home, raw, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 100)
    home.load(table(raw, "time,bid,ask", *(f"{1_600_000_000 - n},{99 - n},100" for n in range(40))), *NAMED)
    assert [bid for bid, *_ in home.rows(QUOTES)] == list(range(60, 100))
    assert home.quality() == {}


def test_5000_levels_on_a_side_and_the_limit(home, raw):
    def snapshot(depth):
        header = ",".join(f"bid_px_{n},bid_sz_{n},ask_px_{n},ask_sz_{n}" for n in range(1, depth + 1))
        return table(
            raw, f"time,{header}", "1600000000," + ",".join(f"{20_000 - n},{n},," for n in range(1, depth + 1))
        )

    home.ok("ingest", snapshot(5000), *NAMED)
    home.ok("build", "--depth", 5000, "--every", "event")
    assert home.rows("SELECT bid_px_1, bid_px_5000, bid_sz_5000, ask_px_1 FROM books") == [(19_999, 15_000, 5000, None)]
    assert "it has 10,001 levels, and the limit is 10,000" in home.refused(snapshot(10_001), *NAMED)


def test_snapshots_of_two_symbols_over_midnight(home, raw):
    header = "time,symbol,bid1,bidsize1,ask1,asksize1,bid2,bidsize2,ask2,asksize2"
    rows = [
        "2021-03-04T23:59:00Z,A,9,1,11,1,8,2,12,2",
        "2021-03-04T23:59:01Z,B,5,1,6,1,,,0,0",
        "2021-03-05T00:00:01Z,A,8,2,11,1,,,12,2",
    ]
    home.ok("ingest", table(raw, header, *rows), "--venue", "X")
    home.ok("build", "--depth", 2, "--every", "event")
    assert home.rows("SELECT symbol, COLUMNS('_px_') FROM books WHERE seq > 0 ORDER BY ts") == [
        ("A", 9, 11, 8, 12), ("B", 5, 6, None, None), ("A", 8, 11, None, 12),
    ]  # fmt: skip


def test_order_events_with_text_ids_and_a_gap_in_sequence_numbers(home, raw):
    rows = [
        "1,add,a-1,buy,10,5",
        "2,ADD,a-2,buy,10,7",
        "3,execute,a-2,,,3",
        "7,modify,a-1,,9.5,4",
        "8,cancel,a-2,,,1",
        "9,delete,a-2,,,",
    ]
    lines = (f"{1_600_000_000 + n},{row}" for n, row in enumerate(rows))
    home.load(table(raw, "time,seq,action,order_id,side,price,size", *lines), *NAMED)
    assert [row[:2] for row in home.rows(QUOTES)] == [(10, 5), (10, 12), (10, 9), (10, 4), (10, 3), (9.5, 4)]
    assert home.rows("SELECT price, size, aggressor FROM trades") == [(10, 3, "sell")]
    assert home.quality() == {"sequence_gap": 1}


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("add,1,,10,5", "side is empty: this event needs buy or sell"),
        ("add,,buy,10,5", "order_id is empty: this event needs the id of its order"),
        ("add,1,buy,10,-5", "size -5.0 must be positive"),
        ("add,1,up,10,5", "side 'up' is neither buy nor sell"),
        ("F,1,buy,10,5", "action 'F' is not a known action; a mapping's [actions]"),
    ],
)
def test_an_order_event_that_cannot_be_replayed_is_refused(home, raw, row, complaint):
    path = table(raw, "time,action,order_id,side,price,size", "1600000000,add,9,buy,1,1", f"1600000001,{row}")
    assert f"line 3: {complaint}" in home.refused(path, *NAMED)


def test_hours_of_quotes_and_a_file_of_trades_make_one_day(home, raw):
    table(raw, "time,bid,ask", "1600000000,9,11", "1600000002,9,12", name="09.csv")
    table(raw, "time,bid,ask", "1600003600,9.25,10", name="10.csv")
    table(raw, "time,price,size", "1600000002,11,0.5", name="trades.csv")
    home.load(raw, *NAMED)
    assert [(bid, ask) for bid, _, ask, _ in home.rows(QUOTES)] == [(9, 11), (9, 12), (9.25, 10)]
    assert home.rows("SELECT seq, price, size, mid_before FROM trades") == [(3, 11, 0.5, 10)]


def test_a_second_file_that_starts_before_the_first_ends(home, raw):
    table(raw, "time,bid,ask", *(f"{1_600_000_000 + n},{n},20" for n in (1, 3, 5, 5, 7)), name="a.csv")
    table(raw, "time,bid,ask", *(f"{1_600_000_000 + n},{n},20" for n in (5, 5, 6, 7, 9)), name="b.csv")
    home.load(raw, *NAMED)
    assert home.rows("SELECT price FROM events WHERE side = 'buy' ORDER BY seq") == [
        (n,) for n in (1, 3, 5, 5, 6, 7, 9)
    ]
    assert [(bid, ask) for bid, _, ask, _ in home.rows(QUOTES)] == [(n, 20) for n in (1, 3, 5, 6, 7, 9)]
    assert home.quality() == {"overlapping_files": 1, "overlap_rows": 6}


NOON = datetime.datetime(2021, 3, 4, 12, 0, 0, 500_000)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": pl.Series([NOON]), "price": pl.Series([1.1], dtype=pl.Float32), "size": [3]},
        {
            "time": pl.Series([NOON]).dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo"),
            "price": [Decimal("1.10")],
            "size": [3.0],
        },
        {"date": [NOON.date()], "time": [NOON.time()], "price": ["1.1"], "size": [3], "extra": [[1, 2]]},
        {"timestamp": [1_614_859_200_500], "price": [1.1], "size": [3]},
        {"timestamp": [1_614_859_200.5], "price": [1.1], "size": [3]},
    ],
    ids=["naive", "zoned", "date and time", "milliseconds", "seconds"],
)
def test_parquet(home, raw, columns):
    pl.DataFrame(columns).write_parquet(raw / "data")
    home.load(raw, *IN_UTC)
    assert home.rows(TRADES) == [("2021-03-04 12:00:00.5", 1.1, 3, None)]


def test_a_bad_parquet_row_is_named(home, raw):
    pl.DataFrame({"time": [NOON, None], "price": 1.0}).write_parquet(raw / "data.parquet")
    assert "data.parquet: row 2: time is empty" in home.refused(raw, *IN_UTC)


def test_real_last_prices_and_real_pumps_keep_every_row(home, data):
    last_prices = data / "leadlag" / "bitflyerJPY_2018-08-12_small.csv"
    pump = data / "pumps" / "ADX_2019-07-05_17.00.csv.gz"
    home.ok("ingest", last_prices, "--venue", "bitflyer", "--symbol", "BTC/JPY", "--tz", "UTC")
    home.load(pump, "--venue", "BINANCE")
    assert home.frame("FROM trades WHERE symbol = 'BTC/JPY' ORDER BY ts, seq")["price"].equals(
        pl.read_csv(last_prices)["last"]
    )
    assert home.rows(
        "SELECT symbol, epoch_us(ts) // 1000, aggressor, price, size FROM trades "
        "WHERE venue = 'BINANCE' ORDER BY date, seq"
    ) == (pl.read_csv(pump).select("symbol", "timestamp", "side", "price", "amount").rows())


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["time,kind,id,side,price,size", "1600000000,add,1,buy,5,1"], "it may hold orders or levels, not trades"),
        (["time,side,price,size", "1600000000,bid,5,0"], "sides of bid and ask may be levels of a book"),
        (["Date,Time (EST),Price", "2021-03-04,09:30:00,5"], "'09:30:00' in another column looks like one"),
        (["time,Price,price", "1600000000,1,2"], "line 1: more than one column is called price"),
        (["time,action,order_id,side,price,size", "1600000000,add,1.00E+11,buy,5,1"], "'1.00E+11' has lost digits"),
        (["time,price", "23:59:59,1", "00:00:01,1"], "line 3: time '00:00:01' is over 12 hours before the row above"),
    ],
)
def test_a_table_that_is_not_what_it_seems_is_refused(home, raw, lines, complaint):
    assert complaint in home.refused(table(raw, *lines, name="a_20210304.csv"), *IN_UTC)


def test_a_name_with_two_dates_gives_none(home, raw):
    assert "give --date" in home.refused(table(raw, "time,price", "09:30:00,1", name="20210301_20210305.csv"), *IN_UTC)


def test_a_percentage_is_no_price_and_a_doubtful_mark_is_noted(home, raw):
    notes = home.load(table(raw, "time;Price %;Price", "1600000000;1,250;1,000"), *NAMED)["notes"]
    assert home.value("SELECT price FROM trades") == 1
    assert "was read as decimal" in notes[0]


def test_symbols_that_each_run_backwards_are_reversed(home, raw):
    lines = (f"{1_600_000_000 + n},{symbol},{n},9" for symbol in "AB" for n in (3, 2, 1))
    home.load(table(raw, "time,symbol,bid,ask", *lines), "--venue", "X")
    assert home.rows("SELECT list(bid ORDER BY seq) FROM quotes GROUP BY symbol") == [([1, 2, 3],)] * 2


def test_a_parquet_time_out_of_range_is_refused(home, raw):
    pl.DataFrame({"time": [datetime.datetime(9999, 1, 1)], "price": 1.0}).write_parquet(raw / "data.parquet")
    assert "is not a time between 1900 and 2200" in home.refused(raw, *IN_UTC)
