"""The features of each event. They use that event and earlier ones only."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from tickloom.book.pauses import during
from tickloom.book.recording import Recording
from tickloom.compiled import Array, Floats, Ints
from tickloom.features.anomaly.columns import LEVEL_1, SIDES, TRADES, FeatureSet
from tickloom.features.anomaly.flow import follow_side
from tickloom.features.anomaly.tape import level_1_tape
from tickloom.features.anomaly.windows import first_within, sums_within
from tickloom.lake.ahead import ahead
from tickloom.lake.frames import cast_to, frame_of, schema_of
from tickloom.venues import MINUTE, SECOND

LEAST_GAP = 1e-6  # seconds; equal times are common
_AVERAGED = 10
_LOOKBACK = 2 * MINUTE
_LAYERS = {
    "layers_2s": "quick_seen_layers",
    "layers_30s": "seen_layers",
    "layers_gone_2s": "quick_layers",
    "layered_size_2s": "quick_size",
}


def stream_features(recording: Recording, feature_set: FeatureSet) -> Iterator[pl.DataFrame]:
    """Stream a partition's features in the columns of their table. Auctions and breaks have none."""
    tapes = (tape.filter(~during(recording.pauses)) for tape in ahead(level_1_tape(recording)))
    tapes = (tape for tape in tapes if tape.height)
    if feature_set.name == TRADES.name:
        return _with_lookback(_signed_by_ticks(tapes), trade_features)
    return _with_lookback(tapes, level_1_features)


def _with_lookback(
    tapes: Iterable[pl.DataFrame], compute: Callable[[pl.DataFrame], pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """Give each part of a tape as much of what came before as its features need."""
    earlier = None
    for tape in tapes:
        rows = tape if earlier is None else pl.concat([earlier, tape])
        yield compute(rows).tail(tape.height)
        ts = _times(rows)
        earlier = rows.slice(max(0, int(ts.searchsorted(ts[-1] - _LOOKBACK)) - _AVERAGED))


@np.errstate(divide="ignore", invalid="ignore")
def level_1_features(tape: pl.DataFrame) -> pl.DataFrame:
    """Compute the paper's 14 features and the rules' statistics from a level-1 tape."""
    ts = _times(tape)
    mid = (pl.col("bid") + pl.col("ask")) / 2
    gaps = _gaps(ts)
    ids = tape["order_id"].fill_null(0).to_numpy().view(np.int64).copy()
    # Where a feed names no aggressor, a trade above the mid is a purchase.
    lifts = (pl.col("aggressor") == "buy").fill_null(pl.col("trade_price") > mid.shift()).fill_null(False)
    is_trade = tape["trade_price"].is_not_null().to_numpy()
    is_lift = tape.select(lifts).to_series().to_numpy()
    hits = {"bid": is_trade & ~is_lift, "ask": is_trade & is_lift}
    trade_sizes = _floats(tape["trade_size"])
    is_shown = ~tape["hidden"].to_numpy()
    columns: dict[str, Array] = {}
    flows = []
    for side, other, sign in (("bid", "ask", 1), ("ask", "bid", -1)):
        prices = _floats(tape[side])
        sizes = _floats(tape[f"{side}_size"])
        is_empty = np.isnan(prices)
        # A feed with no sizes shows one unit at its price.
        ranks = np.where(is_empty, -np.inf, sign * prices)
        units = np.where(is_empty, 0, np.nan_to_num(sizes, nan=1))
        taken = np.nan_to_num(trade_sizes, nan=1) * hits[side] * is_shown
        flow = follow_side(ts, ids, ranks, units, taken, hits[side].astype(np.int8) - hits[other])
        flows.append(flow)
        returns = _returns(prices)
        nan_if_unsized = np.where(np.isnan(sizes) & ~is_empty, np.nan, 1)
        columns |= {
            f"return_{side}": returns,
            f"return_rate_{side}": returns / gaps,
            f"mean_size_{side}": _trailing_mean(units * nan_if_unsized),
            f"trade_size_{side}": np.where(hits[side], trade_sizes, 0),
            f"cancel_size_{side}": flow["cancelled"] * nan_if_unsized,
            f"add_size_{side}": flow["added"] * nan_if_unsized,
            f"trade_speed_{side}": hits[side] / gaps,
            f"cancel_speed_{side}": (flow["cancelled"] > 0) / gaps,
        }

    def recent(rule: str, amounts: Array) -> Floats:
        return _recent(ts, amounts, LEVEL_1.rules[rule].horizon)

    def of_a_side(rule: str, name: str) -> Floats:
        """Only an event that adds to a statistic shows it, so that an alarm does not linger."""
        most: Floats = np.maximum(*(recent(rule, flow[name]) * (flow[name] > 0) for flow in flows))
        return most

    is_message = np.logical_or(*(flow["added"] + flow["cancelled"] > 0 for flow in flows))
    mids = _floats(tape.select(pl.when(pl.col("bid") <= pl.col("ask")).then(mid)).to_series())
    ratio_rule = "orders_per_trade_2s"
    columns |= {name: recent(name, is_message) * is_message for name in ("messages_10ms", "messages_1s")}
    columns |= {name: of_a_side(name, "fast_cancels") for name in LEVEL_1.rules if name.startswith("fast_")}
    columns |= {name: _spike(ts, mids, LEVEL_1.rules[name].horizon) for name in ("spike_5s", "spike_60s")}
    columns[ratio_rule] = recent(ratio_rule, is_message) / (1 + recent(ratio_rule, is_trade)) * is_message
    columns |= {name: np.maximum(*(flow[field] for flow in flows)) for name, field in _LAYERS.items()}
    ages = np.maximum(*(flow["age"] for flow in flows))
    return _table(tape, columns | {"age_ns": np.where(ages < 0, np.nan, ages)}, LEVEL_1)


def _signed_by_ticks(tapes: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Where a feed names no aggressor, a trade after a rise is a purchase."""
    last = None
    for tape in tapes:
        rows = tape if last is None else pl.concat([last, tape])
        move = pl.col("trade_price").diff()
        guess = pl.when(move > 0).then(pl.lit("buy")).when(move < 0).then(pl.lit("sell"))
        signed = rows.with_columns(pl.col("aggressor").fill_null(guess).forward_fill()).tail(tape.height)
        last = signed.tail(1)
        yield signed


@np.errstate(divide="ignore", invalid="ignore")
def trade_features(tape: pl.DataFrame) -> pl.DataFrame:
    """Compute the features of a feed that has trades alone."""
    ts = _times(tape)
    prices = _floats(tape["trade_price"])
    sizes = _floats(tape["trade_size"])
    gaps = _gaps(ts)
    returns = _returns(prices)
    is_buy = (tape["aggressor"] == "buy").fill_null(False).to_numpy()
    columns = {"return": returns, "return_rate": returns / gaps, "mean_size": _trailing_mean(sizes)}
    for side, hits in zip(SIDES, (~is_buy, is_buy), strict=True):
        columns |= {f"trade_size_{side}": np.where(hits, sizes, 0), f"trade_speed_{side}": hits / gaps}
    # One order that sweeps the book prints many trades at one time, and a crowd trades at many.
    is_new = np.diff(ts, prepend=ts[0] - 1) > 0
    change_bps = 1e4 * np.log(prices / _before(ts, prices, MINUTE))
    rise = np.maximum(np.nan_to_num(change_bps, posinf=0), 0)
    columns |= {name: _recent(ts, is_new, TRADES.rules[name].horizon) for name in ("instants_10s", "instants_60s")}
    columns |= {"spike_60s": _spike(ts, prices, MINUTE), "buying_rush_60s": _recent(ts, is_new & is_buy, MINUTE) * rise}
    return _table(tape, columns, TRADES)


def _table(tape: pl.DataFrame, columns: dict[str, Array], feature_set: FeatureSet) -> pl.DataFrame:
    schema = schema_of(feature_set.columns)
    return cast_to(tape.hstack(frame_of(columns))[schema.names()], schema)


def _times(tape: pl.DataFrame) -> Ints:
    return tape["ts"].cast(pl.Int64).to_numpy(writable=True)


def _floats(values: pl.Series) -> Floats:
    return values.cast(pl.Float64).to_numpy()


def _gaps(ts: Ints) -> Floats:
    """The first event counts as a second after the one before it."""
    return np.maximum(np.diff(ts, prepend=ts[0] - SECOND) / SECOND, LEAST_GAP)


def _returns(prices: Floats) -> Floats:
    """There is no return to or from an empty side, nor between prices that are not positive."""
    return np.nan_to_num(np.diff(np.log(prices), prepend=np.nan), posinf=0, neginf=0)


def _trailing_mean(values: Floats) -> Floats:
    totals = np.convolve(values, np.ones(_AVERAGED))[: len(values)]
    return totals / np.minimum(np.arange(1, len(values) + 1), _AVERAGED)


def _recent(ts: Ints, amounts: Array, horizon: int) -> Floats:
    """Sum over each event and those less than a horizon before it."""
    return sums_within(first_within(ts, horizon), amounts)


def _before(ts: Ints, values: Floats, lag: int) -> Floats:
    rows = first_within(ts, lag) - 1
    return np.where(rows >= 0, values[rows], np.nan)


def _spike(ts: Ints, prices: Floats, horizon: int) -> Floats:
    """Take the lesser move from one and two horizons ago, in basis points, so that a spike has no echo."""
    moves = (np.abs(1e4 * np.log(prices / _before(ts, prices, lag))) for lag in (horizon, 2 * horizon))
    return np.nan_to_num(np.minimum(*moves), posinf=0)
