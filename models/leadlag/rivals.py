"""The forecasts that ADLMLR is set against. Each is fitted on ``train`` and returns the signals of ``test``."""

from collections.abc import Callable

import numpy as np
import polars as pl

from tickloom.compiled import Array, Floats
from tickloom.features.leadlag.clusters import DURATIONS, sums_of, typical_move
from tickloom.models.leadlag.adlmlr import LABELS, THRESHOLDS, Adlmlr, call, peak
from tickloom.settings import LeadLagSettings

TITLES = {
    "adlmlr_acting": "ADLMLR, when one can act",
    "sign_acting": "Baseline: sign of the leader, when one can act",
    "adlmlr": "ADLMLR",
    "lightgbm": "LightGBM with durations",
    "adl": "Baseline: ADL",
    "alsayed_mcgroarty": "Baseline: Alsayed-McGroarty",
    "sign": "Baseline: sign of the leader",
    "no_leader": "Baseline: no leader",
}
_Forecast = Callable[[pl.DataFrame], tuple[Array, Floats]]


def _at_its_peak(
    forecast: _Forecast, thresholds: Floats, train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings
) -> Array:
    threshold = peak(*forecast(train), train["label"].to_numpy(), thresholds, settings)
    directions, strengths = forecast(test)
    is_strong = strengths >= threshold
    signals: Array = directions * is_strong
    return signals


def adl(train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings) -> Array:
    """Regress the cluster's sum on the same inputs, and signal when the forecast is large."""

    def design(rows: pl.DataFrame) -> Floats:
        return rows.select(*sums_of("leader", settings.lags), *sums_of("lagger", settings.lags), one=1.0).to_numpy()

    def forecast(rows: pl.DataFrame) -> tuple[Array, Floats]:
        sums = design(rows) @ weights
        return np.sign(sums), np.abs(sums)

    weights = np.linalg.lstsq(design(train), train["move"].to_numpy())[0]
    return _at_its_peak(forecast, np.arange(41) / 4 * typical_move(train), train, test, settings)


def alsayed_mcgroarty(train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings) -> Array:
    """Follow the leader's largest single move, if it is large."""

    def forecast(rows: pl.DataFrame) -> tuple[Array, Floats]:
        high = rows["leader_high"].to_numpy()
        low = rows["leader_low"].to_numpy()
        return np.sign(high + low), np.maximum(high, -low)

    return _at_its_peak(forecast, (np.arange(1, 11) - 1e-6) * typical_move(train), train, test, settings)


def sign(train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings) -> Array:
    """Follow the sign of the leader's last cluster."""
    return test["leader_1"].sign().to_numpy()


def no_leader(train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings) -> Array:
    """Fit ADLMLR on the lagger's clusters alone."""
    return Adlmlr.fit(train, settings, with_leader=False).predict(test)["signal"].to_numpy()


def lightgbm(train: pl.DataFrame, test: pl.DataFrame, settings: LeadLagSettings) -> Array:
    """Trees remember their rows, so the last quarter of the training rows is kept for choosing the threshold."""
    from lightgbm import LGBMClassifier

    columns = [*sums_of("leader", settings.lags), *sums_of("lagger", settings.lags), *DURATIONS]
    cut = train.height * 3 // 4

    def forecast(rows: pl.DataFrame) -> tuple[Array, Floats]:
        chances = np.zeros((rows.height, len(LABELS)))
        of_seen_classes = np.asarray(model.predict_proba(rows.select(columns).to_numpy()))
        chances[:, model.classes_ + 1] = of_seen_classes[:, : len(model.classes_)]
        return call(chances)

    shape = {"n_estimators": 100, "learning_rate": 0.08, "num_leaves": 15, "min_child_samples": 40, "max_bin": 63}
    model = LGBMClassifier(random_state=settings.seed, n_jobs=1, verbose=-1, force_col_wise=True).set_params(**shape)
    model.fit(train[:cut].select(columns).to_numpy(), train["label"][:cut].to_numpy())
    return _at_its_peak(forecast, THRESHOLDS, train[cut:], test, settings)


RIVALS = {rival.__name__: rival for rival in (lightgbm, adl, alsayed_mcgroarty, sign, no_leader)}
