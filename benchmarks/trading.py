"""The replay and the backtester beside hftbacktest on CME's ES orders, and the lagged correlation."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.measure import against, median_seconds, one_core, peer_python, real_file, tickloom
from benchmarks.replay import in_memory, replay_seconds
from tickloom import connect, open_recording
from tickloom.backtest.costs import Costs
from tickloom.backtest.listing import Listing
from tickloom.backtest.simulation import Scenario, simulate
from tickloom.backtest.strategy import StrategyFile
from tickloom.features.leadlag.correlation import lag_grid, lag_profile
from tickloom.features.leadlag.series import Series
from tickloom.venues import HOUR, MINUTE, SECOND, iso_time

_PEERS = Path(__file__).parent / "peers"
_OPEN = 1_703_545_200 * SECOND
_MIDNIGHT = _OPEN - 23 * HOUR  # the file names its symbol for this date alone
_ROUNDS, _ROUND = 59, 20 * MINUTE
_SNAPSHOT = 32
_RECORD = np.dtype(
    {
        "names": ["ts_event", "order_id", "price", "size", "flags", "action", "side", "ts_recv"],
        "formats": ["i8", "u8", "i8", "u4", "u1", "S1", "S1", "i8"],
        "offsets": [8, 16, 24, 32, 36, 38, 39, 40],
        "itemsize": 56,
    }
)


def _es(home: Path, rounds: int) -> Path:
    """Ingest the real file, or that many copies of it at three times the speed. Return the same for the peer."""
    source = next(real_file("databento").glob("esh4*.zst"))
    content = pa.input_stream(source).read()
    head = 8 + int.from_bytes(content[4:8], "little")
    rows = np.frombuffer(content[head:], np.uint8).reshape(-1, _RECORD.itemsize)
    if rounds > 1:
        rows = np.concatenate([rows[:1], rows])
    rows = np.tile(rows, (rounds, 1))
    records = rows.view(_RECORD).reshape(rounds, -1)
    times = np.maximum.accumulate(np.where(records["flags"] & _SNAPSHOT, records["ts_recv"], records["ts_event"])[0])
    records["ts_event"] = times
    if rounds > 1:
        records["action"][:, 0], records["side"][:, 0] = b"R", b"N"
        records["flags"] &= 255 - _SNAPSHOT
        records["ts_event"] = _MIDNIGHT + np.arange(rounds)[:, None] * _ROUND + np.maximum(times - _OPEN, 0) // 3
        records["ts_recv"] = records["ts_event"]
        source = home / "es.mbo.dbn"
        source.write_bytes(content[:head] + rows.tobytes())
    tickloom(home, "ingest", source)
    records = records.ravel().astype([(name, _RECORD[name]) for name in _RECORD.names])
    # CME reports an order that is amended across the spread as filled. The peer would take that for a fill at the
    # order's old price, so it gets those records with no effect.
    last_trade = np.maximum.accumulate(np.arange(len(records)) * (records["action"] == b"T"))
    records["action"][(records["action"] == b"F") & (records["order_id"] == records["order_id"][last_trade])] = b"T"
    np.save(home / "es.npy", records)
    return home / "es.npy"


def _peer(*arguments: object) -> dict:
    command = [peer_python("hftbacktest==2.4.4"), _PEERS / "hftbacktest_run.py", *arguments]
    with one_core():
        return json.loads(subprocess.check_output(list(map(str, command))))


def _quote(home: Path, rounds: int) -> tuple[set, set, float, float, int]:
    home.mkdir()
    path = _es(home, rounds)
    opens, date, period = (_OPEN, "2023-12-26", HOUR) if rounds == 1 else (_MIDNIGHT, "2023-12-25", _ROUND)
    # The start is a multiple of 512 ns, so that it survives as a float.
    parameters = {"start": opens + SECOND, "step": SECOND // 10, "period": period, "active": period - 10 * SECOND}
    parameters["most"] = 5
    theirs = _peer("quote", path, *parameters.values())
    recording = in_memory(open_recording("CME", "ESH4", date, home))
    listing = Listing("CME", "ESH4", recording, Costs(1, 1), (opens, recording.last_ts))
    runs = [(StrategyFile(_PEERS / "clock_quoter.py").strategy(parameters, 1), Scenario("queue"))]
    with one_core():
        seconds = median_seconds(lambda: simulate([listing], runs))
    fills = simulate([listing], runs)[0].fills[["ts", "side", "price"]].tolist()
    ours = {(ts, side, price / 10**listing.price_decimals) for ts, side, price in fills}
    return ours, set(map(tuple, theirs["rows"])), seconds, theirs["seconds"], len(np.load(path))


def backtest(home: Path) -> Iterator[str]:
    for rounds in (1, _ROUNDS):
        ours, theirs, seconds, their_seconds, events = _quote(home / str(rounds), rounds)
        yield f"{events:,} events: {len(ours):,} fills, hftbacktest {len(theirs):,}, equal {len(ours & theirs):,}"
        for fill in sorted(ours ^ theirs)[: 20 * (rounds == 1)]:
            yield f"only {'ours' if fill in ours else 'theirs'}: {iso_time(fill[0])} {fill[1]:+} at {fill[2]}"
    yield _beside(events, seconds, their_seconds, 3)


def _beside(events: int, seconds: float, their_seconds: float, target: float) -> str:
    rates, ratio = (events / own / 1e6 for own in (seconds, their_seconds)), their_seconds / seconds
    return "{:.1f} million events/s, hftbacktest {:.2f}: ".format(*rates) + (
        f"{ratio:.1f} times {against(ratio, at_least=target)}"
    )


def replay_es(home: Path) -> Iterator[str]:
    path = _es(home, _ROUNDS)
    theirs, events = _peer("replay", path), len(np.load(path))
    with one_core():
        seconds = replay_seconds(in_memory(open_recording("CME", "ESH4", "2023-12-25", home)))
    tickloom(home, "build", "--table", "quotes")
    with connect(home) as connection:
        query = "SELECT epoch_ns(ts), bid, bid_size, ask, ask_size FROM quotes WHERE epoch_ns(ts) >= ?"
        ours = set(connection.execute(query, [theirs["rows"][0][0]]).fetchall())
    equal = len(ours.intersection(map(tuple, theirs["rows"])))
    yield f"{_beside(events, seconds, theirs['seconds'], 10)}; {equal} of its last {len(theirs['rows'])} tops are ours"


def correlation(home: Path) -> Iterator[str]:
    rng = np.random.default_rng(0)
    series = [Series(np.cumsum(rng.integers(1, 40_000_000, 10**6)), np.cumsum(rng.normal(size=10**6))) for _ in "ab"]
    seconds = median_seconds(lambda: lag_profile([(series[0], series[1])], lag_grid(SECOND, SECOND // 100)))
    yield f"{seconds:.2f} s for two series of a million moves at 201 lags {against(seconds, at_most=2, unit=' s')}"


def crosslisted(home: Path) -> Iterator[str]:
    for symbols, events, date in ((1, 1000, "2024-03-04"), (74, 135_000, "2024-03-05")):  # the first only compiles
        size = "--symbols", symbols, "--events", events, "--days", 1, "--start", date
        tickloom(home, "simulate", "--feed", "crosslisted", *size)
        tickloom(home, "ingest", home / "inbox")
        built = tickloom(home, "build", "--table", "spreads")
        call = "backtest", "crosslisted", "--from", date
        one, six = tickloom(home, *call, "--latency", 1, "--fill-model", "conservative"), tickloom(home, *call)
    with connect(home) as connection:
        [(quotes,)] = connection.sql("SELECT count(*) FROM quotes WHERE date = '2024-03-05'").fetchall()
    yield f"74 pairs, {quotes / 1e6:.1f} million simulated quotes: tables and spreads in {built.seconds:.0f} s"
    limits = against(one.seconds, at_most=60, unit=" s"), against(one.peak_mb, at_most=2000, unit=" MB")
    yield f"one run with the report: {one.seconds:.0f} s {limits[0]}, {one.peak_mb:.0f} MB {limits[1]}"
    yield f"all six runs: {six.seconds:.0f} s, {six.peak_mb:.0f} MB"


def fix(home: Path) -> Iterator[str]:
    tickloom(home, "simulate", "--feed", "fx", "--symbols", 1, "--days", 1, "--start", "2023-12-01")
    tickloom(home, "ingest", home / "inbox")
    tickloom(home, "build")  # compiles
    written = tickloom(home, "simulate", "--feed", "fx", "--symbols", 1, "--days", 252, "--drift", 3).output["simulate"]
    ingested, built = tickloom(home, "ingest", home / "inbox"), tickloom(home, "build", "--table", "features_fix")
    yield (
        f"252 simulated windows of {written['events'] / 1e6:.0f} million rows: ingested in {ingested.seconds:.0f} s, "
        f"features in {built.seconds:.0f} s {against(built.seconds, at_most=60, unit=' s')}"
    )
    tickloom(home, "build")
    seconds = tickloom(home, "train", "fix").seconds
    yield f"{seconds:.0f} s to walk through the year and retrain {against(seconds, at_most=300, unit=' s')}"
