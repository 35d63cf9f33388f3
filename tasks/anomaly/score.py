"""Apply each registered detector to the days that came after it and have no alerts yet."""

from typing import Any

from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.tasks.anomaly.cohort import Cohort, find_cohorts
from tickloom.tasks.anomaly.watch import watch
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.promotion import as_in_use
from tickloom.tasks.tracking import load_model
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    records = {own.model_name: own for own in AnomalyRecord.load_all(workspace)}

    def work(cohort: Cohort, outcome: Outcome) -> dict[str, Any]:
        record = as_in_use(workspace, records[cohort.model_name])
        start, alerts = record.trained_until + 1, 0
        later = (own for own in cohort.units if own.period[1] > max(start, own.period[0]))
        units = [own for own in later if not own.alerts.made_from()]
        detector: Any = load_model(workspace, record.model_uri) if units else None
        for unit in units:
            seen = watch(detector, [unit], start)
            unit.write_alerts(seen.alerts.get(unit.symbol, []), record)
            alerts += sum(map(len, seen.alerts.values()))
            outcome.notes += [f"{unit.target.partition} is not scored: {why}" for why in seen.unscored.values()]
            outcome.facts["partitions"].append(vars(unit.target.partition))
        done = f"{counted(alerts, 'alert')} in {counted(len(units), 'partition')}" if units else "nothing new to score"
        outcome.summary.append(f"{cohort.venue}: {done} by {record.model_uri}")
        return {"status": "scored", "model_uri": record.model_uri}

    cohorts = [own for own in find_cohorts(workspace)[0] if own.model_name in records]
    summary = [] if cohorts else ["skipped: no anomaly model is registered for the lake's venues"]
    return work_through("anomaly", cohorts, work, Outcome("score", summary, {"partitions": []}))
