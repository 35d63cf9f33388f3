"""The spoofing study's part of the report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import duckdb
import polars as pl

from tickloom.features.spoofing.labels import LABEL_SOURCES
from tickloom.lake.files import read_frame
from tickloom.lake.layout import Lake
from tickloom.lake.partition import Partition, encode
from tickloom.models.spoofing.evaluation import BLOCK_MINUTES, TITLES, alerts_text, auc_text, chief_forecasts, verdict
from tickloom.models.spoofing.forecaster import EPISODES_A_SYMBOL_DAY
from tickloom.models.spoofing.orders import ORDER_FORECASTS
from tickloom.models.spoofing.record import SpoofingRecord
from tickloom.report import spoofing_figures
from tickloom.report.figures import data_uri
from tickloom.report.parts import Rank, Section
from tickloom.sql.connection import rows_of
from tickloom.venues import origin
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_SYMBOLS_DRAWN = 12
_PREDICTIONS = """
    SELECT symbol, date, ts, side, label, risk, rtsp, decayed_counts, recent_rate, alert_on, threshold, method
    FROM predictions_spoofing WHERE venue = $1 AND date >= $2::DATE AND symbol IN (SELECT unnest($3))
"""
_LAST_DAY = """
    SELECT symbol FROM predictions_spoofing
    WHERE venue = $1 AND date = (SELECT max(date) FROM predictions_spoofing WHERE venue = $1)
    GROUP BY ALL ORDER BY avg(if(alert_on = 'risk', risk, rtsp)) DESC, symbol
"""
_EPISODES = """
    SELECT symbol, side, epoch_ns(start_ts) AS start, ticks, labelled_ticks, rtsp, coalesce(risk, probability) AS risk,
        list_zip(drivers, driver_values, driver_effects) AS drivers, date, count(*) OVER () AS total
    FROM episodes_spoofing WHERE venue = $1 AND date = (SELECT max(date) FROM predictions_spoofing WHERE venue = $1)
    ORDER BY score DESC, symbol, start LIMIT 15
"""
_DRIFT = """
    SELECT *, count(*) OVER () AS total, count(*) FILTER (drifted) OVER () AS total_drifted
    FROM drift_spoofing WHERE venue = $1 AND date = (SELECT max(date) FROM drift_spoofing WHERE venue = $1)
    ORDER BY drifted DESC, psi / greatest(usual_psi, 0.125) DESC, symbol, feature LIMIT 10
"""


def study_figures(
    workspace: Workspace, record: SpoofingRecord, predictions: pl.DataFrame
) -> Iterator[tuple[str, Figure]]:
    """Yield file names and figures: the riskiest symbols of the last day scored, then the scores."""
    caption = f"{origin(record.venue).upper()} DATA, {LABEL_SOURCES[record.label_source].title}"
    last_day = predictions.filter(pl.col("date") == pl.col("date").max())
    score = "risk" if (last_day["alert_on"] == "risk").any() else "rtsp"
    riskiest = last_day.group_by("symbol").agg(-pl.col(score).mean()).sort(score, "symbol").head(MAX_SYMBOLS_DRAWN)
    lake = Lake(workspace.lake)
    for symbol in sorted(riskiest["symbol"]):
        partition = Partition(record.venue, symbol, last_day["date"][0])
        yield (
            f"rtsp_{encode(symbol).replace('%', '_')}",
            spoofing_figures.price_and_risk(
                str(partition),
                caption,
                read_frame(lake.path("partitions", partition))["tz"][0],
                read_frame(lake.path("features_spoofing", partition), ["ts", "mid"]),
                last_day.filter(symbol=symbol).with_columns(score=score),
                TITLES[score],
                read_frame(lake.path("labels_spoofing", partition)).filter(source=record.label_source).unique("seq"),
            ),
        )
    walked = predictions.filter(pl.col("symbol").is_in(list(record.by_symbol)), method="walk_forward")
    if walked["label"].drop_nulls().n_unique() == 2:
        yield "curves", spoofing_figures.curves(walked, record, caption)
    yield "folds_and_features", spoofing_figures.folds_and_features(record, caption)
    yield "correlations", spoofing_figures.correlations(record, caption)


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Yield what the page shows for each venue's model, real data first."""
    for record in sorted(SpoofingRecord.load_all(workspace), key=lambda record: origin(record.venue)):
        by_risk = [row["symbol"] for row in rows_of(connection, _LAST_DAY, record.venue)]
        shown = [*record.by_symbol, *by_risk[:MAX_SYMBOLS_DRAWN]]  # a whole market would not fit in memory
        evaluated = connection.sql(_PREDICTIONS, params=[record.venue, record.evaluated_from, shown])
        predictions = pl.DataFrame(evaluated.to_arrow_table())
        if predictions.is_empty():
            continue
        figures = {name: data_uri(figure) for name, figure in study_figures(workspace, record, predictions)}
        content = {
            "record": record,
            "origin": origin(record.venue),
            "labels": LABEL_SOURCES[record.label_source],
            "verdict": verdict(record.evaluation),
            "alerts": alerts_text(record.evaluation),
            "chief": chief_forecasts(record.evaluation),
            "default_budget": EPISODES_A_SYMBOL_DAY,
            "titles": TITLES,
            "order_titles": ORDER_FORECASTS,
            "episodes": rows_of(connection, _EPISODES, record.venue),
            "drift": rows_of(connection, _DRIFT, record.venue),
            "selected": Counter(name for fold in record.folds for name in fold.get("features", ())).most_common(),
            "auc_text": auc_text,
            "block_minutes": BLOCK_MINUTES,
            "days": [image for name, image in figures.items() if name.startswith("rtsp_")],
            "scores": [image for name, image in figures.items() if name in ("curves", "folds_and_features")],
            "correlations": figures["correlations"],
            "symbols": len(by_risk),
        }
        yield Section(f"Spoofing forecast, {record.venue}", Rank.FORECAST, content, "spoofing.html")
