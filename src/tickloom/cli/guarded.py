"""Run the server of Prefect or MLflow behind the guard. Neither can by itself refuse both web pages and local users.

The token comes in ``TICKLOOM_SERVER_TOKEN``, since anyone can read a command line.
"""

import argparse
import gc
import os
import socket
import sys

import uvicorn
from starlette.types import ASGIApp

from tickloom.access.guard import Guard
from tickloom.access.tokens import SERVICES_TOKEN
from tickloom.cli.mlflow_app import mlflow_app

TOKEN_VARIABLE = "TICKLOOM_SERVER_TOKEN"
HEALTH_PATHS = {"prefect": "/api/health", "mlflow": "/health"}
_HINT = f"Open the address that tickloom ui printed, or paste the token from the workspace's state/{SERVICES_TOKEN}."
_KEEP_ALIVE_SECONDS = 60  # longer than the clients keep a connection


def _prefect(is_temporary: bool) -> ASGIApp:
    os.environ["PREFECT_SERVER_UI_API_URL"] = "/api"  # by whichever name or tunnel the browser came
    os.environ["PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT"] = "false"
    os.environ.pop("PREFECT_SERVER_API_AUTH_STRING", None)  # the token is the password
    if is_temporary:  # only the pages offer blocks
        os.environ["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"
    from prefect.server.api.server import create_app

    return create_app(ephemeral=is_temporary, final=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("server", choices=HEALTH_PATHS)
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("--socket", type=int, metavar="FD", help="a socket that is already listening")
    place.add_argument("--listen", metavar="HOST:PORT", help="it also answers to the server's name, as in a container")
    parser.add_argument("--temporary", action="store_true", help="Prefect without its pages and its scheduler")
    call = parser.parse_args()
    token = os.environ.pop(TOKEN_VARIABLE, "")
    if not token:
        sys.exit(f"error: {TOKEN_VARIABLE} must hold the token")
    if call.listen:
        host, _, port = call.listen.rpartition(":")
        listener = socket.create_server((host, int(port)))
        hosts = [call.server, host]
    else:
        listener = socket.socket(fileno=call.socket)
        hosts = []
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an ACK
    gc.disable()  # the libraries' objects all stay, and searching them for garbage would double the start
    app = _prefect(call.temporary) if call.server == "prefect" else mlflow_app()
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(
        Guard(app, token, _HINT, hosts, [HEALTH_PATHS[call.server]]),
        lifespan="on",
        log_level="warning",  # below that, it would log addresses, and so the token
        proxy_headers=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=5,
    )
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    main()
