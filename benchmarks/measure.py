"""Timing, peak memory and the real data."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# A child starts with its parent's peak memory, so a small process in between does the starting.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss, used.ru_utime + used.ru_stime, file=sys.stderr)
sys.exit(code)
"""


class Unavailable(Exception):  # noqa: N818
    """What a benchmark needs is not here."""


@dataclass(frozen=True)
class Measured:
    """A command's time, its peak memory and its parsed JSON output."""

    seconds: float
    processor_seconds: float
    peak_mb: float
    output: Any


def real_file(name: str) -> Path:
    """Return the path of a file of the real data, or raise Unavailable."""
    path = Path(os.environ.get("TICKLOOM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")) / name
    if not path.exists():
        raise Unavailable(f"{path} is missing; set TICKLOOM_TEST_DATA")
    return path


def peer_python(requirement: str) -> Path:
    """Install a peer in an environment of its own, since its pins may clash with ours."""
    environment = Path(__file__).parents[1] / f".venv-{requirement.partition('=')[0]}"
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    if subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], capture_output=True).returncode:
        raise Unavailable(f"{requirement} could not be installed")
    return python


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread, and the threads and processes that it starts, on one core where the system allows."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if cores:
        os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        if cores:
            os.sched_setaffinity(0, cores)


def medians_in_turn(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Time functions in turn, so that they meet the same load. The first round only warms up."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats + 1):
        for work, durations in zip(works, times, strict=True):
            start = time.perf_counter()
            work()
            durations.append(time.perf_counter() - start)
    return [statistics.median(durations[1:]) for durations in times]


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    return medians_in_turn(work, repeats=repeats)[0]


def tickloom(home: Path, *arguments: object, variables: Mapping[str, str] | None = None) -> Measured:
    """Run the installed command. The peak is that of its largest process. ``variables`` choose code and cache."""
    command = [Path(sys.executable).with_name("tickloom"), "--home", home, "--format", "json", *arguments]
    environment = dict(os.environ)
    if variables:
        environment.pop("NUMBA_CACHE_DIR", None)
        environment |= variables
    start = time.perf_counter()
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, env=environment)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"{command} failed: {done.stderr}")
    peak, processor_seconds = map(float, done.stderr.split()[-2:])
    peak_mb = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Measured(seconds, processor_seconds, peak_mb, json.loads(done.stdout))


def against(value: float, *, at_least: float | None = None, at_most: float | None = None, unit: str = "") -> str:
    """Say in brackets whether a value meets its target."""
    is_met = value >= at_least if at_least is not None else value <= at_most
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    return f"(target {target}{unit}: {'met' if is_met else 'MISSED'})"
