"""Apply each registered detector to the days that came after it and have no alerts yet."""

from typing import Any

from tickloom.models.anomaly.record import AnomalyRecord
from tickloom.tasks.anomaly.cohort import find_cohorts
from tickloom.tasks.anomaly.watch import watch
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.promotion import as_in_use
from tickloom.tasks.tracking import load_model
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    outcome = Outcome("score", facts={"models": [], "partitions": []})
    for cohort in find_cohorts(workspace)[0]:
        record = AnomalyRecord.load(workspace, cohort.venue, cohort.feature_set.name)
        if record is None:
            continue
        record = as_in_use(workspace, record)
        start, alerts = record.trained_until + 1, 0
        units = [
            own for own in cohort.units if own.period[1] > max(start, own.period[0]) and not own.alerts_made_from()
        ]
        detector: Any = load_model(workspace, record.model_uri) if units else None
        for unit in units:
            seen = watch(detector, [unit], start)
            unit.write_alerts(seen.alerts.get(unit.symbol, []), record, "registered", record.run_id)
            alerts += sum(map(len, seen.alerts.values()))
            outcome.notes += [f"{unit.target.partition} is not scored: {why}" for why in seen.unscored.values()]
        done = f"{counted(alerts, 'alert')} in {counted(len(units), 'partition')}" if units else "nothing new to score"
        outcome.summary.append(f"{cohort.venue}: {done} by {record.model_uri}")
        outcome.facts["models"].append(cohort.about | {"status": "scored", "model_uri": record.model_uri})
        outcome.facts["partitions"] += [vars(unit.target.partition) for unit in units]
    if not outcome.summary:
        outcome.summary.append("skipped: no anomaly model is registered for the lake's venues")
    return outcome
