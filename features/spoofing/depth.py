"""Features of the book's shape, from snapshots. What the feed does not show is NaN, never zero."""

from typing import NamedTuple

import numpy as np

from tickloom.book.records import ASKS, BIDS
from tickloom.book.replay import Instrument, Step
from tickloom.compiled import Bools, Floats, Ints
from tickloom.features.spoofing.columns import BOOK_DEPTH, DEPTHS, IMBALANCE_TICKS
from tickloom.lake.scaling import NO_VALUE, to_natural


class Books(NamedTuple):
    """Snapshots in natural units. Arrays are by snapshot, then side (bids first), then occupied level."""

    ts: Ints
    halted: Bools
    prices: Floats
    sizes: Floats
    ticks: Floats  # from the best price
    tick: Floats
    volume: Floats  # of the whole visible side
    is_whole: Bools  # nothing lies beyond the levels held here

    @classmethod
    @np.errstate(divide="ignore", invalid="ignore")
    def of(cls, step: Step, instrument: Instrument) -> "Books":
        """Convert the snapshots of a replay's step."""

        def by_side(name: str) -> Floats:
            return np.stack([step.snapshots[f"bid_{name}"], step.snapshots[f"ask_{name}"]], axis=1)

        prices = to_natural(step.prices, instrument.price_decimals)
        levels = by_side("levels")
        # No feature describes a crossed or one-sided book.
        usable = (prices[:, BIDS, 0] <= prices[:, ASKS, 0])[:, None, None]
        ticks = np.rint(np.abs(step.prices - step.prices[:, :, :1]) / by_side("tick")[:, :, None])
        return cls(
            step.snapshots["ts"].copy(),
            step.snapshots["halted"] != 0,
            np.where(usable, prices, np.nan),
            np.where(usable, to_natural(step.sizes, instrument.size_decimals), np.nan),
            np.where(usable & (step.prices != NO_VALUE), ticks, np.nan),
            by_side("tick") / 10.0**instrument.price_decimals,
            np.where(usable[:, 0], by_side("volume") / 10.0**instrument.size_decimals, np.nan),
            usable[:, 0] & (levels <= BOOK_DEPTH) & (levels < (instrument.visible_depth or np.inf)),
        )

    def take(self, rows: Ints | slice) -> "Books":
        return Books(*(column[rows] for column in self))  # type: ignore[arg-type]

    def followed_by(self, later: "Books") -> "Books":
        return Books._make(np.concatenate(columns) for columns in zip(self, later, strict=True))

    @property
    def mid(self) -> Floats:
        return (self.prices[:, BIDS, 0] + self.prices[:, ASKS, 0]) / 2

    @property
    def reach(self) -> Floats:
        """The furthest tick from the best at which each side is known."""
        return np.where(self.is_whole, np.inf, np.fmax.reduce(self.ticks, axis=2))

    def volume_within(self, ticks: Floats | int) -> Floats:
        """Sum each side from its best price to ``ticks`` behind it."""
        limit = np.reshape(ticks, (-1, 1))
        volume = np.where(self.ticks <= limit[:, :, None], self.sizes, 0).sum(axis=2)
        return np.where(self.reach >= limit, volume, np.nan)


def ticks_behind_best(books: Books, sides: Ints, prices: Floats) -> Floats:
    """Measure orders from the best price of their own side; one at or inside it is at 0."""
    rows = np.arange(len(sides))
    side_index = np.where(sides > 0, BIDS, ASKS)
    ticks: Floats = np.maximum(
        np.rint((books.prices[rows, side_index, 0] - prices) * sides / books.tick[rows, side_index]), 0
    )
    return ticks


def _imbalance(volume: Floats) -> Floats:
    return (volume[:, BIDS] - volume[:, ASKS]) / (volume[:, BIDS] + volume[:, ASKS])


def features_with_deltas(books: Books, band: Floats | int) -> dict[str, Floats]:
    """Compute the features that are also needed 10, 20 and 30 seconds earlier."""
    span = np.minimum(books.reach + 1, BOOK_DEPTH)
    filled = (books.ticks < BOOK_DEPTH).sum(axis=2) / span
    return {
        "qs": (books.prices[:, ASKS, 0] - books.prices[:, BIDS, 0]) / books.mid,
        "imb": _imbalance(books.volume),
        "imb_order": _imbalance(books.volume_within(band)),
        "fra": filled[:, ASKS],
        "frb": filled[:, BIDS],
    }


def shape_features(books: Books) -> dict[str, Floats]:
    """Compute imbalances, book spreads and depths."""
    features = {f"imb_{ticks}": _imbalance(books.volume_within(ticks)) for ticks in IMBALANCE_TICKS}
    spread = books.prices[:, ASKS, 0] - books.prices[:, BIDS, 0]
    top_volume = books.sizes[:, :, 0].mean(axis=1)
    for depth in DEPTHS:
        occupied = (~np.isnan(books.sizes[:, :, :depth])).sum(axis=2)
        known = np.where((occupied == depth) | books.is_whole, 1.0, np.nan)
        mean_price = known * np.nansum(books.prices[:, :, :depth], axis=2) / occupied
        volume = known * np.nansum(books.sizes[:, :, :depth], axis=2)
        features |= {
            f"dist_norm_{depth}": (spread + (depth - 1) * books.tick.mean(axis=1)) / books.mid,
            f"dist_norm_clean_{depth}": (mean_price[:, ASKS] - mean_price[:, BIDS]) / books.mid,
            f"dist_vol_{depth}": books.volume_within(depth - 1).sum(axis=1) / top_volume,
            f"dist_vol_clean_{depth}": volume.sum(axis=1) / top_volume,
        }
    return features
