"""What a reader is given, and what it hands back."""

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import polars as pl

from tickloom.errors import InputError
from tickloom.feeds.delimited import Table
from tickloom.feeds.layout import Layout
from tickloom.feeds.members import Member
from tickloom.feeds.options import ReadOptions
from tickloom.feeds.text import head_lines

_HEAD_BYTES = 256 * 1024
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")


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
        return self.member.head(_HEAD_BYTES)

    @cached_property
    def lines(self) -> list[str]:
        """The first lines; none if the file is binary."""
        return head_lines(self.head, self.options.encoding, is_whole_file=len(self.head) < _HEAD_BYTES)

    def table(self, layout: Layout) -> Table:
        return Table(self.member, layout, self.options.encoding, self.notes)

    def date(self) -> datetime.date | None:
        """Return the date in the file's name or its archive's, else ``--date``. They must not disagree."""
        match = _DATE_IN_NAME.search(self.member.name) or _DATE_IN_NAME.search(self.member.path.name)
        if not match:
            return self.options.date
        try:
            named = datetime.date(int(match[1]), int(match[3]), int(match[4]))
        except ValueError:
            if self.options.date:
                return self.options.date
            raise self.error(f"{match[0]} in its name is not a date; give --date") from None
        if self.options.date not in (None, named):
            raise self.error(f"its name says {named}, and --date says {self.options.date}")
        return named

    def required_date(self) -> datetime.date:
        day = self.date()
        if day is None:
            raise self.error("neither its rows nor its name give the date; give --date YYYY-MM-DD")
        return day

    def required_symbol(self) -> str:
        """Return the one ``--symbol``, for a file that names none."""
        if len(self.options.symbols) != 1:
            raise self.error("it does not name its symbol; give one --symbol")
        return self.options.symbols[0]

    def error(self, cause: str, place: int | str | None = None) -> InputError:
        return InputError(str(self), place, cause)


@dataclass(frozen=True)
class Batch:
    """Events in file order.

    ``events`` needs ``symbol``, ``ts`` (UTC nanoseconds) and ``action``. It may have ``side``,
    ``order_id``, ``price`` and ``size`` (natural units), ``flags``, ``participant``, ``venue`` and
    ``date``. A column ``count_NAME`` is summed into the quality count NAME.
    """

    events: pl.DataFrame
    content: tuple[str, ...]  # any of "orders", "levels", "quotes" and "trades"
    depth: int | None = None  # occupied levels that the feed shows; None for the whole book


class Feed(ABC):
    """A reader of one format. ``venue`` is used when neither the rows nor the user name one."""

    name: ClassVar[str]
    venue: ClassVar[str | None] = None

    @abstractmethod
    def recognises(self, file: RawFile) -> bool:
        """Say from the file's first bytes or lines whether it has this format."""

    @abstractmethod
    def read(self, file: RawFile) -> Iterator[Batch]:
        """Stream the file's events, raising ``file.error(...)`` at the first fault."""
