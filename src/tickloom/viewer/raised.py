"""The alerts and the spoofing episodes of the lake as one table."""

from collections.abc import Iterable
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from tickloom.features.spoofing.columns import CLOCK_INTERVAL
from tickloom.lake.files import read_footer
from tickloom.lake.layout import Lake
from tickloom.venues import HOUR
from tickloom.verdicts.record import ALERT_FIELDS, FORECAST_KIND, RaisedAlert

ALERT_SCHEMA = pl.Schema(
    dict.fromkeys(ALERT_FIELDS, pl.String())
    | dict.fromkeys(("start_ts", "end_ts", "alarm_ts", "model_version"), pl.Int64())
    | {"date": pl.Date(), "score": pl.Float64(), "rarity": pl.Float64()}
    | {"participants": pl.List(pl.String), "order_ids": pl.List(pl.UInt64)}
)
# The first release stored alerts with no key and no reason.
_ALERTS = """
    SELECT
        coalesce(alert_id, left(md5(concat_ws('|', venue, symbol, date, epoch_ns(start_ts), kind)), 16)) AS alert_id,
        venue, symbol, date, epoch_ns(start_ts) AS start_ts, epoch_ns(end_ts) AS end_ts, epoch_ns(alarm_ts) AS alarm_ts,
        kind, detector, model_name, model_version, score, score AS rarity, NULL AS side,
        coalesce(nullif(reason, ''), 'Unusual: ' || array_to_string(features, ', ') || '.', '') AS reason,
        coalesce(participants, []) AS participants, coalesce(order_ids, []) AS order_ids
    FROM alerts
"""
# An episode's rarity is that of an alert: 0 if one as high comes once a symbol-hour, and 1 if once in ten.
_EPISODES = f"""
    WITH watched AS (
        SELECT model_name, count(*) / 2 * {CLOCK_INTERVAL / HOUR} AS hours FROM predictions_spoofing GROUP BY ALL
    )
    SELECT
        alert_id, venue, symbol, date, epoch_ns(start_ts) AS start_ts, epoch_ns(end_ts) + {CLOCK_INTERVAL} AS end_ts,
        epoch_ns(peak_ts) AS alarm_ts, '{FORECAST_KIND}' AS kind, 'forecast' AS detector, model_name, model_version,
        score, log10(hours / rank() OVER (PARTITION BY model_name ORDER BY score DESC)) AS rarity, side,
        printf(
            'The risk of a false %s order within 10 s reached %.0f%%.', side, 100 * coalesce(risk, probability, score)
        ) AS reason,
        coalesce(drivers, []) AS drivers,
        []::VARCHAR[] AS participants, []::UBIGINT[] AS order_ids
    FROM episodes_spoofing JOIN watched USING (model_name)
"""
# A feature that is in none, such as a user's, keeps its name.
_FAMILIES = {
    r"history_placed_(buy|sell)_\w+": "the recent flow of ${1} orders",
    r"history_(large|fleeting|flagged)_(buy|sell)_\w+": "recent ${1} ${2} orders",
    r"(qs|es)(_delta\w*)?": "the spread",
    r"imb(_\d|_order)?(_delta\w*)?": "the book's imbalance",
    r"uf_\d+ms_\d+": "the share of quick cancels",
    r"vol_\d_\d+min": "volatility",
    r"dist_(norm|vol)\w+": "the book's depth",
    r"fr[ab](_delta\w*)?": "gaps between levels",
}
VIEWS = ("alerts", "episodes_spoofing", "predictions_spoofing")  # that a connection needs


def raised_alerts(connection: DuckDBPyConnection) -> pl.DataFrame:
    """Read what the present models have raised, in the columns of a ``RaisedAlert``."""
    episodes = _read(connection, _EPISODES).with_columns(pl.col("reason") + _drivers_in_words())
    return pl.concat([anomaly_alerts(connection), episodes.select(ALERT_FIELDS).cast(ALERT_SCHEMA)])


def anomaly_alerts(connection: DuckDBPyConnection) -> pl.DataFrame:
    return _read(connection, _ALERTS).select(ALERT_FIELDS).cast(ALERT_SCHEMA)


def is_stale(lake: Lake, alert: RaisedAlert, events_fingerprint: str) -> bool:
    """Tell whether its day has been ingested anew since an alert was raised. Older results do not say."""
    table = "predictions_spoofing" if alert.kind == FORECAST_KIND else "alerts"
    footer = read_footer(lake.path(table, alert.partition)) or {}
    return footer.get("events") not in (None, events_fingerprint)


def _read(connection: DuckDBPyConnection, query: str) -> pl.DataFrame:
    return pl.DataFrame(connection.sql(query).to_arrow_table())


def _drivers_in_words() -> pl.Expr:
    name = pl.element()
    for pattern, words in _FAMILIES.items():
        name = name.str.replace(f"^(?:{pattern})$", words)
    listed = pl.col("drivers").list.eval(name).list.unique(maintain_order=True).list.join(", ")
    return pl.when(listed != "").then(pl.format(" It was raised most by {}.", listed)).otherwise(pl.lit(""))


def as_frame(alerts: Iterable[RaisedAlert]) -> pl.DataFrame:
    listed = list(alerts)
    return pl.DataFrame({name: [getattr(alert, name) for alert in listed] for name in ALERT_FIELDS}, ALERT_SCHEMA)


def as_alert(row: dict[str, Any]) -> RaisedAlert:
    return RaisedAlert(**{name: row[name] for name in ALERT_FIELDS})
