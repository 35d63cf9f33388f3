"""Features of the book's shape, from snapshots. What the feed does not show is NaN, never zero."""

from typing import NamedTuple

import numpy as np

from tickloom.book.records import ASKS, BIDS
from tickloom.book.replay import Instrument, Step
from tickloom.compiled import Bools, Floats, Ints, compiled, inner
from tickloom.features.spoofing.columns import BOOK_DEPTH, DEPTHS, IMBALANCE_TICKS, WITH_DELTAS
from tickloom.lake.scaling import NO_VALUE

_IMBALANCES = len(IMBALANCE_TICKS)
_BY_DEPTH = ("dist_norm", "dist_norm_clean", "dist_vol", "dist_vol_clean")
# In the order in which ``_describe`` gives them.
_NAMES = (
    *(f"imb_{ticks}" for ticks in IMBALANCE_TICKS),
    *(f"{name}_{depth}" for depth in DEPTHS for name in _BY_DEPTH),
    *(f"{name}{suffix}" for name in WITH_DELTAS for suffix in ("", "_delta", "_delta_t2")),
)
_LANES = 8


class Books(NamedTuple):
    """Snapshots in natural units. Arrays are by snapshot, then side (bids first), then occupied level."""

    ts: Ints
    halted: Bools
    prices: Floats
    sizes: Floats
    ticks: Floats  # from the best price
    tick: Floats
    volume: Floats  # of the whole visible side
    reach: Floats  # the furthest tick at which a side is known; infinite if nothing lies beyond these levels

    @classmethod
    def of(cls, step: Step, instrument: Instrument) -> "Books":
        """Convert the snapshots of a replay's step."""
        by_level = (np.empty(step.prices.shape) for _ in range(3))
        by_side = (np.empty(step.prices.shape[:2]) for _ in range(3))
        books = cls(step.snapshots["ts"].copy(), step.snapshots["halted"] != 0, *by_level, *by_side)
        scales = 10.0**instrument.price_decimals, 10.0**instrument.size_decimals
        most_levels = min(BOOK_DEPTH, (instrument.visible_depth or BOOK_DEPTH + 1) - 1)
        # Plain arrays, since compiled code in this file would not notice a change of the replay's records.
        levels, tick, volume = (
            np.stack([step.snapshots[f"bid_{name}"], step.snapshots[f"ask_{name}"]], axis=1)
            for name in ("levels", "tick", "volume")
        )
        _convert(step.prices, step.sizes, levels <= most_levels, tick, volume, *scales, books)
        return books

    def since(self, row: int) -> "Books":
        return Books._make(column[row:] for column in self)

    def followed_by(self, later: "Books") -> "Books":
        if not len(later.ts):
            return self
        return Books._make(np.concatenate(columns) for columns in zip(self, later, strict=True))

    def mid(self, rows: Ints) -> Floats:
        mids: Floats = (self.prices[rows, BIDS, 0] + self.prices[rows, ASKS, 0]) / 2
        return mids

    def ticks_behind_best(self, rows: Ints, sides: Ints, prices: Floats) -> Floats:
        """Measure orders from the best price of their own side. One inside it is below 0."""
        side_index = np.where(sides > 0, BIDS, ASKS)
        ticks: Floats = np.rint((self.prices[rows, side_index, 0] - prices) * sides / self.tick[rows, side_index])
        return ticks


@compiled
def _convert(
    prices: Ints,
    sizes: Ints,
    is_whole: Bools,
    tick: Floats,
    volume: Ints,
    price_scale: float,
    size_scale: float,
    books: Books,
) -> None:
    for row in range(len(prices)):
        bid = prices[row, BIDS, 0]
        is_usable = bid != NO_VALUE and bid <= prices[row, ASKS, 0]  # no feature describes a crossed or one-sided book
        for side in (BIDS, ASKS):
            books.tick[row, side] = tick[row, side] / price_scale
            books.volume[row, side] = volume[row, side] / size_scale if is_usable else np.nan
            reach = np.nan
            for level in range(prices.shape[2]):
                price = prices[row, side, level]
                size = sizes[row, side, level]
                if is_usable and price != NO_VALUE:
                    reach = np.rint(abs(price - prices[row, side, 0]) / tick[row, side])
                    books.ticks[row, side, level] = reach
                    books.prices[row, side, level] = price / price_scale
                    books.sizes[row, side, level] = np.nan if size == NO_VALUE else size / size_scale
                else:
                    books.ticks[row, side, level] = np.nan
                    books.prices[row, side, level] = np.nan
                    books.sizes[row, side, level] = np.nan
            books.reach[row, side] = np.inf if is_usable and is_whole[row, side] else reach


def depth_features(books: Books, rows: Ints, bands: Floats) -> dict[str, Floats]:
    """Compute imbalances, book spreads and depths.

    ``rows`` has the books of some times, and then those of 10, 20 and 30 seconds earlier. At each time, ``imb_order``
    reaches its band of ticks behind the best prices.
    """
    values = np.empty((len(_NAMES), rows.shape[1]))
    _describe(books, rows, bands, values)
    return dict(zip(_NAMES, values, strict=True))


@inner
def _sum_where(values: Floats, keys: Floats, limit: float, lanes: Floats) -> float:
    """Sum the values whose key is at most a limit. The order is NumPy's, so that the last digit is too."""
    in_lanes = len(values) - len(values) % _LANES
    lanes[:] = 0
    for at in range(in_lanes):
        lanes[at % _LANES] += values[at] if keys[at] <= limit else 0
    total: float = ((lanes[0] + lanes[1]) + (lanes[2] + lanes[3])) + ((lanes[4] + lanes[5]) + (lanes[6] + lanes[7]))
    for at in range(in_lanes, len(values)):
        total += values[at] if keys[at] <= limit else 0
    return total


@inner
def _count_where(keys: Floats, limit: float) -> int:
    count = 0
    for key in keys:
        count += key <= limit
    return count


@inner
def _volume_within(books: Books, row: int, side: int, ticks: float, lanes: Floats) -> float:
    """Sum a side from its best price to ``ticks`` behind it."""
    if not books.reach[row, side] >= ticks:
        return np.nan
    return _sum_where(books.sizes[row, side], books.ticks[row, side], ticks, lanes)


@inner
def _imbalance(bids: float, asks: float) -> float:
    return (bids - asks) / (bids + asks)


@inner
def _imbalance_within(books: Books, row: int, ticks: float, lanes: Floats) -> float:
    return _imbalance(_volume_within(books, row, BIDS, ticks, lanes), _volume_within(books, row, ASKS, ticks, lanes))


@inner
def _best_levels(books: Books, row: int, side: int, depth: int, lanes: Floats) -> tuple[float, float]:
    """Return the mean price and the volume of a side's best occupied levels."""
    prices = books.prices[row, side, :depth]
    sizes = books.sizes[row, side, :depth]
    occupied = _count_where(sizes, np.inf)
    if occupied < depth and books.reach[row, side] != np.inf:
        return np.nan, np.nan
    return _sum_where(prices, prices, np.inf, lanes) / occupied, _sum_where(sizes, sizes, np.inf, lanes)


@inner
def _filled_share(books: Books, row: int, side: int) -> float:
    span: float = np.minimum(books.reach[row, side] + 1, BOOK_DEPTH)
    return _count_where(books.ticks[row, side], BOOK_DEPTH - 1) / span


@inner
def _spread_and_mid(books: Books, row: int) -> tuple[float, float]:
    bid = books.prices[row, BIDS, 0]
    ask = books.prices[row, ASKS, 0]
    return ask - bid, (bid + ask) / 2


@compiled
def _describe(books: Books, rows: Ints, bands: Floats, values: Floats) -> None:
    lanes = np.empty(_LANES)
    lagged = np.empty((len(rows), len(WITH_DELTAS)))
    for time, row in enumerate(rows[0]):
        for ticks in range(_IMBALANCES):
            values[ticks, time] = _imbalance_within(books, row, float(ticks), lanes)
        at = _IMBALANCES
        spread, mid = _spread_and_mid(books, row)
        tick = (books.tick[row, BIDS] + books.tick[row, ASKS]) / 2
        top_volume = (books.sizes[row, BIDS, 0] + books.sizes[row, ASKS, 0]) / 2
        for depth in DEPTHS:
            bid_price, bid_volume = _best_levels(books, row, BIDS, depth, lanes)
            ask_price, ask_volume = _best_levels(books, row, ASKS, depth, lanes)
            near_volume = _volume_within(books, row, BIDS, depth - 1.0, lanes)
            near_volume += _volume_within(books, row, ASKS, depth - 1.0, lanes)
            values[at, time] = (spread + (depth - 1) * tick) / mid
            values[at + 1, time] = (ask_price - bid_price) / mid
            values[at + 2, time] = near_volume / top_volume
            values[at + 3, time] = (bid_volume + ask_volume) / top_volume
            at += len(_BY_DEPTH)
        for lag, earlier in enumerate(rows[:, time]):
            spread, mid = _spread_and_mid(books, earlier)
            lagged[lag, 0] = spread / mid
            lagged[lag, 1] = _imbalance(books.volume[earlier, BIDS], books.volume[earlier, ASKS])
            lagged[lag, 2] = _imbalance_within(books, earlier, bands[time], lanes)
            lagged[lag, 3] = _filled_share(books, earlier, ASKS)
            lagged[lag, 4] = _filled_share(books, earlier, BIDS)
        for now, ten, twenty, thirty in lagged.T:
            values[at, time] = now
            values[at + 1, time] = ten - twenty
            values[at + 2, time] = ten - thirty
            at += 3
