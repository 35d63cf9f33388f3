"""What a mapping file says. ``docs/own-feeds.md`` describes the keys."""

import re
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from tickloom.settings import Positive, Section, Zone

Position = Annotated[int, Field(ge=1, strict=True)]
# A name, names to try in turn, a position counted from 1, or one position for each level.
Source = str | list[str] | Position | list[Position] | None
TableKind = Literal["quotes", "trades", "snapshots", "levels", "orders"]
ActionWord = Literal["add", "cancel", "delete", "modify", "execute", "fill", "trade", "clear", "halt", "resume", "note"]

WITH_YEAR = "%[YyFDs]"
QUOTE_ROLES = ("bid", "bid_size", "ask", "ask_size")
REQUIRED_ROLES: dict[TableKind, tuple[str, ...]] = {
    "orders": ("action", "order_id", "side", "price", "size"),
    "levels": ("side", "price", "size"),
    "snapshots": QUOTE_ROLES,
    "quotes": ("bid", "ask"),
    "trades": ("price",),
}


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return pattern


class Columns(Section):
    """Where a table has the column of each role."""

    time: Source
    date: Source = None
    venue: Source = None
    symbol: Source = None
    symbol_suffix: Source = None
    seq: Source = None
    bid: Source = None
    bid_size: Source = None
    ask: Source = None
    ask_size: Source = None
    price: Source = None
    size: Source = None
    side: Source = None
    action: Source = None
    order_id: Source = None
    is_snapshot: Source = None


class Mapping(Section):
    """How to read one kind of table: its columns, its clock, its scales and its words."""

    columns: Columns
    kind: TableKind | None = None
    optional: tuple[str, ...] = ()
    requires: tuple[str, ...] = ()
    path: Annotated[str, AfterValidator(_check_pattern)] | None = None
    looks_like: Annotated[str, AfterValidator(_check_pattern)] | None = None
    venue: str | None = None
    symbol: str | None = None
    like_venue: str | None = None
    tz: Zone | None = None
    tz_by_venue: dict[str, Zone] = Field(default_factory=dict)
    time_format: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    time_origin: Literal["epoch", "midnight"] = "epoch"
    date_order: Literal["dmy", "mdy"] | None = None
    price_scale: Positive = 1.0
    size_scale: Positive = 1.0
    no_price: tuple[float | str, ...] = ()
    side_is: Literal["aggressor", "resting"] = "aggressor"
    sides: dict[str, Literal["buy", "sell", "none"]] = Field(default_factory=dict)
    actions: dict[str, ActionWord] = Field(default_factory=dict)
    carry_book: bool = True

    @model_validator(mode="after")
    def _check(self) -> "Mapping":
        if len({_is_position(source) for source in self.sources.values()}) > 1:
            raise ValueError("columns must all be names, or all be positions for a file with no header")
        if lacking := [role for role in REQUIRED_ROLES[self.table_kind] if role not in self.sources]:
            raise ValueError(f"a table of {self.table_kind} needs the columns {', '.join(lacking)}")
        if self.time_origin == "midnight" and self.time_unit is None:
            raise ValueError("a time since midnight needs a time_unit")
        if re.search("%:?[mdejbBz]", self.time_format or "") and not re.search(WITH_YEAR, self.time_format or ""):
            raise ValueError("a time_format with a day, a month or an offset needs the year too")
        if self.time_format and self.time_unit:
            raise ValueError("give time_format or time_unit, not both")
        return self

    @cached_property
    def sources(self) -> dict[str, list[str] | list[int]]:
        """Where each role that the mapping gives may be found."""
        given = self.columns.model_dump(exclude_none=True)
        return {
            role: source if isinstance(source, list) else [source] for role, source in given.items() if source != []
        }

    @property
    def has_header(self) -> bool:
        """Whether the columns are given by name, and not by position."""
        return not any(map(_is_position, self.sources.values()))

    @property
    def table_kind(self) -> TableKind:
        """The ``kind`` that is given, else the one that the columns imply."""
        bid = self.sources.get("bid", [])
        if self.kind:
            return self.kind
        if "{level}" in str(bid) or (_is_position(bid) and len(bid) > 1):
            return "snapshots"
        if "action" in self.sources:
            return "orders"
        if "is_snapshot" in self.sources:
            return "levels"
        return "quotes" if bid or "ask" in self.sources else "trades"


def _is_position(source: list[str] | list[int]) -> bool:
    return any(isinstance(column, int) for column in source)
