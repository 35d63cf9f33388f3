"""A model's JSON file, which names its format."""

import json
from pathlib import Path
from typing import Any

from tickloom.errors import TickloomError


def write_model(path: Path, model_format: int, content: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"format": model_format} | content))


def read_model(path: Path, newest_format: int) -> dict[str, Any]:
    """Read a model's file, and refuse a format that this Tickloom does not know yet."""
    stored: dict[str, Any] = json.loads(path.read_text())
    if stored["format"] > newest_format:
        raise TickloomError(f"{path}: the model has format {stored['format']}; upgrade Tickloom")
    return stored
