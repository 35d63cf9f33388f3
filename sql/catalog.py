"""The views as SQL over the lake's files."""

import glob
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

from tickloom.backtest import columns as backtests
from tickloom.features.anomaly.columns import FEATURE_SETS
from tickloom.features.crosslisted import columns as crosslisted
from tickloom.features.fix import columns as fix
from tickloom.features.spoofing.columns import FEATURE_TABLE, LABEL_TABLE, ORDER_FEATURE_TABLE
from tickloom.lake import columns
from tickloom.lake.atomic import is_local
from tickloom.lake.codes import Action, Flag
from tickloom.lake.layout import DATA_FILE, Lake
from tickloom.models.anomaly.columns import ALERT_TABLE
from tickloom.models.fix import columns as fix_models
from tickloom.models.leadlag import columns as leadlag
from tickloom.models.spoofing.columns import DRIFT_TABLE, PREDICTION_TABLE
from tickloom.workspace import Workspace

_PARTITION_KEYS = {"venue": "VARCHAR", "symbol": "VARCHAR", "date": "DATE"}
_PARTITION_FILES = f"venue=*/symbol=*/date=*/{DATA_FILE}"
_VIEW = re.compile(r"^CREATE VIEW main\.(\w+) AS$(.*?)(?:;$|\Z)", re.MULTILINE | re.DOTALL)
_WORD = re.compile(r"\w+")


def _stored_tables(workspace: Workspace) -> dict[str, columns.Columns]:
    return {
        "events": columns.EVENTS,
        "fixes": fix.FIX_TABLE,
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


def _definitions(workspace: Workspace) -> dict[str, Callable[[], str]]:
    """Give each view, after those that it uses, a way to spell its query. That may take a look at the lake."""
    lake, tables = Lake(workspace.lake), _stored_tables(workspace)
    codes = {"actions": [action.name.lower() for action in Action], "implied": Flag.IMPLIED.value}
    scripts = (script.read_text().format(**codes) for script in sorted((Path(__file__).parent / "views").glob("*.sql")))
    written = {name: query.strip() for script in scripts for name, query in _VIEW.findall(script)}
    return {
        **{f"stored.{name}": partial(_partitioned, lake, name, own) for name, own in tables.items()},
        "stored.flag_lists": partial(_unpartitioned, lake.flag_lists, columns.FLAG_LIST),
        **{f"main.{name}": partial(str, f"FROM stored.{name}") for name in tables if name not in written},
        "main.promotions": partial(_unpartitioned, lake.promotions, columns.PROMOTIONS),
        **{f"main.{name}": partial(str, query) for name, query in written.items()},
    }


def view_statements(workspace: Workspace, words: Collection[str] | None = None) -> Iterator[str]:
    """Yield the SQL of the views, or of those among some words. The schema ``stored`` has the files as they are."""
    queries, definitions = {}, _definitions(workspace)
    needed = {name for name in definitions if words is None or name.partition(".")[2] in words}
    for name, spell in reversed(definitions.items()):
        if name in needed:
            queries[name] = spell()
            needed.update(re.findall(r"stored\.\w+", queries[name]))
    yield "CREATE SCHEMA IF NOT EXISTS stored"
    yield from (f"CREATE OR REPLACE VIEW {name} AS {query}" for name, query in reversed(queries.items()))


def words_in(query: str) -> set[str] | None:
    """Return what could name a view, or None if the query may ask about them all."""
    words = set(_WORD.findall(query.lower()))
    asks_of_all = any(word.startswith(("duckdb_", "pg_", "sqlite_")) for word in words)
    return (
        None
        if asks_of_all or words & {"show", "tables", "information_schema", "pragma", "export", "query", "query_table"}
        else words
    )


def _partitioned(lake: Lake, table: str, stored: columns.Columns) -> str:
    folder = lake.root / table
    if not _has_files(folder, _PARTITION_FILES):
        return _empty(_PARTITION_KEYS | stored)
    # Matching columns by name opens every file.
    keys, depths_differ = ", ".join(_PARTITION_KEYS), table == "books" and len(lake.book_depths()) != 1
    levels = "COLUMNS('^(seq|ts|(bid|ask)_(px|sz)_[0-9]+)$')"
    selected = levels if table == "books" else ", ".join(f'"{name}"' for name in stored)
    return (
        f"SELECT {keys}, {selected} FROM read_parquet({_pattern(folder, _PARTITION_FILES)}, "
        f"hive_partitioning = true, hive_types = {_PARTITION_KEYS}, union_by_name = {depths_differ})"
    )


def _unpartitioned(folder: Path, stored: columns.Columns) -> str:
    if not _has_files(folder, "*.parquet"):
        return _empty(stored)
    return f"SELECT * FROM read_parquet({_pattern(folder, '*.parquet')}, hive_partitioning = false)"


def _has_files(folder: Path, files: str) -> bool:
    return any(glob.iglob(files, root_dir=folder) if is_local(folder) else folder.glob(files))  # noqa: PTH207


def _empty(stored: columns.Columns) -> str:
    return "SELECT " + ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in stored.items()) + " WHERE false"


def _pattern(folder: Path, files: str) -> str:
    return literal(f"{glob.escape(str(folder))}/{files}")


def literal(text: str) -> str:
    """Quote text for a place where SQL takes no parameter."""
    return "'" + text.replace("'", "''") + "'"
