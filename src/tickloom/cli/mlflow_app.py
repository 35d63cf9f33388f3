"""MLflow's web application, which opens on the training runs."""

import json
import os
from pathlib import Path
from typing import cast

from starlette.responses import HTMLResponse
from starlette.routing import Route
from starlette.types import ASGIApp

# MLflow keeps its mode in the browser, and has no setting for it. What a user has chosen there stays.
_FIRST_VISIT = """<script>
localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"';
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";
location.hash ||= %s;
</script>"""


def mlflow_app() -> ASGIApp:
    """Do what ``mlflow server`` does with the same variables, since that cannot take middleware."""
    from mlflow.server import constants

    store = os.environ["MLFLOW_BACKEND_STORE_URI"]
    root = os.environ.get("MLFLOW_DEFAULT_ARTIFACT_ROOT", "mlflow-artifacts:/")
    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = store
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = root
    if destination := os.getenv("MLFLOW_ARTIFACTS_DESTINATION"):
        os.environ[constants.SERVE_ARTIFACTS_ENV_VAR] = "true"
        os.environ[constants.ARTIFACTS_DESTINATION_ENV_VAR] = destination
    os.environ["MLFLOW_SERVER_ALLOWED_HOSTS"] = "*"  # the guard checks
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores(store, store, root)
    index = Path(str(pages.static_folder), "index.html").read_text(encoding="utf-8")

    def front_page(request: object) -> HTMLResponse:
        return HTMLResponse(index.replace("<head>", "<head>" + _FIRST_VISIT % json.dumps(_latest_training(store)), 1))

    app.router.routes.insert(0, Route("/", front_page))
    return cast(ASGIApp, app)


def _latest_training(store: str) -> str:
    """Return the page of the runs of the study that was trained last."""
    from mlflow import MlflowClient

    client = MlflowClient(store)
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    latest = client.search_runs(experiments, "tags.kind = 'training'", max_results=1)
    return f"/experiments/{latest[0].info.experiment_id}/runs" if latest else "/experiments"
