"""Hand-written raw files."""

MOEX_HEADER = "NO,SECCODE,BUYSELL,TIME,ORDERNO,ACTION,PRICE,VOLUME,TRADENO,TRADEPRICE"
NO_ASK = "9999999999,0"
NO_BID = "-9999999999,0"

# A bid, an ask, a sell that takes 4 of the bid, and a cancel of the ask.
MOEX_ROWS = [
    "ABC,B,100000000001,1,1,99.5,10,,",
    "ABC,S,100001000000,2,1,100.25,7,,",
    "ABC,S,100002000000,3,1,99,4,,",
    "ABC,B,100002000000,1,2,99.5,4,50,99.5",
    "ABC,S,100002000000,3,2,99,4,50,99.5",
    "ABC,S,100003500000,2,0,100.25,7,,",
]

LOBSTER_ROWS = [
    ("34200.000000001,1,11,100,1000000,1", f"{NO_ASK},1000000,100"),
    ("34201.5,1,12,50,1000200,-1", "1000200,50,1000000,100"),
    ("34202,4,11,30,1000000,1", "1000200,50,1000000,70"),
    ("34203.25,3,12,50,1000200,-1", f"{NO_ASK},1000000,70"),
]


def moex_text(rows=MOEX_ROWS, first=1):
    return "\n".join([MOEX_HEADER, *(f"{number},{row}" for number, row in enumerate(rows, first))]) + "\n"


def moex_file(folder, rows=MOEX_ROWS, name="OrderLog20190115.txt", first=1):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(moex_text(rows, first), encoding="utf-8")
    return folder / name


def lobster_pair(folder, rows=LOBSTER_ROWS, symbol="XYZ", date="2020-01-15", window="34200000_57600000"):
    """Write (message, book) rows and return the two paths."""
    folder.mkdir(parents=True, exist_ok=True)
    depth = len(rows[0][1].split(",")) // 4
    paths = [folder / f"{symbol}_{date}_{window}_{kind}_{depth}.csv" for kind in ("message", "orderbook")]
    for path, lines in zip(paths, zip(*rows, strict=True), strict=True):
        path.write_text("\n".join(lines) + "\n")
    return paths
