"""Try detectors on days with injected frauds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.features.anomaly.columns import LEVEL_1, WINDOW
from tickloom.models.anomaly.additions import detectors_of
from tickloom.models.anomaly.alerts import find_alerts
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import Detector, profile_of
from tickloom.models.anomaly.episodes import episodes
from tickloom.models.anomaly.protocols import Scored, best_threshold, paper_events, paper_scores
from tickloom.models.anomaly.rarity import hours_of
from tickloom.models.anomaly.record import Picture
from tickloom.models.anomaly.signals import Norm, Signals
from tickloom.models.anomaly.windows import Stretch, windows_of
from tickloom.settings import AnomalySettings

Tried = tuple[list[dict[str, Any]], dict[str, Picture]]  # rows, whose keys depend on the kinds of fraud, and pictures
NORMAL = "normal"
_DRAWN_WINDOWS = 250  # of each kind, and four times as many normal ones


@dataclass(frozen=True)
class Days:
    """``clean`` is the test period as it was. The injected periods also have the columns ``fraud`` and ``kind``."""

    history: list[Stretch]
    clean: list[Stretch]
    injected: list[Stretch]
    injected_validation: list[Stretch]


@dataclass(frozen=True)
class _Remembering(Signals):
    """Scores a stretch once for all the detectors that share a signal."""

    known: dict[tuple[object, ...], Floats] = field(default_factory=dict)

    def rarities(self, norm: Norm, rows: pl.DataFrame, names: Collection[str]) -> dict[str, Floats]:
        key = id(norm), rows.height, rows["ts"].hash().sum()
        new = super().rarities(norm, rows, [name for name in names if (key, name) not in self.known])
        self.known.update({(key, name): values for name, values in new.items()})
        return {name: self.known[key, name] for name in names}


def try_detectors(names: Sequence[str], days: Days, settings: AnomalySettings, with_pictures: bool) -> Tried:
    """Return a row of both protocols for each detector and symbol, None being all; and what the figures need."""
    learned = dict.fromkeys(signal for name in names for signal in spec_of(name).learned)
    fitted = Signals.fit(days.history, LEVEL_1, learned, profile_of(settings), settings.seed, detectors_of(settings))
    signals = _Remembering(**vars(fitted))
    rows = []
    pictures = {}
    for name in names:
        detector = Detector.listening(name, signals, days.history, settings)
        rows += [{"detector": name, "seed": settings.seed} | row for row in _rows(detector, days, settings)]
        if with_pictures and name in ("transformer", settings.detector):
            pictures[name] = _distributions(detector, days.injected)
    if "transformer" in pictures:
        pictures["transformer"]["map"] = _map_of_codes(signals, days.injected, settings.seed)
    return rows, pictures


def _scores(detector: Detector, stretch: Stretch) -> Floats:
    return detector.score(detector.signals.norms[stretch.symbol], stretch.rows)


def _scored(detector: Detector, stretch: Stretch) -> Scored:
    return Scored(stretch.ts, _scores(detector, stretch), stretch.rows["fraud"].fill_null(-1).to_numpy())


def _frauds(detector: Detector, stretches: Sequence[Stretch]) -> pl.DataFrame:
    """List each fraud, and whether it was found at the detector's own threshold."""
    return pl.concat(
        stretch.rows.drop_nulls("fraud")
        .group_by("fraud", "kind", maintain_order=True)
        .agg(start=pl.col("ts").cast(pl.Int64).min(), end=pl.col("ts").cast(pl.Int64).max())
        .with_columns(symbol=pl.lit(stretch.symbol), found=_scored(detector, stretch).of_frauds() > detector.threshold)
        for stretch in stretches
    )


def _rows(detector: Detector, days: Days, settings: AnomalySettings) -> list[dict[str, Any]]:
    frauds = _frauds(detector, days.injected)
    events = pl.concat(
        paper_events(_scored(detector, stretch)).with_columns(symbol=pl.lit(stretch.symbol))
        for stretch in days.injected
    )
    events = events.join(frauds.select("symbol", "fraud", "kind"), on=["symbol", "fraud"], how="left")
    best = best_threshold(events)
    rows: list[dict[str, Any]] = []
    for symbol in (None, *(stretch.symbol for stretch in days.clean)):
        is_of_symbol = pl.lit(True) if symbol is None else pl.col("symbol") == symbol
        clean = [stretch for stretch in days.clean if symbol in (None, stretch.symbol)]
        row: dict[str, Any] = {"symbol": symbol, "false_per_hour": _alerts_per_hour(detector, clean)}
        for kind, found in frauds.filter(is_of_symbol).group_by("kind").agg(pl.col("found").mean()).iter_rows():
            of_kind = paper_scores(events.filter(is_of_symbol, pl.col("kind").fill_null(kind) == kind), best)
            row |= {f"found_{kind}": found, f"auprc_{kind}": of_kind["auprc"], f"recall_{kind}": of_kind["recall"]}
        rows.append(row | paper_scores(events.filter(is_of_symbol), best))
    if days.injected_validation:
        rows[0]["found_in_validation"] = _frauds(detector, days.injected_validation)["found"].mean()
    if detector.name == settings.detector:
        rows[0]["right_kind"] = _share_named_rightly(detector, days.injected, frauds)
    return rows


def _alerts_per_hour(detector: Detector, stretches: Sequence[Stretch]) -> float:
    alerts = sum(
        len(episodes(stretch.ts, _scores(detector, stretch), detector.threshold, LEVEL_1.pause))
        for stretch in stretches
    )
    return alerts / hours_of([stretch.ts for stretch in stretches])


def _share_named_rightly(detector: Detector, stretches: Sequence[Stretch], frauds: pl.DataFrame) -> float | None:
    named = []
    for stretch in stretches:
        alerts = find_alerts(detector, detector.signals.norms[stretch.symbol], stretch.rows.lazy(), (0, 2**63 - 1))
        for kind, start, end in frauds.filter("found", symbol=stretch.symbol)["kind", "start", "end"].iter_rows():
            overlapping = [alert for alert in alerts if alert["alarm_ts"] <= end and alert["end_ts"] >= start]
            named.append(any(alert["kind"] == kind for alert in overlapping))
    return float(np.mean(named)) if named else None


def _kinds_of_windows(stretch: Stretch) -> pl.Series:
    """A window is of a kind if it ends in such a fraud, normal if it holds none, and null otherwise."""
    holds_none = pl.col("fraud").is_null().cast(pl.Int8).rolling_min(WINDOW) == 1
    kinds = pl.when(pl.int_range(pl.len()) >= WINDOW - 1).then("kind")
    return stretch.rows.select(kinds.fill_null(pl.when(holds_none).then(pl.lit(NORMAL)))).to_series()


def _distributions(detector: Detector, stretches: Sequence[Stretch]) -> Picture:
    """Give each kind's quantiles, and one-sided tests of the claim that one kind never scores above another."""
    from scipy.stats import ks_2samp

    rows = pl.concat(
        pl.DataFrame({"kind": _kinds_of_windows(stretch), "score": _scores(detector, stretch)}) for stretch in stretches
    )
    by_kind = rows.drop_nulls().sort("kind").group_by("kind", maintain_order=True)
    scores = {str(kind): windows["score"].to_numpy() for (kind,), windows in by_kind}
    tests = {
        (higher, lower): ks_2samp(scores[higher], scores[lower], "less", "asymp")
        for higher, lower in permutations(scores, 2)
    }
    shares = np.linspace(0, 1, 201)
    return {
        "threshold": detector.threshold,
        "quantiles": {kind: np.quantile(values, shares).round(4).tolist() for kind, values in scores.items()},
        "tests": [
            {"higher": higher, "lower": lower, "statistic": abs(float(test.statistic)), "p": float(test.pvalue)}
            for (higher, lower), test in tests.items()
        ],
    }


def _map_of_codes(signals: Signals, stretches: Sequence[Stretch], seed: int) -> dict[str, list[list[float]]]:
    """Lay a sample of the Transformer's representations out in the plane with t-SNE."""
    from sklearn.manifold import TSNE

    network = signals.learners["transformer"].network
    rng = np.random.default_rng(seed)
    codes = []
    kinds = []
    assert network
    for stretch in stretches:
        windows = windows_of(signals.norms[stretch.symbol].scaling.matrix(stretch.rows))
        labels = _kinds_of_windows(stretch)
        for kind in labels.drop_nulls().unique().sort():
            ends = rng.permutation((labels == kind).arg_true().to_numpy())
            ends = ends[: 1 + _DRAWN_WINDOWS * (4 if kind == NORMAL else 1) // len(stretches)]
            codes.append(network.encode(windows[ends - (WINDOW - 1)]))
            kinds += [kind] * len(ends)
    points = TSNE(perplexity=min(30, len(kinds) - 1), random_state=seed).fit_transform(np.concatenate(codes))
    return {kind: points[np.array(kinds) == kind].astype(float).round(2).tolist() for kind in dict.fromkeys(kinds)}
