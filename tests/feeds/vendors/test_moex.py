import bz2
import gzip
import lzma
import zipfile

import polars as pl
import pyarrow as pa
import pytest

from support.files import MOEX_HEADER, MOEX_ROWS, moex_file, moex_text
from tickloom.feeds import text

QUOTES = "SELECT seq, bid, bid_size, ask, ask_size FROM quotes ORDER BY seq"
EXPECTED = [(1, 99.5, 10, None, None), (2, 99.5, 10, 100.25, 7), (5, 99.5, 6, 100.25, 7), (6, 99.5, 6, None, None)]


@pytest.mark.parametrize("chunk_bytes", [1 << 20, 90, 120, 160, 200, 240])
def test_an_aggressor_never_shows_in_a_quote(home, raw, monkeypatch, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    home.load(moex_file(raw))
    assert home.rows(QUOTES) == EXPECTED
    assert home.rows("SELECT price, size, aggressor, mid_before FROM trades") == [(99.5, 4, "sell", 99.875)]
    assert home.quality() == {}


def test_a_market_order_sweeps_and_its_rest_never_joins_the_book(home, raw):
    rows = [
        "ABC,S,100000000000,1,1,101,5,,",
        "ABC,S,100001000000,2,1,102,5,,",
        "ABC,B,100002000000,3,1,0,12,,",
        "ABC,B,100002000000,3,2,0,5,70,101",
        "ABC,S,100002000000,1,2,101,5,70,101",
        "ABC,B,100002000000,3,2,0,5,71,102",
        "ABC,S,100002000000,2,2,102,5,71,102",
        "ABC,B,100002000900,3,0,0,2,,",
    ]
    home.load(moex_file(raw, rows))
    assert home.rows(QUOTES) == [(1, None, None, 101, 5), (7, None, None, None, None)]
    assert home.rows("SELECT price, size, aggressor FROM trades ORDER BY seq") == [(101, 5, "buy"), (102, 5, "buy")]
    assert home.rows("SELECT price, filled, outcome FROM orders WHERE order_id = 3") == [(None, 10, "cancelled")]
    assert home.quality() == {}


def test_an_iceberg_that_overfills_takes_nothing_from_its_neighbour(home, raw):
    rows = [
        "ABC,B,100000000000,1,1,50,6440,,",
        "ABC,B,100001000000,2,1,50,300,,",
        "ABC,S,100002000000,3,1,50,6980,,",
        "ABC,B,100002000000,1,2,50,6980,9,50",
        "ABC,S,100002000000,3,2,50,6980,9,50",
    ]
    home.load(moex_file(raw, rows))
    assert home.rows(QUOTES)[-1] == (5, 50, 300, None, None)
    assert home.rows("SELECT size FROM trades") == [(6980,)]
    assert home.quality() == {"overfill": 1}


@pytest.mark.parametrize(
    ("name", "time", "utc"),
    [
        ("OrderLog20190115.txt", "100000053255", "2019-01-15 07:00:00.053255"),
        ("OrderLog20190115.txt", "95959000001", "2019-01-15 06:59:59.000001"),
        ("OrderLog20150115.txt", "183000053", "2015-01-15 15:30:00.053"),
        ("OrderLog20130115.txt", "95959001", "2013-01-15 05:59:59.001"),  # Moscow was then four hours ahead
    ],
)
def test_both_time_formats(home, raw, name, time, utc):
    home.ok("ingest", moex_file(raw, [f"ABC,B,{time},1,1,99.5,10,,"], name))
    assert home.value("SELECT ts::VARCHAR FROM events") == utc


@pytest.mark.parametrize("packing", ["gz", "bz2", "xz", "zst", "zip"])
def test_compressed_logs_whole_and_cut(home, raw, packing):
    rows = [
        f"ABC,B,{100000000000 + n * 7919 % 999983 + n * 10**6 % 10**7},{n},1,{n * 31 % 977 + 1},{n},,"
        for n in range(1, 3000)
    ]
    data = moex_text(rows).encode()
    path = raw / f"OrderLog20190115.{packing}"
    if packing == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("log.txt", data)
    else:
        compress = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}
        path.write_bytes(compress.get(packing, lambda data: pa.compress(data, "zstd", asbytes=True))(data))
    home.ok("ingest", path)
    assert home.rows("SELECT date::VARCHAR, count(*) FROM events GROUP BY ALL") == [("2019-01-15", 2999)]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    message = home.refused(path)
    assert str(path) in message
    assert "truncated" in message


def test_oddities_are_counted(home, raw):
    rows = [*MOEX_ROWS, "ABC,B,100003400000,77,0,99,1,,", "ABC,S,100004000000,78,2,99,1,51,99"]
    path = moex_file(raw, rows)
    path.write_text(path.read_text().replace("\n8,", "\n12,"))
    home.load(path)
    assert home.quality() == {"clock_stepped_back": 1, "unknown_order": 2, "sequence_gap": 1, "unpaired_trade": 1}


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("ABC,X,100004000000,9,1,99,1,,", "BUYSELL 'X' must be B or S"),
        ("ABC,B,100004000000,9,3,99,1,,", "ACTION 3 must be 0"),
        ("ABC,B,106104000000,9,1,99,1,,", "TIME 106104000000 is not a time"),
        ("ABC,B,100004000,9,1,99,1,,", "TIME 100004000 is not a time written as HHMMSS and 6 more digits"),
        ("ABC,B,1.00E+11,9,1,99,1,,", "TIME '1.00E+11' has lost digits"),
        ("ABC,B,100004000000,9,1,inf,1,,", "PRICE 'inf' is not a number"),
        ("ABC,B,100004000000,9,1,99,0,,", "VOLUME 0.0 must be positive"),
        (",B,100004000000,9,1,99,1,,", "SECCODE is empty"),
        ("ABC,B,100004000000,9,2,99,1,60,", "TRADEPRICE is empty: a trade needs it"),
        ("ABC,B,100004000000,1,2,99.5,1,60,99.5", "the file is truncated: it ends between the two rows of a trade"),
        ("ABC,B,100004000000,9,1,99,1", "expected 10 fields, found 8"),
        ("ABC,B,100004000000,9,1,99,1,,,5", "expected 10 fields, found 11"),
        ('"ABC,B,100004000000,9,1,99,1,,', "a quotation mark is opened and not closed"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(home, raw, row, complaint):
    path = moex_file(raw, [*MOEX_ROWS, row])
    assert f"{path}: line 8: {complaint}" in home.refused(path)


def test_a_log_needs_a_date_and_rows(home, raw):
    assert "give --date" in home.refused(moex_file(raw, name="log.txt"))
    (raw / "OrderLog20190115.txt").write_text(MOEX_HEADER + "\n")
    assert "the file has no rows of market data" in home.refused(raw / "OrderLog20190115.txt")


def test_symbols_can_be_selected(home, raw):
    result = home.ok("ingest", moex_file(raw, [*MOEX_ROWS, "DEF,B,100004000000,9,1,5,1,,"]), "--symbol", "DEF")
    assert home.rows("SELECT symbol, seq FROM events") == [("DEF", 1)]
    assert "6 rows of other symbols were left out" in result["notes"][0]


def test_the_real_log(home, data):
    home.load(data / "moex" / "OrderLog_FX_typeA_open_excerpt.txt", "--date", "2018-05-03")
    counts = dict(home.rows("SELECT action, count(*) FROM events GROUP BY ALL"))
    assert counts["add"] == 2218
    assert counts["cancel"] == 1176
    assert home.rows("SELECT count(*), sum(size) FROM trades") == [(95, 3_786_000)]
    assert home.quality() == {}
    assert home.value("SELECT count(*) FROM quotes WHERE bid >= ask") == 0
    last = "SELECT symbol, arg_max(bid, seq), arg_max(ask, seq) FROM quotes GROUP BY ALL"
    assert {("USD000UTSTOM", 63.2975, 63.3775), ("EUR_RUB__TOM", 75.915, 76.1525)} <= set(home.rows(last))


def test_best_quotes_hide_the_aggressor_and_count_each_trade_once(home, raw):
    (raw / "OrderLog20181229.csv").write_text(
        "SECCODE;BUYSELL;TIME;TRADENO;PRICE;VOLUME\n"
        "USD;B;100000000001;;69.56;669000\n"
        "USD;S;100000000002;;69.57;1000\n"
        "USD;B;100005769326;526;69.56;34000\n"
        "USD;B;100005769326;;69.56;635000\n"
        "USD;S;100005769326;;69.55;34000\n"
        "USD;S;100005769326;526;69.56;34000\n"
        "USD;S;100005769326;;69.57;1000\n"
        "USD;S;235000000404;;-;-\n"
    )
    home.load(raw)
    assert [row[1:] for row in home.rows(QUOTES)] == [
        (69.56, 669_000, None, None), (69.56, 669_000, 69.57, 1000), (69.56, 635_000, 69.57, 1000),
        (69.56, 635_000, None, None),
    ]  # fmt: skip
    assert home.rows("SELECT price, size, aggressor FROM trades") == [(69.56, 34_000, None)]


def test_the_real_best_quotes_log(home, data):
    path = data / "moex" / "OrderLog20181229_FX_typeB.csv"
    rows = pl.read_csv(path, separator=";", null_values="-", infer_schema_length=None)
    home.load(path)
    trades = rows.drop_nulls("TRADENO").unique("TRADENO")
    assert home.rows("SELECT count(*), sum(size) FROM trades") == [(trades.height, trades["VOLUME"].sum())]
    quotes = rows.filter(pl.col("TRADENO").is_null(), pl.col("TIME") < 150_000_000_000, SECCODE="USD000UTSTOM")
    expected = [value for side in "BS" for value in quotes.filter(BUYSELL=side).select("PRICE", "VOLUME").row(-1)]
    at_three = "FROM quotes WHERE symbol = 'USD000UTSTOM' AND ts < '2018-12-29 12:00:00' ORDER BY seq DESC LIMIT 1"
    assert list(home.rows(at_three)[0][5:]) == expected
    assert "crossed_book" not in home.quality()


def test_a_second_day_in_one_log_is_refused(home, raw):
    path = moex_file(raw, ["ABC,B,183000000000,1,1,105,1,,", "ABC,S,100000000000,1,1,101,1,,"])
    assert "line 3: TIME 100000000000 is over an hour before the row above" in home.refused(path)
