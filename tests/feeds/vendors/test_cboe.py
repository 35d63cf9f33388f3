import gzip

import pytest

from tickloom.feeds import text

# In the order that they happened: the evening before, then the file's own date.
ORDERS = [
    ("2021-07-26", "17:00:01.000,1,S,1,1.18210,1000000"),
    ("2021-07-26", "17:00:01.000,2,S,2,1.18230,2000000"),
    ("2021-07-26", "23:59:59.999,3,N,1,1.18210,500000"),
    ("2021-07-27", "00:00:00.001,1,C,,,"),
    ("2021-07-27", "09:00:00.000,2,M,,,700000"),
    ("2021-07-27", "15:00:14.312,3,C"),
    ("2021-07-27", "15:00:14.312,4,N,1,1.18240,1000000"),
    ("2021-07-27", "16:00:00.000,7,S,1,1.18000,1000000"),
]
TRADES = [("2021-07-26", "18:00:00.000,S,1.18220,225955"), ("2021-07-27", "15:00:12.789,B,1.18220,437000")]
HEADERS = {"tks": "Time (NY),EventIdentifier,Type,Bid/Ask,Price,Quantity", "trd": "Time (NY),Side,Price,Quantity"}


def write(folder, kind, rows, legacy, header):
    lines = sorted((row for _, row in rows), key=lambda row: row[:12]) if legacy else [" ".join(row) for row in rows]
    name = f"{kind}_{'' if legacy else 'ny_'}2021-07-27_EURUSD.csv.gz"
    if header:
        lines.insert(0, HEADERS[kind])
    (folder / name).write_bytes(gzip.compress("\n".join(lines).encode()))


@pytest.mark.parametrize(("header", "chunk_bytes"), [(True, 1 << 20), (False, 70)])
@pytest.mark.parametrize("legacy", [True, False])
def test_orders_and_trades_of_a_day_that_starts_at_five(home, raw, monkeypatch, legacy, header, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    write(raw, "tks", ORDERS, legacy, header)
    write(raw, "trd", TRADES, legacy, header)
    home.load(raw)
    assert home.rows("SELECT venue, symbol, date::VARCHAR, events FROM partitions") == [
        ("CBOE_FX", "EURUSD", "2021-07-27", 10)
    ]
    assert home.rows("SELECT ts::VARCHAR, bid, bid_size, ask, ask_size FROM quotes ORDER BY seq") == [
        ("2021-07-26 21:00:01", 1.1821, 1e6, 1.1823, 2e6),
        ("2021-07-27 03:59:59.999", 1.1821, 1.5e6, 1.1823, 2e6),
        ("2021-07-27 04:00:00.001", 1.1821, 5e5, 1.1823, 2e6),
        ("2021-07-27 13:00:00", 1.1821, 5e5, 1.1823, 7e5),
        ("2021-07-27 19:00:14.312", 1.1824, 1e6, 1.1823, 7e5),
        ("2021-07-27 20:00:00", 1.18, 1e6, None, None),
    ]
    assert home.rows("SELECT ts::VARCHAR, size, aggressor FROM trades ORDER BY seq") == [
        ("2021-07-26 22:00:00", 225_955, "sell"),
        ("2021-07-27 19:00:12.789", 437_000, "buy"),
    ]
    assert home.quality() == {"crossed_book": 1}


def test_renamed_files_are_known_by_their_content(home, raw):
    (raw / "a.csv").write_text("\n".join(" ".join(row) for row in ORDERS))
    (raw / "b.csv").write_text("\n".join(" ".join(row) for row in TRADES))
    assert "give one --symbol" in home.refused(raw)
    assert [file["feed"] for file in home.ok("ingest", raw, "--symbol", "EURUSD")["ingest"]["files"]] == ["cboe"] * 2


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("16:30:00.000,9,N,1,1.18", "quantity is empty: a new order needs it"),
        ("16:30:00.000,9,Z,1,1,1", "type 'Z' must be N"),
    ],
)
def test_a_bad_row_is_refused(home, raw, row, complaint):
    write(raw, "tks", [*ORDERS, ("2021-07-27", row)], legacy=False, header=False)
    assert f"line 9: {complaint}" in home.refused(raw)
