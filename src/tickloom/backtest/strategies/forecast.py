"""ADLMLR inside a strategy: the clusters as the messages arrive, and a signal from the leader's cluster so far."""

import numpy as np

from tickloom.compiled import Floats
from tickloom.compiled import compiled_in_place as compiled
from tickloom.models.leadlag.adlmlr import LABELS, Adlmlr

LAGGER, LEADER = 0, 1  # in this order, so that at equal times the lagger goes first
_TURN, _COUNT, _SUMS = 2, 3, 4  # after the two last prices


def packed(model: Adlmlr, threshold_offset: float) -> Floats:
    return np.concatenate([[model.limit, model.threshold + threshold_offset], np.ravel(model.weights)])


def new_clusters(lags: int) -> Floats:
    return np.concatenate([[np.nan, np.nan, -1], np.zeros(1 + 2 * lags)])


@compiled
def note_price(clusters: Floats, who: int, price: float) -> bool:
    """Add the leader's or the lagger's price to the clusters. Say whether it moved."""
    lags, move = (len(clusters) - _SUMS) // 2, price - clusters[who]
    if not np.isnan(price):
        clusters[who] = price
    if not abs(move) > 1e-10:
        return False
    latest = _SUMS + lags * (who == LAGGER)
    if clusters[_TURN] != who:
        for at in range(latest + lags - 1, latest, -1):
            clusters[at] = clusters[at - 1]
        clusters[latest], clusters[_TURN] = 0, who
        clusters[_COUNT] += 1
    clusters[latest] += move
    return True


@compiled
def clusters_seen(clusters: Floats) -> float:
    return float(clusters[_COUNT])


@compiled
def _margin(clusters: Floats, model: Floats, label: int) -> float:
    count, limit = len(clusters) - _SUMS, model[0]
    first = 2 + label * (count + 1)
    margin = model[first + count]
    for at in range(count):
        margin += model[first + at] * min(max(clusters[_SUMS + at], -limit), limit)
    return float(margin)


@compiled
def signal(clusters: Floats, model: Floats) -> int:
    """Return -1, 0 or 1 for the lagger's next cluster."""
    if clusters[_COUNT] < len(clusters) - _SUMS:
        return 0
    down, flat, up = _margin(clusters, model, 0), _margin(clusters, model, 1), _margin(clusters, model, 2)
    best = max(down, flat, up)
    chance = 1 / (np.exp(down - best) + np.exp(flat - best) + np.exp(up - best))
    return 0 if chance < model[1] else LABELS[0] if best == down else 0 if best == flat else LABELS[2]
