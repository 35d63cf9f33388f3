"""Put the report together."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from duckdb import DuckDBPyConnection

import tickloom
from tickloom.lake.atomic import replacing
from tickloom.lake.failures import open_failures
from tickloom.lake.layout import Lake
from tickloom.lake.sources import standing_warnings
from tickloom.report.parts import Section
from tickloom.report.templating import templates_in
from tickloom.sql.connection import rows_of
from tickloom.workspace import Workspace

PAGE = "report.html"
_MAX_PARTITIONS = 500
_MAX_FLAGS = 50
_QUALITY = """
    SELECT venue, symbol, date, origin, feed, depth, events,
        list((check_name, count) ORDER BY check_name) FILTER (count > 0) AS findings
    FROM partitions LEFT JOIN quality USING (venue, symbol, date)
    GROUP BY ALL ORDER BY origin, date DESC, venue, symbol LIMIT ?
"""
_UNMATCHED = """
    SELECT file, line, symbol, time::VARCHAR AS time, side, price, size, status
    FROM flags WHERE status != 'matched' ORDER BY file, line LIMIT ?
"""
_CHAMPIONS = """
    SELECT model_name, champion, challenger, decision, reason FROM promotions
    QUALIFY decided_at = max(decided_at) OVER (PARTITION BY model_name) ORDER BY model_name
"""
_TOTALS = "SELECT origin, count(*) AS partitions, sum(events) AS events FROM partitions GROUP BY ALL ORDER BY ALL"
_FLAG_TOTALS = """
    SELECT source, count(*) AS flags, count(order_id) AS matched, count(*) FILTER (candidates > 1) AS ambiguous
    FROM flags GROUP BY ALL ORDER BY ALL
"""


def write_report(
    workspace: Workspace,
    connection: DuckDBPyConnection,
    sections: Sequence[Section],
    stale_models: Collection[str],
    attention: Mapping[str, object],
) -> None:
    """Write one HTML file that needs nothing else. It opens with the alerts that need ``attention``."""
    templates = templates_in(Path(__file__).parent / "templates")
    page = templates.get_template("report.html").render(
        version=tickloom.__version__,
        written=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        stale_models=stale_models,
        failures=_distinct_failures(workspace),
        warnings=standing_warnings(Lake(workspace.lake)),
        attention=attention,
        totals=rows_of(connection, _TOTALS),
        partitions=rows_of(connection, _QUALITY, _MAX_PARTITIONS),
        champions=rows_of(connection, _CHAMPIONS),
        flag_totals=rows_of(connection, _FLAG_TOTALS),
        unmatched=rows_of(connection, _UNMATCHED, _MAX_FLAGS),
        sections=sorted(sections, key=lambda section: section.rank),
    )
    with replacing(workspace.reports / PAGE) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _distinct_failures(workspace: Workspace) -> list[str]:
    return list(dict.fromkeys(failure["message"] for failure in open_failures(workspace)))
