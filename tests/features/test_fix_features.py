import datetime
import gzip

import numpy as np
import polars as pl
import pytest

from tickloom.features.fix.window import fix_time, naive_estimate, unit_drift, unit_variance
from tickloom.settings import FixSettings
from tickloom.venues import KNOWN_VENUES, Venue, from_ns

FIX = "SELECT method, value FROM fixes"


def cboe(folder, orders, trades=(), day="2021-07-27"):
    for kind, rows in (("tks", orders), ("trd", trades)):
        if rows:
            (folder / f"{kind}_{day}_eurusd.csv").write_text("".join(f"{day} {row}\n" for row in rows))
    return folder


def heartbeat(hour, start=50):
    """A bid of 1.1000 whose size changes every ten seconds, until five past."""
    times = [
        f"{hour + (start * 60 + second) // 3600}:{(start + second // 60) % 60:02}:{second % 60:02}.001"
        for second in range(0, 900, 10)
    ]
    return [f"{time},{number},N,1,1.1000,1000" for number, time in enumerate(times, 100 * hour)]


@pytest.mark.parametrize(
    ("day", "new_york"),
    [("2021-03-12", 11), ("2021-03-17", 12), ("2021-03-29", 11), ("2021-11-03", 12), ("2021-11-08", 11)],
)
def test_the_window_is_londons_when_new_york_has_changed_its_clocks_and_london_not(home, raw, day, new_york):
    offers = ["10:00:00.000,1,N,2,1.1004,1000", "11:30:00.000,2,N,2,1.1002,1000"]
    home.load(cboe(raw, [offers[0], *heartbeat(10), offers[1], *heartbeat(11)], day=day))
    assert home.rows(FIX) == [("twap_mid", pytest.approx({11: 1.1002, 12: 1.1001}[new_york]))]


def test_the_fix_of_a_day_in_tokyo_and_at_another_time():
    day = datetime.date(2021, 1, 5)
    assert f"{from_ns(fix_time(day, Venue('Asia/Tokyo'), FixSettings())):%d %H}" == "04 16"
    assert (
        f"{from_ns(fix_time(day, KNOWN_VENUES['CBOE_FX'], FixSettings(at='14:15', tz='Europe/Berlin'))):%d %H:%M}"
        == "05 13:15"
    )


def test_the_three_fixes_and_the_features_by_hand(home, raw):
    moves = ["10:40:00.000,1,N,2,1.1004,5000", "10:59:59.500,2,N,2,1.1002,700", "11:01:00.000,2,C,,,"]
    trades = [
        "10:57:00.000,B,1.2,1",
        "10:58:00.100,B,1.3,1",
        "10:58:00.200,B,1.1004,1",
        "10:59:00.000,S,1.0998,1",
        "11:00:10.000,B,1.1008,9",
    ]
    (raw / "wmr.csv").write_text("date,pair,rate\n2021-07-27,EUR/USD,1.10025\n2021-07-28,EUR/USD,1.2\n")
    home.load(cboe(raw, sorted(heartbeat(10) + moves), trades))
    twap = 1.1002 - 0.0001 * 60 / 301
    # The bids are 1.1000, 1.0998 and 1.1006, and the offers 1.1004, 1.1002 and 1.1008.
    assert dict(home.rows(FIX)) == pytest.approx({"twap_mid": twap, "wmr": 1.1002, "published": 1.10025}, abs=1e-12)
    assert home.value("SELECT error_pips FROM fixes WHERE method = 'published'") == pytest.approx(0.5 + 60 / 301)
    rows = home.frame("FROM features_fix ORDER BY ts")
    by_seconds_left = {row["seconds_left"]: row for row in rows.to_dicts()}
    assert [by_seconds_left[left]["ask_flow_1"] for left in (151, 150.5, 150, 90)] == [0, 700, 0, -700]
    assert by_seconds_left[149.5]["bid_flow_1"] == 1000
    assert by_seconds_left[150]["ask_px_2"] == 1.1004
    assert by_seconds_left[140]["last_size"] == 9
    assert by_seconds_left[140.5]["last_side"] == -1
    assert by_seconds_left[150]["naive"] == pytest.approx(1.1002 - 0.0001 * 151 / 301, abs=1e-12)
    assert by_seconds_left[0]["naive"] == pytest.approx(twap, abs=1e-12)
    assert by_seconds_left[0]["naive_sd"] == pytest.approx(0, abs=1e-12)
    assert by_seconds_left[150.5]["z_ask_px_1"] == pytest.approx(-14 / 15**0.5)
    assert by_seconds_left[100]["z_ask_px_1"] == pytest.approx(0)
    busy = home.rows("SELECT events, spread, trades, mean_size FROM daily_pattern_fix WHERE seconds_from_fix = 10")
    assert busy == [pytest.approx((1, 2, 1, 9))]
    (raw / "wmr.csv").write_text("date,pair,rate\n2021-07-27,EURUSD,1.1003\n")
    home.load(raw)
    assert dict(home.rows(FIX))["published"] == 1.1003


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,rate\n2021-07-27,1.1\n", "give one --symbol"),
        ("date,pair,rate\n2021-07-27,EURUSD,1.1\n2021-07-27,EURUSD,1.2\n", "line 3"),
        ("date,pair,rate\n2021-07-27,AAPL,1.1\n", "not a currency pair"),
    ],
)
def test_a_bad_table_of_fixes_is_refused(home, raw, text, words):
    (raw / "wmr.csv").write_text(text)
    assert words in home.refused(raw / "wmr.csv")


@pytest.mark.parametrize(
    ("kept", "words"),
    [
        (lambda row: row < "10:55", "no quotes in the window from 14:57:30 UTC"),
        (lambda row: row > "10:58", "first quote comes 30.001 s into"),
        (lambda row: not "10:58:05" < row < "11:00", "no quote for 120 s from 14:58:00 UTC"),
        (lambda row: row < "11:01", "no quote for 100 s"),
    ],
)
def test_a_day_with_a_hole_gets_no_fix_and_a_reason(home, raw, kept, words):
    home.ok("ingest", cboe(raw, ["10:40:00.000,1,N,2,1.1004,5000", *filter(kept, heartbeat(10))]))
    assert words in home.ok("build")["notes"][0]
    assert home.rows(FIX) == []
    assert words in home.value("SELECT reason FROM missing_fixes")


def test_later_events_change_no_earlier_feature(home, raw):
    home.ok("simulate", "--feed", "fx", "--symbols", 1, "--days", 1, "--events", 4000, "--out", raw)
    home.load(raw)
    early = "FROM features_fix WHERE seconds_left > 200 ORDER BY ts"
    whole = home.frame(early)
    for path in raw.iterdir():
        path.write_text("".join(line for line in path.read_text().splitlines(True) if line[11:] < "10:59:10"))
    home.load(raw)
    assert whole.height == 1100
    assert home.rows(FIX) == []
    assert home.frame(early).equals(whole)
    assert whole.select(pl.col("^z_.*$").null_count()).max_horizontal().item() < 30


def test_the_naive_estimates_error_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    left = np.arange(750, -0.5, -0.5)
    paths = (0.01 / 2 + rng.normal(0, 0.5**0.5, (4000, len(left)))).cumsum(axis=1)
    errors = np.array([path[-601::2].mean() - naive_estimate(left, path, path[-601::2]) for path in paths])
    assert errors.var(axis=0)[:-2] == pytest.approx(unit_variance(left)[:-2], rel=0.1)
    assert errors.mean(axis=0)[::300] == pytest.approx(0.01 * unit_drift(left)[::300], abs=1.2)
    assert abs(errors[:, -1]).max() < 1e-9


def test_the_real_fixes(home, data):
    days = ("01", "02", "08", "15")
    home.load(
        *(data / "fx" / broker / "eurusd" / f"201405{day}_quote.zip" for broker in ("fxcm", "oanda") for day in days)
    )
    assert home.frame("SELECT round(value, 6) FROM fixes ORDER BY venue, date").to_series().to_list() == [
        *(1.386677, 1.386371, 1.386374, 1.371510),
        *(1.386676, 1.386369, 1.386378, 1.371511),
    ]


def test_the_real_fixes_of_either_window_and_the_note_on_the_other(home, raw, data):
    right = {300: [1.354449, 1.371688], 60: [1.354361, 1.371846]}
    with gzip.open(data / "fx-years" / "USDSGD_2015_1500-1700London.csv.gz", "rt") as year:
        rows = [row for row in year if row[:10].replace(".", "-") in ("2015-02-13", "2015-03-31")]
    (raw / "USDSGD.csv").write_text("".join(rows))
    home.ok("ingest", raw / "USDSGD.csv")
    for seconds, words in ((300, "one minute before 2015-02-15, so on 1 day"), (60, "five minutes since")):
        home.configure(f"[fix]\naveraging_seconds = {seconds}\n")
        assert words in home.call("build").err
        fixes = home.frame("FROM fixes WHERE method = 'twap_mid' ORDER BY date")
        assert fixes["value"].to_list() == pytest.approx(right[seconds], abs=6e-7)
        assert fixes["wmr_window_seconds"].to_list() == [60, 300]
        last = home.frame("FROM features_fix WHERE seconds_left = 0 ORDER BY date")
        assert last["naive"].to_list() == pytest.approx(right[seconds], abs=6e-7)
