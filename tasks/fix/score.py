"""Apply each pair's champion to later days."""

from typing import Any

from tickloom.models.fix.forecast import Forecast
from tickloom.models.fix.record import FixRecord
from tickloom.tasks import promotion, tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.fix.cohort import CurrencyPair, find_pairs
from tickloom.tasks.fix.walk import (
    predict,
    predictions_made_from,
    write_predictions,
)
from tickloom.tasks.outcome import Outcome, counted
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    """Let each champion forecast the later days that have no predictions, those still without a fix among them."""

    def work(pair: CurrencyPair, outcome: Outcome) -> dict[str, Any]:
        (uri, version, until), first = promotion.in_use(workspace, pair.model_name), pair.folds[:1]
        start = max([until, *(fold.test_start - 1 for fold in first)])
        days = [
            day for day in pair.built if day.period[0] > start and not predictions_made_from(day) and day.rows().height
        ]
        forecast = tracking.load_model(workspace, uri) if days else Forecast()
        for day in days:
            write_predictions(day, [predict(forecast, day)[0]], version, "registered", uri)
            outcome.facts["partitions"].append(vars(day.target.partition))
        done = f"{counted(len(days), 'day')} scored" if days else "nothing new to score"
        outcome.summary.append(f"{pair.instrument}: {done} by {uri}")
        return {"status": "scored", "model_uri": uri}

    pairs = [pair for pair in find_pairs(workspace) if FixRecord.load(workspace, pair.instrument)]
    outcome = Outcome("score", [] if pairs else ["skipped: no fix model is registered"], {"partitions": []})
    return work_through("fix", pairs, work, outcome)
