"""What a reader is given, and what it hands back."""

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from tickloom.errors import InputError
from tickloom.feeds.delimited import Table
from tickloom.feeds.layout import Layout, find_header, is_number, normalise
from tickloom.feeds.members import Member
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.parquet import ParquetTable
from tickloom.feeds.text import MAX_LINE_BYTES, head_lines

_HEAD_BYTES = 256 * 1024
_MAY_GROUP_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_DATE_IN_NAME = re.compile(r"(?<!\d)(?P<year>(?:19|20)\d\d)([-_.]?)(?P<month>0[1-9]|1[0-2])\2(?P<day>[0-3]\d)(?!\d)")


@dataclass
class RawFile:
    """A file to read, with the user's options. ``partner`` is the other file of a pair."""

    member: Member
    options: ReadOptions = field(default_factory=ReadOptions)
    partner: "RawFile | None" = None
    notes: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        return str(self.member)

    @cached_property
    def head(self) -> bytes:
        """The first bytes, decompressed."""
        head = self.member.head(_HEAD_BYTES)
        has_long_lines = len(head) >= _HEAD_BYTES and head.count(b"\n") < 4 and head.count(b"\r") < 4
        return self.member.head(3 * MAX_LINE_BYTES) if has_long_lines else head

    @cached_property
    def lines(self) -> list[str]:
        """The first lines; none if the file is binary."""
        return head_lines(
            self.head, self.options.encoding, is_whole_file=len(self.member.head(len(self.head) + 1)) == len(self.head)
        )

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1")

    def header(self, accept: Callable[[set[str]], bool]) -> Layout | None:
        """Find the table whose normalised column names are accepted, in text or Parquet."""
        if not self.is_parquet:
            return find_header(self.lines, accept)
        return self._parquet.layout if accept(set(self._parquet.layout.names)) else None

    @cached_property
    def _parquet(self) -> ParquetTable:
        return ParquetTable(self.member)

    def table(self, layout: Layout) -> Table | ParquetTable:
        return self._parquet if self.is_parquet else self.text_table(layout)

    def text_table(self, layout: Layout) -> Table:
        if layout.delimiter == ";":
            fields = (field.strip('" ') for line in self.lines[layout.first_line - 1 :] for field in line.split(";"))
            marked = [field for field in fields if is_number(field) and ("," in field or "." in field)]
            if marked and all(map(_MAY_GROUP_THOUSANDS.fullmatch, marked)):
                self.notes.add(f"{self}: the mark in numbers such as {marked[0]} was read as decimal, not as thousands")
        return Table(self.member, layout, self.options.encoding, self.notes)

    def date(self, match: re.Match[str] | None = None) -> datetime.date | None:
        """Return the date in the file's name or its archive's, else ``--date``. They must not disagree.

        ``match`` has the groups ``year``, ``month`` and ``day``, for names that do not start with the year.
        """
        dates = {each.group("year", "month", "day") for each in _DATE_IN_NAME.finditer(self.member.name)}
        if not match and len(dates) > 1:
            return self.options.date
        match = match or _DATE_IN_NAME.search(self.member.name) or _DATE_IN_NAME.search(self.member.path.name)
        if not match:
            return self.options.date
        try:
            named = datetime.date(
                int(match["year"].rjust(3, "0").rjust(4, "2")), int(match["month"]), int(match["day"])
            )
        except ValueError:
            if self.options.date:
                return self.options.date
            raise self.error(f"{match[0]} in its name is not a date; give --date") from None
        if self.options.date not in (None, named):
            raise self.error(f"its name says {named}, and --date says {self.options.date}")
        return named

    def required_date(self, match: re.Match[str] | None = None) -> datetime.date:
        day = self.date(match)
        if day is None:
            raise self.error("neither its rows nor its name give one date; give --date YYYY-MM-DD")
        return day

    def required_symbol(self, in_name: str | None = None) -> str:
        """Return the symbol in the file's name, as ``--symbol`` spells it; failing that, the one ``--symbol``."""
        if in_name:
            return next((given for given in self.options.symbols if normalise(given) == normalise(in_name)), in_name)
        if len(self.options.symbols) != 1:
            raise self.error("it does not name its symbol; give one --symbol")
        return self.options.symbols[0]

    def error(self, cause: str, place: int | str | None = None) -> InputError:
        return InputError(str(self), place, cause)


@dataclass(frozen=True)
class Batch:
    """Events in file order. ``docs/own-feeds.md`` describes their columns."""

    events: pl.DataFrame
    content: tuple[str, ...]  # any of "orders", "levels", "quotes" and "trades"
    depth: int | None = None  # occupied levels that the feed shows; None for the whole book
    venue: str | None = None  # if the events have no such column
    like_venue: str | None = None  # whose hours and ticks hold for a venue that has none of its own
    tz: str | None = None  # the zone of such a venue's days, failing that
    carries_book: bool = True  # orders and levels outlive a trading day
    position: int = 0  # batches of a lower position come first, for files that run backwards
    unit: str = "line"  # what a ``line`` column counts
    symbol: str | None = None  # if the events have no such column


class Feed(ABC):
    """A reader of one format. ``venue`` is used when neither the rows nor the user name one."""

    name: str
    venue: str | None = None

    @abstractmethod
    def recognises(self, file: RawFile) -> bool:
        """Say from the file's first bytes or lines whether it has this format."""

    @abstractmethod
    def read(self, file: RawFile) -> Iterator[Batch]:
        """Stream the file's events, raising ``file.error(...)`` at the first fault."""
