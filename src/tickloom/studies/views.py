"""DuckDB with the views of every study. None of a user's code runs for them."""

from collections.abc import Collection

import duckdb

from tickloom.sql import connection
from tickloom.studies.registry import BUILT_IN
from tickloom.workspace import Workspace


def connect(
    workspace: Workspace, words: Collection[str] | None = None, *, described: bool = False
) -> duckdb.DuckDBPyConnection:
    """Open a workspace's views, or only those among some words. Tables with no data yet are empty."""
    return connection.connect(workspace, BUILT_IN, words, described=described)
