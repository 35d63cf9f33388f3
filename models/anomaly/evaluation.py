"""Try detectors on days with injected frauds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import polars as pl

from tickloom.compiled import Floats
from tickloom.errors import NotEnoughDataError
from tickloom.features.anomaly.columns import LEVEL_1, WINDOW
from tickloom.models.anomaly.additions import detectors_of
from tickloom.models.anomaly.alerts import Observed, Usual, find_alerts
from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.detector import Detector, History, profile_of
from tickloom.models.anomaly.protocols import (
    InjectedDay,
    Scored,
    best_threshold,
    paper_events,
    paper_scores,
    with_findings,
)
from tickloom.models.anomaly.record import Picture
from tickloom.models.anomaly.scenarios.members import Scenarios
from tickloom.models.anomaly.signals import Norm, Signals
from tickloom.models.anomaly.windows import Stretch, windows_of
from tickloom.settings import AnomalySettings

Tried = tuple[list[dict[str, Any]], dict[str, Picture]]  # rows, whose keys depend on the kinds of fraud, and pictures
NORMAL = "normal"
_DRAWN_WINDOWS = 250  # of each kind, and four times as many normal ones


@dataclass(frozen=True)
class Days:
    """``clean`` has each tested symbol's day as it was, and ``injected`` its copies with frauds."""

    history: History
    clean: list[Observed]
    injected: list[InjectedDay]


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
    """Return a row of both protocols for each detector and symbol, None being all; and what the figures need.

    The detectors must share a training profile.
    """
    history = days.history
    learned = dict.fromkeys(signal for name in names for signal in spec_of(name).learners(LEVEL_1))
    profile = profile_of(settings.model_copy(update={"detector": names[0]}))
    fitted = Signals.fit(history.stretches, LEVEL_1, learned, profile, settings.seed, detectors_of(settings))
    signals = _Remembering(**vars(fitted))
    scenarios = Scenarios.fit(history.pasts, history.examples, settings.seed) if history.pasts else None
    rows = []
    pictures = {}
    for name in names:
        try:
            detector = Detector.listening(name, signals, history.stretches, settings, scenarios)
        except NotEnoughDataError:
            continue
        rows += [{"detector": name, "seed": settings.seed} | row for row in _rows(detector, days)]
        if with_pictures and name in ("transformer", settings.detector):
            pictures[name] = _distributions(detector, days.injected)
    if "transformer" in pictures:
        pictures["transformer"]["map"] = _map_of_codes(signals, days.injected, settings.seed)
    return rows, pictures


def _stretch(day: InjectedDay) -> Stretch:
    return Stretch(day.symbol, day.tape).between(*day.period)


def _scored(detector: Detector, day: InjectedDay) -> Scored:
    """A pattern's score goes to the last event at the top of the book before its end."""
    stretch = _stretch(day)
    norm, tails = Usual.known(detector, day.symbol)
    assert norm
    scores = detector.score(norm, stretch.rows)
    if tails:
        patterns = detector.score_patterns(tails, day.patterns).drop_nulls("score")
        rows = stretch.ts.searchsorted(patterns["ts"].cast(pl.Int64).to_numpy(), "right") - 1
        np.maximum.at(scores, rows[rows >= 0], patterns["score"].to_numpy()[rows >= 0])
    return Scored(stretch.ts, scores, stretch.rows["fraud"].fill_null(-1).to_numpy())


def _rows(detector: Detector, days: Days) -> list[dict[str, Any]]:
    found = []
    near = []
    for day in days.injected:
        alerts = find_alerts(detector, Usual.known(detector, day.symbol), day.observed(), day.period)
        found.append(with_findings(day.truth, alerts).with_columns(symbol=pl.lit(day.symbol)))
        kinds = day.truth.select("fraud", "kind")
        rows = paper_events(_scored(detector, day)).join(kinds, on="fraud", how="left")
        near.append(rows.with_columns(symbol=pl.lit(day.symbol)))
    frauds = pl.concat(found)
    events = pl.concat(near)
    best = best_threshold(events)
    periods = {day.symbol: day.period for day in days.injected}
    false = {
        day.symbol: len(find_alerts(detector, Usual.known(detector, day.symbol), day, periods[day.symbol]))
        for day in days.clean
    }
    hours = {day.symbol: sum(day.hours.by_time_of_day(periods[day.symbol]).values()) for day in days.clean}
    table = []
    for symbol in (None, *false):
        symbols = list(false) if symbol is None else [symbol]
        is_of_symbols = pl.col("symbol").is_in(symbols)
        rate = sum(false[name] for name in symbols) / sum(hours[name] for name in symbols)
        strict = _strict_figures(frauds.filter(is_of_symbols))
        table.append(
            {"symbol": symbol, "false_per_hour": rate} | strict | _paper_figures(events.filter(is_of_symbols), best)
        )
    return table


def _strict_figures(frauds: pl.DataFrame) -> dict[str, float | None]:
    is_found = pl.col("alerts") > 0
    by_kind = frauds.group_by("kind", maintain_order=True).agg(is_found.mean())
    overall = frauds.select(
        found_kept_out=is_found.filter("is_kept_out").mean(),
        right_kind=pl.col("is_named").mean(),
        alerts_a_fraud=pl.col("alerts").filter(is_found).mean(),
    )
    return {f"found_{kind}": share for kind, share in by_kind.iter_rows()} | overall.row(0, named=True)


def _paper_figures(events: pl.DataFrame, threshold: float) -> dict[str, float]:
    figures = paper_scores(events, threshold)
    for kind in events["kind"].drop_nulls().unique().sort():
        of_kind = paper_scores(events.filter(pl.col("kind").fill_null(kind) == kind), threshold)
        figures |= {f"auprc_{kind}": of_kind["auprc"], f"recall_{kind}": of_kind["recall"]}
    return figures


def _kinds_of_windows(stretch: Stretch) -> pl.Series:
    """A window is of a kind if it ends in such a fraud, normal if it holds none, and null otherwise."""
    holds_none = pl.col("fraud").is_null().cast(pl.Int8).rolling_min(WINDOW) == 1
    kinds = pl.when(pl.int_range(pl.len()) >= WINDOW - 1).then("kind")
    return stretch.rows.select(kinds.fill_null(pl.when(holds_none).then(pl.lit(NORMAL)))).to_series()


def _distributions(detector: Detector, days: Sequence[InjectedDay]) -> Picture:
    """Give each kind's quantiles, and one-sided tests of the claim that one kind never scores above another."""
    from scipy.stats import ks_2samp

    rows = pl.concat(
        pl.DataFrame({"kind": _kinds_of_windows(_stretch(day)), "score": _scored(detector, day).scores}) for day in days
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


def _map_of_codes(signals: Signals, days: Sequence[InjectedDay], seed: int) -> dict[str, list[list[float]]]:
    """Lay a sample of the Transformer's representations out in the plane with t-SNE."""
    from sklearn.manifold import TSNE

    network = signals.learners["transformer"].network
    rng = np.random.default_rng(seed)
    codes = []
    kinds = []
    assert network
    for stretch in map(_stretch, days):
        windows = windows_of(signals.norms[stretch.symbol].scaling.matrix(stretch.rows))
        labels = _kinds_of_windows(stretch)
        for kind in labels.drop_nulls().unique().sort():
            ends = rng.permutation((labels == kind).arg_true().to_numpy())
            ends = ends[: 1 + _DRAWN_WINDOWS * (4 if kind == NORMAL else 1) // len(days)]
            codes.append(network.encode(windows[ends - (WINDOW - 1)]))
            kinds += [kind] * len(ends)
    points = TSNE(perplexity=min(30, len(kinds) - 1), random_state=seed).fit_transform(np.concatenate(codes))
    return {kind: points[np.array(kinds) == kind].astype(float).round(2).tolist() for kind in dict.fromkeys(kinds)}
