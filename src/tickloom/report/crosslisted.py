"""The cross-listed strategies side by side. Each also has a section among the backtests."""

from collections.abc import Iterator
from dataclasses import dataclass

import duckdb
import numpy as np
import polars as pl

from tickloom.backtest.record import BacktestRecord, RunFigures, RunGroup
from tickloom.errors import NotEnoughDataError
from tickloom.features.crosslisted.columns import CONDITIONS, FAULTS
from tickloom.models.crosslisted.record import SelectionRecord
from tickloom.models.crosslisted.regression import explain
from tickloom.report import crosslisted_selection
from tickloom.report.backtests import run_title
from tickloom.report.figures import ACCENT, ALARM, INK, MUTED, SECOND_ACCENT, new_figure, time_axis
from tickloom.report.parts import Part, Section, section
from tickloom.settings import CrossListedSettings
from tickloom.workspace import Workspace

_STRATEGIES = ("crosslisted", "crosslisted-market", "crosslisted-selected")
_BASELINES = ("budish", "wah")


@dataclass(frozen=True)
class _Results:
    """The strategies' groups of one origin and currency."""

    connection: duckdb.DuckDBPyConnection
    groups: dict[str, RunGroup]

    @property
    def basis(self) -> str:
        return f"{next(iter(self.groups.values()))['data'].upper()} DATA, simulated fills"

    def rows(self, view: str, name: str | None = None, columns: str = "*", **equal: object) -> pl.DataFrame:
        """Select a strategy's rows, or with no name the rows of any of their instruments."""
        groups = [self.groups[name]] if name else self.groups.values()
        query = f"SELECT {columns} FROM {view} WHERE venue || ':' || symbol IN ?"
        values: list[object] = [sorted({instrument for group in groups for instrument in group["instruments"]})]
        if name:
            equal["strategy"] = name
        for column, value in equal.items():
            query += f" AND {column} = ?"
            values.append(value)
        return pl.DataFrame(self.connection.sql(query, params=values).to_arrow_table())

    def usual(self, name: str) -> RunFigures:
        """Pick the first fill model's run nearest to 1x."""
        return min(self.groups[name]["runs"], key=lambda run: abs(run["latency_multiplier"] - 1))

    def usual_rows(self, view: str, name: str) -> pl.DataFrame:
        run = self.usual(name)
        return self.rows(view, name, fill_model=run["fill_model"], latency_multiplier=run["latency_multiplier"])


def sections(workspace: Workspace, connection: duckdb.DuckDBPyConnection) -> Iterator[Section]:
    """Yield a section for each kind of data and currency on which the strategies were backtested."""
    found: dict[tuple[str, str], dict[str, RunGroup]] = {}
    for name in (*_STRATEGIES, *_BASELINES):
        record = BacktestRecord.load(workspace, name)
        if record is None:
            continue
        for group in record.groups:
            found.setdefault((group["data"], group["currency"]), {})[record.name] = group
    for (data, currency), groups in sorted(found.items()):
        results = _Results(connection, groups)
        first = next(iter(groups))
        homes = {name.partition(":")[0] for name in groups[first]["instruments"]}
        selections = [selection for selection in SelectionRecord.load_all(workspace) if selection.venue in homes]
        parts = [
            _comparison(results),
            _opportunities(results),
            _months(results, workspace.settings.crosslisted),
            _exposure(results, first),
            _regression(results, first),
            _stationarity(results),
            *map(crosslisted_selection.part, selections),
        ]
        money = f" Money is in {currency}." if currency else ""
        note = f"Fills are simulated.{money} Not trading nets 0."
        yield section("Cross-listed arbitrage", data, parts, note)


def _comparison(results: _Results) -> Part:
    titles = list(dict.fromkeys(run_title(run) for group in results.groups.values() for run in group["runs"]))
    rows = []
    for name, group in results.groups.items():
        runs = {run_title(run): run for run in group["runs"]}
        nets = {
            title: f"{run['net']:,.0f}" + ("" if run["ks_p"] is None else f" ({run['ks_p']:.2f})")
            for title, run in runs.items()
        }
        cells = {name: nets}
        if name in _BASELINES:
            closed = results.rows("opportunities", name, "fill_model, latency_multiplier, net")
            original = {}
            for title, run in runs.items():
                of_run = closed.filter(fill_model=run["fill_model"], latency_multiplier=run["latency_multiplier"])
                original[title] = f"{of_run['net'].sum():,.0f}"
            cells = {f"Baseline: {name}, original": original, f"Baseline: {name}, practical": nets}
            longs = {title: f"{run['long_inventory']:,.0f}" for title, run in runs.items()}
            shorts = {title: f"{run['short_inventory']:,.0f}" for title, run in runs.items()}
            cells[f"Baseline: {name}, long inventory"] = longs
            cells[f"Baseline: {name}, short inventory"] = shorts
        days = str(group["runs"][0]["days"])
        rows += [[label, days, *(by_run.get(title, "") for title in titles)] for label, by_run in cells.items()]
    caption = (
        "Net profit over the days traded. In brackets, the Kolmogorov-Smirnov p-value that days earn more at the "
        "next lower latency. The original accounting counts opposite positions on two venues as closed. The practical "
        "one holds them to the day's end at the mid; inventory is their value, summed over days."
    )
    return Part("Strategies", caption, (["", "Days", *titles], rows))


def _opportunities(results: _Results) -> Part:
    figure, axes = new_figure("Net of captured opportunities", results.basis, 2.8)
    rows = []
    for name, colour in zip(results.groups, (ACCENT, ALARM, SECOND_ACCENT, INK, MUTED), strict=False):
        tried = results.usual_rows("opportunities", name)
        captured = tried.filter("is_captured")
        nets = captured["net"].to_numpy()
        seconds = (captured["end_ts"] - captured["start_ts"]).cast(pl.Int64) / 1e9
        row = [name, run_title(results.usual(name)), f"{tried.height:,}", f"{len(nets):,}"]
        if len(nets):
            row += [f"{nets.mean():,.2f}", f"{np.median(nets):,.2f}", f"{(nets > 0).mean():.1%}"]
            row += [f"{seconds.to_numpy().mean():,.1f}"]
            shares = np.linspace(0.005, 0.995, 199)
            axes.plot(np.quantile(nets, shares), shares, color=colour, linewidth=1.2, label=name)
        else:
            row += ["", "", "", ""]
        rows.append([*row, f"{tried['net'].sum() - nets.sum():,.0f}"])
    axes.axvline(0, color=MUTED, linestyle="--", linewidth=0.8, label="Not trading")
    axes.set(xlabel="Net", ylabel="Share at or below")
    axes.legend(frameon=False, fontsize=9)
    header = ["", "Run", "Opened", "Captured", "Mean net", "Median", "Share won", "Mean seconds", "Net of the rest"]
    caption = "An opportunity is captured if both legs traded and neither had to be offset, stopped or timed out."
    return Part("Opportunities", caption, (header, rows), figures={"opportunities": figure})


def _months(results: _Results, settings: CrossListedSettings) -> Part:
    rows = []
    for name in results.groups:
        if name not in _STRATEGIES:
            continue
        days = results.usual_rows("backtests", name)
        months = days.group_by(month=pl.col("date").dt.strftime("%Y-%m")).agg(
            pl.col("date").n_unique(), pl.col("trades", "net").sum()
        )
        for at, (month, count, trades, net) in enumerate(months.sort("month").iter_rows()):
            fixed = settings.monthly_costs
            if at == 0:
                fixed += settings.setup_cost
            figures = (count, trades, net / count, net, fixed, net - fixed)
            rows.append([f"{name}, {month}", *(f"{figure:,.0f}" for figure in figures)])
    caption = "The same runs. Fixed costs are colocation and data for the whole month, with the set-up in the first."
    return Part("Months", caption, (["", "Days", "Trades", "Mean day", "Net", "Fixed costs", "After them"], rows))


def _exposure(results: _Results, name: str) -> Part:
    everything = results.usual_rows("exposures", name).sort("ts")
    sizes = {"Home listings": pl.col("home"), "Away listings": pl.col("away"), "Future": pl.col("hedge")}
    sizes |= {"Unhedged": pl.col("away") + pl.col("hedge"), "Margin": pl.col("peak_margin")}
    rows = []
    for title, size in sizes.items():
        mean, largest = everything.select(mean=size.abs().mean(), largest=size.abs().max()).row(0)
        rows.append([title, f"{mean or 0:,.0f}", f"{largest or 0:,.0f}"])
    shown = everything.filter(date=pl.col("date").max()).filter(symbol=pl.col("symbol").first())
    figure, (held, margin) = new_figure(f"{name}: the last day", results.basis, 3.6, 2, sharex=True)
    for column, colour in (("home", MUTED), ("away", ACCENT), ("hedge", ALARM)):
        held.step(shown["ts"].to_numpy(), shown[column].to_numpy(), where="post", color=colour, lw=0.9, label=column)
    margin.step(shown["ts"].to_numpy(), shown["peak_margin"].to_numpy(), color=INK, linewidth=0.9)
    held.set(ylabel="Exposure")
    held.legend(frameon=False, fontsize=9, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    margin.set(ylabel="Margin")
    time_axis(margin)
    caption = f"{name}, {run_title(results.usual(name))}: absolute values, over the minutes with fills."
    return Part("Exposure and margin", caption, (["", "Mean", "Largest"], rows), figures={"exposure": figure})


def _regression(results: _Results, name: str) -> Part:
    runs = results.usual_rows("backtests", name)
    contracts = results.connection.sql("SELECT DISTINCT contract FROM spreads WHERE contract NOTNULL").fetchall()
    is_future = pl.concat_str("venue", "symbol", separator=":").is_in([contract for (contract,) in contracts])
    markets = results.rows("conditions").join(runs, on=["venue", "symbol", "date"], how="semi")
    days = runs.group_by("date").agg(profit=pl.col("net").sum())
    weight = pl.col("value") + 1e-9
    for label, market in (("stocks", markets.filter(~is_future)), ("future", markets.filter(is_future))):
        if market.height:
            means = {f"{column}, {label}": (pl.col(column) * weight).sum() / weight.sum() for column in CONDITIONS}
            days = days.join(market.group_by("date").agg(**means), on="date")
    header = ["", "Coefficient", "Error", "p"]
    title = "Profit and market conditions"
    try:
        fit = explain(days.sort("date").drop("date"))
    except NotEnoughDataError as error:
        return Part(title, f"Not shown: {error}.", ([], []))
    caption = (
        f"The daily net of {name} over {fit['days']} days on conditions weighted by traded value, with Newey-West "
        f"errors at {fit['lags']} lags. Adjusted R² {fit['adjusted_r2']:.2f}; a constant alone has 0."
    )
    rows = [[term, f"{coefficient:.4g}", f"{error:.3g}", f"{p:.3f}"] for term, coefficient, error, p in fit["terms"]]
    return Part(title, caption, (header, rows))


def _stationarity(results: _Results) -> Part:
    tests = results.rows("stationarity").group_by("against", pl.concat_str("venue", "symbol", separator=":"))
    totals = tests.agg(
        pl.len(), (pl.col("p_long", "p_short") < 0.01).sum(), pl.col(FAULTS).sum() / pl.col("rows").sum()
    ).sort("against", "venue")
    rows = [
        [f"{against} and {instrument}", str(days), str(long), str(short), *(f"{share:.2%}" for share in fault_shares)]
        for against, instrument, days, long, short, *fault_shares in totals.rows()
    ]
    header = ["", "Days", "Long stationary", "Short stationary", *(f"Quote {name}" for name in FAULTS)]
    caption = "Days on which the augmented Dickey-Fuller test finds a spread stationary at 1%, and time without one."
    return Part("Relative spreads", caption, (header, rows))
