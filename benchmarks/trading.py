"""The replay and the backtester beside hftbacktest on CME's ES orders, and the lagged correlation."""

import json
import statistics
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks.measure import against, median_seconds, medians_in_turn, one_core, peer_python, real_file, tickloom
from benchmarks.replay import in_memory, replay_once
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
_ROUNDS = 59
_ROUND = 20 * MINUTE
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
        records["action"][:, 0] = b"R"
        records["side"][:, 0] = b"N"
        records["flags"] &= 255 - _SNAPSHOT
        records["ts_event"] = _MIDNIGHT + np.arange(rounds)[:, None] * _ROUND + np.maximum(times - _OPEN, 0) // 3
        records["ts_recv"] = records["ts_event"]
        source = home / "es.mbo.dbn"
        source.write_bytes(content[:head] + rows.tobytes())
    tickloom(home, "ingest", source)
    records = records.ravel().astype([(name, _RECORD[name]) for name in _RECORD.names])
    # CME reports an order that is amended across the spread as filled. The peer would take that for a fill at the
    # order's old price, so it gets those records with no effect.
    last_trade = np.maximum.accumulate(np.where(records["action"] == b"T", np.arange(len(records)), 0))
    is_aggressor = records["order_id"] == records["order_id"][last_trade]
    records["action"][(records["action"] == b"F") & is_aggressor] = b"T"
    np.save(home / "es.npy", records)
    return home / "es.npy"


def _in_turn_with_peer(work: Callable[[], object], *arguments: object) -> tuple[float, float, list]:
    """Return our median seconds, hftbacktest's, and its rows. Both run on the same core."""
    command = list(map(str, [peer_python("hftbacktest==2.4.4"), _PEERS / "hftbacktest_run.py", *arguments]))
    runs = []
    with one_core(), subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def theirs() -> None:
            print(file=peer.stdin, flush=True)
            runs.append(json.loads(peer.stdout.readline()))

        _, seconds = medians_in_turn(theirs, work)
    # Its own clock leaves out loading its data.
    return seconds, statistics.median(run["seconds"] for run in runs[1:]), runs[-1]["rows"]


def _quote(home: Path, rounds: int) -> tuple[set, set, float, float, int]:
    home.mkdir()
    path = _es(home, rounds)
    opens = _OPEN if rounds == 1 else _MIDNIGHT
    date = "2023-12-26" if rounds == 1 else "2023-12-25"
    period = HOUR if rounds == 1 else _ROUND
    # The start is a multiple of 512 ns, so that it survives as a float.
    parameters = {"start": opens + SECOND, "step": SECOND // 10, "period": period, "active": period - 10 * SECOND}
    parameters["most"] = 5
    recording = in_memory(open_recording("CME", "ESH4", date, home))
    listing = Listing("CME", "ESH4", recording, Costs(1, 1), (opens, recording.last_ts))
    runs = [(StrategyFile(_PEERS / "clock_quoter.py").strategy(parameters, 1), Scenario("queue"))]
    *seconds, theirs = _in_turn_with_peer(lambda: simulate([listing], runs), "quote", path, *parameters.values())
    fills = simulate([listing], runs)[0].fills[["ts", "side", "price"]].tolist()
    ours = {(ts, side, price / 10**listing.price_decimals) for ts, side, price in fills}
    return ours, set(map(tuple, theirs)), *seconds, len(np.load(path))


def backtest(home: Path) -> Iterator[str]:
    for rounds in (1, _ROUNDS):
        ours, theirs, seconds, their_seconds, events = _quote(home / str(rounds), rounds)
        if ours != theirs:
            first = min(ours ^ theirs)
            raise RuntimeError(f"the fills differ from hftbacktest's, first at {iso_time(first[0])}")
        yield f"{events:,} events: {len(ours):,} fills, the same as hftbacktest's"
    yield _beside(events, seconds, their_seconds, 5)


def _beside(events: int, seconds: float, their_seconds: float, target: float) -> str:
    rate = events / seconds / 1e6
    their_rate = events / their_seconds / 1e6
    ratio = their_seconds / seconds
    verdict = against(ratio, at_least=target)
    return f"{rate:.1f} million events/s, hftbacktest {their_rate:.2f}: {ratio:.1f} times {verdict}"


def replay_es(home: Path) -> Iterator[str]:
    path = _es(home, _ROUNDS)
    recording = in_memory(open_recording("CME", "ESH4", "2023-12-25", home))
    *seconds, theirs = _in_turn_with_peer(lambda: replay_once(recording), "replay", path)
    tickloom(home, "build", "--table", "quotes")
    with connect(home) as connection:
        query = "SELECT epoch_ns(ts), bid, bid_size, ask, ask_size FROM quotes WHERE epoch_ns(ts) >= ?"
        ours = set(connection.execute(query, [theirs[0][0]]).fetchall())
    if not ours.issuperset(map(tuple, theirs)):
        raise RuntimeError("the tops differ from hftbacktest's")
    yield f"{_beside(len(np.load(path)), *seconds, 12)}; its last {len(theirs):,} tops are ours too"


def correlation(home: Path) -> Iterator[str]:
    rng = np.random.default_rng(0)
    series = [
        Series(np.cumsum(rng.integers(1, 40_000_000, 10**6)), np.cumsum(rng.normal(size=10**6))) for _ in range(2)
    ]
    seconds = median_seconds(lambda: lag_profile([(series[0], series[1])], lag_grid(SECOND, SECOND // 100)))
    yield f"{seconds:.2f} s for two series of a million moves at 201 lags {against(seconds, at_most=2, unit=' s')}"


def crosslisted(home: Path) -> Iterator[str]:
    for symbols, events, date in ((1, 1000, "2024-03-04"), (74, 135_000, "2024-03-05")):  # the first only compiles
        size = "--symbols", symbols, "--events", events, "--days", 1, "--start", date
        tickloom(home, "simulate", "--feed", "crosslisted", *size)
        tickloom(home, "ingest", home / "inbox")
        built = tickloom(home, "build", "--table", "spreads")
        call = "backtest", "crosslisted", "--from", date
        one = tickloom(home, *call, "--latency", 1, "--fill-model", "conservative")
        six = tickloom(home, *call)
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
    ingested = tickloom(home, "ingest", home / "inbox")
    built = tickloom(home, "build", "--table", "features_fix")
    yield (
        f"252 simulated windows of {written['events'] / 1e6:.0f} million rows: ingested in {ingested.seconds:.0f} s, "
        f"features in {built.seconds:.0f} s {against(built.seconds, at_most=60, unit=' s')}"
    )
    tickloom(home, "build")
    seconds = tickloom(home, "train", "fix").seconds
    yield f"{seconds:.0f} s to walk through the year and retrain {against(seconds, at_most=300, unit=' s')}"
