"""Write a query's rows as a table, CSV or JSON, with times to the nanosecond."""

import csv
import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, TextIO

import duckdb

MAX_TABLE_ROWS = 200
# What a spreadsheet would run as a formula.
_FORMULA = re.compile(r"[=@\t\r]|[+-](?!\d*\.?\d*$)")


def _rows(relation: duckdb.DuckDBPyRelation) -> Iterator[tuple[Any, ...]]:
    # Python's datetime stops at microseconds, so DuckDB spells the times.
    spelled = ", ".join(
        f"#{position}::VARCHAR" if re.match("TIME|INTERVAL", str(kind)) else f"#{position}"
        for position, kind in enumerate(relation.types, 1)
    )
    yield from relation.project(spelled).iter_rows()


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value


def write_json(relation: duckdb.DuckDBPyRelation, out: TextIO) -> None:
    """Write a list of objects. A repeated column name gets a number, so that no value is lost."""
    names: list[str] = []
    for position, name in enumerate(relation.columns, 1):
        names.append(f"{name}_{position}" if name in names else name)
    opening = "["
    for row in _rows(relation):
        out.write(opening + json.dumps(_for_json(dict(zip(names, row, strict=True))), default=str, ensure_ascii=False))
        opening = ",\n "
    out.write("[]\n" if opening == "[" else "]\n")


def write_csv(relation: duckdb.DuckDBPyRelation, out: TextIO) -> None:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(cell, relation.columns))
    writer.writerows(map(cell, row) for row in _rows(relation))


def write_table(relation: duckdb.DuckDBPyRelation, out: TextIO, max_rows: int | None = None) -> None:
    """Write aligned columns, saying so if ``max_rows`` cuts them short."""
    rows = list(_rows(relation if max_rows is None else relation.limit(max_rows + 1)))
    shown = rows[:max_rows]
    out.writelines(f"{line}\n" for line in aligned(relation.columns, shown))
    if len(rows) > len(shown):
        out.write(f"(first {len(shown)} rows; --format csv or --out FILE gives all)\n")


def aligned(names: list[str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    """Lay rows out in columns, numbers to the right."""
    cells = [[_for_table(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(names, *cells, strict=True)]
    numeric = [any(isinstance(row[at], int | float | Decimal) for row in rows) for at in range(len(names))]
    for row in (names, ["-" * width for width in widths], *cells):
        columns = zip(row, widths, numeric, strict=True)
        yield "  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in columns).rstrip()


def _for_table(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    text = "NULL" if value is None else str(value)
    return text if text.replace("\n", "").isprintable() else repr(text)


WRITERS: dict[str, Callable[[duckdb.DuckDBPyRelation, TextIO], None]] = {
    "table": write_table,
    "csv": write_csv,
    "json": write_json,
}
