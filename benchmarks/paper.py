"""The paper's Transformer at its own size and on its own protocol, as far as two hours on one core allow.

Frauds go into cells of time all over the day. The other cells train the network, so this is no walk forward.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measure import one_core, real_file, tickloom
from tickloom.features.anomaly.columns import LEVEL_1, WINDOW
from tickloom.features.anomaly.compute import stream_features
from tickloom.models.anomaly.autoencoder import PROFILES, Autoencoder, train_autoencoder
from tickloom.models.anomaly.detector import Detector, History
from tickloom.models.anomaly.learners import SHARPNESS, Learner
from tickloom.models.anomaly.one_class import OneClassSvm
from tickloom.models.anomaly.protocols import Scored, best_threshold, paper_events, paper_scores
from tickloom.models.anomaly.windows import Pool, Scaling, Stretch, in_batches
from tickloom.models.deep import import_torch
from tickloom.settings import AnomalySettings
from tickloom.simulate.frauds.injection import Planned
from tickloom.simulate.frauds.order_scripts import PAPER
from tickloom.studies.anomaly.injection import injector_of, observed
from tickloom.tables.stored import StoredPartition, stored_partitions
from tickloom.venues import SECOND
from tickloom.workspace import Workspace

_CELL = 70 * SECOND  # a fraud, with half a minute on each side
_KINDS = ("pump_and_dump", "layering", "quote_stuffing")
_SHARE_OF_FRAUDS = 0.16  # of the events, at most, in the paper
_SVM_WINDOWS = 20_000
_FRAUDS = 50  # of each kind in each stock
_TRAINED_SHARE = 0.7
# The paper's 4,000 warm-up steps of 512 windows alone would take half a day.
_PROFILE = replace(
    PROFILES["paper"], batch=128, peak_rate=5e-4, warmup_steps=400, max_windows=512_000, checks=10, may_use_gpu=False
)


class Cells:
    """A stock's day, dealt at random into cells for frauds, for training and for validation."""

    def __init__(self, day: Stretch, seed: int) -> None:
        rng = np.random.default_rng(seed)
        starts = rng.permutation(np.arange(day.ts[0], day.ts[-1] - _CELL, _CELL))
        self.day = day
        self.scaling = Scaling.fit(day.rows, LEVEL_1.features, compress=False)
        self.for_frauds, self.honest = np.split(starts, [len(_KINDS) * _FRAUDS])
        self.training, self.validation = np.split(self.honest, [int(_TRAINED_SHARE * len(self.honest))])

    def matrices(self, starts: np.ndarray) -> list[tuple[str, np.ndarray]]:
        cells = (self.day.between(start, start + _CELL) for start in starts)
        return [(cell.symbol, self.scaling.matrix(cell.rows)) for cell in cells]


def _trained(stocks: list[Cells]) -> Autoencoder:
    training = Pool([matrix for stock in stocks for matrix in stock.matrices(stock.training)])
    validation = Pool([matrix for stock in stocks for matrix in stock.matrices(stock.validation)])
    return train_autoencoder("transformer", training, validation, _PROFILE, seed=0)


def paper(home: Path) -> Iterator[str]:
    """Train on the three level-1 stocks, and score the Transformer beside the level-1 rules and chance."""
    files = [real_file(f"lobster/LOBSTER_SampleFile_{stock}_2012-06-21_1.zip") for stock in ("AAPL", "AMZN", "GOOG")]
    tickloom(home, "ingest", *files)
    partitions = stored_partitions(Workspace.open(home))
    days = [
        Stretch(stored.partition.symbol, pl.concat(stream_features(stored.recording(), LEVEL_1)))
        for stored in partitions
    ]
    stocks = [Cells(day, seed) for seed, day in enumerate(days)]
    import_torch().set_num_threads(1)
    with one_core():
        network = _trained(stocks)
        yield f"validation loss from {network.losses[0]:.3f} to {network.losses.min():.3f}"
        yield from _judged(network, stocks, partitions)


def _judged(network: Autoencoder, stocks: list[Cells], partitions: list[StoredPartition]) -> Iterator[str]:
    """As in the paper, the SVM is fitted on the training and the validation windows."""
    rng = np.random.default_rng(0)
    honest = Pool([matrix for stock in stocks for matrix in stock.matrices(stock.honest)])
    codes = np.concatenate([network.encode(batch) for batch in in_batches(honest.draw(_SVM_WINDOWS, rng))])
    transformer = Learner("transformer", 0, network, OneClassSvm.fit(codes, SHARPNESS))
    cells = [stock.day.between(start, start + _CELL) for stock in stocks for start in stock.honest]
    rules = Detector.fit(History(cells), LEVEL_1, AnomalySettings(detector="rules"))
    events: dict[str, list[pl.DataFrame]] = {"transformer": [], "rules": [], "random": []}
    for stock, stored in zip(stocks, partitions, strict=True):
        starts = stock.for_frauds + _CELL // 2 - 4 * SECOND
        plan = [Planned(_KINDS[number % len(_KINDS)], PAPER, int(start)) for number, start in enumerate(starts)]
        injected = injector_of(stored, stored.period).inject(sorted(plan, key=lambda fraud: fraud.at), rng)
        tape = Stretch(stock.day.symbol, observed(stored, injected, stored.period).tape)
        for start in stock.for_frauds:
            cell = tape.between(start, start + _CELL)
            by_windows = transformer.score(stock.scaling.matrix(cell.rows), None, cell.ts)
            scores = {
                "transformer": np.concatenate([np.full(min(WINDOW - 1, len(cell.ts)), -1e3), by_windows]),
                "rules": rules.score(rules.signals.norms[cell.symbol], cell.rows),
                "random": rng.random(len(cell.ts)),
            }
            for name, values in scores.items():
                near = paper_events(Scored(cell.ts, values, cell.rows["fraud"].fill_null(-1).to_numpy()))
                events[name].append(near.with_columns(kind=pl.lit(cell.rows["kind"].max(), pl.String)))
    for name, frames in events.items():
        found = pl.concat(frames)
        for rows in (found, _diluted(found, rng)):
            figures = paper_scores(rows, best_threshold(rows))
            by_kind = {
                kind: paper_scores(rows.filter(~pl.col("label") | (pl.col("kind") == kind)), 0)["auroc"]
                for kind in _KINDS
            }
            yield (
                f"{name}, {figures['fraud_share']:.0%} frauds: AUPRC {figures['auprc']:.3f}, F4 {figures['f4']:.3f}, "
                f"AUROC {figures['auroc']:.3f} ({', '.join(f'{kind} {value:.3f}' for kind, value in by_kind.items())})"
            )


def _diluted(events: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Keep a random part of the frauds' events, so that they are as rare as in the paper."""
    frauds = events["label"].mean()
    kept = _SHARE_OF_FRAUDS / (1 - _SHARE_OF_FRAUDS) * (1 - frauds) / frauds
    return events.filter(~events["label"] | pl.Series(rng.random(events.height) < kept))
