import numpy as np
import polars as pl
import pytest

from tickloom.errors import InputError
from tickloom.feeds.rows import Rows
from tickloom.feeds.timestamps import DateOrder, parse_stamps


def parse(*texts):
    rows = Rows(pl.DataFrame({"time": texts, "line": range(2, len(texts) + 2)}), "f.csv")
    return parse_stamps(rows, "time", DateOrder(None, lambda: [rows.frame["time"]]))


@pytest.mark.parametrize(
    ("text", "expected", "is_utc"),
    [
        ("2021-03-04 09:30:00.123456789", "2021-03-04T09:30:00.123456789", False),
        ("2021-03-04T09:30:00Z", "2021-03-04T09:30:00", True),
        ("2021-03-04T09:30:00-05:00", "2021-03-04T14:30:00", True),
        ("2021-03-04 09:30:00.5 GMT+0530", "2021-03-04T04:00:00.5", True),
        ("2021/3/4 9:30", "2021-03-04T09:30:00", False),
        ("20210304 09:30:00,25", "2021-03-04T09:30:00.25", False),
        ("04.03.2021 09:30:00", "2021-03-04T09:30:00", False),
        ("13/04/2021 12:30:00 AM", "2021-04-13T00:30:00", False),
        ("04/13/2021 1:30:00 PM", "2021-04-13T13:30:00", False),
        ("04/04/2021", "2021-04-04T00:00:00", False),
        ("4-Mar-2021 09:30:00", "2021-03-04T09:30:00", False),
        ("March 4, 2021 09:30", "2021-03-04T09:30:00", False),
        ("2021-03-04 09:30:00.0000000006", "2021-03-04T09:30:00.000000001", False),
    ],
)
def test_written_times(text, expected, is_utc):
    stamps = parse(text)
    assert stamps.ns[0] == np.datetime64(expected, "ns").astype(np.int64)
    assert stamps.is_utc == is_utc


def test_a_later_row_settles_the_order_of_day_and_month():
    assert parse("03/04/2021", "13/04/2021").ns[0] == np.datetime64("2021-04-03", "ns").astype(np.int64)
    assert parse("03/04/2021", "03/13/2021").ns[0] == np.datetime64("2021-03-04", "ns").astype(np.int64)


@pytest.mark.parametrize(
    ("texts", "complaint"),
    [
        (["03/04/2021 09:30"], "line 2: .* give --date-order"),
        (["13/04/21 09:30"], "line 2: .* needs a year of four digits"),
        (["2021-03-04 09:30:00", "2021-02-30 09:30:00"], "line 3: .* is not a date"),
        (["2021-03-04 09:30:00", "9999-01-01 09:30:00"], "line 3: .* is not a date"),
        (["2021-03-04 25:30:00"], "line 2: .* is not a time of day"),
        (["2021-03-04 09:30:00", "2021-03-04 09:30:01Z"], "line 3: .* only some have a zone"),
        (["2021-03-04 09:30:00", "09:30:01"], "line 3: .* only some have a date"),
        (["1.61E+12"], "line 2: .* has lost digits"),
        (["2021-03-04T09:30:00+99:99"], "line 2: .* is not a date or time"),
        (["yesterday"], "line 2: .* is not a date or time"),
    ],
)
def test_unclear_times_are_refused(texts, complaint):
    with pytest.raises(InputError, match=complaint):
        parse(*texts)
