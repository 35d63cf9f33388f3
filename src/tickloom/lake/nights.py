"""What the latest run of the nightly flow did. It is saved after each task, so a killed run leaves its traces."""

import dataclasses
from dataclasses import dataclass, field
from typing import TypedDict

import psutil

from tickloom.lake.atomic import read_json, write_json
from tickloom.workspace import Workspace

NIGHT_FILE = "night.json"


class TaskRecord(TypedDict):
    title: str
    seconds: float
    summary: list[str]
    warnings: list[str]
    failures: list[str]


class RunLink(TypedDict):
    """An MLflow run. ``page`` follows the server's address."""

    title: str
    state: str
    page: str


@dataclass
class NightRecord:
    """Times are UTC nanoseconds. ``process`` is the id and the start time of the one that runs it."""

    name: str
    flow_run_id: str
    started_ts: int
    process: tuple[int, float]
    ended_ts: int | None = None
    tasks: list[TaskRecord] = field(default_factory=list)
    runs: list[RunLink] = field(default_factory=list)
    is_for_inbox: bool = False  # new files started it, and more may be on their way

    @classmethod
    def load(cls, workspace: Workspace) -> "NightRecord | None":
        values = read_json(workspace.state / NIGHT_FILE)
        return cls(**values) if values else None

    def save(self, workspace: Workspace) -> None:
        write_json(workspace.state / NIGHT_FILE, dataclasses.asdict(self))

    @property
    def state(self) -> str:
        """Return ``running``, ``interrupted``, ``failed`` or ``completed``."""
        if self.ended_ts is not None:
            return "failed" if any(task["failures"] for task in self.tasks) else "completed"
        return "running" if is_running(self.process) else "interrupted"


def is_running(process: tuple[int, float]) -> bool:
    """Say whether what ``this_process`` described is still there. Its id alone may have gone to another."""
    try:
        found = psutil.Process(process[0])
        return bool(found.create_time() == process[1] and found.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def this_process() -> tuple[int, float]:
    process = psutil.Process()
    return process.pid, process.create_time()
