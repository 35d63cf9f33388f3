"""The lead-lag study's tables and figures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tickloom.features.leadlag.correlation import LagProfile
from tickloom.features.leadlag.reliability import UNCORRELATED
from tickloom.models.leadlag.adlmlr import THRESHOLDS
from tickloom.models.leadlag.record import LagEstimate, PairRecord
from tickloom.models.leadlag.rivals import TITLES
from tickloom.models.leadlag.walk import SIDES
from tickloom.report.figures import ACCENT, ALARM, MUTED, SECOND_ACCENT, new_figure
from tickloom.report.parts import Part, Section, section
from tickloom.venues import SECOND, from_ns, origin
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES = 6
_LEAST_SIGNALS = 30  # for an accuracy to be drawn
_SHOWN_THRESHOLDS = (0.5, 0.6, 0.7, 0.8)


def _score(signals: int, accuracy: float | None) -> str:
    return "no signal" if accuracy is None else f"{accuracy:.1%} of {signals:,}"


def headline(record: PairRecord) -> list[str]:
    """Say for the bid and the ask how often ADLMLR and the sign of the leader were right."""
    moments = {"_acting": "at the leader's moves, when one can act", "": "at its clusters' ends, known too late"}
    return [
        f"{side}, {when}: ADLMLR right in {_score(**scores['adlmlr' + suffix])} signals; "
        f"sign of the leader {_score(**scores['sign' + suffix])}"
        for suffix, when in moments.items()
        for side in ("bid", "ask")
        if "adlmlr" + suffix in (scores := record.scores(side))
    ]


def _curve(record: PairRecord, side: str) -> Any:
    """Return the signals and the right ones at each threshold."""
    total = np.zeros((2, len(THRESHOLDS)), int)
    for fold in record.tested(side):
        total += fold["by_threshold"]
    return total


def thresholds(record: PairRecord) -> Figure:
    """Draw each side's accuracy and number of signals against the threshold."""
    caption = f"{origin(record.venue).upper()} DATA, out of sample"
    figure, (accuracy, count) = new_figure(f"ADLMLR of {record.lagger} by its threshold", caption, 3.3, columns=2)
    for side, colour in zip(SIDES, (ACCENT, ALARM, SECOND_ACCENT), strict=True):
        signals, right = _curve(record, side)
        accuracies = np.where(signals >= _LEAST_SIGNALS, right / np.maximum(signals, 1), np.nan)
        accuracy.plot(THRESHOLDS, accuracies, color=colour, label=side)
        count.plot(THRESHOLDS, signals, color=colour)
        scores = record.scores(side)
        if "sign" in scores and (baseline := scores["sign"]["accuracy"]):
            accuracy.axhline(baseline, color=colour, linestyle=":", linewidth=1)
    accuracy.plot([], [], color=MUTED, linestyle=":", label="sign of the leader")
    accuracy.set(xlabel="K", ylabel="Accuracy")
    count.set(xlabel="K", ylabel="Signals")
    accuracy.legend(frameon=False, fontsize=9)
    return figure


def venue_pairs(symbol: str, found: Sequence[tuple[LagProfile, LagEstimate]]) -> Figure:
    """Draw the correlations of the strongest pairs, and the ratios of all that are correlated beyond chance."""
    caption = f"{found[0][1]['data'].upper()} DATA"
    figure, (curves, grid) = new_figure(f"Who leads in {symbol}", caption, 4.4, columns=2)
    ends = [[facts[end].partition(":")[0] for end in ("first", "second")] for _, facts in found]
    for (profile, _), (first, second) in zip(found[:_CURVES], ends, strict=False):
        curves.plot(
            profile.lags / SECOND,
            profile.correlations,
            linewidth=1.2,
            label=f"{first} and {second}".replace("$", r"\$"),
        )
    curves.axvline(0, color=MUTED, linewidth=0.8)
    curves.set(xlabel="Seconds by which the first is earlier", ylabel="Correlation")
    curves.legend(frameon=False, fontsize=8)
    venues = sorted({venue for pair in ends for venue in pair})
    ratios = np.full((len(venues), len(venues)), np.nan)
    for (_, facts), (first, second) in zip(found, ends, strict=True):
        log_ratio = np.nan if facts["doubt"] in UNCORRELATED else np.log2(facts["llr"] or np.nan)
        ratios[venues.index(first), venues.index(second)] = log_ratio
        ratios[venues.index(second), venues.index(first)] = -log_ratio
    limit = max(1, np.abs(np.nan_to_num(ratios)).max())
    image = grid.imshow(ratios, cmap="RdBu", vmin=-limit, vmax=limit)
    grid.set_xticks(range(len(venues)), venues, parse_math=False)
    grid.set_yticks(range(len(venues)), venues, parse_math=False)
    grid.grid(False)
    figure.colorbar(image, label="log2 of the lead-lag ratio; blue: the row leads; blank: chance")
    return figure


def sections(workspace: Workspace) -> Iterator[Section]:
    """Yield a section for each pair."""
    for record in PairRecord.load_all(workspace):
        scores = {side: record.scores(side) for side in SIDES}
        curves = [_curve(record, side) for side in SIDES]
        rows = [
            [title, *(_score(**scores[side][name]) if name in scores[side] else "" for side in SIDES)]
            for name, title in TITLES.items()
            if any(name in of_side for of_side in scores.values())
        ]
        for at in np.flatnonzero(np.isin(THRESHOLDS, _SHOWN_THRESHOLDS)):
            counts = (curve[:, at] for curve in curves)
            cells = (_score(int(signals), right / signals if signals else None) for signals, right in counts)
            rows.append([f"ADLMLR at K = {THRESHOLDS[at]:g}", *cells])
        span = " to ".join(
            f"{from_ns(ts):%Y-%m-%d %H:%M}" for ts in (record.folds[0]["test_start"], record.folds[-1]["test_end"])
        )
        folds = f"{len(record.folds)} {'folds' if len(record.folds) > 1 else 'fold'}"
        caption = (
            f"{origin(record.venue).capitalize()} data, tested from {span} UTC in {folds}. "
            "The share of signals that had the sign of the lagger's next cluster. "
            "Each threshold is the most accurate one in training. One can act at each move of the leader. The other "
            "rows are scores at the end of its cluster, which is known too late to trade. "
            f"The registered model is {record.model_uri}."
        )
        skipped = [
            f"{side} from {from_ns(fold['test_start']):%Y-%m-%d}: {summary['skipped']}"
            for fold in record.folds
            for side, summary in fold["sides"].items()
            if "skipped" in summary
        ]
        part = Part(
            "Accuracy",
            caption,
            (["", "Bid", "Ask", "Mid"], rows),
            figures={"thresholds": thresholds(record)},
            skipped=skipped,
        )
        yield section(
            f"Lead-lag, {record.leader} to {record.lagger}", origin(record.venue), [part], model_uri=record.model_uri
        )
