"""Which way does the mid move in the next five seconds? A linear model, LightGBM and a small network, on equal rows."""

from importlib.util import find_spec

import numpy as np
import polars as pl
from lightgbm import LGBMClassifier
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from tickloom import Day, Study, WalkForward, feature, label

bid, ask, bid_size, ask_size = map(pl.col, ("bid", "ask", "bid_size", "ask_size"))


@feature
def order_flow(day: Day) -> pl.DataFrame:
    """Order-flow imbalance: size that joined the best bid or left the best ask, less the reverse.

    ofi_1s: Order-flow imbalance in the second up to the last quote
    ofi_10s: Order-flow imbalance in the ten seconds up to the last quote
    """
    buying = (bid >= bid.shift()) * bid_size - (bid <= bid.shift()) * bid_size.shift()
    selling = (ask <= ask.shift()) * ask_size - (ask >= ask.shift()) * ask_size.shift()
    flow = (buying - selling).fill_null(0)
    return day.quotes.select("ts", ofi_1s=flow.rolling_sum_by("ts", "1s"), ofi_10s=flow.rolling_sum_by("ts", "10s"))


@feature
def queue_imbalance(day: Day) -> pl.DataFrame:
    """The size at the best bid less that at the best ask, over their sum."""
    return day.quotes.select("ts", queue_imbalance=(bid_size - ask_size) / (bid_size + ask_size))


@feature
def microprice(day: Day) -> pl.DataFrame:
    """How far the size-weighted mid lies above the mid, in basis points."""
    weighted = (bid * ask_size + ask * bid_size) / (bid_size + ask_size)
    return day.quotes.select("ts", microprice_bps=(weighted / ((bid + ask) / 2) - 1) * 10_000)


@label(horizon="5s")
def mid_rises(day: Day) -> pl.Series:
    """Whether the mid is higher 5 seconds later; null if it is the same."""
    change = day.mid(after="5s") - day.mid()
    return change.replace(0, None) > 0


class Network(ClassifierMixin, BaseEstimator):
    """One hidden layer in torch. Any class with fit and predict_proba can be a model."""

    def __init__(self, hidden: int = 16, epochs: int = 20, weight_decay: float = 0.1) -> None:
        self.hidden = hidden
        self.epochs = epochs
        self.weight_decay = weight_decay

    def fit(self, features: np.ndarray, labels: np.ndarray) -> "Network":
        import torch
        from torch import nn

        inputs = torch.tensor(features, dtype=torch.float32)
        targets = torch.tensor(labels, dtype=torch.float32)
        self.classes_ = np.array([0, 1])
        self.layers_ = nn.Sequential(nn.Linear(inputs.shape[1], self.hidden), nn.Tanh(), nn.Linear(self.hidden, 1))
        optimiser = torch.optim.AdamW(self.layers_.parameters(), lr=0.01, weight_decay=self.weight_decay)
        for _ in range(self.epochs):
            optimiser.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(self.layers_(inputs)[:, 0], targets).backward()
            optimiser.step()
        return self

    def predict_proba(self, features: np.ndarray) -> np.ndarray:
        import torch

        with torch.no_grad():
            rises = self.layers_(torch.tensor(features, dtype=torch.float32)).sigmoid().numpy()
        return np.hstack([1 - rises, rises])


def study_of(name: str, model: BaseEstimator, **options: object) -> Study:
    features = [order_flow, queue_imbalance, microprice, "features_spoofing.imb"]
    split = WalkForward(train_days=5, window="expanding")
    return Study(name, every="1s", features=features, label=mid_rises, model=model, split=split, **options)


# Order flow has long tails, which ranks tame.
linear = study_of(
    "move_linear",
    make_pipeline(QuantileTransformer(n_quantiles=100), LogisticRegression()),
    ranges={"logisticregression__C": (0.001, 10.0)},
    strategy="lean.py",
)
trees = study_of(
    "move_trees",
    LGBMClassifier(n_estimators=30, learning_rate=0.03, num_leaves=4, min_child_samples=200, verbose=-1),
    ranges={"num_leaves": (2, 31), "min_child_samples": (20, 1000)},
)
if find_spec("torch"):
    network = study_of(
        "move_network",
        make_pipeline(QuantileTransformer(n_quantiles=100), Network()),
        ranges={"network__hidden": [4, 16, 64], "network__epochs": (10, 200)},
    )
