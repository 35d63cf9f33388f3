import numpy as np
import pytest
from lightgbm import LGBMClassifier
from sklearn import ensemble, linear_model
from sklearn.metrics import roc_auc_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from tickloom.errors import TickloomError
from tickloom.models.classifiers.base import Sample, load_fitted
from tickloom.models.classifiers.catalog import CLASSIFIERS, KINDS
from tickloom.settings import MODEL_NAMES

WIDTH = 6
TRAINED = 800


def market(telling_step=-1):
    """Return a training sample, and the inputs and labels of later rows. Column 4 goes missing only in those."""
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(1200, 6, WIDTH)).astype(np.float32)
    labels = (inputs[:, telling_step, 0] - inputs[:, telling_step, 1] + rng.normal(0, 0.5, 1200) > 0).astype(int)
    inputs[:, :, :4][rng.random((1200, 6, 4)) < 0.05] = np.nan
    inputs[TRAINED::3, :, 4] = np.nan
    return Sample(inputs[:TRAINED], labels[:TRAINED], np.ones(TRAINED)), inputs[TRAINED:], labels[TRAINED:]


def fit(name, sample):
    return CLASSIFIERS[name].fit(sample, CLASSIFIERS[name].defaults, 0)


def test_the_settings_name_every_model():
    assert list(CLASSIFIERS) == MODEL_NAMES
    for spec in CLASSIFIERS.values():
        assert spec.space.keys() <= spec.defaults.keys()


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_model_learns_repeats_and_survives_saving(name, tmp_path):
    sample, inputs, labels = market()
    scores = fit(name, sample).predict(inputs)
    assert roc_auc_score(labels, scores) > 0.82
    assert 0 <= scores.min() < 0.4
    assert 0.6 < scores.max() <= 1
    fit(name, sample).save(tmp_path / "model.npz")
    loaded = load_fitted(tmp_path / "model.npz", KINDS, WIDTH)
    np.testing.assert_array_equal(loaded.predict(inputs), scores)
    assert loaded.predict(inputs[7:8]) == pytest.approx(scores[7], abs=1e-12)
    assert loaded.predict(inputs[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("name", "library", "fixed", "takes_nan"),
    [
        ("logit", linear_model.LogisticRegression, {"C": np.inf}, False),
        ("ridge", linear_model.LogisticRegression, {}, False),
        ("sgd", linear_model.SGDClassifier, {"loss": "log_loss", "random_state": 0}, False),
        ("knn", KNeighborsClassifier, {}, False),
        ("naive_bayes", GaussianNB, {}, False),
        ("tree", DecisionTreeClassifier, {"random_state": 0}, True),
        ("forest", ensemble.RandomForestClassifier, {"random_state": 0}, True),
        ("gradient_boosting", ensemble.GradientBoostingClassifier, {"random_state": 0}, False),
        ("xgboost", XGBClassifier, {"random_state": 0, "base_score": 0.5, "n_jobs": 1}, True),
        ("lightgbm", LGBMClassifier, {"random_state": 0, "subsample_freq": 1, "verbose": -1, "n_jobs": 1}, True),
    ],
)
def test_the_stored_arrays_predict_as_the_library_does(name, library, fixed, takes_nan):
    sample, inputs, _ = market()
    trained = sample.inputs[:, -1]
    later = inputs[:, -1]
    if not takes_nan:
        trained = np.nan_to_num(trained)
        later = np.nan_to_num(later)
    weights = {} if name == "knn" else {"sample_weight": sample.weights}
    parameters = {key: value for key, value in CLASSIFIERS[name].defaults.items() if key != "max_draws"}
    model = library(**parameters, **fixed).fit(trained.astype(float), sample.labels, **weights)
    np.testing.assert_allclose(fit(name, sample).predict(inputs), model.predict_proba(later)[:, 1], atol=2e-6)


def test_trees_score_a_row_alike_wherever_it_stands_among_thousands():
    sample, inputs, _ = market()
    forest = fit("forest", sample)
    rows = np.random.default_rng(0).integers(len(inputs), size=5000)
    alone = np.concatenate([forest.predict(row[None]) for row in inputs])
    np.testing.assert_array_equal(forest.predict(inputs[rows]), alone[rows])


def test_the_svm_keeps_the_librarys_margins():
    sample, inputs, _ = market()
    model = SVC(C=0.5, gamma=1 / WIDTH).fit(np.nan_to_num(sample.inputs[:, -1]), sample.labels)
    scores = fit("svm", sample).predict(inputs)
    margins = model.decision_function(np.nan_to_num(inputs[:, -1]))
    assert np.corrcoef(np.log(scores / (1 - scores)), margins)[0, 1] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("name", "remembers"), [("lstm", True), ("gru", True), ("mlp", False)])
def test_only_a_sequence_model_finds_a_signal_in_the_past(name, remembers):
    sample, inputs, labels = market(telling_step=-2)
    assert (roc_auc_score(labels, fit(name, sample).predict(inputs)) > 0.75) == remembers


def test_trees_that_point_outside_their_inputs_are_refused(tmp_path):
    fit("forest", market()[0]).save(tmp_path / "forest.npz")
    with pytest.raises(TickloomError, match="damaged"):
        load_fitted(tmp_path / "forest.npz", KINDS, 2)


def test_a_forests_trees_draw_no_more_rows_than_allowed():
    sample, inputs, _ = market()
    parameters = CLASSIFIERS["forest"].defaults | {"max_draws": 100}
    library = ensemble.RandomForestClassifier(150, min_samples_leaf=10, max_samples=100, random_state=0)
    expected = library.fit(sample.inputs[:, -1], sample.labels, sample.weights).predict_proba(inputs[:, -1])[:, 1]
    np.testing.assert_allclose(CLASSIFIERS["forest"].fit(sample, parameters, 0).predict(inputs), expected, atol=1e-6)
