"""Kill commands outright at seeded points, run them again, and compare with a workspace that was left in peace.

A point is the n-th write of a stage, to a file or to MLflow's store: just before it, or some milliseconds later.
"""

import contextlib
import io
import json
import multiprocessing
import os
import random
import shutil
import signal
import sqlite3
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.measure import against

KILLS = int(os.environ.get("TICKLOOM_KILLS", 1000))
_SETTINGS = """
[run]
workers = 1
[spoofing]
retrain_minutes = 60
trim_minutes = 200
history_days = 1
members = ["ridge"]
[leadlag]
train_days = 2
retrain_days = 1
"""
_TABLES = (
    "events quotes trades orders books flags features_spoofing labels_spoofing predictions_spoofing predictions_leadlag"
)
_WRITES = ("os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir")
_LONGEST_DELAY = 0.02
_BATCH = 100
_PRELOADED = [
    "mlflow.pyfunc",
    "mlflow.store.tracking.sqlalchemy_store",
    "sklearn.linear_model",
    "tickloom.cli.training",
]


@dataclass(frozen=True)
class Stage:
    """The command runs on a copy of ``start``. Its writes count while a function named ``within`` is running."""

    name: str
    start: Path
    command: tuple[object, ...]
    within: str


def _call(home: Path, *arguments: object) -> dict:
    from tickloom.cli.main import main

    out = io.StringIO()
    err = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main(["--home", str(home), "--format", "json", *map(str, arguments)])
    if code:
        raise RuntimeError(f"{arguments[0]} failed: {err.getvalue()}")
    return json.loads(out.getvalue())


def _rows(home: Path, query: str) -> list[tuple]:
    from tickloom.sql.catalog import words_in
    from tickloom.studies.views import connect
    from tickloom.workspace import Workspace

    with connect(Workspace.open(home), words_in(query)) as connection:
        return connection.sql(query).fetchall()


def _state(home: Path) -> dict[str, object]:
    """Digest all that a user could tell apart, but for times and random ids."""
    digests = " UNION ALL ".join(
        f"SELECT '{table}', count(*), sum(hash(*COLUMNS(*))) FROM {table}" for table in _TABLES.split()
    )
    state: dict[str, object] = {table: digest for table, *digest in _rows(home, digests)}
    state["promotions"] = _rows(home, "SELECT * EXCLUDE (decided_at) FROM promotions ORDER BY decided_at")
    state["verdicts"] = _rows(home, "SELECT alert_id, verdict, note FROM verdicts ORDER BY ALL")
    state["leftovers"] = [path.name for part in ("lake", "state") for path in (home / part).rglob("*.tmp")]
    queries = {
        "versions": "SELECT name, version FROM model_versions",
        "aliases": "SELECT name, alias, version FROM registered_model_aliases",
        "decisions": "SELECT version, key, value FROM model_version_tags WHERE key IN ('decision', 'reason')",
        "runs": "SELECT name, status FROM runs WHERE status != 'KILLED'",
        "history": "SELECT key, step, value FROM metrics JOIN runs USING (run_uuid) WHERE name LIKE '% across nights'",
    }
    with contextlib.closing(sqlite3.connect(home / "mlflow" / "mlflow.db")) as store:
        return state | {name: sorted(store.execute(query)) for name, query in queries.items()}


def _prepare(folder: Path) -> list[Stage]:
    home = folder / "home"
    home.mkdir()
    (home / "tickloom.toml").write_text(_SETTINGS)

    def simulate(out: str, start: str) -> Path:
        size = "--symbols", 2, "--days", 2, "--events", 20_000
        _call(home, "simulate", "--feed", "moex", *size, "--start", start, "--out", folder / out)
        return folder / out

    def stage(name: str, within: str, *command: object) -> Stage:
        return Stage(name, shutil.copytree(home, folder / name), command, within)

    train = "train", "spoofing"
    _call(home, "ingest", simulate("early", "2024-03-04"))
    _call(home, *train)
    first, second = (key for (key,) in _rows(home, "SELECT alert_id FROM episodes_spoofing ORDER BY ALL LIMIT 2"))
    _call(home, "verdict", first, "confirmed", "--note", "earlier")
    stages = [stage("verdicts", "verdict", "verdict", second, "dismissed", "--note", "new")]
    stages.append(stage("ingest", "ingest", "ingest", simulate("later", "2024-03-06")))
    _call(home, *stages[-1].command)
    stages.append(stage("build", "build", "build", "--study", "spoofing"))
    _call(home, *stages[-1].command)
    return [*stages, stage("register", "register", *train), _promotion(folder / "promote")]


def _promotion(home: Path) -> Stage:
    """The spoofing model of so few days never becomes champion, and this one does."""
    from tickloom.tasks import tracking
    from tickloom.workspace import Workspace

    home.mkdir()
    (home / "tickloom.toml").write_text(_SETTINGS)
    _call(home, "simulate", "--feed", "venues", "--symbols", 1, "--days", 4, "--events", 8000, "--out", home / "raw")
    _call(home, "ingest", home / "raw")
    _call(home, "build", "--study", "leadlag")
    tracking.client(Workspace.open(home))  # makes MLflow's store, which takes long
    return Stage("promote", home, ("train", "leadlag"), "check_challengers")


def _run_until(stage: Stage, home: Path, point: int | None, delay: float, counted) -> None:
    """Run in a process of its own, which kills itself at the point."""
    import sqlalchemy

    def on_write(*unused: object) -> None:
        frame = sys._getframe()
        while frame and frame.f_code.co_name != stage.within:
            frame = frame.f_back
        if frame is None:
            return
        counted.value += 1
        if counted.value == point and delay:
            threading.Timer(delay, os.kill, (os.getpid(), signal.SIGKILL)).start()
        elif counted.value == point:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_audit(event: str, arguments: tuple) -> None:
        is_write = event in _WRITES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if is_write and str(arguments[0]).startswith(str(home)):
            on_write()

    def on_statement(connection: object, cursor: object, statement: str, *unused: object) -> None:
        if statement.startswith(("INSERT", "UPDATE", "DELETE")):
            on_write()

    sys.addaudithook(on_audit)
    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", on_statement)
    _call(home, *stage.command)


def _disturb(stage: Stage, home: Path, point: int | None, delay: float = 0) -> tuple[int | None, int]:
    """Return the command's exit code, and how many writes it came to."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    counted = context.RawValue("i", 0)
    shutil.copytree(stage.start, home)
    process = context.Process(target=_run_until, args=(stage, home, point, delay, counted))
    process.start()
    process.join()
    return process.exitcode, counted.value


def _undisturbed(stage: Stage) -> tuple[int, dict[str, object]]:
    home = stage.start.with_name(f"{stage.name}-calm")
    code, writes = _disturb(stage, home, None)
    assert code == 0, stage
    return writes, _state(home)


def _trial(stage: Stage, writes: int, wanted: dict[str, object], seed: int) -> list[str]:
    """Kill once, and return what is then wrong."""
    import mlflow

    import tickloom

    draws = random.Random(seed)
    home = stage.start.with_name(f"{stage.name}-{seed}")
    while True:  # a delayed kill can come too late
        delay = draws.choice((0, draws.uniform(0, _LONGEST_DELAY)))
        if _disturb(stage, home, draws.randint(1, writes), delay)[0] == -signal.SIGKILL:
            break
        shutil.rmtree(home)
    try:
        meanwhile = _state(home)
        faults = [] if set(meanwhile["verdicts"]) >= set(_state(stage.start)["verdicts"]) else ["a verdict was lost"]
        mlflow.set_tracking_uri(tickloom.tracking_uri(home))
        mlflow.set_registry_uri(tickloom.tracking_uri(home))
        for name, alias, _ in meanwhile["aliases"]:
            mlflow.pyfunc.load_model(f"models:/{name}@{alias}")
        if stage.name == "verdicts" and meanwhile["verdicts"] == wanted["verdicts"]:
            _call(home, "case", stage.command[1], "--out", home / "case.html")  # it is there, and so is its evidence
        else:
            _call(home, *stage.command)
        after = _state(home)
        faults += [f"{name} is {after[name]}, not {wanted[name]}" for name in wanted if after[name] != wanted[name]]
    except Exception as error:
        faults = [f"{type(error).__name__}: {error}"]
    shutil.rmtree(home)
    return [f"{stage.name}, seed {seed}: {fault}" for fault in faults]


def _in_parallel(work: Callable, items: Sequence) -> Iterator:
    """MLflow keeps open every store that it has met, so the processes are renewed. ``max_tasks_per_child`` hangs."""
    for start in range(0, len(items), _BATCH):
        with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(work, items[start : start + _BATCH])


def kills(folder: Path) -> Iterator[str]:
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
    os.environ.update(MPLCONFIGDIR=str(folder / "matplotlib"), MLFLOW_DISABLE_TELEMETRY="true", OMP_NUM_THREADS="1")
    stages = _prepare(folder)
    failed: Counter[str] = Counter()
    for stage, (writes, wanted) in zip(stages, list(_in_parallel(_undisturbed, stages)), strict=True):
        seeds = range(KILLS // len(stages))
        for faults in _in_parallel(partial(_trial, stage, writes, wanted), seeds):
            failed[stage.name] += bool(faults)
            yield from faults
        yield f"{stage.name}: {len(seeds)} kills among its {writes} writes, and {failed[stage.name]} did harm"
    yield f"{failed.total()} of {KILLS} kills did harm {against(failed.total(), at_most=0)}"
