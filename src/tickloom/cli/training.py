"""The commands that fit, compare and choose models."""

from argparse import Namespace
from functools import partial

from tickloom.cli.common import for_each_study, working
from tickloom.cli.output import finish
from tickloom.errors import TickloomError, UsageError
from tickloom.feeds.options import ReadOptions
from tickloom.outcome import Outcome
from tickloom.studies.anomaly import AnomalyStudy
from tickloom.studies.base import BaseStudy
from tickloom.studies.finding import find_studies, is_file
from tickloom.studies.spoofing import SpoofingStudy
from tickloom.tasks.runner import Runner
from tickloom.workspace import Workspace


def train(workspace: Workspace, call: Namespace) -> int:
    registry = find_studies(workspace, [call.study])
    if call.shuffle_labels and [study.name for study in registry.selected] != ["spoofing"]:
        raise UsageError("--shuffle-labels is for the spoofing study; the others show baselines beside their scores")
    from tickloom.tasks import training
    from tickloom.tasks.spoofing.control import shuffled_control

    def work(study: BaseStudy) -> Outcome:
        if call.shuffle_labels and isinstance(study, SpoofingStudy):
            return shuffled_control(runner, study)
        return training.train(runner, study)

    with working(workspace) as runner:
        return finish(for_each_study(runner, registry, "train", work), call.format)


def tune(workspace: Workspace, call: Namespace) -> int:
    registry = find_studies(workspace, [call.study])
    # Of a file's several studies, those that have ranges.
    registry.selected = [study for study in registry.selected if study.can_tune] or registry.selected
    models = {study.name: study.models_to_tune(workspace, call.model) for study in registry.selected}
    from tickloom.tasks import tuning

    def work(study: BaseStudy) -> Outcome:
        return tuning.tune(runner, study, models[study.name], tuning.Budget(call.budget, call.trials))

    with working(workspace) as runner:
        return finish(for_each_study(runner, registry, "tune", work), call.format)


def rollback(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.promotion import roll_back

    text = call.model
    if is_file(text):
        registry = find_studies(workspace, [text])
        if registry.failures:
            raise TickloomError("\n".join(registry.failures))
        if len(registry.selected) > 1:
            raise UsageError(f"{text} has the studies {', '.join(study.name for study in registry.selected)}; name one")
        text = registry.selected[0].name
    with workspace.writing():
        return finish([roll_back(workspace, text, call.to)], call.format)


def compare(workspace: Workspace, call: Namespace) -> int:
    from tickloom.tasks.report import report

    registry = find_studies(workspace, [call.study])
    with working(workspace) as runner:
        outcomes = for_each_study(runner, registry, "compare", partial(_compare, runner, call))
        return finish([*outcomes, report(workspace, registry)], call.format)


def _compare(runner: Runner, call: Namespace, study: BaseStudy) -> Outcome:
    from tickloom.tasks.anomaly import compare as anomaly
    from tickloom.tasks.fix import compare as fix
    from tickloom.tasks.spoofing import compare as spoofing

    if isinstance(study, SpoofingStudy):
        return spoofing.compare(runner, study, call.part, call.model, call.days)
    if not isinstance(study, AnomalyStudy):
        return fix.compare(runner, call.model)
    if call.known:
        return anomaly.compare_on_known(runner, study, call.model, call.known, ReadOptions(date_order=call.date_order))
    return anomaly.compare_on_injected(runner, study, call.model, anomaly.Injection(call.frauds, call.seeds, call.swap))
