"""A user's study from a notebook."""

import datetime
import re

import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import tickloom
from support.studies import HIT_RATE, SECONDS, ingest_planted, place_of, planted_quotes, write_study
from tickloom.errors import NotEnoughDataError, TickloomError
from tickloom.models.deep import has_torch

MOVE = """
@label(horizon="1s")
def move(day):
    return (day.mid(after="1s") - day.mid()) * 100
"""


def evaluated(home, folder, body="study = study_of()"):
    return tickloom.evaluate(write_study(folder, body), home.path)


def scores(result):
    return dict(result.scores.select("forecast", "score").rows())


def by_hand(days):
    """The last tick of a day has no label, since the data ends within its horizon."""
    frames = [
        planted_quotes(day).select(lean=pl.col("bid_size") - 500, rises=pl.col("bid").diff().shift(-1) > 0)
        for day in days
    ]
    rows = pl.concat(frame.head(SECONDS - 2) for frame in frames)
    return rows.select("lean").to_numpy(), rows["rises"].to_numpy()


@pytest.mark.parametrize(("window", "trained_days"), [("rolling", [2, 3]), ("expanding", [0, 1, 2, 3])])
def test_the_walk_equals_one_written_by_hand(five_days, tmp_path, window, trained_days):
    result = evaluated(five_days, tmp_path, f"study = study_of(split=WalkForward(train_days=2, window={window!r}))")
    last = result.predictions.filter(date=datetime.date(2024, 1, 5)).drop_nulls("label")
    features, labels = by_hand([4])
    expected = LogisticRegression().fit(*by_hand(trained_days)).predict_proba(features)[:, 1]
    assert last["prediction"].to_numpy() == pytest.approx(expected)
    assert last["label"].to_list() == labels.tolist()
    assert result.folds["score"][-1] == pytest.approx(roc_auc_score(labels, expected))
    assert result.folds["test_start"].dt.day().to_list() == [3, 4, 5]


def test_a_fit_may_predict_several_days(five_days, tmp_path):
    result = evaluated(five_days, tmp_path, "study = study_of(split=WalkForward(train_days=2, retrain_days=2))")
    days = result.predictions.select(pl.col("date").dt.day(), pl.col("trained_until").dt.day()).unique()
    assert sorted(days.rows()) == [(3, 2), (4, 2), (5, 4)]


def test_a_lone_day_is_walked_within_and_no_label_is_learned_before_its_horizon(one_day, tmp_path):
    body = """
        @label(horizon="60s")
        def later(day):
            return day.mid(after="60s") > day.mid()

        study = study_of(label=later, split=WalkForward(retrain_minutes=5, window="expanding"))
    """
    result = evaluated(one_day, tmp_path, body)
    assert result.folds["test_start"].dt.minute().to_list() == [10, 15]
    assert result.folds["trained_rows"].to_list() == [9 * 60 - 1, 14 * 60 - 1]
    assert (result.predictions["trained_until"] < result.predictions["ts"]).all()


def test_later_days_change_no_earlier_prediction(five_days, home, tmp_path):
    earlier = evaluated(ingest_planted(home, range(4)), tmp_path).predictions
    assert evaluated(five_days, tmp_path).predictions.head(earlier.height).equals(earlier)


@pytest.mark.parametrize(
    "model",
    [
        "LogisticRegression()",
        "__import__('lightgbm').LGBMClassifier(n_estimators=10, num_leaves=2, verbose=-1)",
        "__import__('xgboost').XGBClassifier(n_estimators=10, max_depth=1)",
        "__import__('sklearn.svm').svm.LinearSVC()",
        "LinearRegression()",
    ],
)
def test_any_classifier_finds_the_planted_signal(five_days, tmp_path, model):
    result = evaluated(five_days, tmp_path, f"study = study_of(model={model})")
    assert scores(result)["model"] == pytest.approx(HIT_RATE, abs=0.03)
    assert scores(result)["past_labels"] == pytest.approx(0.5, abs=0.03)
    assert result.predictions["prediction"].is_between(0, 1).all()
    assert result.scores["data"].unique().to_list() == ["simulated"]


@pytest.mark.parametrize(
    "model",
    [
        "__import__('lightgbm').LGBMRegressor(n_estimators=50, num_leaves=2, verbose=-1)",
        "__import__('xgboost').XGBRegressor(n_estimators=20, max_depth=1)",
    ],
)
def test_a_number_is_scored_by_its_squared_error(five_days, tmp_path, model):
    found = scores(evaluated(five_days, tmp_path, f"{MOVE}\nstudy = study_of(label=move, model={model})"))
    assert found["zero"] == pytest.approx(1)  # every move is a cent
    assert found["model"] == pytest.approx(1 - (2 * HIT_RATE - 1) ** 2, abs=0.04)


def test_several_classes_give_their_expected_value(five_days, tmp_path):
    body = """
        @label(horizon="2s")
        def direction(day):
            return (day.mid(after="2s") - day.mid()).sign()

        study = study_of(label=direction, model=__import__("xgboost").XGBClassifier(n_estimators=20, max_depth=1))
    """
    predictions = evaluated(five_days, tmp_path, body).predictions
    assert predictions["prediction"].abs().mean() == pytest.approx(HIT_RATE - 0.5, abs=0.04)


@pytest.mark.skipif(not has_torch(), reason="needs torch")
def test_an_unseeded_network_of_her_own_gives_the_same_each_time(one_day, tmp_path):
    body = """
        import torch

        class Network:
            def fit(self, features, labels):
                self.layer = torch.nn.Linear(1, 1)
                optimiser = torch.optim.SGD(self.layer.parameters(), lr=0.1)
                for _ in range(30):
                    optimiser.zero_grad()
                    ((self.forward(features) - torch.tensor(labels)) ** 2).mean().backward()
                    optimiser.step()

            def forward(self, features):
                return self.layer(torch.tensor(features).float() / 300)[:, 0]

            def predict(self, features):
                return self.forward(features).detach().numpy()

        study = study_of(model=Network())
    """
    first = evaluated(one_day, tmp_path, body)
    assert scores(first)["model"] == pytest.approx(HIT_RATE, abs=0.05)
    assert evaluated(one_day, tmp_path, body).predictions.equals(first.predictions)


def test_rows_that_a_model_cannot_take_are_left_out_and_counted(five_days, tmp_path):
    body = """
        @feature
        def slow(day):
            return day.quotes.select("ts", slow=pl.col("bid_size").rolling_mean(101))

        study = study_of(features=[queues, slow], model={})
    """
    strict = evaluated(five_days, tmp_path, body.format("LogisticRegression()"))
    assert strict.predictions.height == 3 * (SECONDS - 1 - 100)
    assert re.search(r"500 .*slow", repr(strict))
    tolerant = evaluated(five_days, tmp_path, body.format("__import__('lightgbm').LGBMClassifier(verbose=-1)"))
    assert tolerant.predictions.height == 3 * (SECONDS - 1)


def test_a_study_may_be_an_object_and_leaves_nothing_behind(one_day):
    @tickloom.label(horizon="1s")
    def rises(day):
        return day.mid(after="1s") > day.mid()

    study = tickloom.Study("here", every="1s", features=["quotes.*_size"], label=rises, model=LogisticRegression())
    result = tickloom.evaluate(study, one_day.path)
    assert scores(result)["model"] == pytest.approx(HIT_RATE, abs=0.05)
    assert all(figure.axes for figure in result.figures().values())
    assert not list(one_day.path.glob("**/*_here"))
    assert not (one_day.path / "mlflow" / "mlflow.db").exists()


def test_a_label_that_never_varies_is_too_little_to_learn_from(one_day, tmp_path):
    body = 'study = study_of(label=label(horizon="1s")(lambda day: day.mid() > 0))'
    with pytest.raises(NotEnoughDataError, match="the same label"):
        evaluated(one_day, tmp_path, body)


BROKEN_FEATURE = "@feature\ndef broken(day):\n    return {}\n\nstudy = study_of(features=[queues, broken])"


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ("study = study_of(", "study_of(", "SyntaxError"),
        ("import no_such_library", "no_such_library", "ModuleNotFoundError"),
        ("raise SystemExit(0)", "SystemExit", "SystemExit"),
        (BROKEN_FEATURE.format('day.quotes.select("ts", "bid_sz")'), "bid_sz", "bid_sz"),
        (BROKEN_FEATURE.format("1 / 0"), "1 / 0", "ZeroDivisionError"),
        (BROKEN_FEATURE.format('day.quotes["bid"]'), "@feature", "must return a Polars frame"),
        (BROKEN_FEATURE.format('day.quotes.select("bid", "ask")'), "@feature", "must return ts"),
        (BROKEN_FEATURE.format('day.quotes.select("ts", "bid", date="ask")'), "@feature", "another name"),
        (BROKEN_FEATURE.format('day.quotes.select("ts", x=pl.lit("a"))'), "@feature", "returns x as String"),
        (BROKEN_FEATURE.format('day.quotes.select("ts", lean="bid")'), "@feature", "and so has the feature queues"),
        ("@label\ndef bare(day): ...", "@label", "needs a horizon"),
        ('study = study_of(label=label("1s")(lambda day: [1]))', "label(", "1 values for 1,199 ticks"),
        ('study = study_of(features=["quotes.bid_sise"])', "return Study(", "did you mean 'bid_size'"),
        ("study = study_of(model=LogisticRegression)", "return Study(", "give an instance"),
        ("study = study_of(model=LogisticRegression(C=-1))", "return Study(", "'C' parameter"),
        ('study = study_of(ranges={"c": (1, 2)})', "return Study(", "no parameter 'c'"),
        ('study = study_of("spoofing")', "return Study(", "taken by Tickloom"),
        ('study = study_of("a; DROP")', "return Study(", "a name is a letter"),
        ('split = WalkForward(window="growing")', "growing", "unknown window"),
    ],
)
def test_a_fault_names_its_file_line_and_cause(one_day, tmp_path, body, line, cause):
    path = write_study(tmp_path, body)
    with pytest.raises(TickloomError) as caught:
        tickloom.evaluate(path, one_day.path)
    assert str(caught.value).startswith(place_of(path, line))
    assert cause in str(caught.value)
