"""Servers as child processes, on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection, HTTPException

from tickloom.errors import TickloomError
from tickloom.lake.atomic import read_json, write_json
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

HOST = "127.0.0.1"
_START_SECONDS = 300
_SERVED = "serve.json"


class Servers(contextlib.ExitStack):
    """All that it starts ends with it, and with this process."""

    def __init__(self, workspace: Workspace, verbose: bool) -> None:
        super().__init__()
        self._workspace = workspace
        self._verbose = verbose
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._awaited: list[tuple[int, str]] = []
        self.callback(self._stop)

    def start(self, name: str, module: list[str], environment: dict[str, str], *, is_heard: bool = False) -> None:
        log = sys.stderr if self._verbose or is_heard else subprocess.DEVNULL
        self._workspace.mlflow.mkdir(parents=True, exist_ok=True)
        python = [sys.executable, "-P", "-m"]
        self._running[name] = subprocess.Popen(
            [*python, "tickloom.cli.lifeline", *python, *module],
            env=os.environ | environment,
            cwd=self._workspace.mlflow,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )

    def mlflow(self, port: int) -> str:
        """Start MLflow's page unless the settings name a server. Return its address."""
        if self._workspace.tracking_uri.startswith("http"):
            return self._workspace.tracking_uri
        follow_workspace(self._workspace)
        artifacts = (self._workspace.mlflow / "artifacts").as_uri()
        store = ["--backend-store-uri", self._workspace.tracking_uri, "--default-artifact-root", artifacts]
        command = ["mlflow", "server", *store, "--no-serve-artifacts", "--workers", "1"]
        return self._listen("mlflow", command, port, "/health", {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"})

    def prefect(self, port: int) -> str:
        """Start Prefect's server unless there is one to use, and point this process at it. Return its address."""
        use_served_prefect(self._workspace)
        if not os.getenv("PREFECT_API_URL"):
            environment = {
                "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self._workspace.home / "cache" / "prefect-ui"),
                "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            }
            os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
            self._listen("prefect", ["prefect", "server", "start"], port, "/api/health", environment)
        return os.environ["PREFECT_API_URL"].rstrip("/").removesuffix("/api")

    def offer_prefect(self, port: int) -> None:
        """Let the workspace's other commands use its Prefect server, if it has started one."""
        if "prefect" in self._running:
            write_json(
                self._workspace.state / _SERVED, {"port": port, "home": str(self._workspace.home), "pid": os.getpid()}
            )
            self.callback((self._workspace.state / _SERVED).unlink, missing_ok=True)

    def _listen(self, name: str, command: list[str], port: int, health: str, environment: dict[str, str]) -> str:
        try:
            socket.create_server((HOST, port)).close()
        except (OSError, OverflowError):
            raise TickloomError(f"port {port} is not free; choose another with --{name}-port") from None
        self.start(name, [*command, "--host", HOST, "--port", str(port)], environment)
        self._awaited.append((port, health))
        return f"http://{HOST}:{port}"

    def await_answers(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not all(_answers(port, path) for port, path in self._awaited):
            self.check()
            if time.monotonic() > deadline:
                raise TickloomError(f"the servers did not answer within {_START_SECONDS} s; --verbose shows their logs")

    def check(self) -> None:
        time.sleep(0.3)
        for name, server in self._running.items():
            if server.poll() is not None:
                raise TickloomError(f"the {name} process stopped; --verbose shows its log")

    def _stop(self) -> None:
        for server in reversed(self._running.values()):
            server.communicate()  # closes the lifeline


def use_served_prefect(workspace: Workspace) -> None:
    """Use the server of a ``tickloom serve`` on this workspace, which spares starting another."""
    served = read_json(workspace.state / _SERVED)
    if served and served["home"] == str(workspace.home) and not os.getenv("PREFECT_API_URL"):
        with contextlib.suppress(OSError):
            os.kill(served["pid"], 0)
            if _answers(served["port"], "/api/health"):
                os.environ["PREFECT_API_URL"] = f"http://{HOST}:{served['port']}/api"


def _answers(port: int, path: str) -> bool:
    with (
        contextlib.suppress(OSError, HTTPException),
        contextlib.closing(HTTPConnection(HOST, port, timeout=5)) as connection,
    ):
        connection.request("GET", path)
        return connection.getresponse().status == 200
    return False
