"""ADLMLR inside a strategy: the clusters as the messages arrive, and a signal from the leader's cluster so far."""

import numpy as np

from tickloom.compiled import Floats
from tickloom.compiled import compiled_in_place as compiled
from tickloom.models.leadlag.adlmlr import LABELS, Adlmlr

# In this order, so that at equal times the lagger goes first.
LAGGER = 0
LEADER = 1
# Places in the array of clusters, after the two last prices.
_TURN = 2
_COUNT = 3
_SUMS = 4


def packed(model: Adlmlr, threshold_offset: float) -> Floats:
    """Flatten a model for compiled code: its limit, its threshold, then its weights."""
    return np.concatenate([[model.limit, model.threshold + threshold_offset], np.ravel(model.weights)])


def new_clusters(lags: int) -> Floats:
    """Return the state that ``note_price`` keeps, before any price."""
    return np.concatenate([[np.nan, np.nan, -1], np.zeros(1 + 2 * lags)])


@compiled
def note_price(clusters: Floats, instrument: int, price: float) -> bool:
    """Add the leader's or the lagger's price to the clusters. Say whether it moved."""
    lags = (len(clusters) - _SUMS) // 2
    move = price - clusters[instrument]
    if not np.isnan(price):
        clusters[instrument] = price
    if not abs(move) > 1e-10:
        return False
    latest = _SUMS + lags if instrument == LAGGER else _SUMS
    if clusters[_TURN] != instrument:
        for index in range(latest + lags - 1, latest, -1):
            clusters[index] = clusters[index - 1]
        clusters[latest] = 0
        clusters[_TURN] = instrument
        clusters[_COUNT] += 1
    clusters[latest] += move
    return True


@compiled
def clusters_seen(clusters: Floats) -> float:
    return float(clusters[_COUNT])


@compiled
def _margin(clusters: Floats, model: Floats, label: int) -> float:
    count = len(clusters) - _SUMS
    limit = model[0]
    first = 2 + label * (count + 1)
    margin = model[first + count]
    for index in range(count):
        margin += model[first + index] * min(max(clusters[_SUMS + index], -limit), limit)
    return float(margin)


@compiled
def signal(clusters: Floats, model: Floats) -> int:
    """Return -1, 0 or 1 for the lagger's next cluster."""
    if clusters[_COUNT] < len(clusters) - _SUMS:
        return 0
    down = _margin(clusters, model, 0)
    flat = _margin(clusters, model, 1)
    up = _margin(clusters, model, 2)
    best = max(down, flat, up)
    chance = 1 / (np.exp(down - best) + np.exp(flat - best) + np.exp(up - best))
    if chance < model[1]:
        return 0
    if best == down:
        return LABELS[0]
    return 0 if best == flat else LABELS[2]
