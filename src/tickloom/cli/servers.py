"""Servers as child processes, on loopback and behind the workspace's token."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException

from tickloom.access.tokens import SERVICES_TOKEN, token_of
from tickloom.cli.guarded import HEALTH_PATHS, TOKEN_VARIABLE
from tickloom.errors import TickloomError
from tickloom.lake.atomic import read_json, write_json
from tickloom.lake.nights import is_running, this_process
from tickloom.tasks.relocation import follow_workspace
from tickloom.workspace import Workspace

HOST = "127.0.0.1"
_START_SECONDS = 300
_SERVED = "serve.json"


class Servers(contextlib.ExitStack):
    """All that it starts ends with it, and with this process. ``guarded`` names the servers that want the token."""

    def __init__(self, workspace: Workspace, verbose: bool) -> None:
        super().__init__()
        self._workspace = workspace
        self._verbose = verbose
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self._ports: dict[str, int] = {}
        self.guarded: set[str] = set()
        self.callback(self._stop)

    def start(
        self,
        name: str,
        module: list[str],
        environment: dict[str, str],
        *,
        is_heard: bool = False,
        sockets: Sequence[int] = (),
    ) -> None:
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
            pass_fds=sockets,
            start_new_session=True,
        )

    def mlflow(self, port: int) -> str:
        """Start MLflow's page unless the settings name a server. Return its address."""
        if self._workspace.tracking_uri.startswith("http"):
            return self._workspace.mlflow_address
        follow_workspace(self._workspace)
        environment = {
            "MLFLOW_BACKEND_STORE_URI": self._workspace.tracking_uri,
            "MLFLOW_DEFAULT_ARTIFACT_ROOT": (self._workspace.mlflow / "artifacts").as_uri(),
        }
        return f"http://{HOST}:{self._listen('mlflow', port, environment)}"

    def prefect(self, port: int | None) -> str:
        """Start Prefect's server unless there is one to use, and point this process at it. Return its address.

        With no port it is a temporary one, which has no pages.
        """
        if use_served_prefect(self._workspace):
            self.guarded.add("prefect")
        if not os.getenv("PREFECT_API_URL"):
            environment = {"PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self._workspace.home / "cache" / "prefect-ui")}
            options = [] if port else ["--temporary"]
            self.callback(os.environ.pop, "PREFECT_API_URL", None)
            _point_at_prefect(self._workspace, self._listen("prefect", port or 0, environment, options))
        return self._workspace.prefect_address

    def offer_prefect(self) -> None:
        """Let the workspace's other commands use its Prefect server, if it has started one."""
        if "prefect" in self._running:
            served = {"port": self._ports["prefect"], "home": str(self._workspace.home), "process": this_process()}
            write_json(self._workspace.state / _SERVED, served)
            self.callback((self._workspace.state / _SERVED).unlink, missing_ok=True)

    def _listen(self, name: str, port: int, environment: dict[str, str], options: Sequence[str] = ()) -> int:
        """The port is taken here and handed on, so that no stranger can take it meanwhile and be sent the token."""
        try:
            listener = self.enter_context(socket.create_server((HOST, port)))
        except (OSError, OverflowError):
            raise TickloomError(f"port {port} is not free; choose another with --{name}-port") from None
        command = ["tickloom.cli.guarded", name, "--socket", str(listener.fileno()), *options]
        token = {TOKEN_VARIABLE: token_of(self._workspace, SERVICES_TOKEN)}
        self.start(name, command, environment | token, sockets=[listener.fileno()])
        self.guarded.add(name)
        self._ports[name] = listener.getsockname()[1]
        return self._ports[name]

    def await_answers(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not all(_answers(name, port) for name, port in self._ports.items()):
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


def use_served_prefect(workspace: Workspace) -> bool:
    """Use the server of a ``tickloom serve`` on this workspace, which spares starting another. Say if there is one."""
    served = read_json(workspace.state / _SERVED) or {}
    is_ours = served.get("home") == str(workspace.home) and "process" in served and is_running(served["process"])
    if os.getenv("PREFECT_API_URL") or not is_ours or not _answers("prefect", served["port"]):
        return False
    _point_at_prefect(workspace, served["port"])
    return True


def _point_at_prefect(workspace: Workspace, port: int) -> None:
    token = token_of(workspace, SERVICES_TOKEN)
    os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
    os.environ["PREFECT_API_AUTH_STRING"] = f"tickloom:{token}"
    # A subscription to events sends its password only after it has connected.
    os.environ["PREFECT_CLIENT_CUSTOM_HEADERS"] = json.dumps({"Authorization": f"Bearer {token}"})


def _answers(name: str, port: int) -> bool:
    with (
        contextlib.suppress(OSError, HTTPException),
        contextlib.closing(HTTPConnection(HOST, port, timeout=5)) as connection,
    ):
        connection.request("GET", HEALTH_PATHS[name])
        return connection.getresponse().status == 200
    return False
