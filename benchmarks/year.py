"""Whether a night takes longer after a year of small simulated days than after twenty, and how the disk fills."""

import contextlib
import io
import os
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.measure import against, tickloom

NIGHTS = int(os.environ.get("TICKLOOM_NIGHTS", 250))
_EARLY = 20
_ROUNDS = 3
_MARKETS = {"moex": (1, 8000), "venues": (1, 2000), "fx": (1, 2000), "crosslisted": (2, 1000)}  # symbols, events
# All studies on every night would take four hours. These use every stage between them.
_NIGHTLY_FEEDS = ("moex", "venues")
_NIGHTLY_STUDIES = ("--study", "spoofing", "--study", "leadlag", "--study", "ofi")
# Every window is full by the twentieth night, and every study but crosslisted retrains on each.
_SETTINGS = """
[spoofing]
retrain_minutes = 60
trim_minutes = 200
history_days = 2
members = ["ridge"]
[anomaly]
history_days = 3
detector = "rules"
[leadlag]
train_days = 3
retrain_days = 1
[fix]
models = ["ridge"]
window = "rolling"
train_days = 10
retrain_days = 1
trial_days = 3
[fix.execution]
replay_days = 3
[retention]
model_versions = 10
reports = 10
run_logs = 10
"""
_PARTS = ("lake", "mlflow", "prefect", "state", "reports")


def _days(folder: Path, feeds: Iterable[str]) -> list[Path]:
    """Simulate the year, and give each day a folder."""
    for feed in feeds:
        symbols, events = _MARKETS[feed]
        size = "--symbols", symbols, "--events", events, "--days", NIGHTS
        tickloom(folder / "simulator", "simulate", "--feed", feed, *size, "--out", folder / "all")
    for file in list((folder / "all").iterdir()):
        day = folder / "raw" / re.search(r"20\d\d-?\d\d-?\d\d", file.name)[0].replace("-", "")
        day.mkdir(parents=True, exist_ok=True)
        file.rename(day / file.name)
    return sorted((folder / "raw").iterdir())


def _megabytes(home: Path) -> dict[str, float]:
    files = {part: [path.stat() for path in (home / part).rglob("*") if path.is_file()] for part in _PARTS}
    return {part: sum({file.st_ino: file.st_size for file in files[part]}.values()) / 1e6 for part in _PARTS}


def _live_through(home: Path, days: list[Path]) -> Iterator[int]:
    """Yield each night's number once it has run. One Prefect server and one cluster serve them all, to save hours."""
    import distributed

    from tickloom.cli.main import main
    from tickloom.cli.servers import Servers
    from tickloom.workspace import Workspace

    workspace = Workspace.open(home)
    workspace.confine_libraries()
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        Servers(workspace, verbose=False) as servers,
        distributed.LocalCluster(n_workers=os.cpu_count(), threads_per_worker=1, memory_limit=None, **local) as cluster,
    ):
        servers.prefect(None)
        servers.await_answers()
        (home / "tickloom.toml").write_text(f'{_SETTINGS}[services]\ndask = "{cluster.scheduler_address}"\n')
        for night in range(1, len(days) + 1):
            said = io.StringIO()
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                code = main(["--home", str(home), "run", *map(str, days[:night]), *_NIGHTLY_STUDIES])
            if code:
                raise RuntimeError(f"night {night} failed: {said.getvalue()}")
            print(f"night {night}", file=sys.stderr, end="\r")
            yield night


def _new_home(folder: Path) -> Path:
    home = folder / "home"
    (home / "studies").mkdir(parents=True)
    shutil.copy(Path(__file__).parents[1] / "examples" / "ofi.py", home / "studies")
    (home / "tickloom.toml").write_text(_SETTINGS)
    return home


def _copy(source: Path, target: Path) -> None:
    """Keep the hard links, which ``shutil`` would not."""
    shutil.rmtree(target, ignore_errors=True)
    subprocess.run(["cp", "-a", source, target], check=True)


def _evening_before(home: Path, night: int) -> Path:
    return home.with_name(f"before-{night}")


def _compared(home: Path, days: list[Path], *options: str) -> str:
    """Run the two nights in turn by the installed command, each time from the evening before."""

    def seconds(night: int) -> float:
        _copy(_evening_before(home, night), home)
        (home / "tickloom.toml").write_text(_SETTINGS)
        # A night knows the files that the last one saw, and these are copies. So that night runs again first.
        tickloom(home, "run", *days[: night - 1], *options)
        return tickloom(home, "run", *days[:night], *options).seconds

    rounds = [(seconds(_EARLY), seconds(NIGHTS)) for _ in range(_ROUNDS)]
    early, last = map(statistics.median, zip(*rounds, strict=True))
    each = ", ".join(f"{first:.0f} and {second:.0f}" for first, second in rounds)
    verdict = f"{last / early:.2f} times {against(last / early, at_most=1.5)}"
    return f"night {_EARLY} takes {early:.0f} s and night {NIGHTS} takes {last:.0f} s ({each}): {verdict}"


def year(folder: Path) -> Iterator[str]:
    days = _days(folder, _NIGHTLY_FEEDS)
    home = _new_home(folder)
    sizes = {}
    for night in _live_through(home, days):
        if night + 1 in (_EARLY, NIGHTS):
            _copy(home, _evening_before(home, night + 1))
        if night in (_EARLY, NIGHTS // 2, NIGHTS):
            sizes[night] = _megabytes(home)
            yield f"MB after night {night}: " + ", ".join(f"{part} {size:.1f}" for part, size in sizes[night].items())
    for before, after in ((_EARLY, NIGHTS // 2), (NIGHTS // 2, NIGHTS)):
        if after > before:
            growth = {part: (sizes[after][part] - sizes[before][part]) / (after - before) for part in _PARTS}
            listed = ", ".join(f"{part} {size:.3f}" for part, size in growth.items())
            yield f"MB a night from {before} to {after}: {listed}"
    yield _compared(home, days, *_NIGHTLY_STUDIES)


def year_of_all_studies(folder: Path) -> Iterator[str]:
    """One run takes in all the days before each of the two nights."""
    days = _days(folder, _MARKETS)
    home = _new_home(folder)
    for night in (_EARLY, NIGHTS):
        tickloom(home, "run", *days[: night - 1])
        _copy(home, _evening_before(home, night))
    yield _compared(home, days)
