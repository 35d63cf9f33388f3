import gzip
import shutil
import tarfile
import zipfile

import pytest

from support.files import LOBSTER_ROWS, NO_ASK, NO_BID, lobster_pair
from tickloom.feeds import text

EVENTS = "SELECT seq, ts::VARCHAR, action, side, order_id, price, size FROM events ORDER BY seq"
EXPECTED = [
    (1, "2020-01-15 14:30:00.000000001", "add", "buy", 11, 100.0, 100),
    (2, "2020-01-15 14:30:01.5", "add", "sell", 12, 100.02, 50),
    (3, "2020-01-15 14:30:02", "execute", "buy", 11, 100.0, 30),
    (4, "2020-01-15 14:30:03.25", "cancel", "sell", 12, 100.02, 50),
]


def test_a_pair_gives_events_quotes_trades_and_orders(home, raw):
    home.load(*lobster_pair(raw))
    assert home.rows(EVENTS) == EXPECTED
    assert home.rows("SELECT seq, bid, bid_size, ask, ask_size FROM quotes ORDER BY seq") == [
        (1, 100, 100, None, None),
        (2, 100, 100, 100.02, 50),
        (3, 100, 70, 100.02, 50),
        (4, 100, 70, None, None),
    ]
    assert home.rows("SELECT seq, price, size, aggressor FROM trades") == [(3, 100, 30, "sell")]
    assert home.rows("SELECT order_id, filled, lifetime_ns, outcome FROM orders ORDER BY 1") == [
        (11, 30, None, "open"),
        (12, 0, 1_750_000_000, "cancelled"),
    ]
    assert home.quality() == {}


@pytest.mark.parametrize("form", ["folder", "message", "orderbook", "zip", "tar.gz", "gz", "renamed"])
def test_every_packaging_gives_the_same_events(home, raw, form):
    message, book = lobster_pair(raw / "day")
    (raw / "day" / "ReadMe.txt").write_text("about these files")
    arguments = {"folder": [raw], "message": [message], "orderbook": [book]}.get(form, [raw / f"day.{form}"])
    if form == "zip":
        with zipfile.ZipFile(arguments[0], "w", zipfile.ZIP_DEFLATED) as archive:
            for path in (raw / "day").iterdir():
                archive.write(path, f"../{path.name}")
                archive.writestr(f"__MACOSX/._{path.name}", b"\0")
    elif form == "tar.gz":
        with tarfile.open(arguments[0], "w:gz") as archive:
            archive.add(raw / "day", "day")
    elif form == "gz":
        for path in (message, book):
            (raw / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        arguments = [raw / f"{message.name}.gz"]
    elif form == "renamed":
        shutil.copy(book, raw / "orderbook.csv")
        arguments = [shutil.copy(message, raw / "message.csv"), "--symbol", "XYZ", "--date", "2020-01-15"]
    assert len(home.ok("ingest", *arguments)["ingest"]["files"]) == 1
    assert home.rows(EVENTS) == EXPECTED


def test_halts_crosses_hidden_trades_and_the_seventh_column(home, raw):
    book = f"{NO_ASK},1000000,100"
    rows = [
        ("34200.1,6,-1,5000,1000100,-1,null", f"{NO_ASK},{NO_BID}"),
        ("34200.2,1,11,100,1000000,1,GSCO", book),
        ("34201,5,0,7,1000050,-1,null", book),
        ("34205,7,0,0,-1,-1,null", book),
        ("34215,7,0,0,0,-1,null", book),
        ("34225,7,0,0,1,-1,null", book),
        ("34235,2,11,40,1000000,1,null", f"{NO_ASK},1000000,60"),
    ]
    home.load(*lobster_pair(raw, rows))
    assert home.rows("SELECT action, participant FROM events ORDER BY seq") == [
        ("cross", None), ("add", "GSCO"), ("trade", None), ("halt", None), ("quoting", None), ("resume", None),
        ("cancel", None),
    ]  # fmt: skip
    assert home.rows("SELECT price, size, aggressor, kind FROM trades ORDER BY seq") == [
        (100.01, 5000, None, "cross"),
        (100.005, 7, "buy", "hidden"),
    ]
    assert home.rows("SELECT seq, bid_size FROM quotes ORDER BY seq") == [(2, 100), (7, 60)]
    assert home.rows("SELECT halted FROM features_spoofing ORDER BY ts") == [(True,), (True,), (False,)]
    assert home.quality() == {"halt": 1}


@pytest.mark.parametrize(
    ("date", "time", "utc"),
    [
        ("2020-01-15", "34200.123", "2020-01-15 14:30:00.123"),
        ("2020-07-15", "34200.123", "2020-07-15 13:30:00.123"),
        ("2020-07-15", "57599.999999998600", "2020-07-15 19:59:59.999999999"),
        ("2020-07-15", "35821.088778456004", "2020-07-15 13:57:01.088778456"),
        ("2020-01-15", "71999.9999999996", "2020-01-16 01:00:00"),
    ],
)
def test_times_round_to_the_nanosecond_in_new_york(home, raw, date, time, utc):
    home.ok("ingest", *lobster_pair(raw, [(f"{time},1,1,100,1000000,1", LOBSTER_ROWS[0][1])], date=date))
    assert home.rows("SELECT date::VARCHAR, ts::VARCHAR FROM events") == [(date, utc)]


def test_the_orderbook_file_wins_and_disagreement_is_counted(home, raw, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 40)
    rows = [*LOBSTER_ROWS[:2], (LOBSTER_ROWS[2][0], "1000200,50,1000000,65")]
    home.load(*lobster_pair(raw, rows))
    assert home.value("SELECT arg_max(bid_size, seq) FROM quotes") == 65
    assert home.quality() == {"book_mismatch": 1}


@pytest.mark.parametrize(
    ("message", "book", "complaint"),
    [
        ("34204,9,1,1,1,1", None, "message_1.csv: line 5: type 9 is not a LOBSTER message type"),
        ("34204,1,1,1,1,0", None, "message_1.csv: line 5: direction 0 must be 1 or -1"),
        ("34204,1,1,-5,1,1", None, "message_1.csv: line 5: size -5 must be positive"),
        ("34204,1,1,5,1.5,1", None, "message_1.csv: line 5: price '1.5' is not a whole number"),
        ("noon,1,1,5,1,1", None, "message_1.csv: line 5: time 'noon' is not a time"),
        ("3.42E+04,1,1,5,1,1", None, "message_1.csv: line 5: time '3.42E+04' has lost digits"),
        ("99999,1,1,5,1,1", None, "message_1.csv: line 5: time '99999' is not a time of day"),
        ("34204,1,1", None, "message_1.csv: line 5: expected 6 fields, found 3; the file may be truncated"),
        (None, "1000200,50,10", "orderbook_1.csv: line 5: expected 4 fields, found 3"),
        (None, "1000200,50,1000000,", "orderbook_1.csv: line 5: bid size 1 is empty"),
        (None, "1000200,0,1000000,5", "orderbook_1.csv: line 5: ask size 1 0 must be 0 at an empty level and positive"),
        (None, "", "orderbook_1.csv: line 4: the file is truncated"),
        ("", None, "message_1.csv: line 4: the file is truncated"),
    ],
)
def test_a_bad_row_is_refused_with_file_line_and_cause(home, raw, message, book, complaint):
    last = ("34204,5,0,1,1000000,1" if message is None else message, LOBSTER_ROWS[-1][1] if book is None else book)
    assert complaint in home.refused(*lobster_pair(raw, [*LOBSTER_ROWS, last]))


def test_a_damaged_first_row_is_not_taken_for_a_title(home, raw):
    rows = [("34200.0,1,11,100", LOBSTER_ROWS[0][1]), *LOBSTER_ROWS[1:]]
    assert "line 1: expected 6 fields, found 4" in home.refused(*lobster_pair(raw, rows))


def test_levels_out_of_order_are_refused(home, raw):
    rows = [("34200,1,1,5,1000000,1", "1000200,5,1000000,5,1000100,5,999900,5")]
    assert "line 1: book 'row' has levels that are not in price order" in home.refused(*lobster_pair(raw, rows))


def test_half_a_pair_and_an_empty_half_are_refused(home, raw):
    message, book = lobster_pair(raw)
    book.write_text("")
    assert f"{book}: line 1: the file is empty" in home.refused(message)
    book.unlink()
    assert "no orderbook file of the same name" in home.refused(message)


def test_options_cannot_relabel_what_the_name_says(home, raw):
    message, _ = lobster_pair(raw)
    assert "none of its rows has the symbol OTHER" in home.refused(message, "--symbol", "OTHER")
    assert "its name says 2020-01-15, and --date says 2020-01-16" in home.refused(message, "--date", "2020-01-16")


def test_an_orderbook_file_cut_inside_its_last_value_is_refused(home, raw):
    message, book = lobster_pair(raw)
    book.write_bytes(book.read_bytes()[:-2])
    assert f"{book}: line 4: the file is truncated" in home.refused(message)
