"""Turn the alarms at the top of the book, or in a feed of trades, into alerts that say what happened."""

import numpy as np
import polars as pl

from tickloom.compiled import Floats, Ints
from tickloom.features.anomaly.columns import LEVEL_1, WINDOW
from tickloom.features.anomaly.flow import FAST
from tickloom.models.anomaly.alert import MAX_ORDER_IDS, Alert
from tickloom.models.anomaly.detector import Detector
from tickloom.models.anomaly.episodes import episodes
from tickloom.models.anomaly.reasons.wording import duration, number, price, roughly
from tickloom.models.anomaly.signals import Norm
from tickloom.models.anomaly.windows import Stretch
from tickloom.outcome import counted
from tickloom.venues import MINUTE

FEATURES_NAMED = 3
_ROWS_AT_ONCE = 131_072
_LONGEST_SPIKE = 5 * MINUTE
_STANDS_OUT = -0.5  # about three times an hour
_DEVIATIONS_TO_STAND_OUT = 3
_DOMINANT_SPIKE = 10  # times what an hour usually brings; a pump sets off the other rules too
_IN_WORDS = {
    "messages": "The best bid and ask changed {value} times in {horizon}",
    "fast_cancels": "{value} orders at the best prices were cancelled as soon as they were placed, in {horizon}",
    "orders_per_trade": "There were {value} orders and cancels for each trade in {horizon}",
    "spike": "The price moved {value} basis points in {horizon}",
    "layers": "{value} orders on one side were cancelled after a trade on the other",
    "layers_gone": "{value} orders on one side were gone after a trade on the other",
    "layered_size": "Orders for {value} in all were withdrawn from one side after a trade on the other",
    "instants": "There were trades at {value} separate moments in {horizon}",
}
_FEATURE_WORDS = {
    "return": "changes of price",
    "mean": "sizes at the best prices",
    "trade": "trades",
    "cancel": "cancels",
}


def tape_alerts(detector: Detector, norm: Norm, table: pl.LazyFrame, period: tuple[int, int]) -> list[Alert]:
    """Score the events of a period, a part at a time, and describe each episode. Earlier rows only fill windows."""
    ts = table.select(pl.col("ts").cast(pl.Int64)).collect()["ts"].to_numpy()
    first, stop = ts.searchsorted(period).tolist()
    scores = np.full(len(ts), -np.inf)
    for start in range(first, stop, _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, stop)
        lead = min(start, WINDOW - 1)
        scores[start:end] = detector.score(norm, table[start - lead : end].collect())[lead:]
    horizon = max(rule.horizon for rule in detector.feature_set.rules.values())
    held = table.clear().collect()
    held_from = 0

    def described(alarms: Ints) -> Alert:
        nonlocal held, held_from
        horizon_start = int(ts.searchsorted(ts[alarms[0]] - horizon))
        start = max(0, min(horizon_start, alarms[0] - WINDOW + 1))
        end = alarms[-1] + 1
        if start < held_from or end > held_from + held.height:
            held = table[start : max(end, start + _ROWS_AT_ONCE)].collect()
            held_from = start
        return _describe(detector, norm, held[start - held_from : end - held_from], alarms - start, scores[alarms])

    found: list[tuple[Ints, Alert]] = []
    whole = episodes(ts, scores, detector.threshold, detector.feature_set.pause)
    for alarms in (part for episode in whole for part in _cut_to_size(episode)):
        alert = described(alarms)
        if found and _is_one_spike(found[-1][1], alert):
            joined = np.concatenate([found[-1][0], alarms])
            found[-1] = joined, described(joined)
        else:
            found.append((alarms, alert))
    return [alert for _, alert in found]


def _cut_to_size(alarms: Ints) -> list[Ints]:
    """An episode's rows are held together, so one that never ends is cut."""
    return np.split(alarms, np.flatnonzero(np.diff((alarms - alarms[0]) // _ROWS_AT_ONCE)) + 1)


def _is_one_spike(earlier: Alert, later: Alert) -> bool:
    """A move keeps setting off alarms for as long as a rule looks back."""
    are_spikes = earlier.kind == later.kind == "price_spike"
    return are_spikes and later.start_ts <= earlier.end_ts < earlier.alarm_ts + _LONGEST_SPIKE


def _describe(detector: Detector, norm: Norm, rows: pl.DataFrame, alarms: Ints, scores: Floats) -> Alert:
    """``rows`` end with the episode's last alarm, and start well before its first."""
    rules = detector.feature_set.rules
    ts = Stretch("", rows).ts
    window_start = max(0, int(alarms[0]) - WINDOW + 1)
    peaks = {name: float(rows[name].to_numpy()[alarms].max()) for name in rules}
    rarities = {name: float(norm.rarities[name](np.array(peak))) for name, peak in peaks.items()}
    telling = [name for name in rules if peaks[name] > 0 and rarities[name] > _STANDS_OUT]
    telling.sort(key=lambda name: -rarities[name])
    kind = "unknown"
    start = window_start
    if telling:
        pump_rules = [
            name
            for name in telling
            if rules[name].kind == "pump_and_dump"
            and (detector.feature_set != LEVEL_1 or peaks[name] > _DOMINANT_SPIKE * norm.rarities[name].usual)
        ]
        rule = rules[(pump_rules or telling)[0]]
        kind = rule.kind
        start = int(ts.searchsorted(ts[alarms[0]] - rule.horizon))
        # A move alone is no pump.
        if kind == "pump_and_dump" and not pump_rules:
            kind = "price_spike"
    involved = _involved(rows[start:], kind) if "order_id" in rows else rows[start:]
    of_rules = [(name, peaks[name], norm.rarities[name].usual) for name in telling]
    standing_out = [*of_rules, *_unusual_features(norm, rows[window_start:])][:FEATURES_NAMED]
    ids = involved["order_id"].drop_nulls().unique(maintain_order=True).to_list() if "order_id" in rows else []
    loudest = rows.select(pl.sum_horizontal(f"^({'|'.join(rules)})$")).to_series().to_numpy()[alarms].argmax()
    return Alert(
        start_ts=min(int(Stretch("", involved).ts[0]), int(ts[alarms[0]])),
        end_ts=int(ts[-1]),
        alarm_ts=int(ts[alarms[0]]),
        score=float(scores.max()),
        kind=kind,
        anchor=str(ts[alarms[loudest]]),
        events=involved.height,
        features=[name for name, _, _ in standing_out],
        feature_values=[value for _, value, _ in standing_out],
        usual_values=[usual for _, _, usual in standing_out],
        order_ids=ids[:MAX_ORDER_IDS],
        reason=_reason(detector, of_rules, standing_out[0][0], rows[start:]),
    )


def _reason(detector: Detector, of_rules: list[tuple[str, float, float]], feature: str, rows: pl.DataFrame) -> str:
    """Tell the rarest rule of each family, or else the feature that stands out, and then what traded."""
    rules = detector.feature_set.rules
    by_family: dict[str, str] = {}
    for name, value, usual in of_rules:
        if words := _IN_WORDS.get(name.rpartition("_")[0]):
            told = words.format(value=roughly(value), horizon=duration(rules[name].horizon))
            by_family.setdefault(rules[name].family, f"{told}; {roughly(usual)} is reached about once an hour.")
    sentences = [*by_family.values()][:2]
    if not sentences:
        what = _FEATURE_WORDS.get(feature.partition("_")[0], "trades")
        sentences = [f"A run of {WINDOW} events was unlike the symbol's history, most of all in its {what}."]
    trades = rows.drop_nulls("trade_price")
    if trades.height:
        prices = trades["trade_price"].to_numpy()
        farthest = prices[np.abs(prices - prices[0]).argmax()]
        ts = Stretch("", trades).ts
        volume = number(trades.select(pl.sum_horizontal("^trade_size_.*$").sum()).item())
        path = " to ".join(map(price, dict.fromkeys((prices[0], farthest, prices[-1]))))
        within = f" within {duration(ts[-1] - ts[0])}" if ts[-1] > ts[0] else ""
        sentences.append(f"{volume} traded in {counted(trades.height, 'trade')}{within}, at {path}.")
    return " ".join(sentences)


def _involved(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Narrow an episode's events to the orders that make its kind."""
    is_cancel = pl.col("cancel_speed_bid") + pl.col("cancel_speed_ask") > 0
    if kind == "quote_stuffing":
        is_mark = is_cancel & (pl.col("age_ns") <= FAST)
    elif kind == "layering":
        is_layer = pl.col("layers_gone_2s") + pl.col("layers_30s") > 0
        ts = pl.col("ts").cast(pl.Int64)
        last = pl.max_horizontal("layers_gone_2s", "layers_30s").arg_max()
        on_bid = (pl.col("cancel_speed_bid") > 0).get(last)
        # The stack was placed after the trade before the one that it baited.
        trades = pl.col("trade_price").is_not_null().cum_sum()
        stack = trades.filter(ts <= (ts - pl.col("age_ns").fill_null(0)).get(last)).max()
        is_stack_side = pl.when(on_bid).then("add_size_bid").otherwise("add_size_ask") > 0
        is_bait = (trades == stack + 1) & pl.col("trade_price").is_not_null()
        was_withdrawn = is_layer.any().over("order_id") | pl.col("order_id").is_null()
        is_mark = is_bait | ((trades == stack) & is_stack_side & was_withdrawn) | (pl.int_range(pl.len()) == last)
    else:
        return rows
    marked = rows.with_columns(is_mark=is_mark.fill_null(False))
    is_of_marked_order = pl.col("is_mark").any().over("order_id") & pl.col("order_id").is_not_null()
    involved = marked.filter(pl.col("is_mark") | is_of_marked_order)
    return involved.drop("is_mark") if involved.height else rows


def _unusual_features(norm: Norm, rows: pl.DataFrame) -> list[tuple[str, float | None, None]]:
    """List the paper's features by their largest departure in the windows, keeping at least the first."""
    departures = np.abs(norm.scaling.matrix(rows))
    ranked = np.argsort(-departures.max(axis=0), kind="stable").tolist()
    unusual = []
    for at in ranked:
        if at == ranked[0] or departures[:, at].max() > _DEVIATIONS_TO_STAND_OUT:
            name = norm.scaling.columns[at]
            furthest_row = int(departures[:, at].argmax())
            unusual.append((name, rows[name][furthest_row], None))
    return unusual
