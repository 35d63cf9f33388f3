"""``tickloom ui``: the MLflow and Prefect pages of a workspace, on loopback."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from http.client import HTTPConnection

from tickloom.cli.output import print_json
from tickloom.errors import TickloomError
from tickloom.tasks.progress import progress
from tickloom.workspace import Workspace

HOST = "127.0.0.1"
_START_SECONDS = 300
_STOP_SECONDS = 15


def ui(workspace: Workspace, call: Namespace) -> int:
    ports = {"mlflow": call.mlflow_port, "prefect": call.prefect_port}
    for name, port in ports.items():
        _check_free(name, port)
    workspace.mlflow.mkdir(parents=True, exist_ok=True)
    artifacts = (workspace.mlflow / "artifacts").as_uri()
    store = [
        "--backend-store-uri",
        workspace.tracking_uri,
        "--default-artifact-root",
        artifacts,
        "--no-serve-artifacts",
    ]
    commands = {"mlflow": ["mlflow", "server", *store, "--workers", "1"], "prefect": ["prefect", "server", "start"]}
    environment = os.environ | {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "PREFECT_API_URL": f"http://{HOST}:{ports['prefect']}/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(workspace.home / "cache" / "prefect-ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        servers = {
            name: stack.enter_context(
                _server([*command, "--host", HOST, "--port", str(ports[name])], environment, workspace, call.verbose)
            )
            for name, command in commands.items()
        }
        with progress("Starting the MLflow and Prefect servers"):
            deadline = time.monotonic() + _START_SECONDS
            while not (_answers(ports["mlflow"], "/health") and _answers(ports["prefect"], "/api/health")):
                _check_running(servers)
                if time.monotonic() > deadline:
                    raise TickloomError(
                        f"the servers did not answer within {_START_SECONDS} s; --verbose shows their logs"
                    )
        addresses = {name: f"http://{HOST}:{port}" for name, port in ports.items()}
        if call.format == "json":
            print_json(addresses)
        else:
            print(f"MLflow   {addresses['mlflow']}\nPrefect  {addresses['prefect']}\nCtrl-C stops both.")
        sys.stdout.flush()
        while True:
            _check_running(servers)
    return 0


def _check_free(name: str, port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except (OSError, OverflowError):
        raise TickloomError(f"port {port} is not free; choose another with --{name}-port") from None


def _check_running(servers: dict[str, "subprocess.Popen[bytes]"]) -> None:
    time.sleep(0.3)
    for name, server in servers.items():
        if server.poll() is not None:
            raise TickloomError(f"the {name} server stopped; --verbose shows its log")


def _answers(port: int, path: str) -> bool:
    with contextlib.suppress(OSError), contextlib.closing(HTTPConnection(HOST, port, timeout=5)) as connection:
        connection.request("GET", path)
        return connection.getresponse().status == 200
    return False


@contextlib.contextmanager
def _server(
    command: list[str], environment: dict[str, str], workspace: Workspace, verbose: bool
) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a server in a process group of its own, so that its children end with it."""
    log = sys.stderr if verbose else subprocess.DEVNULL
    server = subprocess.Popen(
        [sys.executable, "-P", "-m", *command],
        env=environment,
        cwd=workspace.mlflow,
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        start_new_session=True,
    )
    try:
        yield server
    finally:
        for ending in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(server.pid, ending)
                server.wait(_STOP_SECONDS)
