"""The ranked alerts, and the market around the highest."""

from collections.abc import Iterator
from typing import NamedTuple

import duckdb
import polars as pl

from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.lake.layout import Lake
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import HOURS_A_WEEK
from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.report.figures import data_uri
from tickloom.report.market import market_figure
from tickloom.report.parts import Rank, Section
from tickloom.venues import origin
from tickloom.verdicts.record import RaisedAlert
from tickloom.viewer.event_file import EventFile
from tickloom.viewer.involved import find_involved, surroundings
from tickloom.viewer.raised import anomaly_alerts, as_alert
from tickloom.workspace import Workspace

_LISTED = 25
_DRAWN = 6
_DRAWN_OF_LATEST = 2


class _Shown(NamedTuple):
    number: int
    alert: RaisedAlert
    image: str | None


def rate_text(record: AnomalyRecord) -> str:
    """Say how many alerts there were, beside the budget."""
    alerts = record.total("alerts")
    settings = record.settings
    if record.feature_set == LEVEL_1.name:
        unit = "hour"
        span = record.total("symbol_hours")
        budget = settings["alerts_per_hour"]
    else:
        unit = "week"
        span = record.total("symbol_hours") / HOURS_A_WEEK
        budget = settings["trade_alerts_per_week"]
    rate = f", {alerts / span:.2f} each against a budget of {budget:g}" if span else ""
    raised = f"{alerts:,.0f} {'alert' if alerts == 1 else 'alerts'}"
    left_out = ""
    if over := record.total("over_budget"):
        left_out = f"; {over:,.0f} lower ones were over the daily budget of {settings['alerts_per_day']:,}"
    return f"{spec_of(settings['detector']).title}: {raised} in {span:,.1f} symbol-{unit}s{rate}{left_out}"


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Rank all of a venue's alerts, and apart from them those of its latest day that the ranking leaves out."""
    raised = anomaly_alerts(connection).sort(-pl.col("score"), "symbol", "start_ts")
    for record in sorted(AnomalyRecord.load_all(workspace), key=lambda record: origin(record.venue) != "real"):
        of_model = raised.filter(venue=record.venue, model_name=record.model_name)
        of_latest_day = of_model.filter(pl.col("date") == pl.col("date").max()).head(_LISTED)
        ranked = [as_alert(row) for row in of_model.head(_LISTED).to_dicts()]
        of_latest = [as_alert(row) for row in of_latest_day.to_dicts()]
        latest = [alert for alert in of_latest if alert not in ranked]
        drawn = [*ranked[:_DRAWN], *of_latest[:_DRAWN_OF_LATEST]]
        shown = [
            _Shown(number, alert, _picture(workspace, alert, number) if alert in drawn else None)
            for number, alert in enumerate([*ranked, *latest], 1)
        ]
        content = {
            "record": record,
            "origin": origin(record.venue),
            "rate": rate_text(record),
            "total": of_model.height,
            "ranked": shown[: len(ranked)],
            "latest": shown[len(ranked) :],
        }
        yield Section(f"Alerts, {record.venue}", Rank.ALERTS, content, "anomaly.html")


def _picture(workspace: Workspace, alert: RaisedAlert, number: int) -> str | None:
    lake = Lake(workspace.lake)
    if not lake.path("events", alert.partition).exists():
        return None
    events = EventFile.of(lake, alert.partition)
    involved = find_involved(lake, events, alert, workspace.settings.spoofing.rule)
    title = f"{number}. {alert.symbol}, {alert.kind.replace('_', ' ')}, score {alert.score:z.1f}"
    return data_uri(market_figure(title, alert, events, involved, surroundings(alert, events.has_book)))
