"""The one screen with which the demo ends."""

import shlex
from collections.abc import Iterator, Sequence
from typing import cast

from tickloom.backtest.record import RunGroup
from tickloom.lake.layout import Lake
from tickloom.lake.promotions import decisions_on
from tickloom.models.deep import has_torch
from tickloom.outcome import Outcome, Status, counted
from tickloom.report.page import PAGE
from tickloom.simulate.plan import DEMO_LATER, DEMO_STUDY
from tickloom.studies.crosslisted.strategies import BASELINES
from tickloom.studies.views import connect
from tickloom.venues import SIMULATED_PREFIX
from tickloom.workspace import Workspace

_TITLES = {
    "spoofing": "Spoofing forecast",
    "anomaly": "Manipulation detection",
    "leadlag": "Lead-lag arbitrage",
    "crosslisted": "Cross-listed arbitrage",
    "fix": "The WMR fix",
    DEMO_STUDY: "Your own study",
}
_BASELINE_STRATEGIES = {"leadlag": ("midquote",), "crosslisted": BASELINES}
_LATER = f"venue = '{SIMULATED_PREFIX}NASDAQ' AND date = '{DEMO_LATER.start}'"


def summary(workspace: Workspace, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Give each study a line with its result and its baseline."""
    yield "All data is simulated. Each model is tested on later data than it learned from."
    yield ""
    for study, title in _TITLES.items():
        results = [*_scores(workspace, _statuses(outcomes, study)), *_profits(study, _statuses(outcomes, "backtest"))]
        if results or study != DEMO_STUDY:
            yield f"  {title:<24}{'; '.join(results) or 'no result; --verbose says why'}"
    yield f"  {'The day after':<24}{_later_day(workspace)}"
    if not has_torch():
        yield ""
        yield "The neural networks were left out, since they need torch: the extra deep."


def hints(workspace: Workspace, home: str | None) -> list[str]:
    option = f" --home {shlex.quote(home)}" if home else ""
    commands = {
        f"tickloom review{option}": "judge each alert beside its book",
        f"tickloom ui{option}": "the same, with MLflow and Prefect",
        f"tickloom sql{option} top_alerts": "or any SQL",
        f"tickloom run{option}": "the next night, which learns from the day after",
    }
    width = max(map(len, commands))
    return [
        f"The report  {workspace.reports / PAGE}",
        *(f"Your study  {path}" for path in workspace.studies.glob(f"{DEMO_STUDY}.py")),
        *(f"{command:<{width}}  # {use}" for command, use in commands.items()),
    ]


def _statuses(outcomes: Sequence[Outcome], stage: str) -> list[Status]:
    return [status for outcome in outcomes if outcome.stage == stage for status in outcome.statuses]


def _scores(workspace: Workspace, statuses: Sequence[Status]) -> Iterator[str]:
    """Tell the latest promotion check, which has a model beside its strongest baseline."""
    for status in statuses:
        if status.model_uri and status.about.get("data") == "simulated":
            decisions = decisions_on(Lake(workspace.lake), status.model_uri.split("/")[1])
            for decision in [decision for decision in decisions if decision.metric][-1:]:
                score = decision.challenger_score
                if decision.data == "injected":
                    yield f"finds {score:.0%} of injected frauds, baseline {decision.baseline_score:.0%}"
                else:
                    yield f"{decision.metric} {score:.3g}, baseline {decision.baseline_score:.3g}"
                return


def _profits(study: str, backtests: Sequence[Status]) -> Iterator[str]:
    """Tell what the strategy of a study's name earned, beside the best of its baselines and of not trading."""
    baselines = {name: net for name in _BASELINE_STRATEGIES.get(study, ()) for net, _ in _nets(name, backtests)}
    baselines["not trading"] = 0
    best = max(baselines, key=baselines.__getitem__)
    for net, currency in _nets(study, backtests):
        yield f"nets {currency} {net:,.0f}, baseline {baselines[best]:,.0f} ({best})"


def _nets(strategy: str, backtests: Sequence[Status]) -> Iterator[tuple[float, str]]:
    """Yield a strategy's net at the usual latency, with its currency."""
    for status in backtests:
        if status.about.get("strategy") == strategy:
            for group in cast(list[RunGroup], status.details.get("groups", [])):
                nets = [run["net"] for run in group["runs"] if run["latency_multiplier"] == 1]
                if nets and group["data"] == "simulated":
                    yield nets[0], group["currency"]


def _later_day(workspace: Workspace) -> str:
    from sklearn.metrics import roc_auc_score

    with connect(workspace, ["alerts", "predictions_spoofing"]) as connection:
        alerts = connection.sql(f"SELECT alert_id FROM alerts WHERE {_LATER}").fetchall()
        query = f"SELECT label, risk, decayed_counts FROM predictions_spoofing WHERE {_LATER} AND label IS NOT NULL"
        rows = connection.sql(query).fetchnumpy()
    if len(set(rows["label"].tolist())) < 2:
        return counted(len(alerts), "alert")
    risk, baseline = (roc_auc_score(rows["label"], rows[name]) for name in ("risk", "decayed_counts"))
    return f"{counted(len(alerts), 'alert')}; spoofing ROC AUC {risk:.3g}, baseline {baseline:.3g}"
