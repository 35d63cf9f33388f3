"""Find a strategy by its name or its file."""

from dataclasses import dataclass, replace
from pathlib import Path

from tickloom.backtest.files import strategy_of_file
from tickloom.backtest.plan import StrategySpec
from tickloom.backtest.strategies import quoter
from tickloom.backtest.strategy import StrategyFile
from tickloom.errors import TickloomError, UsageError, suggest
from tickloom.studies.base import BaseStudy
from tickloom.studies.finding import Registry, find_studies, is_file
from tickloom.studies.registry import BUILT_IN
from tickloom.workspace import Workspace


@dataclass(frozen=True)
class FoundStrategy:
    """``owner`` is the study whose tables it needs, which the ``registry`` has selected."""

    name: str
    spec: StrategySpec
    registry: Registry
    owner: BaseStudy | None = None


def find_strategy(workspace: Workspace, text: str, study: str | None = None) -> FoundStrategy:
    """A file reads the predictions of ``study``, or else of the one that its STUDY names."""
    if text.endswith(".py"):
        return _of_file(workspace, Path(text), study)
    if study:
        raise UsageError("--study is for a strategy in a .py file")
    registry = find_studies(workspace)
    if text == "quoter":
        spec = replace(strategy_of_file(Path(quoter.__file__)), about="Quotes both sides at the best prices.")
        return FoundStrategy(text, spec, registry)
    known = {name: owner for owner in reversed(registry.studies.values()) for name in owner.strategy_names}
    if text not in known:
        raise UsageError(f"{text!r} is no strategy and no .py file; {suggest(text, ['quoter', *known])}")
    return FoundStrategy(text, known[text].strategies()[text], find_studies(workspace, [known[text].name]), known[text])


def _of_file(workspace: Workspace, path: Path, study: str | None) -> FoundStrategy:
    file = StrategyFile(path.resolve())
    if study is None and (study := file.study()) and is_file(study):
        study = str(path.parent / study)
    if study is None:
        if file.reads_predictions():
            raise UsageError(f'{path} reads predictions; name their study with STUDY = "NAME" in it, or with --study')
        return FoundStrategy(path.stem, strategy_of_file(path), find_studies(workspace))
    registry = find_studies(workspace, [study])
    if registry.failures:
        raise TickloomError("\n".join(registry.failures))
    if len(registry.selected) > 1:
        raise UsageError(f"{study} has the studies {', '.join(found.name for found in registry.selected)}; name one")
    (owner,) = registry.selected
    if any(owner.name == built_in.name for built_in in BUILT_IN):
        raise UsageError(f"a strategy reads the predictions of a study of yours, and {owner.name} is built in")
    return FoundStrategy(path.stem, strategy_of_file(path, owner.name), registry, owner)
