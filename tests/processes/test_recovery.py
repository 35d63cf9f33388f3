"""Whatever interrupts a run, readers see whole partitions, and the next run ends as if nothing had happened."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from types import SimpleNamespace

import psutil
import pytest

from support.home import Home
from support.processes import BIN, QUICK, contents, read_until, simulate_day

CHAMPION = "models:/spoofing-SIM_MOEX-simulator@champion"
# A command, the line after which it is killed, and the longest wait in seconds.
MOMENTS = [
    *[("ingest", "Reading files", 0.7)] * 6,
    *[("build", "Building", 1.5)] * 7,
    *[("train", "Walking", 1.0), ("train", "Fitting", 0.5)] * 2,
    *[("train", "Registering", 3.0)] * 3,
]


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """A workspace with a champion, more raw files, and the tables of one worker that met no trouble with them."""
    folder = tmp_path_factory.mktemp("recovery")
    home = Home(folder / "first", QUICK)
    for date in ("2024-03-04", "2024-03-05"):
        home.ok("ingest", simulate_day(home, folder / "early", date, 40_000))
    home.ok("train", "spoofing")
    if not home.value("SELECT count(champion) FROM promotions"):
        home.ok("rollback", "spoofing", "--to", 1)
    for date in ("2024-03-06", "2024-03-07"):
        raw = simulate_day(home, folder / "later", date, 40_000)

    def copy(path, workers=1):
        return Home(shutil.copytree(home.path, path), QUICK, workers)

    calm = copy(folder / "calm")
    calm.ok("ingest", raw)
    calm.ok("train", "spoofing")
    return SimpleNamespace(copy=copy, raw=raw, before=contents(home), after=contents(calm))


def assert_sound(home, nights):
    for table, partitions in contents(home).items():
        assert nights.before[table] <= partitions <= nights.before[table] | nights.after[table], table
    rows = home.frame("FROM features_spoofing WHERE date = '2024-03-05' LIMIT 5").to_pandas()
    assert home.model(CHAMPION).predict(rows)["rtsp"].between(0, 1).all()


def assert_recovers(home, nights):
    home.ok("ingest", nights.raw)
    home.ok("train", "spoofing")
    assert contents(home) == nights.after
    home.ok("build")  # the other studies' failures stand until their tables are built
    assert home.ok("status")["failures"] == []
    assert list(home.path.rglob("*.tmp")) == []


def test_twenty_kills(nights, tmp_path, processes):
    home = nights.copy(tmp_path / "0")
    rng = random.Random(0)
    arguments = {"ingest": ["ingest", nights.raw], "build": ["build"], "train": ["train", "spoofing"]}
    for number, (stage, line, longest) in enumerate(MOMENTS, 1):
        for earlier in list(arguments)[: list(arguments).index(stage)]:
            home.ok(*arguments[earlier])
        # A moment that comes too late is tried again on the same state, sooner.
        for attempt, wait in enumerate([rng.uniform(0, longest), 0.0]):
            trial = Home(shutil.copytree(home.path, tmp_path / f"{number}.{attempt}"), QUICK)
            run = processes.tickloom(trial, *arguments[stage])
            if not read_until(run, line):  # the kills so far let it finish, so the stage starts over
                trial = Home(
                    shutil.copytree(nights.copy(tmp_path / f"{number}.new").path, tmp_path / f"{number}.again"), QUICK
                )
                for earlier in list(arguments)[: list(arguments).index(stage)]:
                    trial.ok(*arguments[earlier])
                run = processes.tickloom(trial, *arguments[stage])
                assert read_until(run, line)
            time.sleep(wait)
            run.kill()
            if run.wait() == -signal.SIGKILL:
                break
        assert run.returncode == -signal.SIGKILL
        assert_sound(home := trial, nights)
    assert_recovers(home, nights)


def test_a_killed_worker_loses_nothing_and_two_workers_give_what_one_does(nights, tmp_path, processes):
    home = nights.copy(tmp_path / "home", workers=2)
    home.ok("ingest", nights.raw)
    run = processes.tickloom(home, "train", "spoofing")
    read_until(run, "Walking")
    next(child for child in psutil.Process(run.pid).children() if "spawn_main" in " ".join(child.cmdline())).kill()
    rest = run.communicate(timeout=300)[1]
    assert run.returncode == 0, rest
    assert contents(home) == nights.after


def test_a_full_disk(nights, tmp_path):
    home = nights.copy(tmp_path / "home")
    small = tmp_path / "small"
    home.ok("ingest", nights.raw)
    small.mkdir()
    build = [BIN / "tickloom", "build", "--home"]
    room = sum(path.stat().st_size + 4096 for path in home.path.rglob("*")) + 1_500_000
    script = (
        'mount -t tmpfs -o size=$1 none "$2" && cp -a "$3"/. "$2" && { "$4" build --home "$2"; cp -a "$2"/. "$3"; }'
    )
    if shutil.which("unshare") and not subprocess.call(["unshare", "-rm", "mount", "-t", "tmpfs", "none", small]):
        command = ["unshare", "-rm", "sh", "-c", script, "sh", str(room), small, home.path, build[0]]
        done = subprocess.run(command, capture_output=True, text=True)
    else:  # the nearest thing where nothing can be mounted
        limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))  # noqa: E731
        done = subprocess.run([*build, home.path], capture_output=True, text=True, preexec_fn=limit)
    assert "could not be written" in done.stderr
    assert "unexpected" not in done.stderr
    assert_sound(home, nights)
    assert_recovers(home, nights)


def test_a_second_writer_is_refused_and_a_dead_one_blocks_nobody(nights, tmp_path, processes):
    home = nights.copy(tmp_path / "home")
    run = processes.tickloom(home, "ingest", nights.raw)
    read_until(run, "Reading files")
    os.kill(run.pid, signal.SIGSTOP)
    refused = home.spawn("run")
    assert refused.code == 1
    assert "another tickloom command is writing here" in refused.err
    assert_sound(home, nights)
    run.kill()
    run.wait()
    assert home.spawn("ingest", nights.raw).code == 0


def test_a_moved_workspace_works_and_a_newer_lake_is_refused(nights, tmp_path):
    home = nights.copy(tmp_path / "here")
    home.ok("ingest", nights.raw)
    home.ok("train", "spoofing")
    moved = Home(home.path.rename(tmp_path / "over there"), QUICK)
    version = moved.store().get_model_version("spoofing-SIM_MOEX-simulator", "1")
    assert "/over%20there/" in moved.store().get_run(version.run_id).info.artifact_uri
    assert all(moved.model(f"models:/{version.name}/{number}") for number in (1, 2))
    assert moved.spawn("train", "spoofing", "--format", "json").json["spoofing"]["models"][0]["status"] == "unchanged"
    assert contents(moved) == nights.after
    (moved.path / "lake" / "format.json").write_text(json.dumps({"version": 2}))
    for command in (["sql", "FROM quotes"], ["run"], ["serve"]):
        assert "the lake has format 2" in moved.spawn(*command).err
