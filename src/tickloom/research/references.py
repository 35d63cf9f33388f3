"""Columns of Tickloom's own tables that a study names as features, such as ``features_spoofing.imb``."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase

import polars as pl

from tickloom.compiled import Ints
from tickloom.errors import UsageError, suggest
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.features.fix import columns as fix
from tickloom.features.spoofing import columns as spoofing
from tickloom.lake.columns import QUOTES, TRADES, Columns, book_columns
from tickloom.research.day import last_before
from tickloom.research.signals import as_numbers
from tickloom.tables.market import books_as_built
from tickloom.tables.stored import StoredPartition

# Only what was known at each row's time. Orders, labels and a trade's ``broken`` tell of later.
_VIEWS: dict[str, Columns] = {
    "quotes": QUOTES,
    "trades": {name: kind for name, kind in TRADES.items() if name != "broken"},
    "books": book_columns(10),
    "features_spoofing": spoofing.FEATURE_TABLE,
    **{features.table: features.columns for features in FEATURE_SETS.values()},
    "features_fix": fix.FEATURE_TABLE,
}
_NUMBERS = ("DOUBLE", "BIGINT", "TINYINT", "BOOLEAN")
_LEVEL = re.compile(r"(bid|ask)_(px|sz)_[1-9]\d*")


@dataclass(frozen=True)
class Reference:
    """Some columns of a view. A ``*`` in the text stands for any letters."""

    name: str
    view: str
    columns: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Reference":
        view, dot, pattern = text.partition(".")
        if not dot:
            raise UsageError(f"{text!r} is no feature; name a column as VIEW.COLUMN, such as features_spoofing.imb")
        if view not in _VIEWS:
            raise UsageError(f"{text}: a feature cannot come from {view!r}; {suggest(view, _VIEWS)}")
        known = [name for name, kind in _VIEWS[view].items() if kind in _NUMBERS and name != "seq"]
        if not pattern.startswith("history"):  # a study that names all of the paper's features gets no others
            known = [name for name in known if name not in spoofing.HISTORY]
        if view == "books" and _LEVEL.fullmatch(pattern):
            known.append(pattern)
        columns = tuple(dict.fromkeys(name for name in known if fnmatchcase(name, pattern)))
        if not columns:
            raise UsageError(f"{text}: {view} has no feature {pattern!r}; {suggest(pattern, known)}")
        return cls(text, view, columns)

    def __str__(self) -> str:
        return f"the feature {self.name}"

    @property
    def digest(self) -> str:
        return self.view

    def at_times(self, stored: StoredPartition, times: Ints) -> pl.DataFrame:
        """A row on a clock shows the market strictly before its time, so a tick of that time may have it."""
        books = books_as_built(stored) if self.view == "books" else None
        if books and (deeper := [name for name in self.columns if name not in book_columns(books.depth)]):
            raise UsageError(f"{self}: the books have {books.depth} levels and no {deeper[0]}; raise [books] depth")
        is_on_a_clock = self.view == "features_spoofing" or (books is not None and books.every != "event")
        return as_numbers(last_before(stored.read(self.view, ["ts", *self.columns]), times, or_at=is_on_a_clock))
