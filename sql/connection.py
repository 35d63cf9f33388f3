"""An in-memory DuckDB with the views. It holds no lock, so it works while a run is writing."""

from collections.abc import Collection, Iterator
from typing import Any, cast

import duckdb

from tickloom.lake.atomic import is_local, replacing
from tickloom.sql.catalog import literal, view_statements
from tickloom.sql.meanings import meaning_of
from tickloom.workspace import Workspace

# Each comment copies its view, so the far levels of a deep book go without.
_COLUMNS = """
    SELECT table_name, column_name FROM duckdb_columns()
    WHERE database_name = current_database() AND schema_name = 'main' AND NOT internal AND column_index <= 500
    ORDER BY table_name, column_index
"""


def connect(
    workspace: Workspace, words: Collection[str] | None = None, *, described: bool = False
) -> duckdb.DuckDBPyConnection:
    """Open a workspace's views, or only those among some words. Tables with no data yet are empty."""
    config = {"autoinstall_known_extensions": False, "temp_directory": str(workspace.scratch / "duckdb")}
    connection = duckdb.connect(config=config)  # type: ignore[arg-type]
    connection.execute("SET TimeZone = 'UTC'")
    if not is_local(workspace.lake):
        connection.register_filesystem(cast(Any, workspace.lake).fs)
    for statement in view_statements(workspace, words):
        connection.execute(statement)
    if described:
        connection.execute(";".join(_comments(connection)))
    return connection


def _comments(connection: duckdb.DuckDBPyConnection) -> Iterator[str]:
    columns = connection.sql(_COLUMNS).fetchall()
    for view in dict.fromkeys(view for view, _ in columns):
        yield f"COMMENT ON VIEW {view} IS {literal(meaning_of(view))}"
    for view, column in columns:
        yield f'COMMENT ON COLUMN {view}."{column}" IS {literal(meaning_of(view, column))}'


def views_script(workspace: Workspace) -> str:
    statements = ["SET TimeZone = 'UTC'", *view_statements(workspace)]
    return "-- Tickloom's views, for plain DuckDB.\n" + "".join(f"{statement};\n" for statement in statements)


def write_views(workspace: Workspace) -> None:
    path, script = workspace.home / "views.sql", views_script(workspace)
    if not path.exists() or path.read_text(encoding="utf-8") != script:
        with replacing(path) as temporary:
            temporary.write_text(script, encoding="utf-8")


def rows_of(connection: duckdb.DuckDBPyConnection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = connection.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
