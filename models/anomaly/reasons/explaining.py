"""Give alerts their reasons. A pattern holds only measures, so the moves of its time are read again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tickloom.features.anomaly.patterns.columns import FLICKER, FLIP, LOOP, STACK, WITHDRAWAL
from tickloom.features.anomaly.patterns.loops import IS_NAMED
from tickloom.features.anomaly.patterns.usual import IS_ADD, IS_TRADE
from tickloom.models.anomaly.alert import MAX_ORDER_IDS, Alert
from tickloom.models.anomaly.reasons.of_orders import of_a_flicker, of_a_group
from tickloom.models.anomaly.reasons.of_trades import of_a_move, of_a_ring
from tickloom.models.anomaly.reasons.speech import Speech, leading

_TELLERS = {WITHDRAWAL: of_a_group, STACK: of_a_group, FLIP: of_a_group, FLICKER: of_a_flicker, LOOP: of_a_ring}


def explained(alerts: Sequence[Alert], tapes: Iterable[pl.DataFrame], speech: Speech) -> Iterator[Alert]:
    """Yield each alert as soon as the stream of moves has passed its end, so that few moves are held."""
    waiting = [(alert, list[pl.DataFrame]()) for alert in alerts]
    for tape in tapes:
        now = tape["ts"][-1]
        adds = tape.filter(IS_ADD)
        for alert, parts in waiting:
            if alert.start_ts <= now:
                part = tape.filter(pl.col("ts").is_between(alert.start_ts, alert.end_ts))
                parts.append(part.filter(IS_NAMED) if alert.kind == "wash_trading" else part)
            if alert.end_ts <= now:
                yield _told(alert, pl.concat(parts), _knowing(speech, adds.filter(pl.col("ts") <= alert.end_ts)))
        speech = _knowing(speech, adds)
        waiting = [(alert, parts) for alert, parts in waiting if alert.end_ts > now]
        if not waiting:
            return
    yield from (_told(alert, pl.concat(parts), speech) if parts else alert for alert, parts in waiting)


def _knowing(speech: Speech, adds: pl.DataFrame) -> Speech:
    return replace(speech, price_step=int(np.gcd.reduce(adds["price"].to_numpy(), initial=speech.price_step)))


def _told(alert: Alert, moves: pl.DataFrame, speech: Speech) -> Alert:
    if not alert.patterns:  # it has its reason from the tape, which can point to no one but a pump's buyers
        buyers = list(leading(moves.filter(IS_TRADE), "buyer")) if alert.kind == "pump_and_dump" else []
        return replace(alert, participants=buyers)
    told = _TELLERS.get(alert.patterns[0]["scenario"], of_a_move)(alert, moves, speech)
    ids = told.moves.filter(pl.col("order_id") != 0)["order_id"].unique(maintain_order=True)
    is_involved = pl.col("order_id").is_in(ids.implode()) | pl.col("seq").is_in(told.moves["seq"].implode())
    return replace(
        alert,
        reason=" ".join(told.sentences),
        events=moves.filter(is_involved)["seq"].n_unique(),
        order_ids=ids.reinterpret(signed=False).head(MAX_ORDER_IDS).to_list(),
        participants=told.participants,
    )
