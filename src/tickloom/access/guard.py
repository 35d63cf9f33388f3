"""The gate of every web server: it lets in whoever has the token, from a page of that server or from a script."""

import base64
import html
import re
import secrets
from collections.abc import Collection, Mapping
from urllib.parse import quote, urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tickloom.access.tokens import pass_for, user_behind

# Any port, since a tunnel may give another. A name that merely resolves to loopback is refused.
_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_PORT = re.compile(r":\d{1,5}$")
_COOKIE_SECONDS = 30 * 24 * 3600
_HEADERS = {
    "Content-Security-Policy": "frame-ancestors 'self'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TOKEN_PAGE = """<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><title>Token needed · Tickloom</title><link rel="icon" href="data:,"></head>
<body style="font: 15px/1.5 system-ui, sans-serif; max-width: 36em; margin: 4em auto">
<h1>These pages need a token</h1>
<p>{hint}</p>
<form>{kept}
<input name="token" type="password" size="44" aria-label="Token" autofocus required> <button>Open</button>
</form>
</body>
</html>
"""


class Guard:
    """ASGI middleware. A ``token`` in the address becomes a cookie, so that links can be shared without it.

    Browsers send a cookie to every port of a host, and so to other users' servers. It therefore holds a pass.

    Args:
        app: What it guards.
        token: The secret.
        hint: Where a visitor finds the token.
        hosts: The names that it answers to, beside those of loopback.
        open_paths: What can be read without the token.
        headers: What every answer gets, beside the usual.
    """

    def __init__(
        self,
        app: ASGIApp,
        token: str,
        hint: str,
        hosts: Collection[str] = (),
        open_paths: Collection[str] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self._app = app
        self._token = token
        self._hint = hint
        self._hosts = (*_LOOPBACK, *hosts)
        self._open_paths = open_paths
        self._headers = _HEADERS | dict(headers or {})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._own_answer(HTTPConnection(scope))
        if answer and scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await (answer or self._app)(scope, receive, send_with_headers)

    def _own_answer(self, request: HTTPConnection) -> Response | None:
        """Return a refusal or a sign-in, or None to let the request through."""
        host = request.headers.get("host", "")
        if _PORT.sub("", host.lower()) not in self._hosts:
            return PlainTextResponse("These pages answer to 127.0.0.1 and localhost only.", 403)
        origin = request.headers.get("origin")
        if origin not in (None, f"http://{host}"):
            return PlainTextResponse("A page of another origin may not use this server.", 403)
        is_reading = request.scope.get("method") in ("GET", "HEAD")
        if is_reading and self._accepts(request, request.query_params.get("token")):
            return self._signing_in(request)
        if self._accepts(request, _credential(request)) or (is_reading and request.scope["path"] in self._open_paths):
            return None
        if not self._accepts(request, request.cookies.get(_cookie_of(request))):
            return self._asking_for_token(request)
        if not is_reading and origin is None:
            return PlainTextResponse("A script gives the token as 'Authorization: Bearer TOKEN'.", 403)
        return None

    def _accepts(self, request: HTTPConnection, given: str | None) -> bool:
        return bool(given and (_are_equal(given, self._token) or _are_equal(given, self._pass_of(request))))

    def _pass_of(self, request: HTTPConnection) -> str:
        return pass_for(self._token, user_behind(request.scope["client"], request.scope["server"]))

    def _signing_in(self, request: HTTPConnection) -> Response:
        query = urlencode(_without_token(request))
        path = "/" + quote(request.scope["path"].lstrip("/"))  # two slashes would name another host
        response = RedirectResponse(f"{path}?{query}" if query else path, 303)
        response.set_cookie(_cookie_of(request), self._pass_of(request), _COOKIE_SECONDS, httponly=True, samesite="lax")
        return response

    def _asking_for_token(self, request: HTTPConnection) -> Response:
        kept = "".join(
            f'<input type="hidden" name="{html.escape(name)}" value="{html.escape(value)}">'
            for name, value in _without_token(request)
        )
        page = _TOKEN_PAGE.format(hint=html.escape(self._hint), kept=kept)
        return HTMLResponse(page, 401, {"WWW-Authenticate": "Bearer"})


def _credential(request: HTTPConnection) -> str | None:
    """Prefect's clients can give the token only as a password."""
    scheme, _, value = request.headers.get("authorization", "").rpartition(" ")
    if scheme.lower() != "basic":
        return value
    try:
        return base64.b64decode(value).decode().partition(":")[2]
    except ValueError:
        return None


def _are_equal(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _without_token(request: HTTPConnection) -> list[tuple[str, str]]:
    return [(name, value) for name, value in request.query_params.multi_items() if name != "token"]


def _cookie_of(request: HTTPConnection) -> str:
    """Browsers share cookies between ports, and several servers may be open."""
    return f"tickloom-{request.url.port or 80}"
