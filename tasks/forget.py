"""Take out of the lake what raw files gave, or what a user's study has stored."""

from collections.abc import Sequence
from pathlib import Path

from tickloom.backtest.record import BacktestRecord
from tickloom.backtest.store import traded_by
from tickloom.lake.failures import record_attempts
from tickloom.lake.layout import Lake
from tickloom.lake.ledger import forget_fresh
from tickloom.lake.manifests import Manifest
from tickloom.lake.sources import forget
from tickloom.outcome import Outcome, counted
from tickloom.workspace import Workspace


def forget_files(workspace: Workspace, paths: Sequence[Path]) -> Outcome:
    """Raw files that they had displaced take their place."""
    lake = Lake(workspace.lake)
    traded = traded_by(lake)
    forget_fresh(workspace)
    found = {path: forget(lake, path.resolve()) or _forget_studies(workspace, Path(str(path))) for path in paths}
    files = [file for forgotten in found.values() for file in forgotten]
    outcome = Outcome("forget", [f"{counted(len(files), 'file')} taken out of the lake"], {"files": files})
    outcome.failures = [f"{path}: the lake holds nothing from it" for path, files in found.items() if not files]
    left = traded_by(lake)
    for record in BacktestRecord.load_all(workspace):
        if traded.get(record.name) != left.get(record.name):
            record.remove(workspace)
            outcome.notes.append(
                f"the backtest {record.name} has lost days, and leaves the report until it is run again"
            )
    return outcome


def _forget_studies(workspace: Workspace, path: Path) -> list[str]:
    """Remove the tables and records of a file's studies, or of the one so named. The registry keeps their models."""
    from tickloom.models.user.record import StudyRecord

    lake = Lake(workspace.lake)
    found = [
        manifest
        for manifest in Manifest.load_all(lake)
        if str(path.resolve()) in manifest.sources_in(workspace.home) or str(path) == manifest.study
    ]
    for manifest in found:
        for record in StudyRecord.load_all(workspace):
            if record.study == manifest.study:
                record.remove(workspace)
        for stage in ("build", "train"):
            record_attempts(workspace, f"{stage} {manifest.study}", None, [])
        manifest.remove_with_tables(lake)
    return [str(path)] if found else []
