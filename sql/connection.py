"""An in-memory DuckDB with the views. It holds no lock, so it works while a run is writing."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, cast

import duckdb

from tickloom.lake.atomic import is_local, replacing
from tickloom.sql.catalog import HasViews, identifier, literal, user_tables, view_statements
from tickloom.sql.meanings import meaning_of
from tickloom.workspace import Workspace

# Each comment copies its view, so the far levels of a deep book go without.
_COLUMNS = """
    SELECT table_name, column_name FROM duckdb_columns()
    WHERE database_name = current_database() AND schema_name = 'main' AND NOT internal AND column_index <= 500
    ORDER BY table_name, column_index
"""


def connect(
    workspace: Workspace, studies: Sequence[HasViews], words: Collection[str] | None = None, *, described: bool = False
) -> duckdb.DuckDBPyConnection:
    """Open the views of the lake and of some studies, or only those among some words."""
    config = {"autoinstall_known_extensions": False, "temp_directory": str(workspace.scratch / "duckdb")}
    connection = duckdb.connect(config=config)  # type: ignore[arg-type]
    connection.execute("SET TimeZone = 'UTC'")
    with nullcontext() if is_local(workspace.lake) else _on_s3(workspace, connection):
        for statement in view_statements(workspace, studies, words):
            connection.execute(statement)
        if described:
            connection.execute(";".join(_comments(workspace, connection)))
    return connection


@contextmanager
def _on_s3(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    """Let a connection read S3. The views that are made within the block share one listing of each table."""
    from tickloom.sql.s3 import ListedFiles

    files = ListedFiles(cast(Any, workspace.lake).fs)
    connection.register_filesystem(files)
    files.is_frozen = True
    yield
    files.is_frozen = False


def _comments(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[str]:
    tables = user_tables(workspace)
    hers = {table.get("extends", name): table["meanings"] for name, table in tables.items()}
    columns = connection.sql(_COLUMNS).fetchall()
    for view in dict.fromkeys(view for view, _ in columns):
        about = tables[view]["about"] if view in tables else meaning_of(view)
        yield f"COMMENT ON VIEW {view} IS {literal(about)}"
    for view, column in columns:
        meaning = hers.get(view, {}).get(column) or meaning_of("*" if view in tables else view, column)
        yield f"COMMENT ON COLUMN {view}.{identifier(column)} IS {literal(meaning)}"


def tables_read(connection: duckdb.DuckDBPyConnection, query: str) -> set[str]:
    """Name the stored tables behind the views that a query names."""
    views = dict(connection.sql("SELECT view_name, sql FROM duckdb_views() WHERE schema_name = 'main'").fetchall())
    try:
        with duckdb.connect() as empty:  # with the views it would give the tables behind them
            words = {name.lower() for name in empty.get_table_names(query)}
    except duckdb.Error:  # some queries cannot be parsed that far without their tables
        words = set(re.findall(r"\w+", re.sub(r"'[^']*'", "", query).lower()))
    named = (definition for name, definition in views.items() if name in words)
    return {table for definition in named for table in re.findall(r'stored"?\."?(\w+)', definition)}


def views_script(workspace: Workspace, studies: Sequence[HasViews]) -> str:
    statements = ["SET TimeZone = 'UTC'", *view_statements(workspace, studies)]
    return "-- Tickloom's views, for plain DuckDB.\n" + "".join(f"{statement};\n" for statement in statements)


def write_views(workspace: Workspace, studies: Sequence[HasViews]) -> None:
    path = workspace.home / "views.sql"
    script = views_script(workspace, studies)
    if not path.exists() or path.read_text(encoding="utf-8") != script:
        with replacing(path) as temporary:
            temporary.write_text(script, encoding="utf-8")


def read_once(connection: duckdb.DuckDBPyConnection, view: str) -> None:
    """Put a copy of its rows in a view's place, since each query of a view opens a file for every partition."""
    connection.execute("SET preserve_insertion_order = false")  # which halves the time
    try:
        connection.execute(f"CREATE TEMPORARY TABLE {view} AS FROM {view}")
    finally:
        connection.execute("RESET preserve_insertion_order")


def rows_of(connection: duckdb.DuckDBPyConnection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = connection.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
