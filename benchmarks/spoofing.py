"""Retraining and live scoring of the spoofing forecast, on one core."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import against, tickloom
from tickloom import connect, live_spoofing
from tickloom.models.splits import Fold
from tickloom.models.spoofing.evaluation import evaluate
from tickloom.models.spoofing.walk import join_folds, run_fold
from tickloom.settings import SpoofingSettings
from tickloom.studies.spoofing import SpoofingStudy
from tickloom.studies.spoofing.rows import load_ticks
from tickloom.workspace import Workspace

_LIVE_SECONDS = 120
_EVENTS_A_SECOND = 100_000


def profiles(home: Path) -> Iterator[str]:
    """Retrain on five symbols and five days, and score the sixth."""
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 5, "--days", 6)
    tickloom(home, "ingest", home / "inbox")
    tickloom(home, "build")
    (venue,), _ = SpoofingStudy().venues(Workspace.open(home))
    day = venue.test_dates()[-1]
    rows = load_ticks(venue, venue.window(day))
    start, end = venue.hours_on(day)
    fold = Fold(0, start, end)
    seconds = {}
    aucs = {}
    run_fold(rows, fold, SpoofingSettings())  # imports and compiles
    for profile in ("paper", "default"):
        result = run_fold(rows, fold, SpoofingSettings(profile=profile))
        forecasts = evaluate(join_folds([result]), 0)["forecasts"]
        seconds[profile] = result.fit_seconds
        aucs[profile] = forecasts["rtsp"]["roc_auc"]
        yield (
            f"{profile}: {result.fit_seconds:.1f} s on {result.training.sampled:,} simulated rows; RTSP's ROC AUC "
            f"{aucs[profile]:.3f} on the next day, risk {forecasts['risk']['roc_auc']:.3f}, "
            f"decayed counts {forecasts['decayed_counts']['roc_auc']:.3f}"
        )
    speed = seconds["paper"] / seconds["default"]
    loss = aucs["paper"] - aucs["default"]
    yield f"{speed:.1f} times as fast {against(speed, at_least=10)}; AUC lost {loss:+.3f} {against(loss, at_most=0.01)}"


def live(home: Path) -> Iterator[str]:
    """Squeeze a simulated day to 100,000 events a second of market time, and feed it to a registered model."""
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 2, "--days", 2)
    tickloom(home, "ingest", home / "inbox")
    tickloom(home, "train", "spoofing")
    events = _LIVE_SECONDS * _EVENTS_A_SECOND // 2
    size = ("--symbols", 1, "--days", 1, "--events", events, "--start", "2024-03-06")
    tickloom(home, "simulate", "--feed", "moex", *size, "--out", home / "busy")
    tickloom(home, "ingest", home / "busy")
    query = """
        SELECT symbol, epoch_ns(ts) AS ts, action, side, order_id, price, size, flags
        FROM events WHERE date = '2024-03-06' ORDER BY seq
    """
    with connect(home) as connection:
        day = connection.sql(query).pl()
    rank = pl.col("ts").rank("min").cast(pl.Int64)  # equal times stay equal
    busy = day.with_columns(ts=pl.col("ts").first() + rank * (10**9 // _EVENTS_A_SECOND))
    yield _one_by_one(home, busy)
    yield _in_frames(home, busy)


def _one_by_one(home: Path, events: pl.DataFrame) -> str:
    scorer = live_spoofing("SIM_MOEX", home, every="100ms")
    waits = []
    seconds = 0.0
    for number, part in enumerate(events.iter_slices(100_000)):
        rows = part.rows()
        start = time.perf_counter()
        for row in rows:
            before = time.perf_counter()
            if scorer.add(*row) and number:
                waits.append(time.perf_counter() - before)
        if number:  # the first part only warms up
            seconds += time.perf_counter() - start
    rate = (events.height - 100_000) / seconds
    median, high = np.quantile(waits, [0.5, 0.99]) * 1000
    return (
        f"one by one: {rate:,.0f} events/s {against(rate, at_least=_EVENTS_A_SECOND)}; both sides' scores in "
        f"{median:.1f} ms, 99th percentile of {len(waits):,} {high:.1f} ms {against(high, at_most=3, unit=' ms')}"
    )


def _in_frames(home: Path, events: pl.DataFrame) -> str:
    scorer = live_spoofing("SIM_MOEX", home, every="100ms")
    start = time.perf_counter()
    for part in events.with_columns(pl.col("ts").cast(pl.Datetime("ns"))).iter_slices(10_000):
        scorer.push(part)
    return f"in frames of 100 ms: {events.height / (time.perf_counter() - start):,.0f} events/s"
