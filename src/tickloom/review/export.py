"""A case as files that need nothing else, and run no script."""

import base64
import io
import threading
import time
from pathlib import Path

import duckdb
import polars as pl

from tickloom.lake.partition import Partition
from tickloom.report.figures import data_uri
from tickloom.report.market import market_figure
from tickloom.review.case import Case
from tickloom.review.rendering import STATIC, about_case, render
from tickloom.sql.export import write_csv
from tickloom.verdicts.record import Verdict

_DRAWING = threading.Lock()  # Matplotlib's fonts are not for two threads


def events_csv(case: Case) -> str:
    """Spell the case's events as the ``events`` view would, with ``is_involved``. No cell runs as a formula."""
    return _as_csv(case.events(), case.alert.partition)


def _as_csv(events: pl.DataFrame, partition: Partition) -> str:
    text = io.StringIO()
    with duckdb.connect() as connection:
        connection.register("kept", events.to_arrow())
        query = "SELECT $venue AS venue, $symbol AS symbol, $date AS date, * FROM kept ORDER BY seq"
        write_csv(connection.sql(query, params=vars(partition)), text)
    return text.getvalue()


def case_html(case: Case, verdicts: list[Verdict]) -> str:
    """Write the alert, its picture, its orders and its verdicts, with the CSV of its events inside."""
    alert = case.alert
    events = case.events()
    with _DRAWING:
        picture = data_uri(market_figure(str(alert.partition), alert, case.market, case.involved, case.period))
    return render(
        "case.html",
        **about_case(case, verdicts),
        style=(STATIC / "desk.css").read_text(encoding="utf-8"),
        picture=picture,
        csv=base64.b64encode(_as_csv(events, alert.partition).encode()).decode(),
        events=events.height,
        involved=case.involved.events.with_columns(pl.col("ts").cast(pl.Int64)),
        files=[Path(source).name for source in case.market.info.sources],
        written=time.time_ns(),
    )
