"""Limit order book research and market surveillance, from raw exchange files to registered models."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tickloom.api import connect, evaluate, live_spoofing, open_day, open_recording, tracking_uri
    from tickloom.research.day import Day
    from tickloom.research.definitions import Extension, Study, WalkForward
    from tickloom.research.signals import feature, label

__version__ = "0.1.0"
__all__ = [
    "Day",
    "Extension",
    "Study",
    "WalkForward",
    "connect",
    "evaluate",
    "feature",
    "label",
    "live_spoofing",
    "open_day",
    "open_recording",
    "tracking_uri",
]
_MODULES = {
    "Day": "research.day",
    "Extension": "research.definitions",
    "Study": "research.definitions",
    "WalkForward": "research.definitions",
    "feature": "research.signals",
    "label": "research.signals",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line starts quickly.
    if name in __all__:
        return getattr(importlib.import_module(f"tickloom.{_MODULES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'tickloom' has no attribute {name!r}")
