"""Apply each pair's champion to later days."""

from typing import Any

from tickloom.models.leadlag.record import PairRecord
from tickloom.models.leadlag.walk import predictions_of
from tickloom.tasks import tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.instruments import Instruments
from tickloom.tasks.leadlag.cohort import Pair, load_clusters
from tickloom.tasks.leadlag.predictions import predictions_on, write_predictions
from tickloom.tasks.outcome import Outcome, counted
from tickloom.tasks.promotion import as_in_use
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    """Score the days after each model's training that have no predictions."""
    outcome, lake = Outcome("score", facts={"partitions": []}), Instruments(workspace)
    records = {own.lagger: own for own in PairRecord.load_all(workspace)}

    def work(pair: Pair, outcome: Outcome) -> dict[str, Any]:
        record = as_in_use(workspace, records[pair.lagger])
        days = [day for day in pair.days if day.span[0] > record.trained_until and not predictions_on(day).made_from()]
        models = tracking.load_model(workspace, record.model_uri) if days else {}
        for day in days:
            sides = {side: predictions_of(own, load_clusters([day], side, own.lags)) for side, own in models.items()}
            write_predictions(day, sides, record)
            outcome.facts["partitions"].append(vars(day.targets[1].partition))
        done = f"{counted(len(days), 'day')} scored" if days else "nothing new to score"
        outcome.summary.append(f"{pair.lagger}: {done} by {record.model_uri}")
        return {"status": "scored", "model_uri": record.model_uri}

    outcome.summary += [] if records else ["skipped: no leadlag model is registered"]
    pairs = [Pair(own.leader, own.lagger, workspace.settings.leadlag, lake) for own in records.values()]
    return work_through("leadlag", pairs, work, outcome)
