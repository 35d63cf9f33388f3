"""MLflow keeps absolute paths, which this points at a workspace's new place. It imports no MLflow."""

import sqlite3
from contextlib import closing

from tickloom.workspace import Workspace

_PATHS = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "logged_models": ("artifact_location",),
    "model_versions": ("source", "storage_location"),
}


def follow_workspace(workspace: Workspace) -> None:
    database = workspace.mlflow / "mlflow.db"
    here = (workspace.mlflow / "artifacts").as_uri()
    if not database.exists():
        return
    with closing(sqlite3.connect(database, timeout=60)) as store, store:
        if not store.execute("SELECT 1 FROM sqlite_master WHERE name = 'logged_models'").fetchall():
            return
        places = store.execute("SELECT artifact_location FROM experiments WHERE artifact_location LIKE 'file:%'")
        folders = {place.rpartition("/")[0] for (place,) in places}
        for old in {folder for folder in folders if folder.endswith("/mlflow/artifacts")} - {here}:
            for table, column in ((table, column) for table, columns in _PATHS.items() for column in columns):
                store.execute(
                    f"UPDATE {table} SET {column} = :here || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old) + 1) = :old || '/'",
                    {"here": here, "old": old},
                )
