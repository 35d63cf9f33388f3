"""A workspace's secrets, in files that only their owner can read."""

import hmac
import os
import re
import secrets
import socket
import sys
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from tickloom.errors import TickloomError
from tickloom.workspace import Workspace

# They differ, since a colleague who may judge alerts may not run code.
REVIEW_TOKEN = "review.token"
SERVICES_TOKEN = "services.token"
_SOCKETS = Path("/proc/net/tcp")
_ESTABLISHED = "01"  # a socket that is closing is listed as root's

Endpoint = tuple[str, int]


def write_private(path: Path, text: str) -> None:
    """Write a file that only its owner can read."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w", encoding="utf-8") as file:  # noqa: PTH123
        os.fchmod(file.fileno(), 0o600)
        file.write(text)


def token_of(workspace: Workspace, name: str) -> str:
    """Return one of the workspace's tokens, which is made on first use."""
    path = workspace.state / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():  # or another server was quicker
                write_private(path.with_suffix(".new"), secrets.token_urlsafe(32))
                path.with_suffix(".new").replace(path)
    if path.stat().st_mode & 0o077:  # as after a restore that did not keep modes
        with suppress(PermissionError):  # some disks have none
            path.chmod(0o600)
    token = path.read_text(encoding="utf-8").strip()
    if not re.fullmatch(r"[\w-]{20,}", token, re.ASCII):
        raise TickloomError(f"{path}: this is not a token; delete it, and a new one is made")
    return token


def pass_for(token: str, user: int | None) -> str:
    """Return a *pass*: it stands for the token, but only on the connections of one user of this machine."""
    return hmac.new(token.encode(), str(user).encode(), "sha256").hexdigest()


def own_pass(token: str) -> str:
    return pass_for(token, os.geteuid() if _SOCKETS.exists() else None)


def user_behind(client: Endpoint, server: Endpoint) -> int | None:
    """Return the user who has opened a connection, or None where the system does not tell."""
    with suppress(OSError), _SOCKETS.open() as sockets:
        wanted = f"{_as_listed(client)} {_as_listed(server)} {_ESTABLISHED} "
        for line in sockets:
            if wanted in line:
                return int(line.split()[7])
    return None


def _as_listed(endpoint: Endpoint) -> str:
    host, port = endpoint
    return f"{int.from_bytes(socket.inet_aton(host), sys.byteorder):08X}:{port:04X}"
