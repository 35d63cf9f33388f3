"""Credentials in addresses, which go to the libraries apart and are never shown."""

import re
from urllib.parse import unquote, urlsplit

_USER = re.compile(r"(?<=://)[^\s/]*@")
_SECRET_PARAMETER = re.compile(r"(?i)([?&][\w-]*(?:password|secret|token|key|signature|credential)[\w-]*=)[^&\s'\"]+")


def redact(text: str) -> str:
    """Replace the users, passwords and secret parameters of any addresses in a text with ``***``."""
    return _SECRET_PARAMETER.sub(r"\1***", _USER.sub("***@", text))


def without_credentials(address: str) -> tuple[str, str, str]:
    """Return the bare address, the user and the password."""
    parts = urlsplit(address)
    host = parts.netloc.rpartition("@")[2]
    bare = parts._replace(netloc=host).geturl() if "@" in parts.netloc else address
    return bare, unquote(parts.username or ""), unquote(parts.password or "")
