import math

import polars as pl
import pytest

from support.files import moex_file
from tickloom.features.spoofing.labels import sample_orders
from tickloom.lake.files import scan_parts
from tickloom.settings import RuleSettings

# Twenty orders of 10 set the usual size and a best bid of 100, on a tick of 1.
USUAL = [f"ABC,B,1000000000{n:02},{n + 1},1,{100 - n % 2},10,," for n in range(20)]
FLAGGED = "SELECT line, order_id, status FROM flags ORDER BY line"


def order(number, second, price, size, lifetime_ms):
    placed = 100_000_000_000 + second * 10**6
    return [
        f"ABC,B,{placed},{number},1,{price},{size},,",
        f"ABC,B,{placed + 1000 * lifetime_ms},{number},0,{price},{size},,",
    ]


def test_the_rule_needs_all_four_conditions(home, raw):
    traded = [
        "ABC,B,100040000000,106,1,101,90,,",
        "ABC,S,100040100000,107,1,101,1,,",
        "ABC,B,100040100000,106,2,101,1,5,101",
        "ABC,S,100040100000,107,2,101,1,5,101",
        "ABC,B,100040200000,106,0,101,89,,",
    ]
    rows = [
        *USUAL,
        *order(101, 5, 95, 20, 2000),  # on every limit
        *order(102, 10, 95, 19, 100),  # small
        *order(103, 15, 94, 90, 100),  # far
        *order(104, 20, 99, 90, 2001),  # slow
        *order(105, 30, 99, 90, 0),  # never shown
        *traded,
    ]
    home.load(moex_file(raw, rows))
    assert home.rows("SELECT order_id, source FROM labels_spoofing") == [(101, "rule")]
    home.configure("[spoofing.rule]\nmax_ticks = 6\nmax_lifetime_seconds = 3")
    home.ok("build")
    assert home.rows("SELECT order_id FROM labels_spoofing ORDER BY 1") == [(101,), (103,), (104,)]


def test_flags_are_matched_one_to_one_and_the_rest_reported(home, raw):
    moex_file(raw, [*order(1, 5, 95.5, 20, 10), *order(2, 6, 95.5, 20, 10)])
    (raw / "flags.csv").write_text(
        "symbol,time,side,price,size\n"
        "ABC,2019-01-15 10:00:06.0004,buy,95.50,20\n"
        "ABC,2019-01-15 10:00:05,B,95.5,20\n"
        "ABC,2019-01-15 10:00:05.000,B,95.5,20\n"
        "ABC,2019-01-15 10:00:06.002,B,95.5,20\n"
        "ABC,2019-01-15 10:00:06,sell,95.5,20\n"
        "ABC,2019-01-16 10:00:06,buy,95.5,20\n"
    )
    home.ok("ingest", raw)
    notes = home.ok("build")["notes"]
    absent = "no such order at that time"
    assert home.rows(FLAGGED) == [
        (2, 2, "matched"),
        (3, 1, "matched"),
        (4, None, absent),
        (5, None, absent),
        (6, None, absent),
        (7, None, "no events for that symbol and date"),
    ]
    assert any(f"flags.csv: 3 flags unmatched, {absent} (line 4, 5, 6)" in note for note in notes)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("SECCODE;DATE;TIME;BUYSELL;PRICE;VOLUME\nABC;15.01.2019;100005000000;B;95,5;20", []),
        ("symbol,time,side,price,size\nABC,2019-01-15T07:00:05Z,buy,95.5,20", []),
        ("symbol,time,side,price,size\nABC,2019-01-15 07:00:05,buy,95.5,20", ["--tz", "UTC"]),
        ("Ticker,Time,Side,Price,Qty\nABC,10:00:05,1,95.5,20", ["--date", "2019-01-15"]),
        ("symbol,time,side,price,size,venue\nABC,36005.000,buy,95.5,20,MOEX", ["--date", "2019-01-15"]),
    ],
)
def test_ways_to_write_a_flag(home, raw, content, options):
    (raw / "flags.csv").write_text(content)
    home.ok("ingest", raw / "flags.csv", *options)
    home.load(moex_file(raw, order(1, 5, 95.5, 20, 10)))
    assert home.rows(FLAGGED) == [(2, 1, "matched")]
    assert home.value("SELECT source FROM labels_spoofing") == "flags"


def test_a_corrected_list_replaces_its_labels(home, raw):
    moex_file(raw, [*order(1, 5, 95.5, 20, 10), *order(2, 6, 95.5, 20, 10)])
    for second, expected in ((5, 1), (6, 2)):
        (raw / "flags.csv").write_text(f"symbol,time,side,price,size\nABC,2019-01-15 10:00:0{second}.000,buy,95.5,20\n")
        home.load(raw)
        assert home.rows(FLAGGED) == [(2, expected, "matched")]


def test_a_bad_flag_is_refused_with_its_line(home, raw):
    (raw / "flags.csv").write_text("symbol,time,side,price,size\nABC,2019-01-15 10:00:05,up,95.5,20\n")
    assert "flags.csv: line 2: side 'up' must be buy or sell" in home.refused(raw)


def test_a_list_of_the_same_name_and_dates_elsewhere_is_a_correction(home, raw):
    moex_file(raw, [*order(1, 5, 95.5, 20, 10), *order(2, 6, 95.5, 20, 10)])
    for folder, time in (("a", "15 10:00:05"), ("b", "15 10:00:06"), ("c", "16 10:00:05")):
        (raw / folder).mkdir()
        (raw / folder / "flags.csv").write_text(f"symbol,time,side,price,size\nABC,2019-01-{time}.000,buy,95.5,20\n")
    home.load(raw)
    assert home.rows("SELECT order_id FROM flags ORDER BY time") == [(2,), (None,)]
    assert home.ok("ingest", raw)["ingest"]["unchanged"] == 4


@pytest.mark.parametrize("rows_in_a_group", [7, 100])
def test_the_sample_stands_for_every_order_however_they_are_stored(tmp_path, rows_in_a_group):
    alike = {"price": 1.0, "relative_size": 1.0, "ticks_from_best": 0, "outcome": "cancelled", "filled": 0.0}
    orders = pl.DataFrame({"seq": range(30), **alike}).with_columns(ts=pl.col("seq") * 10**9)  # one a second
    orders.reverse().write_parquet(tmp_path / "orders.parquet", row_group_size=rows_in_a_group)
    labels = pl.DataFrame({"seq": [3, 12, 12, 19], "source": ["rule", "rule", "flags", "rule"]})
    sample = sample_orders(scan_parts(tmp_path / "orders.parquet"), labels, RuleSettings(), is_shallow=False)
    is_labelled = pl.col("seq").is_in([3, 12, 19])
    assert sample.filter(is_labelled)["weight"].to_list() == [1, 1, 1]
    assert sample.filter(~is_labelled).select(pl.col("seq") // 10, "weight").rows() == [(0, 9), (1, 8), (2, 10)]
    assert sample.equals(sample_orders([orders.lazy()], labels, RuleSettings(), is_shallow=False))


def test_an_order_whose_placing_was_not_seen_takes_no_flag(home, raw):
    moex_file(raw, ["ABC,B,100001000000,9,0,95.5,20,,", *order(1, 5, 95.5, 20, 10)])
    (raw / "flags.csv").write_text("symbol,time,side,price,size\nABC,2019-01-15 10:00:05.000,buy,95.5,20\n")
    home.load(raw)
    assert home.rows("SELECT order_id FROM orders WHERE ts IS NULL") == [(9,)]
    assert home.rows("SELECT order_id, candidates, status FROM flags") == [(1, 1, "matched")]


@pytest.mark.parametrize(
    ("delay", "known"),
    [
        (30, [35, 62]),
        (0, [5.01, 62]),  # no flag is known before its order has ended
        (65, [70, 87]),  # the first is known on the clock, and so counts from the next tick
    ],
)
def test_a_flag_enters_the_history_only_once_it_is_known(home, raw, delay, known):
    lasting = ["ABC,B,100022000000,2,1,95.5,20,,", "ABC,B,100102000000,2,0,95.5,20,,"]
    moex_file(raw, [*order(1, 5, 95.5, 20, 10), *lasting, "ABC,B,100141000000,3,1,95.5,20,,"])
    (raw / "flags.csv").write_text(
        "symbol,time,side,price,size\nABC,2019-01-15 10:00:05.000,buy,95.5,20\nABC,2019-01-15 10:00:22.000,buy,95.5,20"
    )
    home.configure(f"[spoofing.flags]\ndelay_seconds = {delay}")
    home.load(raw)
    rows = home.frame("FROM features_spoofing ORDER BY ts")
    expected = [sum(math.exp((at - tick) / 60) for at in known if at < tick) for tick in range(10, 101, 10)]
    assert rows["history_flagged_buy_1min"].to_list() == pytest.approx(expected)
    assert rows["history_flagged_sell_1min"].to_list() == [0] * 10
    last_order = home.value("SELECT history_flagged_buy_1min FROM order_features_spoofing WHERE order_id = 3")
    assert last_order == pytest.approx(sum(math.exp((at - 101) / 60) for at in known))


def test_the_history_of_flags_is_zero_on_a_clean_day_and_null_where_no_list_speaks(home, raw):
    for day in (15, 16, 17, 18):
        moex_file(raw, [*order(1, 5, 95.5, 20, 10), *order(2, 45, 95.5, 20, 10)], f"OrderLog201901{day}.txt")
    home.load(raw)
    flags = "".join(f"ABC,2019-01-{day} 10:00:05.000,buy,95.5,20\n" for day in (15, 17))
    (raw / "flags.csv").write_text(f"symbol,time,side,price,size\n{flags}")
    home.load(raw)
    counts = home.frame(
        "SELECT max(history_flagged_buy_10s) AS most FROM features_spoofing GROUP BY date ORDER BY date"
    )
    assert counts["most"].to_list() == pytest.approx([math.exp(-0.5), 0, math.exp(-0.5), None])
    assert home.ok("build")["build"]["built"] == []
