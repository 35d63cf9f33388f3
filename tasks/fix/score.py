"""Apply each pair's champion to later days."""

from typing import Any

from tickloom.models.fix.forecast import Forecast
from tickloom.models.fix.record import FixRecord
from tickloom.tasks import promotion, tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.fix.cohort import CurrencyPair, find_pairs
from tickloom.tasks.fix.walk import predict
from tickloom.tasks.outcome import Outcome, counted
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    """Let each champion forecast the later days that have no predictions, those still without a fix among them."""
    records = {own.instrument: own for own in FixRecord.load_all(workspace)}

    def work(pair: CurrencyPair, outcome: Outcome) -> dict[str, Any]:
        record = promotion.as_in_use(workspace, records[pair.instrument])
        uri, start = record.model_uri, max([record.trained_until, *(own.test_start - 1 for own in pair.folds[:1])])
        later = (day for day in pair.built if day.period[0] > start)
        days = [day for day in later if not day.predictions.made_from() and day.rows().height]
        forecast = tracking.load_model(workspace, uri) if days else Forecast()
        for day in days:
            day.predictions.write(predict(forecast, day)[0], record)
            outcome.facts["partitions"].append(vars(day.target.partition))
        done = f"{counted(len(days), 'day')} scored" if days else "nothing new to score"
        outcome.summary.append(f"{pair.instrument}: {done} by {uri}")
        return {"status": "scored", "model_uri": uri}

    pairs = [pair for pair in find_pairs(workspace) if pair.instrument in records]
    outcome = Outcome("score", [] if pairs else ["skipped: no fix model is registered"], {"partitions": []})
    return work_through("fix", pairs, work, outcome)
