"""Apply each tree in use to the latest days."""

from typing import Any

from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import means_on, selects
from tickloom.tasks import tracking
from tickloom.tasks.cohorts import work_through
from tickloom.tasks.crosslisted.cohort import Universe, find_universes
from tickloom.tasks.outcome import Outcome
from tickloom.tasks.promotion import in_use
from tickloom.tasks.workers import Workers
from tickloom.workspace import Workspace


def score(workspace: Workspace) -> Outcome:
    """Name the stocks that each tree in use chooses from the latest days."""
    records = {own.venue: own for own in SelectionRecord.load_all(workspace)}
    outcome = Outcome("score", [] if records else ["skipped: no crosslisted model is registered"])

    def work(universe: Universe, outcome: Outcome) -> dict[str, Any]:
        with Workers(workspace) as workers:
            uri, rows = in_use(workspace, universe.model_name)[0], universe.rows(workspace, workers)[0]
        dates = sorted(rows["date"].unique())[-workspace.settings.crosslisted.select_every_days :]
        stocks = means_on(rows, dates)
        selected = stocks.filter(selects(tracking.load_model(workspace, uri), stocks))["stock"].to_list()
        outcome.summary.append(f"{universe.venue}: {uri} chooses {', '.join(selected) or 'nothing'} for the next days")
        return {"status": "scored", "model_uri": uri, "selected": selected}

    universes = [own for own in (find_universes(workspace)[0] if records else ()) if own.venue in records]
    return work_through("crosslisted", universes, work, outcome)
