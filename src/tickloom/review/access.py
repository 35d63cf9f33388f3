"""Who may use the pages: whoever has the workspace's token, from a page of this server or from a script."""

import os
import re
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse

from tickloom.errors import TickloomError
from tickloom.review.rendering import render
from tickloom.workspace import Workspace

# Any port, since a tunnel may give another. A name that merely resolves to loopback is refused.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_COOKIE_SECONDS = 30 * 24 * 3600
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src data:; "
    "style-src 'self' 'unsafe-inline'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as file:  # noqa: PTH123
        os.fchmod(file.fileno(), 0o600)
        file.write(text)


def token_of(workspace: Workspace) -> str:
    """Return the workspace's token, which is made on first use."""
    path = workspace.state / "review.token"
    if not path.exists():
        draft = path.with_name(f"review.{secrets.token_hex(4)}.new")
        write_private(draft, secrets.token_urlsafe(32))
        with suppress(FileExistsError):  # another server was quicker
            os.link(draft, path)
        draft.unlink()
    token = path.read_text(encoding="utf-8").strip()
    if not re.fullmatch(r"[\w-]{20,}", token, re.ASCII):
        raise TickloomError(f"{path}: this is not a token; delete it, and a new one is made")
    return token


class Guard:
    """Middleware. A ``token`` in the address becomes a cookie, so that links can be shared without it."""

    def __init__(self, token: str) -> None:
        self._token = token

    async def __call__(self, request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
        response = self._refusal(request) or self._signing_in(request) or await proceed(request)
        response.headers.update(_HEADERS)
        return response

    def _refusal(self, request: Request) -> Response | None:
        host = request.headers.get("host", "")
        if not _LOOPBACK.fullmatch(host.lower()):
            return PlainTextResponse("These pages answer to 127.0.0.1 and localhost only.", 403)
        origin = request.headers.get("origin")
        if origin not in (None, f"http://{host}"):
            return PlainTextResponse("A page of another origin may not use this server.", 403)
        if self._accepts(request.headers.get("authorization", "").removeprefix("Bearer ")):
            return None
        is_reading = request.method in ("GET", "HEAD")
        if is_reading and self._accepts(request.query_params.get("token")):
            return None
        if not self._accepts(request.cookies.get(_cookie_of(request))):
            return HTMLResponse(render("token.html", kept=_without_token(request)), 401, {"WWW-Authenticate": "Bearer"})
        if not is_reading and origin is None:
            return PlainTextResponse("A script gives the token as 'Authorization: Bearer TOKEN'.", 403)
        return None

    def _signing_in(self, request: Request) -> Response | None:
        if request.method != "GET" or not self._accepts(request.query_params.get("token")):
            return None
        query = urlencode(_without_token(request))
        path = "/" + quote(request.scope["path"].lstrip("/"))  # two slashes would name another host
        response = RedirectResponse(f"{path}?{query}" if query else path, 303)
        response.set_cookie(_cookie_of(request), self._token, _COOKIE_SECONDS, httponly=True, samesite="lax")
        return response

    def _accepts(self, token: str | None) -> bool:
        return token is not None and secrets.compare_digest(token.encode(errors="replace"), self._token.encode())


def _without_token(request: Request) -> list[tuple[str, str]]:
    return [(name, value) for name, value in request.query_params.multi_items() if name != "token"]


def _cookie_of(request: Request) -> str:
    """Browsers share cookies between ports, and two workspaces may be open."""
    return f"tickloom-{request.url.port or 80}"
