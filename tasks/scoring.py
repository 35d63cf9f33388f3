"""Apply each model in use to what came after its training. No row is scored by a model that saw later data."""

from tickloom.faults import attempt
from tickloom.lake.partition import Partition
from tickloom.outcome import Outcome, Status, counted
from tickloom.studies.base import BaseStudy
from tickloom.studies.group import ModelGroup
from tickloom.tasks.promotion import in_use
from tickloom.tasks.runner import Runner


def score(runner: Runner, study: BaseStudy) -> Outcome:
    """Score the partitions that have no results yet."""
    records = {record.model_name: record for record in study.records(runner.workspace)}
    groups = study.trained_groups(runner.workspace)
    outcome = Outcome("score", [] if groups else [f"skipped: no {study.name} model is registered for the lake's data"])
    scored: list[Partition] = []

    def work(group: ModelGroup) -> Status:
        model = in_use(runner.workspace, group.model_name, group.definitions)
        if advice := group.advise(model, runner):
            outcome.summary += advice.lines
            return Status("scored", advice.facts, model.uri)
        if attempt(group.is_stale, records[group.model_name]) is not False:
            outcome.notes.append(f"{model.uri} is stale: inputs or settings have changed; train it again")
        due = [partition for partition in group.scorable(model) if not partition.results.made_from()]
        for partition in due:
            found = partition.score()
            for output in found.outputs:
                output.results.write(output.rows, model.name, model.number)
            outcome.notes += found.notes
            scored.append(partition.results.partition)
        done = f"{counted(len(due), 'partition')} scored" if due else "nothing new to score after its training"
        outcome.summary.append(f"{model.uri}: {done}")
        return Status("scored", model_uri=model.uri)

    outcome.for_each(study.name, groups, work)
    outcome.facts["partitions"] = [vars(partition) for partition in scored]
    return outcome
