"""``tickloom sql``."""

import contextlib
import sys
from argparse import Namespace
from pathlib import Path

import duckdb

from tickloom.errors import TickloomError
from tickloom.sql import export
from tickloom.sql.connection import connect
from tickloom.workspace import Workspace

_WELCOME = "End a statement with ; and leave with Ctrl-D. SHOW TABLES; lists the views, DESCRIBE quotes; their columns."


def sql(workspace: Workspace, call: Namespace) -> int:
    try:
        with connect(workspace) as connection:
            if call.query is None and sys.stdin.isatty():
                _prompt(connection, call)
            else:
                _answer(connection, sys.stdin.read() if call.query is None else call.query, call)
    except duckdb.Error as error:
        raise TickloomError(str(error)) from None
    return 0


def _answer(connection: duckdb.DuckDBPyConnection, query: str, call: Namespace) -> None:
    relation = connection.sql(query)
    if relation is None:  # a statement that gives no rows
        if call.format == "json":
            print("[]")
    elif call.out:
        _save(relation, call.out, call.format)
    elif call.format in export.WRITERS and call.format != "table":
        export.WRITERS[call.format](relation, sys.stdout)
    else:
        export.write_table(relation, sys.stdout, export.MAX_TABLE_ROWS)


def _save(relation: duckdb.DuckDBPyRelation, path: Path, output_format: str | None) -> None:
    from tickloom.lake.atomic import replacing

    kind = output_format or path.suffix.lstrip(".").lower()
    with replacing(path) as temporary:
        if kind == "parquet":
            relation.write_parquet(str(temporary))
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                export.WRITERS.get(kind, export.write_csv)(relation, file)


def _prompt(connection: duckdb.DuckDBPyConnection, call: Namespace) -> None:
    with contextlib.suppress(ImportError):
        import readline  # noqa: F401  (importing it gives input() editing and history)

    print(_WELCOME, file=sys.stderr)
    statement = ""
    while True:
        try:
            statement += input("     ...> " if statement else "tickloom> ") + "\n"
            if statement.strip().rstrip(";") in ("exit", "quit", ".exit", ".quit"):
                return
            if statement.rstrip().endswith(";") or not statement.strip():
                query, statement = statement, ""
                _answer(connection, query, call)
        except duckdb.Error as error:
            print(error, file=sys.stderr)
        except KeyboardInterrupt:
            statement = ""
            print(file=sys.stderr)
        except EOFError:
            print(file=sys.stderr)
            return
