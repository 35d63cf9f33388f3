"""Which of a model's versions outlast retention, and what MLflow shows of them."""

import pytest

from support.desk import a_verdict, an_alert
from support.home import Home
from support.studies import VENUE, ingest_planted, write_study
from tickloom.errors import InputError
from tickloom.studies.finding import find_studies
from tickloom.tasks.retention import apply_retention
from tickloom.verdicts.store import append, decisions_folder
from tickloom.workspace import Workspace

NAME = f"mine-{VENUE}"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Seven versions. The first was champion until a user chose the third, and a verdict cites the fourth."""
    home = Home(tmp_path_factory.mktemp("retention") / "home")
    write_study(home.path / "studies", 'study = study_of(split=WalkForward(train_days=1, window="rolling"))')
    ingest_planted(home, [0])
    for day in range(1, 8):
        ingest_planted(home, [day]).ok("train", "mine")
    home.ok("rollback", "mine", "--to", 3)
    append(Workspace.open(home.path), a_verdict(an_alert(model_name=NAME, model_version=4), "confirmed"))
    return home


def retain(home, settings):
    home.configure(settings)
    workspace = Workspace.open(home.path)
    apply_retention(workspace, find_studies(workspace))
    return sorted(int(version.version) for version in home.store().search_model_versions())


def runs(home, kind):
    store = home.store()
    return store.search_runs([store.get_experiment_by_name("mine").experiment_id], f"tags.kind = '{kind}'")


def test_the_experiment_and_the_model_say_what_they_are(home):
    store = home.store()
    assert "Whether the mid rises" in store.get_experiment_by_name("mine").tags["mlflow.note.content"]
    assert "Whether the mid rises" in store.get_registered_model(NAME).description
    assert "ROC AUC" in store.get_model_version(NAME, "7").description


def test_a_run_names_its_version_and_its_data_and_scores_its_latest_day(home):
    run = runs(home, "training")[0]
    assert run.data.tags.items() >= {"model_name": NAME, "model_version": "7", "last_date": "2024-01-08"}.items()
    from sklearn.metrics import roc_auc_score

    day = home.frame("FROM predictions_mine WHERE date = '2024-01-08' AND label IS NOT NULL")
    assert run.data.metrics["latest/model_roc_auc"] == pytest.approx(roc_auc_score(day["label"], day["prediction"]))


def test_a_model_needs_tickloom(home):
    import mlflow

    home.model(f"models:/{NAME}/7")
    with open(mlflow.pyfunc.get_model_dependencies(f"models:/{NAME}/7")) as requirements:  # noqa: PTH123
        assert any(line.startswith("tickloom==") for line in requirements)


def test_nothing_goes_until_it_is_asked_for_or_while_a_verdict_cannot_be_read(home):
    assert retain(home, "") == [1, 2, 3, 4, 5, 6, 7]
    (sound,) = decisions_folder(Workspace.open(home.path)).rglob("*.json")
    damaged = sound.with_name(f"0{sound.name}")
    damaged.write_text("{")
    with pytest.raises(InputError):
        retain(home, "[retention]\nmodel_versions = 1")
    damaged.unlink()
    assert retain(home, "") == [1, 2, 3, 4, 5, 6, 7]


def test_a_version_stays_while_a_user_has_a_copy_of_it(home):
    home.store().copy_model_version(f"models:/{NAME}/2", "hers")
    retain(home, "[retention]\nmodel_versions = 5")
    assert home.model("models:/hers/1")
    home.store().delete_registered_model("hers")


def test_champions_cited_and_latest_versions_stay_and_so_does_the_chart(home):
    assert retain(home, "[retention]\nmodel_versions = 2") == [1, 3, 4, 6, 7]
    assert len(runs(home, "training")) == 5
    assert len(list((home.path / "mlflow").rglob("MLmodel"))) == 5
    assert len(list((home.path / "mlflow").rglob("inputs.json"))) == 5
    (history,) = runs(home, "history")
    points = home.store().get_metric_history(history.info.run_id, "latest/model_roc_auc")
    assert sorted(point.step for point in points) == [1, 2, 3, 4, 5, 6, 7]
    assert home.ok("rollback", "mine", "--to", 1)["rollback"]["champion"] == 1
    ingest_planted(home, [8]).ok("train", "mine")
    assert home.model(f"models:/{NAME}/8")
