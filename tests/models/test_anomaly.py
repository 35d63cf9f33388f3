from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from sklearn import ensemble, svm

from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1
from tickloom.features.anomaly.patterns.compute import PATTERN_SCHEMA
from tickloom.features.anomaly.patterns.hours import Hours
from tickloom.models.anomaly.alerts import Observed, Usual, find_alerts
from tickloom.models.anomaly.autoencoder import PROFILES, train_autoencoder
from tickloom.models.anomaly.catalog import DETECTORS
from tickloom.models.anomaly.detector import Detector, History
from tickloom.models.anomaly.episodes import episodes, threshold_for
from tickloom.models.anomaly.known import Watched, cases_within, score_alerts
from tickloom.models.anomaly.networks import BottleneckedTransformer
from tickloom.models.anomaly.one_class import IsolationForest, OneClassSvm
from tickloom.models.anomaly.protocols import Scored, best_threshold, paper_events, paper_scores
from tickloom.models.anomaly.rarity import fit_rarities
from tickloom.models.anomaly.scenarios.kinds import with_episodes
from tickloom.models.anomaly.scenarios.members import LEARNER, RULES, Scenarios, joint_score
from tickloom.models.anomaly.scenarios.tails import BUSIER_IN_ORDERS, Past, Prior, fit_allowances, fit_tail
from tickloom.models.anomaly.tape_alerts import tape_alerts
from tickloom.models.anomaly.windows import Pool, Stretch, windows_of
from tickloom.settings import DETECTOR_NAMES, AnomalySettings

SECOND = 10**9
MINUTE = 60 * 10**9
HOUR = 3600 * 10**9
OF_BOOKS = [name for name in DETECTORS if name != "buying_rush" and not DETECTORS[name].members]


def noise(count, seed=0, gap=SECOND):
    rng = np.random.default_rng(seed)
    rows = pl.DataFrame({name: rng.exponential(size=count) for name in (*LEVEL_1.features, *LEVEL_1.rules, "age_ns")})
    return rows.with_columns(seq=np.arange(count), ts=pl.Series(np.arange(count) * gap).cast(pl.Datetime("ns")))


def fit(name, rows):
    return Detector.fit(History([Stretch("A", rows)]), LEVEL_1, AnomalySettings(detector=name, max_windows=256))


def test_the_settings_name_every_detector():
    assert list(DETECTORS) == DETECTOR_NAMES


@pytest.mark.parametrize("is_training", [True, False])
def test_the_decoder_cannot_see_the_value_that_it_reconstructs(is_training):
    torch.manual_seed(0)
    network = BottleneckedTransformer(14, 16, 2, 2).train(is_training)
    windows = torch.randn(3, 25, 14)
    with torch.set_grad_enabled(is_training):
        codes = network.encode(windows)
        assert codes.shape == (3, 16)
        for event in (0, 11, 24):
            changed = windows.clone()
            changed[:, event] += 5
            moved = (network.decode(codes, changed) - network.decode(codes, windows)).abs().amax((0, 2))
            assert (moved > 1e-6).tolist() == [at > event for at in range(25)]


def test_windows_are_views():
    matrix = np.arange(60, dtype=np.float32).reshape(30, 2)
    windows = windows_of(matrix)
    assert np.shares_memory(windows, matrix)
    np.testing.assert_array_equal(windows[-1], matrix[5:])
    assert len(windows) == 6
    assert len(windows_of(matrix[:24])) == 0


def test_a_quiet_symbol_is_drawn_as_often_as_a_busy_one():
    pool = Pool([("busy", np.zeros((5000, 1))), ("busy", np.zeros((900, 1))), ("quiet", np.ones((100, 1)))])
    assert pool.draw(4000, np.random.default_rng(0)).mean() == pytest.approx(0.5, abs=0.03)


def test_training_lowers_the_loss_and_stops_when_validation_worsens():
    wave = np.sin(np.arange(3000)[:, None] / [3, 7]).astype(np.float32)
    small = replace(PROFILES["default"], width=8, layers=1, epochs=4)
    learned = train_autoencoder("transformer", Pool([("A", wave)]), Pool([("A", wave[::-1])]), small, 0)
    assert learned.errors(windows_of(wave).copy()).mean() < learned.losses[0] / 3
    misled = train_autoencoder("mlp", Pool([("A", wave * 0 + 3)]), Pool([("A", wave * 0 - 3)]), small, 0)
    assert len(misled.losses) == 1 + misled.losses.argmin() + small.patience
    assert len(misled.losses) < small.checks


def test_the_paper_profile_has_the_papers_size():
    settings = AnomalySettings(detector="reconstruction", profile="paper", max_windows=1)
    pool = Pool([("A", np.zeros((26, 14), np.float32))])
    profile = replace(PROFILES[settings.profile], batch=2, max_windows=1)
    network = train_autoencoder("transformer", pool, pool, profile, 0).network
    assert len(network.encoder) == 6
    assert len(network.decoder) == 6
    assert network.encoder[0].self_attn.num_heads == 8
    assert network.bottleneck.weight.shape == (128, 25 * 128)
    assert network.encoder[0].linear1.out_features == 512


def test_one_class_models_agree_with_the_library():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(400, 5)).astype(np.float32)
    others = rng.normal(0, 2, (200, 5)).astype(np.float32)
    library = svm.OneClassSVM(gamma=10 / (5 * float(points.var()))).fit(points)
    model = OneClassSvm.fit(points, 10)
    dissimilarity = -model.rho * np.expm1(-model.score(others))
    np.testing.assert_allclose(dissimilarity, -library.decision_function(others), atol=1e-4)
    assert np.diff(model.score(np.array([[30.0] * 5, [60.0] * 5]))) > 0  # where the dissimilarity has levelled off
    depths = -IsolationForest.fit(points, 0).score(others)
    expected = ensemble.IsolationForest(random_state=0).fit(points).score_samples(others)
    np.testing.assert_allclose(-(2 ** (-depths / (2 * (np.log(255) + np.euler_gamma - 255 / 256)))), expected)


def test_a_rarity_of_one_is_passed_once_in_ten_hours():
    rng = np.random.default_rng(0)
    ts = np.arange(0, 100 * HOUR, 2 * SECOND)
    rarity = fit_rarities([ts], [rng.exponential(size=len(ts))], is_rule=False)
    assert rarity(np.log([1800 * 10.0])) == pytest.approx(1, abs=0.2)


def test_a_patterns_tail_holds_its_rate_and_a_few_frauds_in_the_history_move_it_little():
    peaks = np.random.default_rng(0).exponential(0.5, 120 * 60)  # sixty hours, in which 0.5 ln 1200 is passed six times
    rare = np.array([0.5 * np.log(1200)])
    assert fit_tail(peaks, 60, Prior(0, 0.5))(rare) == pytest.approx(1, abs=0.15)
    assert fit_tail(np.append(peaks, [40] * 15), 60, Prior(0, 0.5))(rare) == pytest.approx(1, abs=0.3)
    assert np.isfinite(fit_tail(peaks[:0], 0.1, Prior(0, 0.5))(rare))


def test_the_close_is_taken_to_be_busy_until_a_history_shows_otherwise():
    def allowances(hours, counts):
        parts = [part for part, count in counts.items() for _ in range(count)]
        rated = pl.DataFrame({"time_of_day": parts, "value": 0.0})
        return fit_allowances(rated, [Past("A", pl.DataFrame(), hours)], BUSIER_IN_ORDERS)

    assert allowances({120: 3.0}, {120: 15})[-2] == pytest.approx(np.log10(4))
    learned = allowances({120: 200.0, 180: 20.0, -2: 20.0}, {120: 700, 180: 400, -2: 100})
    assert learned[180] == pytest.approx(np.log10(4), abs=0.03)
    assert learned[-2] == pytest.approx(0, abs=0.1)


def test_members_that_agree_raise_an_alarm_and_one_alone_needs_a_higher_score():
    rows = [("stack", -0.2, -0.2), ("stack", 0.2, -2.0), ("stack", 1.0, -3.0), ("stack", -3.0, 1.0)]
    rows += [("flicker", 0.2, -2.0), ("mark", 0.2, -2.0), ("stack", 0.2, None)]
    scores = pl.DataFrame(rows, ["scenario", RULES, LEARNER], orient="row")
    alarms = scores.select(joint_score({name: pl.col(name) for name in (RULES, LEARNER)}) > 0).to_series()
    assert alarms.to_list() == [True, False, True, True, True, True, True]


def test_as_a_member_the_top_of_the_book_rates_no_slow_window_and_outranks_no_clear_pattern():
    alone = fit("rules", noise(3000))
    no_patterns = PATTERN_SCHEMA.to_frame()
    scenarios = Scenarios.fit([Past("A", no_patterns, {60: 1.0})], {}, 0)
    member = replace(alone, name="combined", scenarios=scenarios, budgets={RULES: 1.0, LEARNER: 1.0})
    hours = Hours((0, HOUR), close=(55 * MINUTE, HOUR))

    def over_the_threshold(detector, gap):
        """The day's first seconds have the highest allowance."""
        wild = noise(100, gap=gap).with_columns(pl.col("^messages_.*$") * 1e12, order_id=None, trade_price=None)
        day = Observed("A", wild.cast({"order_id": pl.UInt64}).lazy(), [no_patterns.lazy()], hours)
        alerts = find_alerts(detector, Usual.known(detector, "A"), day, hours.session)
        return [alert.score - detector.threshold for alert in alerts]

    assert max(over_the_threshold(alone, SECOND)) > 10
    assert over_the_threshold(member, SECOND) == []
    assert over_the_threshold(member, SECOND // 10) == [pytest.approx(1.5)]


def test_a_long_alarm_keeps_its_episode_open():
    rows = [(0, 0, 60, "tape"), (25, 30, 30, "push"), (200, 200, 200, "stack"), (205, 235, 235, "withdrawal")]
    alarms = pl.DataFrame(rows, ["start_ts", "ts", "until", "scenario"], orient="row")
    assert with_episodes(alarms.with_columns(pl.col(pl.Int64) * SECOND))["episode"].to_list() == [0, 0, 1, 1]


def test_a_budget_allows_that_many_episodes_and_frauds_in_the_history_cannot_raise_it_far():
    ts = np.arange(0, 10 * HOUR + 1, SECOND)
    scores = np.log10(np.random.default_rng(0).pareto(1, len(ts)) + 1) - np.log10(3600)
    assert len(episodes(ts, scores, threshold_for([(ts, scores)], 2, 1, 5 * SECOND), 5 * SECOND)) == 20
    scores[::300] = 8
    assert threshold_for([(ts, scores)], 2, 1, 5 * SECOND) < 1


@pytest.mark.parametrize("name", OF_BOOKS)
def test_a_detector_survives_saving_ignores_later_rows_and_stays_finite(name, tmp_path):
    detector = fit(name, noise(700))
    later = noise(200, seed=1)
    detector.save(tmp_path)
    loaded = Detector.load(tmp_path)
    scores = loaded.score(loaded.signals.norms["A"], later)
    np.testing.assert_array_equal(scores, detector.score(detector.signals.norms["A"], later))
    np.testing.assert_allclose(loaded.score(loaded.signals.norms["A"], later[:90]), scores[:90], atol=1e-2)
    wild = later.with_columns(pl.col(pl.Float64) * pl.when(pl.col("seq").is_between(100, 130)).then(1e6).otherwise(1))
    wild_scores = loaded.score(loaded.signals.norms["A"], wild)
    assert np.isfinite(wild_scores).all()
    assert (wild_scores[100:131].max() > scores.max()) == (name != "random")


@pytest.mark.parametrize("name", ["rules", "transformer", "reconstruction", "svm", "order_svm", "isolation_forest"])
def test_constant_features_at_one_instant_give_finite_scores(name):
    flat = (
        noise(300, gap=0).with_columns(pl.col(pl.Float64) * 0 + 1).with_columns(mean_size_bid=pl.lit(None, pl.Float64))
    )
    flat = flat.with_columns(ts=(pl.col("seq") // 100).cast(pl.Datetime("ns")))
    detector = fit(name, flat)
    for rows in (flat, flat[:10], noise(50)):
        assert np.isfinite([detector.threshold, *detector.score(detector.signals.norms["A"], rows)]).all()


@pytest.mark.parametrize(
    ("seconds", "alerts"),
    [
        ([1000, 1030], [(1000, 1030)]),
        ([1000, 1100], [(1000, 1000), (1100, 1100)]),
        (list(range(1000, 1401, 50)), [(1000, 1300), (1350, 1400)]),
    ],
)
def test_price_spikes_within_a_rules_minute_are_one_alert_for_up_to_five_minutes(seconds, alerts):
    """The history's hourly peak is about 8, so a move of 50 is rare, yet too small to be called a pump."""
    detector = fit("price_spikes", noise(5000))
    calm = dict.fromkeys(LEVEL_1.rules, 0.0) | {"trade_price": None}
    spikes = pl.when(pl.col("seq").is_in(seconds)).then(50.0).otherwise(0.0)
    day = noise(2000).with_columns(**calm).with_columns(spike_60s=spikes)
    found = tape_alerts(detector, detector.signals.norms["A"], day.lazy(), (0, HOUR))
    assert [(alert.alarm_ts // SECOND, alert.end_ts // SECOND) for alert in found] == alerts
    assert {alert.kind for alert in found} == {"price_spike"}


def test_a_short_day_is_a_plain_message():
    with pytest.raises(NotEnoughDataError, match="needs 100 events to learn from, and the most are 20"):
        fit("transformer", noise(20))


def test_the_papers_protocol_by_hand():
    fraud = np.full(200, -1)
    scores = np.zeros(200)
    fraud[100:110] = 0
    scores[102] = 1
    scores[190] = 2
    scored = Scored(np.arange(200) * SECOND, scores, fraud)
    events = paper_events(scored)
    # Events 70 to 139 are near. The window that ends at 102 holds 22 honest events, and finds all ten of the fraud.
    assert events.height == 70
    assert best_threshold(events) == 1
    precision = 10 / 32
    assert paper_scores(events, 1) == pytest.approx(
        {
            "precision": precision,
            "recall": 1,
            "f4": 17 * precision / (16 * precision + 1),
            "auprc": precision,
            "auroc": 1 - 22 / 60 / 2,
            "fraud_share": 1 / 7,
        }
    )


def test_known_cases_by_hand():
    listed = pl.DataFrame(
        [
            ("ADX", "binance", HOUR),
            ("ADX", "binance", HOUR + MINUTE),
            ("ADX", "yobit", 3 * HOUR),
            ("ADX", None, 9 * HOUR),
        ],
        ["symbol", "venue", "ts"],
        orient="row",
    )
    watched = [
        Watched("ADX/BTC", 0, 84 * HOUR, [HOUR - SECOND, 9 * HOUR + 3 * MINUTE]),
        Watched("AD", 0, 84 * HOUR, [HOUR]),
    ]
    cases = cases_within(listed, "BINANCE", watched)
    assert cases == [("ADX/BTC", HOUR), ("ADX/BTC", 9 * HOUR)]
    scores = score_alerts(cases, watched)
    assert scores["found"] == 1
    assert scores["false_per_week"] == 2
    assert scores["delays_ns"] == [-SECOND, None]


def test_an_alarm_between_two_cases_does_not_excuse_a_false_one():
    watched = [Watched("A", 0, HOUR, [12 * MINUTE, 40 * MINUTE])]
    assert score_alerts([("A", 10 * MINUTE), ("A", 14 * MINUTE)], watched)["false_alerts"] == 1
