"""A section of the report as tables and figures, which the terminal and MLflow can show too."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from tickloom.report.figures import data_uri

Table = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Part:
    title: str
    caption: str
    table: Table
    conclusion: str | None = None
    figures: dict[str, Figure] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)


def section(title: str, data: str, parts: Iterable[Part], note: str = "", model_uri: str = "") -> dict[str, Any]:
    """``data`` is ``real``, ``simulated`` or ``injected``."""
    shown = [vars(part) | {"images": [data_uri(figure) for figure in part.figures.values()]} for part in parts]
    return {"title": title, "origin": data, "note": note, "model_uri": model_uri, "parts": shown}
