"""Run the benchmarks and print each figure beside its target."""

import argparse
import os
import platform
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import (
    anomaly,
    desk,
    feeds,
    kills,
    market,
    paper,
    promotion,
    replay,
    reviewer,
    scale,
    spoofing,
    trading,
    waits,
    year,
)
from benchmarks.measure import Unavailable

BENCHMARKS = {
    "replay": replay.replay,
    "replay-es": trading.replay_es,
    "backtest": trading.backtest,
    "correlation": trading.correlation,
    "crosslisted": trading.crosslisted,
    "fix": trading.fix,
    "features": replay.features,
    "profiles": spoofing.profiles,
    "live": spoofing.live,
    "anomaly-train": anomaly.train,
    "anomaly-score": anomaly.score,
    "anomaly-cases": partial(anomaly.independent, is_held_back=False),
    "anomaly-held-back": partial(anomaly.independent, is_held_back=True),
    "anomaly-untouched": anomaly.untouched,
    "anomaly-paper": paper.paper,
    "desk": desk.desk,
    "scripted-reviewer": reviewer.scripted_reviewer,
    "promotion": promotion.promotion,
    "market-tenth": partial(market.market, share=0.1),
    "market-day": partial(market.market, share=1),
    "market-night": partial(market.market, share=1, with_night=True),
    "real-run": waits.real_day,
    "demo": waits.demo,
    "night": waits.night,
    "fx-days": waits.fx_days,
    "many-symbols": waits.many_symbols,
    "one-stock": waits.one_stock,
    "simulate": scale.simulator,
    "workers": scale.workers,
    "growth": scale.growth,
    "partitions": scale.partitions,
    "year": year.year,
    "year-all-studies": year.year_of_all_studies,
    "kills": kills.kills,
    "start-up": scale.start_up,
    "csv": feeds.csv,
    "itch": feeds.itch,
    "json": feeds.json_lines,
    "ingest-memory": feeds.ingest_memory,
}
# Each takes a quarter of an hour or more.
_ONLY_BY_NAME = ("anomaly-paper", "market-day", "market-night", "year", "year-all-studies", "kills")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all but the longest)"
    )
    names = parser.parse_args().names or [name for name in BENCHMARKS if name not in _ONLY_BY_NAME]
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            try:
                for line in BENCHMARKS[name](Path(folder)):
                    print(f"{name:<17} {line}", flush=True)
            except Unavailable as reason:
                print(f"{name:<17} skipped: {reason}")


if __name__ == "__main__":
    main()
