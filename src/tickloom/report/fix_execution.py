"""Trading against the fix: a schedule, the frontier and the replay."""

import datetime
from typing import TypedDict

import numpy as np

from tickloom.models.fix.patterns import mean_of
from tickloom.models.fix.record import FixReplay
from tickloom.report.figures import ACCENT, ALARM, new_figure
from tickloom.report.parts import Part, Table
from tickloom.venues import origin


class Slice(TypedDict):
    """What to trade from ``time`` to ``to``, and the totals by then."""

    time: str
    to: str
    amount: int
    total: int
    twap_total: int


class Schedule(TypedDict):
    """``costs`` has the ``mean_pips`` and ``sd_pips`` of the schedule and of TWAP."""

    instrument: str
    date: datetime.date
    side: str
    slices: list[Slice]
    costs: dict[str, dict[str, float]]
    frontier: list[list[float]]


def slices(facts: Schedule) -> Table:
    """Tabulate what a schedule trades in each slice of time, beside TWAP."""
    rows = [
        [time_slice["time"], time_slice["to"], *(f"{time_slice[key]:,}" for key in ("amount", "total", "twap_total"))]
        for time_slice in facts["slices"]
    ]
    return ["From", "To", "Trade", "Total", "TWAP's total"], rows


def costs(facts: Schedule) -> str:
    """Say what a schedule and TWAP are expected to cost."""
    spelling = "{mean_pips:.3f} ± {sd_pips:.3f}"
    schedule = spelling.format(**facts["costs"]["schedule"])
    twap = spelling.format(**facts["costs"]["twap"])
    return (
        f"Expected cost against the fix, with its standard deviation: {schedule} pips; TWAP {twap}. "
        "The impact is assumed."
    )


def caption(record: FixReplay) -> str:
    return (
        f"Slippage to the fix in pips for {record.settings['amount']:,.0f}, on the {origin(record.instrument)} "
        f"quotes of {len(record.dates)} test days, with an assumed impact. Less is better."
    )


def table(record: FixReplay) -> Table:
    """Tabulate each schedule's slippage beside TWAP's."""
    titles = {"twap": "Baseline: TWAP", "schedule": "Schedule", "replanned": f"Planned again from {record.model}"}
    rows = []
    twap = np.mean(record.slippage["twap"], axis=1)
    for name, title in titles.items():
        pips = np.array(record.slippage[name])
        figures = (*pips.mean(axis=0), pips.mean(), pips.std(), pips.max())
        better = "" if name == "twap" else f"{(pips.mean(axis=1) < twap - 1e-9).sum()} of {len(pips)}"
        saved = None if name == "twap" else mean_of(twap - pips.mean(axis=1))
        saving = f"{saved.mean:.3f} ({saved.low:.3f} to {saved.high:.3f})" if saved else ""
        rows.append([title, *(f"{figure:.3f}" for figure in figures), better, saving])
    return ["", "Buyer", "Seller", "Mean", "Deviation", "Worst", "Days better", "Saved, with its 95% interval"], rows


def part(record: FixReplay) -> Part:
    """Return the replay's table, with the frontier of cost against risk."""
    figure, axes = new_figure("Cost against risk", f"{origin(record.instrument).upper()} DATA, assumed impact", 3)
    aversions, means, deviations = np.transpose(record.frontier)
    axes.plot(deviations, means, marker="o", markersize=3, color=ACCENT, label="Schedules, with their risk aversion")
    for aversion, mean, deviation in list(zip(aversions, means, deviations, strict=True))[:7:2]:
        axes.annotate(f"{aversion:g}", (deviation, mean), (4, 4), textcoords="offset points", fontsize=8)
    axes.plot(record.twap[1], record.twap[0], "s", color=ALARM, label="TWAP")
    axes.set(xlabel="Standard deviation, pips", ylabel="Expected cost, pips")
    axes.legend(frameon=False, fontsize=9)
    return Part("Execution", caption(record), table(record), figures={"frontier": figure})
