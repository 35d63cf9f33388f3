"""The manipulation detector: its speed, its memory, and how it does on frauds that it was not designed on."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.cases import Case, write_lobster, write_shanghai
from benchmarks.measure import against, one_core, real_file, tickloom
from tickloom import connect
from tickloom.models.anomaly.protocols import GRACE

_STOCKS = ("AAPL", "AMZN", "GOOG")
_DETECTORS = ("combined", "rules")
_SEEDS = 3
_CASES = 6  # of each kind in a day
_UNTOUCHED = {
    "TAQ": "taq",
    "Moscow": "moex/OrderLog20181229_FX_typeB.csv",
    "IBM": "lean",
    "FXCM": "fx/fxcm",
}


def train(home: Path) -> Iterator[str]:
    """Time the Transformer's training on three real stocks."""
    (home / "tickloom.toml").write_text('[anomaly]\ndetector = "transformer"\n')
    files = [real_file(f"lobster/LOBSTER_SampleFile_{stock}_2012-06-21_1.zip") for stock in _STOCKS]
    tickloom(home, "ingest", *files)
    seconds = tickloom(home, "train", "anomaly").seconds
    yield f"{seconds:.0f} s to train the Transformer on three real mornings {against(seconds, at_most=600, unit=' s')}"


def score(home: Path) -> Iterator[str]:
    """Train the default detector on a simulated day of ten levels, and score the next on one core, at two sizes.

    The time is that of the whole command: it starts, builds the day's books and tables, scores and explains.
    """
    peaks = []
    for events in (1_000_000, 10_000_000):
        workspace = home / str(events)
        workspace.mkdir()
        (workspace / "tickloom.toml").write_text("[run]\nworkers = 1\n")
        for day in (4, 5):
            tickloom(
                workspace, "simulate", "--symbols", 1, "--days", 1, "--events", events, "--start", f"2024-03-0{day}"
            )
            tickloom(workspace, "ingest", workspace / "inbox")
            with one_core():
                run = tickloom(workspace, "train" if day == 4 else "score", "anomaly")
            with connect(workspace) as connection:
                [(count,)] = connection.sql(f"SELECT events FROM partitions WHERE day(date) = {day}").fetchall()
            if day == 4:
                yield f"{count:,} events trained on in {run.seconds:.0f} s and {run.peak_mb:.0f} MB"
        rate = count / run.seconds
        peaks.append(run.peak_mb)
        target = against(rate, at_least=100_000) if len(peaks) > 1 else ""
        yield f"{count:,} events scored in {run.seconds:.0f} s and {run.peak_mb:.0f} MB: {rate:,.0f} a second {target}"
    growth = peaks[1] / peaks[0]
    yield f"ten times the day takes {growth:.2f} times the memory {against(growth, at_most=1.3)}"


def independent(home: Path, *, is_held_back: bool) -> Iterator[str]:
    """Try the default and the level-1 rules on frauds from an injector that shares nothing with the project's own.

    The detector was designed on one set of its scripts, and the other is held back.
    """
    goog = real_file("lobster/LOBSTER_SampleFile_GOOG_2012-06-21_10.zip")
    days = {
        "GOOG, ten levels": partial(write_lobster, goog, depth=10),
        "GOOG, five levels": partial(write_lobster, goog, depth=5),
        "Shanghai": partial(write_shanghai, real_file("shanghai")),
    }
    for number, (name, write) in enumerate(days.items()):
        found: dict[str, list[pl.DataFrame]] = {detector: [] for detector in _DETECTORS}
        false = {}
        for seed in (None, *range(_SEEDS)):  # the untouched day first
            workspace = home / f"{number}-{seed}"
            cases = write(
                workspace / "raw", count=0 if seed is None else _CASES, seed=seed or 0, is_held_back=is_held_back
            )
            tickloom(workspace, "ingest", workspace / "raw")
            for detector in _DETECTORS:
                alerts, hours = _watched(workspace, detector)
                if seed is None:
                    false[detector] = alerts.height / hours
                else:
                    found[detector].append(_findings(cases, alerts))
        for detector, frames in found.items():
            frauds = pl.concat(frames)
            by_kind = frauds.group_by("kind").agg(found=(pl.col("alerts") > 0).sum(), cases=pl.len()).sort("kind")
            counts = ", ".join(f"{kind} {hits} of {cases}" for kind, hits, cases in by_kind.iter_rows())
            hit = frauds.filter(pl.col("alerts") > 0)
            yield (
                f"{name}, {detector}: {counts}; {false[detector]:.1f} false alerts an hour; "
                f"{hit['is_named'].mean():.0%} named rightly; {hit['alerts'].mean():.2f} alerts each"
            )


def untouched(home: Path) -> Iterator[str]:
    """Count the alerts of the default and of the level-1 rules on real days with no fraud put into them."""
    for name, path in _UNTOUCHED.items():
        workspace = home / name
        tickloom(workspace, "ingest", real_file(path))
        for detector in _DETECTORS:
            (workspace / "tickloom.toml").write_text(f'[anomaly]\ndetector = "{detector}"\n')
            models = tickloom(workspace, "train", "anomaly").output["anomaly"]["models"]
            of_books = [model for model in models if model["features"] == "level1"]
            alerts = sum(model["alerts"] for model in of_books)
            hours = sum(model["symbol_hours"] for model in of_books)
            most = max(model["alerts"] / model["symbol_hours"] for model in of_books)
            rate = f"{alerts / hours:.1f} each {against(alerts / hours, at_most=2)}"
            yield f"{name}, {detector}: {alerts} alerts in {hours:.0f} symbol-hours, {rate}; worst venue {most:.1f}"


def _watched(workspace: Path, detector: str) -> tuple[pl.DataFrame, float]:
    """Train on the morning, and return the afternoon's alerts and hours."""
    (workspace / "tickloom.toml").write_text(f'[anomaly]\ndetector = "{detector}"\n')
    (model,) = tickloom(workspace, "train", "anomaly").output["anomaly"]["models"]
    with connect(workspace) as connection:
        query = "SELECT epoch_ns(alarm_ts) AS alarm, epoch_ns(end_ts) AS stop, kind FROM alerts ORDER BY score DESC"
        return connection.sql(query).pl(), model["symbol_hours"]


def _findings(cases: list[Case], alerts: pl.DataFrame) -> pl.DataFrame:
    """Count the alerts that alarm during each case, and see whether the highest names its kind."""
    rows = []
    for case in cases:
        during = alerts.filter(pl.col("alarm") <= case.end + GRACE, pl.col("stop") >= case.start)
        rows.append({"kind": case.kind, "alerts": during.height, "is_named": during["kind"].first() == case.kind})
    return pl.DataFrame(rows)
