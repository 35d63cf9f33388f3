"""The backtests' tables and figures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import duckdb
import numpy as np
import polars as pl

from tickloom.backtest.performance import drawdowns
from tickloom.backtest.record import BacktestRecord, RunFigures, RunGroup
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure, time_axis
from tickloom.report.parts import Part, Rank, Section, Table, section
from tickloom.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MONEY = ",.2f"
_COUNT = ",.0f"
_SHARE = ".1%"
_ROWS = {
    "gross_profit": ("Gross profit", _MONEY),
    "loss": ("Loss", _MONEY),
    "fees": ("Fees", _MONEY),
    "rebates": ("Rebates", _MONEY),
    "net": ("Net", _MONEY),
    "mean_day": ("Mean day", _MONEY),
    "median_day": ("Median day", _MONEY),
    "best_day": ("Best day", _MONEY),
    "best_date": ("on", ""),
    "worst_day": ("Worst day", _MONEY),
    "worst_date": ("on", ""),
    "drawdown": ("Largest drawdown", _MONEY),
    "sharpe": ("Sharpe ratio", ".2f"),
    "deflated_sharpe": ("Deflated Sharpe ratio", ".3f"),
    "ks_p": ("p that less latency earns more", ".3f"),
    "trades": ("Trades", _COUNT),
    "share_won": ("Share won", _SHARE),
    "mean_size": ("Mean size", ",.1f"),
    "mean_net": ("Mean net of a trade", _MONEY),
    "mean_win": ("Mean win", _MONEY),
    "mean_loss": ("Mean loss", _MONEY),
    "mean_seconds": ("Mean seconds in a trade", ",.1f"),
    "share_taking": ("Share that took liquidity", _SHARE),
    "left_open": ("Left open at a day's end", _COUNT),
    "long_inventory": ("Long inventory left", _MONEY),
    "short_inventory": ("Short inventory left", _MONEY),
    "missing_quotes": ("Passed for a missing quote", _COUNT),
    "crossed_quotes": ("Passed for a crossed quote", _COUNT),
    "stale_quotes": ("Passed for a stale quote", _COUNT),
    "orders": ("Orders", _COUNT),
    "rejected": ("Rejected", _COUNT),
}
_SUMMARY = ("trades", "gross_profit", "loss", "fees", "rebates", "net", "left_open", "rejected")
_TRIPS = """
    SELECT fill_model, latency_multiplier, end_ts, net FROM round_trips
    WHERE strategy = ? AND venue || ':' || symbol IN ? ORDER BY end_ts, venue, symbol, start_ts
"""
_MAX_POINTS = 2000


def run_title(run: RunFigures) -> str:
    """Name a run by its fill model and latency."""
    return f"{run['fill_model']} fills, {run['latency_multiplier']:g}x latency"


def _cell(run: Mapping[str, Any], name: str) -> str:
    return "n/a" if run[name] is None else format(run[name], _ROWS[name][1])


def caption(record: BacktestRecord, group: RunGroup) -> str:
    """Say what a group of runs traded, on which days and on what kind of data."""
    names = group["instruments"]
    days = group["runs"][0]["days"]
    traded = ", ".join(names) if len(names) <= 6 else f"{len(names)} instruments"
    money = f", in {group['currency']}" if group["currency"] else ""
    dates = " to ".join(dict.fromkeys(group["dates"]))
    return (
        f"{record.about} {group['data'].capitalize()} data with simulated fills: {traded} on {days} "
        f"{'days' if days > 1 else 'day'}, {dates}{money}. Not trading nets 0."
    )


def summary(group: RunGroup) -> Table:
    """Tabulate the main figures, with a row for each run."""
    header = ["", *(_ROWS[name][0].removesuffix(" at a day's end") for name in _SUMMARY)]
    return header, [[run_title(run), *(_cell(run, name) for name in _SUMMARY)] for run in group["runs"]]


def equity(name: str, group: RunGroup, trips: pl.DataFrame) -> Figure:
    """Draw each run's equity above its drawdown, with a column for each fill model. The ``trips`` are in order."""
    models = list(dict.fromkeys(run["fill_model"] for run in group["runs"]))
    basis = f"{group['data'].upper()} DATA, simulated fills"
    shape = {"sharex": True, "sharey": "row", "squeeze": False, "height_ratios": (2, 1)}
    figure, axes = new_figure(f"{name}: net of closed trades", basis, 4.2, 2, len(models), **shape)
    for column, model in enumerate(models):
        runs = (run for run in group["runs"] if run["fill_model"] == model)
        for run, colour in zip(runs, (SECOND_ACCENT, ACCENT, ALARM, INK, MUTED) * 20, strict=False):
            run_trips = trips.filter(fill_model=model, latency_multiplier=run["latency_multiplier"])
            points = min(run_trips.height, _MAX_POINTS)
            rows = np.unique(np.linspace(0, run_trips.height - 1, points).astype(int))
            nets = run_trips["net"].to_numpy()
            style = {
                "where": "post",
                "color": colour,
                "linewidth": 1.2,
                "label": f"{run['latency_multiplier']:g}x latency",
            }
            for row, values in enumerate((np.cumsum(nets), -drawdowns(nets))):
                axes[row, column].step(run_trips["end_ts"].to_numpy()[rows], values[rows], **style)
        axes[0, column].axhline(0, color=MUTED, linestyle="--", linewidth=0.8, label="Not trading")
        axes[0, column].set_title(f"{model} fills", fontsize=10)
    time_axis(axes[1, 0])
    axes[0, 0].set(ylabel="Equity")
    axes[1, 0].set(ylabel="Drawdown")
    axes[0, 0].legend(frameon=False, fontsize=9)
    return figure


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Yield a section for each group of runs of each backtest."""
    for record in BacktestRecord.load_all(workspace):
        for group in record.groups:
            first: Mapping[str, object] = group["runs"][0]
            shown = (name for name in _ROWS if not name.endswith("_quotes") or first[name] is not None)
            rows = [[_ROWS[name][0], *(_cell(run, name) for run in group["runs"])] for name in shown]
            values = ", ".join(f"{name} = {value:g}" for name, value in record.parameters.items())
            made = f"Made {record.made} with {values}" if values else f"Made {record.made}"
            set_ups = "set-ups" if len(record.trials) > 1 else "set-up"
            note = (
                f"{made}. "
                "A trade runs from flat to flat in one instrument. The p-value is Kolmogorov and Smirnov's, on days. "
                f"Sharpe ratios need three days; the deflated one allows for {len(record.trials)} tried {set_ups}. "
                "The paper's fill rules flatter orders that rest."
            )
            table = ["", *map(run_title, group["runs"])], rows
            trips = pl.DataFrame(connection.sql(_TRIPS, params=[record.name, group["instruments"]]).to_arrow_table())
            part = Part("", caption(record, group), table, figures={"equity": equity(record.name, group, trips)})
            yield section(f"Backtest, {record.name}", group["data"], [part], note, rank=Rank.BACKTEST)
