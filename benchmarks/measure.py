"""Timing, peak memory and the real data."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class Unavailable(Exception):  # noqa: N818
    """What a benchmark needs is not here."""


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mb: float
    output: Any


def real_file(name: str) -> Path:
    path = Path(os.environ.get("TICKLOOM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")) / name
    if not path.exists():
        raise Unavailable(f"{path} is missing; set TICKLOOM_TEST_DATA")
    return path


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Time a function after one untimed call, which compiles and warms caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def tickloom(home: Path, *arguments: object) -> Measured:
    """Run the installed command. The peak is that of its largest process."""
    command = [Path(sys.executable).with_name("tickloom"), "--home", home, "--format", "json", *arguments]
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed: {output.decode()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(time.perf_counter() - start, peak_bytes / 1e6, json.loads(output))


def against(value: float, *, at_least: float | None = None, at_most: float | None = None, unit: str = "") -> str:
    is_met = value >= at_least if at_least is not None else value <= at_most
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    return f"(target {target}{unit}: {'met' if is_met else 'MISSED'})"
