"""A study of your own, which the demo has put here. Edit it, and run: tickloom train example"""

import polars as pl
from sklearn.linear_model import LogisticRegression

from tickloom import Day, Study, feature, label


@feature
def queue_imbalance(day: Day) -> pl.DataFrame:
    """How much longer the queue at the best bid is than that at the best ask."""
    bid_size, ask_size = pl.col("bid_size"), pl.col("ask_size")
    return day.quotes.select("ts", imbalance=(bid_size - ask_size) / (bid_size + ask_size))


@label(horizon="10s")
def mid_rises(day: Day) -> pl.Series:
    """Whether the mid is higher 10 seconds later."""
    return day.mid(after="10s") > day.mid()


study = Study(
    "example",
    every="10s",
    features=[queue_imbalance],
    label=mid_rises,
    model=LogisticRegression(),
    instruments=["SIM_NASDAQ:*"],
)
