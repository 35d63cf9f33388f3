"""Who leads, on files whose lags are planted. Times are milliseconds from 08:00 UTC."""

import numpy as np
import polars as pl
import pytest

from tickloom.studies.leadlag.pairs import find_pairs
from tickloom.workspace import Workspace

HOUR = 3_600_000
START = 1_609_747_200_000  # 2021-01-04 08:00


def walk(seed, count=3000):
    rng = np.random.default_rng(seed)
    return np.sort(rng.choice(2 * HOUR, count, replace=False)), rng.choice([-1, 1], count)


def quotes(times, ticks, idle_rows=0):
    """``idle_rows`` change a size and no price."""
    idle = np.random.default_rng(idle_rows).integers(0, 2 * HOUR, idle_rows)
    rows = pl.DataFrame({"ms": np.append(times, idle), "ticks": np.append(ticks, 0 * idle)}).sort("ms")
    bid = 10_000 + pl.col("ticks").cum_sum()
    return rows.select("ms", bid=bid, ask=bid + 1)


def ingest(home, raw, **by_venue):
    for venue, rows in by_venue.items():
        rows = rows.sort("ms").select(
            time=pl.from_epoch(pl.col("ms") + START, "ms"),
            bid=(pl.col("bid") / 100).round(2),
            ask=(pl.col("ask") / 100).round(2),
            bid_size=1 + pl.int_range(pl.len()) % 7,
            ask_size=5,
        )
        rows.write_csv(raw / f"{venue}.csv", float_precision=2)
        home.ok("ingest", raw / f"{venue}.csv", "--venue", venue, "--symbol", "X", "--tz", "UTC")


def lag_of(home, *options):
    return home.ok("leadlag", "A:X", "B:X", *options)


def test_rows_that_leave_the_mid_unchanged_do_not_move_the_lag(home, raw):
    times, ticks = walk(0)
    ingest(home, raw, A=quotes(times, ticks, 500), B=quotes(times + 10, ticks, 40_000))
    found = lag_of(home, "--max-lag", "100ms", "--step", "5ms")
    assert [found[key] for key in ("lag_low_seconds", "lag_seconds", "lag_high_seconds")] == [0.0075, 0.01, 0.0125]
    assert found["is_reliable"]


def test_unrelated_venues_have_no_reliable_lead(home, raw):
    ingest(home, raw, A=quotes(*walk(1)), B=quotes(*walk(2)))
    assert not lag_of(home)["is_reliable"]
    assert "no reliable lead" in home.call("leadlag", "X").out
    (pair,) = find_pairs(Workspace.open(home.path))
    assert pair.is_doubtful


@pytest.mark.parametrize("crossed_by", [50, 0])
def test_an_auction_that_no_calendar_names_does_not_steer_the_lag(home, raw, crossed_by):
    """For five minutes both books are crossed or locked, and B's wild prices come a second before A's."""
    times, ticks = walk(3)
    is_open = (times < HOUR) | (times > HOUR + 300_000)
    wild = np.random.default_rng(0).integers(10_100, 10_900, 100)
    auction = pl.DataFrame({"ms": HOUR + 1000 + 2900 * np.arange(100), "bid": wild, "ask": wild - crossed_by})
    ingest(
        home,
        raw,
        A=pl.concat([quotes(times[is_open], ticks[is_open]), auction.with_columns(pl.col("ms") + 990)]),
        B=pl.concat([quotes(times[is_open] + 20, ticks[is_open]), auction]),
    )
    found = lag_of(home)
    assert found["lag_seconds"] == 0.02
    assert found["correlation"] > 0.99
    assert found["quotes_left_out"] == 200


def test_the_jump_after_a_silent_auction_does_not_steer_the_lag(home, raw):
    times, ticks = walk(7)
    ticks[1500] = 100
    ingest(home, raw, A=quotes(times, ticks), B=quotes(times + np.where(ticks == 100, -500, 10), ticks))
    found = lag_of(home)
    assert found["lag_seconds"] == 0.01
    assert found["is_reliable"]


def test_coarser_time_stamps_are_no_lead_and_a_still_price_is_named(home, raw):
    times, ticks = walk(8)
    ingest(home, raw, A=quotes(times, ticks), B=quotes((times + 10) // 100 * 100, ticks), C=quotes(times, 0 * ticks))
    assert not lag_of(home)["is_reliable"]
    assert "never changes" in home.call("leadlag", "A:X", "C:X").err


def test_a_window_takes_the_hours_that_it_names(home, raw):
    times, ticks = walk(4)
    ingest(home, raw, A=quotes(times, ticks), B=quotes(times + np.where(times < HOUR, 30, -50), ticks))
    assert lag_of(home, "--end", "09:00", "--tz", "UTC")["lag_seconds"] == 0.03
    assert lag_of(home, "--start", "10:00", "--end", "11:00", "--tz", "Europe/Paris")["lag_seconds"] == -0.05
    assert "in that window" in home.call("leadlag", "A:X", "B:X", "--start", "14:00", "--end", "15:00").err


@pytest.mark.parametrize("lag", [5, 3000])
def test_the_pair_is_the_one_with_a_lead_and_not_the_most_alike(home, raw, lag):
    times, ticks = walk(5)
    noise_times, noise_ticks = walk(6)
    late = quotes(np.append(times + lag, noise_times), np.append(ticks, noise_ticks))
    ingest(home, raw, A=late, B=quotes(times, ticks), C=quotes(times, ticks))
    home.ok("build", "--table", "quotes")
    (pair,) = find_pairs(Workspace.open(home.path))
    assert pair.lagger == "A:X"
    assert not pair.is_doubtful
