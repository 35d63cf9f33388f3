"""Stream a delimited table as typed rows.

A clean chunk goes straight through Polars. Any other is split and converted step by step, which
either gives the same values or names the line and the cause.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

from tickloom.errors import InputError
from tickloom.feeds.layout import Layout, normalise
from tickloom.feeds.members import Member
from tickloom.feeds.regularity import may_have_padding, regular_lines
from tickloom.feeds.rows import Rows
from tickloom.feeds.text import FALLBACK_ENCODING, LINE_TOO_LONG, MAX_LINE_BYTES, Chunk, read_chunks
from tickloom.lake.ahead import ahead

# Text that the fallback code page has plainly garbled: runs of accents, or signs that no name has.
_GARBLED = r"[^\x00-\x7f]{3}|[^\x00-\x7f\p{Latin}€£¥]"
# A time is text unless a Parquet file types it. So is a count, which is a time written as a number.
Kind = Literal["text", "number", "integer", "id", "time", "count"]
_NO_NUMBER = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_TYPES = {
    "text": pl.String(),
    "time": pl.String(),
    "count": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Int64(),
    "id": pl.UInt64(),
}


@dataclass(frozen=True)
class Column:
    """A column to read. Text is only ever null when it is empty, so ``NA`` is a symbol like any other."""

    name: str
    position: int
    kind: Kind
    optional: bool = False
    none: tuple[str, ...] = ()  # further spellings of no number


class Table:
    """A text file's rows. ``notes`` gathers what had to be assumed."""

    def __init__(self, member: Member, layout: Layout, encoding: str | None, notes: set[str]) -> None:
        self.member = member
        self.layout = layout
        self._encoding = encoding
        self.notes = notes
        self.ends_unterminated = False
        self.doubtful_line: int | None = None
        self._decimal_mark: str | None = None
        self._last_line = b""

    def read(self, columns: Sequence[Column]) -> Iterator[Rows]:
        """Stream the given columns, with each row's number in ``line``."""
        self.layout.refuse_repeats([column.position for column in columns], str(self.member))
        reads_all = len({column.position for column in columns}) == self.layout.width
        for chunk, lines in self._chunks(reads_all):
            frame = self._parse_clean(chunk, columns, lines) if lines else None
            if frame is None:
                frame = self._convert(Rows(self._split(chunk, columns, lines), str(self.member)), columns)
            if chunk.guessed:
                self._check_code_page(Rows(frame, str(self.member)))
            if frame.height:
                yield Rows(frame, str(self.member))

    def _chunks(self, reads_all: bool) -> Iterator[tuple[Chunk, int]]:
        chunks = self._counted_chunks(reads_all)
        # A thread that waits for a file to grow could not be stopped.
        return chunks if self.member.is_growing else ahead(chunks)

    def _counted_chunks(self, reads_all: bool) -> Iterator[tuple[Chunk, int]]:
        """Yield each chunk with its number of lines, or with 0 if they are not all whole rows."""
        for chunk in map(self._below_header, read_chunks(self.member, self._encoding)):
            if chunk.is_unterminated:
                self._check_last_value(chunk)
            if not chunk.data.isspace() and chunk.data:
                last_line_start = chunk.data.rfind(b"\n", 0, -1) + 1
                self._last_line = chunk.data[last_line_start:]
                yield chunk, regular_lines(chunk.data, self.layout.delimiter, self.layout.width, reads_all)

    def _check_last_value(self, chunk: Chunk) -> None:
        """With no line end after it, a last value that is the start of the one above may have been cut."""
        self.ends_unterminated = True
        delimiter = self.layout.delimiter.encode()
        above = self._last_line.strip().rpartition(delimiter)[2]
        last = chunk.data.strip().rpartition(delimiter)[2]
        if last and above != last and above.startswith(last):
            self.doubtful_line = chunk.first_line
            self.notes.add(
                f"{self.member}: line {chunk.first_line} has no line end, so its last value may have been cut"
            )

    def _below_header(self, chunk: Chunk) -> Chunk:
        above = self.layout.first_line - chunk.first_line
        if above <= 0:
            return chunk
        parts = chunk.data.split(b"\n", above)
        return replace(chunk, data=parts[above] if len(parts) > above else b"", first_line=self.layout.first_line)

    def _parse(self, chunk: Chunk, columns: Sequence[Column], lines: int, typed: bool) -> pl.DataFrame | None:
        types = {column.position: _TYPES[column.kind if typed else "text"] for column in columns}
        try:
            frame = (
                pl.scan_csv(
                    chunk.data,
                    has_header=False,
                    separator=self.layout.delimiter,
                    schema={str(position): types.get(position, pl.String()) for position in range(self.layout.width)},
                )
                .select(pl.col(str(column.position)).alias(column.name) for column in columns)
                .collect(engine="in-memory")
            )
        except pl.exceptions.PolarsError:
            return None
        if frame.height != lines:
            return None
        texts = [name for name, kind in frame.schema.items() if kind == pl.String]
        to_trim = texts if texts and may_have_padding(chunk.data, self.layout.delimiter) else []
        line_numbers = pl.int_range(chunk.first_line, chunk.first_line + lines)
        return frame.with_columns(*map(_trimmed, to_trim), line=line_numbers)

    def _parse_clean(self, chunk: Chunk, columns: Sequence[Column], lines: int) -> pl.DataFrame | None:
        frame = None if self._decimal_mark == "," else self._parse(chunk, columns, lines, typed=True)
        if frame is None or any(frame[column.name].null_count() for column in columns if not column.optional):
            return None
        counts = [frame[column.name] for column in columns if column.kind == "count"]
        if any(values.str.contains(",", literal=True).any() for values in counts):
            return None
        numbers = [frame[column.name] for column in columns if column.kind == "number"]
        if not all(values.is_finite().all() for values in numbers):
            return None
        if self._decimal_mark is None and any((values != values.round()).any() for values in numbers):
            self._decimal_mark = "."
        return frame

    def _split(self, chunk: Chunk, columns: Sequence[Column], lines: int) -> pl.DataFrame:
        """Return the wanted fields as text, without blank rows and repeats of the header."""
        frame = self._parse(chunk, columns, lines, typed=False) if lines else None
        if frame is not None and not frame.select(pl.all_horizontal(pl.exclude("line").is_null()).any()).item():
            first = min(columns, key=lambda column: column.position)
            names = self.layout.names
            if not names or names[first.position] not in map(normalise, frame[first.name].drop_nulls().unique()):
                return frame
        records = [(*(fields[column.position] for column in columns), line) for line, fields in self._records(chunk)]
        schema = {column.name: pl.String() for column in columns} | {"line": pl.Int64()}
        trimmed = [_trimmed(column.name) for column in columns]
        return pl.DataFrame(records, schema, orient="row").select(*trimmed, "line")

    def _records(self, chunk: Chunk) -> Iterator[tuple[int, list[str]]]:
        width = self.layout.width
        names = self.layout.names
        file = str(self.member)
        text = io.StringIO(chunk.data.decode(), newline="\n")
        reader = csv.reader(text, delimiter=self.layout.delimiter, skipinitialspace=self.layout.delimiter != "\t")
        csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
        line = chunk.first_line
        try:
            for fields in reader:
                if not fields:
                    line += 1
                    continue
                spans_lines = reader.line_num > line - chunk.first_line + 1
                if spans_lines or "\n" in fields[-1]:
                    raise InputError(file, line, "a quotation mark is opened and not closed")
                if sum(map(len, fields)) + len(fields) > MAX_LINE_BYTES:
                    raise InputError(file, line, LINE_TOO_LONG)
                is_header = names and all(normalise(field) == name for field, name in zip(fields, names, strict=False))
                if "".join(fields).strip() and not is_header:
                    if len(fields) < (self.layout.least_width or width) or "".join(fields[width:]).strip():
                        hint = "; the file may be truncated" if len(fields) < width else ""
                        raise InputError(file, line, f"expected {width} fields, found {len(fields)}{hint}")
                    yield line, fields + [""] * (width - len(fields))
                line += 1
        except csv.Error as error:
            cause = LINE_TOO_LONG if "limit" in str(error) else f"not a row of a table ({error})"
            raise InputError(file, line, cause) from None

    def _convert(self, rows: Rows, columns: Sequence[Column]) -> pl.DataFrame:
        self._settle_decimal_mark(rows, [column.name for column in columns if column.kind in ("number", "count")])
        converted = []
        faults = []
        for column in columns:
            try:
                converted.append(typed(rows, column))
            except InputError as fault:
                faults.append(fault)
        if faults:
            raise min(faults, key=lambda fault: int(str(fault.place).split()[-1]))
        return rows.frame.with_columns(converted)

    def _settle_decimal_mark(self, rows: Rows, names: list[str]) -> None:
        def anywhere(pattern: str) -> bool:
            return any(rows.frame[name].str.contains(pattern).any() for name in names)

        if self._decimal_mark is None:
            # With semicolons a comma is the decimal mark by convention; elsewhere 1,234 proves nothing.
            proof = r"," if self.layout.delimiter == ";" else r",(\d{1,2}|\d{4,})([eE]|$)|(^-?0|\d{4}),"
            if anywhere(r"\."):
                self._decimal_mark = "."
            elif anywhere(proof):
                self._decimal_mark = ","
        other_mark = "." if self._decimal_mark == "," else ","
        for name in names:
            rows.refuse(
                pl.col(name).str.contains(other_mark, literal=True),
                name,
                "is ambiguous: its mark may group thousands; save the numbers with one decimal mark and no grouping",
            )

    def _check_code_page(self, rows: Rows) -> None:
        for text in rows.frame.select(pl.col(pl.String)):
            cause = f"is neither UTF-8 nor plausible as {FALLBACK_ENCODING}; give --encoding, such as cp1251"
            rows.refuse(text.str.contains(_GARBLED), text.name, cause)
            if (text.str.len_bytes() != text.str.len_chars()).any():
                self.notes.add(f"{self.member}: not UTF-8, so read as {FALLBACK_ENCODING}; --encoding names another")


def refuse_rounded(rows: Rows, column: str) -> None:
    """Refuse numbers such as 1.00E+11, whose exponent reaches beyond the digits that are written."""
    parts = pl.col(column).str.extract_groups(r"^-?\d+[.,]?(?<decimals>\d*)[eE]\+?(?<exponent>\d{1,9})$").struct
    cause = "has lost digits, as when a spreadsheet saves a long number; use the original file or export it as text"
    rows.refuse(parts.field("decimals").str.len_bytes() < parts.field("exponent").cast(pl.Int64), column, cause)


def _trimmed(name: str) -> pl.Expr:
    text = pl.col(name).str.strip_chars()
    return pl.when(text != "").then(text)


def typed(rows: Rows, column: Column) -> pl.Series:
    """Convert a column of text to its kind, refusing the first value that does not fit."""
    text = rows.frame[column.name]
    if not column.optional:
        rows.refuse(text.is_null(), column.name, "a value is required")
    if _TYPES[column.kind] == pl.String:
        return text
    if column.kind == "number":
        values = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        values = values.set(~values.is_finite().fill_null(False), None)
    else:
        refuse_rounded(rows, column.name)
        spelled_out = text.str.replace(",", ".").cast(pl.Decimal(38, 9), strict=False).cast(pl.String)
        has_exponent = text.str.contains("[eE]").fill_null(False)
        plain = spelled_out.str.strip_suffix(".000000000").zip_with(has_exponent, text)
        # Three zeros after the mark could be a group of thousands.
        values = plain.str.replace(r"[.,]0{1,2}$", "").cast(_TYPES[column.kind], strict=False)
    cause = "is not a number" if column.kind == "number" else "is not a whole number in range"
    is_unreadable = values.is_null()
    if column.optional:
        no_number = [*_NO_NUMBER, *map(str.lower, column.none)]
        is_unreadable &= ~text.fill_null("").str.to_lowercase().is_in(no_number)
    rows.refuse(is_unreadable, column.name, cause)
    return values
