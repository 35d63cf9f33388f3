"""Watch each new or changed day with a detector of the days before it, and register the latest."""

import datetime
from functools import partial
from typing import Any

from tickloom.errors import NotEnoughDataError, UsageError
from tickloom.models.anomaly import loader
from tickloom.models.anomaly.catalog import DETECTORS
from tickloom.models.anomaly.detector import Detector, budget_per_hour
from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.models.deep import NEEDS_TORCH, has_torch
from tickloom.report.anomaly import rate_text
from tickloom.tasks import tracking
from tickloom.tasks.anomaly.cohort import ALERTS, Cohort, Day, find_cohorts
from tickloom.tasks.anomaly.watch import Watch, fit_and_watch
from tickloom.tasks.faults import all_done
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.progress import progress
from tickloom.tasks.training import last_training, train_each, training_run
from tickloom.tasks.workers import Workers
from tickloom.venues import HOUR
from tickloom.workspace import Workspace


def train(workspace: Workspace, workers: Workers) -> Outcome:
    name = workspace.settings.anomaly.detector
    if DETECTORS[name].needs_torch and not has_torch():
        raise UsageError(f"the detector {name} cannot be used: {NEEDS_TORCH}")
    cohorts, notes = find_cohorts(workspace)
    outcome = Outcome("anomaly", [] if cohorts else ["skipped: the lake has no built data"], notes=notes)
    return train_each(workspace, cohorts, partial(_train, workspace, workers), outcome, AnomalyRecord, [ALERTS])


def _train(workspace: Workspace, workers: Workers, cohort: Cohort, outcome: Outcome) -> dict[str, Any]:
    previous = last_training(workspace, AnomalyRecord, cohort.model_name)
    known = previous.days if previous else {}
    kept = {str(date): known[str(date)] for date, day in cohort.days.items() if _is_done(day, known.get(str(date)))}
    if previous and previous.fingerprint == cohort.fingerprint and len(kept) == len(cohort.days):
        return _facts(cohort, previous, "unchanged", outcome)
    described, watches, (last, detector) = _watch_days(cohort, kept, workers)
    record = AnomalyRecord(
        cohort.venue,
        cohort.feature_set.name,
        cohort.settings.model_dump(mode="json"),
        dict(sorted((kept | described).items())),
        fingerprint=cohort.fingerprint,
        model_name=cohort.model_name,
        trained_until=detector.trained_until,
    )
    with progress(f"Registering {cohort.model_name}"):
        record = _register(workspace, cohort, last, record, detector)
    for date, seen in watches.items():
        for unit in cohort.days[date].units:
            unit.write_alerts(seen.alerts.get(unit.symbol, []), record, cohort.days[date].fingerprint)
    _remove_alerts(cohort, {date for date, day in record.days.items() if "skipped" not in day})
    record.save(workspace)
    return _facts(cohort, record, "registered", outcome)


def _is_done(day: Day, known: dict[str, Any] | None) -> bool:
    if known is None or known["fingerprint"] != day.fingerprint:
        return False
    return "skipped" in known or all(unit.alerts.made_from() == day.fingerprint for unit in day.units)


def _watch_days(
    cohort: Cohort, kept: dict[str, dict[str, Any]], workers: Workers
) -> tuple[dict[str, dict[str, Any]], dict[datetime.date, Watch], tuple[datetime.date, Detector]]:
    """Describe and return what was seen on the days that are due, and the latest day that has a detector."""
    described: dict[str, dict[str, Any]] = {}
    watches: dict[datetime.date, Watch] = {}
    due = [date for date in cohort.days if str(date) not in kept]
    # The registered detector is that of the last day which has one, so that day runs again if it must.
    while left := [date for date in cohort.days if "skipped" not in (kept | described).get(str(date), {})]:
        dates = sorted({*due, left[-1]})
        jobs = [(cohort.days[date], date == left[-1]) for date in dates]
        results = dict(
            zip(dates, all_done(workers.map(f"Watching {cohort.venue}", fit_and_watch, jobs), "a day"), strict=True)
        )
        for date, result in results.items():
            figures = {"skipped": result} if isinstance(result, str) else _figures(watches.setdefault(date, result[0]))
            described[str(date)] = {"fingerprint": cohort.days[date].fingerprint} | figures
        if not isinstance(last := results[left[-1]], str) and last[1]:
            return described, watches, (left[-1], last[1])
        due = []
    days = dict(sorted((kept | described).items()))
    raise NotEnoughDataError([*days.values()][-1]["skipped"] if days else "it has no events in the venue's hours")


def _figures(seen: Watch) -> dict[str, Any]:
    hours = sum(end - start for start, end in seen.periods.values()) / HOUR
    return {"alerts": sum(map(len, seen.alerts.values())), "symbol_hours": hours, "unscored": seen.unscored}


def _remove_alerts(cohort: Cohort, but_on: set[str]) -> None:
    for unit in cohort.units:
        if str(unit.date) not in but_on or unit.period[0] >= unit.period[1]:
            unit.alerts.remove()


def _register(
    workspace: Workspace, cohort: Cohort, last: datetime.date, record: AnomalyRecord, detector: Detector
) -> AnomalyRecord:
    day = cohort.days[last]
    with training_run(
        workspace,
        "anomaly",
        f"{cohort.venue} {last} {detector.name}",
        cohort.about | {"detector": detector.name},
        note=rate_text(record),
        parameters=record.settings,
        inputs=[unit.target.lineage | {"rows": unit.fingerprint} for unit in (*day.history, *day.units)],
    ) as run:
        totals = {name: record.total(name) for name in ("alerts", "symbol_hours")}
        budget = budget_per_hour(cohort.settings, cohort.feature_set)
        tracking.log_metrics(run.id, [{**totals, "threshold": detector.threshold, "budget_per_hour": budget}])
        tracking.log_metrics(
            run.id, [{f"day/{name}": day.get(name) for name in totals} for day in record.days.values()]
        )
        for network in (own.network for own in detector.signals.learners.values() if own.network):
            tracking.log_metrics(run.id, [{"validation_loss": loss} for loss in network.losses.tolist()])
        needed = [*cohort.feature_set.features, *cohort.feature_set.rules, *["age_ns"] * (detector.name == "order_svm")]
        columns = {"symbol": "string", "seq": "long", "ts": "datetime"} | dict.fromkeys(needed, "double")
        signature = tracking.signature(columns, {"score": "double", "alarm": "boolean"})
        libraries = ("torch",) * DETECTORS[detector.name].needs_torch
        return run.register(record, detector.save, loader, signature, libraries)


def _facts(cohort: Cohort, record: AnomalyRecord, status: str, outcome: Outcome) -> dict[str, Any]:
    outcome.summary += [f"{cohort}: {status}, {record.model_uri}", f"  {rate_text(record)}"]
    skipped = {date: day["skipped"] for date, day in record.days.items() if "skipped" in day}
    unscored = {
        f"{own} {date}": why for date, day in record.days.items() for own, why in day.get("unscored", {}).items()
    }
    for noun, reasons in (("day", skipped), ("partition", unscored)):
        if reasons:
            name, why = [*reasons.items()][-1]
            outcome.summary.append(f"  {counted(len(reasons), noun)} not scored, such as {name}: {why}")
    return {
        "status": status,
        "model_uri": record.model_uri,
        "run_id": record.run_id,
        "detector": cohort.settings.detector,
        "alerts": int(record.total("alerts")),
        "symbol_hours": record.total("symbol_hours"),
        "unscored": skipped | unscored,
    }
