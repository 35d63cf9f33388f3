"""Limit order book research and market surveillance, from raw exchange files to registered models."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tickloom.api import connect, live_spoofing, open_recording, tracking_uri

__version__ = "0.1.0"
__all__ = ["connect", "live_spoofing", "open_recording", "tracking_uri"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts quickly.
    if name in __all__:
        return getattr(importlib.import_module("tickloom.api"), name)
    raise AttributeError(f"module 'tickloom' has no attribute {name!r}")
