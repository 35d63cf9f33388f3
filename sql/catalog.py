"""The views as SQL over the lake's files."""

import glob
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Protocol

from tickloom.backtest import columns as backtests
from tickloom.lake import columns
from tickloom.lake.codes import Action, Flag
from tickloom.lake.layout import DATA_FILE, Lake
from tickloom.lake.manifests import Manifest, TableManifest
from tickloom.lake.s3 import names_like
from tickloom.verdicts.columns import JSON_PATHS, VERDICT_TABLE
from tickloom.verdicts.store import FILE_PATTERN, decisions_folder
from tickloom.workspace import Workspace

_PARTITION_KEYS = {"venue": "VARCHAR", "symbol": "VARCHAR", "date": "DATE"}
_PARTITION_FILES = f"venue=*/symbol=*/date=*/{DATA_FILE}"
_VIEW = re.compile(r"^CREATE VIEW main\.(\w+) AS$(.*?)(?:;$|\Z)", re.MULTILINE | re.DOTALL)
_WORD = re.compile(r"\w+")
_WORDS_OF_ALL_VIEWS = {"show", "tables", "information_schema", "pragma", "export", "query", "query_table"}


class HasViews(Protocol):
    """A built-in study. ``view_scripts`` are files in ``views/``."""

    view_scripts: tuple[str, ...]
    grown_tables: tuple[str, ...]

    def tables(self) -> Mapping[str, columns.Columns]: ...


def user_tables(workspace: Workspace) -> dict[str, TableManifest]:
    manifests = Manifest.load_all(Lake(workspace.lake))
    return {name: table for manifest in manifests for name, table in manifest.tables.items()}


def _stored_tables(workspace: Workspace, studies: Sequence[HasViews]) -> dict[str, columns.Columns]:
    return {
        "events": columns.EVENTS,
        "partitions": columns.PARTITIONS,
        "quotes": columns.QUOTES,
        "trades": columns.TRADES,
        "orders": columns.ORDERS,
        "books": columns.book_columns(workspace.settings.books.depth),
        "quality": columns.QUALITY,
        "sessions": columns.SESSIONS,
        **{name: table for study in studies for name, table in study.tables().items()},
        **backtests.TABLES,
    }


def _written_views(studies: Sequence[HasViews]) -> dict[str, str]:
    actions = [action.name.lower() for action in Action]
    codes = {"actions": actions, "implied": Flag.IMPLIED.value, "same_row": Flag.SAME_ROW.value}
    files = ["events.sql", *(file for study in studies for file in study.view_scripts)]
    scripts = ((Path(__file__).parent / "views" / file).read_text().format(**codes) for file in files)
    return {name: query.strip() for script in scripts for name, query in _VIEW.findall(script)}


def _definitions(workspace: Workspace, studies: Sequence[HasViews]) -> dict[str, Callable[[], str]]:
    """Give each view, after those that it uses, a way to spell its query. That may take a look at the lake."""
    lake = Lake(workspace.lake)
    tables = _stored_tables(workspace, studies)
    hers = user_tables(workspace)
    queries = {name: f"FROM stored.{name}" for name in (*tables, *hers)} | _written_views(studies)
    for name, table in hers.items():
        if extended := table.get("extends"):
            queries[extended] += f" LEFT JOIN stored.{name} USING (venue, symbol, date, ts)"
            del queries[name]
    grown = [name for study in studies for name in study.grown_tables] if lake.may_lack_columns else []
    return {
        **{f"stored.{name}": partial(_partitioned, lake, name, table) for name, table in tables.items()},
        **{f"stored.{name}": partial(_changeable, lake, name, tables[name]) for name in grown},
        **{f"stored.{name}": partial(_changeable, lake, name, table["columns"]) for name, table in hers.items()},
        "stored.flag_lists": partial(_unpartitioned, lake.flag_lists, columns.FLAG_LIST),
        "main.promotions": partial(_unpartitioned, lake.promotions, columns.PROMOTIONS),
        "main.verdicts": partial(_verdicts, workspace),
        **{f"main.{name}": partial(str, query) for name, query in queries.items()},
    }


def view_statements(
    workspace: Workspace, studies: Sequence[HasViews], words: Collection[str] | None = None
) -> Iterator[str]:
    """Yield the SQL of the views, or of those among some words. The schema ``stored`` has the files as they are."""
    definitions = _definitions(workspace, studies)
    needed = {name for name in definitions if words is None or name.partition(".")[2].lower() in words}
    queries = {}
    for name, spell in reversed(definitions.items()):
        if name in needed:
            queries[name] = spell()
            needed.update(re.findall(r"stored\.\w+", queries[name]))
    yield "CREATE SCHEMA IF NOT EXISTS stored"
    yield from (f"CREATE OR REPLACE VIEW {name} AS {query}" for name, query in reversed(queries.items()))


def words_in(query: str) -> set[str] | None:
    """Return what could name a view, or None if the query may ask about them all."""
    words = set(_WORD.findall(query.lower()))
    reads_catalog = any(word.startswith(("duckdb_", "pg_", "sqlite_")) for word in words)
    return None if reads_catalog or words & _WORDS_OF_ALL_VIEWS else words


def _partitioned(lake: Lake, table: str, stored: columns.Columns) -> str:
    if not _has_files(lake.root / table, _PARTITION_FILES):
        return _empty(_PARTITION_KEYS | stored)
    keys = ", ".join(_PARTITION_KEYS)
    if table == "books":
        levels = "COLUMNS('^(seq|ts|(bid|ask)_(px|sz)_[0-9]+)$')"
        return f"SELECT {keys}, {levels} FROM {_files(lake, table, by_name=len(lake.book_depths()) != 1)}"
    return f"SELECT {keys}, {', '.join(map(identifier, stored))} FROM {_files(lake, table, by_name=False)}"


def _changeable(lake: Lake, table: str, stored: columns.Columns) -> str:
    """A table has other columns in the files that have not been built since a user or a release changed it."""
    wanted = _PARTITION_KEYS | stored
    if not _has_files(lake.root / table, _PARTITION_FILES):
        return _empty(wanted)
    rows = f"{_empty(wanted)} UNION ALL BY NAME FROM {_files(lake, table, by_name=True)}"
    return f"SELECT {', '.join(map(identifier, wanted))} FROM ({rows})"


def _files(lake: Lake, table: str, *, by_name: bool) -> str:
    """Matching columns by name opens every file."""
    files = f"{_pattern(lake.root / table, _PARTITION_FILES)}, union_by_name = {by_name}"
    if "=" not in str(lake.root):
        return f"read_parquet({files}, hive_partitioning = true, hive_types = {_PARTITION_KEYS})"
    # DuckDB would take a folder above the lake, such as venue=x or side=x, for that column's value.
    keys = ", ".join(
        f"url_decode(regexp_extract(_file, '.*/{key}=([^/]*)/', 1))::{kind} AS {key}"
        for key, kind in _PARTITION_KEYS.items()
    )
    return f"(SELECT *, {keys} FROM read_parquet({files}, hive_partitioning = false, filename = '_file'))"


def _unpartitioned(folder: Path, stored: columns.Columns) -> str:
    if not _has_files(folder, "*.parquet"):
        return _empty(stored)
    return f"SELECT * FROM read_parquet({_pattern(folder, '*.parquet')}, hive_partitioning = false)"


def _verdicts(workspace: Workspace) -> str:
    """Each file has its alert's columns in an object. Times are text there, which keeps their nanoseconds."""
    folder = decisions_folder(workspace)
    if not _has_files(folder, FILE_PATTERN):
        return _empty(VERDICT_TABLE)
    values = (f"({path})::{VERDICT_TABLE[name]} AS {name}" for name, path in JSON_PATHS.items())
    files = f"read_json_objects({_pattern(folder, FILE_PATTERN)}, format = 'unstructured', hive_partitioning = false)"
    return f"SELECT {', '.join(values)} FROM {files}"


def _has_files(folder: Path, files: str) -> bool:
    return any(names_like(folder, files))


def _empty(stored: columns.Columns) -> str:
    nulls = ", ".join(f"NULL::{kind} AS {identifier(name)}" for name, kind in stored.items())
    return f"SELECT {nulls} WHERE false"


def _pattern(folder: Path, files: str) -> str:
    return literal(f"{glob.escape(str(folder))}/{files}")


def literal(text: str) -> str:
    """Quote text for a place where SQL takes no parameter."""
    return "'" + text.replace("'", "''") + "'"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
