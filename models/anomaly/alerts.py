"""Turn a day's alarms into alerts that say what happened."""

from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.features.anomaly.columns import LEVEL_1, WINDOW
from tickloom.features.anomaly.flow import FAST
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.episodes import episodes
from tickloom.models.anomaly.signals import Norm
from tickloom.models.anomaly.windows import Stretch
from tickloom.venues import MINUTE

FEATURES_NAMED = 3
MAX_ORDER_IDS = 1000
_ROWS_AT_ONCE = 131_072
_LONGEST_SPIKE = 5 * MINUTE
_STANDS_OUT = -0.5  # about three times an hour
_DEVIATIONS_TO_STAND_OUT = 3
_DOMINANT_SPIKE = 10  # times what an hour usually brings; a pump sets off the other rules too


def find_alerts(detector: Detector, norm: Norm, table: pl.LazyFrame, period: tuple[int, int]) -> list[dict[str, Any]]:
    """Score the events of a period, a part at a time, and describe each episode. Earlier rows only fill windows."""
    ts = table.select(pl.col("ts").cast(pl.Int64)).collect()["ts"].to_numpy()
    first, stop = ts.searchsorted(period).tolist()
    scores = np.full(len(ts), -np.inf)
    for start in range(first, stop, _ROWS_AT_ONCE):
        end, lead = min(start + _ROWS_AT_ONCE, stop), min(start, WINDOW - 1)
        scores[start:end] = detector.score(norm, table[start - lead : end].collect())[lead:]
    horizon = max(rule.horizon for rule in detector.feature_set.rules.values())
    held, held_from = table.clear().collect(), 0

    def described(alarms: Ints) -> dict[str, Any]:
        nonlocal held, held_from
        start, end = max(0, min(int(ts.searchsorted(ts[alarms[0]] - horizon)), alarms[0] - WINDOW + 1)), alarms[-1] + 1
        if start < held_from or end > held_from + held.height:
            held, held_from = table[start : max(end, start + _ROWS_AT_ONCE)].collect(), start
        return _describe(detector, norm, held[start - held_from : end - held_from], alarms - start, scores[alarms])

    found: list[tuple[Ints, dict[str, Any]]] = []
    for alarms in episodes(ts, scores, detector.threshold, detector.feature_set.pause):
        alert = described(alarms)
        if found and _is_one_spike(found[-1][1], alert):
            joined = np.concatenate([found[-1][0], alarms])
            found[-1] = joined, described(joined)
        else:
            found.append((alarms, alert))
    return [alert for _, alert in found]


def _is_one_spike(earlier: dict[str, Any], later: dict[str, Any]) -> bool:
    """A move keeps setting off alarms for as long as a rule looks back."""
    are_spikes = earlier["kind"] == later["kind"] == "price_spike"
    return bool(are_spikes and later["start_ts"] <= earlier["end_ts"] < earlier["alarm_ts"] + _LONGEST_SPIKE)


def _describe(detector: Detector, norm: Norm, rows: pl.DataFrame, alarms: Ints, scores: Floats) -> dict[str, Any]:
    """``rows`` end with the episode's last alarm, and start well before its first."""
    rules, ts = detector.feature_set.rules, Stretch("", rows).ts
    window_start = max(0, int(alarms[0]) - WINDOW + 1)
    peaks = {name: float(rows[name].to_numpy()[alarms].max()) for name in rules}
    rarities = {name: float(norm.rarities[name](np.array(peak))) for name, peak in peaks.items()}
    telling = sorted((name for name in rules if rarities[name] > _STANDS_OUT), key=lambda name: -rarities[name])
    kind, start = "unknown", window_start
    if telling:
        is_pump = [
            name
            for name in telling
            if rules[name].kind == "pump_and_dump"
            and (detector.feature_set != LEVEL_1 or peaks[name] > _DOMINANT_SPIKE * norm.rarities[name].usual)
        ]
        rule = rules[(is_pump or telling)[0]]
        kind, start = rule.kind, int(ts.searchsorted(ts[alarms[0]] - rule.horizon))
        # A move alone is no pump.
        kind = "price_spike" if kind == "pump_and_dump" and not is_pump else kind
    involved = _involved(rows[start:], kind) if "order_id" in rows else rows[start:]
    of_rules = [(name, peaks[name], norm.rarities[name].usual) for name in telling]
    standing_out = [*of_rules, *_unusual_features(norm, rows[window_start:])]
    names, values, usual = ([each[part] for each in standing_out[:FEATURES_NAMED]] for part in range(3))
    ids = involved["order_id"].drop_nulls().unique(maintain_order=True).to_list() if "order_id" in rows else []
    return {
        "start_ts": min(int(Stretch("", involved).ts[0]), int(ts[alarms[0]])),
        "end_ts": int(ts[-1]),
        "alarm_ts": int(ts[alarms[0]]),
        "score": float(scores.max()),
        "kind": kind,
        "events": involved.height,
        "features": names,
        "feature_values": values,
        "usual_values": usual,
        "order_ids": ids[:MAX_ORDER_IDS],
    }


def _involved(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Narrow an episode's events to the orders that make its kind."""
    is_cancel = pl.col("cancel_speed_bid") + pl.col("cancel_speed_ask") > 0
    if kind == "quote_stuffing":
        is_mark = is_cancel & (pl.col("age_ns") <= FAST)
    elif kind == "layering":
        is_layer, ts = pl.col("layers_gone_2s") + pl.col("layers_30s") > 0, pl.col("ts").cast(pl.Int64)
        last = pl.max_horizontal("layers_gone_2s", "layers_30s").arg_max()
        on_bid = (pl.col("cancel_speed_bid") > 0).get(last)
        # The stack was placed after the trade before the one that it baited.
        trades = pl.col("trade_price").is_not_null().cum_sum()
        stack = trades.filter(ts <= (ts - pl.col("age_ns").fill_null(0)).get(last)).max()
        is_own_side = pl.when(on_bid).then("add_size_bid").otherwise("add_size_ask") > 0
        is_bait = (trades == stack + 1) & pl.col("trade_price").is_not_null()
        was_withdrawn = is_layer.any().over("order_id") | pl.col("order_id").is_null()
        is_mark = is_bait | ((trades == stack) & is_own_side & was_withdrawn) | (pl.int_range(pl.len()) == last)
    else:
        return rows
    marked = rows.with_columns(is_mark=is_mark.fill_null(False))
    own = marked.filter(
        pl.col("is_mark") | (pl.col("is_mark").any().over("order_id") & pl.col("order_id").is_not_null())
    )
    return own.drop("is_mark") if own.height else rows


def _unusual_features(norm: Norm, rows: pl.DataFrame) -> list[tuple[str, float | None, None]]:
    """List the paper's features by their largest departure in the windows, keeping at least the first."""
    departures = np.abs(norm.scaling.matrix(rows))
    ranked = np.argsort(-departures.max(axis=0), kind="stable").tolist()
    return [
        (norm.scaling.columns[at], rows[norm.scaling.columns[at]][int(departures[:, at].argmax())], None)
        for at in ranked
        if departures[:, at].max() > _DEVIATIONS_TO_STAND_OUT or at == ranked[0]
    ]
