"""However a table was saved, it gives the same rows or a clear refusal."""

import gzip

import pytest

from support.files import MOEX_ROWS, moex_file, moex_text
from support.home import Home
from tickloom.feeds import text

CLEAN = moex_text([row.replace("ABC", "NESTLÉ") for row in MOEX_ROWS])
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no last line end": CLEAN.rstrip().encode(),
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": EUROPEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "header case and spaces": f"{HEADER.lower().replace(',', ' , ').replace('seccode', 'Sec Code')}\n{BODY}".encode(),
    "title": f"Order log, January 2019\n\n{CLEAN}".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,,,\n  \n").encode(),
    "repeated header": CLEAN.replace("\n3,", f"\n{HEADER}\n3,").encode(),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()).encode(),
    "exponents with every digit": CLEAN.replace("100000000001", "1.00000000001E+11").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "everything": f"sep=;\r\nTitle\r\n{EUROPEAN}".replace("\n", "\r\n").encode("utf-16"),
}
EVENTS = "FROM events ORDER BY seq"


@pytest.fixture(scope="module")
def clean_events(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    (folder / "OrderLog20190115.txt").write_text(CLEAN, encoding="utf-8")
    home = Home(folder / "home")
    home.ok("ingest", folder / "OrderLog20190115.txt")
    assert home.rows("SELECT symbol, price FROM events ORDER BY seq LIMIT 2") == [("NESTLÉ", 99.5), ("NESTLÉ", 100.25)]
    return home.rows(EVENTS)


@pytest.mark.parametrize("chunk_bytes", [1 << 20, 128])
@pytest.mark.parametrize("form", SAVED_AS)
def test_same_rows_as_the_clean_file(home, raw, clean_events, monkeypatch, form, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    (raw / "OrderLog20190115.txt").write_bytes(SAVED_AS[form])
    notes = home.ok("ingest", raw)["notes"]
    assert home.rows(EVENTS) == clean_events
    if form == "code page":
        assert len(notes) == 1
        assert "read as cp1252" in notes[0]
    else:
        assert notes == []


def test_another_code_page_is_an_option(home, raw):
    (raw / "OrderLog20190115.txt").write_bytes(CLEAN.replace("NESTLÉ", "ГАЗ").encode("cp1251"))
    assert "line 2: SECCODE 'ÃÀÇ' is neither UTF-8 nor plausible as cp1252; give --encoding" in home.refused(raw)
    home.ok("ingest", raw, "--encoding", "cp1251")
    assert home.value("SELECT DISTINCT symbol FROM events") == "ГАЗ"


def test_line_numbers_count_titles_and_blank_rows_across_chunks(home, raw, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 128)
    (raw / "OrderLog20190115.txt").write_text("Title\n\n" + CLEAN.replace("\n", "\n\n").replace("100003500000", "x"))
    assert "line 15: TIME 'x' is not a whole number" in home.refused(raw)


@pytest.mark.parametrize(
    "content",
    [
        EUROPEAN.replace(";7;", ";7.000;"),
        CLEAN.replace(",7,", ',"7,000",'),
        CLEAN.replace(",", ";").replace(";7;", ";7,000;"),
    ],
)
def test_a_mark_that_may_group_thousands_is_refused(home, raw, content):
    (raw / "OrderLog20190115.txt").write_text(content, encoding="utf-8")
    assert "is ambiguous: its mark may group thousands" in home.refused(raw)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "line 1: the file is empty"),
        (b"\n \n", "line 1: the file is empty"),
        (gzip.compress(b""), "line 1: the file is empty"),
        (b"\nname,age\nx,3\n", "line 2: not a known format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "line 1: not a known format"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "7z archives are not read"),
        (b"PK\x05\x06" + bytes(18), "the archive holds no data files"),
        (CLEAN.encode("utf-16")[:-7], "the text is truncated"),
        (CLEAN.encode() + b"x" * 2**21, "line 8: the line is longer than 1,048,576 bytes"),
        (gzip.compress(CLEAN.encode() + b"\n" * 10**8), "expands more than 1000 times"),
    ],
    ids=range(10),
)
def test_empty_foreign_and_oversized_files_are_refused(home, raw, content, complaint):
    (raw / "OrderLog20190115.txt").write_bytes(content)
    message = home.refused(raw)
    assert "OrderLog20190115.txt: " in message
    assert complaint in message


def test_a_cut_gzip_file_is_placed_near_the_cut(home, raw):
    rows = [f"ABC,B,{100000000000 + n * 997},{n},1,{n * 7919 % 10007 + 1},{n},," for n in range(1, 20_001)]
    packed = gzip.compress(moex_file(raw, rows).read_bytes())
    (raw / "OrderLog20190115.txt").write_bytes(packed[: len(packed) // 2])
    line = int(home.refused(raw).split(": line ")[1].split(":")[0])
    assert 9000 < line < 11_000


@pytest.mark.parametrize("long_one_is_first", [True, False])
def test_a_short_row_is_not_hidden_by_a_long_one(home, raw, long_one_is_first):
    short = MOEX_ROWS[1][:-1]
    long = MOEX_ROWS[1] + ","
    path = moex_file(raw, [MOEX_ROWS[0], *([long, short] if long_one_is_first else [short, long])])
    assert "expected 10 fields, found 9" in home.refused(path)
