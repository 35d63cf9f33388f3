"""The choice of cross-listed stocks, and its latest tree."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.selection import SelectionFold, Tree
from tickloom.report.figures import MUTED, new_figure
from tickloom.report.parts import Part
from tickloom.venues import origin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CALLS = {"tree": "Tree", "as_before": "Baseline: as before", "all": "Baseline: all pay"}


def headline(record: SelectionRecord) -> str:
    """Say in one line how often the tree and the baselines were right."""
    if not record.accuracies:
        return "no tree has met a later period yet"
    shares = record.accuracies
    count = sum(fold["stocks"] for fold in record.folds)
    return (
        f"the tree was right about {shares['tree']:.0%} of {count:,} stocks' periods; "
        f"as before {shares['as_before']:.0%}, all pay {shares['all']:.0%}"
    )


def tree_figure(record: SelectionRecord) -> Figure:
    """Draw the latest tree."""
    last = record.folds[-1]
    figure, axes = new_figure(f"The tree of {last['trained_on']}", f"{origin(record.venue).upper()} DATA", 3)

    def draw(node: Tree, x: float, depth: int) -> None:
        is_leaf = "feature" not in node
        if not is_leaf:
            title = f"{node['feature']} ≤ {node['threshold']:.4g}"
            colour = "white"
        elif node["share"] > 0.5:
            title = "trade"
            colour = "#d9f2e6"
        else:
            title = "leave"
            colour = "#fdecea"
        box: dict[str, Any] = {"boxstyle": "round,pad=0.5", "ec": MUTED, "fc": colour}
        text = f"{title}\n{node['share']:.0%} of {node['stocks']} paid"
        axes.text(x, -depth, text, ha="center", va="center", fontsize=9, bbox=box)
        if is_leaf:
            return
        for branch, answer, step in ((node["below"], "yes", -1), (node["above"], "no", 1)):
            child = x + step / 2 ** (depth + 1)
            axes.plot([x, child], [-depth, -depth - 1], color=MUTED, linewidth=1)
            axes.text((x + child) / 2, -depth - 0.5, answer, ha="center", va="center", fontsize=8, backgroundcolor="w")
            draw(branch, child, depth + 1)

    draw(last["tree"], 0, 0)
    axes.set(xlim=(-1, 1), ylim=(-2.3, 0.3))
    axes.axis("off")
    return figure


def _period(fold: SelectionFold) -> str:
    if not fold["dates"]:
        return f"after {fold['trained_on']}"
    first = fold["dates"][0]
    last = fold["dates"][-1]
    return first if first == last else f"{first} to {last}"


def part(record: SelectionRecord) -> Part:
    """Tabulate each period's choice beside the baselines, with the latest tree."""
    rows = [
        [
            _period(fold),
            str(len(fold["selected"])),
            *(f"{fold['right'][name]} of {fold['stocks']}" if fold["stocks"] else "" for name in _CALLS),
        ]
        for fold in record.folds
    ]
    caption = (
        f"Stocks of which it was rightly said whether they would pay with limit orders, under {record.profits_of}. "
        f"Each tree saw only earlier days. The latest is {record.model_uri}."
    )
    table = ["Period", "Chosen", *_CALLS.values()], rows
    return Part(f"Choice of stocks, {record.venue}", caption, table, figures={"tree": tree_figure(record)})
