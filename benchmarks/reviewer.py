"""What verdicts teach, with a scripted reviewer on simulated spoofers. The script knows the truth; no analyst does."""

import datetime
import random
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from sklearn.metrics import roc_auc_score

from benchmarks.measure import tickloom
from tickloom import connect
from tickloom.review.desk import Desk
from tickloom.review.judging import Decision, judge
from tickloom.review.queue import NEW, Queue
from tickloom.venues import HOUR
from tickloom.verdicts.record import CONFIRMED, DISMISSED, SPOOFING_KINDS, Verdict
from tickloom.viewer.raised import VIEWS, raised_alerts
from tickloom.workspace import Workspace

_SEED = 7  # the labels and the ranking were designed on seed 0
_DAYS = 20
_TESTED_DAYS = 10
_HISTORY_DAYS = 10
_READ_FIRST = 10
_MISTAKES = (0.0, 0.1)  # the share of alerts that the script misjudges
_SETTINGS = """
[spoofing]
labels = "{labels}"
history_days = {history}
retrain_minutes = 60
members = ["ridge"]
[anomaly]
detector = "scenarios"
"""


def scripted_reviewer(folder: Path) -> Iterator[str]:
    """A forecast with the rule's labels and the detector fill the queue, and the script judges it each evening."""
    home = folder / "rule"
    home.mkdir()
    _configure(home, "rule")
    tickloom(home, "simulate", "--feed", "moex", "--symbols", 3, "--days", _DAYS, "--seed", _SEED)
    tickloom(home, "run", "--study", "spoofing", "--study", "anomaly", "--from", "2024-03-04", "--to", "2024-12-31")
    dates = _frame(home, "SELECT DISTINCT date FROM quotes ORDER BY date")["date"].to_list()
    tested = dates[-_TESTED_DAYS:]
    truth = _trained(_copy(home, folder / "truth"), "simulator", tested)
    yield f"the forecast on the last {len(tested)} of {len(dates)} simulated days, against the truth of all rows"
    yield f"  with the rule's labels: {_scores(_predictions(home, tested), truth)}"
    yield f"  with the truth as labels: {_scores(truth, truth)}"
    for mistakes in _MISTAKES:
        reviewed = _copy(home, folder / f"reviewed-{mistakes}")
        verdicts, is_true = _review(reviewed, mistakes)
        confirmed = sum(verdict.verdict == CONFIRMED for verdict in verdicts)
        yield f"a scripted reviewer who misjudges {mistakes:.0%} confirms {confirmed:,} of {len(verdicts):,} alerts"
        for row in tickloom(reviewed, "sql", "alert_precision").output:
            yield f"  precision of {row['detector']}, {row['kind']}: {row['precision']} ({row['low']} to {row['high']})"
        yield from _rankings(reviewed, verdicts, is_true, tested)
        yield f"  forecast with its verdicts: {_scores(_trained(reviewed, 'verdicts', tested), truth)}"


def _configure(home: Path, labels: str) -> None:
    (home / "tickloom.toml").write_text(_SETTINGS.format(labels=labels, history=_HISTORY_DAYS))


def _copy(home: Path, target: Path) -> Path:
    return shutil.copytree(home, target, ignore=shutil.ignore_patterns("inbox", "mlflow"))


def _frame(home: Path, query: str) -> pl.DataFrame:
    with connect(home) as connection:
        return connection.sql(query).pl()


def _predictions(home: Path, dates: Sequence[datetime.date]) -> pl.DataFrame:
    return _frame(home, f"FROM predictions_spoofing WHERE date >= '{dates[0]}' AND method = 'walk_forward'")


def _trained(home: Path, labels: str, dates: Sequence[datetime.date]) -> pl.DataFrame:
    _configure(home, labels)
    tickloom(home, "train", "spoofing")
    return _predictions(home, dates)


def _scores(predictions: pl.DataFrame, truth: pl.DataFrame) -> str:
    rows = (
        truth.select("symbol", "ts", "side", is_true="label").drop_nulls().join(predictions, ["symbol", "ts", "side"])
    )
    risk, counts = (roc_auc_score(rows["is_true"], rows[name]) for name in ("risk", "decayed_counts"))
    alarms = rows.filter("alert")
    return (
        f"ROC AUC {risk:.3f}, decayed counts {counts:.3f}, on {rows.height:,} rows; "
        f"{alarms['is_true'].mean():.0%} of {alarms.height:,} alarms are right"
    )


def _review(home: Path, mistakes: float) -> tuple[list[Verdict], dict[str, bool]]:
    """Judge each alert an hour after its day. Return the verdicts, and which alerts have a spoofer's order."""
    desk = Desk(Workspace.open(home))
    spoofs = set(_frame(home, "SELECT symbol, date, order_id FROM labels_spoofing WHERE source = 'simulator'").rows())
    rng = random.Random(_SEED)
    is_true = {}
    for key in sorted(desk.raised()["alert_id"]):
        case = desk.case(key)
        alert = case.alert
        orders = case.involved.orders.drop_nulls("ts") if alert.kind in SPOOFING_KINDS else case.involved.orders.clear()
        false_ones = [order for order in orders["order_id"] if (alert.symbol, alert.date, order) in spoofs]
        is_true[key] = bool(false_ones)
        is_confirmed = is_true[key] != (rng.random() < mistakes)
        named = false_ones if is_confirmed and false_ones else None
        at = case.market.info.last_ts + HOUR
        judge(desk.workspace, case, Decision(CONFIRMED if is_confirmed else DISMISSED, "", "script", named, at))
    return desk.verdicts(), is_true


def _rankings(
    home: Path, verdicts: Sequence[Verdict], is_true: dict[str, bool], dates: Sequence[datetime.date]
) -> Iterator[str]:
    """Rank each day's alerts with the verdicts of earlier days, and count the true ones that come first."""
    views = {name: _frame(home, f"FROM {name}").to_arrow() for name in VIEWS}
    shares = defaultdict(list)
    learned = 0
    for date in dates:
        with duckdb.connect() as connection:
            for name, rows in views.items():
                connection.from_arrow(rows).filter(f"date <= '{date}'").create_view(name)
            raised = raised_alerts(connection).filter(date=date)
        earlier = [verdict for verdict in verdicts if verdict.alert.date < date]
        queue = Queue.of(raised, earlier)
        learned += queue.rankings[0].ranker is not None
        past = queue.rows.filter(pl.col("state") != NEW).group_by("kind").agg(past=pl.col("state").eq(CONFIRMED).mean())
        rows = queue.rows.filter(date=date).join(past, "kind", "left", maintain_order="left")
        orders = {
            "the queue": rows,
            "rarity": rows.sort("rarity", descending=True),
            "each kind's precision so far, then rarity": rows.sort("past", "rarity", descending=True, nulls_last=True),
        }
        for name, ranked in orders.items():
            shares[name].append(np.mean([is_true[key] for key in ranked["alert_id"][:_READ_FIRST]]))
        shares["chance"].append(np.mean([is_true[key] for key in rows["alert_id"]]))
    listed = "; ".join(f"{name} {np.mean(values):.0%}" for name, values in shares.items())
    yield f"  true among each day's first {_READ_FIRST}, with a learned ranking on {learned} days: {listed}"
