"""Comparisons of detectors as tables and figures, for the terminal and the report alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from tickloom.models.anomaly.catalog import spec_of
from tickloom.models.anomaly.record import DetectorComparison, Picture
from tickloom.outcome import counted
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure
from tickloom.report.parts import Part, Rank, Section, Table, section
from tickloom.simulate.frauds import KINDS
from tickloom.venues import SECOND, from_ns, origin
from tickloom.workspace import Workspace

_NAMES = {
    "spoofing": "Spoofing",
    "layering": "Layering",
    "flipping": "Flipping",
    "quote_stuffing": "Stuffing",
    "momentum_ignition": "Ignition",
    "pump_and_dump": "Pump",
    "marking_the_close": "Marking",
    "normal": "Normal",
}
_COLOURS = dict(zip(_NAMES, ("#7c3aed", SECOND_ACCENT, "#ca8a04", ACCENT, "#db2777", ALARM, INK, MUTED), strict=True))
_STRICT = {f"found_{kind}": _NAMES[kind] for kind in KINDS} | {"false_per_hour": "False an hour"}
_OVERALL = {"found_kept_out": "Kept out", "right_kind": "Right kind", "alerts_a_fraud": "Alerts a fraud"}
_OF_THE_PAPER = ("pump_and_dump", "layering", "quote_stuffing")
_PAPER = {"auroc": "AUROC", "auprc": "AUPRC", "f4": "F4", "precision": "Precision", "recall": "Recall"}


def data_of(comparison: DetectorComparison) -> str:
    """Say whether the data was ``injected``, ``real`` or ``simulated``."""
    return "injected" if comparison.basis == "injected" else origin(comparison.venue)


def means(comparison: DetectorComparison) -> dict[str, dict[str, float]]:
    """Average each detector's figures for all symbols over the seeds."""
    rows = pl.DataFrame([row for row in comparison.rows if row.get("symbol") is None], infer_schema_length=None)
    averaged = rows.group_by("detector", maintain_order=True).agg(pl.selectors.numeric().exclude("seed").mean())
    return {
        row.pop("detector"): {key: value for key, value in row.items() if value is not None}
        for row in averaged.to_dicts()
    }


def parts(comparison: DetectorComparison) -> list[Part]:
    """Return the tables and figures of either kind of comparison."""
    return list(_injected(comparison) if comparison.basis == "injected" else _known(comparison))


def sections(workspace: Workspace) -> Iterator[Section]:
    """Yield a section for each stored comparison."""
    for comparison in DetectorComparison.load_all(workspace):
        note = " ".join([f"Made {comparison.made}.", *(f"Left out {reason}." for reason in comparison.skipped)])
        yield section(
            f"Detector comparison, {comparison.venue}",
            data_of(comparison),
            parts(comparison),
            note,
            rank=Rank.COMPARISON,
        )


def _format_of(name: str) -> str:
    if name.startswith(("found", "right")):
        return ".0%"
    return ".1f" if name.startswith(("false", "alerts")) else ".3f"


def _cell(rows: list[dict[str, Any]], name: str, with_range: bool = False) -> str:
    values = [row[name] for row in rows if row.get(name) is not None]
    if not values:
        return ""
    spelling = _format_of(name)
    low = format(min(values), spelling)
    mean = format(np.mean(values), spelling)
    high = format(max(values), spelling)
    return f"{mean} ({low.rstrip('%')} to {high})" if with_range and low != high else mean


def _injected(comparison: DetectorComparison) -> Iterator[Part]:
    about = comparison.about
    settings = comparison.about["settings"]
    averaged = means(comparison)
    symbols = list(dict.fromkeys(row["symbol"] for row in comparison.rows if row["symbol"] is not None))
    basis = f"Frauds injected into {origin(comparison.venue)} data"

    def table(columns: dict[str, str], ranged: tuple[str, ...], lines: list[tuple[str, str | None]]) -> Table:
        def cells(name: str, symbol: str | None) -> list[str]:
            rows = [row for row in comparison.rows if (row["detector"], row["symbol"]) == (name, symbol)]
            title = spec_of(name).title + (f", {symbol}" if symbol is not None else "")
            return [title, *(_cell(rows, column, column in ranged) for column in columns)]

        return ["", *columns.values()], [cells(*line) for line in lines]

    overall: list[tuple[str, str | None]] = [(name, None) for name in averaged]
    seeds = counted(about["seeds"], "seed")
    halves = " Learned from the day's second half and tested on its first." if about.get("swapped") else ""
    yield Part(
        "Strict protocol",
        f"{basis} of {about['date']}: {about['frauds']} of each kind for each of {', '.join(symbols)}, but one "
        f"marking for each copy of the day; means over {seeds}.{halves} Shares of frauds found at a threshold fixed "
        f"beforehand for {settings['alerts_per_hour']:g} an hour. False alerts are all those of the same hours without "
        "injection, for each symbol. Kept out is the share found of the variations that no learner was trained on. "
        "The right kind and the alerts are of the frauds that were found.",
        table(_STRICT | _OVERALL, ("false_per_hour",), overall),
    )
    share = next(iter(averaged.values()))["fraud_share"]
    yield Part(
        "The paper's protocol",
        f"{basis}. Events at the top of the book within 30 s of a fraud, {share:.0%} of them fraudulent. One event "
        "finds a whole fraud, and the threshold is the best for F4 on these very events, so even chance does well.",
        table(
            _PAPER | {f"auprc_{kind}": f"AUPRC, {_NAMES[kind].lower()}" for kind in _OF_THE_PAPER},
            ("auprc", "f4"),
            overall,
        ),
    )
    shown = [name for name in averaged if name in (settings["detector"], "transformer", "random")]
    lines: list[tuple[str, str | None]] = [(name, symbol) for name in shown for symbol in symbols]
    yield Part("By symbol", f"{basis}. The strict protocol.", table(_STRICT | _OVERALL, (), lines))
    for name, picture in comparison.pictures.items():
        yield _ordering(name, picture, basis)


def _ordering(name: str, picture: Picture, basis: str) -> Part:
    kinds = sorted(picture["quantiles"], key=lambda kind: -np.mean(picture["quantiles"][kind]))
    tests = {(test["higher"], test["lower"]): f"{test['statistic']:.2f} ({test['p']:.3f})" for test in picture["tests"]}
    title = spec_of(name).title
    has_map = "map" in picture
    figure, axes = new_figure(f"{title}: scores of windows", basis, 3.8, columns=2 if has_map else 1, squeeze=False)
    for kind in kinds:
        quantiles = picture["quantiles"][kind]
        axes[0, 0].plot(quantiles, np.linspace(0, 1, len(quantiles)), color=_COLOURS[kind], label=_NAMES[kind])
    axes[0, 0].axvline(picture["threshold"], color=INK, linestyle="--", linewidth=1, label="Threshold")
    axes[0, 0].set(xlabel="Score", ylabel="Share at or below")
    axes[0, 0].legend(frameon=False, fontsize=8, loc="best")
    if has_map:
        for kind in reversed(kinds):
            axes[0, 1].scatter(*np.array(picture["map"][kind]).T, 7, _COLOURS[kind], alpha=0.7, linewidths=0)
        axes[0, 1].set(xticks=[], yticks=[], xlabel="Representations, by t-SNE")
    return Part(
        f"Order of the kinds: {title}",
        f"{basis}, first seed. One-sided Kolmogorov-Smirnov statistic (p-value) that the row's windows score above "
        "the column's. Windows overlap, so the p-values overstate the evidence.",
        (
            ["", *(_NAMES[kind] for kind in kinds)],
            [[_NAMES[row], *(tests.get((row, column), "") for column in kinds)] for row in kinds],
        ),
        figures={f"scores_{name}": figure},
    )


def _known(comparison: DetectorComparison) -> Iterator[Part]:
    about = comparison.about
    rows = comparison.rows
    basis = f"{origin(comparison.venue).capitalize()} data, with the cases that {about['file']} lists"
    yield Part(
        "Known cases",
        f"{basis}, over {rows[0]['symbol_weeks']:.1f} symbol-weeks. Each day's detector and threshold come from "
        "earlier events. An alert within two minutes finds a case; every other counts as false.",
        (
            ["", "Found", "False alerts", "False a symbol-week"],
            [
                [
                    spec_of(row["detector"]).title,
                    f"{row['found']} of {row['cases']}",
                    f"{row['false_alerts']:,}",
                    f"{row['false_per_week']:.2f}",
                ]
                for row in rows
            ],
        ),
    )
    shown = next((row for row in rows if row["detector"] == about["settings"]["detector"]), rows[0])
    lines = [
        [symbol, f"{from_ns(ts):%Y-%m-%d %H:%M:%S}", "missed" if delay is None else f"{delay / SECOND:+.0f} s"]
        for (symbol, ts), delay in zip(about["cases"], shown["delays_ns"], strict=True)
    ]
    yield Part("Case by case", f"{basis}. {spec_of(shown['detector']).title}.", (["", "Listed, UTC", "Alarm"], lines))
