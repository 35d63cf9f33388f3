"""The analyst's pages as a server on loopback, in a thread of this process."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from tickloom.access.guard import Guard
from tickloom.access.tokens import REVIEW_TOKEN, token_of
from tickloom.errors import NotEnoughDataError, TickloomError, UsageError
from tickloom.faults import attempt, explain
from tickloom.review import alert_pages, api, book_page, night_page
from tickloom.review.desk import ChangedAlertError, Desk, UnknownAlertError
from tickloom.review.rendering import STATIC, compile_templates, render
from tickloom.viewer.scene import compile_replay
from tickloom.workspace import Workspace

HOST = "127.0.0.1"
USUAL_PORT = 4300
_HINT = f"Open the address that tickloom review printed, or paste the token from the workspace's state/{REVIEW_TOKEN}."
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}
_STATUSES: dict[type, int] = {UsageError: 400, UnknownAlertError: 404, NotEnoughDataError: 404, ChangedAlertError: 409}


@dataclass(frozen=True)
class Services:
    """The addresses of the MLflow and Prefect pages, and whether they are known to be served."""

    mlflow: str
    prefect: str
    are_served: bool


def make_app(desk: Desk, services: Services) -> FastAPI:
    app = FastAPI(openapi_url=None)  # whose pages would load from a CDN
    app.state.desk = desk
    app.state.services = services
    for module in (alert_pages, book_page, night_page, api):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=STATIC))
    for kind in (TickloomError, OSError, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _refusal)
    return app


def _refusal(request: Request, error: Exception) -> Response:
    status = _STATUSES.get(type(error), 500)
    message = explain(error)
    if isinstance(error, HTTPException):
        status = error.status_code
        message = error.detail
    elif isinstance(error, RequestValidationError):
        status = 400
        message = "; ".join(f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
    message = message.encode(errors="replace").decode()
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status)
    return HTMLResponse(render("error.html", message=message), status)


def listen(port: int | None, flag: str) -> socket.socket:
    """With no port, take the usual one if it is free, and else any."""
    try:
        return socket.create_server((HOST, USUAL_PORT if port is None else port))
    except (OSError, OverflowError):
        if port is not None:
            raise TickloomError(f"port {port} is not free; choose another with {flag}") from None
    return socket.create_server((HOST, 0))


@dataclass(frozen=True)
class Serving:
    """``address`` has the token."""

    address: str
    _thread: threading.Thread

    def check(self) -> None:
        if not self._thread.is_alive():
            raise TickloomError("the server of the analyst's pages stopped; --verbose shows its log")


@contextmanager
def serving(workspace: Workspace, listener: socket.socket, services: Services, verbose: bool) -> Iterator[Serving]:
    """Serve until the block ends. What is slow is done first, so that the first page does not wait for it."""
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an ACK
    desk = Desk(workspace)
    token = token_of(workspace, REVIEW_TOKEN)
    compile_replay()
    compile_templates()
    attempt(desk.queue)  # its page will show a fault
    app = Guard(make_app(desk, services), token, _HINT, headers=_HEADERS)
    level = "info" if verbose else "critical"
    # An access log would have the token.
    server = uvicorn.Server(
        uvicorn.Config(
            app, log_level=level, access_log=False, proxy_headers=False, ws="none", timeout_graceful_shutdown=5
        )
    )
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    served = Serving(f"http://{HOST}:{listener.getsockname()[1]}/?token={token}", thread)
    thread.start()
    try:
        while not server.started:
            served.check()
            time.sleep(0.02)
        yield served
    finally:
        server.should_exit = True
        thread.join()
