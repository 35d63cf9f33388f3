"""An in-memory DuckDB with the views. It holds no lock, so it works while a run is writing."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from tickloom.backtest import columns as backtests
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.features.crosslisted import columns as crosslisted
from tickloom.features.fix import columns as fix
from tickloom.features.spoofing.columns import FEATURE_TABLE, LABEL_TABLE, ORDER_FEATURE_TABLE
from tickloom.lake import columns
from tickloom.lake.codes import Action, Flag
from tickloom.lake.layout import DATA_FILE, Lake
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.fix import columns as fix_models
from tickloom.models.leadlag import columns as leadlag
from tickloom.models.spoofing.columns import DRIFT_TABLE, PREDICTION_TABLE
from tickloom.workspace import Workspace

_PARTITION_KEYS = {"venue": "VARCHAR", "symbol": "VARCHAR", "date": "DATE"}
_PARTITION_FILES = f"venue=*/symbol=*/date=*/{DATA_FILE}"


def connect(workspace: Workspace) -> duckdb.DuckDBPyConnection:
    """Open the views of a workspace. Tables with no data yet are empty, with their usual columns."""
    config = {"autoinstall_known_extensions": False, "temp_directory": str(workspace.scratch / "duckdb")}
    connection = duckdb.connect(config=config)  # type: ignore[arg-type]
    connection.execute("SET TimeZone = 'UTC'")
    for statement in view_statements(workspace):
        connection.execute(statement)
    return connection


def view_statements(workspace: Workspace) -> Iterator[str]:
    """Yield the SQL that makes the views. The schema ``stored`` has the files as they are."""
    lake = Lake(workspace.lake)
    shown_as_stored = {
        "partitions": columns.PARTITIONS,
        "quotes": columns.QUOTES,
        "trades": columns.TRADES,
        "orders": columns.ORDERS,
        "books": columns.book_columns(workspace.settings.books.depth),
        "quality": columns.QUALITY,
        "features_spoofing": FEATURE_TABLE,
        "labels_spoofing": LABEL_TABLE,
        "order_features_spoofing": ORDER_FEATURE_TABLE,
        "predictions_spoofing": PREDICTION_TABLE,
        "drift_spoofing": DRIFT_TABLE,
        **{each.table: each.columns for each in FEATURE_SETS.values()},
        "alerts": ALERT_TABLE,
        "predictions_leadlag": leadlag.PREDICTION_TABLE,
        "conditions": crosslisted.CONDITION_TABLE,
        "spreads": crosslisted.SPREAD_TABLE,
        "stationarity": crosslisted.STATIONARITY_TABLE,
        "features_fix": fix.FEATURE_TABLE,
        "dynamics_fix": fix.DYNAMICS_TABLE,
        "predictions_fix": fix_models.PREDICTION_TABLE,
        **backtests.TABLES,
    }
    yield "CREATE SCHEMA stored"
    for table, stored in (shown_as_stored | {"events": columns.EVENTS, "fixes": fix.FIX_TABLE}).items():
        yield f"CREATE VIEW stored.{table} AS {_partitioned(lake.root / table, stored)}"
    yield f"CREATE VIEW stored.flag_lists AS {_unpartitioned(lake.flag_lists, columns.FLAG_LIST)}"
    yield f"CREATE VIEW main.promotions AS {_unpartitioned(lake.promotions, columns.PROMOTIONS)}"
    for table in shown_as_stored:
        yield f"CREATE VIEW main.{table} AS SELECT * FROM stored.{table}"
    codes = {"actions": [action.name.lower() for action in Action], "implied": Flag.IMPLIED.value}
    for script in sorted((Path(__file__).parent / "views").glob("*.sql")):
        yield script.read_text().format(**codes)


def _partitioned(folder: Path, stored: columns.Columns) -> str:
    if not any(folder.glob(_PARTITION_FILES)):
        return _empty(_PARTITION_KEYS | stored)
    keys, depths_differ = ", ".join(_PARTITION_KEYS), folder.name == "books"
    selected = (
        "COLUMNS('^(seq|ts|(bid|ask)_(px|sz)_[0-9]+)$')" if depths_differ else ", ".join(f'"{name}"' for name in stored)
    )
    return (
        f"SELECT {keys}, {selected} FROM read_parquet({_pattern(folder, _PARTITION_FILES)}, "
        f"hive_partitioning = true, hive_types = {_PARTITION_KEYS}, union_by_name = {depths_differ})"
    )


def _unpartitioned(folder: Path, stored: columns.Columns) -> str:
    if not any(folder.glob("*.parquet")):
        return _empty(stored)
    return f"SELECT * FROM read_parquet({_pattern(folder, '*.parquet')}, hive_partitioning = false)"


def _empty(stored: columns.Columns) -> str:
    return "SELECT " + ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in stored.items()) + " WHERE false"


def _pattern(folder: Path, files: str) -> str:
    return literal(f"{glob.escape(str(folder))}/{files}")


def literal(text: str) -> str:
    """Quote text for a place where SQL takes no parameter."""
    return "'" + text.replace("'", "''") + "'"


def rows_of(connection: duckdb.DuckDBPyConnection, query: str, *parameters: object) -> list[dict[str, Any]]:
    result = connection.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
