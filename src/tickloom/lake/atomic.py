"""Files that appear whole or not at all. This module imports nothing heavy."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tickloom.errors import TickloomError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Lend a temporary name that becomes ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(value, indent=1, default=str))


def read_json(path: Path) -> Any:
    """Read a JSON file, or return None if there is none."""
    try:
        return json.loads(path.read_text())
    except FileNotFoundError:
        return None
    except ValueError as error:
        raise TickloomError(f"{path}: damaged ({error}); delete it and run again") from None
