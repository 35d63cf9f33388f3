"""Find the user's studies: in the workspace's ``studies/``, by path, and by entry point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

from tickloom.errors import TickloomError, UsageError, suggest
from tickloom.faults import Failure, attempt, log_trace
from tickloom.lake.layout import Lake
from tickloom.lake.manifests import Manifest
from tickloom.studies.base import BaseStudy
from tickloom.studies.registry import BUILT_IN
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from tickloom.research.definitions import Extension, Study
    from tickloom.research.loading import Definitions

ENTRY_POINT_GROUP = "tickloom.studies"
# MLflow's other experiments, and the keys of a command's JSON.
_TAKEN = (
    "backtests reports default ok notes failures simulate ingest studies build score backtest report links next".split()
)


@dataclass
class Registry:
    """``selected`` are the studies that were asked for, and ``studies`` all that the workspace knows.

    ``faults`` are by the file that could not be loaded, and ``failures`` those of them that matter to this call.
    ``blocked`` says why a built-in study cannot run without a file that is faulty.
    """

    studies: dict[str, BaseStudy] = field(default_factory=dict)
    selected: list[BaseStudy] = field(default_factory=list)
    faults: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    blocked: dict[str, str] = field(default_factory=dict)


def find_studies(workspace: Workspace, named: Sequence[str] = ()) -> Registry:
    """Select the studies of these names or ``.py`` files. With none, select those that a night runs."""
    files = [_existing(text) for text in named if is_file(text)]
    finder = _Finder(workspace)
    for path in (*files, *sorted(workspace.studies.glob("[!._]*.py"))):
        finder.add(str(path.resolve()), partial(_load_file, path.resolve()))
    for point in metadata.entry_points(group=ENTRY_POINT_GROUP):
        finder.add(f"entry point {point.name}", partial(_load_entry_point, point))
    finder.extend_built_ins()
    registry = finder.registry
    nightly = list(registry.studies.values())
    failed = dict(registry.faults)
    finder.add_remembered()
    if named:
        names = {name for text in named for name in finder.names_for(text)}
        registry.selected = [study for study in registry.studies.values() if study.name in names]
        failed = {source: fault for source, fault in registry.faults.items() if Path(source) in files}
    else:
        registry.selected = nightly
    registry.failures = list(failed.values())
    registry.notes += [fault for source, fault in registry.faults.items() if source not in failed]
    if not registry.faults:  # a faulty file may be what defines a name in the settings
        for study in registry.selected:
            study.check_settings(workspace)
    return registry


def is_file(text: str) -> bool:
    return text.endswith(".py") or "/" in text


def _existing(text: str) -> Path:
    path = Path(text).expanduser()
    if not path.is_file():
        raise UsageError(f"{text}: no such file")
    return path.resolve()


# Imported only where there is something to load.
def _load_file(path: Path) -> "Definitions":
    from tickloom.research.loading import load_file

    return load_file(path)


def _load_entry_point(point: metadata.EntryPoint) -> "Definitions":
    from tickloom.research.loading import load_entry_point

    return load_entry_point(point)


class _Finder:
    def __init__(self, workspace: Workspace) -> None:
        self.registry = Registry({study.name: study for study in BUILT_IN})
        self._workspace = workspace
        self._loaded: dict[str, Definitions | None] = {}
        self._defined: dict[str, Study] = {}  # by its name in lower case
        self._extensions: list[Extension] = []

    def add(self, source: str, load: Callable[[], "Definitions"]) -> None:
        """Take in what a file defines. A fault in it leaves all of that out."""
        if source in self._loaded or not (found := self._load(source, load)):
            return
        for study in found.studies:
            self._add_study(study, source)
        # A file that imports another's extension adds nothing.
        places = {extension.place for extension in self._extensions}
        self._extensions += [extension for extension in found.extensions if extension.place not in places]
        if not (found.studies or found.extensions or found.is_strategy):
            self.registry.notes.append(
                f"{source} defines no Study; start a helper's name with _ to have it passed over"
            )

    def _load(self, source: str, load: Callable[[], "Definitions"]) -> "Definitions | None":
        found = attempt(load)
        log_trace(found)
        if isinstance(found, Failure):
            self.registry.faults[source] = found.message
        self._loaded[source] = None if isinstance(found, Failure) else found
        return self._loaded[source]

    def _add_study(self, study: "Study", source: str) -> None:
        from tickloom.studies.user.study import UserStudy

        key = study.name.lower()
        views = {f"{kind}_{key}" for kind in ("features", "labels", "predictions")}
        is_built_in = any(key == other.name or not views.isdisjoint(other.tables()) for other in BUILT_IN)
        earlier = self._defined.setdefault(key, study)
        if is_built_in or key in _TAKEN:
            self.registry.faults[source] = str(study.place.error(f"the name {study.name} is taken by Tickloom"))
        elif earlier is study:
            self.registry.studies[study.name] = UserStudy(study, source)
        elif earlier.place != study.place or any(other is earlier for other in self._studies_of(source)):
            cause = f"the name {study.name} is taken by {earlier.place.file}, line {earlier.place.line}"
            self.registry.faults[source] = str(study.place.error(cause))

    def _studies_of(self, source: str) -> list["Study"]:
        found = self._loaded.get(source)
        return found.studies if found else []

    def extend_built_ins(self) -> None:
        for study in BUILT_IN:
            extensions = [extension for extension in self._extensions if extension.study == study.name]
            names = [name for extension in extensions for name in extension.estimators]
            if repeated := next((name for name in names if names.count(name) > 1), None):
                self.registry.blocked[study.name] = f"two extensions add a model named {repeated}"
            if extensions:
                self.registry.studies[study.name] = study.extended(extensions)

    def add_remembered(self) -> None:
        """Add the studies that have tables in the lake, such as one that was run by its path."""
        for manifest in Manifest.load_all(Lake(self._workspace.lake)):
            sources = manifest.sources_in(self._workspace.home)
            faulty = [source for source in sources if source in self.registry.faults]
            if manifest.study not in self.registry.studies:
                self._add_remembered(manifest.study, sources[0])
            elif faulty and any(study.name == manifest.study for study in BUILT_IN):
                self.registry.blocked[manifest.study] = f"it has features from {faulty[0]}, which cannot be loaded"

    def _add_remembered(self, name: str, source: str) -> None:
        from tickloom.studies.user.study import StoredStudy, UserStudy

        if source not in self._loaded and Path(source).is_file():
            self._load(source, partial(_load_file, Path(source)))
        study = next((study for study in self._studies_of(source) if study.name == name), None)
        self.registry.studies[name] = UserStudy(study, source) if study else StoredStudy(name, source)

    def names_for(self, text: str) -> list[str]:
        """Return the studies that a name or a file stands for."""
        registry = self.registry
        if is_file(text):
            source = str(_existing(text))
            found = self._loaded[source]
            if found and not (found.studies or found.extensions):
                raise UsageError(f"{text} defines no Study and no Extension")
            if found is None or source in registry.faults:
                return []
            return [*(study.name for study in found.studies), *(extension.study for extension in found.extensions)]
        study = registry.studies.get(text)
        if study and study.is_defined:
            return [text]
        if study and study.source not in registry.faults:
            raise UsageError(f"{study.source} no longer defines {text}; tickloom forget takes its tables out")
        if study or any(Path(source).stem == text for source in registry.faults):
            raise TickloomError("\n".join(registry.faults.values()))
        faults = "".join(f"\n{fault}" for fault in registry.faults.values())
        raise UsageError(f"unknown study {text!r}; {suggest(text, registry.studies)}{faults}")
