"""The reader that a mapping makes."""

import dataclasses
import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from tickloom.feeds.base import Batch, Feed, RawFile
from tickloom.feeds.delimited import Column, Kind
from tickloom.feeds.layout import is_number
from tickloom.feeds.mapped import kinds
from tickloom.feeds.mapped.binding import Binding, bind, lacking
from tickloom.feeds.mapped.mapping import QUOTE_ROLES, Mapping
from tickloom.feeds.mapped.obvious import OBVIOUS, doubt_about
from tickloom.feeds.mapped.timing import Clock, epoch_unit
from tickloom.feeds.rows import Rows
from tickloom.feeds.sequences import Lookback
from tickloom.feeds.timestamps import DateOrder
from tickloom.settings import MAX_BOOK_DEPTH

_PRICES = ("bid", "ask", "price")
_SIZES = ("bid_size", "ask_size", "size")
_KINDS: dict[str, Kind] = {"time": "time", "date": "time", "seq": "integer"}
_NEVER_EMPTY = ("time", "date", "venue", "symbol", "action")
_CONTENT = {"snapshots": ("levels",), "orders": ("orders", "trades")}


class MappedFeed(Feed):
    """Reads the tables that one mapping describes."""

    def __init__(self, name: str, mapping: Mapping) -> None:
        self.name = name
        self.mapping = mapping

    def recognises(self, file: RawFile) -> bool:
        """With no header to go by, a file is recognised by its path or by the look of its first row."""
        mapping = self.mapping
        if not mapping.has_header:
            evidence = _in_path(mapping, file) if mapping.path else mapping.looks_like
            if not evidence:
                return False
        binding = bind(mapping, file)
        if binding is None:
            return False
        return bool(re.match(mapping.looks_like or "", "|".join(binding.layout.first_row)))

    def read(self, file: RawFile) -> Iterator[Batch]:
        binding = bind(self.mapping, file)
        if binding is None and not self.mapping.has_header:
            raise file.error(f"no row has the columns and the price that the mapping {self.name} expects", 1)
        if binding is None:
            needed = len(lacking(self.mapping, ()))
            header = file.header(lambda names: len(lacking(self.mapping, tuple(names))) < needed)
            missing = ", ".join(lacking(self.mapping, header.names if header else ()))
            raise file.error(
                f"the header lacks what the mapping {self.name} needs: {missing}",
                max(1, header.first_line - 1) if header else 1,
            )
        return _Reading(file, self.mapping, binding).batches()


class ObviousTable(Feed):
    """Reads a table with no mapping, if its header has the usual names."""

    name = "table"

    def recognises(self, file: RawFile) -> bool:
        return self._fit(file) is not None

    def read(self, file: RawFile) -> Iterator[Batch]:
        fit = self._fit(file)
        if fit is None:
            raise file.error("its header names no time with a price, or with a bid and an ask; give --mapping", 1)
        mapping, binding = fit
        if doubt := doubt_about(mapping, binding):
            raise file.error(f"{doubt}; give --mapping to say what its columns are", binding.layout.first_line)
        return _Reading(file, mapping, binding).batches()

    def _fit(self, file: RawFile) -> tuple[Mapping, Binding] | None:
        for mapping in OBVIOUS:
            binding = bind(mapping, file)
            if binding:
                return mapping, binding
        return None


def _in_path(mapping: Mapping, file: RawFile) -> re.Match[str] | None:
    where = f"{file.member.path.absolute().as_posix()}/{file.member.inner}".rstrip("/")
    return re.search(mapping.path, where) if mapping.path else None


class _Reading:
    """One file's pass through a mapping."""

    def __init__(self, file: RawFile, mapping: Mapping, binding: Binding) -> None:
        self._file = file
        self._mapping = mapping
        self._binding = binding
        self._kind = mapping.table_kind
        self._match = _in_path(mapping, file)
        named = self._match.groupdict() if self._match else {}
        self._symbol = mapping.symbol or (named.get("symbol") or "").upper()
        self._venue = mapping.venue or (named.get("venue") or "").upper() or None
        zones = {venue.casefold(): tz for venue, tz in mapping.tz_by_venue.items()}
        venues = (venue.casefold() for venue in (self._venue, file.options.venue) if venue)
        self._tz = file.options.tz or next((zones[venue] for venue in venues if venue in zones), mapping.tz)
        self._keys: list[str] = [role for role in ("venue", "symbol") if role in binding.positions]
        self._depth = self._check_depth()
        self._table = file.table(binding.layout)

    def batches(self) -> Iterator[Batch]:
        rows = self._rows()
        mapping = self._mapping
        first = next(rows, None)
        if first is None:
            return
        rows = chain([first], rows)
        runs_backwards = self._runs_backwards(first)
        if runs_backwards:
            rows = (Rows(chunk.frame.reverse(), chunk.file, chunk.unit) for chunk in rows)
        elif "seq" in first.frame:
            rows = _with_sequence_gaps(rows, self._keys)
        symbol = None if "symbol" in self._keys else self._file.required_symbol(self._symbol)
        content = _CONTENT.get(self._kind, (self._kind,))
        batch = Batch(
            first.frame,
            content,
            self._depth,
            self._venue,
            mapping.like_venue,
            self._tz,
            mapping.carry_book,
            unit=first.unit,
            symbol=symbol,
        )
        for number, events in enumerate(self._events(rows)):
            yield dataclasses.replace(batch, events=events, position=-number if runs_backwards else 0)

    def _events(self, rows: Iterator[Rows]) -> Iterator[pl.DataFrame]:
        if self._kind == "snapshots":
            return kinds.snapshots(rows, self._depth or 0, self._keys)
        if self._kind == "levels":
            return kinds.levels(rows, self._mapping, self._keys)
        if self._kind == "quotes":
            return map(kinds.quotes, rows)
        convert = kinds.trades if self._kind == "trades" else kinds.orders
        return (convert(chunk, self._mapping) for chunk in rows)

    def _check_depth(self) -> int | None:
        if self._kind != "snapshots":
            return 1 if self._kind == "quotes" else None
        depths = [len(self._binding.positions[role]) for role in QUOTE_ROLES]
        line = max(1, self._binding.layout.first_line - 1)
        if len(set(depths)) > 1:
            raise self._file.error(
                f"its bids, bid sizes, asks and ask sizes have {depths} levels, which must be equal", line
            )
        if depths[0] > MAX_BOOK_DEPTH:
            raise self._file.error(f"it has {depths[0]:,} levels, and the limit is {MAX_BOOK_DEPTH:,}", line)
        return depths[0]

    def _runs_backwards(self, first: Rows) -> bool:
        ts = pl.col("ts")
        steps = first.frame.select(ts.diff().over(self._keys) if self._keys else ts.diff()).to_series()
        if (steps > 0).any() or not (steps < 0).any():
            return False
        if self._kind not in ("quotes", "trades"):
            raise self._file.error(
                "its rows run from the latest to the earliest; sort them by time", first.frame["line"][0]
            )
        self._file.notes.add(f"{self._file}: its rows run from the latest to the earliest, so they were reversed")
        return True

    def _columns(self, unit: str | None) -> dict[Column, str]:
        """Return the columns to read, each with its role."""
        columns = {}
        for role, positions in self._binding.positions.items():
            kind = _KINDS.get(role, "number" if role in (*_PRICES, *_SIZES) else "text")
            if role == "time" and unit:
                kind = "integer" if unit in ("us", "ns") and self._binding.first_value(role).isdecimal() else "count"
            is_trade_price = role == "price" and self._kind == "trades"
            is_required = role in _NEVER_EMPTY or (is_trade_price and not self._mapping.no_price)
            none = tuple(word for word in self._mapping.no_price if isinstance(word, str)) if role in _PRICES else ()
            has_levels = self._kind == "snapshots" and role in QUOTE_ROLES
            for level, position in enumerate(positions, 1):
                name = f"{role} {level}" if has_levels else role
                columns[Column(name, position, kind, optional=not is_required, none=none)] = role
        return columns

    def _rows(self) -> Iterator[Rows]:
        file = self._file
        mapping = self._mapping
        binding = self._binding
        unit = mapping.time_unit or (None if mapping.time_format else epoch_unit(binding.first_value("time")))
        columns = self._columns(unit)
        date_orders = {column.name: self._date_order(column) for column in columns if column.name in ("time", "date")}
        match = self._match if self._match and self._match.groupdict().get("year") else None
        time_before = Lookback("ts", self._keys)
        clock = Clock(mapping, unit, self._tz, date_orders, lambda: file.required_date(match), time_before)
        adjustments = (self._adjusted(column.name, role) for column, role in columns.items())
        adjusted = [expression for expression in adjustments if expression is not None]
        for rows in self._table.read(list(columns)):
            rows = rows.with_columns(*adjusted, ts=clock.utc(rows))
            if "symbol_suffix" in rows.frame and "symbol" in rows.frame:
                rows = rows.with_columns(
                    symbol=pl.concat_str("symbol", "symbol_suffix", separator=".", ignore_nulls=True)
                )
            yield rows

    def _date_order(self, column: Column) -> DateOrder:
        return DateOrder(
            self._file.options.date_order or self._mapping.date_order,
            lambda: (rows.frame[column.name] for rows in self._table.read([column])),
        )

    def _adjusted(self, name: str, role: str) -> pl.Expr | None:
        """Apply ``no_price`` and the scales, if they change the column."""
        if role in _PRICES:
            scale = self._mapping.price_scale
            no_price = [float(marker) for marker in self._mapping.no_price if is_number(str(marker))]
        elif role in _SIZES:
            scale = self._mapping.size_scale
            no_price = []
        else:
            return None
        value = pl.col(name)
        if no_price:
            return pl.when(~value.is_in(no_price)).then(value * scale)
        return None if scale == 1 else value * scale


def _with_sequence_gaps(batches: Iterator[Rows], keys: list[str]) -> Iterator[Rows]:
    """Numbers may run through the file or through each instrument, so a gap must be one in both."""
    in_file = Lookback("seq", [])
    in_instrument = Lookback("seq", keys)
    for rows in batches:
        seq = rows.frame["seq"]
        gaps = (seq - in_file(rows.frame) != 1) & (seq - in_instrument(rows.frame) > 1)
        yield rows.with_columns(count_sequence_gap=gaps.fill_null(False))
