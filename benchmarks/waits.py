"""What a user waits for, beside the first release in the same run. Its code comes from git's history.

That release compiles in each workspace. It also builds fewer tables, so builds are timed for its tables and for all.
"""

import compileall
import shutil
import statistics
import subprocess
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import inputs
from benchmarks.measure import Measured, Unavailable, against, real_file, tickloom

RELEASE = "0843f8b0014c26a73ba9bbc44c3f998b9dda3650"
_GOOG = "lobster/LOBSTER_SampleFile_GOOG_2012-06-21_10.zip"
_ITCH_DAY = "20240304.NASDAQ_ITCH50"
_NO_TABLES = ("events", "pieces", "sources")
Command = Callable[..., Measured]


def _commands(folder: Path, *, compiles_once: bool = False) -> tuple[Command, Command]:
    """Return the release's command, and today's on an installation that has compiled nothing."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise Unavailable("git's history lacks the first release")
    code = folder / "release"
    code.mkdir()
    subprocess.run(["tar", "x", "-C", code], input=archive.stdout, check=True)
    compileall.compile_dir(code, quiet=2)
    of_release = {"PYTHONPATH": str(code / "src")} | ({"NUMBA_CACHE_DIR": str(code / "numba")} if compiles_once else {})
    return partial(tickloom, variables=of_release), partial(
        tickloom, variables={"TICKLOOM_CACHE": str(folder / "cache")}
    )


def _beside(ours: float, theirs: float, at_most: float) -> str:
    ratio = ours / theirs
    return f"{ours:.1f} s beside the release's {theirs:.1f} s: {ratio:.2f} {against(ratio, at_most=at_most)}"


def _load(command: Command, home: Path, path: Path, *options: str) -> float:
    """Ingest and build in a new workspace."""
    shutil.rmtree(home, ignore_errors=True)
    return command(home, "ingest", path).seconds + command(home, "build", *options).seconds


def _tables_in(home: Path) -> list[str]:
    tables = (path.name for path in (home / "lake").iterdir() if path.is_dir())
    return [f"--table={table}" for table in tables if table not in _NO_TABLES]


def real_day(folder: Path) -> Iterator[str]:
    """Time the commands on one real LOBSTER day."""
    release, today = _commands(folder)
    path = real_file(_GOOG)
    theirs = _load(release, folder / "a", path)
    first, second = (_load(today, folder / name, path) for name in "bc")
    yield f"ingest and build: {first:.1f} s, then {second:.1f} s in another workspace; the release {theirs:.1f} s"
    theirs = release(folder / "theirs", "run", path).seconds
    first, second = (today(folder / name, "run", path).seconds for name in ("first", "ours"))
    yield f"run: {_beside(second, theirs, 0.5)}; the installation's first took {first:.1f} s"
    medians = {}
    for name, arguments in {"run": ("run", path), "status": ("status",)}.items():
        turns = [(today(folder / "ours", *arguments), release(folder / "theirs", *arguments)) for _ in range(3)]
        medians[name] = [statistics.median(run.seconds for run in runs) for runs in zip(*turns, strict=True)]
    yield f"run with nothing new: {_beside(*medians['run'], 0.25)}"
    ours, theirs = medians["status"]
    yield f"status: {ours:.2f} s {against(ours, at_most=1, unit=' s')}; the release {theirs:.2f} s"


def demo(folder: Path) -> Iterator[str]:
    release, today = _commands(folder)
    first, second = (today(folder / name, "demo").seconds for name in ("first", "second"))
    theirs = release(folder / "theirs", "demo").seconds
    yield f"{_beside(second, theirs, 0.5)}; the installation's first took {first:.0f} s"


def night(folder: Path) -> Iterator[str]:
    """Time a run of the spoofing study on ten symbols and six days, in a new workspace."""
    release, today = _commands(folder)
    for name, size in {"small": (1, 2, 20_000), "raw": (10, 6, 500_000)}.items():
        plan = (f"--{key}={value}" for key, value in zip(("symbols", "days", "events"), size, strict=True))
        today(folder / "simulator", "simulate", "--feed", "moex", *plan, "--out", folder / name)
    today(folder / "compiles", "run", folder / "small", "--study", "spoofing")
    ours, theirs = (
        command(folder / name, "run", folder / "raw", "--study", "spoofing").seconds
        for name, command in {"ours": today, "theirs": release}.items()
    )
    yield f"30 million events to the report: {_beside(ours, theirs, 0.5)}"


def fx_days(folder: Path) -> Iterator[str]:
    """Count the processor's time for a build of 260 days of 6,000 quotes."""
    release, today = _commands(folder, compiles_once=True)
    few = inputs.fx_days(1, 6000, folder / "few.csv")
    path = inputs.fx_days(260, 6000, folder / "quotes.csv")

    def build(command: Command, name: str, *options: str) -> float:
        _load(command, folder / "compiles", few)
        command(folder / name, "ingest", path)
        return command(folder / name, "build", *options).processor_seconds

    theirs = build(release, "theirs")
    ours = build(today, "ours", *_tables_in(folder / "theirs"))
    yield f"the release's tables: {_beside(ours, theirs, 0.1)}; all tables {build(today, 'all'):.1f} s"


def many_symbols(folder: Path) -> Iterator[str]:
    """Ingest and build the same number of messages as 1,000 symbols, and as one."""
    release, today = _commands(folder, compiles_once=True)
    paths = []
    for symbols, events in ((1, 10_000), (1, 2_200_000), (1000, 1750)):
        (folder / str(events)).mkdir()
        paths.append(folder / str(events) / _ITCH_DAY)
        messages = inputs.itch(symbols, events, paths[-1])
    _, *theirs = (_load(release, folder / "theirs", path) for path in paths)
    yield f"the release: {theirs[1]:.1f} s for {messages / 1e6:.1f} million messages, {theirs[0]:.1f} s as one symbol"
    _load(today, folder / "ours", paths[0])
    for title, options in {"its tables": _tables_in(folder / "theirs"), "all tables": []}.items():
        one, many = (_load(today, folder / "ours", path, *options) for path in paths[1:])
        yield f"{title}: {many:.1f} s and {one:.1f} s, {many / one:.1f} times {against(many / one, at_most=3)}"


def one_stock(folder: Path) -> Iterator[str]:
    """Ingest and build 20 million ITCH messages: a real excerpt of AAPL, repeated."""
    release, today = _commands(folder, compiles_once=True)
    path = folder / _ITCH_DAY
    excerpt = real_file("itch/locate-13-10k.bin")
    inputs.itch_repeated(excerpt, 300_000, path)
    for command in (release, today):
        _load(command, folder / "compiles", path)
    millions = inputs.itch_repeated(excerpt, 20_000_000, path) / 1e6
    theirs = millions / _load(release, folder / "theirs", path)
    ours = millions / _load(today, folder / "ours", path, *_tables_in(folder / "theirs"))
    to_all = millions / _load(today, folder / "ours", path)
    yield (
        f"the release's tables: {ours:.2f} million messages/s beside its {theirs:.2f}, {ours / theirs:.1f} times "
        f"{against(ours / theirs, at_least=2.5)}; all tables {to_all:.2f} million/s"
    )
