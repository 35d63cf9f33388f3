"""A control run on shuffled labels, which no model can learn. Only its MLflow run is kept."""

from tickloom.models.spoofing.evaluation import evaluate, headline
from tickloom.outcome import Outcome, Status
from tickloom.studies.spoofing import NO_ORDERS, SpoofingStudy
from tickloom.studies.spoofing.days import VenueDays
from tickloom.studies.spoofing.runs import run_log
from tickloom.studies.spoofing.walk import joined, walk_day
from tickloom.tasks import tracking
from tickloom.tasks.runner import Runner


def shuffled_control(runner: Runner, study: SpoofingStudy) -> Outcome:
    venues, notes = study.venues(runner.workspace)
    outcome = Outcome(study.name, [] if venues else [f"skipped: {NO_ORDERS}"], notes=notes)

    def work(venue: VenueDays) -> Status:
        date = venue.labelled_dates()[-1]
        predictions, folds, _ = walk_day(venue, date, runner, shuffled=True)
        evaluation = evaluate(joined([predictions], folds), venue.settings.seed)
        log = run_log(venue, [date], evaluation, folds, shuffled=True)
        with tracking.training_run(runner.workspace, study.name, log) as run_id:
            outcome.summary += [f"{venue}: shuffled control", *(f"  {line}" for line in headline(evaluation))]
        return Status("shuffled control", {"evaluation": evaluation}, run_id=run_id)

    outcome.for_each(study.name, venues, work)
    return outcome
