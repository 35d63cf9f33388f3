"""A section of the report as tables and figures, which the terminal and MLflow can show too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING

from tickloom.report.figures import data_uri

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = tuple[list[str], list[list[str]]]


class Rank(IntEnum):
    """The order of the page."""

    OF_THE_USER = 0
    ALERTS = 1
    FORECAST = 2
    BACKTEST = 3
    COMPARISON = 4


@dataclass(frozen=True)
class Section:
    """The ``template`` shows the ``content``, which it knows as ``section``."""

    title: str
    rank: Rank
    content: Mapping[str, object]
    template: str = "section.html"


@dataclass(frozen=True)
class Part:
    title: str
    caption: str
    table: Table
    conclusion: str | None = None
    figures: dict[str, Figure] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)


def section(
    title: str, data: str, parts: Iterable[Part], note: str = "", model_uri: str = "", rank: Rank = Rank.FORECAST
) -> Section:
    """``data`` is ``real``, ``simulated`` or ``injected``."""
    shown = [vars(part) | {"images": [data_uri(figure) for figure in part.figures.values()]} for part in parts]
    return Section(title, rank, {"title": title, "origin": data, "note": note, "model_uri": model_uri, "parts": shown})
